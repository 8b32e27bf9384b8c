"""Objectives that need not be convex. They have no lower bound, so they stop by first-order tests."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._jax.compilation import Effort, filtered_jit
from ..._network.network import Network
from ..._quantities.graphs import pairwise_resistance
from ..._quantities.resistance import resistance
from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, machine_epsilon
from .formulas import conducting_share, resistances_or_bound, run_formula
from .objective import Objective, Point
from .region import Region, single_group_region

_NEGLIGIBLE_MISFIT = 1e-5
"""A misfit below this times the tolerance counts as an exact fit, which no test relative to the misfit can detect."""

_MISFIT_ROUNDING_EPSILONS = 16
"""The rounding allowed for in each log(r / target), and relatively in the misfit, in machine epsilons."""

_FIT_LOG_RANGE = 25.0
"""Fitted weights stay within e²⁵ of the targets' range, so that an unreachable target cannot drive one to 0 or inf."""


class _Nonconvex(Objective):
    """Whatever `value_at` computes, with its gradient by automatic differentiation."""

    is_convex: ClassVar[bool] = False

    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        value, gradient = jax.value_and_grad(self.value_at)(weights)
        resistances = run_formula(resistances_or_bound, self.net, weights) * conducting_share(self.net)
        return Point(
            weights=weights,
            value=value,
            merit=value,
            gradient=jnp.where(self.net.mask, gradient, 0),
            resistances=resistances,
            lower_bound=jnp.full_like(value, -jnp.inf),
        )

    def attainable_tolerance(self, eps: float) -> float:
        """Near a minimum the value stops changing while the gradient is still about √eps. The cube root adds margin."""
        return eps ** (1 / 3)


class UserFunction(_Nonconvex):
    """The caller's own function, from a network to a scalar."""

    function: Callable[[Network], Any]

    def value_at(self, weights: Weights) -> Scalar:
        value = self.function(self.net.with_weights(weights))
        return jnp.asarray(value).astype(weights.dtype)

    def has_converged(
        self, best: Point, region: Region, tolerance: Scalar, has_settled: Bool[Array, ""]
    ) -> Bool[Array, ""]:
        """No feasible weights are much better to first order, which for a convex function is a proof.

        That test is relative to the gradient, so `has_settled` is needed where the gradient itself vanishes.
        """
        is_stationary = best.frank_wolfe_gap(region) <= tolerance * best.gradient_norm
        return is_stationary | has_settled


@dataclasses.dataclass(frozen=True)
class KnownPairs:
    """Concrete pairs as a static value, so that the compiled loop knows which vertices they share."""

    shape: tuple[int, ...]
    positions: bytes

    @staticmethod
    def of(pairs: Int[np.ndarray, "... 2"]) -> "KnownPairs":
        return KnownPairs(pairs.shape, pairs.astype(np.int32).tobytes())

    def array(self) -> Int[np.ndarray, "... 2"]:
        return np.frombuffer(self.positions, np.int32).reshape(self.shape)


class Misfit(_Nonconvex):
    """The mean of log²(r / target), and any penalty."""

    target: Float[Array, "..."]
    pairs: Int[Array, "... 2"] | KnownPairs | None
    """The pairs of vertices whose resistances are fitted, or None to fit those of the simplices."""
    lower: Weights
    upper: Weights
    """The caller's bounds."""
    penalty: Callable[[Weights], Any] | None

    @property
    def is_counted(self) -> Bool[Array, "..."]:
        """False for the targets that belong to padding."""
        if self.pairs is None:
            return self.net.mask
        return jnp.ones(self.target.shape, bool)

    def _log_ratios(self, weights: Weights) -> Float[Array, "..."]:
        """log(r / target), and 0 where it is not counted."""
        net = self.net.with_weights(weights)
        pairs = self.pairs.array() if isinstance(self.pairs, KnownPairs) else self.pairs
        resistances = resistance(net) if pairs is None else pairwise_resistance(net, pairs)
        counted_resistances = jnp.where(self.is_counted, resistances, 1)
        counted_targets = jnp.where(self.is_counted, self.target.astype(resistances.dtype), 1)
        return jnp.log(counted_resistances / counted_targets)

    def value_at(self, weights: Weights) -> Scalar:
        misfit = jnp.mean(jnp.square(self._log_ratios(weights)), where=self.is_counted)
        return misfit if self.penalty is None else misfit + jnp.asarray(self.penalty(weights)).astype(misfit.dtype)

    def starting_weights(self, weights: Weights) -> Weights:
        """r scales as 1/w, so the best common factor is known: it is the geometric mean of r / target."""
        mean_log_ratio = jnp.mean(self._log_ratios(weights), where=self.is_counted)
        return weights * jnp.exp(mean_log_ratio)

    def hessian_diagonal(self, point: Point, region: Region) -> Weights:
        """The Gauss–Newton term of each simplex's own residual: 2 (∂ log r / ∂w)² / m = 2 r² / m."""
        simplex_count = self.net.mask.sum(dtype=point.resistances.dtype)
        return 2 * point.resistances * (point.resistances / simplex_count)

    def has_converged(
        self, best: Point, region: Region, tolerance: Scalar, has_settled: Bool[Array, ""]
    ) -> Bool[Array, ""]:
        """The misfit is small in itself, or what a diagonal Newton step would gain is small beside it."""
        rounding = _MISFIT_ROUNDING_EPSILONS * machine_epsilon(best.value)
        is_exact_fit = (self.penalty is None) & (best.value <= jnp.maximum(tolerance * _NEGLIGIBLE_MISFIT, rounding**2))

        newton_weights = best.weights - divide_or_zero(best.gradient, self.hessian_diagonal(best, region))
        # The region's further bounds are only a safeguard. Resting against one of them is no reason to have converged.
        step = jnp.clip(newton_weights, self.lower, self.upper) - best.weights
        predicted_decrease = -jnp.sum(best.gradient * step)
        is_stationary = predicted_decrease <= jnp.maximum(tolerance, rounding) * jnp.abs(best.value)
        return is_exact_fit | is_stationary


@partial(filtered_jit, effort=Effort.LEAST)
def fitting_region(misfit: Misfit) -> Region:
    """A region with no budget. Where the caller has no bounds, it has wide ones around the targets' reciprocals."""
    weights, lower, upper = misfit.net.weights, misfit.lower, misfit.upper
    # Those are only a safeguard, so no derivative in the targets may pass through them.
    counted_targets = jnp.where(misfit.is_counted, lax.stop_gradient(misfit.target).astype(weights.dtype), 1)
    log_conductances = -jnp.log(counted_targets)
    least = jnp.min(log_conductances, where=misfit.is_counted, initial=jnp.inf) - _FIT_LOG_RANGE
    greatest = jnp.max(log_conductances, where=misfit.is_counted, initial=-jnp.inf) + _FIT_LOG_RANGE
    limit = -math.log(jnp.finfo(weights.dtype).tiny) - 1
    return single_group_region(
        lower=jnp.where(lower > 0, lower, jnp.minimum(jnp.exp(jnp.maximum(least, -limit)), upper)),
        upper=jnp.where(upper == jnp.inf, jnp.maximum(jnp.exp(jnp.minimum(greatest, limit)), lower), upper),
        costs=jnp.zeros_like(weights),
        budget=0.0,
        has_upper=True,
    )
