"""The rank, a row basis and the cocycles of any real matrix."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from jaxtyping import Float, Int
from scipy.sparse.linalg import splu

from .._errors import check_dense
from .basis import higher_basis
from .null_spaces import WITNESSES, random_cocycles

_DENSE_ROWS = 1500
_LEAST_USABLE = 1e-7
"""A smaller singular value is lost to rounding once B W Bᵀ squares it."""
_GAP = 100
_SHIFT = 1e-13

Rows = Int[np.ndarray, " rank"]
Cocycles = Float[np.ndarray, "faces k"]


def exact_rows(matrix: sp.csc_array) -> tuple[Rows, Cocycles]:
    """For a matrix of integers."""
    basis = higher_basis(matrix, cleared=np.zeros(0, int))
    return basis.rows, random_cocycles(matrix, basis)


def numerical_rows(matrix: sp.csc_array, eps: float) -> tuple[Rows, Cocycles]:
    """For a matrix whose entries are known to this relative precision. Its rows and columns are scaled to length 1."""
    n, m = matrix.shape
    matrix = matrix @ sp.diags_array(_inverse_lengths(matrix.T, eps))
    scale = _inverse_lengths(matrix, eps)
    live = np.flatnonzero(np.bincount(sp.csc_array(matrix).indices, minlength=n))
    scaled = sp.csr_array(sp.diags_array(scale) @ matrix)[live]
    largest = np.sqrt((abs(scaled) @ abs(scaled).sum(axis=0)).max())  # a close upper bound on the singular values
    tolerance = max(4 * eps, max(n, m) * np.finfo(float).eps)
    clear = max(_GAP * tolerance, _LEAST_USABLE)
    small = len(live) <= _DENSE_ROWS or len(live) * m <= 20 * scaled.nnz
    values, vectors = _all_values(scaled / largest) if small else _least_values(scaled / largest, clear)
    if (doubtful := values[(values > tolerance) & (values < clear)]).size:
        raise ValueError(
            f"The matrix has no clear rank: a singular value is {doubtful.min():.1e} of the largest, between rounding "
            f"({tolerance:.1e}) and the least that can be relied on ({clear:.1e}). Give it in float64, or truncate "
            "its singular value decomposition at the rank that you mean."
        )
    null = vectors[:, values <= tolerance]
    # Drop the rows on which the cocycles are largest, so that small multiples of the rest express them.
    dropped = scipy.linalg.qr(null.T, mode="r", pivoting=True)[-1][: null.shape[1]] if null.size else []
    random = np.random.default_rng(0)
    z = random.standard_normal((n, WITNESSES))
    z[live] = scale[live, None] * (null @ random.standard_normal((null.shape[1], WITNESSES)))
    return np.delete(live, dropped), z


def _inverse_lengths(matrix: sp.sparray, eps: float) -> Float[np.ndarray, " rows"]:
    """A row that is only rounding beside the others is not blown up."""
    lengths = np.sqrt((matrix / abs(matrix).max()).power(2).sum(axis=1))
    return 1 / np.where(lengths > 4 * eps, lengths, 1) / abs(matrix).max()


def _all_values(matrix: sp.csr_array) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n n"]]:
    """The singular values, with a zero for each row past the columns, and their left vectors."""
    n, m = matrix.shape
    check_dense((n, max(n, m)), "The rank of this matrix", "Use a smaller or a sparser matrix.")
    vectors, values, _ = scipy.linalg.svd(matrix.toarray(), full_matrices=n > m)
    return np.pad(values, (0, n - len(values))), vectors


def _least_values(matrix: sp.csr_array, clear: float) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, "n k"]]:
    """The same for the few least, by inverse iteration on a block that grows until it holds a clear one."""
    n, count, random = matrix.shape[0], 8, np.random.default_rng(0)
    shifted = sp.csc_array(matrix @ matrix.T + _SHIFT * sp.eye_array(n))
    solve = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    while 4 * count < n:
        check_dense((max(matrix.shape), count), "The null space of this matrix", "Leave out dependent rows.")
        block = random.standard_normal((n, count))
        for _ in range(4):
            block = scipy.linalg.qr(solve(block), mode="economic")[0]
        _, values, turn = scipy.linalg.svd(np.pad(matrix.T @ block, ((0, count), (0, 0))), full_matrices=False)
        if values[0] >= max(clear, 10 * _SHIFT**0.5):
            vectors = block @ turn.T
            # Squaring hid the last digits of the null vectors. One step on their true residual brings them back.
            null = vectors[:, values < _SHIFT**0.5 / 10]
            vectors[:, values < _SHIFT**0.5 / 10] = null - solve(matrix @ (matrix.T @ null))
            return np.linalg.norm(matrix.T @ vectors, axis=0) / np.linalg.norm(vectors, axis=0), vectors
        count *= 4
    return _all_values(matrix)
