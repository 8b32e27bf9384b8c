"""Linear maps as sums of products of sparse factors, and their three formats."""

import math
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float, Int

from .._arrays import Values, aligned, as_real, to_device
from .._errors import check_dense, check_option
from .._linalg.products import added

Format = Literal["dense", "sparse", "operator"]


class Factor(eqx.Module):
    """A sparse matrix as triplets."""

    rows: Int[Array, " entries"] | Int[np.ndarray, " entries"]
    columns: Int[Array, " entries"] | Int[np.ndarray, " entries"]
    values: Float[Array, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)

    @property
    def T(self) -> "Factor":
        return Factor(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def apply(self, x: Float[Array, "n k"]) -> Float[Array, "m k"]:
        return jax.ops.segment_sum(
            jnp.multiply(*aligned(self.values[:, None], x[self.columns])), self.rows, self.shape[0]
        )


def diagonal(values: Float[Array, " n"]) -> Factor:
    positions = np.arange(len(values))
    return Factor(positions, positions, values, (len(values), len(values)))


class Operator(eqx.Module):
    """A linear map that is never formed: `A @ x` costs one pass over the simplices. It is a pytree.

    SciPy's iterative methods, such as `eigsh`, take it as it is.
    """

    _terms: tuple[tuple[Factor, ...], ...]

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self._terms[0][0].shape[0], self._terms[0][-1].shape[1]

    @property
    def dtype(self) -> np.dtype:
        """That of its entries."""
        return np.result_type(*(factor.values.dtype for term in self._terms for factor in term))

    def matvec(self, x: Values) -> np.ndarray:
        """`A @ x` as a NumPy array, for SciPy."""
        return np.array(self @ x)

    def rmatvec(self, x: Values) -> np.ndarray:
        """`A.T @ x` as a NumPy array, for SciPy."""
        return np.array(self.T @ x)

    @property
    def T(self) -> "Operator":
        """The transpose. It is the adjoint only in an orthonormal basis."""
        return Operator(tuple(tuple(factor.T for factor in reversed(term)) for term in self._terms))

    def __matmul__(self, x: Values) -> Float[Array, "rows ..."]:
        """The map applied to a vector, or to each column of a matrix."""
        x = as_real(x, "The vector")
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise ValueError(f"The vector has the wrong length: shape {x.shape} does not fit an operator {self.shape}.")
        results = []
        for term in self._terms:
            y = x.reshape(len(x), math.prod(x.shape[1:]))
            for factor in reversed(term):
                y = factor.apply(y)
            results.append(y)
        return added(aligned(*results)).reshape(self.shape[0], *x.shape[1:])

    def __repr__(self) -> str:
        return f"Operator(shape={self.shape})"


def in_format(terms: list[tuple[Factor, ...]], format: Format) -> Any:
    """The sum of the products, as an array, a `BCOO` matrix or an `Operator`. Patterns must be on the host."""
    check_option("format", format, Format)
    operator = Operator(tuple(terms))
    if format == "operator":
        return jax.tree.map(lambda x: to_device(x) if isinstance(x, np.ndarray) else x, operator)
    if format == "dense":
        check_dense(operator.shape, "This operator", 'Pass format="sparse" or format="operator".')

    products = [_multiply(*term) for term in terms]
    width = max(operator.shape[1], 1)
    keys = np.concatenate([np.asarray(factor.rows, np.int64) * width + factor.columns for factor in products])
    distinct, target = np.unique(keys, return_inverse=True)
    values = jax.ops.segment_sum(jnp.concatenate([factor.values for factor in products]), target, len(distinct))
    positions = np.divmod(distinct, width)
    if format == "dense":
        return jnp.zeros(operator.shape, values.dtype).at[positions].set(values)

    from jax.experimental.sparse import BCOO  # slow to import

    indices = jnp.asarray(np.stack(positions, axis=1), jnp.int32)
    return BCOO((values, indices), shape=operator.shape, indices_sorted=True, unique_indices=True)


def _multiply(left: Factor, *rest: Factor) -> Factor:
    """The product, with one triplet for each pair of entries that meet."""
    if not rest:
        return left
    right = _multiply(*rest)

    def selector(index: Any) -> sp.csr_array:
        return sp.csr_array((np.ones(len(index)), (np.arange(len(index)), index)), shape=(len(index), left.shape[1]))

    i, j = (selector(left.columns) @ selector(right.rows).T).nonzero()
    return Factor(
        left.rows[i],
        right.columns[j],
        jnp.multiply(*aligned(left.values[i], right.values[j])),
        (left.shape[0], right.shape[1]),
    )
