"""Loops of light steps, in the form that suits each device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .products import short_sum

_LONGEST_VECTORISED_SUM = 16
_TERMS_AT_ONCE = 8
"""The loop then has at least two steps. XLA would inline a single one, and repeat its sum inside each later one."""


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


def sum_of_gathered(terms: Callable[[Int[Array, ""], int], Float[Array, "..."]], count: int) -> Float[Array, "..."]:
    """The sum of `count` terms along axis 1, which is kept. `terms(first, length)` gathers some of them.

    XLA fuses the gather into the sum. On a CPU it adds whole lanes of a batch at once only if that sum is short, and
    otherwise one number at a time, which takes six times as long. So there a long sum is taken in parts.
    """

    def sum_of(first: Array, length: int) -> Array:
        return short_sum(terms(first, length), 1)

    def at_once() -> Array:
        return sum_of(jnp.int32(0), count)

    def in_parts() -> Array:
        def add_part(total: Array, first: Array) -> tuple[Array, None]:
            return total + sum_of(first, _TERMS_AT_ONCE), None

        first_length = (count - 1) % _TERMS_AT_ONCE + 1
        later_starts = jnp.arange(first_length, count, _TERMS_AT_ONCE, dtype=jnp.int32)
        total, _ = lax.scan(add_part, sum_of(jnp.int32(0), first_length), later_starts)
        return total

    if count <= _LONGEST_VECTORISED_SUM:
        return at_once()
    return lax.platform_dependent(cpu=in_parts, default=at_once)
