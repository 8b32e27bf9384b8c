"""The sparse solver."""

import dataclasses
from numbers import Real

from .cycle_space import with_cycle_space
from .graph.planning import sparse_graph_plan
from .ldl import LdlAnalysis
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Sparse(Solver):
    """Elimination in an order that keeps the factor sparse, and a backward sweep that visits only its entries.

    On a graph it is the elimination without subtraction, which is accurate at any spread of weights. Otherwise it
    is the factorisation L D Lᵀ of B_S W B_Sᵀ with selected inversion. Where the cycle space gives a cheaper matrix,
    as on surfaces and tetrahedral meshes, r comes from that.

    Args:
        max_bytes: refuse a plan that needs more memory than this. By default, half of the device's memory.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(n^1.5) operations on a surface of n faces, and O(n²) in a volume.
    """

    max_bytes: float | None = None

    def __post_init__(self) -> None:
        if self.max_bytes is not None and not (isinstance(self.max_bytes, Real) and self.max_bytes >= 0):
            raise ValueError(f"max_bytes must be a positive number of bytes, such as 4e9, not {self.max_bytes!r}.")

    def _plan(self, problem: Problem) -> Plan:
        if problem.cells.is_graph:
            return sparse_graph_plan(problem.cells, problem.policy, self.max_bytes)
        return with_cycle_space(problem, LdlAnalysis.of(problem.cells, problem.policy, self.max_bytes), self.max_bytes)
