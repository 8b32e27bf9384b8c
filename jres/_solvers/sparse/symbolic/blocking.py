"""How a dense block of the graph rule is cut into tiles, so that nearly all of its work is in matrix products."""

from typing import NamedTuple

_LOOP_ORDER = 48
"""Up to this order one plain loop over the rows beats tiles."""
_TILE_ORDER_ABOVE = {4000: 256, 768: 128, _LOOP_ORDER: 32}
"""The best order of a tile, for blocks above each order."""
_VECTOR_WIDTH = 4


class Blocking(NamedTuple):
    order: int
    """Of the block, padded so that it splits evenly into tiles, and those into smaller tiles in turn."""
    tile: int


def blocking(order: int) -> Blocking:
    """For the least usable order from this one up."""
    if order <= _LOOP_ORDER:
        return Blocking(order, 1)
    best_tile = next(tile for least, tile in _TILE_ORDER_ABOVE.items() if order > least)
    tile_count = -(-order // best_tile)
    tile = -(-order // tile_count)
    if tile > _LOOP_ORDER:
        tile = blocking(tile).order
    else:
        tile += -tile % _VECTOR_WIDTH
    return Blocking(tile_count * tile, tile)


def padded_order(order: int) -> int:
    return blocking(order).order
