"""Resistances from the cycle space, which on surfaces and tetrahedral meshes has the cheaper matrix.

If the columns of Z are a basis of the cycles, then R = W⁻¹ − W⁻¹ Z (Zᵀ W⁻¹ Z)⁻¹ Zᵀ W⁻¹. That matrix belongs to the dual
network, with Zᵀ for B and 1/w for w. So if the dual has the resistances r*, then r = (1 − r* / w) / w. The subtraction
magnifies errors where w r is small. Only r is found in this way, and everything else from the primal plan.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .cells import Cells
from .dense import cholesky_plan
from .estimates import Check, least_resistance
from .ldl import LdlAnalysis
from .plan import Plan
from .solver import Problem
from .solves import Scalar, Solves, Weights

_FEW_CYCLES = 16
"""A surface has one cycle for each closed component. So small a dual matrix is dense."""


class BothFactors(NamedTuple):
    """Whichever of them a quantity does not use is never compiled."""

    primal: Any
    dual: Any


class CycleSpacePlan(Plan):
    primal: Plan
    dual: Plan
    cycles: Cells
    """The cells of the dual network."""

    @property
    def way(self) -> str:
        return f"{self.primal.way}, with r from the cycle space"

    def factor(self, w: Weights) -> BothFactors:
        return BothFactors(self.primal.factor(w), self.dual.factor(1 / w))

    def substitute(self, factor: BothFactors, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self.primal.substitute(factor.primal, b)

    def solves(self, w: Weights, factor: BothFactors) -> Solves:
        return self.primal.solves(w, factor.primal)

    def log_determinant(self, w: Weights, factor: BothFactors) -> Scalar:
        return self.primal.log_determinant(w, factor.primal)

    def condition(self, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        return self.primal.condition(w, factor.primal, check)

    def resistance(self, w: Weights, factor: BothFactors) -> Weights:
        return (1 - self._share_in_cycles(w, factor)) / w

    def error_bound(self, cells: Cells, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        if check is not Check.RESISTANCE:
            return self.primal.error_bound(cells, w, factor.primal, check)
        dual_bound = self.dual.error_bound(self.cycles, 1 / w, factor.dual, check) + 16 * jnp.finfo(w.dtype).eps
        return dual_bound / jnp.min(w * least_resistance(cells, w))

    def errors(self, cells: Cells, w: Weights, factor: BothFactors, check: Check) -> Float[Array, "..."]:
        if check is not Check.RESISTANCE:
            return self.primal.errors(cells, w, factor.primal, check)
        share = self._share_in_cycles(w, factor)
        dual_errors = self.dual.errors(self.cycles, 1 / w, factor.dual, check)
        return (dual_errors * share + jnp.finfo(w.dtype).eps) / jnp.abs(1 - share)

    def _share_in_cycles(self, w: Weights, factor: BothFactors) -> Weights:
        """r* / w, which is 1 − w r."""
        return self.dual.resistance(1 / w, factor.dual) / w


def with_cycle_space(problem: Problem, primal: LdlAnalysis, max_bytes: float | None = None) -> Plan:
    """The primal plan, with the dual one beside it if that is cheaper and both fit."""
    plan = primal.plan()
    cycles = None if problem.allow_zero else problem.cycles()  # The dual weight of an absent cell would be infinite.
    if cycles is None:
        return plan
    count = cycles.shape[0]
    dual_cells = Cells.of_matrix(cycles, rows=np.arange(count), cocycles=np.zeros((count, 0)))
    if count <= _FEW_CYCLES:
        dense = cholesky_plan(Problem(dual_cells, problem.policy))
        return CycleSpacePlan(plan.columns, plan.coordinates, plan.policy, plan, dense, dual_cells)
    dual = LdlAnalysis.of(dual_cells, problem.policy)
    both_fit = primal.candidate.bytes + dual.candidate.bytes <= (max_bytes or problem.policy.max_bytes)
    if dual.candidate.cost >= primal.candidate.cost or not both_fit:
        return plan
    return CycleSpacePlan(plan.columns, plan.coordinates, plan.policy, plan, dual.plan(), dual_cells)
