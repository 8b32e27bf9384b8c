"""The inverse of a small symmetric matrix by the sweep operator, which is Gauss–Jordan elimination in place.

Sweeping row k, with the pivot d = A[k, k], turns

    [d  aᵀ]        [−1/d   aᵀ/d     ]
    [a  A']  into  [ a/d   A' − aaᵀ/d].

Once a set S of rows is swept, the block on S holds −(A_SS)⁻¹, and the block on the other rows their Schur complement.
Each of those rows has, in the columns of S, the coefficients that best express it by the rows of S. See Goodnight,
A tutorial on the SWEEP operator, 1979.

It does twice the arithmetic of Cholesky's route, but all of it in one elementwise update of the whole matrix. That
compiles quickly, runs on vectors, and needs no library, so it serves under `vmap`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Integer

from .products import added, window, with_window

STRIP = 4
"""The rows that are swept together, so that one pass over the matrix serves them all. The order is a multiple of it."""

Index = Integer[Array, ""]
Strip = Float[Array, "strip n"]


class _SweptStrip(NamedTuple):
    rows: Strip
    left: Strip
    right: Strip
    """The rest of the matrix loses the outer product of each row of `left` with that row of `right`."""


def swept(matrix: Float[Array, "n n"], strips: Index, least_pivots: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The matrix after a sweep of the rows in so many strips, but for those whose pivot is not above the least."""

    def sweep_strip(strip: Index, matrix: Array) -> Array:
        first = strip * STRIP
        rows, left, right = _swept_strip(window(matrix, first, STRIP), first, least_pivots)
        matrix -= added(left[i : i + 1].T * right[i : i + 1] for i in range(STRIP))
        return with_window(with_window(matrix, first, rows), first, rows.T, axis=1)

    return lax.fori_loop(jnp.zeros_like(strips), strips, sweep_strip, matrix)


def _swept_strip(rows: Strip, first: Index, least_pivots: Float[Array, " n"]) -> _SweptStrip:
    """Sweep these rows one by one, and keep the updates for the other rows."""
    column_numbers = lax.broadcasted_iota(first.dtype, (1, rows.shape[1]), 1)
    row_numbers = lax.broadcasted_iota(first.dtype, (STRIP, 1), 0)

    def sweep_row(i: Index, strip: _SweptStrip) -> _SweptStrip:
        is_own_column = column_numbers == first + i
        row = window(strip.rows, i, 1)
        pivot = window(row, first + i, 1, axis=1)
        is_swept = pivot > window(least_pivots[None], first + i, 1, axis=1)

        # With −1 in place of the pivot, the same outer product also makes the new row and column, from zeros.
        # Each factor is read back once it is stored, or XLA would compute it again in every entry of the product.
        left = with_window(strip.left, i, jnp.where(is_own_column, -1, row))
        own_left = window(left, i, 1)
        right = with_window(strip.right, i, own_left * jnp.where(is_swept, _inverse_of(pivot), 0))
        is_replaced = is_swept & (is_own_column | (row_numbers == i))
        update = window(own_left, first, STRIP, axis=1).T * window(right, i, 1)
        return _SweptStrip(jnp.where(is_replaced, 0, strip.rows) - update, left, right)

    start = _SweptStrip(rows, jnp.zeros_like(rows), jnp.zeros_like(rows))
    return lax.fori_loop(jnp.zeros_like(first), jnp.full_like(first, STRIP), sweep_row, start)


def _inverse_of(pivot: Float[Array, "1 1"]) -> Float[Array, "1 1"]:
    """A pivot that is not positive means that rounding has destroyed the matrix. NaN then shows in every result."""
    return jnp.where(pivot > 0, 1 / pivot, jnp.nan)
