"""Cholesky on a row basis."""

import dataclasses

import numpy as np

from .._errors import check_dense
from .dense_plan import CholeskyPlan
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Dense(Solver):
    """Dense Cholesky of L = B_S W B_Sᵀ, where S is a row basis of B. Best for small complexes and batches.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about rank³ operations and rank² memory.
    """

    def _plan(self, problem: Problem) -> Plan:
        check_dense((len(problem.rows),) * 2, "Dense()", "Use Sparse() or Iterative().")
        return CholeskyPlan(*problem.grounded(), np.zeros(()))
