"""One evaluation of an objective, and the measures of optimality that follow from it."""

from typing import NamedTuple

import jax.numpy as jnp

from ..._solvers import Scalar, Weights
from .arithmetic import machine_epsilon
from .region import Region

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
