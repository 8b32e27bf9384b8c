"""Supernodes, cut and padded into a few stages of equal panels.

A stage is one compiled loop, so the size of the program depends on the number of stages and not on the matrix. Each
step of a stage takes panels of one level of the elimination tree, which cannot affect each other. A stage whose panels
are single columns is called a stage of levels.
"""

from typing import NamedTuple

import numpy as np

from .costs import Costs
from .pattern import Indices, places_in_runs, run_starts
from .supernodes import Supernodes, amalgamate
from .tree import depths

_FRONT_RATIO = 1.08
"""Fronts within this ratio of each other always share a stage, which keeps the search for stages short."""


class StageShape(NamedTuple):
    """A loop of `steps`, each on `per_step` independent panels of (width + border) × width entries."""

    steps: int
    per_step: int
    width: int
    border: int

    @property
    def panels(self) -> int:
        return self.steps * self.per_step

    @property
    def slots(self) -> int:
        return self.panels * self.width

    @property
    def entries(self) -> int:
        return self.slots * (self.width + self.border)

    @property
    def is_root(self) -> bool:
        return self.panels == 1 and not self.border and self.width > 1

    def cost(self, costs: Costs) -> float:
        if self.is_root:
            return costs.root(self.width)
        return self.steps * costs.step(self.width) + self.panels * costs.panel_in_stage(self.width, self.border)


class Schedule(NamedTuple):
    """The stages, which all members share, and where each row stands in them."""

    shapes: list[StageShape]
    slot: Indices
    """For each row of the union, its position among the padded rows of its member's panels."""

    def cost(self, costs: Costs) -> float:
        return sum(shape.cost(costs) for shape in self.shapes)

    @property
    def entries(self) -> int:
        return sum(shape.entries for shape in self.shapes)

    @property
    def bytes(self) -> int:
        """For one member: the factor and a copy of it in float64, the targets, and the largest step's workspace."""
        factors = 2 * 8 * self.entries
        targets = 4 * sum(shape.panels * shape.border**2 // 2 for shape in self.shapes)
        # A step holds about four float64 arrays as large as its fronts.
        workspace = 4 * 8 * max(shape.per_step * (shape.width + shape.border) ** 2 for shape in self.shapes)
        return factors + targets + workspace


class _Cut(NamedTuple):
    """A stage while it is being chosen. It takes the supernodes that no earlier stage has, up to a class of fronts."""

    stop: int
    width: int
    border: int | None
    """None for the dense root."""


def panel_schedule(columns: Supernodes, costs: Costs) -> Schedule:
    """The cheapest stages of panels for one matrix with this column tree."""
    return _schedule(amalgamate(columns, costs.panel), costs.widths, costs, may_have_root=True)


def level_schedule(columns: Supernodes, costs: Costs) -> Schedule:
    """Stages of levels alone, which can keep a batch of weights in the lanes."""
    return _schedule(columns, [1], costs, may_have_root=False)


def _schedule(tree: Supernodes, widths: list[int], costs: Costs, may_have_root: bool) -> Schedule:
    front_class = _front_classes(tree)
    cuts = _choose_stages(tree, front_class, np.array(widths), costs, may_have_root)
    stage = np.searchsorted([cut.stop for cut in cuts], front_class, side="right")
    stage_width = np.array([cut.width for cut in cuts])[stage]

    # A supernode that is wider than its stage becomes a chain of panels.
    chain_length = -(-tree.width // stage_width)
    first_panel = run_starts(chain_length)
    panel_parent = np.arange(1, chain_length.sum() + 1)
    panel_parent[first_panel + chain_length - 1] = np.append(first_panel, -1)[tree.parent]
    panel_stage = np.repeat(stage, chain_length)
    panel_depth = _depth_within_stage(panel_parent, panel_stage)

    shapes: list[StageShape] = []
    first_slot = np.empty_like(panel_parent)
    for k, cut in enumerate(cuts):
        panels = np.flatnonzero(panel_stage == k)
        slots_before = sum(shape.slots for shape in shapes)
        if cut.border is None:
            # The root is one panel, in which its supernodes lie end to end. None is wider than it, so none is a chain.
            shapes.append(StageShape(steps=1, per_step=1, width=cut.width, border=0))
            first_slot[panels] = slots_before + run_starts(tree.width[stage == k])
        else:
            levels = _Levels(panel_depth[panels])
            shapes.append(levels.cheapest_shape(cut.width, cut.border, costs))
            first_slot[panels] = slots_before + cut.width * levels.places(shapes[-1].per_step)

    supernode = np.repeat(np.arange(len(stage)), tree.width)
    place_in_chain, place_in_panel = np.divmod(places_in_runs(tree.width), stage_width[supernode])
    slot = np.empty_like(supernode)
    slot[tree.rows] = first_slot[first_panel[supernode] + place_in_chain] + place_in_panel
    return Schedule(shapes, slot)


def _largest_front_below(tree: Supernodes) -> Indices:
    """A front is a supernode with its border. This is the largest in each subtree, so no child exceeds its parent."""
    front = [*(tree.width + tree.border).tolist(), 0]
    for child, parent in enumerate(tree.parent.tolist()):
        front[parent] = max(front[parent], front[child])
    return np.array(front[:-1], int)


def _front_classes(tree: Supernodes) -> Indices:
    """Numbered from 0 without gaps. Eliminating class after class keeps children before their parents."""
    exponent = (np.log(_largest_front_below(tree)) / np.log(_FRONT_RATIO)).astype(int)
    return np.unique(exponent, return_inverse=True)[1]


def _choose_stages(
    tree: Supernodes, front_class: Indices, widths: Indices, costs: Costs, may_have_root: bool
) -> list[_Cut]:
    """Cut the classes of fronts into the cheapest stages, by dynamic programming."""
    classes = front_class.max() + 1

    # For each class and each allowed width: how many panels it takes, and their longest border.
    panels = np.zeros((classes, len(widths)))
    borders = np.zeros((classes, len(widths)), int)
    for k, width in enumerate(widths):
        panels[:, k] = np.bincount(front_class, -(-tree.width // width))
        np.maximum.at(borders[:, k], front_class, tree.border + np.maximum(tree.width - width, 0))
    unpadded_cost = costs.panel_in_stage(tree.width, tree.border).sum()
    penalty = costs.stage_penalty(unpadded_cost, int(widths.max()))

    # least_cost[stop] and best_cuts[stop] describe the cheapest way to serve the classes below `stop`.
    least_cost = [0.0]
    best_cuts: list[list[_Cut]] = [[]]
    for stop in range(1, classes + 1):
        # Row `start` of these tables is for a last stage that takes the classes from `start` up to `stop`.
        border = np.maximum.accumulate(borders[:stop][::-1])[::-1]
        panel_count = np.cumsum(panels[:stop][::-1], axis=0)[::-1]
        total = np.array(least_cost)[:, None] + penalty + panel_count * costs.panel_in_stage(widths, border)
        start, k = np.unravel_index(total.argmin(), total.shape)
        least_cost.append(total.min())
        best_cuts.append([*best_cuts[start], _Cut(stop, int(widths[k]), int(border[start, k]))])

    cost, cuts = least_cost[-1], best_cuts[-1]
    if may_have_root:  # All classes from any one up may form a dense root instead.
        rows_from = np.cumsum(np.bincount(front_class, tree.width)[::-1])[::-1]
        for start, rows in enumerate(rows_from):
            order = costs.usable_order(int(rows))
            cost_with_root = least_cost[start] + penalty + costs.root(order)
            if cost_with_root < cost:
                cost = cost_with_root
                cuts = [*best_cuts[start], _Cut(classes, order, None)]
    return cuts


def _depth_within_stage(parent: Indices, stage: Indices) -> Indices:
    """The number of ancestors in the same stage. A parent of −1 is none."""
    return depths(np.where((parent >= 0) & (stage[parent] == stage), parent, len(parent)))


class _Levels:
    """The panels of one stage, level by level from the deepest. Each level takes a whole number of steps."""

    def __init__(self, depth: Indices) -> None:
        self._level = depth.max() - depth
        self._counts = np.bincount(self._level)

    def cheapest_shape(self, width: int, border: int, costs: Costs) -> StageShape:
        """Wide steps are few, and narrow ones waste little on padding."""
        most = max(min(self._counts.max(), costs.step_entries // (width + border) ** 2), 1)
        choices = np.unique(np.geomspace(1, most, 64).round().astype(int)).tolist()
        shapes = [StageShape(int(self._steps(per_step).sum()), per_step, width, border) for per_step in choices]
        return min(shapes, key=lambda shape: shape.cost(costs))

    def places(self, per_step: int) -> Indices:
        """The position of each panel in the stage, with padding at the end of each level."""
        first_place = per_step * run_starts(self._steps(per_step))
        in_order = np.repeat(first_place, self._counts) + places_in_runs(self._counts)
        place = np.empty_like(self._level)
        place[np.argsort(self._level, kind="stable")] = in_order
        return place

    def _steps(self, per_step: int) -> Indices:
        return -(-self._counts // per_step)
