"""The plan that never forms M."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float

from .plan import Plan, Scalar, Weights


class IterativePlan(Plan):
    rtol: float | None = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    def factor(self, w: Weights) -> tuple[Weights, Float[Array, "n 1"]]:
        return w, ((self.columns.gram_diagonal(w) + self.padding(w.dtype)) ** -0.5)[:, None]

    def substitute(self, factor: tuple[Weights, Float[Array, "n 1"]], b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        w, scale = factor
        rtol = self.rtol or (1e-11 if w.dtype == jnp.float64 else 1e-4)

        def multiply(x: Array) -> Array:
            return scale * self.multiply(w, scale * x)

        # All columns run as one system, so they get unit length; then one absolute tolerance covers each.
        length = jnp.linalg.norm(scale * b, axis=0)
        unit = scale * b / jnp.where(length > 0, length, 1)
        x = cg(multiply, unit, tol=0.0, atol=rtol, maxiter=self.max_steps)[0]
        # The residual that the iteration tracks can drift from the true one, which rounding bounds below.
        allowed = 2 * rtol + 100 * jnp.finfo(w.dtype).eps * jnp.linalg.norm(x, axis=0)
        converged = jnp.linalg.norm(multiply(x) - unit, axis=0) <= jnp.minimum(allowed, rtol**0.5)
        return jnp.where(converged, scale * x * length, jnp.nan)

    def condition(self, w: Weights, factor: Any) -> Scalar:
        return jnp.ones((), w.dtype)

    def log_determinant(self, w: Weights) -> Scalar:
        raise ValueError("A determinant needs a factorisation, and Iterative() has none. Use Sparse() or Dense().")
