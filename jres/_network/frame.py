"""The compiled frame around every formula. It deals with bad weights and with precision.

So a formula sees only a `System` whose weights are valid and in the working precision.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import known
from .._jax.calls import call_in_float64, cast
from .._jax.compilation import Effort, bounded_jit
from .._jax.mapped import on_automatic_axes, varying_like
from .._linalg.products import take
from .._linalg.validity import all_of, is_valid, nan_unless, substitute
from .._solvers import Check, Evaluation, Route, System, choose, evaluate
from .core import Core

Formula = Callable[..., Any]
"""`formula(system, *arrays, **options)`. All floats have the working precision, and the options are static."""
Axis = Literal["cells", "faces"]

_FEW_CELLS = 1024
"""Up to here the work around a kernel takes less time than the call from Python, even unoptimised."""
_LIGHT_CELLS = 50_000
"""Up to here an eager call spends longer compiling than running."""


class Task(NamedTuple):
    formula: Formula
    check: Check | None
    """What the formula's result is made of. None where nothing is solved."""
    options: tuple[tuple[str, Any], ...] = ()
    axes: tuple[Axis, ...] | None = None
    """What the result's axes run over, if it is one array and has no others."""


class Outcome(NamedTuple):
    result: Any
    report: Float[Array, " 3"] | None
    """If it was asked for, the fields of a `Report`. They share an array, since each is a transfer to the host."""


class Report(NamedTuple):
    """What the host needs to judge a result."""

    bound: float
    """The plan's free bound on the relative error."""
    needs_heavy_basis: bool
    has_bad_weights: bool

    @staticmethod
    def of(outcome: Outcome) -> "Report | None":
        """None if the outcome is traced."""
        fields = None if outcome.report is None else known(outcome.report)
        return None if fields is None else Report(float(fields[0]), bool(fields[1]), bool(fields[2]))


def usual_route(core: Core, check: Check | None) -> Route:
    return choose.usual_route(core.cells, core.plan, core.method, check)


def framed(task: Task, route: Route, core: Core, *arrays: Any, reported: bool = False) -> Outcome:
    """The formula's results in the weights' dtype, or NaN if a weight is bad."""
    compiled = partial(_compiled[effort_for(core)], task, route, reported)
    return on_automatic_axes(compiled, core, arrays, deciding=(core.weights, arrays))


def effort_for(core: Core, few_cells: int = _FEW_CELLS) -> Effort:
    """Trading speed for a shorter compilation pays where an eager call's work is light."""
    if core.plan.has_tolerance or len(core.weights) > _LIGHT_CELLS:
        return Effort.FULL
    return Effort.LEAST if core.plan.policy.kernels and len(core.weights) <= few_cells else Effort.LIGHT


def present_rank(core: Core) -> Int[Array, ""]:
    """The rank of the cells whose weight is not zero."""
    route = usual_route(core, None)
    if core.cells.is_graph:  # Its components need no arithmetic.
        route = route._replace(in_float64=False)
    return framed(Task(_rank, None), route, lax.stop_gradient(core)).result


def _rank(system: System) -> Int[Array, ""]:
    return system.cells.in_basis.sum(dtype=jnp.int32)


def _in_frame(task: Task, route: Route, reported: bool, core: Core, arrays: tuple[Any, ...]) -> Outcome:
    """A member with a bad weight is computed on weights of 1, so that it cannot spoil others, and then gets NaN."""
    dtype, mask = core.weights.dtype, core.cells.mask
    inputs = [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(arrays)]
    weights = varying_like(core.weights, *inputs, *jax.tree.leaves(core))
    is_valid_cell = is_valid(weights, core.method.allow_zero) | ~mask
    good_cells, good_results = _in_good_members(core, is_valid_cell, task.axes)
    weights = substitute(good_cells, weights, 1.0)
    if core.method.allow_zero:  # A subnormal weight becomes 0, and keeps its derivative.
        weights -= lax.stop_gradient(jnp.where(is_valid(weights), 0, weights))
    weights = jnp.where(mask, weights * core.share, 0)

    formula = partial(task.formula, **dict(task.options))
    evaluation = Evaluation(formula, task.check, core.method, route, dtype, reported)
    operands = core.cells, core.plan, weights, arrays
    if route.in_float64:
        result, diagnosis = call_in_float64(partial(evaluate, evaluation), *operands, result=dtype)
    else:
        result, diagnosis = evaluate(evaluation, *cast(operands, dtype))

    report = None
    if diagnosis is not None:
        fields = diagnosis.bound, diagnosis.needs_heavy_basis, ~all_of(good_cells)
        report = jnp.stack([field.astype(dtype) for field in fields])
    return Outcome(nan_unless(good_results, result), report)


_compiled = {effort: bounded_jit(_in_frame, static_argnums=(0, 1, 2), effort=effort) for effort in Effort}


def _is_key(x: Array) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


def _in_good_members(
    core: Core, is_valid_cell: Bool[Array, " m"], axes: tuple[Axis, ...] | None
) -> tuple[Array, Array]:
    """Which cells, and which results, belong to a member that is wholly good."""
    members = core.members
    if members is None or len(members.faulty) == 1:
        is_good = all_of(is_valid_cell)
        if members is not None:
            is_good &= ~members.faulty[0]
        return is_good, is_good

    is_good = (~members.faulty).at[members.of_cell].min(is_valid_cell)
    good_cells = take(is_good, members.of_cell)
    if not axes:  # The result belongs to no member in particular.
        return good_cells, is_good.all()
    along_first_axis = good_cells if axes[0] == "cells" else take(is_good, members.of_face)
    return good_cells, jnp.expand_dims(along_first_axis, range(1, len(axes)))
