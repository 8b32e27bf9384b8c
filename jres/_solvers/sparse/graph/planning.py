"""Plans for graphs, on the host. The last two kinds can also be made from traced edges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .... import _kernels as kernels
from ...._errors import check_dense
from ...._linalg.columns import Incidence
from ...._linalg.products import Table
from ...._policy import Policy
from ...base.cells import Cells
from ...base.plan import Plan
from ..elimination.kernel_sweeps import KernelSweeps
from ..elimination.planning import Placement
from ..elimination.rules import Rule
from ..elimination.stages.dense import dense_sweeps
from ..symbolic.blocking import padded_order
from ..symbolic.hubs import degrees, with_hubs_split
from ..symbolic.ordering import FEW_ROWS
from ..symbolic.pattern import Pattern
from .plan import GraphPlan
from .ties import TiedSweeps

_LONGEST_SUM = 512
"""The rounding errors of this many equal terms add up to half of what is promised in float32."""


class GraphLinks(NamedTuple):
    """The pattern that is eliminated for a graph or a batch of them, in which any hubs are split."""

    cells: Cells
    pattern: Pattern
    tie_loads: Int[np.ndarray, "*batch ties"] | None
    rule: Rule = Rule.GRAPH

    @staticmethod
    def of(cells: Cells) -> "GraphLinks":
        # A mask may have gaps, so every row up to the last real vertex is kept.
        from_the_end = np.logical_or.accumulate(cells.face_mask[..., ::-1], axis=-1)
        is_before_a_vertex = from_the_end[..., ::-1]
        tables = cells.boundary.index, cells.mask, is_before_a_vertex
        pattern = Pattern(*(table if cells.is_batch else table[None] for table in tables))
        split = with_hubs_split(pattern)
        if split is None:
            return GraphLinks(cells, pattern, None)
        return GraphLinks(cells, split.pattern, split.tie_loads if cells.is_batch else split.tie_loads[0])

    @property
    def rows(self) -> int:
        return self.pattern.rows

    @property
    def cell_rows(self) -> Int[np.ndarray, "members links 2"]:
        """The ends of each link, with `rows` for padding."""
        return np.where(self.pattern.is_link[..., None], self.pattern.ends, self.rows)

    def plan(self, policy: Policy, placement: Placement) -> GraphPlan:
        cells = self.cells
        sweeps, slot = placement if cells.is_batch else placement.only_member()
        if self.tie_loads is not None:
            sweeps = TiedSweeps(rule=Rule.GRAPH, slots=sweeps.slots, split=sweeps, tie_loads=self.tie_loads)
        has_long_sums = bool(degrees(self.pattern).max(initial=0) > _LONGEST_SUM)
        return GraphPlan.on(cells, policy, sweeps, slot[..., : cells.boundary.n_rows], has_long_sums)


def dense_graph_plan(cells: Cells, policy: Policy) -> GraphPlan:
    """One dense block for all vertices. The cells may be a batch, and their edges may be traced."""
    n = cells.boundary.n_rows
    slot = np.broadcast_to(np.arange(n), cells.component.shape)
    return _dense_blocks(cells, policy, slot, cells.boundary.index, count=1, order=padded_order(max(n, 1)))


def traceable_graph_plan(
    cells: Cells, policy: Policy, slot: Int[Table, " n"] | None, count: int, size: int, is_complete: bool
) -> Plan:
    """For `count` graphs of at most `size` vertices within one edge array. The edges and the slots may be traced.

    In plain JAX each graph has a dense block of `padded_order(size)` slots. The vertices of a single graph are their
    own slots. So are all vertices for the kernels, which find the graphs and their orders in each call.
    """
    if policy.kernels:
        return _unanalysed(cells, policy, is_complete)
    if slot is None:
        return dense_graph_plan(cells, policy)
    ends = slot.__array_namespace__().take(slot, cells.boundary.index, mode="clip")
    return _dense_blocks(cells, policy, slot, ends, count, padded_order(size))


def _unanalysed(cells: Cells, policy: Policy, is_complete: bool) -> GraphPlan:
    n = cells.boundary.n_rows
    slots = n + 1  # The last is spare.
    ends = cells.boundary.index
    index = ends.__array_namespace__().where(cells.boundary.filled, ends, slots).astype(np.int32)
    needs_no_order = is_complete and n <= FEW_ROWS  # None would help it.
    given = kernels.Given.CELLS if needs_no_order else kernels.Given.UNORDERED_CELLS
    sweeps = KernelSweeps(rule=Rule.GRAPH, slots=slots, structure=kernels.Structure.of_cells(index, slots, given))
    coordinates = Incidence(np.arange(n, dtype=np.int32)[:, None], np.ones((n, 1), np.int8), slots)
    return GraphPlan(
        Incidence(index, cells.boundary.entries, slots), coordinates, policy, sweeps, is_complete=is_complete
    )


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
