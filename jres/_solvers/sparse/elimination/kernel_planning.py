"""The order and the tables for the kernels, on the host.

A large network gets its tree of fronts here. A small one, and each member of a batch, gets only its order, and each
call finds its fill again. That takes a little time, but its shape then says nothing of its fill.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from .... import _kernels as kernels
from ... import tuning
from ..symbolic.ordering import CORE_SHARE, FEW_ROWS, library_order
from ..symbolic.pattern import grown
from .kernel_sweeps import KernelSweeps
from .planning import Candidate, Placement, check_size
from .rules import Rule

CellRows = Int[np.ndarray, "members cells width"]

_LEAST_ALLOWED_ENTRIES = 2**24
"""A factor that each call lays out may always have this many, so that networks of one shape are one pytree."""
_DENSE_SHARE = 1 / 4
"""A matrix with this share of its entries has no separators to look for."""


class _Ordered(NamedTuple):
    slot: Int[np.ndarray, "members rows"]
    cell_slots: CellRows

    @staticmethod
    def of(cell_rows: CellRows, slot: Int[np.ndarray, "members rows"]) -> "_Ordered":
        slot_or_padding = np.pad(slot, ((0, 0), (0, 1)), constant_values=-1)
        cell_slots = np.take_along_axis(slot_or_padding, cell_rows.reshape(len(slot), -1), axis=1)
        return _Ordered(slot, cell_slots.reshape(cell_rows.shape))

    def sizes(self) -> kernels.Sizes:
        return kernels.sizes_of(self.cell_slots, self.slot.shape[1])

    def as_cells(self, rule: Rule, entries: int) -> Placement:
        most_entries = grown(_LEAST_ALLOWED_ENTRIES, entries, factor=4)
        return self._placement(rule, self.cell_slots, kernels.Given.CELLS, most_entries)

    def as_tree(self, rule: Rule, sizes: kernels.Sizes) -> Placement:
        table = kernels.tree_of(self.cell_slots, self.slot.shape[1], sizes)[None]
        return self._placement(rule, table, kernels.Given.TREE, int(sizes.entries.max()))

    def _placement(self, rule: Rule, table: np.ndarray, given: kernels.Given, most_entries: int) -> Placement:
        _, cells, width = self.cell_slots.shape
        slots = self.slot.shape[1] + 1  # The last is spare.
        structure = kernels.Structure(table, given, slots, cells, width, most_entries)
        return Placement(KernelSweeps(rule=rule, slots=slots, structure=structure), self.slot)


def kernel_candidate(cell_rows: CellRows, rows: int, rule: Rule, is_batch: bool, limit: float) -> Candidate:
    """`cell_rows` has the rows that each cell touches, with `rows` for padding."""
    ordered = _Ordered.of(cell_rows, _slots(cell_rows, rows))
    if is_batch and rows <= FEW_ROWS:  # Even full factors fit, and there is nothing to choose between.
        return Candidate(cost=0.0, bytes=0, build=lambda: ordered.as_cells(rule, entries=rows**2))

    sizes = ordered.sizes()
    entries = int(sizes.entries.max())
    # In float64 with a tangent: the factor, and about two of the largest front.
    needed_bytes = 16 * (entries + 2 * int(sizes.largest_front.max()) ** 2)

    def build() -> Placement:
        check_size(needed_bytes, entries, limit)
        return ordered.as_cells(rule, entries) if is_batch or rows <= FEW_ROWS else ordered.as_tree(rule, sizes)

    return Candidate(float(sizes.work.mean()), needed_bytes, build)


def _slots(cell_rows: CellRows, rows: int) -> Int[np.ndarray, "members _rows"]:
    if cell_rows.shape[2] > tuning.WIDEST_NARROW_COLUMN:
        lengths = (cell_rows < rows).sum(axis=2)
        if lengths.mean() >= tuning.DENSE_MATRIX_SHARE * rows:  # Any order fills it in.
            return np.tile(np.arange(rows, dtype=np.int32), (len(cell_rows), 1))
    if rows <= FEW_ROWS:
        return kernels.minimum_degree(cell_rows, rows)
    return np.concatenate([_slots_of_large_member(member[None], rows) for member in cell_rows])


def _slots_of_large_member(cell_rows: CellRows, rows: int) -> Int[np.ndarray, "1 _rows"]:
    """Nested dissection, unless the matrix has a dense core. Minimum degree then often does better."""
    adjacency = _adjacency(cell_rows[0], rows)
    can_count_degrees = rows <= kernels.MOST_ROWS_TO_ORDER
    if can_count_degrees and adjacency.nnz > _DENSE_SHARE * rows**2:
        return kernels.minimum_degree(cell_rows, rows)

    dissected = _Ordered.of(cell_rows, np.argsort(library_order(adjacency)).astype(np.int32)[None])
    if not can_count_degrees or (sizes := dissected.sizes()).largest_front <= CORE_SHARE * rows:
        return dissected.slot
    by_degree = _Ordered.of(cell_rows, kernels.minimum_degree(cell_rows, rows))
    return by_degree.slot if by_degree.sizes().work < sizes.work else dissected.slot


def _adjacency(cell_rows: Int[np.ndarray, "cells width"], rows: int) -> sp.csr_array:
    """The symmetric matrix of ones between the rows that share a cell, with an empty diagonal."""
    cell, place = np.nonzero(cell_rows < rows)
    positions = cell_rows[cell, place].astype(np.int32), cell.astype(np.int32)
    incidence = sp.csr_array((np.ones(len(cell), np.float32), positions), shape=(rows, len(cell_rows)))
    adjacency = incidence @ incidence.T
    adjacency -= sp.diags_array(adjacency.diagonal())
    adjacency.sort_indices()
    adjacency.data[:] = 1
    return adjacency
