"""Products and indexing, with the settings that all device code needs."""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Integer, Shaped

Table = Any
"""An array of a plan: NumPy while the host builds it, and JAX from then on."""


def dot(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """a @ b at full precision; a GPU would round float32 factors to TF32."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def added(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def short_sum(x: Float[Array, "..."], axis: int) -> Array:
    """A sum that keeps its axis. XLA would hand a plain one to a library that is slow on short ones."""
    return jnp.expand_dims(lax.reduce(x, x.dtype.type(0), lambda a, b: a - (-b), (axis,)), axis)


short_sum.defjvp(lambda axis, primals, tangents: (short_sum(*primals, axis), short_sum(*tangents, axis)))


def take(x: Shaped[Table, "n ..."], index: Int[Table, "..."]) -> Shaped[Array, "..."]:
    """x[index]. Padding points past the end, and so reads the last row."""
    return jnp.asarray(x).at[index].get(mode="clip", wrap_negative_indices=False)


def add_at(x: Float[Array, "n ..."], index: Int[Table, "..."], values: Float[Array, "..."]) -> Float[Array, "n ..."]:
    """x with the values added at `index`. Padding points past the end and is dropped, so no atomic adds queue there."""
    return x.at[index].add(values, mode="drop", wrap_negative_indices=False)


def window(x: Shaped[Array, "..."], start: Integer[Array, ""], size: int, axis: int = 0) -> Shaped[Array, "..."]:
    return lax.dynamic_slice_in_dim(x, start, size, axis % x.ndim, allow_negative_indices=False)


def with_window(
    x: Shaped[Array, "..."], start: Integer[Array, ""], values: Shaped[Array, "..."], axis: int = 0
) -> Shaped[Array, "..."]:
    return lax.dynamic_update_slice_in_dim(x, values, start, axis % x.ndim, allow_negative_indices=False)


def power(w: Float[Array, "..."], exponent: float) -> Float[Array, "..."]:
    """w to the power 0, ½ or 1, with a finite derivative where w is 0."""
    return safe_sqrt(w) if exponent == 0.5 else w if exponent else jnp.ones_like(w)


def safe_sqrt(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """√x, whose derivative is 0 at 0 and at infinity. Rounding below 0 gives 0, and NaN stays NaN."""
    edge = (x <= 0) | (x == jnp.inf)
    return jnp.where(edge, jnp.where(x > 0, jnp.inf, 0), jnp.sqrt(jnp.where(edge, 1, x)))
