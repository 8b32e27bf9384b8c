"""Work through many right-hand sides, or members of a batch, a block at a time, so that memory stays small."""

from collections.abc import Callable, Sequence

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


def map_members(
    function: Callable[..., Sequence[Array]],
    args: Sequence[Array],
    axes: Sequence[int | None],
    results: list[Array],
    size: int,
    at_once: int,
) -> list[Array]:
    """The results, overwritten with those of a batched function on one block of about `at_once` members at a time.

    The members lie along these axes of the arguments, and along the first axis of the results.
    """
    width = block_width(height=1, count=size, entries=at_once)

    def on_block(i: Array, results: list[Array]) -> list[Array]:
        start = i * width  # A slice is moved to fit, so the last block overlaps the one before it.

        def block_of(x: Array, axis: int | None) -> Array:
            return x if axis is None else lax.dynamic_slice_in_dim(x, start, width, axis, allow_negative_indices=False)

        def with_block(x: Array, block: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(x, block, start, 0, allow_negative_indices=False)

        block_results = function(*map(block_of, args, axes))
        return list(map(with_block, results, block_results))

    return lax.fori_loop(0, _divide_rounding_up(size, width), on_block, results)


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return (numerator + denominator - 1) // denominator
