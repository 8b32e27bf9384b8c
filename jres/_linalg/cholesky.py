"""The inverse Cholesky factor, safe to batch.

On CPU, two batched LAPACK calls in one program can wait for each other's threads for ever. So LAPACK only
sees single matrices here, and a batch runs on matrix products, which also shard across devices.
"""

import itertools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from .products import dot

Square = Float[Array, "*batch n n"]

_LEAF_ORDER = 16
_UNROLLED_ORDER = 32
_BLOCK_ORDER = 400


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def inverse_cholesky(a: Square, bordering_order: int = 0) -> Square:
    """The lower triangular T with TᵀT = A⁻¹. Only the lower triangle of A is read.

    Up to `bordering_order` it runs one plain loop, which compiles fastest.
    """
    if a.shape[-1] <= bordering_order:
        return _by_bordering(a)
    return _single(a) if a.ndim == 2 else lax.map(_single, a)


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(order: int, primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    t, (da,) = inverse_cholesky(*primals, order), tangents
    n = t.shape[-1]
    lower = jnp.broadcast_to(jnp.tri(n, dtype=t.dtype) - jnp.eye(n, dtype=t.dtype) / 2, t.shape)
    half = dot(dot(t, da * lower), t.mT)
    return t, -dot((half + half.mT) * lower, t)


def triangular_gram(t: Square) -> Square:
    """TᵀT for a lower triangular T, skipping most of its zeros."""
    if (half := t.shape[-1] // 2) < _BLOCK_ORDER:
        return dot(t.mT, t)
    first, below, second = t[..., :half, :half], t[..., half:, :half], t[..., half:, half:]
    across = dot(second.mT, below)
    return jnp.block([[triangular_gram(first) + dot(below.mT, below), across.mT], [across, triangular_gram(second)]])


def _by_lapack(a: Float[Array, "n n"]) -> Float[Array, "n n"]:
    n = len(a)
    factor = lax.linalg.cholesky(a, symmetrize_input=False)
    # A block of columns of T is zero above its diagonal, so it needs only a corner of the factor.
    blocks = min(max(n // _BLOCK_ORDER, 1), 4)
    columns = []
    for start, stop in itertools.pairwise(n * i // blocks for i in range(blocks + 1)):
        identity = jnp.eye(n - start, stop - start, dtype=a.dtype)
        solved = lax.linalg.triangular_solve(factor[start:, start:], identity, left_side=True, lower=True)
        columns.append(jnp.pad(solved.T, ((0, 0), (start, 0))))
    return jnp.concatenate(columns).T  # in LAPACK's own layout, which saves a transposition


def _by_bordering(a: Square) -> Square:
    """Gram–Schmidt on the unit vectors in the inner product of A, one row of T a step."""
    if (n := a.shape[-1]) == 1:
        return lax.rsqrt(a)

    def add_row(j: Array, t: Square) -> Square:
        entries = lax.dynamic_index_in_dim(a, j, a.ndim - 2, allow_negative_indices=False)
        row = (lax.broadcasted_iota(j.dtype, entries.shape, a.ndim - 1) == j).astype(a.dtype) - dot(
            dot(t, entries.mT).mT, t
        )
        row *= lax.rsqrt(jnp.sum(row * entries, axis=-1, keepdims=True))
        return lax.dynamic_update_index_in_dim(t, row, j, a.ndim - 2, allow_negative_indices=False)

    return lax.fori_loop(0, n, add_row, jnp.zeros_like(a))


def _by_halving(a: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    if (n := a.shape[-1]) <= _LEAF_ORDER:
        return _by_bordering(a)
    half = (n + 1) // 2
    if n % 2:
        a = jnp.pad(a, ((0, 0), (0, 1), (0, 1))) + jnp.diag(jnp.arange(n + 1) == n).astype(a.dtype)[None]

    def factor_half(block: Square, _: None) -> tuple[Square, tuple[Square, Square]]:
        t = _by_halving(block)
        below = dot(a[:, half:, :half], t.mT)
        return a[:, half:, half:] - dot(below, below.mT), (t, below)

    if n <= _UNROLLED_ORDER:
        schur, (first, below) = factor_half(a[:, :half, :half], None)
        second = _by_halving(schur)
    else:  # both halves share one loop body, so that the program grows with log n
        (first, second), (below, _) = lax.scan(factor_half, a[:, :half, :half], length=2)[1]
    corner = -dot(second, dot(below, first))
    # Stored as Tᵀ, the product TᵀT takes the CPU's fast path.
    return jnp.block([[first.mT, corner.mT], [jnp.zeros_like(first), second.mT]])[:, :n, :n].mT


_single = custom_vmap(_by_lapack)


@_single.def_vmap
def _batched(size: Any, batched: Any, a: Float[Array, "batch n n"]) -> tuple[Float[Array, "batch n n"], bool]:
    return lax.platform_dependent(a, cpu=_by_halving, default=jax.vmap(_by_lapack)), True
