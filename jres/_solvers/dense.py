"""Dense Cholesky on a row basis."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp

from .._errors import check_dense
from .._linalg.cholesky import inverse_cholesky, triangular_gram
from .._linalg.products import dot
from .dense_inverse import DensePlan, Inverse, Root
from .estimates import Check
from .graph.planning import dense_graph_plan
from .plan import Plan
from .row_basis import RowBasisPlan, ShiftedFactor
from .solver import Problem, Solver
from .solves import Scalar, Weights


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Dense(Solver):
    """Dense Cholesky of B_S W B_Sᵀ, where S is a row basis of B. Networks of one shape share its compiled code.

    It loses digits in proportion to the spread of the weights. A graph that allows zeros gets a dense elimination
    without subtraction instead, which does not.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about rank³ operations and rank² memory.
    """

    def _plan(self, problem: Problem) -> Plan:
        if problem.allow_zero and problem.cells.is_graph:
            return dense_graph_plan(problem.cells, problem.policy)
        return cholesky_plan(problem)


class CholeskyPlan(DensePlan, RowBasisPlan):
    """T is the inverse of the Cholesky factor of M."""

    log_offset: Scalar | None = None
    """log det B_S W B_Sᵀ − log det M, where P does more than select rows."""
    bordering_order: int = eqx.field(static=True, default=0)
    """As for `inverse_cholesky`."""

    @property
    def rank_capacity(self) -> int:
        order, _ = self.columns.shape
        return order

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

    def invert(self, root: Root) -> Inverse:
        return triangular_gram(root)

    def condition(self, w: Weights, factor: Root, check: Check) -> Scalar:
        """Σ M_ii (M⁻¹)_ii. Scaling the rows changes neither this nor the accuracy of Cholesky."""
        return dot(jnp.sum(factor**2, axis=0), self.columns.gram_diagonal(w))

    def log_determinant_value(self, w: Weights, root: Root) -> Scalar:
        value = -2 * jnp.log(jnp.diagonal(root)).sum()
        return value if self.log_offset is None else value + self.log_offset


def cholesky_plan(problem: Problem) -> CholeskyPlan:
    check_dense((problem.rank, problem.rank), "Dense()", "Use Sparse() or Iterative().")
    return CholeskyPlan(*problem.rows_in_basis(), problem.policy)
