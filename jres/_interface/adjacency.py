"""Matrices of weights, and Laplacians, as records."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int, Shaped

from .._arrays import as_matrix
from .._errors import TooLargeError
from .._topology.closure import MAX_CLOSURE_ENTRIES, increasing, unique_rows
from .._topology.labels import Ragged
from .records import Records, counted, notice

_STRAY_ROUNDINGS = 8
_LOOSEST_ROW_SUM = 1e-4  # text often holds only five or six digits


class Entries(NamedTuple):
    """The stored entries of a square matrix. They may repeat."""

    ends: Int[np.ndarray, "m 2"]
    values: Float[np.ndarray, " m"] | None
    labels: Shaped[np.ndarray, " n"]
    lines: Int[np.ndarray, " m"] | None = None

    def select(self, chosen: Bool[np.ndarray, " m"] | Int[np.ndarray, " k"]) -> "Entries":
        values, lines = (None if array is None else array[chosen] for array in (self.values, self.lines))
        return Entries(self.ends[chosen], values, self.labels, lines)

    def error(self, at: int | np.integer, problem: str) -> ValueError:
        place = "The" if self.lines is None else f"line {self.lines[at]}: the"
        return ValueError(f"{place} entry {tuple(self.labels[self.ends[at]].tolist())} {problem}")


def numbered(n: int, first: int = 0) -> Int[np.ndarray, " n"]:
    """The labels of n vertices."""
    if n > MAX_CLOSURE_ENTRIES:
        raise TooLargeError(f"{n:,} vertices are past the limit of {MAX_CLOSURE_ENTRIES:,}.")
    return np.arange(first, first + n)


def stored_entries(matrix: Any) -> Entries:
    """Of a dense or sparse matrix, on the vertices 0, ..., n − 1."""
    matrix = as_matrix(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biufO":
        raise ValueError(f"An adjacency matrix is square and real, but this is {matrix.dtype} of shape {matrix.shape}.")
    dtype = np.float32 if matrix.dtype.kind == "f" and matrix.dtype.itemsize <= 4 else np.float64
    entries = sp.coo_array(matrix if sp.issparse(matrix) else matrix.astype(dtype))
    return Entries(np.column_stack(entries.coords), entries.data.astype(dtype), numbered(int(matrix.shape[0])))


def matrix_records(entries: Entries, is_weighted: bool = True) -> Records:
    """A matrix, in which a stored zero is no entry. Unless it is weighted, any other number is just an edge."""
    if entries.values is None:
        return edge_records(entries)
    if is_weighted:
        return edge_records(entries.select(entries.values != 0))
    return edge_records(entries.select(np.abs(entries.values) > 0)._replace(values=None))


def edge_records(entries: Entries) -> Records:
    """Each entry is an edge. If they are symmetric they list each edge twice, which deserves no notice."""
    rounding = 0.0
    if entries.values is not None:
        rounding = _STRAY_ROUNDINGS * float(np.finfo(entries.values.dtype).eps)
        entries = _weights(entries, entries.values.astype(float), rounding)
    ends, values, labels, lines = entries
    distinct, identity = unique_rows(increasing(ends))
    upper, lower = (
        np.bincount(identity, side * (1 if values is None else values), len(distinct))
        for side in (ends[:, 0] < ends[:, 1], ends[:, 0] > ends[:, 1])
    )
    mirrored = np.allclose(upper, lower, rtol=rounding, atol=0)
    if not mirrored and upper.any() and lower.any():
        notice("The matrix is not symmetric. Directions are ignored.")
    return Records(Ragged.of_tables(labels[ends]), values, lines=lines, vertices=labels, mirrored=mirrored)


def _weights(entries: Entries, values: Float[np.ndarray, " m"], rounding: float) -> Entries:
    """The entries themselves, or those of a Laplacian's graph."""
    entries = entries._replace(values=values)
    if not (finite := np.isfinite(values)).all():
        raise entries.error(finite.argmin(), f"has weight {values[finite.argmin()]}, which must be finite.")
    if not (values < 0).any():
        return entries
    on_diagonal = entries.ends[:, 0] == entries.ends[:, 1]
    diagonal = np.bincount(entries.ends[on_diagonal, 0], values[on_diagonal], len(entries.labels))
    sign, noise = np.sign(diagonal.sum()), rounding * np.abs(values).max()
    if np.abs(diagonal).max() > noise and sign * values[~on_diagonal].sum() < 0:
        return _laplacian_weights(entries.select(~on_diagonal), -sign * values[~on_diagonal], sign * diagonal, rounding)
    if (negative := values < -noise).any():
        raise entries.error(negative.argmax(), f"has weight {values[negative.argmax()]}, which must not be negative.")
    notice(f"Took {counted(np.count_nonzero(values < 0), 'negative value')} within rounding of zero for zero.")
    return entries.select(values >= 0)


def _laplacian_weights(
    entries: Entries, weights: Float[np.ndarray, " m"], degrees: Float[np.ndarray, " n"], rounding: float
) -> Entries:
    """From the entries off the diagonal and the diagonal, with the signs that should make both positive."""
    ends, identity = unique_rows(entries.ends)  # an assembled matrix adds its repeats
    example = np.empty(len(ends), int)
    example[identity] = np.arange(len(identity))
    sign = np.sign(np.vdot(weights, np.asarray(entries.values)))
    entries, weights = entries.select(example), np.bincount(identity, weights)

    # A small weight is real if it shows in the diagonal at one of its ends.
    low, high = np.sort(np.abs(degrees)[ends], axis=1).T
    shows = (weights > rounding * low) & (weights <= 2 * low)
    stray = ~shows & (np.abs(weights) <= rounding * np.where(weights < 0, degrees.max(), high))
    if (wrong := (weights < 0) & ~stray).any():
        at = wrong.argmax()
        raise entries.error(at, f"is {sign * weights[at]}, the wrong sign for a Laplacian: its weight is negative.")
    entries = entries._replace(values=weights).select(~stray)
    caveat = _check_row_sums(entries, weights[~stray], degrees, rounding)
    if dropped := np.count_nonzero(weights[stray]):
        caveat += f" Took {counted(dropped, 'value')} within rounding of zero for zero."
    notice(f"The matrix is a Laplacian, so the weights are the sizes of its entries off the diagonal.{caveat}")
    return entries


def _check_row_sums(
    entries: Entries, weights: Float[np.ndarray, " m"], degrees: Float[np.ndarray, " n"], rounding: float
) -> str:
    """Refuse a matrix whose rows do not sum to zero, and say if they only nearly do."""
    rows, columns = (np.bincount(side, weights, len(degrees)) for side in entries.ends.T)

    def misfit(totals: np.ndarray) -> np.ndarray:
        scale = np.where(totals > 0, totals, degrees.max())
        return np.where(degrees == 0, 0, np.abs(degrees - totals) / scale)

    is_triangular = len(np.unique(entries.ends[:, 0] < entries.ends[:, 1])) == 1
    if is_triangular and misfit(rows + columns).max() <= misfit(rows).max():  # half of a symmetric matrix
        rows = columns = rows + columns
    # The rows of I − D⁻¹A sum to zero, but its entries are no weights.
    is_normalised = np.allclose(degrees[degrees != 0], 1)
    errors = np.maximum(misfit(rows), misfit(columns)) if is_normalised else misfit(rows)
    if errors[at := errors.argmax()] > _LOOSEST_ROW_SUM:
        kind, totals = ("row", rows) if misfit(rows)[at] == errors[at] else ("column", columns)
        raise ValueError(
            f"The matrix has the signs of a Laplacian, but its row sums and column sums are not all zero: {kind} "
            f"{entries.labels[at : at + 1].item()!r} is off by {abs(degrees[at] - totals[at]):.3g}. The entries of a "
            "normalised or grounded Laplacian do not give the network. Pass the plain one, or the matrix of weights."
        )
    if ((degrees == 0) & (rows > 0)).any():
        return " Some rows have nothing on the diagonal, so their row sums are not zero."
    return f" Its row sums are zero only to {errors[at]:.0e} of the diagonal." if errors[at] > 100 * rounding else ""
