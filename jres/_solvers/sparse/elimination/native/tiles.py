"""Single tiles. Their sums are written out, because a native loop cannot call a library for them.

The last axis of every array holds the lanes. In memory a tile is cut into upright strips, each one vector register
wide. A product then keeps a whole strip of its right factor in registers, which saves a third of the loads.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float

from ....._jax.native import Index, added_to_item, item, with_item
from ....._linalg.products import added

Tile = Float[Array, "_rows _columns _lanes"]
Strips = Float[Array, "strips width columns _lanes"]
Tiles = Float[Array, "_tiles strips width columns _lanes"]

_REGISTER_BYTES = 32


class Entry(NamedTuple):
    tile: Index
    row: Index
    column: Index


@jax.jit  # The loops use it many times, and so trace it once.
def product(a: Tile, b: Tile) -> Tile:
    """a b, as a sum of outer products."""
    return added(lax.slice_in_dim(a, k, k + 1, axis=1) * lax.slice_in_dim(b, k, k + 1) for k in range(len(b)))


def total(x: Tile, axis: int) -> Tile:
    """The sum along an axis, which is kept."""
    return added(lax.slice_in_dim(x, i, i + 1, axis=axis) for i in range(x.shape[axis]))


def transposed(x: Tile) -> Tile:
    return lax.transpose(x, (1, 0, 2))


def strips_shape(width: int, dtype: DTypeLike) -> tuple[int, int, int]:
    columns = min(width, _REGISTER_BYTES // jnp.dtype(dtype).itemsize)
    return width // columns, width, columns


def to_strips(x: Tile) -> Strips:
    strips, width, columns = strips_shape(len(x), x.dtype)
    return lax.transpose(x.reshape(width, strips, columns, x.shape[-1]), (1, 0, 2, 3))


def from_strips(x: Strips) -> Tile:
    return lax.collapse(lax.transpose(x, (1, 0, 2, 3)), 1, 3)


def zero_strips(tiles: Tiles) -> Strips:
    return jnp.zeros(tiles.shape[1:], tiles.dtype)


def tile(tiles: Tiles, i: Index) -> Tile:
    return from_strips(item(tiles, i))


def with_tile(tiles: Tiles, i: Index, x: Tile) -> Tiles:
    return with_item(tiles, i, to_strips(x))


def added_to_tile(tiles: Tiles, i: Index, x: Tile) -> Tiles:
    return added_to_item(tiles, i, to_strips(x))


def entry_of(tiles: Tiles, entry: Entry) -> Float[Array, " _lanes"]:
    return _entry_with_axes(tiles, entry).ravel()


def added_to_entry(tiles: Tiles, entry: Entry, x: Float[Array, " _lanes"]) -> Tiles:
    updated = _entry_with_axes(tiles, entry) + x[None, None, None, None]
    return lax.dynamic_update_slice(tiles, updated, _address(tiles, entry))


def _entry_with_axes(tiles: Tiles, entry: Entry) -> Float[Array, "1 1 1 1 lanes"]:
    return lax.dynamic_slice(tiles, _address(tiles, entry), (1, 1, 1, 1, tiles.shape[-1]))


def _address(tiles: Tiles, entry: Entry) -> tuple[Index, ...]:
    strip_width = tiles.shape[3]
    return entry.tile, entry.column // strip_width, entry.row, entry.column % strip_width, jnp.uint32(0)
