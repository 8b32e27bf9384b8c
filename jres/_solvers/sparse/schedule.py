"""Supernodes, cut and padded into a few stages of equal panels.

A stage is one compiled loop, so the program's size depends on the number of stages and not on the matrix.
"""

from typing import NamedTuple

import numpy as np

from .cost import Costs
from .ordering import is_nearly_a_tree
from .tree import Indices, Supernodes, amalgamate

_SIZE_RATIO = 1.08  # fronts within this ratio of each other are never parted


class Shape(NamedTuple):
    """A loop of `steps`, each on `batch` independent panels of (width + border) × width entries."""

    steps: int
    batch: int
    width: int
    border: int

    @property
    def panels(self) -> int:
        return self.steps * self.batch

    @property
    def entries(self) -> int:
        return self.panels * (self.width + self.border) * self.width

    @property
    def is_root(self) -> bool:
        return self.panels == 1 and not self.border

    def cost(self, costs: Costs) -> float:
        if self.is_root:
            return costs.root(self.width)
        return self.steps * costs.step(self.width) + self.panels * costs.padded(self.width, self.border)


class Schedule(NamedTuple):
    shapes: list[Shape]
    slot: Indices
    """The position of each row among the padded rows of all panels, in the order of elimination."""
    parent: Indices
    """The panel that takes over each panel's border; -1 for none."""
    costs: Costs

    @property
    def cost(self) -> float:
        return sum(shape.cost(self.costs) for shape in self.shapes)

    @property
    def bytes(self) -> int:
        """The factor and one copy of it, the index tables, and the working space of the largest step."""
        stored = sum(16 * shape.entries + 2 * shape.panels * shape.border**2 for shape in self.shapes)
        return stored + max(32 * shape.batch * (shape.width + shape.border) ** 2 for shape in self.shapes)


def schedule(trees: list[Supernodes], costs: Costs) -> Schedule:
    """Assign every row a slot in a panel, and every panel a step in a stage, by the best of these orders."""
    options = [_schedule(amalgamate(trees[0], costs.panel), np.array(costs.widths), costs)]
    # Single columns need no matrix products, which wins on graphs that are nearly trees.
    if is_nearly_a_tree(trees[0]):
        options += [_schedule(tree, np.ones(1, int), costs) for tree in trees]
    return min(options, key=lambda option: option.cost)


def _schedule(tree: Supernodes, allowed_widths: Indices, costs: Costs) -> Schedule:
    stage, stages = _choose_stages(tree, allowed_widths, costs)
    widths = np.array([width for width, _ in stages])

    # A supernode wider than its stage becomes a chain of pieces. The dense root is one piece in all.
    pieces = -(-tree.width // widths[stage])
    first = np.cumsum(pieces) - pieces
    parent = np.arange(1, pieces.sum() + 1)
    parent[first + pieces - 1] = np.append(first, -1)[tree.parent]
    piece_stage = np.repeat(stage, pieces)

    panel, shapes, panel_count = np.empty_like(parent), [], 0
    depth = _depth_within_stage(parent, piece_stage)
    for k, (width, border) in enumerate(stages):
        members = np.flatnonzero(piece_stage == k)
        if border is None:
            shape, place = Shape(1, 1, width, 0), np.zeros_like(members)
        else:
            shape, place = _fill_steps(depth[members], width, border, costs)
        panel[members] = panel_count + place
        panel_count += shape.panels
        shapes.append(shape)

    # A row's slot is the first slot of its piece's panel, plus its place within the piece.
    panel_width = np.repeat(widths, [shape.panels for shape in shapes])
    owner = np.repeat(np.arange(len(stage)), tree.width)
    piece, local = np.divmod(np.arange(len(owner)) - (np.cumsum(tree.width) - tree.width)[owner], widths[stage[owner]])
    if stages[-1][1] is None:
        in_root = stage[owner] == len(stages) - 1
        local[in_root] = np.arange(in_root.sum())
    slot = np.empty_like(owner)
    slot[tree.rows] = (np.cumsum(panel_width) - panel_width)[panel[first[owner] + piece]] + local
    panel_parent = np.full(panel_count, -1)
    panel_parent[panel] = np.append(panel, -1)[parent]
    return Schedule(shapes, slot, panel_parent, costs)


def _choose_stages(tree: Supernodes, widths: Indices, costs: Costs) -> tuple[Indices, list[tuple[int, int | None]]]:
    """The stage of each supernode, and each stage's width and border; None marks a dense root.

    Supernodes are ranked by the largest front at or below them, so no child ranks above its parent.
    Dynamic programming then cuts that ranking into the cheapest stages.
    """
    front = [*(tree.width + tree.border).tolist(), 0]
    for child, above in enumerate(tree.parent.tolist()):
        front[above] = max(front[above], front[child])
    rank = np.unique((np.log(front[:-1]) / np.log(_SIZE_RATIO)).astype(int), return_inverse=True)[1]
    count = rank.max() + 1

    # For each rank and each allowed width: how many panels it takes, and their largest border.
    pieces, borders = np.zeros((count, len(widths))), np.zeros((count, len(widths)), int)
    for k, width in enumerate(widths):
        pieces[:, k] = np.bincount(rank, -(-tree.width // width))
        np.maximum.at(borders[:, k], rank, tree.border + np.maximum(tree.width - width, 0))
    rows_from = np.cumsum(np.bincount(rank, tree.width)[::-1])[::-1]
    penalty = costs.stage_penalty(costs.padded(tree.width, tree.border).sum(), int(widths.max()))

    # best[stop] is the cheapest way to serve the ranks below `stop`: its cost, and each stage's (stop, width, border).
    best: list[tuple[float, list[tuple[int, int, int | None]]]] = [(0.0, [])]
    for stop in range(1, count + 1):
        border = np.maximum.accumulate(borders[:stop][::-1])[::-1]
        total = np.cumsum(pieces[:stop][::-1], axis=0)[::-1] * costs.padded(widths, border)
        total += penalty + np.array([spent for spent, _ in best])[:, None]
        start, k = np.unravel_index(total.argmin(), total.shape)
        best.append((total.min(), [*best[start][1], (stop, int(widths[k]), int(border[start, k]))]))
    # All ranks from any one up may form a dense root instead.
    rooted = [
        (spent + penalty + costs.root(order), [*stages, (count, order, None)])
        for (spent, stages), order in zip(best, map(costs.usable_order, rows_from.astype(int).tolist()))
    ]
    chosen = min([best[-1], *rooted], key=lambda option: option[0])[1]
    return np.searchsorted([stop for stop, _, _ in chosen], rank, side="right"), [stage[1:] for stage in chosen]


def _depth_within_stage(parent: Indices, stage: Indices) -> Indices:
    """The number of ancestors in the same stage, by pointer doubling."""
    linked = (parent >= 0) & (stage[parent] == stage)
    depth, ancestor = linked.astype(int), np.where(linked, parent, np.arange(len(parent)))
    while (further := depth[ancestor]).any():
        depth, ancestor = depth + further, ancestor[ancestor]
    return depth


def _fill_steps(depth: Indices, width: int, border: int, costs: Costs) -> tuple[Shape, Indices]:
    """Run the deepest panels first, each depth in whole steps, with the batch size that costs least."""
    counts = np.bincount(depth)[::-1]
    largest = max(min(counts.max(), costs.step_entries // (width + border) ** 2), 1)
    batches = np.unique(np.geomspace(1, largest, 64).round().astype(int)).tolist()
    shapes = [Shape(int((-(-counts // b)).sum()), b, width, border) for b in batches]
    shape = min(shapes, key=lambda shape: shape.cost(costs))
    padding = -counts % shape.batch
    place = np.empty_like(depth)
    place[np.argsort(-depth, kind="stable")] = np.arange(len(depth)) + np.repeat(np.cumsum(padding) - padding, counts)
    return shape, place
