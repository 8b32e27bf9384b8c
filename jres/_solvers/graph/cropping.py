"""A tile of rows times a large block, without most of the part that is zero or not wanted."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._linalg.products import added, dot, window, with_window

Position = Int[Array, ""]
Rows = Float[Array, "batch tile columns"]

_CROPPED_ORDER, _MOST_CROPS = 400, 8
_PIECEWISE_ORDER, _PIECE = 3000, 512


def from_earlier(pairs: list[tuple[Array, Array]], start: Position) -> Rows:
    """Σ aᵀ b, where the rows from `start` on add nothing, and the columns before it are not wanted."""
    n, tile = pairs[0][0].shape[1:]

    def product(first: int, last: int) -> Rows:
        return _shifted(added(dot(a[:, :last].mT, b[:, :last, first:]) for a, b in pairs), first)

    def piecewise() -> Rows:
        return added(_piecewise(a.mT, b, jnp.int32(0), start, start) for a, b in pairs)

    return _cropped(product, piecewise, start, n, tile)


def from_later(a: Rows, b: Float[Array, "batch columns columns"], start: Position, n: int) -> Rows:
    """a b, where b is zero up to the end of the tile at `start`, in its rows and in its columns."""
    after = start + a.shape[1]

    def product(first: int, _: int) -> Rows:
        return _shifted(dot(a[..., first:], b[:, first:, first:]), first)

    return _cropped(product, partial(_piecewise, a, b, after, jnp.int32(b.shape[1]), after), start, n, a.shape[1])


def cropped_dot(a: Array, b: Array, first_row: Position | None = None, first_column: Position | None = None) -> Array:
    """a b, where the rows of b before the first add nothing, and its columns before the first are not wanted."""
    if (first_row is None and first_column is None) or max(b.shape[1:]) < _PIECEWISE_ORDER:
        return dot(a, b)
    row, column = (jnp.int32(0) if first is None else first for first in (first_row, first_column))
    piecewise = partial(_piecewise, a, b, row, jnp.int32(b.shape[1]), column)
    return lax.platform_dependent(cpu=piecewise, default=partial(dot, a, b))


def _cropped(
    product: Callable[[int, int], Rows], piecewise: Callable[[], Rows], start: Position, n: int, tile: int
) -> Rows:
    """`product(first, last)` for static bounds around `start`. That copies its operands, which pieces do in cache."""
    if n < _CROPPED_ORDER:
        return product(0, n)
    span = tile * -(-n // tile // min(_MOST_CROPS, n // 128))

    def at_once() -> Rows:
        return lax.switch(start // span, [partial(product, first, min(first + span, n)) for first in range(0, n, span)])

    return at_once() if n < _PIECEWISE_ORDER else lax.platform_dependent(cpu=piecewise, default=at_once)


def _piecewise(a: Array, b: Array, first_row: Position, stop_row: Position, first_column: Position) -> Rows:
    """a b over these rows of b and a few more, from this column on. The last pieces overlap those before them."""
    rows, columns = b.shape[1:]
    height, width = min(rows, _PIECE), min(columns, _PIECE)

    def write_columns(j: Position, result: Rows) -> Rows:
        column = jnp.minimum(first_column + j * width, columns - width)

        def add_rows(i: Position, total: Array) -> Array:
            row = jnp.minimum(new := first_row + i * height, rows - height)
            left = jnp.where(row + lax.iota(row.dtype, height)[None, None] >= new, window(a, row, height, 2), 0)
            return total + dot(left, lax.dynamic_slice(b, (jnp.int32(0), row, column), (len(b), height, width)))

        zero = jnp.zeros_like(result, shape=(*a.shape[:2], width))
        return with_window(result, column, _over_pieces(stop_row - first_row, height, add_rows, zero), 2)

    result = jnp.zeros_like(a[..., :1] * b[:, :1, :1], shape=(*a.shape[:2], columns))
    return _over_pieces(columns - first_column, width, write_columns, result)


def _over_pieces(length: Position, piece: int, step: Callable[[Position, Array], Array], state: Array) -> Array:
    return lax.fori_loop(jnp.int32(0), (length + piece - 1) // piece, step, state)


def _shifted(x: Array, first: int) -> Array:
    return jnp.pad(x, ((0, 0), (0, 0), (first, 0))) if first else x
