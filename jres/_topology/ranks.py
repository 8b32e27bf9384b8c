"""The rank, a row basis and the cocycles of any real matrix, on the host."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from jaxtyping import Float, Int
from scipy.sparse.linalg import splu

from .._errors import InputWarning, check_dense, warn
from .null_spaces import WITNESSES
from .singular_values import LEAST_USABLE, error_of_decomposition, is_negligible, kinds_of

_DENSE_ROWS = 1500
_MOST_DENSE_ENTRIES = 2**24
"""Up to here a sparse matrix is decomposed in full if its least singular values turn out to be hard to judge."""
_SHIFT = 1e-13


class RowBasis(NamedTuple):
    rows: Int[np.ndarray, " rank"]
    cocycles: Float[np.ndarray, "faces k"]
    least_value: float = 1.0
    """The least singular value that is kept, as a share of the largest, once rows and columns are scaled."""
    is_truncated: bool = False
    """Whether a stated rank has cut off singular values that are more than rounding."""
    is_in_doubt: bool = False
    """Whether no rank was stated, and the entries leave it open."""


class _Spectrum(NamedTuple):
    """All the singular values or only the least, in falling order."""

    values: Float[np.ndarray, " k"]
    left: Float[np.ndarray, "n k"]
    right: Float[np.ndarray, "m k"]


def numerical_rows(matrix: sp.csc_array, eps: float, rank: int | None = None) -> RowBasis:
    """For a matrix whose entries are known to the relative precision `eps`, and whose rank may be stated."""
    n, m = matrix.shape
    if not matrix.nnz:
        _refuse_too_high(rank, 0)
        return RowBasis(np.zeros(0, int), np.random.default_rng(0).standard_normal((n, WITNESSES)))
    matrix = matrix @ sp.diags_array(_inverse_lengths(matrix.T, eps))
    row_scale = _inverse_lengths(matrix, eps)
    live = np.flatnonzero(row_scale)
    scaled = sp.csr_array(sp.diags_array(row_scale) @ matrix)[live]
    scaled /= np.sqrt((abs(scaled) @ abs(scaled).sum(axis=0)).max())  # That is a close bound on the singular values.
    floor = error_of_decomposition(n, m, np.finfo(float).eps)

    is_small = len(live) <= _DENSE_ROWS or len(live) * m <= 20 * scaled.nnz
    spectrum = _all_values(scaled) if is_small else _least_values(scaled, max(400 * eps, 1e-4))
    is_zero, is_in_doubt = kinds_of(spectrum.values, _sensitivities(scaled, spectrum), eps, floor)
    is_partial = len(spectrum.values) < len(live)
    is_hard_to_judge = (spectrum.values[~is_zero] < LEAST_USABLE).any()
    omits_a_zero = rank is not None and len(live) - rank >= len(spectrum.values)
    if is_partial and (omits_a_zero or (is_hard_to_judge and len(live) * m <= _MOST_DENSE_ENTRIES)):
        spectrum = _all_values(scaled)
        is_zero, is_in_doubt = kinds_of(spectrum.values, _sensitivities(scaled, spectrum), eps, floor)

    values = spectrum.values
    position = len(live) - len(values) + np.arange(len(values))
    if rank is None:
        is_kept = ~is_zero
        _tell_of_doubt(values, position, is_kept, is_in_doubt, eps)
    else:
        is_kept = position < rank
        _refuse_too_high(rank, len(live) - int(np.sum(values <= floor)))

    # Drop the rows on which the cocycles are largest, so that small multiples of the rest express them.
    null = spectrum.left[:, ~is_kept]
    dropped = scipy.linalg.qr(null.T, mode="r", pivoting=True)[-1][: null.shape[1]] if null.size else []
    random = np.random.default_rng(0)
    cocycles = random.standard_normal((n, WITNESSES))
    cocycles[live] = row_scale[live, None] * (null @ random.standard_normal((null.shape[1], WITNESSES)))
    least_value = float(values[is_kept].min(initial=1))
    is_truncated = bool((~is_kept & ~is_zero).any())
    return RowBasis(
        np.delete(live, dropped), cocycles, least_value, is_truncated, rank is None and bool(is_in_doubt.any())
    )


def _refuse_too_high(rank: int | None, most: int) -> None:
    if rank is not None and rank > most:
        raise ValueError(f"rank={rank} is too high: only {most} singular values of B differ from zero at all.")


def _tell_of_doubt(
    values: np.ndarray, position: np.ndarray, is_kept: np.ndarray, is_in_doubt: np.ndarray, eps: float
) -> None:
    if is_in_doubt.any():
        least, most = position[is_in_doubt].min(), position[is_in_doubt].max() + 1
        wider = ", or give the matrix in float64" if eps > np.finfo(float).eps else ""
        message = (
            f"The matrix has no clear rank: it may be anything from {least} to {most}, and was taken to be "
            f"{position[0] + is_kept.sum()}. A singular value is {values[is_in_doubt].min():.1e} of the largest, which "
            f"rounding could nearly account for. State the one that you mean with rank={wider}."
        )
        warn(message, InputWarning)


def _inverse_lengths(matrix: sp.sparray, eps: float) -> Float[np.ndarray, " rows"]:
    """Of the rows, with 0 for a negligible one."""
    largest = abs(matrix).max()
    lengths = np.sqrt((matrix / largest).power(2).sum(axis=1))
    return 1 / np.where(is_negligible(lengths, eps), np.inf, lengths) / largest


def _sensitivities(matrix: sp.csr_array, spectrum: _Spectrum) -> Float[np.ndarray, " k"]:
    """|u|ᵀ N |v|; see `singular_values`."""
    largest_in_column = abs(matrix).max(axis=0).toarray().ravel()
    pattern = sp.csr_array(matrix != 0, dtype=float)
    return np.sum(abs(spectrum.left) * (pattern @ (largest_in_column[:, None] * abs(spectrum.right))), axis=0)


def _all_values(matrix: sp.csr_array) -> _Spectrum:
    """With a zero for each row past the columns."""
    n, m = matrix.shape
    check_dense((n, max(n, m)), "The rank of this matrix", "Use a smaller or a sparser matrix.")
    left, values, right = scipy.linalg.svd(matrix.toarray(), full_matrices=n > m)
    missing = n - len(values)
    return _Spectrum(np.pad(values, (0, missing)), left, np.pad(right.T, ((0, 0), (0, missing))))


def _least_values(matrix: sp.csr_array, clear: float) -> _Spectrum:
    """By inverse iteration, on a block that grows until it holds a value of at least `clear`."""
    n = matrix.shape[0]
    random = np.random.default_rng(0)
    shifted = sp.csc_array(matrix @ matrix.T + _SHIFT * sp.eye_array(n))
    solve = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    count = 8
    while 4 * count < n:
        check_dense((max(matrix.shape), count), "The null space of this matrix", "Leave out dependent rows.")
        block = random.standard_normal((n, count))
        for _ in range(4):
            block, _ = scipy.linalg.qr(solve(block), mode="economic")
        _, values, rotation = scipy.linalg.svd(np.pad(matrix.T @ block, ((0, count), (0, 0))), full_matrices=False)
        if values[0] >= clear:
            left = block @ rotation.T
            # Squaring hid the last digits of the null vectors. One step on their true residual brings them back.
            is_hidden = values < _SHIFT**0.5 / 10
            left[:, is_hidden] -= solve(matrix @ (matrix.T @ left[:, is_hidden]))
            left /= np.linalg.norm(left, axis=0)
            images = matrix.T @ left
            values = np.linalg.norm(images, axis=0)
            order = np.argsort(-values)
            return _Spectrum(values[order], left[:, order], (images / np.where(values > 0, values, 1))[:, order])
        count *= 4
    return _all_values(matrix)
