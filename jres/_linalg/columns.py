"""A constant matrix C, stored sparsely (`Incidence`) or in full (`Matrix`), behind one interface.

C has n rows and m columns. W is the diagonal matrix of the weights w, one for each column.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, Real

from .constants import loaded, nonzero, on_host, stored, zeroed
from .products import Table, add_at, dot, repeated, take

# Up to this width the program spells out one operation for each slot, or for each pair of slots. Beyond it that
# would make the program too large, so a loop or a dense product takes over.
_MAX_UNROLLED_WIDTH = 8


class _Slot(NamedTuple):
    """The entry at one place in every column of an `Incidence`. A leading axis may stack all the slots."""

    rows: Int[Array, "*width m"]
    values: Float[Array, "*width m 1"]


class Incidence(eqx.Module):
    """A matrix C with few entries in each column, in ELLPACK storage by columns.

    Every column has the same number of slots, `width`, and slot s of column j says C[index[j, s], j] = entries[j, s].
    A shorter column is padded with the entry 0 in the row `n_rows`, which is past the end. The tables are thus
    rectangular, and every product is a few gathers or scatters of a fixed shape.
    """

    index: Int[Table, "*batch m width"]
    entries: Table
    """Encoded as integers by `constants.stored`, or plain floats after `unsigned` and `of_dense`."""
    n_rows: int = eqx.field(static=True)

    @staticmethod
    def of(matrix: sp.csc_array, width: int = 1) -> "Incidence":
        """The tables of a SciPy matrix, on the host, with at least `width` slots."""
        n_rows = matrix.shape[0]
        column_lengths = np.diff(matrix.indptr)
        n_slots = column_lengths.max(initial=width)
        filled = np.arange(n_slots) < column_lengths[:, None]

        # A boolean mask visits the slots column by column of C, which is the order of the CSC arrays.
        index = np.full(filled.shape, n_rows, np.int32)
        index[filled] = matrix.indices
        entries = np.zeros(filled.shape, matrix.dtype)
        entries[filled] = matrix.data
        return Incidence(index, stored(entries), n_rows)

    @staticmethod
    def of_dense(matrix: Float[Array, "n m"]) -> "Incidence":
        """With a slot for every row. The matrix may be traced, and its entries stay floats that carry a derivative."""
        n_rows, n_columns = matrix.shape
        padded = jnp.pad(matrix, ((0, int(n_rows == 0)), (0, 0)))  # A table has at least one slot.
        index = np.tile(np.arange(len(padded), dtype=np.int32), (n_columns, 1))
        return Incidence(index, padded.T, n_rows)

    def to_scipy(self) -> sp.csc_array:
        """C in float64 on the host, without the padding."""
        entries = on_host(self.entries)
        columns, slots = np.nonzero(entries)
        rows = np.asarray(self.index)[columns, slots]
        return sp.csc_array((entries[columns, slots], (rows, columns)), shape=self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m), without any batch axes."""
        return self.n_rows, self.index.shape[-2]

    @property
    def width(self) -> int:
        """The number of slots in each column."""
        return self.index.shape[-1]

    @property
    def filled(self) -> Bool[Table, "*batch m width"]:
        """Which slots hold an entry rather than padding."""
        return nonzero(self.entries)

    @property
    def gathered(self) -> int:
        """How many rows `apply_transpose` reads, as a measure of its cost."""
        return self.index.size

    def unsigned(self, dtype: DTypeLike) -> "Incidence":
        """|C|, entry by entry."""
        magnitudes = jnp.abs(loaded(self.entries, dtype))
        return Incidence(self.index, magnitudes, self.n_rows)

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> "Incidence":
        """C with zeros in these rows."""
        return Incidence(self.index, zeroed(self.entries, take(is_dropped, self.index)), self.n_rows)

    def select(self, columns: Int[Array, " k"]) -> "Incidence":
        """C[:, columns]."""
        return Incidence(take(self.index, columns), take(self.entries, columns), self.n_rows)

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        """C a, by one scatter for each slot."""

        def scatter_slot(total: Float[Array, "n k"], slot: _Slot) -> Float[Array, "n k"]:
            return add_at(total, slot.rows, slot.values * a)

        zeros = jnp.zeros((self.n_rows, a.shape[1]), a.dtype)
        return self._fold_slots(scatter_slot, zeros)

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ x, by one gather for each slot."""

        def gather_slot(total: Float[Array, "m k"], slot: _Slot) -> Float[Array, "m k"]:
            return total + slot.values * take(x, slot.rows)

        _, n_columns = self.shape
        zeros = jnp.zeros((n_columns, x.shape[1]), x.dtype)
        if len(x) == 0:  # Padding reads the last row, and there is none.
            return zeros
        return self._fold_slots(gather_slot, zeros)

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        """C W Cᵀ = Σ_j w_j c_j c_jᵀ, where c_j is column j."""
        if self.width > _MAX_UNROLLED_WIDTH:
            return Matrix(self.dense(w.dtype)).gram(w)

        n = self.n_rows
        entries = loaded(self.entries, w.dtype)
        outer_products = w[:, None, None] * (entries[:, :, None] * entries[:, None, :])
        # In the flattened result, a padded row starts past the end and is dropped. A padded column only adds 0.
        row_starts = jnp.where(self.index < n, self.index * n, n * n)
        positions = row_starts[:, :, None] + self.index[:, None, :]
        flat_gram = add_at(jnp.zeros(n * n, w.dtype), positions, outer_products)
        return flat_gram.reshape(n, n)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        """diag(C W Cᵀ), whose entry i is Σ_j w_j C[i, j]²."""
        zeros = jnp.zeros(self.n_rows, w.dtype)
        by_slot = repeated(w, self.width) if self.width <= _MAX_UNROLLED_WIDTH else w[:, None]
        terms = by_slot * loaded(self.entries, w.dtype) ** 2
        return add_at(zeros, self.index, terms)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        """diag(Cᵀ Z C) for a symmetric Z. Its entry j is c_jᵀ Z c_j, a sum over the pairs of slots of column j."""
        if self.width > _MAX_UNROLLED_WIDTH:
            return Matrix(self.dense(z.dtype)).quadratic(z)

        rows = self.index.T
        values = loaded(self.entries, z.dtype).T
        flat_z = z.ravel()
        _, n_columns = self.shape
        total = jnp.zeros(n_columns, z.dtype)
        for first in range(self.width):
            for second in range(first + 1):
                # By symmetry, a pair of different slots also stands for its mirror image.
                multiplicity = 1 if first == second else 2
                coefficients = multiplicity * values[first] * values[second]
                positions = rows[first] * self.n_rows + rows[second]
                total = total + coefficients * take(flat_z, positions)
        return total

    def dense(self, dtype: DTypeLike) -> Float[Array, "n m"]:
        """C in full."""
        _, n_columns = self.shape
        columns = jnp.arange(n_columns, dtype=jnp.int32)[:, None]
        zeros = jnp.zeros(self.shape, dtype)
        return zeros.at[self.index, columns].add(loaded(self.entries, dtype), mode="drop")

    def _fold_slots(
        self, add_slot: Callable[[Float[Array, "rows k"], _Slot], Float[Array, "rows k"]], total: Float[Array, "rows k"]
    ) -> Float[Array, "rows k"]:
        """Add the first slot of every column to the total, then the second, and so on."""
        rows = jnp.asarray(self.index).T
        values = loaded(self.entries, total.dtype).T[:, :, None]

        if self.width > _MAX_UNROLLED_WIDTH:
            total, _ = lax.scan(lambda total, slot: (add_slot(total, slot), None), total, _Slot(rows, values))
            return total
        for slot_rows, slot_values in zip(rows, values):
            total = add_slot(total, _Slot(slot_rows, slot_values))
        return total


class Matrix(eqx.Module):
    """A matrix C that was computed on the device and is stored in full. It has the products of `Incidence`."""

    entries: Real[Array, "n m"]

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m), without any batch axes."""
        return self.entries.shape[-2], self.entries.shape[-1]

    @property
    def gathered(self) -> int:
        """The cost of `apply_transpose`, counted as for an `Incidence` with a slot for every row."""
        return self.entries.size

    def unsigned(self, dtype: DTypeLike) -> "Matrix":
        """|C|, entry by entry."""
        return Matrix(jnp.abs(self.dense(dtype)))

    def select(self, columns: Int[Array, " k"]) -> "Matrix":
        """C[:, columns]."""
        return Matrix(self.entries[:, columns])

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        """C a."""
        return dot(self.dense(a.dtype), a)

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ x."""
        return dot(self.dense(x.dtype).T, x)

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        """C W Cᵀ."""
        weighted = self.dense(w.dtype) * w[None]
        return dot(weighted, self.dense(w.dtype).T)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        """diag(C W Cᵀ)."""
        return dot(self.dense(w.dtype) ** 2, w)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        """diag(Cᵀ Z C), which is the column sums of C times Z C, entry by entry."""
        terms = self.dense(z.dtype) * dot(z, self.dense(z.dtype))
        return jnp.sum(terms, axis=0)

    def dense(self, dtype: DTypeLike) -> Float[Array, "n m"]:
        """C in this dtype."""
        return self.entries.astype(dtype)


Columns = Incidence | Matrix
