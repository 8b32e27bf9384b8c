"""A network from a user's own boundary matrix, which may be traced."""

from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse as sp

from .._arrays import Values, as_matrix, as_real, as_weights, is_bcoo, is_traced, rounding_of
from .._linalg.columns import Incidence
from .._linalg.constants import packed
from .._solvers import Cells, Solver, Whitening, choose
from .._topology.basis import higher_basis
from .._topology.elimination import PRIME
from .._topology.null_spaces import WITNESSES
from .._topology.ranks import numerical_rows
from .core import Core, planned_core, whitened_core

_ENDS_OF_AN_EDGE = 2
# NumPy's codes for booleans, signed integers, unsigned integers and floats.
_REAL_DTYPE_KINDS = "biuf"


class _CheckedMatrix(NamedTuple):
    matrix: sp.csc_array
    """A copy in float64, with finite entries and no stored zeros."""
    eps: float
    """The rounding error of the dtype that it came in, which limits how well its rank can be known."""


def core_of_matrix(
    given: Any, weights: Values | None, rank: int | None, solver: Solver | None, allow_zero: bool, float64: bool
) -> Core:
    """For an array, a nested list, a SciPy sparse matrix, a JAX BCOO matrix or a PyTorch tensor."""
    if is_traced(given):
        return _core_of_traced(given, weights, rank, solver, float64)
    matrix, eps = _checked_matrix(given)
    _check_rank(rank, matrix.shape)
    w = _checked_weights(weights, matrix.shape[1], allow_zero)

    exact = _exact_cells(matrix) if _has_small_integer_entries(matrix) else None
    if exact is not None and rank in (None, exact.rank):
        degree = 1 if exact.is_graph else None
        return planned_core(exact, w, solver, degree=degree, allow_zero=allow_zero, float64=float64)

    basis = numerical_rows(matrix, eps, rank)
    cells = Cells.of_matrix(matrix, basis.rows, basis.cocycles)
    if choose.is_whitened(matrix.shape, basis, solver, allow_zero):
        whitening = Whitening(eps, finds_rank=basis.is_in_doubt)
        return whitened_core(cells, w, solver, whitening, allow_zero=allow_zero, float64=float64)
    return planned_core(cells, w, solver, degree=None, allow_zero=allow_zero, float64=float64)


def _core_of_traced(given: Any, weights: Values | None, rank: int | None, solver: Solver | None, float64: bool) -> Core:
    if is_bcoo(given):
        raise ValueError("A traced boundary matrix must be dense. Pass B.todense().")
    matrix = as_real(given, "B")
    _check_shape_and_dtype(matrix)
    _check_rank(rank, matrix.shape)
    n, m = matrix.shape
    eps = max(rounding_of(given), rounding_of(matrix))

    cells = Cells(
        boundary=Incidence.of_dense(matrix),
        mask=(jax.lax.stop_gradient(matrix) != 0).any(axis=0),
        in_basis=np.arange(n) < (min(n, m) if rank is None else rank),
        component=np.zeros(n, np.int32),
        cocycles=packed(np.zeros((n, WITNESSES))),  # Each call finds the true ones.
        slack=packed(0.0),
        log_indices=packed(np.zeros(n)),
    )
    w = _checked_weights(weights, m, allow_zero=True)
    return whitened_core(cells, w, solver, Whitening(eps, finds_rank=rank is None), allow_zero=True, float64=float64)


def _checked_weights(weights: Values | None, m: int, allow_zero: bool) -> Any:
    given = np.ones(m) if weights is None else weights
    return as_weights(given, (m,), "at position {}".format, allow_zero=allow_zero)


def _check_rank(rank: int | None, shape: tuple[int, ...]) -> None:
    if rank is not None and not (isinstance(rank, Integral) and 0 <= rank <= min(shape)):
        raise ValueError(f"rank must be an integer from 0 to {min(shape)}, and cannot be traced, but it is {rank!r}.")


def _exact_cells(matrix: sp.csc_array) -> Cells:
    """For a matrix of integers. A graph's incidence matrix is recognised as a graph."""
    if _is_incidence_matrix(matrix):
        return Cells.of_graph(Incidence.of(matrix, _ENDS_OF_AN_EDGE))
    return Cells.of_integers(matrix, higher_basis(matrix, cleared=np.zeros(0, int)))


def _checked_matrix(given: Any) -> _CheckedMatrix:
    on_host = as_matrix(given)
    _check_shape_and_dtype(on_host)

    matrix = sp.csc_array(on_host.astype(float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _check_finite(matrix)

    return _CheckedMatrix(matrix, rounding_of(given))


def _check_shape_and_dtype(given: Any) -> None:
    if given.ndim != 2 or given.dtype.kind not in _REAL_DTYPE_KINDS:
        cure = " For a batch of matrices use jax.vmap." if given.ndim > 2 else ""
        raise ValueError(
            f"B must be a real matrix, but it has dtype {given.dtype} and shape {given.shape}. Pass a "
            f"two-dimensional array of integers or floats, with a row for each face and a column for each cell.{cure}"
        )


def _check_finite(matrix: sp.csc_array) -> None:
    is_finite = np.isfinite(matrix.data)
    if is_finite.all():
        return
    first_bad = is_finite.argmin()
    entries = matrix.tocoo()  # The entries keep their order.
    raise ValueError(
        f"B has the entry {entries.data[first_bad]} at ({entries.row[first_bad]}, {entries.col[first_bad]}). "
        "All entries must be finite; replace it, with 0 if that face is not part of that cell."
    )


def _has_small_integer_entries(matrix: sp.csc_array) -> bool:
    """Whether the exact elimination applies. It works modulo a prime, so no entry may vanish modulo that prime."""
    are_whole = (matrix.data == matrix.data.round()).all()
    return bool(are_whole and (abs(matrix.data) < PRIME).all())


def _is_incidence_matrix(matrix: sp.csc_array) -> bool:
    """Whether each column is an edge, with one +1 and one −1, or is empty as the column of a loop is."""
    column_lengths = np.diff(matrix.indptr)
    if not np.isin(column_lengths, (0, _ENDS_OF_AN_EDGE)).all():
        return False
    if not (abs(matrix.data) == 1).all():
        return False
    column_sums = matrix.sum(axis=0)
    return not column_sums.any()
