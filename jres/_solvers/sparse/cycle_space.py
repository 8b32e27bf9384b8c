"""Resistances from the cycle space, which on surfaces and tetrahedral meshes has the cheaper matrix.

If the columns of Z are a basis of the cycles, then R = W⁻¹ − W⁻¹ Z (Zᵀ W⁻¹ Z)⁻¹ Zᵀ W⁻¹. That matrix belongs to the dual
network, with Zᵀ for B and 1/w for w. So if the dual has the resistances r*, then r = (1 − r* / w) / w. The subtraction
magnifies errors where w r is small, and then the primal plan takes over. On a surface that matrix is diagonal, and
`disjoint_cycles` has a closed form. Only r is found in these ways, and everything else from the primal plan.
"""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._jax.calls import call_if
from ..._kernels import Accuracy
from ..._linalg.columns import Incidence
from ..._linalg.validity import constant_if, selected
from .. import tuning
from ..base.cells import Cells
from ..base.estimates import Check, is_even, wanted_error_in
from ..base.plan import Plan
from ..base.solvers import Solver
from ..base.solves import Scalar, Solves, Weights
from .disjoint_cycles import DisjointCycles

_ROUNDINGS = 16
"""A bound on those of the few operations that lead from a weight to its r."""


class BothFactors(NamedTuple):
    """Whichever of them a quantity does not use is never compiled."""

    primal: Any
    dual: Any


class CycleSpacePlan(Plan):
    """The primal plan, with another way to r."""

    primal: Plan
    cycles: Cells
    """The cells of the dual network."""

    @property
    def way(self) -> str:
        return f"{self.primal.way}, with r from the cycle space"

    @property
    def solver_class(self) -> type[Solver]:
        return self.primal.solver_class

    @property
    def rank_capacity(self) -> int:
        return self.primal.rank_capacity

    @property
    def accuracy(self) -> Accuracy | None:
        return self.primal.accuracy

    def for_results_in(self, dtype: Any) -> Plan:
        return dataclasses.replace(self, primal=self.primal.for_results_in(dtype))

    def known_cycles(self) -> sp.csc_array:
        return jax.tree.map(np.asarray, self.cycles.boundary).to_scipy()

    def without_cycle_space(self) -> Plan:
        return self.primal

    @abc.abstractmethod
    def resistance_bound(self, cells: Cells, w: Weights, factor: BothFactors) -> Scalar:
        """`error_bound` for r."""

    @abc.abstractmethod
    def resistance_errors(self, w: Weights, factor: BothFactors) -> Weights:
        """`errors` for r."""

    def substitute(self, factor: BothFactors, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self.primal.substitute(factor.primal, b)

    def solves(self, w: Weights, factor: BothFactors) -> Solves:
        return self.primal.solves(w, factor.primal)

    def log_determinant(self, w: Weights, factor: BothFactors) -> Scalar:
        return self.primal.log_determinant(w, factor.primal)

    def condition(self, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        return self.primal.condition(w, factor.primal, check)

    def worst_row_condition(self, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        return self.primal.worst_row_condition(w, factor.primal, check)

    def error_bound(self, cells: Cells, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        if check is Check.RESISTANCE:
            return self.resistance_bound(cells, w, factor)
        return self.primal.error_bound(cells, w, factor.primal, check)

    def errors(self, cells: Cells, w: Weights, factor: BothFactors, check: Check) -> Float[Array, "..."]:
        if check is Check.RESISTANCE:
            return self.resistance_errors(w, factor)
        return self.primal.errors(cells, w, factor.primal, check)


class ClosedFormPlan(CycleSpacePlan):
    """For cycles that share no cell. It is accurate at any spread of weights, and they may be zero."""

    @property
    def disjoint(self) -> DisjointCycles:
        return DisjointCycles(jnp.asarray(self.cycles.boundary.index)[:, 0], self.cycles.boundary.n_rows)

    def is_exact(self, check: Check) -> bool:
        return check is Check.RESISTANCE

    def lengthened(self, cells: Cells) -> Plan | None:
        primal = self.primal.lengthened(cells)
        if primal is None:
            return None
        cycles = self.known_cycles()
        cycles.resize(cells.boundary.shape)  # There are fewer cycles than faces, and the further ones are empty.
        return ClosedFormPlan(primal.columns, primal.coordinates, self.policy, primal, dual_cells(cycles))

    def factor(self, w: Weights) -> BothFactors:
        return BothFactors(self.primal.factor(w), None)

    def resistance(self, w: Weights, factor: BothFactors) -> Weights:
        assert isinstance(self.columns, Incidence)
        is_real = self.columns.filled.any(axis=1)
        return jnp.where(is_real, self.disjoint.resistance(w), 0)

    def resistance_bound(self, cells: Cells, w: Weights, factor: BothFactors) -> Scalar:
        additions = len(w) if w.dtype == jnp.float64 else len(w).bit_length()  # One at a time, or as a tree.
        return jnp.asarray((_ROUNDINGS + additions) * jnp.finfo(w.dtype).eps, w.dtype)

    def resistance_errors(self, w: Weights, factor: BothFactors) -> Weights:
        return jnp.full_like(w, self.resistance_bound(self.cycles, w, factor))


class DualPlan(CycleSpacePlan):
    """It factors the matrix of the dual network."""

    dual: Plan
    wanted_error: float = eqx.field(static=True, default=tuning.FLOAT64_ERROR)

    def for_results_in(self, dtype: Any) -> Plan:
        primal, dual = self.primal.for_results_in(dtype), self.dual.for_results_in(dtype)
        return dataclasses.replace(self, primal=primal, dual=dual, wanted_error=wanted_error_in(dtype))

    def lengthened(self, cells: Cells) -> Plan | None:
        """Padding would have infinite weights in the dual network, so that is left out."""
        return self.primal.lengthened(cells)

    def factor(self, w: Weights) -> BothFactors:
        return BothFactors(self.primal.factor(w), self.dual.factor(1 / w))

    def resistance(self, w: Weights, factor: BothFactors) -> Weights:
        cancels = self._cancels(w, factor)
        from_primal = call_if(cancels, _resistance_afresh, self.primal, w, members_at_once=1)
        w = constant_if(cancels, w)  # The dual's result may be NaN where it is not used.
        return selected(cancels, from_primal, (1 - self._share_in_cycles(w, factor)) / w)

    def worst_row_condition(self, w: Weights, factor: BothFactors, check: Check) -> Scalar:
        if check is not Check.RESISTANCE:
            return super().worst_row_condition(w, factor, check)
        return call_if(self._cancels(w, factor), _condition_afresh, self.primal, w, members_at_once=1)

    def resistance_bound(self, cells: Cells, w: Weights, factor: BothFactors) -> Scalar:
        condition = self.worst_row_condition(w, factor, Check.RESISTANCE)
        of_primal = tuning.ROUNDINGS_PER_CONDITION * jnp.finfo(w.dtype).eps * condition
        return jnp.where(self._cancels(w, factor), of_primal, self._dual_errors(w, factor).max())

    def resistance_errors(self, w: Weights, factor: BothFactors) -> Weights:
        worst = self.resistance_bound(self.cycles, w, factor)
        return jnp.where(self._cancels(w, factor), worst, self._dual_errors(w, factor))

    def _dual_errors(self, w: Weights, factor: BothFactors) -> Weights:
        w = lax.stop_gradient(w)
        share = self._share_in_cycles(w, factor)
        condition = self.dual.worst_row_condition(1 / w, factor.dual, Check.RESISTANCE)
        roundings = _ROUNDINGS + tuning.ROUNDINGS_PER_CONDITION * condition * share
        return roundings * jnp.finfo(w.dtype).eps / jnp.abs(1 - share)

    def _cancels(self, w: Weights, factor: BothFactors) -> Bool[Array, ""]:
        """On even weights the primal plan would do no better."""
        return ~(jnp.all(self._dual_errors(w, factor) <= self.wanted_error) | is_even(w))

    def _share_in_cycles(self, w: Weights, factor: BothFactors) -> Weights:
        """r* / w, which is 1 − w r."""
        return self.dual.resistance(1 / w, factor.dual) / w


def _resistance_afresh(plan: Plan, w: Weights) -> Weights:
    return plan.resistance(w, plan.factor(lax.stop_gradient(w)))


def _condition_afresh(plan: Plan, w: Weights) -> Scalar:
    return plan.worst_row_condition(w, plan.factor(w), Check.RESISTANCE)


def dual_cells(cycles: sp.csc_array) -> Cells:
    """The cells of the dual network, from a basis of the cycles. All its rows are independent."""
    count = cycles.shape[0]
    return Cells.of_matrix(cycles, rows=np.arange(count), cocycles=np.zeros((count, 0)))


def are_disjoint(cycles: sp.csc_array) -> bool:
    return bool(np.diff(cycles.indptr).max(initial=0) <= 1)
