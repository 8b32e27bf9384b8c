"""The cells of a complex and of a matrix."""

from typing import Any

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


def cells_of_complex(skeleton: Skeleton, p: int) -> Cells:
    if p == 1:
        edges = skeleton.faces(1)
        return Cells.of_graph(Incidence(edges, np.tile(face_signs(2), (len(edges), 1)), skeleton.count(0)))
    matrix, basis = skeleton.boundary(p), skeleton.basis(p)
    return Cells.of_matrix(matrix, basis.rows, random_cocycles(matrix, basis), p + 1)


def transposed_cells(skeleton: Skeleton, p: int) -> Cells:
    """For B_pᵀ. Nothing asks what bounds there."""
    matrix = sp.csc_array(skeleton.boundary(p).T)
    return Cells.of_matrix(matrix, skeleton.basis(p).columns, np.zeros((matrix.shape[0], 0)))


def cells_of_matrix(given: Any) -> Cells:
    matrix, eps = _checked_matrix(given)
    whole = (matrix.data == matrix.data.round()).all() and (abs(matrix.data) < PRIME).all()
    if whole and _is_incidence(matrix):
        return Cells.of_graph(Incidence.of(matrix, 2))
    return Cells.of_matrix(matrix, *(exact_rows(matrix) if whole else numerical_rows(matrix, eps)))


def _checked_matrix(given: Any) -> tuple[sp.csc_array, float]:
    """A copy in float64 without stored zeros, and the precision that it came in."""
    if is_traced(given):
        raise ValueError(
            "from_boundary finds the rank on the host, so the matrix must be constant; only the weights may be "
            "traced. For a traced graph use Network.from_edges or Network.from_adjacency."
        )
    if hasattr(given, "nse"):  # a BCOO matrix of JAX
        given = sp.coo_array((np.asarray(given.data), np.asarray(given.indices).T), shape=given.shape)
    given = given if sp.issparse(given) else np.asarray(given)
    if given.ndim != 2 or given.dtype.kind not in "biuf":
        raise ValueError(f"B must be a real matrix with one column a cell, not {given.dtype} of shape {given.shape}.")
    matrix = sp.csc_array(given.astype(float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (finite := np.isfinite(matrix.data)).all():
        entries, k = matrix.tocoo(), finite.argmin()
        raise ValueError(
            f"B has the entry {entries.data[k]} at ({entries.row[k]}, {entries.col[k]}). All must be finite."
        )
    return matrix, float(np.finfo(given.dtype if given.dtype.kind == "f" else float).eps)


def _is_incidence(matrix: sp.csc_array) -> bool:
    """Whether each column is an edge, or empty as a loop's is."""
    return bool(
        np.isin(np.diff(matrix.indptr), (0, 2)).all() and (abs(matrix.data) == 1).all() and not matrix.sum(axis=0).any()
    )
