"""The cost model of the sparse plan, in nanoseconds on a CPU. Only the ratios matter."""

from typing import Any


def panel_cost(width: Any, border: Any) -> Any:
    """Factoring and inverting one panel: scatter and gather on border², copies, and matrix products."""
    return 800.0 + border * border * (2.5 + 0.1 * width) + width * (width + border) * (6.0 + 0.15 * width)


def padded_cost(width: Any, border: Any) -> Any:
    """The same within a stage, where a panel of one column is spared the calls to matrix products."""
    return panel_cost(width, border) - 790.0 * (width == 1)


def step_cost(width: int) -> float:
    """The overhead of one step of a stage."""
    return 4000.0 if width == 1 else 15_000.0 + 1000.0 * width


def root_cost(order: Any) -> Any:
    """Inverting the dense block at the top of the tree, where products run at full speed."""
    return order * (1000.0 + order * (40.0 + 0.035 * order))


def stage_penalty(work: float, widest: int) -> float:
    """What one more stage must save in each run to be worth compiling. Stages of single columns compile fast."""
    return min(15_000.0 + 0.03 * work if widest == 1 else 100_000.0 + 0.08 * work, 1e8)
