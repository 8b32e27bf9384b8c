"""The cost model of the sparse plan, in nanoseconds on a CPU. Only the ratios matter."""

from typing import Any

STEP = 15_000.0
"""The overhead of one step of a loop."""


def panel_cost(width: Any, border: Any) -> Any:
    """Factoring and inverting one panel: scatter and gather on border², copies, and matrix products."""
    return (
        150.0
        + border * border * (3.3 + 0.1 * width)
        + width * (width + border) * (6.0 + 0.12 * width)
    )


def root_cost(order: Any) -> Any:
    """Inverting the dense block at the top of the tree, where products run at full speed."""
    return order * (order * (40.0 + 0.035 * order))


def stage_penalty(work: float) -> float:
    """What one more stage must save in each run, to be worth its time to compile."""
    return 50_000.0 + 0.05 * work**0.98
