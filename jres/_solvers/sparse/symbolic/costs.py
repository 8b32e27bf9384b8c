"""The cost model that stages are chosen by, in nanoseconds as measured on a CPU. Only its ratios matter."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .blocking import padded_order

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 384, 512)
_TYPICAL_MEMBERS = 64
_LARGEST_STAGE_PENALTY = 1e8
"""A stage that saves a tenth of a second in each run is always worth compiling."""


@dataclasses.dataclass(frozen=True)
class Costs:
    """Widths, borders and orders may be numbers or arrays. A cost covers both sweeps."""

    step_entries: int
    """The most entries that the panels of one step may have in all."""
    row_loops: float = 1.0
    """The time of the loops over a panel's rows, as a multiple of Cholesky's."""
    work: float = 1.0
    """The time of arithmetic and of memory traffic, as a multiple of a CPU's."""
    launch: float = 1.0
    """The time to start a step, as a multiple of a CPU's."""
    lanes_work: float = 16.0
    """The work of a typical batch of weights, as a multiple of that of one. A CPU takes many in one operation."""
    level_stage_share: float = 0.1
    """The share of a run that one more stage of single columns must save, to be worth compiling."""
    panel_stage_share: float = 0.08
    """The same for a stage of panels."""
    widest: int = _WIDTHS[-1]
    usable_order: Callable[[int], int] = int
    """The least order of a block, from this one up, that the rule can take."""

    def for_batch_of_weights(self) -> "Costs":
        """For a typical batch in the lanes. Its members share the start of each step, but not the work."""
        return dataclasses.replace(self, work=self.work * self.lanes_work)

    def for_batch_of_networks(self) -> "Costs":
        """For a typical batch whose members have tables of their own. A data set compiles each stage for each shape."""
        share = max(self.level_stage_share, 0.3)
        return dataclasses.replace(self, work=self.work * _TYPICAL_MEMBERS, level_stage_share=share)

    def for_little_memory(self) -> "Costs":
        """A narrow panel has as many targets as a wide one, and few stages mean much padding. So allow more of both."""
        step_entries = min(self.step_entries, 2**24)
        return dataclasses.replace(self, widest=_WIDTHS[-1], panel_stage_share=0.02, step_entries=step_entries)

    @property
    def widths(self) -> list[int]:
        return sorted({self.usable_order(width) for width in _WIDTHS if width <= self.widest})

    def panel(self, width: Any, border: Any) -> Any:
        """One panel on matrix products."""
        calls = 800.0
        extra_loops = (self.row_loops - 1) * width * (100.0 + 6.0 * width)
        on_border = border * border * (2.5 + 0.1 * width)  # The scatter, the gather, and two products.
        on_panel = width * (width + border) * (6.0 + 0.15 * width)
        return self.work * (calls + extra_loops + on_border + on_panel)

    def panel_in_stage(self, width: Any, border: Any) -> Any:
        """The same, except that a single column is spared the calls and the loops."""
        spared = self.panel(1, 0) - 16.0 * self.work
        return self.panel(width, border) - spared * (width == 1)

    def step(self, width: int) -> float:
        """Starting the operations of one step, whatever they work on."""
        for_panels = 11_000.0 + 1000.0 * self.row_loops * width if width > 1 else 0.0
        return self.launch * (4000.0 + for_panels)

    def root(self, order: int) -> float:
        """The dense block at the top of the tree, where products run at full speed."""
        products = order**2 * (40.0 + 0.035 * order)
        if self.row_loops > 1:  # The graph rule's thin products are slower than LAPACK.
            products *= 1.5
        return order * 1000.0 * self.row_loops * self.launch + self.work * products

    def dense_cholesky(self, order: int) -> float:
        """A dense Cholesky plan, which has no panels to copy."""
        return self.work * order**2 * (15.0 + 0.015 * order)

    def stage_penalty(self, total: float, widest: int) -> float:
        """What one more stage must save in a run of this total cost. Stages of single columns compile fast."""
        if widest == 1:
            return min(15_000.0 + self.level_stage_share * total, _LARGEST_STAGE_PENALTY)
        return min(100_000.0 + self.panel_stage_share * total, _LARGEST_STAGE_PENALTY)


def stage_costs(*, graph_rule: bool, accelerator: bool, step_entries: int) -> Costs:
    costs = Costs(step_entries)
    if graph_rule:  # Its panels take about three times as long to compile as Cholesky's, so they must save more.
        costs = dataclasses.replace(costs, row_loops=2.0, panel_stage_share=0.226, usable_order=padded_order)
    if accelerator:  # These are guesses. A narrow panel wastes fewer of its sequential steps on padding.
        costs = dataclasses.replace(costs, work=0.005, launch=10.0, level_stage_share=0.5, lanes_work=256.0, widest=32)
    return costs
