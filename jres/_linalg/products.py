"""Products and indexing, with the settings that every kernel needs."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

Table = Any
"""An array of a plan: NumPy while the host builds it, and JAX from then on."""


def dot(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """a @ b at full precision; a GPU would round float32 factors to TF32."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def take(x: Shaped[Array, "n ..."], index: Int[Array, "..."]) -> Shaped[Array, "..."]:
    """x[index], for tables that are in bounds by construction."""
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(x: Float[Array, "n ..."], index: Int[Array, "..."], values: Float[Array, "..."]) -> Float[Array, "n ..."]:
    """x with the values added at `index`, which is in bounds by construction."""
    return x.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def safe_sqrt(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """√x, whose derivative is 0 at 0 and at infinity. Rounding below 0 gives 0, and NaN stays NaN."""
    edge = (x <= 0) | (x == jnp.inf)
    return jnp.where(edge, jnp.where(x > 0, jnp.inf, 0), jnp.sqrt(jnp.where(edge, 1, x)))
