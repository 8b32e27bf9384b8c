"""NaN for bad traced weights, in values and in derivatives.

Traced weights cannot raise an error. So the computation runs on harmless stand-ins, and its results become NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._jax.calls import call_symmetric
from .products import Table

# Any valid weight would do in place of bad ones, since the results are discarded.
_STAND_IN_WEIGHT = 1.0


def nan_if_bad(function: Callable[..., Any], *weights: Float[Array, " _"]) -> Any:
    """`function(*weights)`, or NaN if any weight is not positive and finite."""
    validity_by_array = [is_valid(w).all() for w in weights]
    good = jnp.array(validity_by_array).all()
    safe_weights = [substitute(good, w, _STAND_IN_WEIGHT) for w in weights]
    return nan_unless(good, function(*safe_weights))


def is_valid(weights: Float[Table, "..."], allow_zero: bool = False) -> Bool[Table, "..."]:
    """Which weights are finite and positive, or with `allow_zero` finite and not negative.

    Subnormal numbers of either sign count as zero, because most devices flush them to zero.
    """
    smallest_normal = jnp.finfo(weights.dtype).tiny
    large_enough = weights > -smallest_normal if allow_zero else weights >= smallest_normal
    return large_enough & (weights < jnp.inf)


def all_of(conditions: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`conditions.all()`. XLA would compile a kernel for each level of that reduction, but has a library for sums."""
    return jnp.sum(~conditions, dtype=jnp.float32) == 0


def nan_unless(good: Bool[Array, "..."], results: Any) -> Any:
    """The pytree of results, with NaN in its floating arrays wherever `good` is False."""

    def mark_leaf(leaf: Any) -> Any:
        if eqx.is_inexact_array(leaf):
            return substitute(good, leaf, jnp.nan)
        return leaf

    return jax.tree.map(mark_leaf, results)


def selected(condition: Bool[Array, ""], if_true: Any, if_false: Any) -> Any:
    """One of two pytrees, for code that may run in float64 while x64 is off.

    The condition is spread out in each leaf's own dtype. If JAX has lowered the same broadcast of booleans outside, it
    reuses that, and under `jax.export` the size of a symbolic batch then has the wrong integer type.
    """

    def select(x: Array, y: Array) -> Array:
        is_true = jnp.full(x.shape, condition.astype(x.dtype)) != 0
        return jnp.where(is_true, x, y)

    return jax.tree.map(select, if_true, if_false)


def constant_if(condition: Bool[Array, ""], tree: Any) -> Any:
    """The same numbers. If the condition holds their derivative is 0, even where a cotangent of NaN reaches them."""

    def hold(leaf: Any) -> Any:
        return selected(condition, jax.lax.stop_gradient(leaf), leaf) if eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(hold, tree)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def substitute(good: Bool[Array, "..."], x: Float[Array, "..."], value: float) -> Float[Array, "..."]:
    """x where `good` holds, and `value` elsewhere.

    A plain `where` would give the replaced entries the derivative 0, and so hide the fault. Here it is NaN, unless the
    entry is masked out of the loss. So a bad member of a batch can be masked without spoiling the gradients of shared
    parameters.
    """
    return jnp.where(good, x, x.dtype.type(value))


@substitute.defjvp
def _substitute_jvp(
    value: float, primals: tuple[Bool[Array, "..."], Float[ArrayLike, "..."]], tangents: tuple[Any, Float[Array, "..."]]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    good, x = primals[0], jnp.asarray(primals[1])  # JAX hands on a caller's NumPy array as it is.
    _, dx = tangents
    # JAX could not transpose the test for zero. The map acts as a diagonal matrix, so it is its own transpose.
    result_tangent = call_symmetric(_times_nan_where_bad, good, dx)
    return substitute(good, x, value), result_tangent


def _times_nan_where_bad(good: Bool[Array, "..."], tangent: Float[Array, "..."]) -> Float[Array, "..."]:
    """Multiply a tangent or cotangent by 1 where `good` holds and by NaN elsewhere, taking 0 · NaN to be 0."""
    unaffected = jnp.broadcast_to(good, tangent.shape) | (tangent == 0)
    return jnp.where(unaffected, tangent, tangent.dtype.type(jnp.nan))
