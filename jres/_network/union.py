"""The cells of many networks end to end on the host, and any choice of them padded into one batch.

With the tables joined, a batch is a few vectorised gathers rather than a Python loop over its members.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, Shaped

from .._arrays import is_traced
from .._linalg.columns import Incidence
from .._linalg.constants import is_packed, nonzero, on_host, stored
from .._linalg.products import Table
from .._solvers import Cells, run_starts

Indices = Int[np.ndarray, " _"]


class Union(NamedTuple):
    """The disjoint union of several networks, its members."""

    cell_counts: Indices
    """The number of cells in each member."""
    face_counts: Indices
    """The number of faces in each member."""
    cells: Cells
    """The members' tables, concatenated. Face positions and component numbers count from each member's own start, so
    they can be copied into a batch as they are. `slack` has a row for each member."""

    @staticmethod
    def of(members: Sequence[Cells]) -> "Union":
        """The union of separate members, whose tables are on the host. Either all are graphs, or none is."""
        boundaries = [member.boundary for member in members]
        face_counts, cell_counts = np.array([boundary.shape for boundary in boundaries]).T

        cocycles = slack = log_indices = None
        if not members[0].is_graph:
            cocycles = np.concatenate([member.cocycles for member in members])
            slack = np.stack([member.slack for member in members])
            log_indices = np.concatenate([member.log_indices for member in members])

        cells = Cells(
            boundary=_joined_boundaries(boundaries, int(face_counts.sum())),
            mask=np.concatenate([member.mask for member in members]),
            in_basis=np.concatenate([member.in_basis for member in members]),
            component=np.concatenate([member.component for member in members]),
            cocycles=cocycles,
            slack=slack,
            log_indices=log_indices,
        )
        return Union(cell_counts, face_counts, cells)

    @staticmethod
    def of_parts(cells: Cells, cell_counts: Indices, face_counts: Indices) -> "Union":
        """The union of the disconnected parts of one complex, which lie one after another in its tables.

        One analysis of that complex then serves all the members.
        """
        first_faces = run_starts(face_counts).astype(np.int32)
        first_face_by_cell = np.repeat(first_faces, cell_counts)
        first_face_by_face = np.repeat(first_faces, face_counts)

        local_index = cells.boundary.index - first_face_by_cell[:, None]
        # Components are numbered in order of appearance, so a member's first face has its least number.
        local_component = cells.component - cells.component[first_face_by_face]
        slack = None
        if cells.slack is not None:
            slack = np.tile(cells.slack, (len(face_counts), 1))

        local_cells = Cells(
            boundary=Incidence(local_index, cells.boundary.entries, cells.boundary.n_rows),
            mask=cells.mask,
            in_basis=cells.in_basis,
            component=local_component,
            cocycles=cells.cocycles,
            slack=slack,
            log_indices=cells.log_indices,
        )
        return Union(cell_counts, face_counts, local_cells)

    @property
    def ranks(self) -> Indices:
        """The rank of each member's boundary matrix, which is the number of its faces in the basis."""
        basis_faces_before = np.append(0, np.cumsum(self.cells.in_basis))
        member_bounds = np.append(0, np.cumsum(self.face_counts))
        return np.diff(basis_faces_before[member_bounds])

    def padded(self, members: Indices, m: int, n: int, width: int = 0) -> Cells:
        """These members as one batch, each padded to m cells, n faces, and at least `width` entries a column.

        A member of −1 is all padding.
        """
        cells = self.cells
        cell_sources = sources(self.cell_counts, members, m)
        face_sources = sources(self.face_counts, members, n)

        index = gather(_widened(cells.boundary.index, width), cell_sources, 0)
        entries = gather(_widened(cells.boundary.entries, width), cell_sources, 0)
        # An empty slot must point past the last face, and padding has moved that.
        index = np.where(nonzero(entries), index, n)

        cocycles = slack = log_indices = None
        if not cells.is_graph:
            cocycles = gather(cells.cocycles, face_sources, 0)
            slack = cells.slack[members]
            log_indices = gather(cells.log_indices, face_sources, 0)

        real_faces = (face_sources >= 0).sum(axis=1, dtype=np.int32)
        real_cells = (cell_sources >= 0).sum(axis=1, dtype=np.int32)
        return Cells(
            boundary=Incidence(index, entries, n),
            mask=gather(cells.mask, cell_sources, False),
            in_basis=gather(cells.in_basis, face_sources, False),
            component=gather(cells.component, face_sources, -1),
            cocycles=cocycles,
            slack=slack,
            log_indices=log_indices,
            sizes=np.stack([real_faces, real_cells], axis=1),
        )


def sources(counts: Indices, members: Indices, length: int) -> Int[np.ndarray, "members length"]:
    """For each entry of a batch padded to `length`, its position in the union, or −1 for padding.

    `counts` has the number of entries, cells or faces, of every member of the union. `members` are those in the batch.
    """
    # The member −1 reads the appended count of 0, and so is all padding.
    member_counts = np.append(counts, 0)[members, None]
    member_starts = run_starts(counts)[members, None]
    offsets = np.arange(length)
    return np.where(offsets < member_counts, member_starts + offsets, -1)


def gather(values: Any, source: Int[np.ndarray, "members length"], fill: Any) -> Shaped[Table, "members length ..."]:
    """`values[source]`, with `fill` where the source is −1. It stays on the host unless the values are traced."""
    xp = jnp if is_traced(values) else np
    fill_row = np.full((1, *values.shape[1:]), fill, values.dtype)
    values_then_fill = xp.concatenate([values, fill_row])
    return xp.take(values_then_fill, source, axis=0)


def _joined_boundaries(boundaries: Sequence[Incidence], n_rows: int) -> Incidence:
    """The columns of all these matrices in one table, as wide as the widest. Each keeps its own row numbers."""
    width = max(boundary.width for boundary in boundaries)
    index_tables = []
    entry_tables = []
    for boundary in boundaries:
        # The members may be encoded differently, so packed entries are decoded, and all are encoded again together.
        entries = on_host(boundary.entries) if is_packed(boundary.entries) else boundary.entries
        index_tables.append(_widened(boundary.index, width))
        entry_tables.append(_widened(entries, width))
    return Incidence(np.concatenate(index_tables), stored(np.concatenate(entry_tables)), n_rows)


def _widened(table: Table, width: int) -> Table:
    """A table of an `Incidence`, with zeros appended so that it has at least `width` slots."""
    missing = width - table.shape[1]
    if missing <= 0:
        return table
    padding = [(0, 0)] * table.ndim  # A packed table has a third axis.
    padding[1] = (0, missing)
    return np.pad(table, padding)
