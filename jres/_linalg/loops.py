"""Loops of light steps, in the form that suits each device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int


def light_loop(
    step: Callable[[Any, Int[Array, ""]], Any], state: Any, count: int, reverse: bool = False, unroll: int = 4
) -> Any:
    """`state = step(state, i)` for each i below `count`, where a step is only a few small operations.

    On an accelerator the counter of a loop is a launch too, so there `unroll` steps are written out. On a CPU that
    would only slow the compiler.
    """

    def advance(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], None]:
        done, state = carry
        return (done + 1, step(state, count - 1 - done if reverse else done)), None

    def loop(steps_at_once: int, state: Any) -> Any:
        (_, state), _ = lax.scan(advance, (jnp.int32(0), state), length=count, unroll=steps_at_once)
        return state

    return lax.platform_dependent(state, cpu=partial(loop, 1), default=partial(loop, unroll))
