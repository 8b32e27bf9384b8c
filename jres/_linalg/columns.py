"""Constant matrices, as tables of their entries or in full, behind one interface."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, Real

from .constants import loaded, nonzero, on_host, stored
from .products import Table, add_at, dot, take

_UNROLLED_WIDTH = 8


class Incidence(eqx.Module):
    """A matrix C with few entries a column: column j has `entries[j]` in the rows `index[j]`. Padding is 0."""

    index: Int[Table, "*batch m width"]
    entries: Table
    """As `constants` stores them."""
    n_rows: int = eqx.field(static=True)

    @staticmethod
    def of(matrix: sp.csc_array, width: int = 1) -> "Incidence":
        """Host tables, at least this wide."""
        lengths = np.diff(matrix.indptr)
        filled = np.arange(lengths.max(initial=width)) < lengths[:, None]
        index, entries = np.full(filled.shape, matrix.shape[0], np.int32), np.zeros(filled.shape, matrix.dtype)
        index[filled], entries[filled] = matrix.indices, matrix.data
        return Incidence(index, stored(entries), matrix.shape[0])

    def to_scipy(self) -> sp.csc_array:
        entries = on_host(self.entries)
        filled = np.nonzero(entries)
        return sp.csc_array((entries[filled], (np.asarray(self.index)[filled], filled[0])), shape=self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, self.index.shape[-2]

    @property
    def width(self) -> int:
        return self.index.shape[-1]

    @property
    def filled(self) -> Bool[Table, "*batch m width"]:
        return nonzero(self.entries)

    @property
    def gathered(self) -> int:
        """How many rows `apply_transpose` reads."""
        return self.index.size

    def unsigned(self, dtype: DTypeLike) -> "Incidence":
        return Incidence(self.index, jnp.abs(loaded(self.entries, dtype)), self.n_rows)

    def select(self, columns: Int[Array, " k"]) -> "Incidence":
        return Incidence(take(self.index, columns), take(self.entries, columns), self.n_rows)

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        """C a."""
        start = jnp.zeros((self.n_rows, a.shape[1]), a.dtype)
        return self._fold(lambda total, index, entries: add_at(total, index, entries * a), start)

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ x."""
        start = jnp.zeros((self.shape[1], x.shape[1]), x.dtype)
        return self._fold(lambda total, index, entries: total + entries * take(x, index), start) if len(x) else start

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        """C W Cᵀ."""
        if self.width > _UNROLLED_WIDTH:
            return Matrix(self.dense(w.dtype)).gram(w)
        n, entries = self.n_rows, loaded(self.entries, w.dtype)
        values = w[:, None, None] * (entries[:, :, None] * entries[:, None, :])
        position = jnp.where(self.index < n, self.index * n, n * n)[:, :, None] + self.index[:, None, :]
        return add_at(jnp.zeros(n * n, w.dtype), position, values).reshape(n, n)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        return add_at(jnp.zeros(self.n_rows, w.dtype), self.index, w[:, None] * loaded(self.entries, w.dtype) ** 2)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        """diag(Cᵀ Z C) for a symmetric Z."""
        if self.width > _UNROLLED_WIDTH:
            return Matrix(self.dense(z.dtype)).quadratic(z)
        index, entries, flat = self.index.T, loaded(self.entries, z.dtype).T, z.ravel()
        terms = (
            (2 - (i == j)) * entries[i] * entries[j] * take(flat, index[i] * self.n_rows + index[j])
            for i, j in np.transpose(np.tril_indices(self.width)).tolist()
        )
        return sum(terms, jnp.zeros(self.shape[1], z.dtype))

    def dense(self, dtype: DTypeLike) -> Float[Array, "n m"]:
        columns = jnp.arange(self.shape[1], dtype=jnp.int32)[:, None]
        return jnp.zeros(self.shape, dtype).at[self.index, columns].add(loaded(self.entries, dtype), mode="drop")

    def _fold(self, add: Callable[[Array, Array, Array], Array], total: Array) -> Array:
        """Add the first entry of every column, then the second, and so on."""
        tables = jnp.asarray(self.index).T, loaded(self.entries, total.dtype).T[:, :, None]
        if self.width > _UNROLLED_WIDTH:
            return lax.scan(lambda total, layer: (add(total, *layer), None), total, tables)[0]
        for index, entries in zip(*tables):
            total = add(total, index, entries)
        return total


class Matrix(eqx.Module):
    """A matrix C in full, made on the device, with the methods of `Incidence`."""

    entries: Real[Array, "n m"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[-2], self.entries.shape[-1]

    @property
    def gathered(self) -> int:
        return self.entries.size

    def unsigned(self, dtype: DTypeLike) -> "Matrix":
        return Matrix(jnp.abs(self.dense(dtype)))

    def select(self, columns: Int[Array, " k"]) -> "Matrix":
        return Matrix(self.entries[:, columns])

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        return dot(self.dense(a.dtype), a)

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        return dot(self.dense(x.dtype).T, x)

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        return dot(self.dense(w.dtype) * w[None], self.dense(w.dtype).T)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        return dot(self.dense(w.dtype) ** 2, w)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        return jnp.sum(self.dense(z.dtype) * dot(z, self.dense(z.dtype)), axis=0)

    def dense(self, dtype: DTypeLike) -> Float[Array, "n m"]:
        return lax.stop_gradient(self.entries).astype(dtype)


Columns = Incidence | Matrix
