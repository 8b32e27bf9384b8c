"""The choice that `solver=None` makes."""

import numpy as np

from .._errors import MAX_DENSE_ENTRIES, TooLargeError
from .dense import Dense
from .iterative import Iterative
from .plan import Plan
from .solver import Problem, Solver
from .sparse.solver import Analysis, Sparse
from .stable import Stable

UNEVEN_SPREAD = 1e6
_CHEAP_STABLE_ENTRIES = 2**24
_ALWAYS_DENSE_RANK = 600


def choose(problem: Problem) -> tuple[Solver, Plan]:
    """Stable() for uneven weights where it is cheap; otherwise the fastest factorisation that fits."""
    rank, weights = len(problem.rows), problem.weights
    if rank * len(weights) <= _CHEAP_STABLE_ENTRIES and is_uneven(weights):
        return Stable(), Stable()._plan(problem)
    if rank > _ALWAYS_DENSE_RANK:
        analysis = Analysis(problem)
        # A sparse plan compiles more slowly, so it has to win clearly.
        if rank**2 > MAX_DENSE_ENTRIES or 1.5 * analysis.schedule.cost < _dense_cost(rank):
            try:
                return Sparse(), Sparse()._plan_from(analysis, problem)
            except TooLargeError:
                return Iterative(), Iterative()._plan(problem)
    return Dense(), Dense()._plan(problem)


def is_uneven(weights: np.ndarray) -> bool:
    return bool(weights.size) and float(weights.max()) > UNEVEN_SPREAD * float(weights.min())


def _dense_cost(rank: int) -> float:
    """In the units of `sparse.cost`."""
    return rank**2 * (15.0 + 0.015 * rank)
