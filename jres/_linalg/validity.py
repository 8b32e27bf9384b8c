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
    """`function(*weights)`, or NaN if any weight is not positive and finite.

    Derivatives are then NaN too, unless the result is masked out of the loss: that leaves the gradients of
    shared parameters whole.
    """
    good = jnp.array([jnp.all((w > 0) & (w < jnp.inf)) for w in weights]).all()
    return nan_unless(good, function(*(_substitute(good, w, 1.0) for w in weights)))


def nan_unless(good: Bool[Array, "..."], results: Any) -> Any:
    return jax.tree.map(lambda x: _substitute(good, x, jnp.nan) if eqx.is_inexact_array(x) else x, results)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _substitute(good: Bool[Array, "..."], x: Float[Array, "..."], value: float) -> Float[Array, "..."]:
    return jnp.where(good, x, value)


@_substitute.defjvp
def _substitute_jvp(value: float, primals: tuple[Array, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    spoilt = call_symmetric(lambda good, t: jnp.where(good | (t == 0), t, jnp.nan), primals[0], tangents[1])
    return _substitute(*primals, value), spoilt
