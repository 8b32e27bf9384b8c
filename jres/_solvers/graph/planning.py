"""Plans for graphs, on the host. Only the dense one can also be made from traced edges."""

import jax
import numpy as np
from jaxtyping import Int

from ..._errors import MAX_DENSE_ENTRIES, check_dense
from ..._linalg.columns import Incidence
from ..._linalg.products import Table
from ..._policy import Policy
from ..cells import Cells
from ..sparse.analysis import Analysis
from ..sparse.layout import Layout
from .blocks import tiling
from .columns import ColumnStage
from .panels import PanelStage
from .plan import GraphPlan
from .root import Root
from .small import Order, Shape, cheapest_shape, minimum_degree_order, small_sweeps
from .sweeps import Sweeps, dense_sweeps

SMALL_ORDER = 400
_PAIR_COST_IN_LANES, _PAIR_COST_ALONE = 1.0, 4.0  # nanoseconds


def graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """The fastest plan that fits."""
    n = cells.boundary.n_rows
    if n <= SMALL_ORDER:
        return dense_graph_plan(cells, policy) if policy.accelerator else sparse_graph_plan(cells, policy, None)
    fits = tiling(n)[0] ** 2 <= MAX_DENSE_ENTRIES
    if fits and cells.boundary.shape[1] > n * n / 8:
        return dense_graph_plan(cells, policy)
    analysis = Analysis(cells.boundary, policy, None, star_mesh=True)
    # A sparse plan compiles more slowly, so it has to win clearly.
    if fits and 1.2 * analysis.schedule.cost > analysis.schedule.costs.root(n):
        return dense_graph_plan(cells, policy)
    return _supernodal_plan(cells, policy, analysis.layout())


def sparse_graph_plan(cells: Cells, policy: Policy, max_bytes: float | None) -> GraphPlan:
    if not cells.boundary.n_rows:
        return dense_graph_plan(cells, policy)
    if cells.boundary.n_rows > SMALL_ORDER or policy.accelerator or max_bytes:
        return _supernodal_plan(cells, policy, Analysis(cells.boundary, policy, max_bytes, star_mesh=True).layout())
    batch = jax.tree.map(lambda x: x[None], cells)
    order = order_of(batch)
    plans = small_graph_plans(batch, policy, order, cheapest_shape(order.borders[0], _PAIR_COST_IN_LANES)[0])
    return jax.tree.map(lambda x: x[0], plans)


def batch_graph_plan(batch: Cells, policy: Policy) -> GraphPlan:
    """Plans of one shape for different graphs. Each has its own tables, so gathers move single numbers."""
    n = batch.boundary.n_rows
    if policy.accelerator or n > SMALL_ORDER or batch.mask.shape[1] > n * n / 4:
        return dense_graph_plan(batch, policy)
    order = order_of(batch)
    return small_graph_plans(batch, policy, order, cheapest_shape(order.borders.max(axis=0), _PAIR_COST_ALONE)[0])


def graph_plans_like(template: GraphPlan, batch: Cells) -> GraphPlan:
    if template.sweeps.is_dense:
        return dense_graph_plan(batch, template.policy)
    order, shape = order_of(batch), Shape.of(template.sweeps)
    if not order.fits(shape):
        raise ValueError("A network has too much fill for like, whose plan is sparse. Any batch from stack is dense.")
    return small_graph_plans(batch, template.policy, order, shape)


def order_of(batch: Cells) -> Order:
    return minimum_degree_order(batch.boundary.index, batch.mask, batch.boundary.n_rows)


def small_graph_plans(batch: Cells, policy: Policy, order: Order, shape: Shape) -> GraphPlan:
    """One plan of this shape for each member."""
    if not shape.stages:
        return dense_graph_plan(batch, policy)
    sweeps, slot = small_sweeps(order, shape, batch.boundary.index, batch.mask)
    return _in_slots(batch, policy, sweeps, slot)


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


def _supernodal_plan(cells: Cells, policy: Policy, layout: Layout) -> GraphPlan:
    stages: list[ColumnStage | PanelStage | Root] = []
    for k, shape in enumerate(layout.shapes):
        if shape.is_root and k == len(layout.shapes) - 1:
            stages.append(Root(1, shape.width, *layout.start_of(k)))
        else:
            stages.append(layout.stage(ColumnStage, k) if shape.width == 1 else layout.block_stage(PanelStage, k))
    ends = layout.in_slots(cells.boundary).index
    in_lanes = not policy.accelerator and all(shape.width == 1 or shape.is_root for shape in layout.shapes)
    sweeps = Sweeps(tuple(stages), layout.address(ends[:, 0], ends[:, 1]), layout.slots, layout.entries, in_lanes)
    return _in_slots(cells, policy, sweeps, layout.slot)


def _in_slots(cells: Cells, policy: Policy, sweeps: Sweeps, slot: Table, ends: Table | None = None) -> GraphPlan:
    boundary, past = cells.boundary, sweeps.slots
    if ends is None:
        flat = np.minimum(boundary.index, boundary.n_rows - 1).reshape(*slot.shape[:-1], -1)
        ends = np.take_along_axis(slot, flat, -1).reshape(boundary.index.shape)
    xp = ends.__array_namespace__()
    placed = cells.face_mask & (slot < past - 1)
    columns = Incidence(xp.where(boundary.filled, ends, past).astype(np.int32), boundary.entries, past)
    index = placed.__array_namespace__().where(placed, slot, past).astype(np.int32)
    return GraphPlan(columns, Incidence(index[..., None], placed[..., None].astype(np.int8), past), policy, sweeps)
