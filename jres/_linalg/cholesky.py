"""The inverse Cholesky factor, safe to batch.

On CPU, two batched LAPACK calls in one program can wait for each other's threads for ever. So LAPACK only
sees single matrices here, and a batch runs on matrix products, which also shard across devices.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from .products import dot

Square = Float[Array, "n n"]

BORDERING_ORDER = 16
_UNROLLED_ORDER = 32
_BLOCK_ORDER = 400


@jax.custom_jvp
def inverse_cholesky(a: Square) -> Square:
    """The lower triangular T with TᵀT = A⁻¹. Only the lower triangle of A is read."""
    return lax.rsqrt(a) if len(a) == 1 else _single(a)


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    t, (da,) = inverse_cholesky(*primals), tangents
    whitened = dot(dot(t, jnp.tril(da) + jnp.tril(da, -1).T), t.T)
    lower_half = jnp.tri(len(t), dtype=t.dtype) - jnp.eye(len(t), dtype=t.dtype) / 2
    return t, -dot(whitened * lower_half, t)


def triangular_gram(t: Square) -> Square:
    """TᵀT for a lower triangular T, skipping most of its zeros."""
    if len(t) < 2 * _BLOCK_ORDER:
        return dot(t.T, t)
    half = len(t) // 2
    below, corner = t[half:, :half], t[half:, half:]
    across = dot(corner.T, below)
    return jnp.block(
        [[triangular_gram(t[:half, :half]) + dot(below.T, below), across.T], [across, triangular_gram(corner)]]
    )


def _by_lapack(a: Square) -> Square:
    n = len(a)
    factor = lax.linalg.cholesky(a, symmetrize_input=False)
    # A block of columns of T is zero above its diagonal, so it needs only a corner of the factor.
    blocks = min(max(n // _BLOCK_ORDER, 1), 4)
    columns = []
    for start, stop in itertools.pairwise(n * i // blocks for i in range(blocks + 1)):
        identity = jnp.eye(n - start, stop - start, dtype=a.dtype)
        solved = lax.linalg.triangular_solve(factor[start:, start:], identity, left_side=True, lower=True)
        columns.append(jnp.pad(solved, ((start, 0), (0, 0))))
    return jnp.concatenate(columns, axis=1)


def _by_bordering(a: Square) -> Square:
    """Gram–Schmidt on the unit vectors in the inner product of A, one row of T a step."""

    def add_row(j: Array, t: Square) -> Square:
        column = lax.dynamic_index_in_dim(a, j, keepdims=False, allow_negative_indices=False)
        row = (jnp.arange(len(a)) == j) - dot(dot(t, column), t)
        return lax.dynamic_update_index_in_dim(t, row * lax.rsqrt(dot(row, column)), j, 0, allow_negative_indices=False)

    return lax.fori_loop(0, len(a), add_row, jnp.zeros_like(a))


def _by_halving(a: Square) -> Square:
    n = len(a)
    if n <= BORDERING_ORDER:
        return _by_bordering(a)
    half = (n + 1) // 2
    if n % 2:
        a = jnp.pad(a, (0, 1)) + jnp.diag(jnp.arange(n + 1) == n)

    # Both halves go through one loop body, so that the program grows with log n.
    def factor_half(block: Square, _: None) -> tuple[Square, tuple[Square, Square]]:
        t = _by_halving(block)
        below = dot(a[half:, :half], t.T)
        return a[half:, half:] - dot(below, below.T), (t, below)

    if n <= _UNROLLED_ORDER:
        schur, (first, below) = factor_half(a[:half, :half], None)
        second = _by_halving(schur)
    else:
        (first, second), (below, _) = lax.scan(factor_half, a[:half, :half], length=2)[1]
    return jnp.block([[first, jnp.zeros_like(first)], [-dot(second, dot(below, first)), second]])[:n, :n]


_single = custom_vmap(_by_lapack)


@_single.def_vmap
def _batched(size: int, batched: Any, a: Float[Array, "batch n n"]) -> tuple[Float[Array, "batch n n"], bool]:
    return lax.platform_dependent(a, cpu=jax.vmap(_by_halving), default=jax.vmap(_by_lapack)), True
