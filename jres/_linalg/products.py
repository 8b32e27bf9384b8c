"""Products, sums and indexing, with the settings that all device code needs.

No index here may be negative, which saves the operations that would wrap it around. Tables of indices are padded
with an index past the end instead.
"""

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

_SHORT_SUM = 256


def dot(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """a @ b at full precision. By default a GPU would round float32 factors to TF32."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def added(terms: Iterable[Shaped[Array, "..."]]) -> Shaped[Array, "..."]:
    """The sum of one or more arrays, without the addition to 0 that the built-in `sum` would trace."""
    return functools.reduce(operator.add, terms)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def short_sum(x: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """`x.sum(axis, keepdims=True)`, for a short axis.

    XLA hands a plain sum to a library that is slow on short ones. Written as a − (−b), it is not taken for a sum.
    """
    zero = x.dtype.type(0)
    total = lax.reduce(x, zero, lambda a, b: a - (-b), (axis,))
    return jnp.expand_dims(total, axis)


@short_sum.defjvp
def _short_sum_jvp(
    axis: int, primals: tuple[Float[Array, "..."]], tangents: tuple[Float[Array, "..."]]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """A sum is linear, which JAX cannot know of a general reduction."""
    (x,) = primals
    (dx,) = tangents
    return short_sum(x, axis), short_sum(dx, axis)


def repeated(x: Float[Array, " n"], count: int) -> Float[Array, "n _count"]:
    """A few copies side by side. Reverse mode adds them one by one, where a broadcast would give it a short sum."""
    return jnp.stack([x] * count, axis=1)


def take(x: Shaped[Table, "n ..."], index: Int[Table, "..."]) -> Shaped[Array, "..."]:
    """x[index]. Padding points past the end, and so reads the last row."""
    return jnp.asarray(x).at[index].get(mode="clip", wrap_negative_indices=False)


def add_at(x: Float[Array, "n ..."], index: Int[Table, "..."], values: Float[Array, "..."]) -> Float[Array, "n ..."]:
    """x with the values added at `index`.

    Padding points past the end and is dropped. If it pointed at a real row, its atomic additions would queue there.
    """
    return x.at[index].add(values, mode="drop", wrap_negative_indices=False)


def sums_by_label(x: Float[Array, " n"], label: Int[Array, " n"], count: int) -> Float[Array, " _count"]:
    """The sum of the entries with each label below `count`.

    A scatter would add them one at a time, and lose a rounding for each. Here they are sorted, and added as a tree.
    """
    if len(x) <= _SHORT_SUM:
        return add_at(jnp.zeros_like(x, shape=count), label, x)
    order = jnp.argsort(label)
    label, x = label[order], x[order]
    # Each round adds the running sum from `distance` places back, if that has the same label.
    for distance in (2**k for k in range((len(x) - 1).bit_length())):
        earlier = jnp.where(label[distance:] == label[:-distance], x[:-distance], 0)
        x += jnp.pad(earlier, (distance, 0))
    is_last = jnp.append(label[1:] != label[:-1], True)
    return add_at(jnp.zeros_like(x, shape=count), label, jnp.where(is_last, x, 0))


def with_value(x: Float[Array, "..."], value: Float[Array, "..."]) -> Float[Array, "..."]:
    """`value`, with the derivative of x. It is for cleaning up rounding errors, which must not erase a slope."""
    return lax.stop_gradient(value) + (x - lax.stop_gradient(x))


def window(x: Shaped[Array, "..."], start: Integer[Array, ""], size: int, axis: int = 0) -> Shaped[Array, "..."]:
    """x[start : start + size] along an axis, for a traced start."""
    return lax.dynamic_slice_in_dim(x, start, size, axis % x.ndim, allow_negative_indices=False)


def with_window(
    x: Shaped[Array, "..."], start: Integer[Array, ""], values: Shaped[Array, "..."], axis: int = 0
) -> Shaped[Array, "..."]:
    """x with the values written along an axis, from a traced start."""
    return lax.dynamic_update_slice_in_dim(x, values, start, axis % x.ndim, allow_negative_indices=False)


def power(w: Float[Array, "..."], exponent: float) -> Float[Array, "..."]:
    """w to the power 0, ½ or 1, with a finite derivative where w is 0."""
    if exponent == 0:
        return jnp.ones_like(w)
    if exponent == 0.5:
        return safe_sqrt(w)
    return w


def safe_sqrt(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """√x, with the derivative 0 at 0 and at infinity. A value that rounding took below 0 gives 0, and NaN stays NaN."""
    at_limit = (x <= 0) | (x == jnp.inf)
    limit = jnp.where(x > 0, jnp.inf, 0)
    # The root must not see those values at all. Reverse mode would multiply its infinite slope by 0, and get NaN.
    harmless = jnp.where(at_limit, 1, x)
    return jnp.where(at_limit, limit, jnp.sqrt(harmless))
