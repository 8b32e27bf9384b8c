"""An objective and a region, made ready for a descent, and the interface of a method for that."""

import abc
import dataclasses
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._jax.compilation import Effort, filtered_jit
from ..._network.network import Network, single
from ..._solvers import Scalar, Weights
from .arithmetic import finite_log
from .objective import Objective, Point
from .region import Region

_FLOAT64_FLOOR = 1e-9
"""The least weight as a fraction of an even one. Optimal weights are often zero, where the system may be singular."""

_FLOAT32_FLOOR = 1e-3
"""The same where the system is solved in float32, which can bear a far smaller spread of weights."""


class WeightProblem(NamedTuple):
    objective: Objective
    region: Region
    """All the feasible weights. Lower bounds on the optimum and tests of convergence refer to this."""
    search_region: Region
    """The part of the region that the steps keep to, in which the weights stay off zero."""
    initial_weights: Weights
    tolerance: float


@partial(filtered_jit, effort=Effort.LEAST)
def pose_problem(objective: Objective, region: Region, tolerance: float) -> WeightProblem:
    """The problem, with a feasible start that is proportional to the network's weights as far as the bounds allow."""
    net = objective.net
    if objective.is_convex:
        # These objectives fall as any weight grows, so a weight that costs nothing is best at its upper bound.
        region = dataclasses.replace(region, lower=jnp.where(region.costs > 0, region.lower, region.upper))

    solves_in_float64 = net.solver.float64 or net.weights.dtype == np.float64
    search_region = region.with_floor(_FLOAT64_FLOOR if solves_in_float64 else _FLOAT32_FLOOR)

    weights = _weights_without_zeros(net)
    feasible_weights = search_region.scale_to_budget(finite_log(objective.starting_weights(weights)))
    # Traced weights were never checked, and the scaling could hide a bad one. A NaN start makes the result NaN.
    are_valid = ((weights > 0) & (weights < jnp.inf)).all()
    return WeightProblem(
        objective=objective,
        region=region,
        search_region=search_region,
        initial_weights=jnp.where(are_valid, feasible_weights, jnp.nan),
        tolerance=tolerance,
    )


def _weights_without_zeros(net: Network) -> Weights:
    """The network's weights, with 1 for padding. Where zeros are allowed they start at the mean, so they can grow."""
    weights = jnp.where(net.mask, net.weights, 1)
    if not single(net).method.allow_zero:
        return weights
    replacement = jnp.where(weights.max() > 0, weights.mean(), 1)
    return jnp.where(weights == 0, replacement, weights)


class StepResult(NamedTuple):
    state: Any
    """The method's own state, for its next step."""
    point: Point
    """The point that was just evaluated, whether or not the method accepted it."""
    next_step_size: Scalar
    """The `Point.step_size` of the move that comes next, or inf if the method does not measure it."""


class DescentMethod(eqx.Module):
    """A rule for choosing the next weights. The loop keeps the best point and decides when to stop."""

    @abc.abstractmethod
    def initial_state(self, problem: WeightProblem) -> Any:
        """The state before the first step, as a pytree of arrays."""

    @abc.abstractmethod
    def step(self, problem: WeightProblem, state: Any) -> StepResult:
        """Evaluate the objective once, and choose where to evaluate it next."""
