"""Decisions that all the members of a batch take together."""

from typing import Any

import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool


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
