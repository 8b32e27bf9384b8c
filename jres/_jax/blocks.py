"""Work through many right-hand sides a block at a time, so that memory stays linear in the size of the problem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PyTree

# A block may always hold this many vectors, even beyond its budget, so that they share each pass over the matrix.
_MIN_WIDTH_LIMIT = 8
# Past this many vectors that cost is spread thinly enough, and a wider block would only take more memory.
_MAX_WIDTH_LIMIT = 256


def block_width(height: int, count: int, entries: int) -> int:
    """How many of `count` vectors of length `height` to handle at once, for a budget of `entries` numbers a block.

    The vectors are spread evenly over the fewest blocks that hold them, so that the last block needs little padding.
    """
    affordable = entries // max(height, 1)
    width_limit = min(max(affordable, _MIN_WIDTH_LIMIT), _MAX_WIDTH_LIMIT)
    n_blocks = max(_divide_rounding_up(count, width_limit), 1)
    return max(_divide_rounding_up(count, n_blocks), 1)


def map_blocks(function: Callable[[Int[Array, " width"]], PyTree], count: int, height: int, entries: int) -> PyTree:
    """`function(arange(count))`, computed one block of indices at a time. `block_width` explains the sizes.

    Reverse mode computes each block again, since storing them all would take the memory that the blocks save.
    """
    width = block_width(height, count, entries)
    if count <= width:
        return function(jnp.arange(count, dtype=jnp.int32))

    n_blocks = _divide_rounding_up(count, width)
    indices = jnp.arange(n_blocks * width, dtype=jnp.int32)
    # The last block is padded by repeating the last index, so that `function` only sees valid ones.
    blocks = jnp.minimum(indices, count - 1).reshape(-1, width)
    results_by_block = lax.map(jax.checkpoint(function), blocks)
    return jax.tree.map(lambda x: lax.collapse(x, 0, 2)[:count], results_by_block)


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return (numerator + denominator - 1) // denominator
