"""The plan for one network: by the caller's solver, or by the choice that `solver=None` makes."""

import dataclasses

import numpy as np
from jaxtyping import Float

from .._errors import MAX_DENSE_ENTRIES, TooLargeError
from .cycle_space import with_cycle_space
from .dense import CholeskyPlan, Dense, cholesky_plan
from .graph.plan import GraphPlan
from .graph.planning import graph_plan
from .heavy_basis import can_serve, check_servable
from .iterative import Iterative
from .ldl import LdlAnalysis
from .plan import Plan
from .solver import Method, Problem, Solver, guards, plan_by
from .sparse import Sparse
from .stable import GUARDED_RANK, Stable, small_plan

UNEVEN_SPREAD = 1e6
_CHEAP_STABLE_ENTRIES = 2**24
"""Up to this size of B_S, uneven weights get the heavy basis at any rank."""
_SPARSE_MARGIN = 1.5
"""A sparse plan compiles more slowly than a dense one, so it has to win clearly."""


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
    if problem.allow_zero and not cells.is_graph:
        check_servable(cells, rank, "allow_zero=True above graphs")
        return True
    if not can_serve(cells, rank):
        return False
    if not cells.is_graph and rank <= GUARDED_RANK:
        return True
    is_cheap = rank * len(cells.mask) <= _CHEAP_STABLE_ENTRIES
    return is_cheap and weights is not None and is_uneven(weights)


def _factorisation(problem: Problem, guarded: bool) -> Plan:
    cells, rank = problem.cells, problem.rank
    if cells.is_graph:
        return graph_plan(cells, problem.policy)
    if guarded or rank <= GUARDED_RANK:
        return small_plan(problem)

    must_be_sparse = rank**2 > MAX_DENSE_ENTRIES
    has_few_entries = cells.boundary.filled.sum() < rank * len(cells.mask) / 10
    if must_be_sparse or has_few_entries:
        analysis = LdlAnalysis.of(cells, problem.policy)
        candidate = analysis.candidate
        if must_be_sparse or _SPARSE_MARGIN * candidate.cost < candidate.costs.dense_cholesky(rank):
            return with_cycle_space(problem, analysis)
    return cholesky_plan(problem)
