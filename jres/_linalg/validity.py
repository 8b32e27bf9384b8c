"""NaN for bad traced weights, in values and in derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .calls import call_symmetric


def nan_if_bad(function: Callable[..., Any], *weights: Float[Array, " _"]) -> Any:
    """`function(*weights)`, or NaN if any weight is not positive and finite."""
    good = jnp.array([is_valid(w).all() for w in weights]).all()
    return nan_unless(good, function(*(substitute(good, w, 1.0) for w in weights)))


def is_valid(weights: Float[Array, "..."], allow_zero: bool = False) -> Bool[Array, "..."]:
    """Subnormal numbers count as zero, as most devices take them."""
    tiny = jnp.finfo(weights.dtype).tiny
    return (weights > -tiny if allow_zero else weights >= tiny) & (weights < jnp.inf)


def nan_unless(good: Bool[Array, "..."], results: Any) -> Any:
    return jax.tree.map(lambda x: substitute(good, x, jnp.nan) if eqx.is_inexact_array(x) else x, results)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def substitute(good: Bool[Array, "..."], x: Float[Array, "..."], value: float) -> Float[Array, "..."]:
    """The value in place of x where it is not good.

    Derivatives are NaN there, unless the result is masked out of the loss: that leaves the gradients of shared
    parameters whole.
    """
    return jnp.where(good, x, x.dtype.type(value))


@substitute.defjvp
def _substitute_jvp(value: float, primals: tuple[Array, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    good = jnp.broadcast_to(primals[0], primals[1].shape)
    spoilt = call_symmetric(lambda good, t: jnp.where(good | (t == 0), t, t.dtype.type(jnp.nan)), good, tangents[1])
    return substitute(*primals, value), spoilt
