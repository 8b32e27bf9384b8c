"""The resistance of every simplex, and its error."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._arrays import known
from .._network import accuracy
from .._network.evaluate import evaluate
from .._network.network import Network
from .._solvers.iterative import Iterative


def resistance(net: Network, *, relative: bool = False) -> Float[Array, " m"]:
    """The effective resistance of every p-simplex: r = diag Bᵀ(B W Bᵀ)⁺B, or w·r if `relative`.

    Its derivative is ∂r_σ/∂w_τ = −R_στ².

    Cost: one factorisation and a selected inversion. A gradient costs two to three times as much again.
    """
    if isinstance(net, Network) and isinstance(net.solver, Iterative):
        return accuracy.compute(_resistance, net, relative=relative)[0]
    r, error_bound = evaluate(_resistance, net, relative=relative)
    error_bound = known(error_bound)
    if error_bound is not None and error_bound <= accuracy.promised_error(net):
        return r
    better = accuracy.accurate(net, accuracy.resistance_error)
    return r if better is net else evaluate(_resistance, better, relative=relative)[0]


def _resistance(net: Network, relative: bool) -> tuple[Float[Array, " m"], Float[Array, ""]]:
    r, condition = net._plan.resistance(net.weights)
    margin = 2 if net.degree == 1 else 16  # the inverse of a graph's Laplacian has no signs to cancel
    return r * net.weights if relative else r, margin * jnp.finfo(r.dtype).eps * lax.stop_gradient(jnp.abs(condition))


def resistance_error(net: Network) -> Float[Array, " m"]:
    """An estimate of the relative error of each r, for compiled code to log or to assert on.

    It leans high, and is `inf` where the factorisation breaks down or a weight is bad. It has no derivative.

    Cost: one factorisation and two solves with eight right-hand sides.
    """
    error = evaluate(accuracy.resistance_error, lax.stop_gradient(net))
    return jnp.where(jnp.isnan(error), jnp.inf, error + net.mask * jnp.finfo(error.dtype).eps)
