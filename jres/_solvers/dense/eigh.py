"""The paper's route: a pseudoinverse by eigendecomposition."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Int

from ..._errors import check_dense
from ..._linalg.columns import Incidence
from ..._linalg.products import Table
from ..._linalg.spectral import eigh
from ..base.estimates import Check
from ..base.problem import Problem
from ..base.solves import Scalar, Weights
from .inverse import DensePlan, Root


class EighPlan(DensePlan):
    """C = B, so M is singular, and its inverse is the pseudoinverse. T = Λ^-½ Vᵀ, without the null space."""

    basis_rows: Int[Table, " rank"]
    rank: int = eqx.field(static=True)

    def factor(self, w: Weights) -> Root:
        values, vectors = eigh(self.columns.gram(w))
        nullity = len(values) - self.rank
        return vectors[:, nullity:].T * lax.rsqrt(values[nullity:, None])

    def condition(self, w: Weights, factor: Root, check: Check) -> Scalar:
        """The trace, which bounds the largest eigenvalue, over the least one that is kept."""
        return jnp.sum(self.columns.gram_diagonal(w)) * jnp.sum(factor[0] ** 2)

    def log_determinant_value(self, w: Weights, root: Root) -> Scalar:
        values, _ = eigh(self.columns.gram(w)[self.basis_rows][:, self.basis_rows])
        return jnp.log(values).sum()


def eigh_plan(problem: Problem) -> EighPlan:
    n = problem.cells.boundary.n_rows
    check_dense((n, n), "Eigh()", "Use Sparse() or Iterative().")
    return EighPlan(
        columns=problem.cells.boundary,
        coordinates=Incidence.of(sp.eye_array(n, format="csc")),
        policy=problem.policy,
        basis_rows=np.flatnonzero(problem.cells.in_basis),
        rank=problem.rank,
    )
