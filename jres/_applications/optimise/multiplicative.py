"""The multiplicative update, for the resistance of chosen cycles.

It suits them because most weights head for zero there, each at its own pace.
"""

from typing import NamedTuple

import jax.numpy as jnp

from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, finite_log, machine_epsilon
from .objective import Point
from .problem import DescentMethod, StepResult, WeightProblem
from .region import Region

_MOMENTUM_DELAY = 3
"""The 3 in Nesterov's usual momentum k / (k + 3), which starts at 0 and tends to 1."""

_RISE_EPSILONS = 4
"""A value that rises by no more than this many machine epsilons may be rounding, and does not restart the momentum."""


class MomentumState(NamedTuple):
    extrapolated: Weights
    """y, the log-weights to evaluate next."""
    iterate: Weights
    """x, the log-weights that the last plain update gave."""
    steps_since_restart: Scalar
    """k, as a float."""
    last_value: Scalar


class Multiplicative(DescentMethod):
    """w ← w √(−∇f / costs), scaled to the budget, with Nesterov's momentum on log w.

        x′ = log update(exp y)
        y′ = x′ + k / (k + 3) · (x′ − x)

    The plain update gives the best weights for the present currents, so it never raises f, and is exact on a tree.
    Whenever the momentum does raise f, it restarts from x with k = 0.
    """

    def initial_state(self, problem: WeightProblem) -> MomentumState:
        log_weights = finite_log(problem.initial_weights)
        return MomentumState(
            extrapolated=log_weights,
            iterate=log_weights,
            steps_since_restart=jnp.zeros((), log_weights.dtype),
            last_value=jnp.full((), jnp.inf, log_weights.dtype),
        )

    def step(self, problem: WeightProblem, state: MomentumState) -> StepResult:
        weights = problem.search_region.scale_to_budget(state.extrapolated)
        point = problem.objective.evaluate(weights, problem.region)
        updated = finite_log(multiplicative_update(point, problem.search_region))

        # The first two points after a restart owe nothing to momentum. The test is negated so that NaN restarts too.
        had_momentum = state.steps_since_restart > 1
        highest_allowed = state.last_value * (1 + _RISE_EPSILONS * machine_epsilon(point.value))
        should_restart = had_momentum & ~(point.value <= highest_allowed)
        iterate = jnp.where(should_restart, state.iterate, updated)
        steps_since_restart = jnp.where(should_restart, 0, state.steps_since_restart)

        momentum = steps_since_restart / (steps_since_restart + _MOMENTUM_DELAY)
        next_state = MomentumState(
            extrapolated=iterate + momentum * (iterate - state.iterate),
            iterate=iterate,
            steps_since_restart=steps_since_restart + 1,
            last_value=point.value,
        )
        return StepResult(state=next_state, point=point, next_step_size=jnp.full_like(point.value, jnp.inf))


def multiplicative_update(point: Point, region: Region) -> Weights:
    """The best feasible weights for the currents that flow at this point, when f is a sum of resistances.

    The squared currents are i² = w² (−∇f). By Thomson's principle f(w′) ≤ Σ i² / w′, with equality at w′ = w. Within a
    budget that bound is least for w′ proportional to √(i² / costs) = w √(−∇f / costs).
    """
    gain_per_cost = divide_or_zero(-point.gradient, region.costs)
    return region.scale_to_budget(finite_log(point.weights) + finite_log(gain_per_cost) / 2)
