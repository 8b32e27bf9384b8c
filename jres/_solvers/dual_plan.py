"""Resistances from the cycle space."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .cells import Cells
from .estimates import Check, least_resistance
from .plan import Plan, Scalar, Weights
from .system import System


class DualPlan(Plan):
    """With Z a basis of the cycles, R = W⁻¹ − W⁻¹ Z (Zᵀ W⁻¹ Z)⁻¹ Zᵀ W⁻¹. Only r is found so; solves are primal.

    The subtraction magnifies errors where w r is small.
    """

    primal: Plan
    dual: Plan
    cycles: Cells

    def factor(self, w: Weights) -> tuple[Any, Any]:
        return self.primal.factor(w), self.dual.factor(1 / w)

    def substitute(self, factor: tuple[Any, Any], b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self.primal.substitute(factor[0], b)

    def condition(self, system: System) -> Scalar:
        return self.primal.condition(self._halves(system)[0])

    def log_determinant(self, system: System) -> Scalar:
        return self.primal.log_determinant(self._halves(system)[0])

    def resistance(self, system: System) -> Weights:
        return (1 - self._in_cycles(system)) / system.weights

    def error_bound(self, system: System, check: Check) -> Scalar:
        if check is not Check.RESISTANCE:
            return super().error_bound(system, check)
        dual_bound = self.dual.error_bound(self._halves(system)[1], check) + 16 * jnp.finfo(system.dtype).eps
        return dual_bound / jnp.min(system.weights * least_resistance(system))

    def errors(self, system: System, check: Check) -> Float[Array, "..."]:
        if check is not Check.RESISTANCE:
            return self.primal.errors(self._halves(system)[0], check)
        in_cycles, dual_errors = self._in_cycles(system), self.dual.errors(self._halves(system)[1], check)
        return (dual_errors * in_cycles + jnp.finfo(system.dtype).eps) / jnp.abs(1 - in_cycles)

    def alternatives(self) -> tuple[Plan, ...]:
        return (self.primal,)

    def _in_cycles(self, system: System) -> Weights:
        return self._halves(system)[1].resistance() / system.weights

    def _halves(self, system: System) -> tuple[System, System]:
        w, (primal, dual) = system.weights, system.factor
        return System(system.cells, self.primal, w, known_factor=primal), System(
            self.cycles, self.dual, 1 / w, known_factor=dual
        )
