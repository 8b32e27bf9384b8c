"""The sparse solver."""

import dataclasses

import numpy as np

from ..cells import Cells
from ..dual_plan import DualPlan
from ..graph.planning import sparse_graph_plan
from ..plan import Plan
from ..solver import Problem, Solver
from .analysis import Analysis


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Sparse(Solver):
    """Elimination in an order that keeps the factor sparse, and a way back that visits only its entries.

    On a graph it is the elimination without subtraction, which is accurate at any spread of weights. Otherwise it
    is supernodal Cholesky of B_S W B_Sᵀ with selected inversion. Where the cycle space gives a cheaper matrix, as
    on surfaces and tetrahedral meshes, r comes from that.

    Args:
        max_bytes: refuse a plan that needs more memory than this. By default, half of the device's memory.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(n^1.5) operations on a surface of n faces, and O(n²) in a volume.
    """

    max_bytes: float | None = None

    def _plan(self, problem: Problem) -> Plan:
        if problem.cells.is_graph:
            return sparse_graph_plan(problem.cells, problem.policy, self.max_bytes)
        problem.refuse_zeros(self)
        return sparse_cholesky_plan(problem, Analysis(problem.grounded()[0], problem.policy, self.max_bytes))


def sparse_cholesky_plan(problem: Problem, primal: Analysis) -> Plan:
    plan = primal.cholesky_plan(problem.grounded()[1])
    if (cycles := problem.cycles()) is None:
        return plan
    cells = Cells.of_matrix(cycles, np.arange(cycles.shape[0]), np.zeros((cycles.shape[0], 0)))
    columns, coordinates = problem._replace(cells=cells).grounded()
    dual = Analysis(columns, problem.policy, None)
    if dual.schedule.cost >= primal.schedule.cost or not primal.fits_beside(dual):
        return plan
    return DualPlan(plan.columns, plan.coordinates, plan.policy, plan, dual.cholesky_plan(coordinates), cells)
