"""The further interface of the plans that factor B_S W B_Sᵀ on a row basis S. It lets them serve zero weights."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from .._linalg.columns import Incidence
from .plan import Plan
from .solves import Weights


class ShiftedFactor(NamedTuple):
    """M + shift · diag M = L D Lᵀ, with a unit triangular L. A row of zeros gets the pivot 1."""

    pivots: Float[Array, " n"]
    solve_upper: Callable[[Float[Array, "n k"]], Float[Array, "n k"]]
    """Multiplies by L⁻ᵀ."""


class RowBasisPlan(Plan):
    @property
    @abc.abstractmethod
    def rank_capacity(self) -> int:
        """The largest rank that its shapes hold."""

    @abc.abstractmethod
    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        """For weights in float64. It is never differentiated."""

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> "RowBasisPlan":
        """The plan of a smaller row basis, in which these rows are padding."""
        assert isinstance(self.columns, Incidence)
        assert isinstance(self.coordinates, Incidence)
        columns = self.columns.without_rows(is_dropped)
        return dataclasses.replace(self, columns=columns, coordinates=self.coordinates.without_rows(is_dropped))
