"""Plans for graphs, on the host. Only the dense one can also be made from traced edges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..._errors import MAX_DENSE_ENTRIES, check_dense
from ..._linalg.columns import Incidence
from ..._linalg.products import Table
from ..._policy import Policy
from ..cells import Cells
from ..elimination.planning import (
    Candidate,
    Placement,
    in_capacity_class,
    levels_in_class,
    plan_like,
    plan_many,
    plan_one,
)
from ..elimination.rules import Rule
from ..elimination.stages.dense import dense_sweeps
from ..symbolic.blocking import padded_order
from ..symbolic.costs import dense_member_nanoseconds
from ..symbolic.hubs import degrees, with_hubs_split
from ..symbolic.ordering import FEW_ROWS
from ..symbolic.pattern import Pattern
from .plan import GraphPlan
from .ties import TiedSweeps

_SPARSE_MARGIN = 1.2
"""Stages compile more slowly than a root alone, so they have to win clearly."""
_LONGEST_SUM = 512
"""The rounding errors of this many equal terms add up to half of what is promised in float32."""


class _Links(NamedTuple):
    """The pattern that is eliminated, in which any hubs are split."""

    pattern: Pattern
    tie_loads: Int[np.ndarray, "*batch ties"] | None

    @staticmethod
    def of(cells: Cells) -> "_Links":
        tables = cells.boundary.index, cells.mask, cells.face_mask
        is_batch = cells.mask.ndim > 1
        pattern = Pattern(*(table if is_batch else table[None] for table in tables))
        split = with_hubs_split(pattern)
        if split is None:
            return _Links(pattern, None)
        return _Links(split.pattern, split.tie_loads if is_batch else split.tie_loads[0])

    def plan(self, cells: Cells, policy: Policy, placement: Placement) -> GraphPlan:
        sweeps, slot = placement
        if self.tie_loads is not None:
            sweeps = TiedSweeps(rule=Rule.GRAPH, slots=sweeps.slots, split=sweeps, tie_loads=self.tie_loads)
        has_long_sums = bool(degrees(self.pattern).max(initial=0) > _LONGEST_SUM)
        return _placed(cells, policy, Placement(sweeps, slot[..., : cells.boundary.n_rows]), has_long_sums)


def graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """The fastest plan that fits."""
    n, m = cells.boundary.shape
    dense_fits = padded_order(n) ** 2 <= MAX_DENSE_ENTRIES
    is_plainly_dense = n > FEW_ROWS and m > n * n / 8
    if dense_fits and (is_plainly_dense or not m):
        return dense_graph_plan(cells, policy)
    links = _Links.of(cells)
    candidate = plan_one(links.pattern, Rule.GRAPH, policy)
    if dense_fits and not candidate.is_native and not _beats_root(candidate, n):
        return dense_graph_plan(cells, policy)
    return links.plan(cells, policy, candidate.build())


def sparse_graph_plan(cells: Cells, policy: Policy, max_bytes: float | None) -> GraphPlan:
    links = _Links.of(cells)
    return links.plan(cells, policy, plan_one(links.pattern, Rule.GRAPH, policy, max_bytes).build())


def batch_graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """The fastest plan of one shape for a batch of different graphs."""
    n, m = cells.boundary.shape
    if not cells.mask.any() or m > n * n / 4:
        return dense_graph_plan(cells, policy)
    links = _Links.of(cells)
    candidate = plan_many(links.pattern, Rule.GRAPH, policy)
    is_faster = candidate.cost <= dense_member_nanoseconds(n) if candidate.is_native else _beats_root(candidate, n)
    return links.plan(cells, policy, candidate.build()) if is_faster else dense_graph_plan(cells, policy)


def graph_plans_like(template: GraphPlan, cells: Cells) -> GraphPlan:
    """For a batch, in the shapes of another. If a member has too much fill for those, the plan is dense."""
    links = _Links.of(cells)
    if links.tie_loads is not None or isinstance(template.sweeps, TiedSweeps):  # The copies of hubs change the shapes.
        return batch_graph_plan(cells, template.policy)
    placement = plan_like(template.sweeps, links.pattern, template.policy)
    if placement is None:
        return dense_graph_plan(cells, template.policy)
    return links.plan(cells, template.policy, placement)


def padded_graph_plan(plan: GraphPlan, cells: Cells) -> GraphPlan | None:
    """For the same graph in padded cells, in shapes that many graphs share. None unless it runs in native loops."""
    n, m = cells.boundary.shape
    sweeps = in_capacity_class(plan.sweeps, rows=n, links=m)
    if sweeps is None:
        return None
    slot = np.asarray(plan.coordinates.index)[:, 0]
    return _placed(cells, plan.policy, Placement(sweeps, np.pad(slot, (0, n - len(slot)))), plan.has_long_sums)


def padded_graph_levels(cells: Cells, policy: Policy) -> GraphPlan | None:
    """The same without native loops, planned afresh. None if the graph has too much fill, or hubs to be split."""
    links = _Links.of(cells)
    placement = levels_in_class(links.pattern, Rule.GRAPH, policy) if links.tie_loads is None else None
    return None if placement is None else links.plan(cells, policy, placement)


def dense_graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """One dense block for all vertices. The cells may be a batch, and their edges may be traced."""
    n = cells.boundary.n_rows
    slot = np.broadcast_to(np.arange(n), cells.component.shape)
    return _dense_blocks(cells, policy, slot, cells.boundary.index, count=1, order=padded_order(max(n, 1)))


def block_diagonal_plan(cells: Cells, policy: Policy, slot: Int[Table, " n"], count: int, order: int) -> GraphPlan:
    """`count` dense blocks of this padded order, for the graphs within one edge array. The slots may be traced."""
    ends = slot.__array_namespace__().take(slot, cells.boundary.index, mode="clip")
    return _dense_blocks(cells, policy, slot, ends, count, order)


def _dense_blocks(cells: Cells, policy: Policy, slot: Table, ends: Table, count: int, order: int) -> GraphPlan:
    """`ends` are the slots of each edge. A vertex whose slot is past the blocks has no edge, and is left out."""
    shape = (count, order, order) if count > 1 else (order, order)
    check_dense(shape, "A dense plan for this graph", "Use Sparse() or Iterative().")
    sweeps = dense_sweeps(ends, cells.mask, count, order)

    past_end = sweeps.slots
    index = ends.__array_namespace__().where(cells.boundary.filled, ends, past_end).astype(np.int32)
    is_placed = cells.face_mask & (slot < count * order)
    slot = is_placed.__array_namespace__().where(is_placed, slot, past_end).astype(np.int32)
    columns = Incidence(index, cells.boundary.entries, sweeps.slots)
    coordinates = Incidence(slot[..., None], is_placed[..., None].astype(np.int8), sweeps.slots)
    return GraphPlan(columns, coordinates, policy, sweeps)


def _beats_root(candidate: Candidate, n: int) -> bool:
    return _SPARSE_MARGIN * candidate.cost <= candidate.costs.root(n)


def _placed(cells: Cells, policy: Policy, placement: Placement, has_long_sums: bool) -> GraphPlan:
    columns, coordinates = cells.with_rows_at(placement.slot, cells.face_mask, placement.sweeps.slots)
    return GraphPlan(columns, coordinates, policy, placement.sweeps, has_long_sums=has_long_sums)
