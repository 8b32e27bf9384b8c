"""What the sparse plans for any matrix have in common.

Each pair of faces of a cell is a link of M. So r = cᵀ M⁻¹ c needs only entries of M⁻¹ that the backward sweep finds.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int

from ...._linalg.columns import Incidence
from ... import tuning
from ...base.cells import Cells
from ...base.estimates import Check, gaussian_probes, probed_errors
from ...base.row_basis import RowBasisPlan, ShiftedFactor
from ...base.solvers import Solver, Sparse
from ...base.solves import Scalar, Solves, Weights
from ..elimination import factor as elimination
from ..elimination.factor import ScaledFactor
from ..elimination.planning import check_size
from ..elimination.sweeps import BackwardSweep, Sweeps, Terms, Vectors

BySlot = Float[Array, " slots"]

_BYTES_PER_PAIR = 64
_LARGEST_EXACT_CONDITION = 2000
"""Up to this many slots the condition comes from the backward sweep, even where only solves are asked for."""


class LdlFactor(NamedTuple):
    """r and its error bound share the last two. Where nothing reads them, they are never compiled."""

    factor: ScaledFactor
    backward: BackwardSweep | None = None
    row_conditions: BySlot | None = None


class LdlPlan(RowBasisPlan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Any
    order: int = eqx.field(static=True)
    """The rows of M. There are more slots than that."""

    @abc.abstractmethod
    def terms(self, w: Weights, shift: float = 0.0) -> Terms:
        """M + shift · diag M, as the sweeps take it."""

    def sweeps_in(self, dtype: DTypeLike) -> Sweeps:
        return self.sweeps

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def solver_class(self) -> type[Solver]:
        return Sparse

    @property
    def rank_capacity(self) -> int:
        return self.order

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        sweeps = self.sweeps_in(w.dtype)
        eliminated = elimination.eliminate(sweeps, self.terms(w, shift)).eliminated  # In float64 the scale is 1.
        pivots = sweeps.pivots(eliminated)
        return ShiftedFactor(jnp.where(pivots == 0, 1, pivots), lambda x: sweeps.solve_upper(eliminated, x))

    def substitute(self, factor: LdlFactor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps_in(b.dtype), factor.factor, b)

    def solves(self, w: Weights, factor: LdlFactor) -> Solves:
        return super().solves(w, LdlFactor(factor.factor))

    def log_determinant(self, w: Weights, factor: LdlFactor) -> Scalar:
        return elimination.log_determinant(self.sweeps_in(w.dtype), self.terms(w), factor.factor)

    def row_conditions(self, w: Weights, factor: LdlFactor, check: Check) -> BySlot:
        """Where the backward sweep would cost more than the quantity, half a solve gives terms with the same sum."""
        sweeps = self.sweeps_in(w.dtype)
        if check is Check.RESISTANCE or sweeps.slots <= _LARGEST_EXACT_CONDITION:
            assert factor.row_conditions is not None
            return factor.row_conditions
        probes = jnp.sqrt(self.columns.gram_diagonal(w))[:, None] * gaussian_probes(sweeps.slots, w.dtype)
        half = elimination.solve_lower(sweeps, factor.factor, probes)
        return jnp.mean(half**2, axis=1) * elimination.inverse_pivots(sweeps, factor.factor)

    def errors(self, cells: Cells, w: Weights, factor: LdlFactor, check: Check) -> Float[Array, "..."]:
        """The solves show all but a breakdown, which shows in how far the pivots have fallen below the diagonal."""
        fall = jnp.sum(self.columns.gram_diagonal(w) * elimination.inverse_pivots(self.sweeps, factor.factor))
        return probed_errors(cells, self.solves(w, factor), check, fall)


def check_pairs_fit(cells: Cells, max_bytes: float) -> None:
    """Long columns have so many pairs of faces that those can outgrow the limit before any fill."""
    if cells.boundary.width > tuning.WIDEST_NARROW_COLUMN:
        lengths = cells.boundary.filled.sum(axis=-1)
        pair_count = int(np.sum(lengths * (lengths + 1) // 2))
        check_size(_BYTES_PER_PAIR * pair_count, pair_count, max_bytes)


def in_slots(cells: Cells, slot_of_row: Int[np.ndarray, "*batch order"], slots: int) -> tuple[Incidence, Incidence]:
    """A plan's C and P, from the slot of each row of the basis."""
    row = np.maximum(np.cumsum(cells.in_basis, axis=-1) - 1, 0)
    slot = np.take_along_axis(slot_of_row, row, axis=-1)
    return cells.with_rows_at(slot, cells.in_basis, slots)
