"""The interface of an objective, with defaults that suit a sum of resistances, and one evaluation of it."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ..._network.network import Network
from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, machine_epsilon
from .region import Region

_ATTAINABLE_GAP_EPSILONS = 64
"""A duality gap is a difference of two long sums. Rounding may keep it this many machine epsilons from zero."""
_GAP_ROUNDING_EPSILONS = 2
"""The value and its lower bound are each rounded, so the gap is widened by this many machine epsilons."""


class Point(NamedTuple):
    """An objective at some weights."""

    weights: Weights
    value: Scalar
    merit: Scalar
    """The smooth function that the steps descend on. It is the value itself, unless that has corners."""
    gradient: Weights
    """The gradient of `merit`."""
    resistances: Weights
    """r, or anything of its size. It sets the scale of a step, since adding 1/r to a weight halves its own r."""
    lower_bound: Scalar
    """No feasible weights give a value below this. It is −inf where no bound is known."""

    @property
    def duality_gap(self) -> Scalar:
        """A bound on value − optimum."""
        rounding = _GAP_ROUNDING_EPSILONS * machine_epsilon(self.value) * jnp.abs(self.value)
        return jnp.maximum(self.value - self.lower_bound, 0) + rounding

    @property
    def gradient_norm(self) -> Scalar:
        """Σ w |gradient|, which is the 1-norm of the gradient with respect to log w."""
        return jnp.sum(self.weights * jnp.abs(self.gradient))

    def frank_wolfe_gap(self, region: Region) -> Scalar:
        """max Σ gradient·(w − w′) over feasible w′: the most by which any of them lowers the merit, to first order."""
        return region.maximise_linear(-self.gradient) + jnp.sum(self.weights * self.gradient)

    def step_size(self, step: Weights) -> Scalar:
        """max |step| r: the largest relative change that a step from here makes to a resistance, to first order."""
        return jnp.max(jnp.abs(step) * self.resistances)


def unevaluated_point(weights: Weights) -> Point:
    """A placeholder for a loop's first state. Its value is inf, so any evaluated point replaces it."""
    infinity = jnp.full((), jnp.inf, weights.dtype)
    return Point(
        weights=weights,
        value=infinity,
        merit=infinity,
        gradient=jnp.zeros_like(weights),
        resistances=jnp.ones_like(weights),
        lower_bound=-infinity,
    )


class SmoothingUpdate(NamedTuple):
    smoothing: Any
    is_new: Bool[Array, ""]
    """Whether the smoothing was replaced, so that the merit is now another function."""


class Objective(eqx.Module):
    """A function f of a network's weights, to be minimised.

    Where f has corners, the steps descend on a smooth merit function in its place. The parameters of that function are
    called the smoothing. The method carries them from step to step, and they are None for a smooth f.
    """

    net: Network
    is_convex: ClassVar[bool] = True
    """Whether f is convex, and also falls as any weight grows."""
    is_smooth: ClassVar[bool] = True

    @abc.abstractmethod
    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        """The value and the gradient at these weights, and a lower bound on f over the region."""

    @abc.abstractmethod
    def value_at(self, weights: Weights) -> Scalar:
        """f, with derivatives in the weights and in whatever else it depends on."""

    def starting_weights(self, weights: Weights) -> Weights:
        """The weights to start from, given the network's own. They are made feasible afterwards."""
        return weights

    def initial_smoothing(self, weights: Weights) -> Any:
        """The smoothing for the first step, if there is any."""
        return None

    def update_smoothing(self, point: Point, region: Region, smoothing: Any) -> SmoothingUpdate:
        """A closer smoothing once the present merit is nearly minimised, and until then the same one."""
        return SmoothingUpdate(smoothing=smoothing, is_new=jnp.array(False))

    def hessian_diagonal(self, point: Point, region: Region) -> Weights:
        """An estimate of the diagonal of the merit's Hessian, which preconditions L-BFGS.

        Let g = |∂f/∂w|, and let p be the weight's price: its cost times the budget's Lagrange multiplier. For a sum of
        resistances, adding t to that weight alone turns g into g / (1 + t r)², and the best t makes this equal to p.
        The secant over that step is (g − p) / t = r (p + √(p g)). So with this estimate, one weight that moved alone
        would land on its optimum.
        """
        gain = jnp.abs(point.gradient)
        movable_weights = jnp.where(region.is_movable, point.weights, 0)

        # The multiplier is estimated as the group's mean gain for each unit of cost.
        multipliers = region.group_ratio(gain * movable_weights, region.costs * movable_weights)
        prices = region.costs * multipliers

        # A weight without a price would get no curvature, so the mean gain of all weights stands in.
        mean_gain = divide_or_zero(jnp.sum(gain * movable_weights), jnp.sum(movable_weights))
        prices = jnp.where(prices > 0, prices, mean_gain)
        return point.resistances * (prices + jnp.sqrt(prices) * jnp.sqrt(gain))

    def has_converged(
        self, best: Point, region: Region, tolerance: Scalar, has_settled: Bool[Array, ""]
    ) -> Bool[Array, ""]:
        """Whether the best point meets the tolerance. `has_settled` says that the steps and the gradient died away."""
        return best.duality_gap <= tolerance * best.value

    def attainable_tolerance(self, eps: float) -> float:
        """Rounding may keep a run with this machine epsilon from meeting any smaller tolerance."""
        return _ATTAINABLE_GAP_EPSILONS * eps

    def value_gradient(self, point: Point) -> Weights:
        """The gradient of the value, where the point holds that of the merit."""
        return point.gradient
