"""The plan for one network: by the caller's solver, or by the choice that `solver=None` makes."""

import dataclasses

import numpy as np
from jaxtyping import Float

from .._errors import TooLargeError
from .._policy import Policy
from .cells import Cells
from .cycle_space import without_dual
from .dense import CholeskyPlan, Dense, cholesky_plan
from .fastest import SMALL_RANK, fastest_plan
from .graph.plan import GraphPlan
from .graph.planning import graph_plan
from .heavy_basis import can_serve
from .iterative import Iterative
from .plan import Plan
from .solver import Method, Problem, Solver, guards, plan_by
from .sparse import Sparse
from .stable import Stable

UNEVEN_SPREAD = 1e6
_CHEAP_STABLE_ENTRIES = 2**24
"""Up to this size of B_S, uneven weights get the heavy basis at any rank."""


def plan_with(solver: Solver, problem: Problem) -> tuple[Method, Plan]:
    solver = dataclasses.replace(solver, float64=problem.policy.float64)
    plan = plan_by(solver, problem) if problem.rank else cholesky_plan(problem)
    return Method(solver, automatic=False, guarded=guards(solver), allow_zero=problem.allow_zero), plan


def choose(problem: Problem, weights: Float[np.ndarray, " m"] | None) -> tuple[Method, Plan]:
    """The fastest plan that fits, guarded where that is cheap. Unknown weights count as even."""
    guarded = _is_guarded(problem, weights)
    try:
        plan = _factorisation(problem, guarded)
        solver = solver_of(plan, guarded)
    except TooLargeError:
        if problem.allow_zero and not problem.cells.is_graph:  # Without a factor, nothing would tell what bounds.
            raise
        method, plan = plan_with(Iterative(), problem)
        solver = method.solver
    return Method(solver, automatic=True, guarded=guarded, allow_zero=problem.allow_zero), plan


def solver_of(plan: Plan, guarded: bool) -> Solver:
    """The solver that would factor in the same way as a plan that we chose."""
    float64 = plan.policy.float64
    # `Dense()` would be Cholesky. It is `Stable()` that gives a dense graph the elimination without subtraction.
    if guarded or (isinstance(plan, GraphPlan) and plan.is_dense):
        return Stable(float64=float64)
    return Dense(float64=float64) if isinstance(plan, CholeskyPlan) else Sparse(float64=float64)


def is_uneven(weights: np.ndarray) -> bool:
    present = weights[weights > 0]
    return bool(present.size) and float(present.max()) > UNEVEN_SPREAD * float(present.min())


def _is_guarded(problem: Problem, weights: Float[np.ndarray, " m"] | None) -> bool:
    cells, rank = problem.cells, problem.rank
    if not can_serve(cells, rank):
        return False
    if not cells.is_graph and (rank <= SMALL_RANK or problem.allow_zero):
        return True
    is_cheap = rank * len(cells.mask) <= _CHEAP_STABLE_ENTRIES
    return is_cheap and weights is not None and is_uneven(weights)


def _factorisation(problem: Problem, guarded: bool) -> Plan:
    if problem.cells.is_graph:
        return graph_plan(problem.cells, problem.policy)
    return fastest_plan(without_dual(problem) if guarded else problem)


def check_zeros_can_be_served(cells: Cells, policy: Policy, rank: int) -> None:
    """Above graphs, pivots tell the rank of the present cells only in float64. In float32 the heavy basis does."""
    if not cells.is_graph and not policy.float64 and not can_serve(cells, rank):
        raise TooLargeError(
            "With float64=False, allow_zero=True above graphs needs the heavy basis of Stable(), which takes only a "
            "matrix of integers that is small enough to be held in full. Leave float64=True."
        )
