"""Tiles stored as upright strips, each one vector register wide.

A product then keeps a whole strip of its right factor in registers, which saves a third of the loads.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float

from ...._linalg.kernels import Index, added_to_item, item, with_item
from .arithmetic import Tile

Strips = Float[Array, "strips width columns _lanes"]
Tiles = Float[Array, "_tiles strips width columns _lanes"]

_REGISTER_BYTES = 32


def strips_shape(width: int, dtype: DTypeLike) -> tuple[int, int, int]:
    columns = min(width, _REGISTER_BYTES // jnp.dtype(dtype).itemsize)
    return width // columns, width, columns


def in_strips(x: Tile) -> Strips:
    strips, width, columns = strips_shape(len(x), x.dtype)
    return lax.transpose(x.reshape(width, strips, columns, x.shape[-1]), (1, 0, 2, 3))


def whole(x: Strips) -> Tile:
    return lax.collapse(lax.transpose(x, (1, 0, 2, 3)), 1, 3)


def tile(tiles: Tiles, i: Index) -> Tile:
    return whole(item(tiles, i))


def with_tile(tiles: Tiles, i: Index, x: Tile) -> Tiles:
    return with_item(tiles, i, in_strips(x))


def added_to_tile(tiles: Tiles, i: Index, x: Tile) -> Tiles:
    return added_to_item(tiles, i, in_strips(x))
