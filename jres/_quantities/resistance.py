"""The resistance of every simplex, and its error."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._network.checked import run
from .._network.frame import Task, framed, usual_route
from .._network.network import Network, in_own_size_class, single
from .._network.size_classes import Layout, cut_to
from .._solvers import Check, System


def resistance(net: Network, *, relative: bool = False) -> Float[Array, " m"]:
    """The effective resistance of every p-simplex: r = diag Bᵀ(B W Bᵀ)⁺B, or w·r if `relative`.

    Its derivative is ∂r_σ/∂w_τ = −R_στ².

    Args:
        net: of m simplices.
        relative: multiply by the weights. Each result is then in [0, 1], and they sum to the rank.

    Returns:
        Of shape (m,). Padding and loops get 0, and an absent simplex whose boundary does not bound gets `inf`.

    Raises:
        RuntimeError: if `Iterative()` does not converge.

    Cost: one factorisation and a selected inversion. A gradient costs two to three times as much again.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1, 2), (2, 3)]), 1)
        >>> print(jres.resistance(net).round(2))
        [0.67 0.67 0.67 1.  ]
        >>> print(jax.grad(lambda w: jres.resistance(net.with_weights(w))[0])(net.weights)[:3].round(2))
        [-0.44 -0.11 -0.11]
    """
    layout = Layout(results=(("cells",),))
    return run(_resistance, net, check=Check.RESISTANCE, axes=("cells",), layout=layout, relative=relative)


def _resistance(system: System, relative: bool) -> Float[Array, " m"]:
    r = system.resistance()
    return r * system.weights if relative else system.unless_cut(r, jnp.inf)


def resistance_error(net: Network) -> Float[Array, " m"]:
    """An estimate of the relative error of each r, for compiled code to log or to assert on.

    It leans high, and is `inf` where the factorisation breaks down or a weight is bad. It has no derivative.
    For a matrix whose rank is in doubt, it includes the difference between the ranks that it might have.

    Args:
        net: of m simplices.

    Returns:
        Of shape (m,). It also estimates the absolute error of each ∂ log r / ∂ log w.

    Cost: one factorisation and two solves with eight right-hand sides.
    """
    padded = in_own_size_class(net, Layout())
    core = lax.stop_gradient(single(padded))
    error = framed(Task(_errors, Check.RESISTANCE), usual_route(core, Check.RESISTANCE), core).result
    error = jnp.where(jnp.isnan(error), jnp.inf, jnp.where(padded.mask, error + jnp.finfo(error.dtype).eps, 0))
    return error if padded is net else cut_to(error, net.weights.shape, like=net.weights)


def _errors(system: System) -> Float[Array, " m"]:
    errors = system.errors(Check.RESISTANCE)
    doubt = system.plan.doubt_of_rank(system.weights)
    return errors if doubt is None else errors + doubt
