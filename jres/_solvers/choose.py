"""How a network comes by its plan, from top to bottom. The thresholds are in `tuning`, and the manual has a table.

1. `analyses_edges` and `is_whitened`: whether the host plans at all.
2. `plan`: which plan, and for a sparse one the way in which its sweeps run.
3. `method_of`: whether that plan is guarded.
4. `size_class`: the shape that an eager call is padded to.
5. `usual_route`: the precision of a call, and whether it may take the heavy basis.

No other layer asks which plan was chosen. A new plan needs a line in `plan`.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import MAX_DENSE_ENTRIES, TooLargeError
from .._kernels import largest_order
from .._linalg.constants import holds_integers
from .._policy import Policy
from .._topology.ranks import RowBasis
from .._topology.singular_values import LEAST_USABLE
from . import tuning
from .base.cells import Cells
from .base.estimates import Check
from .base.plan import Plan
from .base.problem import Method, Problem, Route, Shape, Whitening
from .base.solvers import Dense, Eigh, Iterative, Solver, Sparse, Stable
from .dense.cholesky import cholesky_plan
from .dense.eigh import eigh_plan
from .iterative.plan import iterative_plan
from .rank.heavy_basis import can_serve, check_servable
from .sparse.cycle_space import ClosedFormPlan, DualPlan, are_disjoint, dual_cells
from .sparse.elimination.kernel_planning import kernel_candidate
from .sparse.elimination.planning import Candidate, staged_candidate
from .sparse.elimination.rules import Rule
from .sparse.graph.plan import GraphPlan
from .sparse.graph.planning import GraphLinks, dense_graph_plan
from .sparse.ldl.in_kernels import CellLinks
from .sparse.ldl.pairs import FaceLinks, PairsPlan
from .sparse.symbolic.batch_schedule import batch_schedule
from .sparse.symbolic.blocking import padded_order
from .sparse.symbolic.costs import stage_costs
from .sparse.symbolic.ordering import FEW_ROWS, best_tree
from .sparse.symbolic.pattern import grown
from .sparse.symbolic.schedule import level_schedule, panel_schedule
from .sparse.symbolic.supernodes import operation_count

Links = GraphLinks | FaceLinks | CellLinks


# 1. Whether the host plans at all.


def analyses_edges(vertices: int, is_traced: bool) -> bool:
    """For graphs of this size in an array of edges. If not, each is one dense block, whose shape hides its edges."""
    return vertices > tuning.MOST_UNANALYSED_VERTICES and not is_traced


def is_whitened(shape: tuple[int, int], basis: RowBasis, solver: Solver | None, allow_zero: bool) -> bool:
    """Whether each call decomposes a matrix of real numbers on the device, as it must a traced one."""
    if basis.is_truncated or basis.least_value < LEAST_USABLE:
        return True  # Nothing else would do.
    n, m = shape
    is_allowed = solver is None or isinstance(solver, Dense)
    is_affordable = n * max(n, m) <= tuning.MOST_WHITENED_ENTRIES
    # What is left of a real matrix when cells are absent may have any singular values.
    may_be_ill_conditioned = allow_zero or basis.is_in_doubt or basis.least_value < tuning.LEAST_COMFORTABLE_VALUE
    return is_allowed and is_affordable and may_be_ill_conditioned


# 2. The plan.


def plan(problem: Problem, shape: Shape | None = None) -> Plan:
    """The plan of a network, or of a batch, with NumPy arrays as its leaves. With a shape, the cells are padded to it.

    Raises:
        TooLargeError: if no plan fits, or if padding a single network would not pay.
    """
    cells, policy, solver = problem.cells, problem.policy, problem.solver
    if problem.allow_zero:
        _check_zeros_can_be_served(problem)
    if shape is not None and shape.like is not None:
        return _like(problem, shape.like)
    if problem.unpadded_plan is not None:
        return _in_size_class(problem, problem.unpadded_plan)
    if solver is not None and not problem.rank:
        return _cholesky(problem)

    match solver:
        case Eigh():
            _refuse_zeros(problem)
            return eigh_plan(problem)
        case Iterative():
            if not cells.is_graph:
                _refuse_zeros(problem)
            return iterative_plan(problem, solver.rtol, solver.max_steps)
        case Dense():
            return dense_graph_plan(cells, policy) if cells.is_graph and problem.allow_zero else _cholesky(problem)
        case Sparse():
            limit = solver.max_bytes or policy.max_bytes
            links = _links(problem, limit)
            return _sparse(problem, links, _way(links, policy, limit), limit)
        case Stable():
            if not cells.is_graph and not policy.kernels:
                check_servable(cells, problem.rank, "Stable()")
            return _fastest(problem)
        case Solver():
            raise TypeError(f"There is no plan for {solver!r}. Use solver=None, or one of the solvers of jres.")

    try:
        return _fastest(problem)
    except TooLargeError:
        needs_factor = problem.allow_zero and not cells.is_graph  # Nothing else would tell what bounds.
        if needs_factor or cells.is_batch:
            raise
        return iterative_plan(problem)


def _fastest(problem: Problem) -> Plan:
    """Sparse or dense, by estimated cost."""
    if not _is_plainly_dense(problem):
        limit = problem.policy.max_bytes
        links = _links(problem, limit)
        candidate = _way(links, problem.policy, limit)
        if not _fits_densely(problem) or _beats_dense(problem, candidate):
            return _sparse(problem, links, candidate, limit)
    if problem.cells.is_graph:
        return dense_graph_plan(problem.cells, problem.policy)
    return _cholesky(problem)


def _is_plainly_dense(problem: Problem) -> bool:
    """Whether an analysis would be a waste of time."""
    cells, policy = problem.cells, problem.policy
    n, m = cells.boundary.shape
    if policy.kernels:  # They take a dense matrix as a single front.
        return not cells.mask.any() or not problem.rank
    if cells.is_batch:  # Small members are one dense block each, and only large ones are analysed.
        is_small = n <= tuning.LARGEST_DENSE_CLASS if cells.is_graph else problem.rank <= tuning.SMALL_RANK
        if is_small or not cells.mask.any():
            return True
    if cells.is_graph and policy.blocks and padded_order(n) <= largest_order(np.float32):
        return True
    if cells.is_graph:
        has_many_edges = n > FEW_ROWS and m > tuning.DENSE_GRAPH_SHARE * n * n
        return _fits_densely(problem) and (has_many_edges or not m)
    if _is_small(problem):  # A GPU's library factors a small matrix in fewer launches than any sweep.
        is_wide = cells.boundary.width > tuning.WIDEST_NARROW_COLUMN
        return not problem.rank or policy.accelerator or is_wide
    has_many_entries = cells.boundary.filled.sum() >= tuning.DENSE_MATRIX_SHARE * problem.rank * m
    return _fits_densely(problem) and bool(has_many_entries)


def _beats_dense(problem: Problem, sparse: Candidate) -> bool:
    if sparse.costs is None:  # The kernels take a dense matrix as a single front.
        return True
    if problem.cells.is_graph:
        return tuning.GRAPH_SPARSE_MARGIN * sparse.cost <= sparse.costs.root(problem.cells.boundary.n_rows)
    dense_cost = sparse.costs.dense_cholesky(problem.rank)
    return sparse.cost <= dense_cost if _is_small(problem) else tuning.MATRIX_SPARSE_MARGIN * sparse.cost < dense_cost


def _fits_densely(problem: Problem) -> bool:
    order = padded_order(problem.cells.boundary.n_rows) if problem.cells.is_graph else problem.rank
    return order**2 <= MAX_DENSE_ENTRIES


def _is_small(problem: Problem) -> bool:
    return problem.rank <= tuning.SMALL_RANK or problem.cells.is_batch


def _cholesky(problem: Problem) -> Plan:
    return cholesky_plan(problem.cells, problem.policy, _order(problem))


def _order(problem: Problem) -> int:
    """The rows of M on a row basis. A batch's Cholesky halves that twice, and odd halves would need copies."""
    rank = max(problem.rank, 1)
    return rank + -rank % 4 if problem.cells.is_batch and rank > 16 else rank


def _links(problem: Problem, limit: float, order: int | None = None) -> Links:
    cells = problem.cells
    if cells.is_graph:
        return GraphLinks.of(cells)
    order = order or _order(problem)
    return CellLinks.of(cells, order) if problem.policy.kernels else FaceLinks.of(cells, order, limit)


def _sparse(problem: Problem, links: Links, candidate: Candidate, limit: float) -> Plan:
    """The sparse plan, with r from the cycle space if that is cheaper and fits beside it."""
    policy = problem.policy
    primal = links.plan(policy, candidate.build())
    is_small_anyway = _is_small(problem) and not isinstance(problem.solver, Sparse)
    cycles = None if problem.cells.is_graph or is_small_anyway else problem.cycles()
    if cycles is None:
        return primal
    dual = Problem(dual_cells(cycles), policy)
    if are_disjoint(cycles):
        return ClosedFormPlan(primal.columns, primal.coordinates, policy, primal, dual.cells)

    # The dual network would give an absent cell an infinite weight, and the heavy basis needs the primal rows.
    if problem.allow_zero or _is_guarded(problem):
        return primal
    memory = policy.max_bytes
    dual_links = _links(dual, memory)
    dual_candidate = _way(dual_links, policy, memory)
    if dual_candidate.cost >= candidate.cost or candidate.bytes + dual_candidate.bytes > limit:
        return primal
    dual_plan = dual_links.plan(policy, dual_candidate.build())
    return DualPlan(primal.columns, primal.coordinates, policy, primal, dual.cells, dual_plan)


def _way(links: Links, policy: Policy, limit: float) -> Candidate:
    """Kernels, levels or panels."""
    if policy.kernels:
        assert not isinstance(links, FaceLinks)
        return kernel_candidate(links.cell_rows, links.rows, links.rule, links.cells.is_batch, limit)

    assert not isinstance(links, CellLinks)
    pattern, rule = links.pattern, links.rule
    costs = stage_costs(graph_rule=rule is Rule.GRAPH, accelerator=policy.accelerator, step_entries=policy.step_entries)
    tree = best_tree(pattern)
    if links.cells.is_batch:  # Each member has an order and tables of its own, and all have one shape.
        costs = costs.for_batch_of_networks()
        levels = batch_schedule(pattern, tree, costs)
        return staged_candidate(pattern, levels, rule, costs, limit)

    panels = panel_schedule(tree, costs)
    if policy.accelerator and panels.bytes > min(limit, tuning.SMALL_PLAN_BYTES):
        panels = min(panels, panel_schedule(tree, costs.for_little_memory()), key=lambda option: option.bytes)
    if operation_count(tree) <= tuning.MOST_LEVEL_OPERATIONS:
        levels = level_schedule(tree, costs.for_batch_of_weights())
        if levels.cost(costs) <= tuning.LEVEL_PREFERENCE * panels.cost(costs):
            return staged_candidate(pattern, levels, rule, costs.for_batch_of_weights(), limit)
    return staged_candidate(pattern, panels, rule, costs, limit)


def _like(problem: Problem, template: Plan) -> Plan:
    """For a batch, in the shapes of another's plan. Only a sparse plan in plain JAX has shapes that show its fill."""
    cells, policy, order = problem.cells, problem.policy, template.rank_capacity
    if template.accuracy is not None:
        links = _links(problem, policy.max_bytes, order)
        return links.plan(policy, _way(links, policy, policy.max_bytes).build())
    if isinstance(template, GraphPlan) and template.is_dense:
        return dense_graph_plan(cells, policy)
    if isinstance(template, GraphPlan | PairsPlan):
        return _fastest(problem)
    return cholesky_plan(cells, policy, order)


def _in_size_class(problem: Problem, own: Plan) -> Plan:
    """For one padded network, in shapes that many share. The kernels skip the padding, and a small class is dense."""
    cells, policy = problem.cells, problem.policy
    n = cells.boundary.n_rows
    if (lengthened := own.lengthened(cells)) is not None:
        return lengthened
    if n > tuning.LARGEST_DENSE_CLASS:
        raise TooLargeError("Padding this network would cost more than compiling for its own shape.")
    if not cells.is_graph:
        return cholesky_plan(cells, policy, order=n)
    has_long_sums = own.needs_float64(Check.RESISTANCE)
    return dataclasses.replace(dense_graph_plan(cells, policy), has_long_sums=has_long_sums)


def _refuse_zeros(problem: Problem) -> None:
    if problem.allow_zero and problem.cells.is_graph:
        raise ValueError(
            f"{problem.solver} cannot serve allow_zero=True, which from_edges and from_adjacency always set. "
            "Use solver=None or solver=jres.Stable()."
        )
    if problem.allow_zero:
        raise ValueError(
            f"{problem.solver} cannot serve allow_zero=True on anything but a graph. Use solver=None or jres.Sparse()."
        )


def _check_zeros_can_be_served(problem: Problem) -> None:
    """Above graphs, pivots tell the rank of the present cells only in float64. In float32 the heavy basis does."""
    cells, policy = problem.cells, problem.policy
    is_exact = policy.kernels and holds_integers(cells.boundary.entries)
    if not (cells.is_graph or policy.float64 or is_exact or can_serve(cells, problem.rank)):
        raise TooLargeError(
            "With float64=False, allow_zero=True above graphs needs the heavy basis of Stable(), which takes only a "
            "matrix of integers that is small enough to be held in full. Leave float64=True."
        )


# 3. The guard.


def method_of(problem: Problem, plan: Plan) -> Method:
    guarded = _is_guarded(problem) and not plan.has_tolerance
    is_strict = _is_strictly_guarded(problem)
    solver = _solver_of(plan, is_strict and not plan.has_tolerance) if problem.solver is None else problem.solver
    solver = dataclasses.replace(solver, float64=problem.policy.float64)
    return Method(solver, problem.solver is None, guarded, problem.allow_zero, is_strict=is_strict or not guarded)


def _is_guarded(problem: Problem) -> bool:
    """The kernels widen instead."""
    cells, rank = problem.cells, problem.rank
    if problem.policy.kernels:
        return False
    _, m = cells.boundary.shape
    is_affordable = can_serve(cells, rank) and rank * m <= tuning.CHEAP_GUARD_ENTRIES
    return _is_strictly_guarded(problem) or (problem.solver is None and not cells.is_graph and is_affordable)


def _is_strictly_guarded(problem: Problem) -> bool:
    cells, rank = problem.cells, problem.rank
    if problem.solver is not None:
        return isinstance(problem.solver, Stable)
    if not can_serve(cells, rank):
        return False
    if not cells.is_graph and (rank <= tuning.SMALL_RANK or problem.allow_zero):
        return True
    _, m = cells.boundary.shape
    return problem.is_uneven and rank * m <= tuning.CHEAP_GUARD_ENTRIES


def is_uneven(weights: np.ndarray) -> bool:
    present = weights[weights > 0]
    return bool(present.size) and float(present.max()) > tuning.UNEVEN_SPREAD * float(present.min())


def solver_for_batch(methods: Sequence[Method]) -> Solver | None:
    """A batch is planned afresh, unless `Dense()` was chosen for every member or whitening needs no analysis."""
    is_whitened = any(method.whitening for method in methods)
    are_dense = all(isinstance(each.solver, Dense) and not each.automatic and not each.allow_zero for each in methods)
    return Dense() if is_whitened or are_dense else None


def method_of_batch(methods: Sequence[Method], cells: Cells, plan: Plan) -> Method:
    """The method that does for every member what any member's own does."""
    allow_zero = any(method.allow_zero for method in methods)
    automatic = any(method.automatic for method in methods)
    guarded = any(method.guarded for method in methods)
    whitenings = [method.whitening for method in methods if method.whitening]
    if whitenings:
        whitening = Whitening(max(each.eps for each in whitenings), any(each.finds_rank for each in whitenings))
        return Method(_solver_of(plan, guarded=False), automatic, False, allow_zero, whitening)
    is_strict = any(method.guarded and method.is_strict for method in methods)
    if not cells.is_graph:
        problem = Problem(cells, plan.policy, allow_zero=allow_zero)
        if allow_zero:
            _check_zeros_can_be_served(problem)
        is_guarded_anyway = (automatic or allow_zero) and _is_guarded(problem)
        guarded = is_guarded_anyway or (guarded and can_serve(cells, problem.rank))
        is_strict |= is_guarded_anyway and _is_strictly_guarded(problem)
    solver = _solver_of(plan, guarded and is_strict)
    return Method(solver, automatic, guarded, allow_zero, is_strict=is_strict or not guarded)


def _solver_of(plan: Plan, guarded: bool) -> Solver:
    """The solver that would factor in the same way as a plan that we chose."""
    solver_class = Stable if guarded else plan.solver_class
    return solver_class(float64=plan.policy.float64)


# 4. The size class of an eager call.


def size_class(cells: Cells, plan: Plan, method: Method, solves: int, is_dense: bool) -> Shape | None:
    """The shape for a call with this many solves, which may work on a dense matrix. None if padding would not pay."""
    is_ours = method.automatic and not method.whitening and not plan.has_tolerance
    n, m = cells.boundary.shape
    if not is_ours or cells.is_padded or not m:
        return None

    least_faces = tuning.LEAST_FACES if cells.is_graph or is_dense else tuning.LARGEST_DENSE_CLASS
    faces = next_class(n, least_faces)
    shape = Shape(faces, cells=next_class(m, min(tuning.CELLS_PER_FACE * faces, tuning.LARGEST_LOOSE_CLASS)))
    would_be_dense = is_dense or cells.boundary.width > tuning.WIDEST_NARROW_COLUMN
    if would_be_dense and shape.faces > tuning.LARGEST_DENSE_CLASS:
        return None
    if solves > 1 and solves * shape.cells > tuning.MOST_SOLVED_ENTRIES:
        return None
    return shape


def next_class(size: int, least: int) -> int:
    """The ladder of all size classes: the first rung from `least` up that holds this size."""
    loose = grown(least, min(size, tuning.LARGEST_LOOSE_CLASS), factor=4)
    return grown(loose, size, factor=2)


# 5. The route of a call.


def usual_route(cells: Cells, plan: Plan, method: Method, check: Check | None) -> Route:
    may_widen = plan.policy.float64
    is_guarded = method.guarded and has_heavy_basis(cells, plan, method)
    if check is None:  # Above graphs, the heavy basis tells what bounds wherever the pivots cannot.
        needs_basis = is_guarded and method.allow_zero and not cells.is_graph
        return Route(may_widen, "if needed" if needs_basis else "never")
    in_float64 = may_widen and (plan.needs_float64(check) or not method.automatic)
    return Route(in_float64, "if needed" if is_guarded and not plan.is_exact(check) else "never")


def slower_ways(cells: Cells, plan: Plan, method: Method, usual: Route, check: Check) -> Iterator[tuple[Plan, Route]]:
    """If the solver was left to us, ever slower and more accurate plans and routes."""
    if not method.automatic:
        return
    widest = usual._replace(in_float64=plan.policy.float64)
    if widest != usual:
        yield plan, widest
    if plan.is_exact(check):
        return
    if has_heavy_basis(cells, plan, method) and usual.heavy_basis != "always":
        yield plan, widest._replace(heavy_basis="always")


def has_heavy_basis(cells: Cells, plan: Plan, method: Method) -> bool:
    if method.whitening or plan.accuracy is not None or 0 in cells.boundary.shape:
        return False
    return can_serve(cells, plan.rank_capacity)
