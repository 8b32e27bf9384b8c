"""The largest resistance, minimised by the method of multipliers (the augmented Lagrangian method) on log r.

max log r is the largest q·log r over all distributions q on the simplices, and it has corners. Given Lagrange
multipliers λ, which are such a distribution, and a penalty parameter ρ, the steps descend on the augmented Lagrangian

    merit(w) = max over q of   q·log r(w) − ‖q − λ‖² / 2ρ.

This is smooth, with the gradient Σ q ∇r / r at the best q. Once it is nearly minimised, that q becomes the next λ.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from ..._linalg.validity import substitute
from ..._network.network import single
from ..._solvers import Scalar, System, Weights
from .arithmetic import divide_or_zero
from .formulas import as_function_of_weights, conducting_share, run_formula
from .objective import Objective, Point, SmoothingUpdate
from .region import Mask, Region, single_group_region
from .total_resistance import ResistanceSum, certified_point

_PENALTY = 30.0
"""ρ times the number of simplices, since a multiplier is about the inverse of that number.

A larger penalty needs fewer updates of the multipliers, but makes each merit function worse conditioned.
"""

_INNER_ACCURACY = 2
"""The multipliers are updated once the merit can fall by no more than this many times the error that they cause."""


class _AugmentedLagrangian(NamedTuple):
    merit: Scalar
    next_multipliers: Weights
    """The distribution q that attains the merit."""


class _Evaluation(NamedTuple):
    resistances: Weights
    lagrangian: _AugmentedLagrangian
    gradient: Weights
    """The gradient of the merit, in the system's weights."""


class LargestResistance(Objective):
    """max r. Its smoothing is the vector of multipliers λ."""

    is_smooth: ClassVar[bool] = False

    def value_at(self, weights: Weights) -> Scalar:
        """It depends only on the weights and B. At its corner a derivative in B would need λ, so that is NaN."""
        cells = single(self.net).cells
        entries = (
            cells.boundary.entries.sum().astype(weights.dtype) if cells.was_traced else jnp.zeros((), weights.dtype)
        )
        return substitute(jnp.array(False), entries, 0.0)

    def initial_smoothing(self, weights: Weights) -> Weights:
        """The uniform distribution on the real simplices."""
        is_real = self.net.mask.astype(weights.dtype)
        return is_real / is_real.sum()

    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        evaluation = run_formula(_evaluate, self.net, weights, smoothing)
        # The largest r is at least any weighted mean of r, so a lower bound on such a mean is one on the optimum.
        multiplier_bound = self._multiplier_bound(weights, region, evaluation)
        foster_bound = self._foster_bound(weights, region, evaluation.resistances)
        return Point(
            weights=weights,
            value=evaluation.resistances.max(),
            merit=evaluation.lagrangian.merit,
            gradient=evaluation.gradient * conducting_share(self.net),
            resistances=evaluation.resistances,
            lower_bound=jnp.maximum(multiplier_bound, foster_bound),
        )

    def _multiplier_bound(self, weights: Weights, region: Region, evaluation: _Evaluation) -> Scalar:
        """The dual bound on the mean of r with coefficients proportional to q / r, which is a sum of resistances.

        With Z = Σ q / r, that mean is 1 / Z here, and its gradient is the merit's divided by Z. So it costs no solve.
        """
        normaliser = jnp.sum(divide_or_zero(evaluation.lagrangian.next_multipliers, evaluation.resistances))
        mean = ResistanceSum(
            value=1 / normaliser,
            gain=-evaluation.gradient / normaliser,
            resistances=evaluation.resistances,
        )
        return certified_point(self.net, weights, region, mean).lower_bound

    def _foster_bound(self, weights: Weights, region: Region, resistances: Weights) -> Scalar:
        """By Foster's theorem Σ w r is the rank of B at all weights, so max r ≥ rank / Σ w."""
        rank = jnp.sum(weights * resistances)
        greatest_total_weight = region.maximise_linear(self.net.mask.astype(weights.dtype))
        return divide_or_zero(rank, greatest_total_weight)

    def update_smoothing(self, point: Point, region: Region, smoothing: Weights) -> SmoothingUpdate:
        """λ ← q, once more is to be gained from better multipliers than from further steps on this merit."""
        next_multipliers = _augmented_lagrangian(smoothing, point.resistances, self.net.mask).next_multipliers
        # The optimal multipliers lie on the largest resistances alone, and then this mean equals the value.
        harmonic_mean = 1 / jnp.sum(divide_or_zero(next_multipliers, point.resistances))
        multiplier_error = 1 - harmonic_mean / point.value
        is_minimised = point.frank_wolfe_gap(region) <= _INNER_ACCURACY * multiplier_error
        return SmoothingUpdate(smoothing=jnp.where(is_minimised, next_multipliers, smoothing), is_new=is_minimised)

    def hessian_diagonal(self, point: Point, region: Region) -> Weights:
        """The penalty adds ρ (∂ log r / ∂w)² = ρ r² to the estimate for a sum of resistances."""
        penalty = _penalty(self.net.mask, point.resistances)
        return super().hessian_diagonal(point, region) + penalty * point.resistances**2

    def value_gradient(self, point: Point) -> Weights:
        """The merit stands for log f, and ∇f = f ∇log f."""
        return point.value * point.gradient


def _evaluate(system: System, multipliers: Weights) -> _Evaluation:
    resistances_at = as_function_of_weights(System.resistance, system)
    resistances, pull_back = jax.vjp(resistances_at, system.weights)
    lagrangian = _augmented_lagrangian(multipliers, resistances, system.cells.mask)
    (gradient,) = pull_back(divide_or_zero(lagrangian.next_multipliers, resistances))
    return _Evaluation(resistances=system.unless_cut(resistances, jnp.inf), lagrangian=lagrangian, gradient=gradient)


def _augmented_lagrangian(multipliers: Weights, resistances: Weights, mask: Mask) -> _AugmentedLagrangian:
    """The maximum of q·log r − ‖q − λ‖² / 2ρ. The best q is the projection of λ + ρ log r on the distributions."""
    penalty = _penalty(mask, resistances)
    # A common shift of log r does not move q, and with the largest at zero the projection loses no digits to it.
    largest = resistances.max()
    log_ratios = jnp.log(jnp.where(mask, resistances / largest, 1))

    ones = mask.astype(resistances.dtype)
    distributions = single_group_region(lower=jnp.zeros_like(ones), upper=ones, costs=ones, budget=1.0, has_upper=False)
    next_multipliers = distributions.project(multipliers + penalty * log_ratios, rate=ones)

    proximal_terms = (next_multipliers - multipliers) ** 2 / (2 * penalty)
    merit = jnp.log(largest) + jnp.sum(next_multipliers * log_ratios - proximal_terms)
    return _AugmentedLagrangian(merit=merit, next_multipliers=next_multipliers)


def _penalty(mask: Mask, resistances: Weights) -> Scalar:
    """ρ, in the dtype of the resistances."""
    return _PENALTY / mask.sum(dtype=resistances.dtype)
