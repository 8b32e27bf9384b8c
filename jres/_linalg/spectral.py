"""Eigenvalues and pseudoinverses whose derivatives stay finite where eigenvalues repeat."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from .products import dot


def _safe_to_batch(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """On a CPU a batch runs one member at a time, since batched LAPACK calls can deadlock; see cholesky.py."""
    safe = custom_vmap(function)

    @safe.def_vmap
    def rule(size: Any, batched: Any, a: Array) -> tuple[Any, Any]:
        results = lax.platform_dependent(a, cpu=partial(lax.map, safe), default=jax.vmap(function))
        return results, jax.tree.map(lambda _: True, results)

    return safe


@_safe_to_batch
def eigh(a: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Increasing eigenvalues and their vectors. Not for differentiation."""
    values, vectors = jnp.linalg.eigh(a)
    return values, vectors


@_safe_to_batch
def _svd(a: Float[Array, "m n"]) -> tuple[Float[Array, "m k"], Float[Array, " k"], Float[Array, "k n"]]:
    left, values, right = jnp.linalg.svd(a, full_matrices=False)
    return left, values, right


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eigenvalues(a: Float[Array, "n n"], nullity: int = 0) -> Float[Array, " n"]:
    """The eigenvalues of a symmetric matrix, of which this many first ones are known to be 0.

    Those that rounding cannot tell apart share the mean of their derivatives.
    """
    return eigh(a)[0].at[:nullity].set(0)


@eigenvalues.defjvp
def _eigenvalues_jvp(nullity: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (a,), (da,) = primals, tangents
    values, vectors = eigenvalues(a, nullity), _eigenvectors(a, nullity)
    same = _coincide(values, nullity).astype(a.dtype)
    return values, (dot(same, jnp.sum(vectors * dot(da, vectors), axis=0)) / same.sum(axis=1)).at[:nullity].set(0)


def _coincide(values: Float[Array, " n"], nullity: int) -> Array:
    rounding = 8 * jnp.finfo(values.dtype).eps * jnp.abs(values).max(initial=0)
    apart = (jnp.diff(values, prepend=values[:1]) > rounding) | (jnp.arange(len(values)) == nullity)
    cluster = jnp.cumsum(apart)
    return cluster[:, None] == cluster[None]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _eigenvectors(a: Float[Array, "n n"], nullity: int) -> Float[Array, "n n"]:
    return eigh(a)[1]


@_eigenvectors.defjvp
def _eigenvectors_jvp(nullity: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Leaves out rotation within an eigenspace, which the mean over that space cannot see."""
    (a,), (da,) = primals, tangents
    values, vectors = eigenvalues(a, nullity), _eigenvectors(a, nullity)
    gaps = jnp.where(_coincide(values, nullity), jnp.inf, values[None] - values[:, None])
    return vectors, dot(vectors, dot(vectors.T, dot(da, vectors)) / gaps)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def pseudoinverse(a: Float[Array, "m n"], rank: int | None, symmetric: bool) -> Float[Array, "n m"]:
    """A⁺ from the `rank` largest singular values; with None, from those above rounding."""
    if not a.size:
        return a.T
    if symmetric:
        values, left = eigh(a)
        right = left.T
    else:
        left, values, right = _svd(a)
    size = jnp.abs(values)
    if rank is None:
        kept = size > max(a.shape) * jnp.finfo(a.dtype).eps * size.max()
    else:
        kept = _descending_position(size) < rank
    return dot(right.T * jnp.where(kept, 1 / values, 0 * values)[None], left.T)


def _descending_position(x: Float[Array, " n"]) -> Int[Array, " n"]:
    return jnp.argsort(jnp.argsort(lax.neg(x)))


@pseudoinverse.defjvp
def _pseudoinverse_jvp(
    rank: int | None, symmetric: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Golub and Pereyra's formula, which holds while the rank stays the same."""
    (a,), (da,) = primals, tangents
    if symmetric:
        da = (da + da.T) / 2
    inverse = pseudoinverse(a, rank, symmetric)
    turn_left = dot(dot(inverse, inverse.T), da.T)
    turn_right = dot(da.T, dot(inverse.T, inverse))
    return inverse, (
        -dot(dot(inverse, da), inverse)
        + (turn_left - dot(dot(turn_left, a), inverse))
        + (turn_right - dot(inverse, dot(a, turn_right)))
    )
