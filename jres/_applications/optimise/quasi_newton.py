"""Projected L-BFGS on the weights themselves, so that a weight that is nearly zero can come back in one step.

A trust radius takes the place of a line search, so each step evaluates the objective exactly once:

1. Evaluate the trial weights, and accept them if the merit has fallen enough.
2. Widen the trust radius after a success, and shrink it after a failure.
3. Add the step s and the gradient change y to the memory.
4. From the last accepted point, cut the L-BFGS direction to the radius and project it. That is the next trial.
5. Let the objective update its smoothing.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, machine_epsilon, tree_where
from .lbfgs import Memory, empty_memory, search_direction
from .multiplicative import multiplicative_update
from .objective import Point, unevaluated_point
from .problem import DescentMethod, StepResult, WeightProblem
from .region import Region

_MAX_WEIGHT_FALL = 10.0
"""No weight falls by more than this factor in one step, since resistances have a pole at zero."""

_RADIUS_FACTOR = 0.3
"""After a failure the radius is this share of the failed step. After a success the step is at most this share of it."""

_REJECTIONS_BEFORE_RESET = 4
"""After so many failures in a row the direction is taken to be at fault, not its length, and the memory is cleared."""

_MAX_LOCAL_STEP = 2.0
"""A step of this size changes a resistance severalfold, so its pair (s, y) says little of the curvature at its end."""

_ARMIJO_FRACTION = 1e-4
"""The share of the predicted decrease that Armijo's test demands. This is the customary value."""

_HAGER_ZHANG_FACTOR = -0.8
"""2δ − 1 in Hager and Zhang's approximate Wolfe condition, for their δ = 0.1."""

_MERIT_NOISE_EPSILONS = 64
"""The rounding allowed for in a merit, in machine epsilons. It comes from a linear solve, so it is well above one."""


class QuasiNewtonState(NamedTuple):
    accepted: Point
    """The last accepted point. Its merit is inf if there is none yet under the present smoothing."""
    trial_weights: Weights
    """The weights to evaluate next."""
    trust_radius: Scalar
    """The largest `Point.step_size` that a trial may have before it is projected."""
    rejection_count: Int[Array, ""]
    """How many trials in a row have failed."""
    memory: Memory
    smoothing: Any


class QuasiNewton(DescentMethod):
    """L-BFGS with Bertsekas's two-metric projection and a trust radius."""

    is_resistance_sum: bool = False
    """Whether the objective is a sum of resistances, for which the multiplicative update is the best first step."""

    def initial_state(self, problem: WeightProblem) -> QuasiNewtonState:
        weights = problem.initial_weights
        return QuasiNewtonState(
            accepted=unevaluated_point(weights),
            trial_weights=weights,
            trust_radius=jnp.full((), jnp.inf, weights.dtype),
            rejection_count=jnp.int32(0),
            memory=empty_memory(weights),
            smoothing=problem.objective.initial_smoothing(weights),
        )

    def step(self, problem: WeightProblem, state: QuasiNewtonState) -> StepResult:
        trial = problem.objective.evaluate(state.trial_weights, problem.region, state.smoothing)
        is_first = state.accepted.merit == jnp.inf
        has_decreased = _has_sufficient_decrease(problem.search_region, state.accepted, trial)
        is_accepted = jnp.isfinite(trial.merit) & (is_first | has_decreased)
        has_advanced = is_accepted & ~is_first

        state = _learn_from_trial(state, trial, is_accepted=is_accepted, has_advanced=has_advanced)

        next_weights = _trust_region_trial(problem, state)
        if self.is_resistance_sum:
            # After a failure the multiplicative update would only repeat itself, since it ignores the radius.
            is_fresh_start = is_accepted & ~state.memory.steps.any()
            first_step_weights = multiplicative_update(state.accepted, problem.search_region)
            next_weights = jnp.where(is_fresh_start, first_step_weights, next_weights)
        next_step_size = state.accepted.step_size(next_weights - state.accepted.weights)

        state = state._replace(trial_weights=next_weights)
        state = _update_smoothing(problem, state, has_advanced)
        return StepResult(state=state, point=trial, next_step_size=next_step_size)


def _has_sufficient_decrease(region: Region, old: Point, new: Point) -> Bool[Array, ""]:
    """Armijo's test or, where rounding hides the difference of the merits, Hager and Zhang's test on the derivatives.

    With φ(t) as the merit at old + t · step, they are

        Armijo:            φ(1) − φ(0) < 10⁻⁴ φ′(0)
        Hager and Zhang:   φ′(1) ≤ (2δ − 1) φ′(0)
    """
    step = new.weights - old.weights

    # A step keeps each budget spent, so a multiple of the costs adds nothing to φ′ but rounding. It is removed.
    multipliers = region.group_ratio(old.gradient * jnp.abs(step), region.costs * jnp.abs(step))
    prices = region.costs * multipliers
    old_derivative = jnp.sum((old.gradient - prices) * step)
    new_derivative = jnp.sum((new.gradient - prices) * step)

    # Rounding the weights alone moves the merit by about eps times the gradient's norm.
    noise = _MERIT_NOISE_EPSILONS * machine_epsilon(step) * (jnp.abs(old.merit) + old.gradient_norm)
    merit_change = new.merit - old.merit
    passes_armijo = merit_change < jnp.minimum(_ARMIJO_FRACTION * old_derivative, -noise)
    passes_hager_zhang = (merit_change <= noise) & (new_derivative <= _HAGER_ZHANG_FACTOR * old_derivative)
    return passes_armijo | passes_hager_zhang


def _learn_from_trial(
    state: QuasiNewtonState, trial: Point, *, is_accepted: Bool[Array, ""], has_advanced: Bool[Array, ""]
) -> QuasiNewtonState:
    """The state with its accepted point, trust radius and memory brought up to date.

    `has_advanced` says that the trial was accepted over an earlier point, and not just for being the first.
    """
    previous = state.accepted
    step = trial.weights - previous.weights
    step_size = previous.step_size(step)
    eps = machine_epsilon(step)
    rejection_count = jnp.where(is_accepted, 0, state.rejection_count + 1)

    widened_radius = jnp.maximum(state.trust_radius, step_size / _RADIUS_FACTOR)
    shrunk_radius = _RADIUS_FACTOR * jnp.clip(step_size, eps, state.trust_radius)
    trust_radius = jnp.where(is_accepted, widened_radius, shrunk_radius)

    # A trial that fails still shows the curvature. A leap does not, and nor does a step that is lost to rounding.
    is_local = (step_size > eps) & (step_size < _MAX_LOCAL_STEP)
    shows_curvature = is_local & jnp.isfinite(trial.gradient_norm)
    extended_memory = state.memory.with_pair(step, gradient_change=trial.gradient - previous.gradient)
    memory = tree_where(shows_curvature, extended_memory, state.memory)

    # The old pairs describe another place after a leap, and have proved useless after a lost step or many failures.
    should_reset = (rejection_count == _REJECTIONS_BEFORE_RESET) | (has_advanced & ~is_local)
    memory = jax.tree.map(lambda rows: jnp.where(should_reset, 0, rows), memory)
    trust_radius = jnp.where(should_reset & is_accepted, jnp.inf, trust_radius)

    return state._replace(
        accepted=tree_where(is_accepted, trial, previous),
        trust_radius=trust_radius,
        rejection_count=rejection_count,
        memory=memory,
    )


def _trust_region_trial(problem: WeightProblem, state: QuasiNewtonState) -> Weights:
    """The L-BFGS step from the accepted point, cut to the trust radius and projected on the region."""
    region = problem.search_region
    point = state.accepted
    hessian_diagonal = problem.objective.hessian_diagonal(point, region)
    direction = search_direction(region, point, hessian_diagonal, state.memory)

    size_in_radii = divide_or_zero(point.step_size(direction.step), state.trust_radius)
    step_length = 1 / jnp.maximum(size_in_radii, 1)
    unprojected_weights = point.weights + step_length * direction.step

    raised_lower = jnp.maximum(region.lower, point.weights / _MAX_WEIGHT_FALL)
    nearby_region = dataclasses.replace(region, lower=raised_lower)
    return nearby_region.project(unprojected_weights, rate=region.costs * direction.inverse_metric)


def _update_smoothing(
    problem: WeightProblem, state: QuasiNewtonState, has_advanced: Bool[Array, ""]
) -> QuasiNewtonState:
    """The state with the objective's next smoothing, if it offers one just after a successful step."""
    point = state.accepted
    update = problem.objective.update_smoothing(point, problem.search_region, state.smoothing)
    is_new = has_advanced & update.is_new

    # A new smoothing is a new function, whose first value must not be compared with the last. So the accepted weights
    # are evaluated again, and a merit of inf marks that evaluation as a first one.
    return state._replace(
        accepted=point._replace(merit=jnp.where(is_new, jnp.inf, point.merit)),
        trial_weights=jnp.where(is_new, point.weights, state.trial_weights),
        smoothing=tree_where(has_advanced, update.smoothing, state.smoothing),
    )
