"""L-BFGS on the weights themselves, so that a weight that is nearly zero can come back in one step."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._solvers.plan import Scalar, Weights
from .descent import Method, Problem, chosen
from .multiplicative import best_for_currents
from .objectives import Point
from .region import Region, quotient

Memory = Float[Array, "memory m"]

_MEMORY = 24
_GREATEST_FALL = 10.0
"""No weight falls by more than this factor in one step, since resistances have a pole at zero."""
_SHRINK, _MOST_FAILURES, _LEAP = 0.3, 4, 2.0


class State(NamedTuple):
    accepted: Point
    trial: Weights
    radius: Scalar
    """The most by which a trial may change an r, relatively and to first order."""
    failures: Int[Array, ""]
    moves: Memory
    turns: Memory
    """The change of the slope over each move. The newest comes first, and zeros fill the rest."""
    smoothing: Any


class QuasiNewton(Method):
    """Bertsekas's projection with two metrics: weights that press on a bound take the plain scaled step."""

    is_sum: bool = False
    """Whether the objective is a sum of resistances, for which the multiplicative step is the best first one."""

    def start(self, problem: Problem, blank: Point) -> State:
        w, empty = problem.start, jnp.zeros((_MEMORY, len(problem.start)), problem.start.dtype)
        return State(blank, w, blank.value, jnp.int32(0), empty, empty, problem.objective.start(w))

    def step(self, problem: Problem, state: State) -> tuple[State, Point, Scalar]:
        objective, region, old = problem.objective, problem.floored, state.accepted
        new = objective.at(state.trial, problem.region, state.smoothing)
        is_first, move = old.smooth == jnp.inf, new.weights - old.weights
        accept = jnp.isfinite(new.smooth) & (is_first | _descends(region, old, new))
        failures, reach = jnp.where(accept, 0, state.failures + 1), jnp.max(jnp.abs(move) * old.r)
        radius = jnp.where(
            accept, jnp.maximum(state.radius, reach / _SHRINK), _SHRINK * jnp.clip(reach, _eps(move), state.radius)
        )

        # A trial that fails still shows the curvature. A leap does not, and nor does a move that is lost to rounding.
        memory, is_local = (state.moves, state.turns), (reach > _eps(move)) & (reach < _LEAP)
        grown = tuple(jnp.roll(x, 1, 0).at[0].set(y) for x, y in zip(memory, (move, new.slope - old.slope)))
        forgets = (failures == _MOST_FAILURES) | (accept & ~is_first & ~is_local)
        moves, turns = (jnp.where(forgets, 0, x) for x in chosen(is_local & jnp.isfinite(new.steepness), grown, memory))
        radius = jnp.where(forgets & accept, jnp.inf, radius)

        point = chosen(accept, new, old)
        direction, ease = _direction(region, point, objective.curvature(point, region), moves, turns)
        length = 1 / jnp.maximum(quotient(jnp.max(jnp.abs(direction) * point.r), radius), 1)
        near = dataclasses.replace(region, lower=jnp.maximum(region.lower, point.weights / _GREATEST_FALL))
        trial = near.spent(point.weights + length * direction, region.costs * ease)
        if self.is_sum:
            trial = jnp.where(accept & ~moves.any(), best_for_currents(point, region), trial)
        stride = jnp.max(jnp.abs(trial - point.weights) * point.r)

        # A new smoothing is a new function, whose first value is not compared with the last.
        smoothing, is_new = objective.adapted(point, region, state.smoothing)
        smoothing, is_new = chosen(accept & ~is_first, (smoothing, is_new), (state.smoothing, False))
        point = point._replace(smooth=jnp.where(is_new, jnp.inf, point.smooth))
        return (
            State(point, jnp.where(is_new, point.weights, trial), radius, failures, moves, turns, smoothing),
            new,
            stride,
        )


def _eps(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def _descends(region: Region, old: Point, new: Point) -> Bool[Array, ""]:
    """Armijo's test or, where rounding hides the values' difference, Hager and Zhang's test on the slopes."""
    move = new.weights - old.weights
    price = region.costs * region.ratio(old.slope * jnp.abs(move), region.costs * jnp.abs(move))
    before, after = (jnp.sum((point.slope - price) * move) for point in (old, new))
    noise = 64 * _eps(move) * (jnp.abs(old.smooth) + old.steepness)
    rise = new.smooth - old.smooth
    return (rise < jnp.minimum(1e-4 * before, -noise)) | ((rise <= noise) & (after <= -0.8 * before))


def _direction(
    region: Region, point: Point, curvature: Weights, moves: Memory, turns: Memory
) -> tuple[Weights, Weights]:
    """The step, and the inverse of the metric in which it is to be projected."""
    w, costs = point.weights, region.costs
    ease = quotient(jnp.ones_like(w), jnp.where(region.upper > region.lower, curvature, 0))
    slope = point.slope - costs * region.ratio(point.slope * w, costs * w)  # keeps the next line from cancelling
    plain = region.spent(w - ease * slope, costs * ease)
    at_bound = (plain <= region.lower) | (plain >= region.upper)
    pressed = at_bound & (jnp.abs(plain - w) * point.r <= 0.1 * jnp.max(jnp.abs(plain - w) * point.r))
    free = jnp.where(pressed, 0, ease)

    def balanced(v: Weights) -> Weights:
        """A slope of the free weights, less the part that the budgets absorb."""
        return jnp.where(free > 0, v - costs * region.ratio(costs * free * v, costs * free * costs), 0)

    moves, turns = jax.vmap(lambda x: free * balanced(x * curvature))(moves), jax.vmap(balanced)(turns)
    products, squares = jnp.sum(moves * turns, axis=1), jnp.sum(turns * free[None] * turns, axis=1)
    usable = products > 1e-3 * jnp.sqrt(squares) * jnp.sqrt(jnp.sum(moves * curvature[None] * moves, axis=1))
    inverses = quotient(usable.astype(w.dtype), products)
    scale = jnp.where(usable.any(), quotient(products, squares)[usable.argmax()], 0.5)

    def backwards(v: Weights, pair: tuple[Array, ...]) -> tuple[Weights, Scalar]:
        move, turn, inverse = pair
        return v - (share := inverse * jnp.sum(move * v)) * turn, share

    def forwards(v: Weights, pair: tuple[Array, ...]) -> tuple[Weights, None]:
        move, turn, inverse, share = pair
        return v + (share - inverse * jnp.sum(turn * v)) * move, None

    v, shares = lax.scan(backwards, balanced(slope), (moves, turns, inverses))
    v = lax.scan(forwards, scale * free * v, (moves, turns, inverses, shares), reverse=True)[0]
    return jnp.where(pressed, plain - w, -v), jnp.where(pressed, 1e-6 * ease, ease)
