"""Any Optax optimiser, run on the log-weights. After each update the weights are scaled back to the budget."""

import dataclasses
import types
from collections.abc import Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._errors import import_extra
from ..._solvers import Scalar, Weights
from .arithmetic import finite_log
from .method import DescentMethod, StepResult
from .point import Point
from .problem import WeightProblem
from .region import Region

_IMMUTABLE_TYPES = (bool, int, float, str, type, np.dtype, type(None))


@dataclasses.dataclass(frozen=True)
class ComparableOptimiser:
    """An optimiser that equals any other made by the same calls, so that a fresh one compiles nothing.

    Optax's own are tuples of closures. Those compare by identity, so each new one would miss the cache of `jit`.
    On an 8 × 8 grid, a run of Adam then takes a hundred times as long.
    """

    fingerprint: Hashable
    transformation: Any = dataclasses.field(compare=False)


class OptaxState(NamedTuple):
    weights: Weights
    """The weights to evaluate next."""
    optimiser_state: Any


class WithOptax(DescentMethod):
    """w ← exp(log w + update), scaled to the budget, where Optax makes the update from the projected gradient."""

    optimiser: ComparableOptimiser = eqx.field(static=True)

    def __init__(self, optimiser: Any) -> None:
        optax = import_extra("optax", "optimise")
        # A line search needs the value and the function. This lets all other optimisers ignore them.
        transformation = optax.with_extra_args_support(optimiser)
        try:
            fingerprint = _fingerprint(optimiser)
        except (TypeError, ValueError, RecursionError):
            # It holds something mutable, an empty closure cell, or itself. It then equals only the same object.
            fingerprint = tuple(optimiser)
        self.optimiser = ComparableOptimiser(fingerprint=fingerprint, transformation=transformation)

    def initial_state(self, problem: WeightProblem) -> OptaxState:
        weights = problem.initial_weights
        return OptaxState(weights=weights, optimiser_state=self.optimiser.transformation.init(finite_log(weights)))

    def step(self, problem: WeightProblem, state: OptaxState) -> StepResult:
        region = problem.search_region
        point = problem.objective.evaluate(state.weights, problem.region)
        log_weights = finite_log(state.weights)
        gradient = _projected_log_gradient(point, region)

        def value_at(log_weights: Weights) -> Scalar:
            return problem.objective.differentiable_value(region.scale_to_budget(log_weights))

        updates, optimiser_state = self.optimiser.transformation.update(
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


def _fingerprint(part: Any) -> Hashable:
    """Optax's own code and the constants that it closes over. Anything else might change, and is a `TypeError`."""
    if isinstance(part, _IMMUTABLE_TYPES):
        return type(part), part  # The type tells apart 1, 1.0 and True, which are equal.
    if isinstance(part, tuple):
        return type(part), tuple(_fingerprint(item) for item in part)
    if isinstance(part, types.FunctionType) and part.__module__.startswith("optax."):
        closure_values = tuple(cell.cell_contents for cell in part.__closure__ or ())
        keyword_defaults = tuple((part.__kwdefaults__ or {}).items())
        return part.__code__, _fingerprint((closure_values, part.__defaults__, keyword_defaults))
    raise TypeError(f"An optimiser that holds a {type(part).__name__} cannot be compared by value.")
