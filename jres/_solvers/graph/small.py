"""The order and the stages for small graphs, found for many at once.

Each step eliminates one vertex of least degree in every member. Members end together, so one set of stages, cut
from the largest border at each step, fits them all.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from .blocks import tiling
from .columns import ColumnStage
from .root import Root
from .sweeps import Sweeps

_MOST_CUTS = 40
_STAGE_NANOSECONDS, _STAGE_SHARE = 400.0, 0.12
"""What one more stage must save to be worth compiling: a time, and a part of the whole."""


class Shape(NamedTuple):
    """Stages of single vertices, as (steps, border), and then a dense root of this order."""

    stages: tuple[tuple[int, int], ...]
    root: int

    @staticmethod
    def of(sweeps: Sweeps) -> "Shape":
        stages = tuple((s.border.shape[-3], s.border.shape[-1]) for s in sweeps.stages if type(s) is ColumnStage)
        return Shape(stages, sweeps.slots - 1 - sum(steps for steps, _ in stages))


class Order(NamedTuple):
    vertices: Int[np.ndarray, "members n"]
    """Which vertex each step eliminates."""
    neighbours: Bool[np.ndarray, "members n n"]
    """For each step, the vertices that it borders."""
    borders: Int[np.ndarray, "members n"]

    def fits(self, shape: Shape) -> bool:
        limits = np.repeat([border for _, border in shape.stages], [steps for steps, _ in shape.stages])
        return bool((self.borders[:, : len(limits)] <= limits).all())


def minimum_degree_order(ends: Int[np.ndarray, "members m 2"], real: Bool[np.ndarray, "members m"], n: int) -> Order:
    members = np.arange(len(ends))
    adjacent = np.zeros((len(ends), n, n), bool)
    u, v = ends[real].T
    adjacent[real.nonzero()[0], u, v] = True
    adjacent |= adjacent.transpose(0, 2, 1) | np.eye(n, dtype=bool)
    degree, alive = adjacent.sum(axis=2, dtype=np.int16), np.ones((len(ends), n), bool)
    vertices, neighbours = np.empty((len(ends), n), np.intp), np.empty_like(adjacent)
    for step in range(n):
        vertex = vertices[:, step] = degree.argmin(axis=1)
        alive[members, vertex], degree[members, vertex] = False, n + 1
        star = neighbours[:, step] = adjacent[members, vertex] & alive
        member, neighbour = star.nonzero()
        rows = adjacent[member, neighbour] = (adjacent[member, neighbour] | star[member]) & alive[member]
        degree[member, neighbour] = np.add.reduce(rows.view(np.uint8), axis=1, dtype=np.int16)
    return Order(vertices, neighbours, neighbours.sum(axis=2))


def cheapest_shape(borders: Int[np.ndarray, " n"], pair_cost: float) -> tuple[Shape, float]:
    """The stages for these borders, by dynamic programming, and their time for one member of a batch."""
    n = len(borders)
    rises = np.flatnonzero(np.diff(np.maximum.accumulate(borders))) + 1
    cuts = np.unique(np.r_[0, rises[:_MOST_CUTS], n - np.arange(0, min(n, 40), 4)])
    widest = np.maximum.reduceat(borders, cuts[:-1])
    penalty = _STAGE_NANOSECONDS + _STAGE_SHARE * min(float(_step_cost(borders, pair_cost).sum()), _root_cost(n))
    best: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for k in range(1, len(cuts)):
        border, steps = np.maximum.accumulate(widest[:k][::-1])[::-1], cuts[k] - cuts[:k]
        total = [spent for spent, _ in best] + steps * _step_cost(border, pair_cost) + penalty
        i = int(total.argmin())
        best.append((total[i], (*best[i][1], (int(steps[i]), int(border[i])))))
    options = [
        (spent + _root_cost(n - cut), Shape(stages, tiling(n - cut)[0]))
        for (spent, stages), cut in zip(best, cuts.tolist())
    ]
    cost, shape = min(options)
    return shape, cost - penalty * len(shape.stages)


def _step_cost(border: Int[np.ndarray, "..."], pair_cost: float) -> np.ndarray:
    """Nanoseconds."""
    return pair_cost * (2 + border * (border + 1))


def _root_cost(order: int) -> float:
    return order * (150.0 + order * (25.0 + 0.06 * order))


def small_sweeps(
    order: Order, shape: Shape, ends: Int[np.ndarray, "members m 2"], real: Bool[np.ndarray, "members m"]
) -> tuple[Sweeps, Int[np.ndarray, "members n"]]:
    """The tables of every member, and the slot of each of its vertices."""
    (count, n), member = order.vertices.shape, np.arange(len(ends))[:, None]
    slot = np.argsort(order.vertices, axis=1)
    steps, borders = np.array([*shape.stages, (0, 0)]).T
    first_slots, first_entries = (np.cumsum(x) - x for x in (steps, steps * (borders + 1)))
    columns, slots, entries = (
        int(first_slots[-1]),
        int(first_slots[-1]) + shape.root + 1,
        int(first_entries[-1]) + shape.root**2 + 1,
    )

    # address[member, earlier, later], with one more row and column for padding.
    filled = np.take_along_axis(order.neighbours[:, :columns], order.vertices[:, None], axis=2)
    sizes = np.repeat(borders + 1, steps)
    address = np.full((count, n + 1, n + 1), entries, np.int32)
    address[:, :columns, :n] = (np.cumsum(sizes) - sizes)[:, None] + np.cumsum(filled, axis=2, dtype=np.int32)
    in_root = np.arange(n - columns)
    address[:, columns:n, columns:n] = first_entries[-1] + in_root * shape.root + in_root[:, None]

    stages: list[ColumnStage | Root] = []
    for (length, width), first_slot, first_entry in zip(shape.stages, first_slots.tolist(), first_entries.tolist()):
        border = np.full((count, length, width), n, np.int32)
        stars = filled[:, first_slot : first_slot + length]
        border[np.arange(width) < order.borders[:, first_slot : first_slot + length, None]] = stars.nonzero()[2]
        later, earlier = np.tril_indices(width, -1)
        targets = address[member[..., None], border[..., earlier], border[..., later]]
        stages.append(ColumnStage(np.where(border < n, border, slots)[:, :, None], targets, 1, first_slot, first_entry))
    if shape.root:
        stages.append(Root(1, shape.root, columns, int(first_entries[-1])))
    u, v = (np.where(real, slot[member, np.where(real, ends[..., i], 0)], n) for i in range(2))
    return Sweeps(
        tuple(stages), address[member, np.minimum(u, v), np.maximum(u, v)], slots, entries, bool(columns)
    ), slot
