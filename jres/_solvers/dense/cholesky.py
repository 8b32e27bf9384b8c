"""Dense Cholesky on a row basis."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._errors import check_dense
from ..._kernels import Blocks, on_card
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.columns import Incidence
from ..._linalg.constants import loaded
from ..._linalg.products import dot
from ..._policy import Policy
from .. import tuning
from ..base.cells import Cells
from ..base.estimates import Check
from ..base.in_blocks import InBlocks
from ..base.row_basis import RowBasisPlan, ShiftedFactor
from ..base.solves import Scalar, Weights
from .inverse import DensePlan, Root


class CholeskyPlan(DensePlan, RowBasisPlan):
    """T is the inverse of the Cholesky factor of M."""

    log_offset: Scalar | None = None
    """log det B_S W B_Sᵀ − log det M, where P does more than select rows."""
    bordering_order: int = eqx.field(static=True, default=0)
    """As for `inverse_cholesky`."""

    def factor(self, w: Weights) -> Root:
        gram = self.columns.gram(w)
        is_padding = (gram == 0) & jnp.eye(len(gram), dtype=bool)
        return inverse_cholesky(jnp.where(is_padding, 1, gram), self.bordering_order)

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        gram = self.columns.gram(w)
        diagonal = jnp.diagonal(gram)
        root = inverse_cholesky(gram + jnp.diag(jnp.where(diagonal == 0, 1, shift * diagonal)))
        # T = D^-½ L⁻¹ for the unit triangular factor L.
        root_diagonal = jnp.diagonal(root)
        return ShiftedFactor(root_diagonal**-2, lambda x: dot(root.T, x / root_diagonal[:, None]))

    def row_conditions(self, w: Weights, factor: Root, check: Check) -> Float[Array, " n"]:
        def from_factor() -> Float[Array, " n"]:
            return jnp.sum(factor**2, axis=0) * self.columns.gram_diagonal(w)

        both = self._in_blocks(w)
        return on_card(lambda: both.blocks.row_conditions(lax.stop_gradient(w)), from_factor) if both else from_factor()

    def resistance(self, w: Weights, factor: Root) -> Weights:
        blocks = self._in_blocks(w)
        return blocks.resistance(w) if blocks else super().resistance(w, factor)

    def log_determinant(self, w: Weights, factor: Root) -> Scalar:
        blocks = self._in_blocks(w)
        return blocks.log_determinant(w) if blocks else super().log_determinant(w, factor)

    def _in_blocks(self, w: Weights) -> InBlocks | None:
        """None unless the CUDA kernel serves this plan. It has no derivative in C, and takes only short columns."""
        columns = self.columns
        if not self.policy.blocks or self.log_offset is not None or not isinstance(columns, Incidence):
            return None
        if jnp.issubdtype(columns.entries.dtype, jnp.floating) or columns.width > tuning.WIDEST_NARROW_COLUMN:
            return None
        blocks = Blocks(columns.index, loaded(columns.entries, w.dtype), count=1, order=columns.n_rows)
        return (
            InBlocks(blocks, self, _resistance_by_factor, _log_determinant_by_factor) if blocks.fit(w.dtype) else None
        )

    def log_determinant_value(self, w: Weights, root: Root) -> Scalar:
        value = -2 * jnp.log(jnp.diagonal(root)).sum()
        return value if self.log_offset is None else value + self.log_offset


def _resistance_by_factor(plan: CholeskyPlan, w: Weights) -> Weights:
    return DensePlan.resistance(plan, w, plan.factor(lax.stop_gradient(w)))


def _log_determinant_by_factor(plan: CholeskyPlan, w: Weights) -> Scalar:
    return DensePlan.log_determinant(plan, w, plan.factor(lax.stop_gradient(w)))


def cholesky_plan(cells: Cells, policy: Policy, order: int) -> CholeskyPlan:
    """For ranks up to `order`. The cells may be a batch."""
    if cells.is_batch:
        check_dense((order, order), "Each member of a batch", "Keep large networks out of the batch.")
    check_dense((order, order), "Dense()", "Use Sparse() or Iterative().")
    return CholeskyPlan(*cells.rows_in_basis(order), policy)
