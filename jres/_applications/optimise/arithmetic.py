"""Small array operations that the objectives and the methods share."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Tree = TypeVar("Tree")


def divide_or_zero(numerator: Float[Array, "*shape"], denominator: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The quotient, or 0 where the denominator is not positive."""
    is_positive = denominator > 0
    # A division by zero would put NaN in the derivative, even where its result is discarded.
    safe_denominator = jnp.where(is_positive, denominator, 1)
    return jnp.where(is_positive, numerator / safe_denominator, 0)


def reciprocal_or_zero(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 / x, or 0 where x is not positive."""
    return divide_or_zero(jnp.ones_like(x), x)


def finite_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log x, with zero taken as the smallest normal number so that the result is finite."""
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))


def machine_epsilon(x: Float[Array, "..."]) -> float:
    """The spacing of x's dtype at 1."""
    return float(jnp.finfo(x.dtype).eps)


def tree_where(condition: Bool[Array, ""], if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` on two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
