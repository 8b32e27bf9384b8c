"""Linear maps as sums of products of sparse factors, and their three formats."""

import math
from typing import Any, Literal

import equinox as eqx
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_real, to_device
from .._errors import check_dense, check_option
from .._linalg.columns import Incidence
from .._linalg.constants import loaded, on_host
from .._linalg.host import AnyArray, evaluate, namespace, sums_at

Format = Literal["dense", "sparse", "operator"]


class Triplets(eqx.Module):
    """A sparse matrix, as the row, column and value of each entry. Padding lies just past the last row and column."""

    rows: Int[AnyArray, "*batch entries"]
    columns: Int[AnyArray, "*batch entries"]
    values: Float[AnyArray, "*batch entries"]
    shape: tuple[int, int] = eqx.field(static=True)

    @property
    def T(self) -> "Triplets":
        return Triplets(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def apply(self, x: Float[AnyArray, "n k"]) -> Float[AnyArray, "m k"]:
        xp, n_rows = namespace(x), self.shape[0]
        if len(x) == 0:  # Padding reads the last row, and there is none.
            return xp.zeros((n_rows, x.shape[1]), x.dtype)
        products = self.values[:, None] * xp.take(x, self.columns, axis=0, mode="clip")
        return sums_at(self.rows, products, n_rows)


Terms = list[tuple[Triplets, ...]]
"""A sum of products of sparse matrices."""


def diagonal(values: Float[AnyArray, " n"]) -> Triplets:
    positions = np.arange(len(values))
    return Triplets(positions, positions, values, (len(values), len(values)))


class Operator(eqx.Module):
    """A linear map that is never formed: `A @ x` costs one pass over the simplices. It is a pytree.

    SciPy's iterative methods, such as `eigsh`, take it as it is.
    """

    _terms: tuple[tuple[Triplets, ...], ...]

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
        if self._terms[0][0].values.ndim > 1:
            raise ValueError("This operator is a batch. Map over it, as in jax.vmap(lambda A, x: A @ x)(A, x).")
        return evaluate(_times, self._terms, x)

    def __abs__(self) -> "Operator":
        """The magnitude of each entry. That of a boundary is the unsigned incidence of simplices and their faces.

        Raises:
            ValueError: if the operator is a sum or a product of matrices, as a Laplacian is.

        Examples:
            >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)
            >>> print(abs(net.boundary) @ [1.0, 1.0])
            [1. 2. 1.]
        """
        matrix, *others = (factor for term in self._terms for factor in term)
        if others:
            raise ValueError(
                "abs needs a single sparse matrix, such as a boundary, but this operator is a sum or a product of "
                'several, whose entries are never formed. Pass format="sparse" or format="dense".'
            )
        magnitudes = evaluate(abs, matrix.values)
        return Operator(((Triplets(matrix.rows, matrix.columns, magnitudes, matrix.shape),),))

    def __repr__(self) -> str:
        return f"Operator(shape={self.shape})"


def _times(terms: tuple[tuple[Triplets, ...], ...], x: Float[AnyArray, "columns ..."]) -> Float[AnyArray, "rows ..."]:
    results = []
    for term in terms:
        y = x.reshape(len(x), math.prod(x.shape[1:]))
        for factor in reversed(term):
            y = factor.apply(y)
        results.append(y)
    total = sum(results[1:], start=results[0])
    return total.reshape(len(total), *x.shape[1:])


def operator_of(matrix: Incidence, dtype: np.dtype, is_spoilt: Bool[AnyArray, "*batch m"] | None = None) -> Operator:
    """The operator of these tables, which may be traced or a batch. The entries of a spoilt column are NaN."""

    def formula(matrix: Incidence, is_spoilt: Bool[AnyArray, "*batch m"] | None) -> Operator:
        xp, (n, m) = namespace(matrix.index), matrix.shape
        is_entry = matrix.index < n
        columns = xp.where(is_entry, xp.indices(is_entry.shape, np.int32)[-2], m)
        values = on_host(matrix.entries).astype(dtype) if xp is np else loaded(matrix.entries, dtype)
        if is_spoilt is not None:
            values = xp.where(is_entry & is_spoilt[..., None], np.nan, values)
        flat_shape = (*is_entry.shape[:-2], m * matrix.width)
        rows, columns, values = (table.reshape(flat_shape) for table in (matrix.index, columns, values))
        return Operator(((Triplets(rows, columns, values, (n, m)),),))

    return evaluate(formula, matrix, is_spoilt, dtype=dtype)


def in_format(terms: Terms, format: Format) -> Any:
    """The sum of the products, as an array, a `BCOO` matrix or an `Operator`. Patterns must be on the host."""
    check_option("format", format, Format)
    operator = Operator(tuple(terms))
    if format == "operator":
        return operator
    if format == "dense":
        check_dense(operator.shape, "This operator", 'Pass format="sparse" or format="operator".')

    products = [_multiply(*term) for term in terms]
    height, width = operator.shape
    flat_positions = np.concatenate([product.rows.astype(np.int64) * width + product.columns for product in products])
    values = namespace(products[0].values).concatenate([product.values for product in products])
    if format == "dense":
        return sums_at(flat_positions, values, height * width).reshape(height, width)

    from jax.experimental.sparse import BCOO  # slow to import

    distinct, target = np.unique(flat_positions, return_inverse=True)
    indices = np.stack(np.divmod(distinct, max(width, 1)), axis=1).astype(np.int32)
    entries = to_device((sums_at(target, values, len(distinct)), indices))
    return BCOO(entries, shape=operator.shape, indices_sorted=True, unique_indices=True)


def _multiply(left: Triplets, *rest: Triplets) -> Triplets:
    """The product, with one triplet for each pair of entries that meet."""
    if not rest:
        return left
    right = _multiply(*rest)

    def selector(index: Any) -> sp.csr_array:
        return sp.csr_array((np.ones(len(index)), (np.arange(len(index)), index)), shape=(len(index), left.shape[1]))

    i, j = (selector(left.columns) @ selector(right.rows).T).nonzero()
    return Triplets(left.rows[i], right.columns[j], left.values[i] * right.values[j], (left.shape[0], right.shape[1]))
