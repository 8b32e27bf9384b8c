"""What kernels are written with."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped, UInt32

from ..products import window, with_window

Index = UInt32[Array, ""]
"""Unsigned, so that a slice has only one bound to check."""


def loop(start: Any, stop: Any, step: Callable[[Index, Any], Any], state: Any) -> Any:
    start, stop = (jnp.asarray(bound, jnp.uint32) for bound in (start, stop))
    return lax.while_loop(lambda s: lax.lt(s[0], stop), lambda s: (s[0] + 1, step(*s)), (start, state))[1]


def loop_down(stop: Index, step: Callable[[Index, Any], Any], state: Any) -> Any:
    return loop(0, stop, lambda count, state: step(stop - 1 - count, state), state)


def item(x: Shaped[Array, "n ..."], i: Index) -> Shaped[Array, "..."]:
    return lax.dynamic_index_in_dim(x, i, keepdims=False, allow_negative_indices=False)


def with_item(x: Shaped[Array, "n ..."], i: Index, value: Shaped[Array, "..."]) -> Shaped[Array, "n ..."]:
    return lax.dynamic_update_index_in_dim(x, value, i, 0, allow_negative_indices=False)


def added_to_item(x: Float[Array, "n ..."], i: Index, value: Float[Array, "..."]) -> Float[Array, "n ..."]:
    """Only if the axis is kept does XLA add in place, with no copy of the item."""
    return with_window(x, i, window(x, i, 1) + value[None])
