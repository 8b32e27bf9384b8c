"""The cost models that plans are chosen by, in nanoseconds on a CPU. Only the ratios matter."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..._policy import Policy
from ..graph.blocks import tiling

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 384, 512)


@dataclasses.dataclass(frozen=True)
class Costs:
    """Arguments may be numbers or arrays."""

    step_entries: int
    loops: float = 1.0
    """The time of a panel's small loops, beside Cholesky's."""
    work: float = 1.0
    """The time of arithmetic and of memory traffic, beside a CPU's."""
    launch: float = 1.0
    """The time to start a step, beside a CPU's."""
    stage_shares: tuple[float, float] = (0.03, 0.08)
    """The part of a run that one more stage must save: of single columns, and of panels."""
    widest: int = _WIDTHS[-1]
    usable_order: Callable[[int], int] = int
    """The least order of a block, from this one up, that the method can take."""

    @property
    def widths(self) -> list[int]:
        return sorted({self.usable_order(width) for width in _WIDTHS if width <= self.widest})

    def panel(self, width: Any, border: Any) -> Any:
        """Both ways through one panel: calls to products, scatter and gather on border², and the products."""
        products = border * border * (2.5 + 0.1 * width) + width * (width + border) * (6.0 + 0.15 * width)
        return self.work * (800.0 + (self.loops - 1) * width * (100.0 + 6.0 * width) + products)

    def padded(self, width: Any, border: Any) -> Any:
        """The same within a stage, where a panel of one column is spared the calls and the loops."""
        return self.panel(width, border) - (self.panel(1, 0) - 16.0 * self.work) * (width == 1)

    def step(self, width: Any) -> Any:
        return self.launch * (4000.0 + (width > 1) * (11_000.0 + 1000.0 * self.loops * width))

    def root(self, order: Any) -> Any:
        """The dense block at the top of the tree, where products run at full speed."""
        products = order * (40.0 + 0.035 * order) * (1 + (self.loops > 1) * 0.5)
        return order * (1000.0 * self.loops * self.launch + self.work * products)

    def dense(self, order: int) -> float:
        """A dense Cholesky plan, which has no panels to copy."""
        return self.work * order**2 * (15.0 + 0.015 * order)

    def stage_penalty(self, total: float, widest: int) -> float:
        """What one more stage must save in each run to be worth compiling. Stages of single columns compile fast."""
        fixed, share = (15_000.0, self.stage_shares[0]) if widest == 1 else (100_000.0, self.stage_shares[1])
        return min(fixed + share * total, 1e8)


def costs_for(policy: Policy, star_mesh: bool) -> Costs:
    costs = Costs(policy.step_entries)
    if star_mesh:  # its stages take longer to compile than Cholesky's
        costs = dataclasses.replace(costs, loops=2.0, stage_shares=(0.226, 0.226), usable_order=_tiled_order)
    # A narrow panel wastes fewer of its sequential steps on padding. These figures are guesses, and not measured.
    return dataclasses.replace(costs, work=0.005, launch=10.0, widest=32) if policy.accelerator else costs


def _tiled_order(order: int) -> int:
    return tiling(order)[0]
