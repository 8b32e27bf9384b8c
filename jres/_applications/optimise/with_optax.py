"""Any Optax optimiser, run on the log-weights. After each update the weights are scaled back to the budget."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from ..._errors import import_extra
from ..._solvers import Scalar, Weights
from .arithmetic import finite_log
from .objective import Point
from .problem import DescentMethod, StepResult, WeightProblem
from .region import Region


class OptaxState(NamedTuple):
    weights: Weights
    """The weights to evaluate next."""
    optimiser_state: Any


class WithOptax(DescentMethod):
    """w ← exp(log w + update), scaled to the budget, where Optax makes the update from the projected gradient."""

    optimiser: Any = eqx.field(static=True)

    @property
    def transformation(self) -> Any:
        """A line search needs the value and the function. This lets all other optimisers ignore them."""
        return import_extra("optax", "optimise").with_extra_args_support(self.optimiser)

    def initial_state(self, problem: WeightProblem) -> OptaxState:
        weights = problem.initial_weights
        return OptaxState(weights=weights, optimiser_state=self.transformation.init(finite_log(weights)))

    def step(self, problem: WeightProblem, state: OptaxState) -> StepResult:
        region = problem.search_region
        point = problem.objective.evaluate(state.weights, problem.region)
        log_weights = finite_log(state.weights)
        gradient = _projected_log_gradient(point, region)

        def value_at(log_weights: Weights) -> Scalar:
            return problem.objective.value_at(region.scale_to_budget(log_weights))

        updates, optimiser_state = self.transformation.update(
            gradient, state.optimiser_state, log_weights, value=point.value, grad=gradient, value_fn=value_at
        )
        next_weights = region.scale_to_budget(log_weights + updates)
        return StepResult(
            state=OptaxState(weights=next_weights, optimiser_state=optimiser_state),
            point=point,
            next_step_size=point.step_size(next_weights - state.weights),
        )


def _projected_log_gradient(point: Point, region: Region) -> Weights:
    """w (∇f + λ costs), the Lagrangian's gradient in log w, with zero where it would push a weight past its bound.

    The budget's multiplier is λ = −Σ w ∇f / Σ w costs. Those sums run over the group's weights that are off their
    bounds, since only they respond to the scaling, or over the whole group if there are none.
    """
    weights = point.weights
    is_interior = (weights > region.lower) & (weights < region.upper)
    interior_weights = jnp.where(is_interior, weights, 0)
    group_has_interior = region.group_sum(interior_weights)[region.group] > 0
    counted_weights = jnp.where(group_has_interior, interior_weights, weights)

    gradient_per_cost = region.group_ratio(counted_weights * point.gradient, counted_weights * region.costs)
    log_gradient = weights * (point.gradient - region.costs * gradient_per_cost)

    presses_on_lower = (weights <= region.lower) & (log_gradient > 0)
    presses_on_upper = (weights >= region.upper) & (log_gradient < 0)
    return jnp.where(presses_on_lower | presses_on_upper, 0, log_gradient)
