"""Whether a small singular value is real, or only the rounding of the matrix's entries.

The same functions serve NumPy on the host and JAX on the device. They take a matrix whose rows and columns have been
scaled to length 1, and whose largest singular value is about 1.

A value far above rounding is plainly real. But a sheaf has true ones far below it, because its maps multiply along
paths. What tells them apart is the pattern of zeros. Errors E in the entries move σ = uᵀB v by uᵀE v, and there is no
error where there is no entry. So rounding can account for at most ε |u|ᵀ N |v|, where N has each column's largest entry
wherever that column has any.
"""

from typing import Any, NamedTuple

LEAST_USABLE = 1e-7
"""A smaller singular value is lost to rounding once B W Bᵀ squares it."""
_LEAST_ERROR = 1e-8
"""Entries in float64 may have been through float32 or a text file. What that could explain is not plainly real."""
_NOISE = 4
"""Values up to this many roundings of the largest may be noise, for all that their size says."""
_GAP = 100
_NOISE_BY_PATTERN = 2
_GAP_BY_PATTERN = 10
_ONE_ROUNDING = 0.5
"""The most that rounding each entry once can account for."""


class Kinds(NamedTuple):
    """Masks over the singular values."""

    is_zero: Any
    """Rounding can account for it. All others are kept, so the result is always that of a matrix within rounding."""
    is_in_doubt: Any
    """It is near the line, on either side."""


def kinds_of(values: Any, sensitivities: Any, eps: float, floor: float) -> Kinds:
    """Sort singular values into those that are zero and those that are real, and tell which are in doubt.

    Args:
        sensitivities: |u|ᵀ N |v| for each.
        eps: the rounding error of the entries.
        floor: the error of the decomposition itself.
    """
    by_size = _NOISE * eps
    by_pattern = _NOISE_BY_PATTERN * eps * sensitivities
    is_zero = (values <= floor) | ((values <= by_size) & (values <= by_pattern))
    is_plainly_large = values >= max(_GAP * by_size, LEAST_USABLE)
    is_steady = values >= _GAP_BY_PATTERN * _NOISE_BY_PATTERN * max(eps, _LEAST_ERROR) * sensitivities
    is_resolved = values >= _GAP_BY_PATTERN * floor
    is_plainly_real = (is_plainly_large | is_steady) & is_resolved & ~is_zero
    is_plainly_zero = (values <= floor) | (is_zero & (values <= _ONE_ROUNDING * eps * sensitivities))
    return Kinds(is_zero, is_in_doubt=~(is_plainly_real | is_plainly_zero))


def is_negligible(lengths: Any, eps: float) -> Any:
    """A row or a column that is only rounding beside the largest entry counts as zero, and is not scaled up."""
    return lengths <= _NOISE * eps


def error_of_decomposition(n: int, m: int, eps: float) -> float:
    """A bound on the computed singular values that should be zero, for a matrix of this shape and this arithmetic."""
    return max(n, m) * eps
