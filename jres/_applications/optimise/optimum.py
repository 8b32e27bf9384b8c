"""The result of a descent, and its derivative."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.validity import nan_unless, substitute
from ..._solvers.plan import Scalar
from .descent import Loop, Problem
from .objectives import Objective, Point
from .region import Region, quotient


class _Six(NamedTuple):
    weights: Float[Any, "*batch m"]
    value: Float[Any, "*batch"]
    gap: Float[Any, "*batch"]
    support: Bool[Any, "*batch m"]
    steps: Int[Any, "*batch"]
    history: Float[Any, "*batch max_steps"]


class Optimum(_Six):
    """The result of `optimise_weights` or `fit_weights`. It is a pytree, and unpacks into the first six of these.

    Attributes:
        weights: positive, so that `with_weights` accepts them. A weight whose optimum is zero is tiny.
        value: the objective there. It alone has a derivative.
        gap: a certified bound on value − optimum for the convex objectives, and `inf` for the others.
        support: False where the weight is heading for zero.
        steps: how often the objective was evaluated.
        history: the best value after each step. It stays level after the last.
        converged: whether the tolerance was met.
    """

    converged: Any = None

    def __new__(
        cls, weights: Any, value: Any, gap: Any, support: Any, steps: Any, history: Any, converged: Any = None
    ) -> "Optimum":
        optimum = super().__new__(cls, weights, value, gap, support, steps, history)
        optimum.converged = converged
        return optimum

    def _replace(self, **fields: Any) -> "Optimum":
        return type(self)(**(self._asdict() | {"converged": self.converged} | fields))


jax.tree_util.register_pytree_with_keys(
    Optimum,
    lambda x: ([(jax.tree_util.GetAttrKey(name), getattr(x, name)) for name in (*x._fields, "converged")], None),
    lambda _, leaves: Optimum(*leaves),
)


@eqx.filter_jit
def summarised(problem: Problem, loop: Loop) -> Optimum:
    best, region = loop.best, problem.region
    good = (best.value < jnp.inf) & region.is_feasible
    history = jnp.where(jnp.isinf(loop.history), best.value, loop.history)
    support = problem.objective.net.mask & _support(region, best)
    return nan_unless(
        good, Optimum(best.weights, best.value, best.gap, support, loop.step, history, loop.converged & good)
    )


def _support(region: Region, best: Point) -> Bool[Array, " m"]:
    """At an optimum, either a weight or the excess of its slope over the price is zero. Pick the smaller."""
    price = region.costs * _prices(region, best)[region.group]
    excess = quotient(best.slope + price, jnp.abs(price))
    return (region.lower > 0) | ((best.weights > 0) & (best.weights >= region.even * jnp.clip(excess, 1e-6, 1e-2)))


def _prices(region: Region, best: Point) -> Float[Array, " groups"]:
    """The budgets' multipliers: the mean gain for each unit of cost, over the weights that are off their bounds."""
    w = best.weights
    inside = jnp.where(region.costs > 0, jnp.maximum(jnp.minimum(w - region.lower, region.upper - w), 0), 0)
    spent = region.total(region.costs * inside)
    return jnp.where(spent > 0, quotient(region.total(-best.slope * inside), spent), region.prices(-best.slope))


def with_derivative(optimum: Optimum, best: Point, objective: Objective, region: Region) -> Optimum:
    """By the envelope theorem, the value's derivative is the Lagrangian's. All others are NaN, where they are used."""
    w, fixed = best.weights, lax.stop_gradient(region)
    best = best._replace(slope=objective.true_slope(best))
    prices = _prices(fixed, best)
    net = best.slope + fixed.costs * prices[region.group]
    above, below = fixed.upper - w, w - fixed.lower
    on_lower, on_upper = (net > 0) & (below <= 1e-3 * (w + fixed.even)), (net <= 0) & (above <= 1e-3 * w)
    bound = jnp.where(on_lower, region.lower, jnp.where(on_upper, region.upper, 0))
    lagrangian = (
        objective.follow(w) + jnp.sum(prices * (fixed.total(region.costs * w) - region.budgets)) + jnp.sum(net * bound)
    )
    # Zero, with a derivative that is NaN wherever any input moves.
    unknown = substitute(jnp.array(False), lagrangian + _anything(region), 0.0)
    value = _with_slope(optimum.value, 1 + unknown, lagrangian)
    return optimum._replace(
        value=value, weights=optimum.weights + unknown, gap=optimum.gap + unknown, history=optimum.history + unknown
    )


def _anything(region: Region) -> Scalar:
    return jnp.sum(region.budgets) + jnp.sum(region.costs)


@jax.custom_jvp
def _with_slope(value: Scalar, slope: Scalar, x: Scalar) -> Scalar:
    return value


@_with_slope.defjvp
def _with_slope_jvp(primals: tuple[Scalar, ...], tangents: tuple[Scalar, ...]) -> tuple[Scalar, Scalar]:
    return _with_slope(*primals), primals[1] * tangents[2]
