"""What a descent minimises, and over which weights."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._network.network import Network
from .._quantities.graphs import pairwise_resistance
from .._quantities.resistance import resistance
from .._solvers.plan import Scalar, Weights

_FLOOR, _FLOAT32_FLOOR = 1e-9, 1e-3
_FIT_LOG_RANGE = 25.0


class Budgeted(eqx.Module):
    """An objective over the weights with a fixed sum."""

    net: Network
    objective: Callable[[Network], Scalar]
    budget: Scalar | None

    def total(self) -> Scalar:
        weights = self.net.weights
        return jnp.sum(weights, where=self.net.mask) if self.budget is None else self.budget.astype(weights.dtype)

    def first_logs(self) -> Weights:
        return _logs(self.net)

    def feasible(self, logs: Weights) -> Weights:
        """No share falls below a floor, so that the system stays solvable where the optimum is zero."""
        mask, floor = self.net.mask, _FLOOR if self.net.solver.float64 else _FLOAT32_FLOOR
        shares = jnp.maximum(jax.nn.softmax(logs, where=mask), floor / mask.sum(dtype=logs.dtype)) * mask.astype(
            logs.dtype
        )
        return jnp.where(mask, self.total() * shares / shares.sum(), 1)

    def loss(self, weights: Weights) -> Scalar:
        return jnp.asarray(self.objective(self.net.with_weights(weights)), weights.dtype)

    def support(self, weights: Weights, slope: Weights) -> Bool[Array, " m"]:
        """At an optimum, either a weight or the excess of its slope over the common one is zero. Pick the smaller."""
        common = jnp.sum(weights * slope) / self.total()
        excess = jnp.nan_to_num((slope - common) / jnp.abs(common))
        return self.net.mask & (
            weights / self.total() * self.net.mask.sum(dtype=weights.dtype) >= jnp.clip(excess, 1e-6, 1e-2)
        )


class Fit(eqx.Module):
    """The misfit of resistances, over all positive weights."""

    net: Network
    target: Float[Array, "..."]
    pairs: Int[Array, "... 2"] | None

    def first_logs(self) -> Weights:
        """r scales as 1/w, so the best common factor is known."""
        return _logs(self.net) + self._mean_of(self.net, lambda ratio: ratio)

    def feasible(self, logs: Weights) -> Weights:
        centre = -jnp.mean(jnp.log(self.target.astype(logs.dtype)), where=self._counted())
        return jnp.exp(jnp.clip(logs, centre - _FIT_LOG_RANGE, centre + _FIT_LOG_RANGE))

    def loss(self, weights: Weights) -> Scalar:
        return self._mean_of(self.net.with_weights(weights), jnp.square)

    def support(self, weights: Weights, slope: Weights) -> Bool[Array, " m"]:
        return self.net.mask

    def _counted(self) -> Bool[Array, "..."]:
        return self.net.mask if self.pairs is None else jnp.ones(self.target.shape, bool)

    def _mean_of(self, net: Network, function: Callable[[Array], Array]) -> Scalar:
        """The mean of a function of log(r / target)."""
        r = resistance(net) if self.pairs is None else pairwise_resistance(net, self.pairs)
        r, target = (jnp.where(self._counted(), x, 1) for x in (r, self.target.astype(r.dtype)))
        return jnp.mean(function(jnp.log(r / target)), where=self._counted())


def _logs(net: Network) -> Weights:
    return jnp.log(jnp.where(net.mask, jnp.where(net.weights > 0, net.weights, jnp.nan), 1))
