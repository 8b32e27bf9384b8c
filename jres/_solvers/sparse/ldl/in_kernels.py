"""The plan whose kernels take the weights, and return r or solve. They are right at any spread of the weights."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from .... import _kernels as kernels
from ...._linalg.columns import Incidence
from ...._linalg.constants import for_kernels
from ...._linalg.fields import Field, field_at
from ...._policy import Policy
from ...base.cells import Cells
from ...base.estimates import Check
from ...base.plan import Plan
from ...base.row_basis import RowBasisPlan, ShiftedFactor
from ...base.solvers import Solver, Sparse
from ...base.solves import Scalar, Solves, Weights
from ..elimination.kernel_sweeps import KernelSweeps, kernel_solves
from ..elimination.planning import Placement
from ..elimination.rules import Rule
from ..elimination.sweeps import Terms, Vectors
from .pairs import in_slots


class Inverted(NamedTuple):
    """Each field comes from a call of its own. One that nothing reads is never compiled."""

    structure: kernels.Structure
    factor: kernels.Factor
    gradient: Terms
    error: Scalar

    @staticmethod
    def of(structure: kernels.Structure, terms: Terms) -> "Inverted":
        terms = lax.stop_gradient(terms)
        return Inverted(structure, kernels.factor(structure, terms), *kernels.invert_with_error(structure, terms))


class KernelLdlPlan(RowBasisPlan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: KernelSweeps
    order: int = eqx.field(static=True)
    """The rows of M."""

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def solver_class(self) -> type[Solver]:
        return Sparse

    @property
    def rank_capacity(self) -> int:
        return self.order

    @property
    def accuracy(self) -> kernels.Accuracy:
        return self.sweeps.accuracy

    def for_results_in(self, dtype: Any) -> Plan:
        return dataclasses.replace(self, sweeps=self.sweeps.for_results_in(dtype))

    def lengthened(self, cells: Cells) -> Plan:
        n, m = cells.boundary.shape
        sweeps = self.sweeps.lengthened(rows=n, links=m)
        slot = np.asarray(self.coordinates.index)[:, 0]
        columns, coordinates = cells.with_rows_at(np.pad(slot, (0, n - len(slot))), cells.in_basis, sweeps.slots)
        return KernelLdlPlan(columns, coordinates, self.policy, sweeps, order=n)

    def factor(self, w: Weights) -> Inverted:
        return Inverted.of(self._structure(w.dtype), w)

    def solves(self, w: Weights, factor: Inverted) -> Solves:
        return kernel_solves(factor.structure, self.columns, w, factor.factor)

    def substitute(self, factor: Inverted, b: Vectors) -> Vectors:
        return self.solves(factor.factor.terms, factor).potentials(b)

    def resistance(self, w: Weights, factor: Inverted) -> Weights:
        return field_at(_GRADIENT, factor, w)

    def inverse_diagonal(self, w: Weights, factor: Inverted) -> Float[Array, " faces"]:
        """It is the gradient of log det M in additions to the diagonal."""
        terms = jnp.pad(w, (0, self.sweeps.slots))
        gradient = field_at(_GRADIENT, Inverted.of(factor.structure, terms), terms)
        return self.coordinates.apply_transpose(gradient[len(w) :, None])[:, 0]

    def log_determinant(self, w: Weights, factor: Inverted) -> Scalar:
        return _log_determinant(self.columns, factor, w)

    def row_conditions(self, w: Weights, factor: Inverted, check: Check) -> Float[Array, " 1"]:
        """Of the worst row alone. If the kernel has widened, it is the condition that would make the same error."""
        return factor.error[None] / (16 * jnp.finfo(w.dtype).eps)

    def errors(self, cells: Cells, w: Weights, factor: Inverted, check: Check) -> Float[Array, "..."]:
        return jnp.where(cells.mask, factor.error, 0)

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        structure = self._structure(w.dtype)
        factor = kernels.factor(structure, jnp.concatenate([w, shift * self.columns.gram_diagonal(w)]))
        pivots = jnp.where(factor.pivots == 0, 1, factor.pivots)
        return ShiftedFactor(pivots, lambda x: kernels.half_solve(structure, factor, "Lᵀ", x))

    def losses(self, w: Weights) -> tuple[Bool[Array, " m"], Bool[Array, " n"]]:
        """The cut cells and the dependent rows, exactly, if B holds integers."""
        return kernels.losses(self._structure(w.dtype), self.columns.index, lax.stop_gradient(w))

    def _structure(self, dtype: DTypeLike) -> kernels.Structure:
        return dataclasses.replace(self.sweeps.structure, coefficients=for_kernels(self.columns.entries, dtype))


_GRADIENT = Field(
    value=lambda inverted: inverted.gradient,
    hessian_times=None,
    afresh=lambda inverted, terms: kernels.invert(inverted.structure, terms),
)


def log_product(pivots: Float[Array, " n"]) -> Scalar:
    """Of those that are not 0."""
    return jnp.log(jnp.where(pivots == 0, 1, pivots)).sum()


@jax.custom_jvp
def _log_determinant(columns: Incidence, inverted: Inverted, w: Weights) -> Scalar:
    return log_product(kernels.pivots(inverted.structure, columns.index, w))


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Incidence, Inverted, Weights], tangents: Any) -> tuple[Scalar, Scalar]:
    _, inverted, w = primals
    _, _, d_w = tangents
    return _log_determinant(*primals), jnp.sum(field_at(_GRADIENT, inverted, w) * d_w)


class CellLinks(NamedTuple):
    """The pattern that the kernels eliminate for any matrix or a batch of them: each cell's rows of the row basis."""

    cells: Cells
    cell_rows: Int[np.ndarray, "members m width"]
    rows: int
    rule: Rule = Rule.LDL

    @staticmethod
    def of(cells: Cells, order: int) -> "CellLinks":
        """For ranks up to `order`."""
        columns, _ = cells.rows_in_basis(order)
        return CellLinks(cells, columns.index if cells.is_batch else columns.index[None], order)

    def plan(self, policy: Policy, placement: Placement) -> KernelLdlPlan:
        sweeps, slot_of_row = placement if self.cells.is_batch else placement.only_member()
        assert isinstance(sweeps, KernelSweeps)
        return KernelLdlPlan(*in_slots(self.cells, slot_of_row, sweeps.slots), policy, sweeps, order=self.rows)
