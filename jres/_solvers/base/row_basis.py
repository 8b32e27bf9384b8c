"""The further interface of the plans that factor B_S W B_Sᵀ on a row basis S. It lets them serve zero weights."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._linalg.columns import Incidence
from .estimates import Check
from .plan import Plan
from .solves import Scalar, Weights


class ShiftedFactor(NamedTuple):
    """M + shift · diag M = L D Lᵀ, with a unit triangular L. A row of zeros gets the pivot 1."""

    pivots: Float[Array, " n"]
    solve_upper: Callable[[Float[Array, "n k"]], Float[Array, "n k"]]
    """Multiplies by L⁻ᵀ."""


class RowBasisPlan(Plan):
    @abc.abstractmethod
    def row_conditions(self, w: Weights, factor: Any, check: Check) -> Float[Array, " n"]:
        """M_ii (M⁻¹)_ii, or an estimate. Scaling the rows changes neither this nor the accuracy of the factor."""

    @abc.abstractmethod
    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        """For weights in float64. It is never differentiated."""

    def condition(self, w: Weights, factor: Any, check: Check) -> Scalar:
        return self.row_conditions(w, factor, check).sum()

    def worst_row_condition(self, w: Weights, factor: Any, check: Check) -> Scalar:
        conditions = self.row_conditions(w, factor, check)
        return jnp.where(jnp.isnan(conditions), jnp.inf, conditions).max()  # A CPU's maximum can pass over NaN.

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> "RowBasisPlan":
        """The plan of a smaller row basis, in which these rows are padding."""
        assert isinstance(self.columns, Incidence)
        assert isinstance(self.coordinates, Incidence)
        columns = self.columns.without_rows(is_dropped)
        return dataclasses.replace(self, columns=columns, coordinates=self.coordinates.without_rows(is_dropped))
