"""The choice that `solver=None` makes."""

import numpy as np
from jaxtyping import Float

from .._errors import MAX_DENSE_ENTRIES, TooLargeError
from .dense import Dense, cholesky_plan
from .graph.planning import graph_plan
from .heavy_basis import can_serve, check_servable
from .iterative import Iterative
from .plan import Plan
from .selected_plan import with_selected_inverse
from .solver import Method, Problem, Solver, plan_by
from .sparse.analysis import Analysis
from .sparse.solver import Sparse, sparse_cholesky_plan
from .stable import Stable

UNEVEN_SPREAD = 1e6
GUARDED_RANK = 600
"""Up to here a complex is dense, and turns to the heavy basis by itself."""
_CHEAP_STABLE_ENTRIES = 2**24


def choose(problem: Problem, weights: Float[np.ndarray, " m"] | None) -> tuple[Method, Plan]:
    """The fastest plan that fits, guarded where that is cheap. Unknown weights count as even."""
    cells, rank, float64 = problem.cells, problem.rank, problem.policy.float64
    cheap = rank * cells.boundary.shape[1] <= _CHEAP_STABLE_ENTRIES and can_serve(cells, rank)
    stable = cheap and weights is not None and is_uneven(weights)
    if problem.allow_zero and not cells.is_graph:
        check_servable(cells, rank, "allow_zero=True above graphs")
        stable = True
    solver: Solver
    try:
        kind, plan = (Dense, cholesky_plan(problem)) if stable and not cells.is_graph else _factorisation(problem)
        solver = (Stable if stable else kind)(float64=float64)
    except TooLargeError:
        plan = plan_by(solver := Iterative(float64=float64), problem)[1]
    guarded = stable or (not cells.is_graph and rank <= GUARDED_RANK and can_serve(cells, rank))
    return Method(solver, True, guarded, problem.allow_zero), plan


def is_uneven(weights: np.ndarray) -> bool:
    present = weights[weights > 0]
    return bool(present.size) and float(present.max()) > UNEVEN_SPREAD * float(present.min())


def _factorisation(problem: Problem) -> tuple[type[Solver], Plan]:
    if problem.cells.is_graph:
        plan = graph_plan(problem.cells, problem.policy)
        return Dense if plan.sweeps.is_dense else Sparse, plan
    rank, columns = problem.rank, problem.cells.boundary
    too_large = rank**2 > MAX_DENSE_ENTRIES
    if too_large or (rank > GUARDED_RANK and columns.filled.sum() < rank * columns.shape[1] / 10):
        analysis = Analysis(problem.grounded()[0], problem.policy, None)
        # A sparse plan compiles more slowly, so it has to win clearly.
        if too_large or 1.5 * analysis.schedule.cost < analysis.schedule.costs.dense(rank):
            return Sparse, sparse_cholesky_plan(problem, analysis)
    return Dense, with_selected_inverse(cholesky_plan(problem))
