"""The fastest factorisation of a matrix that is not a graph's, by estimated cost."""

from .._errors import MAX_DENSE_ENTRIES
from .cycle_space import with_cycle_space
from .dense import cholesky_plan
from .ldl import LdlAnalysis
from .plan import Plan
from .solver import Problem

SMALL_RANK = 600
"""Up to here dense Cholesky is quick, and the heavy basis is cheap enough for `solver=None` to keep it ready."""
_SPARSE_MARGIN = 1.5
"""A sparse plan compiles more slowly than a dense one, so it has to win clearly."""


def fastest_plan(problem: Problem) -> Plan:
    cells, rank = problem.cells, problem.rank
    if rank <= SMALL_RANK:
        return _small_plan(problem)

    must_be_sparse = rank**2 > MAX_DENSE_ENTRIES
    has_few_entries = cells.boundary.filled.sum() < rank * len(cells.mask) / 10
    if must_be_sparse or has_few_entries:
        analysis = LdlAnalysis.of(cells, problem.policy)
        candidate = analysis.candidate
        if must_be_sparse or _SPARSE_MARGIN * candidate.cost < candidate.costs.dense_cholesky(rank):
            return with_cycle_space(problem, analysis)
    return cholesky_plan(problem)


def _small_plan(problem: Problem) -> Plan:
    """It is sparse where that is quicker for a batch of weights."""
    if problem.rank and LdlAnalysis.suits_small(problem.cells, problem.policy):
        analysis = LdlAnalysis.of(problem.cells, problem.policy)
        if analysis.beats_dense_when_small():
            return analysis.plan()
    return cholesky_plan(problem)
