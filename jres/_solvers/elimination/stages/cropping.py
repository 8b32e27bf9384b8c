"""Products of a tile of rows with a large block, without most of the part that is zero or not wanted.

The part that matters shrinks as a loop moves through the block, but shapes must be static. For a block of middling
size, a `switch` picks one of a few fixed crops. Each crop copies its operands, which on a large block costs a CPU more
than the product does. There the product is made in square pieces, which stay in the cache.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...._linalg.products import added, dot, window, with_window

Position = Int[Array, ""]
Rows = Float[Array, "batch tile columns"]

_LEAST_CROPPED_ORDER = 400
_MOST_CROPS = 8
_LEAST_CROP = 128
_LEAST_PIECEWISE_ORDER = 3000
_PIECE = 512


def sum_over_earlier_rows(pairs: list[tuple[Array, Array]], start: Position) -> Rows:
    """Σ aᵀ b over the pairs, where the rows from `start` on add nothing, and the columns before it are not wanted."""
    _, n, tile = pairs[0][0].shape

    def cropped(first: int, stop: int) -> Rows:
        return _pad_left(added(dot(a[:, :stop].mT, b[:, :stop, first:]) for a, b in pairs), first)

    def piecewise() -> Rows:
        return added(_piecewise(a.mT, b, jnp.int32(0), start, start) for a, b in pairs)

    return _best_way(cropped, piecewise, start, n, tile)


def times_later_block(a: Rows, b: Float[Array, "batch columns columns"], start: Position, n: int) -> Rows:
    """a b, where the rows and the columns of b are zero up to the end of the tile at `start`."""
    tile = a.shape[1]

    def cropped(first: int, _: int) -> Rows:
        return _pad_left(dot(a[..., first:], b[:, first:, first:]), first)

    def piecewise() -> Rows:
        return _piecewise(a, b, start + tile, jnp.int32(b.shape[1]), start + tile)

    return _best_way(cropped, piecewise, start, n, tile)


def cropped_dot(a: Array, b: Array, first_row: Position | None = None, first_column: Position | None = None) -> Array:
    """a b, where the rows of b before the first add nothing, and its columns before the first are not wanted."""
    is_whole = first_row is None and first_column is None
    if is_whole or max(b.shape[1:]) < _LEAST_PIECEWISE_ORDER:
        return dot(a, b)
    row = jnp.int32(0) if first_row is None else first_row
    column = jnp.int32(0) if first_column is None else first_column
    piecewise = partial(_piecewise, a, b, row, jnp.int32(b.shape[1]), column)
    return lax.platform_dependent(cpu=piecewise, default=partial(dot, a, b))


def _best_way(
    cropped: Callable[[int, int], Rows], piecewise: Callable[[], Rows], start: Position, n: int, tile: int
) -> Rows:
    """`cropped(first, stop)` is the product for any `start` between those static bounds."""
    if n < _LEAST_CROPPED_ORDER:
        return cropped(0, n)
    crops = min(_MOST_CROPS, n // _LEAST_CROP)
    span = tile * -(-(n // tile) // crops)

    def by_switch() -> Rows:
        branches = [partial(cropped, first, min(first + span, n)) for first in range(0, n, span)]
        return lax.switch(start // span, branches)

    if n < _LEAST_PIECEWISE_ORDER:
        return by_switch()
    return lax.platform_dependent(cpu=piecewise, default=by_switch)


def _piecewise(a: Array, b: Array, first_row: Position, stop_row: Position, first_column: Position) -> Rows:
    """a b over these rows of b and a few more, from this column on.

    The last piece in each direction is moved back to stay within b, and so overlaps the one before it.
    """
    batch, rows, columns = b.shape
    height, width = min(rows, _PIECE), min(columns, _PIECE)

    def write_columns(j: Position, result: Rows) -> Rows:
        column = jnp.minimum(first_column + j * width, columns - width)

        def add_rows(i: Position, total: Array) -> Array:
            first_new_row = first_row + i * height
            row = jnp.minimum(first_new_row, rows - height)
            is_new = row + lax.iota(row.dtype, height)[None, None] >= first_new_row
            left = jnp.where(is_new, window(a, row, height, 2), 0)
            right = lax.dynamic_slice(b, (jnp.int32(0), row, column), (batch, height, width))
            return total + dot(left, right)

        zero = jnp.zeros_like(result, shape=(*a.shape[:2], width))
        return with_window(result, column, _over_pieces(stop_row - first_row, height, add_rows, zero), 2)

    # Under `shard_map`, the state of the loop must start out varying wherever either operand does.
    result = jnp.zeros_like(a[..., :1] * b[:, :1, :1], shape=(*a.shape[:2], columns))
    return _over_pieces(columns - first_column, width, write_columns, result)


def _over_pieces(length: Position, piece: int, step: Callable[[Position, Array], Array], state: Array) -> Array:
    return lax.fori_loop(jnp.int32(0), (length + piece - 1) // piece, step, state)


def _pad_left(x: Array, columns: int) -> Array:
    return jnp.pad(x, ((0, 0), (0, 0), (columns, 0))) if columns else x
