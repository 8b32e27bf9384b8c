"""Matrix-free conjugate gradients."""

import dataclasses

from .._errors import check_positive
from .iterative_plan import IterativePlan
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Iterative(Solver):
    """Conjugate gradients on B_S W B_Sᵀ with a diagonal preconditioner, for complexes too large to factor.

    It suits chains, chosen pairs and `estimate_resistance`; `resistance` takes one solve a simplex. A solve
    that does not converge raises a `RuntimeError`, or gives NaN when traced.

    Args:
        rtol: the relative residual to reach. By default 1e-11, or 1e-4 when computing in float32.
        max_steps: the most steps of one solve. By default ten times the rank.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(m) memory, and O(m) operations a step, for m simplices.
    """

    rtol: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.rtol is not None:
            check_positive("rtol", self.rtol, below=1)
        if self.max_steps is not None:
            check_positive("max_steps", self.max_steps, integer=True)

    def _plan(self, problem: Problem) -> Plan:
        if not problem.cells.is_graph:
            problem.refuse_zeros(self)
        return IterativePlan(*problem.grounded(), problem.policy, self.rtol, self.max_steps or 10 * problem.rank + 100)
