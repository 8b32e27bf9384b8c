"""The compiled frame around every formula. It deals with bad weights, zeros, precision and the heavy basis.

So a formula sees only a `System` whose weights are valid and in the working precision.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from .._linalg.calls import call_in_blocks, call_in_float64, cast
from .._linalg.compilation import bounded_jit
from .._linalg.mapped import anywhere, varying_like
from .._linalg.products import take
from .._linalg.validity import constant_if, is_valid, nan_unless, substitute
from .._solvers.absent import graph_without_absent, matrix_without_absent, surface_without_absent
from .._solvers.cells import Cells
from .._solvers.cycle_space import ClosedFormPlan, primal_of
from .._solvers.estimates import Check
from .._solvers.fastest import SMALL_RANK
from .._solvers.graph.plan import GraphPlan, is_exact
from .._solvers.heavy_basis import can_serve, heavy_members_at_once, in_heavy_basis, order_of
from .._solvers.plan import Plan
from .._solvers.row_basis import RowBasisPlan
from .._solvers.system import System
from .._solvers.whitened import whitened_system
from .core import Core

Formula = Callable[..., Any]
"""`formula(system, *arrays, **options)`. All floats have the working precision, and the options are static."""
Axis = Literal["cells", "faces"]

EVEN_SPREAD = 16
"""Up to this ratio of the weights, the heavy basis is no better conditioned than any other."""
# Uneven weights take the heavy basis unless the free bound on the error is within these.
_FLOAT64_ERROR = 1e-12
_FLOAT32_ERROR = 1e-6
_LIGHT_CELLS = 50_000
"""Up to here an eager call spends longer compiling than running."""


class Task(NamedTuple):
    formula: Formula
    check: Check | None
    """What the formula's result is made of. None where nothing is solved."""
    options: tuple[tuple[str, Any], ...] = ()
    axes: tuple[Axis, ...] | None = None
    """What the result's axes run over, if it is one array and has no others."""


class Route(NamedTuple):
    in_float64: bool
    heavy_basis: Literal["never", "if needed", "always"]


class Outcome(NamedTuple):
    result: Any
    bound: Array | None
    """The plan's free bound on the relative error, if that was asked for."""


def usual_route(core: Core, check: Check | None) -> Route:
    method, may_widen = core.method, core.plan.policy.float64
    if check is None:  # Above graphs, the heavy basis tells what bounds wherever the pivots cannot.
        needs_basis = method.allow_zero and method.guarded and not core.cells.is_graph and has_heavy_basis(core)
        return Route(may_widen, "if needed" if needs_basis else "never")
    if is_exact(core.plan, check):  # Then a plan that we chose loses nothing in the weights' own precision.
        assert isinstance(core.plan, GraphPlan)
        return Route(may_widen and (core.plan.has_long_sums or not method.automatic), "never")
    if _has_closed_form(core, check):
        return Route(may_widen, "never")
    return Route(may_widen, "if needed" if method.guarded and has_heavy_basis(core) else "never")


def _has_closed_form(core: Core, check: Check | None) -> bool:
    return isinstance(core.plan, ClosedFormPlan) and check is Check.RESISTANCE


def has_heavy_basis(core: Core) -> bool:
    if core.method.whitening or 0 in core.cells.boundary.shape:
        return False
    return can_serve(core.cells, order_of(primal_of(core.plan)))


def framed(task: Task, route: Route, core: Core, *arrays: Any, bounded: bool = False) -> Outcome:
    """The formula's results in the weights' dtype, or NaN if a weight is bad."""
    jitted = _compiled_quickly if compiles_quickly(core) else _compiled
    compiled = partial(jitted, task, route, bounded)
    for leaf in jax.tree.leaves((core.weights, arrays)):
        mesh = jax.typeof(leaf).sharding.mesh
        if mesh.explicit_axes:
            # On such a mesh JAX asks each scatter how to shard its result. The compiler can tell that by itself.
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(compiled, axes=mesh.explicit_axes, out_sharding=jax.P())(core, arrays)
    return compiled(core, arrays)


def compiles_quickly(core: Core) -> bool:
    """Whether to trade speed for a shorter compilation, which pays where an eager call's work is light."""
    return len(core.weights) <= _LIGHT_CELLS and not core.plan.has_tolerance


def present_rank(core: Core) -> Int[Array, ""]:
    """The rank of the cells whose weight is not zero."""
    route = usual_route(core, None)
    if core.cells.is_graph:  # Its components need no arithmetic.
        route = route._replace(in_float64=False)
    return framed(Task(_rank, None), route, lax.stop_gradient(core)).result


def _rank(system: System) -> Int[Array, ""]:
    return system.cells.in_basis.sum(dtype=jnp.int32)


def _in_frame(task: Task, route: Route, bounded: bool, core: Core, arrays: tuple[Any, ...]) -> Outcome:
    """A member with a bad weight is computed on weights of 1, so that it cannot spoil others, and then gets NaN."""
    dtype, mask = core.weights.dtype, core.cells.mask
    inputs = [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(arrays)]
    weights = varying_like(jnp.where(mask, core.weights, 1), *inputs)
    good_cells, good_results = _in_good_members(core, is_valid(weights, core.method.allow_zero), task.axes)
    weights = substitute(good_cells, weights, 1.0)
    if core.method.allow_zero:  # A subnormal weight becomes 0, and keeps its derivative.
        weights -= lax.stop_gradient(jnp.where(is_valid(weights), 0, weights))
    valid = core.replace(weights=jnp.where(mask, weights * core.share, 0))
    policy = core.plan.policy
    if isinstance(core.plan, GraphPlan) and policy.backend == "gpu" and policy.float64 and dtype == np.float32:
        valid = valid.replace(plan=core.plan.with_cholesky_first())

    wanted_error = _FLOAT64_ERROR if dtype == np.float64 else _FLOAT32_ERROR
    evaluate = partial(_on_valid_weights, task, route, bounded, wanted_error)
    if route.in_float64:
        result, bound = call_in_float64(evaluate, valid, *arrays, result=dtype)
    else:
        result, bound = evaluate(*cast((valid, *arrays), dtype))
    return Outcome(nan_unless(good_results, result), bound)


_compiled = bounded_jit(_in_frame, static_argnums=(0, 1, 2))
_compiled_quickly = bounded_jit(_in_frame, static_argnums=(0, 1, 2), quick=True)


def _is_key(x: Array) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


def _in_good_members(
    core: Core, is_valid_cell: Bool[Array, " m"], axes: tuple[Axis, ...] | None
) -> tuple[Array, Array]:
    """Which cells, and which results, belong to a member that is wholly good."""
    members = core.members
    if members is None or len(members.faulty) == 1:
        is_good = is_valid_cell.all()
        if members is not None:
            is_good &= ~members.faulty[0]
        return is_good, is_good

    is_good = (~members.faulty).at[members.of_cell].min(is_valid_cell)
    good_cells = take(is_good, members.of_cell)
    if not axes:  # The result belongs to no member in particular.
        return good_cells, is_good.all()
    along_first_axis = good_cells if axes[0] == "cells" else take(is_good, members.of_face)
    return good_cells, jnp.expand_dims(along_first_axis, range(1, len(axes)))


def _on_valid_weights(
    task: Task, route: Route, bounded: bool, wanted_error: float, core: Core, *arrays: Any
) -> Outcome:
    may_change_rows = core.method.allow_zero or route.heavy_basis != "never"
    if may_change_rows and not _has_closed_form(core, task.check):
        core = core.replace(plan=primal_of(core.plan))
    plain = _system(core)

    def outcome_of(system: System, arrays: tuple[Any, ...]) -> Outcome:
        bound = system.error_bound(task.check) if bounded and task.check else None
        outcome = Outcome(task.formula(system, *arrays, **dict(task.options)), bound)
        return outcome if system.is_trusted is None else nan_unless(system.is_trusted, outcome)

    def from_heavy_basis(weights: Array, cells: Cells, plan: Plan, cut: Array | None, arrays: Any) -> Outcome:
        return outcome_of(in_heavy_basis(System(cells, plan, weights, cut), core.method.allow_zero), arrays)

    def outcome_in_heavy_basis() -> Outcome:
        # Above graphs the heavy basis finds for itself which rows the absent cells make dependent.
        system = plain if core.cells.is_graph else System(core.cells, core.plan, core.weights)
        operands = system.weights, system.cells, system.plan, system.cut, arrays
        return call_in_blocks(from_heavy_basis, *operands, members_at_once=heavy_members_at_once(core.plan))

    if route.heavy_basis == "always":
        return outcome_in_heavy_basis()
    if route.heavy_basis == "never" or not len(core.weights):
        return outcome_of(plain, arrays)
    is_needed = anywhere(_needs_heavy_basis(plain, task.check, wanted_error))

    # The plain outcome is found outside the branches, which would copy all its tables and residuals. It may be NaN
    # where it is not used, so its inputs are then constants.
    weights, plain_arrays = constant_if(is_needed, (plain.weights, arrays))
    plain_outcome = outcome_of(dataclasses.replace(plain, weights=weights, known_factor=plain.factor), plain_arrays)
    return lax.cond(is_needed, outcome_in_heavy_basis, lambda: plain_outcome)


def _system(core: Core) -> System:
    cells, plan, method = core.cells, core.plan, core.method
    if 0 in cells.boundary.shape and not cells.is_graph:
        return System(cells, plan, core.weights)
    if method.whitening:
        return whitened_system(cells, plan.policy, method.whitening, core.weights)
    if not method.allow_zero:
        return System(cells, plan, core.weights)
    if cells.is_graph:
        return graph_without_absent(cells, plan, core.weights)
    if isinstance(plan, ClosedFormPlan):
        return surface_without_absent(cells, plan, core.weights)
    assert isinstance(plan, RowBasisPlan)  # Any other solver refuses zeros.
    return matrix_without_absent(cells, plan, core.weights, has_fallback=method.guarded)


def _needs_heavy_basis(system: System, check: Check | None, wanted_error: float) -> Bool[Array, ""]:
    is_in_doubt = jnp.asarray(False) if system.is_trusted is None else ~system.is_trusted
    if check is None:
        return is_in_doubt
    order = order_of(system.plan)
    if system.cut is not None and order > SMALL_RANK:
        # The bound is a sum over the rows. In a large matrix it would ask for the heavy basis at every step of
        # training with dropout, so there it is its mean that counts.
        wanted_error = max(wanted_error, order * _FLOAT64_ERROR)
    w = lax.stop_gradient(system.weights)
    is_uneven = w.max() > EVEN_SPREAD * jnp.where(w > 0, w, jnp.inf).min()
    is_accurate = system.error_bound(check) <= wanted_error  # A breakdown gives NaN, and so False.
    return is_in_doubt | (is_uneven & ~is_accurate)
