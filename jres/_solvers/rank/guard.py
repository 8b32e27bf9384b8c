"""The system that a formula gets, and the guard that switches to the heavy basis where M is ill conditioned."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from ..._jax.calls import call_if
from ..._kernels import Accuracy
from ..._linalg.constants import holds_integers
from ..._linalg.validity import constant_if, nan_unless, selected
from .. import tuning
from ..base.cells import Cells
from ..base.estimates import Check, is_even, wanted_error_in
from ..base.plan import Plan
from ..base.problem import Method, Route
from ..base.row_basis import RowBasisPlan
from ..base.solves import Scalar, Weights
from ..base.system import System
from ..sparse.cycle_space import ClosedFormPlan
from ..sparse.ldl.in_kernels import KernelLdlPlan
from .absent import graph_without_absent, integers_without_absent, matrix_without_absent, surface_without_absent
from .heavy_basis import heavy_members_at_once, in_heavy_basis
from .whitened import whitened_system


class Evaluation(NamedTuple):
    """One formula, and how it is to be run. All of it is static."""

    formula: Callable[..., Any]
    """`formula(system, *arrays)`."""
    check: Check | None
    """What the formula's result is made of. None where nothing is solved."""
    method: Method
    route: Route
    dtype: Any
    """Of the results."""
    is_diagnosed: bool
    """Whether the host will read the diagnosis. It then takes the guard's branch itself, which saves compiling it."""


class Diagnosis(NamedTuple):
    bound: Scalar
    """The plan's free bound on the relative error."""
    needs_heavy_basis: Scalar
    """1 or 0. A call in float64 can be transposed only if all its results are floats."""


def evaluate(
    evaluation: Evaluation, cells: Cells, plan: Plan, w: Weights, arrays: tuple[Any, ...]
) -> tuple[Any, Diagnosis | None]:
    """The formula's result on valid weights in the working precision, and the diagnosis if that was asked for."""
    formula, check, method, route, dtype, is_diagnosed = evaluation
    wanted_error = wanted_error_in(dtype)
    plan = plan.for_results_in(dtype)
    may_change_rows = method.allow_zero or route.heavy_basis != "never"
    if may_change_rows and not (check and plan.is_exact(check)):
        plan = plan.without_cycle_space()
    plain = _system(cells, plan, method, w, dtype)
    is_guarded = route.heavy_basis == "if needed" and len(w) > 0

    def result_of(system: System, arrays: tuple[Any, ...]) -> Any:
        result = formula(system, *arrays)
        return result if system.is_trusted is None else nan_unless(system.is_trusted, result)

    def outcome_of(system: System, arrays: tuple[Any, ...]) -> tuple[Any, Diagnosis | None]:
        result = result_of(system, arrays)
        if not is_diagnosed:
            return result, None
        is_needed = _needs_heavy_basis(system, check, wanted_error) if is_guarded else jnp.asarray(False)
        return result, Diagnosis(_bound(system, check), is_needed.astype(system.dtype))

    def from_heavy_basis(w: Weights, cells: Cells, plan: Plan, cut: Array | None, arrays: Any) -> Any:
        return outcome_of(in_heavy_basis(System(cells, plan, w, cut), method.allow_zero), arrays)

    # Above graphs the heavy basis finds for itself which rows the absent cells make dependent.
    whole = plain if cells.is_graph else System(cells, plan, w)
    operands = whole.weights, whole.cells, whole.plan, whole.cut, arrays
    if route.heavy_basis == "always":
        return from_heavy_basis(*operands)
    if is_diagnosed:
        return outcome_of(plain, arrays)
    if not is_guarded:
        return outcome_of(_distrusted_if_wrong(plain, check) if method.automatic else plain, arrays)
    is_needed = _needs_heavy_basis(plain, check, wanted_error if method.is_strict else tuning.LEAST_WRONG_ERROR / 2)
    heavy_outcome = call_if(is_needed, from_heavy_basis, *operands, members_at_once=heavy_members_at_once(plan))

    # The plain outcome may be NaN where it is not used, so its inputs are then constants.
    weights, plain_arrays = constant_if(is_needed, (plain.weights, arrays))
    plain_outcome = outcome_of(dataclasses.replace(plain, weights=weights, known_factor=plain.factor), plain_arrays)
    return selected(is_needed, heavy_outcome, plain_outcome)


def _system(cells: Cells, plan: Plan, method: Method, w: Weights, dtype: Any) -> System:
    if 0 in cells.boundary.shape and not cells.is_graph:
        return System(cells, plan, w)
    if method.whitening:
        accuracy = Accuracy.of(dtype) if plan.policy.kernels and method.automatic else None
        return whitened_system(cells, plan.policy, method.whitening, w, accuracy)
    if not method.allow_zero:
        return System(cells, plan, w)
    if cells.is_graph:
        return graph_without_absent(cells, plan, w)
    if isinstance(plan, ClosedFormPlan):
        return surface_without_absent(cells, plan, w)
    if isinstance(plan, KernelLdlPlan) and holds_integers(cells.boundary.entries):
        return integers_without_absent(cells, plan, w)
    assert isinstance(plan, RowBasisPlan)  # Any other solver refuses zeros.
    return matrix_without_absent(cells, plan, w, has_fallback=method.guarded)


def _bound(system: System, check: Check | None) -> Scalar:
    if check is None:
        return jnp.zeros((), system.dtype)
    accuracy = system.plan.accuracy
    if accuracy is None or system.plan.is_exact(check):
        bound = system.error_bound(check)
    else:
        bound = jnp.asarray(2.0**-accuracy.on_even_weights, system.dtype)
    return bound if system.is_trusted is None else jnp.where(system.is_trusted, bound, jnp.nan)


def _distrusted_if_wrong(system: System, check: Check | None) -> System:
    """Where nothing more accurate fits and nothing can warn, NaN is better than a plausible wrong number.

    The kernels need no such test, a graph's factor is exact, and an iterative plan tests its residual.
    """
    plan, w = system.plan, lax.stop_gradient(system.weights)
    if check is None or not len(w) or plan.accuracy or plan.has_tolerance or system.cells.is_graph:
        return system
    if plan.is_exact(check):
        return system
    condition = plan.worst_row_condition(w, system.factor, check)
    is_right = tuning.USUAL_ROUNDINGS_PER_CONDITION * jnp.finfo(w.dtype).eps * condition <= tuning.LEAST_WRONG_ERROR
    if w.dtype != jnp.float64:  # There any large matrix comes near that limit, and the caller has chosen it.
        is_right |= is_even(w)
    is_trusted = is_right if system.is_trusted is None else is_right & system.is_trusted
    return dataclasses.replace(system, is_trusted=is_trusted, known_factor=system.factor)


def _needs_heavy_basis(system: System, check: Check | None, wanted_error: float) -> Bool[Array, ""]:
    """If the rank is in doubt, or if the bound on the error fails for a reason that the heavy basis would cure."""
    is_in_doubt = jnp.asarray(False) if system.is_trusted is None else ~system.is_trusted
    if check is None:
        return is_in_doubt
    order = system.plan.rank_capacity
    allowed_bound = wanted_error
    if system.cut is not None and order > tuning.SMALL_RANK:
        # The bound is a sum over the rows. In a large matrix it would ask for the heavy basis at every step of
        # training with dropout, so there it is its mean that counts.
        allowed_bound = max(wanted_error, order * tuning.FLOAT64_ERROR)
    is_accurate = system.error_bound(check) <= allowed_bound  # A breakdown gives NaN, and so False.

    w = lax.stop_gradient(system.weights)
    are_even = is_even(w)
    if system.cells.is_graph:
        return is_in_doubt | ~(is_accurate | are_even)

    # The bound leans so high that most complexes fail it in float64, and the worst row tells more. On even weights a
    # complex may keep its plain factor in any precision, unless B itself is ill conditioned, as by much torsion.
    accurate_limit = wanted_error / (tuning.ROUNDINGS_PER_CONDITION * jnp.finfo(w.dtype).eps.item())
    ordinary_limit = tuning.ORDINARY_CONDITION_PER_ROW * max(order, tuning.SMALL_RANK)
    worst = system.plan.worst_row_condition(w, system.factor, check)
    return is_in_doubt | ~(is_accurate | (worst <= accurate_limit) | (are_even & (worst <= ordinary_limit)))
