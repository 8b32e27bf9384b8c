"""The plan that never forms M."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float

from .._linalg.columns import Incidence
from .._linalg.products import take
from .cells import Cells
from .estimates import Check
from .plan import Plan, Scalar, Weights
from .system import System


class IterativePlan(Plan):
    columns: Incidence
    coordinates: Incidence
    rtol: float | None = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    def factor(self, w: Weights) -> tuple[Weights, Float[Array, "n 1"]]:
        diagonal = self.columns.gram_diagonal(w)[:, None]
        return w, jnp.where(diagonal > 0, diagonal, 1) ** -0.5

    def substitute(self, factor: tuple[Weights, Float[Array, "n 1"]], b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        w, scale = factor
        rtol = self.rtol or (1e-11 if w.dtype == jnp.float64 else 1e-4)

        def multiply(x: Array) -> Array:
            return scale * self.multiply(w, scale * x)

        # All columns run as one system, so they get unit length; then one absolute tolerance covers each.
        length = jnp.linalg.norm(scale * b, axis=0, keepdims=True)
        unit = scale * b / jnp.where(length > 0, length, 1)
        x = cg(multiply, unit, tol=0.0, atol=rtol, maxiter=self.max_steps)[0]
        # The residual that the iteration tracks can drift from the true one, which rounding bounds below.
        allowed = 2 * rtol + 100 * jnp.finfo(w.dtype).eps * jnp.linalg.norm(x, axis=0)
        converged = jnp.linalg.norm(multiply(x) - unit, axis=0) <= jnp.minimum(allowed, rtol**0.5)
        return jnp.where(converged[None], scale * x * length, jnp.nan)

    def condition(self, system: System) -> Scalar:
        return jnp.ones((), system.dtype)

    def error_bound(self, system: System, check: Check) -> Scalar:
        return jnp.full((), jnp.inf, system.dtype)

    def log_determinant(self, system: System) -> Scalar:
        raise ValueError("A determinant needs a factorisation, and Iterative() has none. Use Sparse() or Dense().")

    def for_cells(self, cells: Cells) -> Plan:
        """Each component that has lost its ground gets another: its first vertex."""
        selected, component = self.coordinates.filled[:, 0], cells.component
        has_ground = jax.ops.segment_max((~selected).astype(jnp.int32), component, len(component))[component] > 0
        kept = selected & (cells.in_basis | has_ground)
        coordinates = dataclasses.replace(self.coordinates, entries=kept[:, None].astype(jnp.int8))
        entries = jnp.where(take(kept, cells.boundary.index), self.columns.entries, 0)
        return dataclasses.replace(
            self, columns=dataclasses.replace(self.columns, entries=entries), coordinates=coordinates
        )

    def check_result(self, result: Any) -> None:
        """An iteration that fails leaves NaN."""
        if any(np.isnan(x).any() for x in jax.tree.leaves(result)):
            raise RuntimeError(
                f"Iterative() did not converge in {self.max_steps:,} steps. Raise max_steps or rtol, or use Sparse()."
            )

    @property
    def has_tolerance(self) -> bool:
        return True
