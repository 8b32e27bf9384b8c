"""The plan for a padded batch of different networks. Every table of the cells and of the plan has an axis for it."""

from collections.abc import Sequence

from .._errors import check_dense
from .._policy import Policy
from .cells import Cells
from .choice import check_zeros_can_be_served, solver_of
from .dense import CholeskyPlan, Dense
from .fastest import SMALL_RANK
from .graph.plan import GraphPlan
from .graph.planning import batch_graph_plan, graph_plans_like
from .heavy_basis import can_serve
from .ldl import LdlAnalysis, LdlPlan, ldl_plans_like
from .plan import Plan
from .row_basis import RowBasisPlan
from .solver import Method, Whitening


def plan_batch(cells: Cells, policy: Policy, cholesky: bool = False) -> Plan:
    """The fastest plan, or dense Cholesky if that is asked for."""
    if cells.is_graph and not cholesky:
        return batch_graph_plan(cells, policy)
    order = _rank_capacity(cells)
    if not cholesky and cells.rank.any() and LdlAnalysis.suits_small(cells, policy):
        analysis = LdlAnalysis.of_batch(cells, policy, order)
        if analysis.beats_dense_when_small():
            return analysis.plan()
    return _cholesky_plans(cells, policy, order)


def plan_batch_like(template: Plan, cells: Cells) -> Plan:
    """A plan in the shapes of another batch's. If a member has too much fill for those, the plan is dense."""
    if isinstance(template, GraphPlan):
        return graph_plans_like(template, cells)
    plan = ldl_plans_like(template, cells) if isinstance(template, LdlPlan) else None
    return _cholesky_plans(cells, template.policy, rank_capacity_of(template)) if plan is None else plan


def rank_capacity_of(plan: Plan) -> int:
    """The largest rank that a batch's plan holds. A graph's has a spare slot besides."""
    return plan.rank_capacity if isinstance(plan, RowBasisPlan) else plan.columns.shape[0] - 1


def _rank_capacity(cells: Cells) -> int:
    """Dense Cholesky halves the order twice, and odd halves would need copies."""
    rank = max(int(cells.rank.max()), 1)
    return rank + -rank % 4 if rank > 16 else rank


def wants_cholesky(methods: Sequence[Method]) -> bool:
    """Whether the caller chose `Dense()` for every member, or the batch will be whitened and needs no analysis."""
    if any(method.whitening for method in methods):
        return True
    return all(isinstance(m.solver, Dense) and not m.automatic and not m.allow_zero for m in methods)


def batch_method(methods: Sequence[Method], cells: Cells, plan: Plan) -> Method:
    """The method that does for every member what any member's own does."""
    allow_zero = any(method.allow_zero for method in methods)
    automatic = any(method.automatic for method in methods)
    guarded = any(method.guarded for method in methods)
    whitenings = [method.whitening for method in methods if method.whitening]
    if whitenings:
        whitening = Whitening(max(each.eps for each in whitenings), any(each.finds_rank for each in whitenings))
        return Method(solver_of(plan, guarded=False), automatic, False, allow_zero, whitening)
    if not cells.is_graph:
        rank = int(cells.rank.max())
        if allow_zero:
            check_zeros_can_be_served(cells, plan.policy, rank)
        guarded = can_serve(cells, rank) and (guarded or allow_zero or (automatic and rank <= SMALL_RANK))
    return Method(solver_of(plan, guarded), automatic, guarded, allow_zero)


def _cholesky_plans(cells: Cells, policy: Policy, order: int) -> CholeskyPlan:
    check_dense((order, order), "Each member of a batch", "Keep large networks out of the batch.")
    return CholeskyPlan(*cells.rows_in_basis(order), policy)
