"""Conjugate gradients on C W Cᵀ, for several right-hand sides at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Bool, Float

from ..._jax.mapped import anywhere
from ..base.solves import Weights

Vectors = Float[Array, "n k"]


class Preconditioned(NamedTuple):
    """What stands in for a factor."""

    weights: Weights
    scale: Float[Array, "n 1"]
    """Jacobi's preconditioner: M is scaled by this on both sides, to a unit diagonal."""


class Shortcut(NamedTuple):
    """A looser tolerance to try first, and a test of whether what it gives is good enough."""

    rtol: float
    is_enough: Callable[[Vectors, Vectors], Bool[Array, ""]]
    """Of a solution and its residual."""


def solve(
    multiply: Callable[[Vectors], Vectors],
    scale: Float[Array, "n 1"],
    b: Vectors,
    rtol: float,
    max_steps: int,
    shortcut: Shortcut | None,
) -> Vectors:
    """M⁻¹ b, or NaN in each column that does not converge. M may be singular if b lies in its range."""
    # All columns run as one system. Once each has unit length, one absolute tolerance covers them all.
    length = jnp.linalg.norm(scale * b, axis=0, keepdims=True)
    unit = scale * b / jnp.where(length > 0, length, 1)

    def scaled_multiply(x: Vectors) -> Vectors:
        # Without the barrier, XLA would scale x again at each end of each cell.
        return scale * multiply(lax.optimization_barrier(scale * x))

    def in_full(start: Vectors | None) -> Vectors:
        x, _ = cg(scaled_multiply, unit, start, tol=0.0, atol=rtol, maxiter=max_steps)
        # The residual that the iteration tracks can drift from the true one, which rounding bounds from below.
        residual = jnp.linalg.norm(scaled_multiply(x) - unit, axis=0)
        allowed = 2 * rtol + 100 * jnp.finfo(b.dtype).eps * jnp.linalg.norm(x, axis=0)
        converged = residual <= jnp.minimum(allowed, rtol**0.5)
        return jnp.where(converged[None], x, jnp.nan)

    if shortcut is None or shortcut.rtol <= rtol:
        return scale * in_full(None) * length
    x, _ = cg(scaled_multiply, unit, tol=shortcut.rtol, maxiter=max_steps)
    is_enough = shortcut.is_enough(scale * x * length, (unit - scaled_multiply(x)) / scale * length)
    return scale * lax.cond(anywhere(~is_enough), in_full, lambda x: x, x) * length
