"""The first derivatives of an optimum. The descent itself is never differentiated.

With multipliers λ for the budgets and μ for the active bounds, the Lagrangian is

    L = f(w) + Σ λ (Σ costs·w − budget) + Σ μ (bound − w),   where μ = ∇f + λ costs.

By the envelope theorem, the derivative of the value in any input is that of L with w, λ and μ held fixed. The weights
move so that the conditions of optimality go on holding: an active one follows its bound, the budgets stay spent, and
∇f + λ costs stays 0 on the others. Where that leaves a choice, they take the least Σ (r Δw)².

Any other derivative is made NaN where it is used, rather than left silently at zero.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._jax.calls import call_symmetric, without_closure
from ..._jax.compilation import filtered_jit
from ..._linalg.least_squares import least_squares
from ..._linalg.validity import substitute
from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, reciprocal_or_zero
from .objective import Objective, Point
from .optimum import Optimum, budget_multipliers
from .region import ByGroup, Mask, Region

_ACTIVE_BOUND_DISTANCE = 1e-3
"""A bound can be active for a weight within this relative distance, since a descent stops a little short of it."""


class _Conditions(NamedTuple):
    """What is constant in the conditions of optimality."""

    weights: Weights
    region: Region
    multipliers: ByGroup
    bound_multipliers: Weights
    is_at_lower: Mask
    is_at_upper: Mask
    mobility: Weights
    """1 / r for a free weight, and 0 for any other. Changes are measured in this unit."""

    def active_bounds(self, region: Region) -> Weights:
        return jnp.where(self.is_at_lower, region.lower, jnp.where(self.is_at_upper, region.upper, 0))


@filtered_jit
def with_derivatives(optimum: Optimum, best: Point, objective: Objective, region: Region) -> Optimum:
    """The same optimum, differentiable once in whatever the objective and the region depend on.

    `optimum` and `best` must be constants, while `objective` and `region` carry the caller's tracers.
    """
    conditions = _conditions(optimum, best, objective, lax.stop_gradient(region))
    lagrangian = _lagrangian(conditions, objective, region)

    # This is zero, with a derivative that is NaN wherever any input moves. The budgets and the costs are added because
    # they can move the weights even where a multiplier of zero hides them from the Lagrangian.
    any_input = lagrangian + (jnp.sum(region.budgets) + jnp.sum(region.costs))
    undifferentiable_zero = substitute(jnp.array(False), any_input, 0.0)

    # The factor is 1, so it leaves first derivatives as they are. Its own derivative makes the second ones NaN.
    factor = 1 + undifferentiable_zero
    weights = optimum.weights + undifferentiable_zero
    if objective.is_smooth:
        # A custom derivative cannot see what a function closes over, so that is made its arguments.
        function, inputs = without_closure(objective.value_at, best.weights)
        weights = _with_tangent_of(optimum.weights, factor, _change(function, inputs, region, conditions))
    return optimum._replace(
        value=_with_tangent_of(optimum.value, factor, lagrangian),
        weights=weights,
        gap=optimum.gap + undifferentiable_zero,
        history=optimum.history + undifferentiable_zero,
    )


def _conditions(optimum: Optimum, best: Point, objective: Objective, region: Region) -> _Conditions:
    weights, gradient = best.weights, objective.value_gradient(best)
    multipliers = budget_multipliers(region, best._replace(gradient=gradient))
    bound_multipliers = gradient + region.costs * multipliers[region.group]

    # A lower bound is often zero, so the distance from it is measured against an even weight as well.
    is_near_lower = weights - region.lower <= _ACTIVE_BOUND_DISTANCE * (weights + region.even_weights)
    is_near_upper = region.upper - weights <= _ACTIVE_BOUND_DISTANCE * weights
    # A small weight whose multiplier is only the error of the descent is free.
    is_pressed = bound_multipliers > _ACTIVE_BOUND_DISTANCE * jnp.abs(gradient)
    is_at_lower = (is_near_lower & is_pressed) | (weights <= region.lower) & (bound_multipliers > 0) | ~optimum.support
    is_at_upper = is_near_upper & (bound_multipliers <= 0) & ~is_at_lower
    is_free = region.is_movable & ~is_at_lower & ~is_at_upper
    mobility = jnp.where(is_free, reciprocal_or_zero(best.resistances), 0)
    return _Conditions(weights, region, multipliers, bound_multipliers, is_at_lower, is_at_upper, mobility)


def _lagrangian(conditions: _Conditions, objective: Objective, region: Region) -> Scalar:
    """L, without the terms that are constant once w, λ and μ are fixed. Only its derivative means anything."""
    overspending = conditions.region.group_sum(region.costs * conditions.weights) - region.budgets
    budget_term = jnp.sum(conditions.multipliers * overspending)
    bound_term = jnp.sum(conditions.bound_multipliers * conditions.active_bounds(region))
    return objective.value_at(conditions.weights) + budget_term + bound_term


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _change(function: Any, inputs: list[Any], region: Region, conditions: _Conditions) -> Weights:
    """Zero, with the derivative of the optimal weights. f is `function(inputs, w)`."""
    return jnp.zeros_like(conditions.weights)


@_change.defjvp
def _change_jvp(function: Any, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Weights, Weights]:
    inputs, _, conditions = primals
    d_inputs, d_region, _ = tangents
    region, weights, mobility = conditions.region, conditions.weights, conditions.mobility

    def gradient_at(inputs: list[Any], weights: Weights) -> Weights:
        return jax.grad(function, argnums=1)(inputs, weights)

    # First the least change that follows the bounds and keeps the budgets spent.
    on_bounds = conditions.active_bounds(d_region)
    unspent = d_region.budgets - region.group_sum(d_region.costs * weights + region.costs * on_bounds)
    per_budget = reciprocal_or_zero(region.group_sum((region.costs * mobility) ** 2))
    feasible = on_bounds + region.costs * mobility**2 * (unspent * per_budget)[region.group]

    # Then a Newton step, within the budgets, against the change of ∇f + λ costs that is left.
    inputs = lax.stop_gradient(inputs)
    _, d_gradient = jax.jvp(gradient_at, (inputs, weights), (d_inputs, feasible))
    imbalance = d_gradient + d_region.costs * conditions.multipliers[region.group]
    _, hessian_times = jax.vjp(partial(gradient_at, inputs), weights)
    correction = call_symmetric(_newton_step, (hessian_times, conditions), imbalance)
    return _change(function, *primals), feasible - correction


@jax.custom_jvp
def _newton_step(operands: tuple[Callable[[Weights], Any], _Conditions], gradient: Weights) -> Weights:
    """H⁺ times a gradient, on the changes of the free weights that cost nothing."""
    hessian_times, conditions = operands
    region, mobility = conditions.region, conditions.mobility
    is_free, costs = mobility > 0, region.costs * mobility
    costs = divide_or_zero(costs, region.group_max(costs)[region.group])

    def within_budgets(x: Weights) -> Weights:
        return x - costs * region.group_ratio(costs * x, costs * costs)

    def reduced(gradient: Weights) -> Weights:
        return within_budgets(jnp.where(is_free, mobility * gradient, 0))

    def curvature_along(step: Weights) -> Weights:
        (change,) = hessian_times(mobility * within_budgets(step))
        return reduced(change)

    # The budgets often take up the whole gradient. What is left is then rounding, which has no direction.
    right_side = reduced(gradient)
    rounding = 16 * jnp.finfo(gradient.dtype).eps * jnp.abs(jnp.where(is_free, mobility * gradient, 0)).max()
    right_side = jnp.where(jnp.abs(right_side).max() <= rounding, 0, right_side)
    return mobility * within_budgets(least_squares(curvature_along, right_side))


@_newton_step.defjvp
def _newton_step_jvp(primals: tuple[Any, Weights], tangents: tuple[Any, Weights]) -> tuple[Weights, Weights]:
    """Only a second derivative of the weights gets here. Its loop could not be transposed, and NaN can."""
    _, d_gradient = tangents
    return _newton_step(*primals), jnp.nan * d_gradient


@jax.custom_jvp
def _with_tangent_of(value: Float[Array, "*shape"], factor: Scalar, source: Float[Array, "*shape"]) -> Array:
    """`value`, with `factor` times the tangent of `source` in place of its own."""
    return value


@_with_tangent_of.defjvp
def _with_tangent_of_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value, factor, source = primals
    _, _, source_tangent = tangents
    return _with_tangent_of(value, factor, source), factor * source_tangent
