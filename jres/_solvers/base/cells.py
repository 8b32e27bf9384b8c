"""What solvers and quantities know of a complex: a constant matrix, and the space that its columns span."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.columns import Incidence
from ..._linalg.constants import is_packed, nonzero, packed
from ..._linalg.products import Table
from ..._topology.basis import Basis, ungrounded
from ..._topology.components import graph_components, row_components
from ..._topology.lattices import log_indices
from ..._topology.null_spaces import WITNESSES, random_cocycles, slack_of

_MOST_INDEX_WORK = 5e6
"""About a second. Every network pays for this when it is planned, though only `log_determinant` needs it."""


class Cells(eqx.Module):
    """A boundary matrix B, with one column a cell and one row a face. In a graph they are edges and vertices.

    No weight enters any of this. A batch has one more axis in front of each table.
    """

    boundary: Incidence
    mask: Bool[Table, "*batch m"]
    """False for an empty column: a loop, or padding."""
    in_basis: Bool[Table, "*batch faces"]
    """The row basis S: rows that are independent, and as many as the rank."""
    component: Int[Table, "*batch faces"]
    """Faces that share a cell share a number, which is below the number of faces. Padding has −1."""
    cocycles: Table = None
    """Random vectors of ker Bᵀ, packed, of shape (faces, k). A chain bounds if they vanish on it in each component.

    A graph has None, since the constant vector serves.
    """
    slack: Table = None
    """The relative amount by which rounding keeps the cocycles from vanishing on a column of B, packed."""
    log_indices: Table = None
    """Packed, one for each face. Twice their sum is the excess of log det B_S W B_Sᵀ; see `_topology.lattices`."""
    sizes: Int[Table, "*batch 2"] | None = None
    """In a batch, how many faces and cells each member had before it was padded."""

    @staticmethod
    def of_graph(boundary: Incidence) -> "Cells":
        """From host tables in which each column is +1 and −1, or empty."""
        mask = boundary.filled[:, 0]
        ends = boundary.index[mask]
        component = graph_components(ends, boundary.n_rows)
        return Cells(boundary, mask, ungrounded(ends, component), component)

    @staticmethod
    def of_matrix(
        matrix: sp.csc_array,
        rows: Int[np.ndarray, " rank"],
        cocycles: Float[np.ndarray, "faces k"],
        width: int = 1,
        log_indices: Float[np.ndarray, " faces"] | float = 0.0,
    ) -> "Cells":
        """From a row basis and random vectors of ker Bᵀ. The tables of B are at least `width` wide."""
        in_basis = np.zeros(matrix.shape[0], bool)
        in_basis[rows] = True
        return Cells(
            boundary=Incidence.of(matrix, width),
            mask=np.diff(matrix.indptr) > 0,
            in_basis=in_basis,
            component=row_components(matrix).astype(np.int32),
            cocycles=packed(cocycles),
            slack=packed(slack_of(matrix, cocycles)),
            log_indices=packed(np.broadcast_to(log_indices, in_basis.shape)),
        )

    @staticmethod
    def of_integers(matrix: sp.csc_array, basis: Basis, width: int = 1) -> "Cells":
        indices = log_indices(matrix, basis, _MOST_INDEX_WORK)
        return Cells.of_matrix(matrix, basis.rows, random_cocycles(matrix, basis), width, indices)

    @property
    def is_graph(self) -> bool:
        return self.cocycles is None

    @property
    def is_batch(self) -> bool:
        return self.mask.ndim > 1

    @property
    def is_padded(self) -> bool:
        return self.sizes is not None

    @property
    def was_traced(self) -> bool:
        """Whether B holds plain floats. The host has then not seen it, and `in_basis` only bounds the rank."""
        return self.boundary.entries.dtype.kind == "f"

    @property
    def face_mask(self) -> Bool[Table, "*batch faces"]:
        return self.component >= 0

    @property
    def rank(self) -> Int[Table, "*batch"]:
        return self.in_basis.sum(axis=-1)

    def as_matrix(self) -> "Cells":
        """A graph on the host as any other matrix, with its constant cocycle written out."""
        cocycles = np.ones((self.boundary.n_rows, WITNESSES))
        no_excess = packed(np.zeros(self.boundary.n_rows))
        return dataclasses.replace(self, cocycles=packed(cocycles), slack=packed(0.0), log_indices=no_excess)

    def member(self, i: int | Int[np.ndarray, " k"]) -> "Cells":
        return jax.tree.map(lambda table: table[i], self)

    def with_components(self, first: Int[Array, " faces"]) -> "Cells":
        """A graph with other components, given by the first vertex of each vertex's. That is left out of the basis."""
        in_basis = first != jnp.arange(len(first), dtype=first.dtype)
        return dataclasses.replace(self, in_basis=in_basis, component=jnp.where(self.face_mask, first, -1))

    def rows_in_basis(self, order: int) -> tuple[Incidence, Incidence]:
        """B_S, and the matrix that selects those rows, both padded to `order` rows. The tables are on the host."""
        return self.with_rows_at(np.cumsum(self.in_basis, axis=-1) - 1, self.in_basis, order)

    def with_rows_at(
        self, position: Int[np.ndarray, "*batch faces"], kept: Bool[np.ndarray, "*batch faces"], order: int
    ) -> tuple[Incidence, Incidence]:
        """C = P B and P, where P moves each kept face to its position among `order` rows, and drops the others."""
        boundary = self.boundary
        row = np.where(kept, position, order).astype(np.int32)
        batch = row.shape[:-1]

        # Padding in the tables of B points one past the last face, and must go on pointing past the end.
        row_or_padding = np.concatenate([row, np.full((*batch, 1), order, np.int32)], axis=-1)
        flat_index = boundary.index.reshape(*batch, math.prod(boundary.index.shape[-2:]))
        index = np.take_along_axis(row_or_padding, flat_index, axis=-1).reshape(boundary.index.shape)

        is_kept = (index < order) & nonzero(boundary.entries)
        entries = boundary.entries * (is_kept[..., None] if is_packed(boundary.entries) else is_kept)
        return Incidence(index, entries, order), Incidence(row[..., None], kept[..., None].astype(np.int8), order)
