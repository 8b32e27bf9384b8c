"""The step for the resistance of chosen cycles, where most weights head for zero, each at its own pace."""

from typing import Any

import jax.numpy as jnp

from ..._solvers.plan import Scalar, Weights
from .descent import Method, Problem
from .objectives import Point
from .region import Region, quotient


class Multiplicative(Method):
    """w ← w √(−∇f / costs), with momentum on log w.

    The plain step gives the best weights for the present currents, so it never raises f, and is exact on a tree.
    Momentum restarts whenever it does raise f.
    """

    def start(self, problem: Problem, blank: Point) -> Any:
        return logarithm(problem.start), logarithm(problem.start), jnp.zeros_like(blank.value), blank.value

    def step(self, problem: Problem, state: Any) -> tuple[Any, Point, Scalar]:
        (ahead, previous, run, last_value), region = state, problem.floored
        point = problem.objective.at(region.scaled(ahead), problem.region)
        stepped = logarithm(best_for_currents(point, region))
        overshot = (run > 1) & ~(point.value <= last_value * (1 + 4 * jnp.finfo(run.dtype).eps))
        stepped, run = jnp.where(overshot, previous, stepped), jnp.where(overshot, 0, run)
        return (
            (stepped + run / (run + 3) * (stepped - previous), stepped, run + 1, point.value),
            point,
            jnp.full_like(run, jnp.inf),
        )


def best_for_currents(point: Point, region: Region) -> Weights:
    return region.scaled(logarithm(point.weights) + logarithm(quotient(-point.slope, region.costs)) / 2)


def logarithm(x: Weights) -> Weights:
    """Finite at zero."""
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))
