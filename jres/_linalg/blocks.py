"""Many right-hand sides, a block at a time, so that memory stays linear."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

_BLOCK_ENTRIES = 2**23
CACHED_ENTRIES = 2**18


def block_width(height: int, count: int, entries: int = _BLOCK_ENTRIES) -> int:
    """How many of `count` vectors of this height to handle at once, in blocks of even size."""
    widest = min(max(entries // max(height, 1), 8), 256)
    return max(-(-count // max(-(-count // widest), 1)), 1)


def map_blocks(
    function: Callable[[Int[Array, " width"]], Float[Array, " width"]],
    count: int,
    height: int,
    entries: int = _BLOCK_ENTRIES,
) -> Float[Array, " count"]:
    """`function` on blocks of the numbers below `count`. Reverse mode computes each block again."""
    width = block_width(height, count, entries)
    if count <= width:
        return function(jnp.arange(count))
    blocks = jnp.minimum(jnp.arange(-(-count // width) * width), count - 1).reshape(-1, width)
    return lax.map(jax.checkpoint(function), blocks).ravel()[:count]
