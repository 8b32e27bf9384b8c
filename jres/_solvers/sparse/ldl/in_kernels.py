"""The plan whose kernels take the weights, and return r."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Int

from .... import _kernels as kernels
from ...._linalg.constants import loaded
from ...._policy import Policy
from ...base.cells import Cells
from ...base.plan import Plan
from ...base.solves import Weights
from ..elimination import factor as elimination
from ..elimination.kernel_sweeps import KernelSweeps
from ..elimination.planning import Placement
from ..elimination.rules import Rule
from ..elimination.sweeps import BackwardSweep, Terms
from .plan import LdlFactor, LdlPlan, check_pairs_fit, in_slots


class KernelLdlPlan(LdlPlan):
    sweeps: KernelSweeps

    def sweeps_in(self, dtype: DTypeLike) -> KernelSweeps:
        return self.sweeps.with_coefficients(loaded(self.columns.entries, dtype))

    def terms(self, w: Weights, shift: float = 0.0) -> Terms:
        return jnp.concatenate([w, shift * self.columns.gram_diagonal(w)]) if shift else w

    def lengthened(self, cells: Cells) -> Plan:
        n, m = cells.boundary.shape
        sweeps = self.sweeps.lengthened(rows=n, links=m)
        slot = np.asarray(self.coordinates.index)[:, 0]
        columns, coordinates = cells.with_rows_at(np.pad(slot, (0, n - len(slot))), cells.in_basis, sweeps.slots)
        return KernelLdlPlan(columns, coordinates, self.policy, sweeps, order=n)

    def factor(self, w: Weights) -> LdlFactor:
        sweeps = self.sweeps_in(w.dtype)
        r, row_conditions = kernels.invert_with_conditions(sweeps.structure, lax.stop_gradient(w))
        return LdlFactor(elimination.eliminate(sweeps, w), BackwardSweep(r, saved=w), row_conditions)

    def resistance(self, w: Weights, factor: LdlFactor) -> Weights:
        return elimination.selected_inverse(self.sweeps_in(w.dtype), w, factor.factor, factor.backward)

    def inverse_diagonal(self, w: Weights, factor: LdlFactor) -> Float[Array, " faces"]:
        """It is the gradient of log det M in additions to the diagonal."""
        sweeps = self.sweeps_in(w.dtype)
        terms = jnp.pad(w, (0, sweeps.slots))
        gradient = elimination.selected_inverse(sweeps, terms, elimination.eliminate(sweeps, lax.stop_gradient(terms)))
        return self.coordinates.apply_transpose(gradient[len(w) :, None])[:, 0]


class CellLinks(NamedTuple):
    """The pattern that the kernels eliminate for any matrix or a batch of them: each cell's rows of the row basis."""

    cells: Cells
    cell_rows: Int[np.ndarray, "members m width"]
    rows: int
    rule: Rule = Rule.LDL
    has_copies: bool = False
    """As for `GraphLinks`."""

    @staticmethod
    def of(cells: Cells, order: int, max_bytes: float) -> "CellLinks":
        """For ranks up to `order`."""
        check_pairs_fit(cells, max_bytes)
        columns, _ = cells.rows_in_basis(order)
        return CellLinks(cells, columns.index if cells.is_batch else columns.index[None], order)

    def plan(self, policy: Policy, placement: Placement) -> KernelLdlPlan:
        sweeps, slot_of_row = placement if self.cells.is_batch else placement.only_member()
        assert isinstance(sweeps, KernelSweeps)
        return KernelLdlPlan(*in_slots(self.cells, slot_of_row, sweeps.slots), policy, sweeps, order=self.rows)
