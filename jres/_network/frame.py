"""The compiled frame around every formula: bad weights, zeros, precision and the heavy basis."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._linalg.calls import QUICK_COMPILATION, call_in_float64, cast, is_eager
from .._linalg.mapped import anywhere
from .._linalg.products import take
from .._linalg.validity import is_valid, nan_unless, substitute
from .._solvers.estimates import Check
from .._solvers.heavy_basis import can_serve, find_basis, in_basis
from .._solvers.system import System
from .core import Core

Formula = Callable[..., Any]
"""`formula(system, *arrays, **options)`. All floats have the working precision, and options are static."""
Axis = Literal["cells", "faces"]

_LIGHT_CELLS = 50_000
EVEN_SPREAD = 16
"""Up to here the heavy basis is no better conditioned than any other."""


class Task(NamedTuple):
    formula: Formula
    check: Check | None
    """None where nothing is solved."""
    options: tuple[tuple[str, Any], ...] = ()
    axes: tuple[Axis, ...] | None = None
    """What the result's axes run over, where it is one array with no others."""


class Route(NamedTuple):
    in_float64: bool
    heavy_basis: Literal["never", "if needed", "always"]


def usual_route(core: Core, check: Check | None) -> Route:
    """A plan that we chose works in float32 where that loses nothing."""
    method, plan = core.method, core.plan
    if check is None or plan.is_exact(check):
        zeros = method.allow_zero and not core.cells.is_graph
        return Route(
            plan.policy.float64 and not (method.automatic and core.cells.is_graph and check),
            "if needed" if zeros else "never",
        )
    return Route(plan.policy.float64, "if needed" if method.guarded and has_heavy_basis(core) else "never")


def has_heavy_basis(core: Core) -> bool:
    return 0 not in core.cells.boundary.shape and can_serve(core.cells, core.plan.columns.shape[0])


def framed(task: Task, route: Route, core: Core, *arrays: Any, bounded: bool = False) -> tuple[Any, Array | None]:
    """The formula's results in the weights' dtype, or NaN if a weight is bad, and on request a bound on their error."""
    compiled = partial(_eagerly if compiles_quickly(core) else _traceably, task, route, bounded)
    for leaf in jax.tree.leaves((core.weights, arrays)):
        # On a mesh with explicit axes, JAX asks each scatter how to shard. The compiler can tell by itself.
        if (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes:
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(compiled, axes=mesh.explicit_axes, out_sharding=jax.P())(core, arrays)
    return compiled(core, arrays)


def compiles_quickly(core: Core) -> bool:
    """Whether to trade speed for a shorter compilation, which pays where a call is eager and its work is light."""
    return is_eager() and len(core.weights) <= _LIGHT_CELLS and not core.plan.has_tolerance


def present_rank(core: Core) -> Int[Array, ""]:
    route = usual_route(core, None)
    return framed(
        Task(_rank, None),
        route._replace(in_float64=route.in_float64 and not core.cells.is_graph),
        lax.stop_gradient(core),
    )[0]


def _rank(system: System) -> Int[Array, ""]:
    return system.cells.in_basis.sum(dtype=jnp.int32)


def _framed(task: Task, route: Route, bounded: bool, core: Core, arrays: tuple[Any, ...]) -> tuple[Any, Array | None]:
    weights, dtype = jnp.where(core.cells.mask, core.weights, 1), core.weights.dtype
    good_cells, good_results = _validity(core, is_valid(weights, core.method.allow_zero), task.axes)
    weights = substitute(good_cells, weights, 1.0)
    if core.method.allow_zero:  # a subnormal weight becomes 0, and keeps its derivative
        weights -= lax.stop_gradient(jnp.where(is_valid(weights), 0, weights))
    inputs = core.replace(weights=jnp.where(core.cells.mask, weights * core.share, 0)), *arrays
    work = partial(_on_valid, task, route, bounded, 1e-12 if dtype == np.float64 else 1e-6)
    results, bound = call_in_float64(work, *inputs, result=dtype) if route.in_float64 else work(*cast(inputs, dtype))
    return nan_unless(good_results, results), bound


_traceably = jax.jit(_framed, static_argnums=(0, 1, 2))
_eagerly = jax.jit(_framed, static_argnums=(0, 1, 2), compiler_options=QUICK_COMPILATION)


def _validity(core: Core, valid: Bool[Array, " m"], axes: tuple[Axis, ...] | None) -> tuple[Array, Array]:
    """Which cells and which results belong to a member that is wholly good."""
    if (members := core.members) is None or len(members.faulty) == 1:
        good = valid.all() if members is None else valid.all() & ~members.faulty[0]
        return good, good
    good = (~members.faulty).at[members.of_cell].min(valid)
    by_axis = {"cells": take(good, members.of_cell), "faces": take(good, members.of_face)}
    return by_axis["cells"], by_axis[axes[0]].reshape(-1, *[1] * len(axes[1:])) if axes else good.all()


def _on_valid(task: Task, route: Route, bounded: bool, target: float, core: Core, *arrays: Any) -> tuple[Any, Any]:
    allow_zero, plain = core.method.allow_zero, _system(core)

    def results(system: System) -> tuple[Any, Any]:
        bound = lax.stop_gradient(system.plan.error_bound(system, task.check)) if bounded and task.check else None
        return task.formula(system, *arrays, **dict(task.options)), bound

    def in_heavy_basis() -> tuple[Any, Any]:
        basis = find_basis(plain.plan.columns, lax.stop_gradient(plain.weights), plain.cells.rank)
        # Reverse mode would otherwise fill room for this branch's large intermediates in the other one too.
        return jax.checkpoint(lambda basis: results(in_basis(plain, basis, allow_zero)))(basis)

    if route.heavy_basis != "if needed" or not len(core.weights):
        return in_heavy_basis() if route.heavy_basis == "always" else results(plain)
    return lax.cond(anywhere(_needs_heavy_basis(plain, task.check, target)), in_heavy_basis, lambda: results(plain))


def _system(core: Core) -> System:
    if not (core.method.allow_zero and core.cells.is_graph):
        return System(core.cells, core.plan, core.weights)
    cells = core.cells.with_edges(core.weights > 0)
    ends = take(cells.component, cells.boundary.index) if cells.boundary.n_rows else cells.boundary.index
    cut = cells.mask & (ends[:, 0] != ends[:, 1])
    return System(cells, core.plan.for_cells(cells), jnp.where(cut, 0, core.weights), cut)


def _needs_heavy_basis(system: System, check: Check | None, target: float) -> Bool[Array, ""]:
    w: Float[Array, " m"] = lax.stop_gradient(system.weights)
    absent = not system.cells.is_graph and jnp.any(system.cells.mask & (w == 0))
    if check is None:
        return jnp.asarray(absent)
    uneven = w.max() > EVEN_SPREAD * jnp.where(w > 0, w, jnp.inf).min()
    return absent | (uneven & ~(lax.stop_gradient(system.plan.error_bound(system, check)) <= target))
