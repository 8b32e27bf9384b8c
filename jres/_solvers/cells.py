"""What solvers and quantities know of a complex: a constant matrix, and the space that its columns span."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float, Int

from .._linalg.columns import Incidence
from .._linalg.components import first_of_component
from .._linalg.constants import packed
from .._linalg.products import Table
from .._topology.basis import graph_components, ungrounded
from .._topology.null_spaces import row_components, slack_of


class Cells(eqx.Module):
    """A boundary matrix B, with one column a cell and one row a face. In a graph they are edges and vertices.

    No weight enters any of this. A batch has one more axis in front of each table.
    """

    boundary: Incidence
    mask: Bool[Table, "*batch m"]
    """False for an empty column: a loop, or padding."""
    in_basis: Bool[Table, "*batch faces"]
    """Rows that are independent, and as many as the rank."""
    component: Int[Table, "*batch faces"]
    """Faces that share a cell share a number below their count. Padding has −1."""
    cocycles: Table = None
    """Packed, (faces, k). A chain bounds if they vanish on it in each component. A graph has None."""
    slack: Table = None
    """Packed: the relative amount by which rounding keeps them from vanishing on a column of B."""
    sizes: Int[Table, "*batch 2"] | None = None
    """In a batch, how many faces and cells each member had before it was padded."""

    @staticmethod
    def of_graph(boundary: Incidence) -> "Cells":
        """From host tables in which each column is +1 and −1, or empty."""
        ends = boundary.index[mask := boundary.filled[:, 0]]
        component = graph_components(ends, boundary.n_rows)
        return Cells(boundary, mask, ungrounded(ends, component), component)

    @staticmethod
    def of_matrix(
        matrix: sp.csc_array, rows: Int[np.ndarray, " rank"], cocycles: Float[np.ndarray, "faces k"], width: int = 1
    ) -> "Cells":
        """From a row basis and random vectors of ker Bᵀ."""
        in_basis = np.zeros(matrix.shape[0], bool)
        in_basis[rows] = True
        component = row_components(matrix).astype(np.int32)
        return Cells(
            Incidence.of(matrix, width),
            np.diff(matrix.indptr) > 0,
            in_basis,
            component,
            packed(cocycles),
            packed(slack_of(matrix, cocycles)),
        )

    @property
    def is_graph(self) -> bool:
        return self.cocycles is None

    def member(self, i: int) -> "Cells":
        return jax.tree.map(lambda table: table[i], self)

    @property
    def face_mask(self) -> Bool[Table, "*batch faces"]:
        return self.component >= 0

    @property
    def rank(self) -> Int[Table, "*batch"]:
        return self.in_basis.sum(axis=-1)

    def with_edges(self, present: Bool[Array, " m"]) -> "Cells":
        """A graph's components as these edges alone make them."""
        n = self.boundary.n_rows
        first = first_of_component(jnp.asarray(self.boundary.index), present & self.mask, n)
        in_basis = first != jnp.arange(n, dtype=first.dtype)
        return dataclasses.replace(self, in_basis=in_basis, component=jnp.where(self.face_mask, first, -1))
