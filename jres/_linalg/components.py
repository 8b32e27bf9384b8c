"""Connected components on the device."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from .mapped import anywhere
from .products import take


def first_of_component(ends: Int[Array, "m 2"], present: Bool[Array, " m"], n: int) -> Int[Array, " n"]:
    """The least vertex that each vertex can reach along the present edges, in about log n rounds.

    A round hooks each tree under the least one beside it, and then flattens the trees.
    """
    u, v = (jnp.where(present, end, 0) for end in ends.T)

    def hook(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, at_u, at_v = state
        first = first.at[jnp.maximum(at_u, at_v)].min(jnp.minimum(at_u, at_v), mode="drop")
        first = lax.while_loop(lambda x: anywhere(take(x, x) != x), lambda x: take(x, take(x, x)), first)
        return first, take(first, u), take(first, v)

    alone = jnp.arange(n, dtype=ends.dtype) + jnp.zeros_like(u, shape=())
    return lax.while_loop(lambda state: anywhere(state[1] != state[2]), hook, (alone, u, v))[0] if n else alone
