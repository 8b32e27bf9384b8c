"""The derivative of the optimal value, by the envelope theorem. The descent itself is never differentiated.

With multipliers λ for the budgets and μ for the active bounds, the Lagrangian is

    L = f(w) + Σ λ (Σ costs·w − budget) + Σ μ (bound − w),   where μ = ∇f + λ costs.

At an optimum, the derivative of the value in any input is that of L with w, λ and μ held fixed. The theorem gives no
other derivative, so all others are made NaN where they are used, rather than left silently at zero.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from ..._jax.compilation import filtered_jit
from ..._linalg.validity import substitute
from ..._solvers import Scalar
from .objective import Objective
from .optimum import Optimum
from .point import Point
from .region import Region
from .summary import budget_multipliers

_ACTIVE_BOUND_DISTANCE = 1e-3
"""A bound can be active for a weight within this relative distance, since a descent stops a little short of it."""


@partial(filtered_jit, quick=False)
def with_derivative(optimum: Optimum, best: Point, objective: Objective, region: Region) -> Optimum:
    """The same optimum, with a value that is differentiable once in whatever the objective and the region depend on.

    `optimum` and `best` must be constants, while `objective` and `region` carry the caller's tracers.
    """
    lagrangian = _lagrangian(best, objective, region)

    # This is zero, with a derivative that is NaN wherever any input moves. The budgets and the costs are added because
    # they can move the weights even where a multiplier of zero hides them from the Lagrangian.
    any_input = lagrangian + (jnp.sum(region.budgets) + jnp.sum(region.costs))
    undifferentiable_zero = substitute(jnp.array(False), any_input, 0.0)

    # The factor is 1, so the first derivative is the Lagrangian's. Its own derivative makes the second one NaN.
    factor = 1 + undifferentiable_zero
    return optimum._replace(
        value=_with_tangent_of(optimum.value, factor, lagrangian),
        weights=optimum.weights + undifferentiable_zero,
        gap=optimum.gap + undifferentiable_zero,
        history=optimum.history + undifferentiable_zero,
    )


def _lagrangian(best: Point, objective: Objective, region: Region) -> Scalar:
    """L, without the terms that are constant once w, λ and μ are fixed. Only its derivative means anything."""
    weights = best.weights
    constant_region = lax.stop_gradient(region)
    gradient = objective.value_gradient(best)
    multipliers = budget_multipliers(constant_region, best._replace(gradient=gradient))
    bound_multipliers = gradient + constant_region.costs * multipliers[region.group]

    # A lower bound is often zero, so the distance from it is measured against an even weight as well.
    lower_scale = weights + constant_region.even_weights
    is_near_lower = weights - constant_region.lower <= _ACTIVE_BOUND_DISTANCE * lower_scale
    is_near_upper = constant_region.upper - weights <= _ACTIVE_BOUND_DISTANCE * weights
    is_lower_active = (bound_multipliers > 0) & is_near_lower
    is_upper_active = (bound_multipliers <= 0) & is_near_upper
    active_upper = jnp.where(is_upper_active, region.upper, 0)
    active_bounds = jnp.where(is_lower_active, region.lower, active_upper)

    overspending = constant_region.group_sum(region.costs * weights) - region.budgets
    budget_term = jnp.sum(multipliers * overspending)
    bound_term = jnp.sum(bound_multipliers * active_bounds)
    return objective.differentiable_value(weights) + budget_term + bound_term


@jax.custom_jvp
def _with_tangent_of(value: Scalar, factor: Scalar, source: Scalar) -> Scalar:
    """`value`, with `factor` times the tangent of `source` in place of its own."""
    return value


@_with_tangent_of.defjvp
def _with_tangent_of_jvp(primals: tuple[Scalar, ...], tangents: tuple[Scalar, ...]) -> tuple[Scalar, Scalar]:
    value, factor, source = primals
    _, _, source_tangent = tangents
    return _with_tangent_of(value, factor, source), factor * source_tangent
