"""Plans for graphs, on the host. Only the dense one can also be made from traced edges."""

from typing import cast

import jax
import numpy as np
from jaxtyping import Int

from ..._errors import MAX_DENSE_ENTRIES, check_dense
from ..._linalg.columns import Incidence
from ..._linalg.products import Table
from ..._policy import Policy
from ..cells import Cells
from ..plan import Plan
from ..sparse.analysis import Analysis
from ..sparse.layout import Layout
from ..sparse.ordering import arithmetic
from ..tiles.grouping import cheapest_fill, typical_border
from ..tiles.small import SMALL_ORDER, minimum_degree_fill
from ..tiles.tables import QUICK_NANOSECONDS, Fill, Room, padded, patterns
from .blocks import tiling
from .columns import ColumnStage
from .panels import PanelStage
from .plan import GraphPlan
from .root import Root
from .staged import StagedSweeps, dense_sweeps
from .sweeps import Sweeps
from .tiled.sweeps import TiledSweeps

_TILED_BORDERS = 600, 1000
"""Tiles are fastest where the typical border is below the first. Above the second their long sums lose digits."""
_SPARE_ROOM = 1.5
"""For the graphs that `stack` may pad to the shape of a batch."""


def graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """The fastest plan that fits."""
    n = cells.boundary.n_rows
    if n <= SMALL_ORDER:
        return sparse_graph_plan(cells, policy, None) if policy.has_kernels else dense_graph_plan(cells, policy)
    fits = tiling(n)[0] ** 2 <= MAX_DENSE_ENTRIES
    if fits and cells.boundary.shape[1] > n * n / 8:
        return dense_graph_plan(cells, policy)
    analysis = Analysis(cells.boundary, policy, None, star_mesh=True)
    if plan := _tiled_plan(cells, policy, analysis):
        return plan
    # Stages compile more slowly than a root alone, so they have to win clearly.
    if fits and 1.2 * analysis.schedule.cost > analysis.schedule.costs.root(n):
        return dense_graph_plan(cells, policy)
    return _staged_plan(cells, policy, analysis.layout())


def sparse_graph_plan(cells: Cells, policy: Policy, max_bytes: float | None) -> GraphPlan:
    if not all(cells.boundary.shape):
        return dense_graph_plan(cells, policy)
    if cells.boundary.n_rows <= SMALL_ORDER and policy.has_kernels and not max_bytes:
        fill = _small_fill(jax.tree.map(lambda x: x[None], cells))
        if fill.cost <= QUICK_NANOSECONDS:
            return _plan_of_one(cells, policy, fill)
    analysis = Analysis(cells.boundary, policy, max_bytes, star_mesh=True)
    return _tiled_plan(cells, policy, analysis) or _staged_plan(cells, policy, analysis.layout())


def batch_graph_plan(batch: Cells, policy: Policy) -> GraphPlan:
    """Plans of one shape for different graphs, each with its own order."""
    n = batch.boundary.n_rows
    if not policy.has_kernels or n > SMALL_ORDER or batch.mask.shape[1] > n * n / 4:
        return dense_graph_plan(batch, policy)
    fill = _small_fill(batch)
    if fill.cost > n * (150.0 + n * (25.0 + 0.06 * n)):  # the nanoseconds of a dense member
        return dense_graph_plan(batch, policy)
    return _plans_of_many(batch, policy, fill, Room(*(int(_SPARE_ROOM * length) for length in fill.room)))


def graph_plans_like(template: GraphPlan, batch: Cells) -> GraphPlan:
    if not isinstance(template.sweeps, TiledSweeps):
        return dense_graph_plan(batch, template.policy)
    room, fill = Room.of(template.sweeps.pattern), _small_fill(batch)
    if not room.holds(fill.room):
        raise ValueError("A network has too much fill for like, whose plan is sparse. Any batch from stack is dense.")
    return _plans_of_many(batch, template.policy, fill, room)


def padded_graph_plan(plan: Plan, cells: Cells) -> GraphPlan:
    """For the same graph in longer cells, with shapes that depend on theirs alone. Where it has much fill, dense."""
    (n, m), sweeps = cells.boundary.shape, getattr(plan, "sweeps", None)
    room = Room(4 * m, 32 * m)
    if not isinstance(sweeps, TiledSweeps) or sweeps.pattern.width > 1 or not room.holds(Room.of(sweeps.pattern)):
        return dense_graph_plan(cells, plan.policy)
    slot = np.asarray(cast(Incidence, plan.coordinates).index)[:, 0]
    sweeps = TiledSweeps.on(padded(sweeps.pattern, n, m, room))
    return _in_slots(cells, plan.policy, sweeps, np.pad(slot, (0, n - len(slot))))


def dense_graph_plan(
    cells: Cells, policy: Policy, slot: Int[Table, " n"] | None = None, count: int = 1, n: int = 0
) -> GraphPlan:
    """One block for all vertices, or `count` blocks of `n`, with each vertex's slot given. The cells may be a batch."""
    order = tiling(max(n or cells.boundary.n_rows, 1))[0]
    check_dense((count, order, order) if count > 1 else (order, order), "Dense()", "Use Sparse() or Iterative().")
    xp = cells.boundary.index.__array_namespace__() if slot is None else slot.__array_namespace__()
    if slot is None:
        slot, ends = np.broadcast_to(np.arange(cells.boundary.n_rows), cells.component.shape), cells.boundary.index
    else:
        ends = xp.take(slot, cells.boundary.index, mode="clip")
    return _in_slots(cells, policy, dense_sweeps(ends, cells.mask, count, order), slot, ends)


def _small_fill(batch: Cells) -> Fill:
    return minimum_degree_fill(batch.boundary.index, batch.mask, batch.face_mask)


def _tiled_plan(cells: Cells, policy: Policy, analysis: Analysis) -> GraphPlan | None:
    """None where stages are better."""
    tree = min(analysis.trees, key=arithmetic)
    if not policy.has_kernels or (border := typical_border(tree)) > _TILED_BORDERS[1]:
        return None
    analysis.check_size(8 * (entries := int(tree.border.sum())), entries)
    fill = cheapest_fill(analysis.pattern, tree)
    if border > _TILED_BORDERS[0] and fill.cost > 0.75 * analysis.schedule.cost:
        return None
    tiles, pairs = fill.room
    analysis.check_size(fill.bytes, max(tiles * fill.width**2, pairs))
    return _plan_of_one(cells, policy, fill)


def _plan_of_one(cells: Cells, policy: Policy, fill: Fill) -> GraphPlan:
    plans = _plans_of_many(jax.tree.map(lambda x: x[None], cells), policy, fill, fill.room)
    return jax.tree.map(lambda x: x[0], plans)


def _plans_of_many(batch: Cells, policy: Policy, fill: Fill, room: Room) -> GraphPlan:
    ends = _ends_in_slots(batch, fill.slot)
    group_counts = np.where(batch.face_mask, fill.slot // fill.width + 1, 0).max(axis=1)
    sweeps = TiledSweeps.on(patterns(fill, room, ends, batch.mask, group_counts))
    return _in_slots(batch, policy, sweeps, fill.slot, ends)


def _staged_plan(cells: Cells, policy: Policy, layout: Layout) -> GraphPlan:
    stages: list[ColumnStage | PanelStage | Root] = []
    for k, shape in enumerate(layout.shapes):
        if shape.is_root and k == len(layout.shapes) - 1:
            stages.append(Root(1, shape.width, *layout.start_of(k)))
        else:
            stages.append(layout.stage(ColumnStage, k) if shape.width == 1 else layout.block_stage(PanelStage, k))
    ends = layout.in_slots(cells.boundary).index
    sweeps = StagedSweeps(layout.slots, tuple(stages), layout.address(ends[:, 0], ends[:, 1]), layout.entries)
    return _in_slots(cells, policy, sweeps, layout.slot)


def _in_slots(cells: Cells, policy: Policy, sweeps: Sweeps, slot: Table, ends: Table | None = None) -> GraphPlan:
    boundary, past = cells.boundary, sweeps.slots
    ends = _ends_in_slots(cells, slot) if ends is None else ends
    xp = ends.__array_namespace__()
    placed = cells.face_mask & (slot < past - 1)
    columns = Incidence(xp.where(boundary.filled, ends, past).astype(np.int32), boundary.entries, past)
    index = placed.__array_namespace__().where(placed, slot, past).astype(np.int32)
    return GraphPlan(columns, Incidence(index[..., None], placed[..., None].astype(np.int8), past), policy, sweeps)


def _ends_in_slots(cells: Cells, slot: Table) -> Table:
    flat = np.minimum(cells.boundary.index, cells.boundary.n_rows - 1).reshape(*slot.shape[:-1], -1)
    return np.take_along_axis(slot, flat, -1).reshape(cells.boundary.index.shape)
