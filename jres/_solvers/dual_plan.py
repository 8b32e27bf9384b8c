"""Resistances from the cycle space."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .plan import Plan, Scalar, Weights


class DualPlan(Plan):
    """With Z a basis of the cycles, R = W⁻¹ − W⁻¹ Z (Zᵀ W⁻¹ Z)⁻¹ Zᵀ W⁻¹. Only r is found so; solves are primal."""

    primal: Plan
    dual: Plan

    def factor(self, w: Weights) -> Any:
        return self.primal.factor(w)

    def substitute(self, factor: Any, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self.primal.substitute(factor, b)

    def condition(self, w: Weights, factor: Any) -> Scalar:
        return self.primal.condition(w, factor)

    def log_determinant(self, w: Weights) -> Scalar:
        return self.primal.log_determinant(w)

    def inverse_diagonal(self, w: Weights) -> Float[Array, " faces"]:
        return self.primal.inverse_diagonal(w)

    def resistance(self, w: Weights) -> tuple[Weights, Scalar]:
        dual_resistance, condition = self.dual.resistance(1 / w)
        relative = 1 - dual_resistance / w
        return relative / w, (condition + 1) / jnp.abs(relative).min()
