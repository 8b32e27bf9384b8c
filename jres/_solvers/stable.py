"""Full accuracy at any spread of weights."""

import dataclasses

from .cycle_space import without_dual
from .fastest import fastest_plan
from .graph.planning import graph_plan
from .heavy_basis import check_servable
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Stable(Solver):
    """Full relative accuracy of values and derivatives at any spread of weights, traced ones included.

    A graph of any size gets the elimination without subtraction. Above graphs, a call that meets uneven weights
    picks a column basis F greedily by weight, on the device, and factors C W Cᵀ for C = B_SF⁻¹ B_S. A simplex then
    depends only on heavier ones, so the matrix is well conditioned once its diagonal is scaled. Solves on a graph
    do the same where it is small enough. B must hold integers.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: that of `Sparse()` or `Dense()`. The heavy basis adds about 4 m rank² operations and m rank memory.
    """

    def _plan(self, problem: Problem) -> Plan:
        if problem.cells.is_graph:
            return graph_plan(problem.cells, problem.policy)
        check_servable(problem.cells, problem.rank, "Stable()")
        return fastest_plan(without_dual(problem))

    def _guards(self) -> bool:
        return True
