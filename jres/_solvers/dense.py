"""Cholesky on a row basis."""

import dataclasses

from .._errors import check_dense
from .dense_plan import CholeskyPlan
from .graph.planning import dense_graph_plan
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Dense(Solver):
    """Dense Cholesky of L = B_S W B_Sᵀ, where S is a row basis of B. Networks of one shape share its compiled code.

    It loses digits in proportion to the spread of the weights. A dense graph gets the elimination without
    subtraction instead if the solver was left to jres, or if zeros are allowed.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about rank³ operations and rank² memory.
    """

    def _plan(self, problem: Problem) -> Plan:
        if problem.allow_zero and problem.cells.is_graph:
            return dense_graph_plan(problem.cells, problem.policy)
        problem.refuse_zeros(self)
        return cholesky_plan(problem)


def cholesky_plan(problem: Problem) -> CholeskyPlan:
    check_dense((problem.rank,) * 2, "Dense()", "Use Sparse() or Iterative().")
    return CholeskyPlan(*problem.grounded(), problem.policy)
