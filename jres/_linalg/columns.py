"""Constant matrices, as index and sign tables or in full, behind one interface."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from .products import Table, add_at, dot, take


class Incidence(eqx.Module):
    """A matrix C with few entries a column: column j has `sign[j]` in the rows `index[j]`. Padding has sign 0."""

    index: Int[Table, "m width"]
    sign: Int[Table, "m width"]
    n_rows: int = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, self.index.shape[-2]

    def unsigned(self) -> "Incidence":
        return Incidence(self.index, jnp.abs(self.sign), self.n_rows)

    def select(self, columns: Int[Array, " k"]) -> "Incidence":
        return Incidence(take(self.index, columns), take(self.sign, columns), self.n_rows)

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        """C a."""
        result = jnp.zeros((self.n_rows, a.shape[1]), a.dtype)
        for index, sign in zip(self.index.T, self.sign.T):
            result = add_at(result, index, sign[:, None] * a)
        return result

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ x."""
        terms = (sign[:, None] * take(x, index) for index, sign in zip(self.index.T, self.sign.T))
        return sum(terms, jnp.zeros((self.shape[1], x.shape[1]), x.dtype))

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        """C W Cᵀ."""
        n = self.n_rows
        position = self.index[:, :, None] * n + self.index[:, None, :]
        values = w[:, None, None] * (self.sign[:, :, None] * self.sign[:, None, :])
        return add_at(jnp.zeros(n * n, w.dtype), position, values).reshape(n, n)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        return add_at(jnp.zeros(self.n_rows, w.dtype), self.index, w[:, None] * self.sign**2)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        """diag(Cᵀ Z C) for a symmetric Z."""
        index, sign, flat = self.index.T, self.sign.T, z.ravel()
        terms = (
            (2 - (i == j)) * sign[i] * sign[j] * take(flat, index[i] * self.n_rows + index[j])
            for i, j in np.transpose(np.tril_indices(len(index))).tolist()
        )
        return sum(terms, jnp.zeros(self.shape[1], z.dtype))

    def dense(self, dtype: jnp.dtype) -> Float[Array, "n m"]:
        columns = jnp.arange(self.shape[1])[:, None]
        return jnp.zeros(self.shape, dtype).at[self.index, columns].add(self.sign.astype(dtype))

    def distances(self, solved: Float[Array, "n m"]) -> Float[Array, "m m"]:
        """(c_u − c_v)ᵀ Z (c_u − c_v) for all pairs of columns, given Z C."""
        gram = self.apply_transpose(solved)
        one_way = jnp.diagonal(gram) - gram
        return one_way + one_way.T


class Matrix(eqx.Module):
    """A matrix C in full, with the methods of `Incidence`."""

    entries: Shaped[Table, "n m"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[-2], self.entries.shape[-1]

    def unsigned(self) -> "Matrix":
        return Matrix(jnp.abs(self.entries))

    def apply(self, a: Float[Array, "m k"]) -> Float[Array, "n k"]:
        return dot(self.dense(a.dtype), a)

    def apply_transpose(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        return dot(self.dense(x.dtype).T, x)

    def gram(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        return dot(self.dense(w.dtype) * w, self.dense(w.dtype).T)

    def gram_diagonal(self, w: Float[Array, " m"]) -> Float[Array, " n"]:
        return dot(self.dense(w.dtype) ** 2, w)

    def quadratic(self, z: Float[Array, "n n"]) -> Float[Array, " m"]:
        return jnp.sum(self.dense(z.dtype) * dot(z, self.dense(z.dtype)), axis=0)

    def dense(self, dtype: jnp.dtype) -> Float[Array, "n m"]:
        return self.entries.astype(dtype)

    def distances(self, solved: Float[Array, "n m"]) -> Float[Array, "m m"]:
        """As for `Incidence`, where the columns are paths in a tree.

        Edges that two paths share are masked out. Subtracting them would cancel every digit.
        """
        paths = self.dense(solved.dtype)
        off_path = (paths == 0).astype(solved.dtype)
        one_way = dot((paths * solved).T, off_path) - dot((off_path * solved).T, paths)
        return one_way + one_way.T


Columns = Incidence | Matrix
