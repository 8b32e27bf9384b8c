"""The inverse Cholesky factor, in a form that is safe to batch.

For a positive definite A = L Lᵀ this is T = L⁻¹. It is lower triangular, T A Tᵀ = I, and TᵀT = A⁻¹, so a solve with A
is two matrix products. There are three ways to compute it:

- LAPACK, for a single matrix, and its counterpart on an accelerator for a batch too;
- recursive blocking, for a batch under `vmap` on a CPU;
- the bordering method, for small matrices and for the leaves of that recursion.

On a CPU, two batched LAPACK calls in one program can wait for each other's threads for ever. So there LAPACK only
sees single matrices, and a batch runs on matrix products, which also shard across devices.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from .products import dot, short_sum

Square = Float[Array, "*batch n n"]

# Recursive blocking hands matrices up to this order to the bordering method, as their products are too small to pay.
_LEAF_ORDER = 16


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def inverse_cholesky(a: Square, bordering_order: int = 0) -> Square:
    """The lower triangular T with TᵀT = A⁻¹. Only the lower triangle of A is read.

    Matrices of order up to `bordering_order` use the bordering method, whose one plain loop compiles fastest.
    """
    if a.shape[-1] <= bordering_order:
        return _of_small_matrices(a)
    if a.ndim == 2:
        return _of_one_matrix(a)
    return lax.map(_of_one_matrix, a)


@inverse_cholesky.defjvp
def _inverse_cholesky_jvp(
    bordering_order: int, primals: tuple[Square], tangents: tuple[Square]
) -> tuple[Square, Square]:
    """The derivative of the inverse Cholesky factor: dT = −Φ(T dA Tᵀ) T.

    Φ keeps the lower triangle of a matrix and halves its diagonal, so that S = Φ(S) + Φ(S)ᵀ for a symmetric S.
    Differentiating T A Tᵀ = I gives X + Xᵀ = −T dA Tᵀ for X = dT T⁻¹. Since X is lower triangular, X = −Φ(T dA Tᵀ).
    """
    (a,) = primals
    (da,) = tangents
    t = inverse_cholesky(a, bordering_order)
    n = t.shape[-1]
    phi_mask = jnp.tri(n, dtype=t.dtype) - jnp.eye(n, dtype=t.dtype) / 2
    phi_mask = jnp.broadcast_to(phi_mask, t.shape)

    # Only the lower triangle of dA may be read, so T dA Tᵀ is formed as H + Hᵀ with H = T Φ(dA) Tᵀ.
    h = dot(dot(t, da * phi_mask), t.mT)
    whitened_da = h + h.mT
    dt = -dot(whitened_da * phi_mask, t)
    return t, dt


def _by_lapack(a: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Factor A = L Lᵀ, and solve L T = I."""
    factor = lax.linalg.cholesky(a, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, jnp.eye(len(a), dtype=a.dtype), left_side=True, lower=True)


def _by_bordering(a: Square) -> Square:
    """The bordering method, which adds one row to T in each step.

    It is Gram–Schmidt on the unit vectors e_j in the inner product of A. Let a_j be row j of A, and let T hold the
    rows before j and zeros below them. Then row j of T is

        q / √(q·a_j),  where  q = e_j − (T a_j)ᵀ T.

    The length is right because q is A-orthogonal to the earlier unit vectors, so that qᵀ A q = q·a_j.
    """
    n = a.shape[-1]
    if n == 1:
        return lax.rsqrt(a)
    row_axis = a.ndim - 2
    column_axis = a.ndim - 1

    def add_row(j: Int[Array, ""], t: Square) -> Square:
        a_j = lax.dynamic_index_in_dim(a, j, row_axis, allow_negative_indices=False)
        column_numbers = lax.broadcasted_iota(j.dtype, a_j.shape, column_axis)
        e_j = (column_numbers == j).astype(a.dtype)
        overlaps = dot(t, a_j.mT).mT
        q = e_j - dot(overlaps, t)
        squared_length = short_sum(q * a_j, column_axis)
        row = q * lax.rsqrt(squared_length)
        return lax.dynamic_update_index_in_dim(t, row, j, row_axis, allow_negative_indices=False)

    return lax.fori_loop(0, n, add_row, jnp.zeros_like(a))


class _BlockStep(NamedTuple):
    """What one step of recursive blocking finds, from the diagonal block that it factors."""

    inverse_factor: Float[Array, "... half half"]
    """T₁₁ in the first step, and T₂₂ in the second."""
    factor_below: Float[Array, "... half half"]
    """L₂₁ in the first step. That of the second has no meaning."""


def _by_recursive_blocking(a: Float[Array, "batch n n"]) -> Float[Array, "batch n n"]:
    """Recursive blocking, which needs only matrix products. With A, L and T cut into halves:

    1. T₁₁ is the inverse factor of A₁₁, and L₂₁ = A₂₁ T₁₁ᵀ.
    2. T₂₂ is the inverse factor of the Schur complement A₂₂ − L₂₁ L₂₁ᵀ.
    3. T₂₁ = −T₂₂ L₂₁ T₁₁.
    """
    n = a.shape[-1]
    if n <= _LEAF_ORDER:
        return _by_bordering(a)
    half = (n + 1) // 2
    if n % 2 == 1:
        a = _extended_by_identity(a)  # The halves must have one shape to share a loop body.

    def factor_block(block: Square, _: None) -> tuple[Square, _BlockStep]:
        inverse_factor = _by_recursive_blocking(block)
        factor_below = dot(a[:, half:, :half], inverse_factor.mT)
        schur_complement = a[:, half:, half:] - dot(factor_below, factor_below.mT)
        return schur_complement, _BlockStep(inverse_factor, factor_below)

    # Both halves share one loop body, so that the size of the program grows with log n rather than with n.
    _, steps = lax.scan(factor_block, a[:, :half, :half], length=2)
    t11, t22 = steps.inverse_factor
    l21, _ = steps.factor_below
    t21 = -dot(t22, dot(l21, t11))

    # With T stored as its transpose, the product TᵀT takes the CPU's fast path.
    transposed = jnp.block([[t11.mT, t21.mT], [jnp.zeros_like(t11), t22.mT]])
    return transposed[:, :n, :n].mT


def _extended_by_identity(a: Float[Array, "batch n n"]) -> Float[Array, "batch n+1 n+1"]:
    """diag(A, 1), whose inverse factor is diag(T, 1)."""
    n = a.shape[-1]
    padded = jnp.pad(a, ((0, 0), (0, 1), (0, 1)))
    last_unit = jnp.diag(jnp.arange(n + 1) == n).astype(a.dtype)
    return padded + last_unit[None]


_of_one_matrix = custom_vmap(_by_lapack)


@_of_one_matrix.def_vmap
def _of_batch(axis_size: Any, in_batched: Any, a: Float[Array, "batch n n"]) -> tuple[Float[Array, "batch n n"], bool]:
    """The batching rule, which keeps a batch away from LAPACK on a CPU."""
    t = lax.platform_dependent(a, cpu=_by_recursive_blocking, default=jax.vmap(_by_lapack))
    is_batched = True
    return t, is_batched


_of_small_matrices = custom_vmap(_by_bordering)


@_of_small_matrices.def_vmap
def _of_small_batch(axis_size: Any, in_batched: Any, a: Float[Array, "batch ..."]) -> tuple[Array, bool]:
    """The method takes a batch as it is. Under `vmap` its slices would become gathers and scatters."""
    is_batched = True
    return _of_small_matrices(a), is_batched
