"""Resistance as a layer of a neural network."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._linalg.products import dot
from .._network.network import Network
from .._quantities.graphs import pairwise_resistance
from .._quantities.resistance import resistance


class Features(NamedTuple):
    """What `ResistanceLayer` returns. Padding is zero in both."""

    simplex: Float[Array, "m features"]
    attention_bias: Float[Array, "heads n n"] | None


class ResistanceLayer(eqx.Module):
    """Turns predicted weights into learned features of resistance, for one network; `jax.vmap` batches it.

    Each simplex gets an affine map of (log r, w·r). With `heads`, each pair of vertices of a graph gets the
    bias −slope · log(1 + r_uv) for each head, and a learned constant across components.

    Cost: that of `resistance`, and with heads that of `pairwise_resistance`.
    """

    matrix: Float[Array, "2 features"]
    offset: Float[Array, " features"]
    slope: Float[Array, " heads"]
    apart: Float[Array, " heads"]

    def __init__(self, features: int, heads: int = 0, *, key: PRNGKeyArray) -> None:
        self.matrix = jax.random.normal(key, (2, features)) / 2**0.5
        self.offset = jnp.zeros(features)
        self.slope = 2.0 ** -jnp.arange(heads, dtype=self.offset.dtype)
        self.apart = -4 * self.slope

    def __call__(self, net: Network, weights: Float[Array, " m"] | None = None) -> Features:
        """The features under these positive weights, such as `jax.nn.softplus` of a model's output."""
        net = net if weights is None else net.with_weights(weights)
        r = resistance(net)
        known = net.mask & ~jnp.isinf(r)
        r, w = jnp.where(known, r, 1), jnp.where(known, net.weights, 0)
        dtype = np.result_type(r.dtype, self.matrix.dtype)
        matrix, offset, slope, apart = (x.astype(dtype) for x in (self.matrix, self.offset, self.slope, self.apart))
        mapped = dot(jnp.stack([jnp.log(r), w * r], axis=1).astype(dtype), matrix) + offset[None]
        simplex = jnp.where(net.mask[:, None], mapped, 0)
        if not len(slope):
            return Features(simplex, None)
        pairs = pairwise_resistance(net).astype(dtype)[None]
        near = -slope[:, None, None] * jnp.log1p(jnp.where(jnp.isinf(pairs), 0, pairs))
        return Features(simplex, jnp.where(jnp.isinf(pairs), apart[:, None, None], near))
