"""What code needs to run under `vmap`, under `shard_map` and on a mesh."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool


def varying_like(tree: Any, *others: Array) -> Any:
    """The same numbers. Under `shard_map` they count as varying along every mesh axis that one of the others does.

    A loop's state and a linear solve's right-hand side must have the type that they end with. So constants that go
    into one need this. It adds a zero of the others' type, which XLA removes.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree

    def vary(x: Any) -> Any:
        for other in others:
            zero = jnp.zeros_like(other, x.dtype, shape=())
            x = x | zero if x.dtype == bool else x + zero
        return x

    return jax.tree.map(vary, tree)


def on_automatic_axes(function: Callable[..., Any], *args: Any, deciding: Any) -> Any:
    """`function(*args)`, with the explicit axes of any mesh that an array in `deciding` has made automatic.

    On explicit axes JAX asks each scatter how to shard its result. The compiler can tell that by itself.
    """
    for leaf in jax.tree.leaves(deciding):
        mesh = jax.typeof(leaf).sharding.mesh
        if mesh.explicit_axes:
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=jax.P())(*args)
    return function(*args)


@custom_vmap
def anywhere(condition: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether the condition holds for any entry, in any member of any enclosing `vmap`.

    Under `vmap`, a `cond` on a batched predicate runs both branches. This result is never batched, so a `cond` on it
    still runs only one. The branch for True must then be right for members in which the condition does not hold.
    """
    return jnp.any(condition)


@anywhere.def_vmap
def _anywhere_in_batch(
    axis_size: Any, in_batched: Any, condition: Bool[Array, "batch ..."]
) -> tuple[Bool[Array, ""], bool]:
    """Reduce over the batch axis too. Calling `anywhere` again lets an outer `vmap` do the same."""
    is_batched = False
    return anywhere(condition), is_batched
