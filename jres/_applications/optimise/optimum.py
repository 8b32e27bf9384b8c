"""The result of an optimisation, and how it follows from the last state of a descent."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ..._jax.compilation import Effort, filtered_jit
from ..._linalg.validity import nan_unless
from .arithmetic import divide_or_zero
from .descent import LoopState
from .objective import Point
from .problem import WeightProblem
from .region import ByGroup, Mask, Region

_ALWAYS_ZERO = 1e-6
"""A weight below this fraction of an even one counts as zero, even if its reduced gradient is smaller still."""

_NEVER_ZERO = 1e-2
"""A weight above this fraction of an even one is in the support, even if a run that stopped early would lower it."""


class Optimum(NamedTuple):
    """The result of `optimise_weights` or `fit_weights`.

    Attributes:
        weights: positive, so that `with_weights` accepts them. A weight whose optimum is zero is tiny.
        value: the objective there.
        gap: a certified bound on value − optimum for the convex objectives, and `inf` for the others.
        support: False where the weight is heading for zero.
        steps: how often the objective was evaluated.
        history: the best value after each step. It stays level after the last.
        converged: whether the tolerance was met.
    """

    weights: Float[Any, "*batch m"]
    value: Float[Any, "*batch"]
    gap: Float[Any, "*batch"]
    support: Bool[Any, "*batch m"]
    steps: Int[Any, "*batch"]
    history: Float[Any, "*batch max_steps"]
    converged: Bool[Any, "*batch"]


@partial(filtered_jit, effort=Effort.LEAST)
def summarise(problem: WeightProblem, loop: LoopState) -> Optimum:
    """The result of a descent. Its floats are NaN if the region is infeasible or no value was finite."""
    best = loop.best
    is_valid = (best.value < jnp.inf) & problem.region.is_feasible
    optimum = Optimum(
        weights=best.weights,
        value=best.value,
        gap=best.duality_gap,
        support=problem.objective.net.mask & _support(problem.region, best),
        steps=loop.step_count,
        history=jnp.where(jnp.isinf(loop.history), best.value, loop.history),
        converged=loop.converged & is_valid,
    )
    return nan_unless(is_valid, optimum)


def budget_multipliers(region: Region, best: Point) -> ByGroup:
    """The budgets' Lagrange multipliers λ at a point that is nearly optimal.

    At an optimum, −∇f = λ costs for every weight that is off its bounds. So λ is taken as the mean gain for each unit
    of cost, with each weight counted by its distance from the nearer bound. Where a whole group is on its bounds, the
    multiplier of the linearised problem serves.
    """
    distance_to_bound = jnp.maximum(jnp.minimum(best.weights - region.lower, region.upper - best.weights), 0)
    influence = jnp.where(region.costs > 0, distance_to_bound, 0)
    total_cost = region.group_sum(region.costs * influence)
    total_gain = region.group_sum(-best.gradient * influence)
    mean_gain_per_cost = divide_or_zero(total_gain, total_cost)
    return jnp.where(total_cost > 0, mean_gain_per_cost, region.knapsack_multipliers(-best.gradient))


def _support(region: Region, best: Point) -> Mask:
    """False for the weights that are heading for zero.

    By complementary slackness, at an optimum either a weight or its reduced gradient ∇f + λ costs is zero. Near one
    neither is exactly so. Each is measured against its own scale, and the smaller is taken to be the zero.
    """
    prices = region.costs * budget_multipliers(region, best)[region.group]
    relative_reduced_gradient = divide_or_zero(best.gradient + prices, jnp.abs(prices))
    threshold = region.even_weights * jnp.clip(relative_reduced_gradient, _ALWAYS_ZERO, _NEVER_ZERO)
    is_significant = (best.weights > 0) & (best.weights >= threshold)
    return (region.lower > 0) | is_significant
