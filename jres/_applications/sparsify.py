"""Spectral sparsification."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays import is_traced
from .._complex import Complex
from .._errors import check_positive
from .._linalg.cholesky import inverse_cholesky
from .._linalg.products import dot
from .._linalg.spectral import eigh
from .._network.checked import run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._quantities.resistance import resistance
from .._solvers import Check, System, choose
from .._topology.labels import Ragged
from .sketch import estimate_resistance

_VERIFIED_RANK = 2500
_FAILURE = 0.01
_LEAST_DRAWS = 4096


def sparsify(K: Complex, p: int, key: PRNGKeyArray, *, epsilon: float, float64: bool = True) -> Complex:
    """A complex with fewer p-simplices, whose B W Bᵀ lies within a factor 1 ± epsilon of the original.

    Each p-simplex is kept with probability q = min(1, c·w·r), and then weighs w/q. Lower degrees stay as
    they are, and higher ones are dropped. Up to rank 2,500, c starts low and grows until the eigenvalues
    confirm the bound. Above that, c = (2 + 2ε/3) ln(200 rank) / ε², for which it holds with probability 0.99.

    Args:
        K, p: the complex and the degree.
        key: a JAX random key.
        epsilon: between 0 and 1.
        float64: as for `Network`.

    Returns:
        A new complex with the same labels.

    Raises:
        ValueError: if anything is traced.

    Cost: that of `resistance`, and a few dense eigendecompositions where the bound is confirmed.
    """
    check_positive("epsilon", epsilon, below=1)
    if is_traced((K, key)):
        raise ValueError(
            "sparsify builds a new complex on the host. Call it outside jit, vmap and grad, or sample "
            "by resistance(net, relative=True) and give the weights to a Network with allow_zero=True."
        )
    net = Network(K, p, float64=float64)
    sketch_key, key = jax.random.split(key)
    weights, rank = np.asarray(net.weights), max(int(net.rank), 1)
    if single(net).plan.has_tolerance:  # twice the estimate is an upper bound
        leverage = 2 * weights * np.asarray(estimate_resistance(net, sketch_key, epsilon=0.5))
    else:
        leverage = np.asarray(resistance(net, relative=True))
    # A fixed few lengths share their compiled code. By default a longer draw starts with the same numbers.
    draws = np.asarray(jax.random.uniform(key, (choose.next_class(len(weights), _LEAST_DRAWS),)))[: len(weights)]

    def sample(rate: float) -> Float[np.ndarray, " m"]:
        chance = np.minimum(rate * leverage, 1)
        return np.where(draws < chance, weights / chance, 0).astype(weights.dtype)

    if rank > _VERIFIED_RANK:
        sampled = sample((2 + 2 * epsilon / 3) * math.log(2 * rank / _FAILURE) / epsilon**2)
    else:
        rate = math.log(2 * rank) / epsilon**2
        layout = Layout(arguments=("cells",), is_dense=True)
        while run(_distortion, net, sampled := sample(rate), check=Check.ENTRIES, layout=layout) > epsilon:
            rate *= 1.2

    lower = [K.simplices(q) for q in range(p)]
    simplices = Ragged.of_tables(*lower, K.simplices(p)[sampled > 0])
    return Complex(simplices, np.concatenate([*map(K.weights, range(p)), sampled[sampled > 0]]))


def _distortion(system: System, sampled: Float[Array, " m"]) -> Float[Array, ""]:
    """The largest |λ − 1| over the generalised eigenvalues of the two Laplacians."""
    columns, w = system.plan.columns, system.weights
    rows = system.plan.independent_rows(system.cells, w)
    kept = rows[:, None] & rows[None]
    whiten = inverse_cholesky(jnp.where(kept, columns.gram(w), jnp.eye(len(rows), dtype=w.dtype)))
    return jnp.abs(eigh(dot(dot(whiten, jnp.where(kept, columns.gram(sampled - w), 0)), whiten.T))[0]).max()
