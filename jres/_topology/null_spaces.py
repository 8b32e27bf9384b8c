"""The null spaces of a boundary matrix and of its transpose."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from .basis import Basis, cocycles
from .components import row_and_column_components
from .skeleton import Skeleton

WITNESSES = 4
_MAX_CYCLES_PER_SIMPLEX = 4
_MAX_CYCLES_PER_RANK = 1.25
"""With more cycles than this, their matrix is not worth analysing beside that of the faces."""


def random_cocycles(matrix: sp.csc_array, basis: Basis) -> Float[np.ndarray, "faces k"]:
    """A chain bounds if and only if these vanish on it in every component. No weight enters that test."""
    # Integers keep the arithmetic exact wherever the basis is unimodular, as on meshes.
    free = np.random.default_rng(0).integers(-(2**12), 2**12, (matrix.shape[0] - len(basis.rows), WITNESSES))
    return cocycles(matrix, basis, free + 0.5)


def slack_of(matrix: sp.csc_array, z: Float[np.ndarray, "faces k"]) -> float:
    """The relative amount by which rounding keeps these cocycles from vanishing on the columns."""
    size = (abs(matrix.T) @ abs(z)).sum(axis=1)
    return float((abs(matrix.T @ z).sum(axis=1)[size > 0] / size[size > 0]).max(initial=0))


def sparse_cycles(skeleton: Skeleton, p: int) -> sp.csc_array | None:
    """A basis of ker B_p, one cycle a row, if there is a sparse one that is not much larger than the rank."""
    boundary, basis = skeleton.boundary(p), skeleton.basis(p)
    count = boundary.shape[1] - len(basis.rows)
    if not count:
        return sp.csc_array((0, boundary.shape[1]))
    if count > _MAX_CYCLES_PER_RANK * len(basis.rows):
        return None
    if np.bincount(boundary.indices).max() <= 2:
        # No branching: each closed, orientable component is one cycle.
        z = cocycles(sp.csc_array(boundary.T), Basis(basis.columns, basis.rows), np.ones((count, 1)))[:, 0].round()
        support = np.flatnonzero(z)
        cycle = np.unique(row_and_column_components(boundary)[boundary.shape[0] + support], return_inverse=True)[1]
        return sp.csc_array((z[support], (cycle, support)), shape=(count, len(z)))
    above = skeleton.boundary(p + 1)
    if 0 < np.bincount(above.indices).max(initial=0) <= _MAX_CYCLES_PER_SIMPLEX and skeleton.rank(p + 1) == count:
        return sp.csc_array(above[:, skeleton.basis(p + 1).columns].T)
    return None
