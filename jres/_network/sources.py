"""Build `Cells`, a boundary matrix with a basis of its rows, from a complex or from a user's matrix."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import is_traced
from .._linalg.columns import Incidence
from .._solvers.cells import Cells
from .._topology.closure import face_signs
from .._topology.elimination import PRIME
from .._topology.null_spaces import random_cocycles
from .._topology.ranks import exact_rows, numerical_rows
from .._topology.skeleton import Skeleton

_ENDS_OF_AN_EDGE = 2
# NumPy's codes for booleans, signed integers, unsigned integers and floats.
_REAL_DTYPE_KINDS = "biuf"


class _CheckedMatrix(NamedTuple):
    matrix: sp.csc_array
    """A copy in float64, with finite entries and no stored zeros."""
    eps: float
    """The rounding error of the dtype that it came in, which limits how well its rank can be known."""


def cells_of_complex(skeleton: Skeleton, p: int) -> Cells:
    """The cells of B_p: the p-simplices, with the (p−1)-simplices as their faces."""
    if p == 1:
        # The table of each edge's ends is already the index of an `Incidence`, so no SciPy matrix is needed.
        ends = skeleton.faces(1)
        signs = np.tile(face_signs(_ENDS_OF_AN_EDGE), (len(ends), 1))
        return Cells.of_graph(Incidence(ends, signs, skeleton.count(0)))

    matrix = skeleton.boundary(p)
    basis = skeleton.basis(p)
    cocycles = random_cocycles(matrix, basis)
    faces_per_simplex = p + 1
    return Cells.of_matrix(matrix, basis.rows, cocycles, faces_per_simplex)


def transposed_cells(skeleton: Skeleton, p: int) -> Cells:
    """The cells of B_pᵀ, whose independent rows are the independent columns of B_p.

    Cocycles only serve to test whether a chain is a boundary. Nothing asks that of B_pᵀ, so it gets none.
    """
    matrix = sp.csc_array(skeleton.boundary(p).T)
    no_cocycles = np.zeros((matrix.shape[0], 0))
    return Cells.of_matrix(matrix, skeleton.basis(p).columns, no_cocycles)


def cells_of_matrix(given: Any) -> Cells:
    """The cells of any real matrix, dense or sparse. A graph's incidence matrix is recognised as a graph."""
    matrix, eps = _checked_matrix(given)
    if _is_incidence_matrix(matrix):
        return Cells.of_graph(Incidence.of(matrix, _ENDS_OF_AN_EDGE))

    if _has_small_integer_entries(matrix):
        rows, cocycles = exact_rows(matrix)
    else:
        rows, cocycles = numerical_rows(matrix, eps)
    return Cells.of_matrix(matrix, rows, cocycles)


def _checked_matrix(given: Any) -> _CheckedMatrix:
    """Convert an array, a nested list, a SciPy sparse matrix or a JAX BCOO matrix, and refuse what is not valid."""
    if is_traced(given):
        raise ValueError(
            "from_boundary finds the rank on the host, so the matrix must be constant; only the weights may be "
            "traced. For a traced graph use Network.from_edges or Network.from_adjacency."
        )
    if hasattr(given, "nse"):  # This recognises a BCOO matrix without importing JAX's experimental sparse module.
        coordinates = np.asarray(given.indices).T
        given = sp.coo_array((np.asarray(given.data), coordinates), shape=given.shape)
    if not sp.issparse(given):
        given = np.asarray(given)
    if given.ndim != 2 or given.dtype.kind not in _REAL_DTYPE_KINDS:
        raise ValueError(
            f"B must be a real matrix, but it has dtype {given.dtype} and shape {given.shape}. "
            "Pass a two-dimensional array of integers or floats, with a row for each face and a column for each cell."
        )

    matrix = sp.csc_array(given.astype(float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _check_finite(matrix)

    float_dtype = given.dtype if given.dtype.kind == "f" else np.float64
    return _CheckedMatrix(matrix, float(np.finfo(float_dtype).eps))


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
