"""A duality gap that holds even where the descent ran on loose iterative solves.

Such a solve underestimates every resistance, so the value that the descent saw is too low, and so is its gap.
"""

import dataclasses
from functools import partial

import jax.numpy as jnp

from ..._jax.compilation import filtered_jit
from ..._network.network import network_of, single
from .arithmetic import machine_epsilon
from .descent import LoopState, relaxed_tolerance
from .problem import WeightProblem

_TIGHT_RTOL = 1e-9


def certified(problem: WeightProblem, loop: LoopState) -> LoopState:
    """The same end of a descent, with its best point evaluated again by tight solves if that is needed."""
    plan = single(problem.objective.net).plan
    if plan.tightened(_TIGHT_RTOL) is plan:
        return loop
    return _with_tight_solves(problem, loop)


@partial(filtered_jit, quick=False)
def _with_tight_solves(problem: WeightProblem, loop: LoopState) -> LoopState:
    core = single(problem.objective.net)
    tight_net = network_of(core.replace(plan=core.plan.tightened(_TIGHT_RTOL)))
    objective = dataclasses.replace(problem.objective, net=tight_net)

    smoothing = objective.initial_smoothing(loop.best.weights)
    tight = objective.evaluate(loop.best.weights, problem.region, smoothing)
    best = loop.best._replace(value=tight.value)
    if not objective.is_convex:
        return loop._replace(best=best)
    # Only the descent knew a good smoothing. Its bound then rests on Dirichlet's principle, and so on no exact solve.
    lower_bound = tight.lower_bound if smoothing is None else jnp.maximum(best.lower_bound, tight.lower_bound)
    best = best._replace(lower_bound=lower_bound)
    tolerance = relaxed_tolerance(problem, machine_epsilon(best.value))
    return loop._replace(best=best, converged=loop.converged & (best.duality_gap <= tolerance * best.value))
