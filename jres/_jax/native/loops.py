"""What native loops are written with."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped, UInt32

Index = UInt32[Array, ""]
"""Unsigned, so that a slice has only one bound to check."""

_LAST_COUNT = 2**31 - 1


def loop(start: Any, stop: Any, step: Callable[[Index, Any], Any], state: Any) -> Any:
    """`state = step(i, state)` for i from `start` up to `stop`. The bounds may be traced."""
    start = jnp.asarray(start, jnp.uint32)
    stop = jnp.asarray(stop, jnp.uint32)

    def is_unfinished(carry: tuple[Index, Any]) -> Array:
        i, _ = carry
        return lax.lt(i, stop)

    def advance(carry: tuple[Index, Any]) -> tuple[Index, Any]:
        i, state = carry
        return i + 1, step(i, state)

    _, state = lax.while_loop(is_unfinished, advance, (start, state))
    return state


def loop_down(stop: Index, step: Callable[[Index, Any], Any], state: Any) -> Any:
    """`state = step(i, state)` for i from `stop` − 1 down to 0.

    Its counter rises all the same. On jaxlib 0.12.1, a loop whose unsigned counter falls from a constant runs once.
    The counter ends at a constant, so that no step has to load or store `stop`. That makes this the quicker loop.
    """
    return loop(_LAST_COUNT - stop, _LAST_COUNT, lambda count, state: step(_LAST_COUNT - 1 - count, state), state)


def item(x: Shaped[Array, "n ..."], i: Index) -> Shaped[Array, "..."]:
    """x[i]."""
    return lax.dynamic_index_in_dim(x, i, keepdims=False, allow_negative_indices=False)


def with_item(x: Shaped[Array, "n ..."], i: Index, value: Shaped[Array, "..."]) -> Shaped[Array, "n ..."]:
    """x after x[i] = value."""
    return lax.dynamic_update_index_in_dim(x, value, i, 0, allow_negative_indices=False)


def added_to_item(x: Float[Array, "n ..."], i: Index, value: Float[Array, "..."]) -> Float[Array, "n ..."]:
    """x after x[i] += value. The item keeps its axis, because only then does XLA add in place without copying it."""
    old = lax.dynamic_index_in_dim(x, i, keepdims=True, allow_negative_indices=False)
    return lax.dynamic_update_slice_in_dim(x, old + value[None], i, 0, allow_negative_indices=False)
