"""Many right-hand sides, a block at a time, so that memory stays linear."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


def block_width(height: int, count: int, entries: int) -> int:
    """How many of `count` vectors of this height to handle at once, in blocks of even size."""
    widest = min(max(entries // max(height, 1), 8), 256)
    return max(-(-count // max(-(-count // widest), 1)), 1)


def map_blocks(
    function: Callable[[Int[Array, " width"]], Float[Array, "width *rest"]],
    count: int,
    height: int,
    entries: int,
) -> Float[Array, "_count *rest"]:
    """`function` on blocks of the numbers below `count`. Reverse mode computes each block again."""
    width = block_width(height, count, entries)
    if count <= width:
        return function(jnp.arange(count, dtype=jnp.int32))
    blocks = jnp.minimum(jnp.arange(-(-count // width) * width, dtype=jnp.int32), count - 1).reshape(-1, width)
    return lax.collapse(lax.map(jax.checkpoint(function), blocks), 0, 2)[:count]
