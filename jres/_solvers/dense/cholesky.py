"""Dense Cholesky on a row basis."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._errors import check_dense
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.products import dot
from ..._policy import Policy
from ..base.cells import Cells
from ..base.estimates import Check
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
        return jnp.sum(factor**2, axis=0) * self.columns.gram_diagonal(w)

    def log_determinant_value(self, w: Weights, root: Root) -> Scalar:
        value = -2 * jnp.log(jnp.diagonal(root)).sum()
        return value if self.log_offset is None else value + self.log_offset


def cholesky_plan(cells: Cells, policy: Policy, order: int) -> CholeskyPlan:
    """For ranks up to `order`. The cells may be a batch."""
    if cells.is_batch:
        check_dense((order, order), "Each member of a batch", "Keep large networks out of the batch.")
    check_dense((order, order), "Dense()", "Use Sparse() or Iterative().")
    return CholeskyPlan(*cells.rows_in_basis(order), policy)
