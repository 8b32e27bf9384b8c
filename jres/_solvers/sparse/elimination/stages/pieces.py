"""Products of a tile of rows with a large block, without most of the part that is zero or not wanted.

The part that matters shrinks as a loop moves through the block, but shapes must be static. So on a CPU a large product
is made in square pieces, which stay in the cache, and only the pieces that matter are visited.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ....._linalg.products import dot, window, with_window

Position = Int[Array, ""]
Rows = Float[Array, "batch tile columns"]

_LEAST_PIECEWISE_ORDER = 3000
_PIECE = 512


def partial_dot(
    a: Array,
    b: Array,
    *,
    first_row: Position | None = None,
    stop_row: Position | None = None,
    first_column: Position | None = None,
) -> Array:
    """a b, where the rows of b outside this range add nothing, and its columns before the first are not wanted."""
    is_whole = first_row is None and stop_row is None and first_column is None
    if is_whole or max(b.shape[1:]) < _LEAST_PIECEWISE_ORDER:
        return dot(a, b)
    first_row = jnp.int32(0) if first_row is None else first_row
    stop_row = jnp.int32(b.shape[1]) if stop_row is None else stop_row
    first_column = jnp.int32(0) if first_column is None else first_column
    piecewise = partial(_piecewise, a, b, first_row, stop_row, first_column)
    return lax.platform_dependent(cpu=piecewise, default=partial(dot, a, b))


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
