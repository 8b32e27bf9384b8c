"""Decisions that a whole batch takes together."""

from typing import Any

import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool


@custom_vmap
def anywhere(condition: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether it holds for any entry of any member of any `vmap`. A `cond` on that still runs only one branch."""
    return jnp.any(condition)


@anywhere.def_vmap
def _anywhere_in_batch(size: Any, batched: Any, condition: Bool[Array, "batch ..."]) -> tuple[Bool[Array, ""], bool]:
    return anywhere(condition), False
