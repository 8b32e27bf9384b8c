"""Build `Cells`, a boundary matrix with a basis of its rows, from a complex."""

import numpy as np
import scipy.sparse as sp

from .._linalg.columns import Incidence
from .._solvers import Cells
from .._topology.closure import face_signs
from .._topology.skeleton import Skeleton

_ENDS_OF_AN_EDGE = 2


def cells_of_complex(skeleton: Skeleton, p: int) -> Cells:
    """The cells of B_p: the p-simplices, with the (p−1)-simplices as their faces."""
    if p == 1:
        # The table of each edge's ends is already the index of an `Incidence`, so no SciPy matrix is needed.
        ends = skeleton.faces(1)
        signs = np.tile(face_signs(_ENDS_OF_AN_EDGE), (len(ends), 1))
        return Cells.of_graph(Incidence(ends, signs, skeleton.count(0)))

    return Cells.of_integers(skeleton.boundary(p), skeleton.basis(p), width=p + 1)


def transposed_cells(skeleton: Skeleton, p: int) -> Cells:
    """The cells of B_pᵀ, whose independent rows are the independent columns of B_p.

    Cocycles only serve to test whether a chain is a boundary. Nothing asks that of B_pᵀ, so it gets none.
    """
    matrix = sp.csc_array(skeleton.boundary(p).T)
    no_cocycles = np.zeros((matrix.shape[0], 0))
    return Cells.of_matrix(matrix, skeleton.basis(p).columns, no_cocycles)
