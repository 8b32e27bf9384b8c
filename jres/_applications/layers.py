"""Resistance as a layer of a neural network."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._arrays import Values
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

    Each simplex gets an affine map of (log r, w·r), or of (0, 0) where r is `inf`.
    With `heads`, each pair of vertices of a graph gets the
    bias −slope · log(1 + r_uv) for each head, and a learned constant across components.

    Args:
        features: how many each simplex gets.
        heads: how many attention biases each pair of vertices gets.
        key: a JAX random key, for the first parameters.

    Cost: that of `resistance`, and with heads that of `pairwise_resistance`.

    Examples:
        >>> layer = jres.ResistanceLayer(8, key=jax.random.key(0))
        >>> layer(jres.Network(jres.complete_complex(3), 1, allow_zero=True), [1.0, 0.0, 0.0]).simplex.shape
        (3, 8)
    """

    matrix: Float[Array, "2 features"]
    offset: Float[Array, " features"]
    slope: Float[Array, " heads"] | None
    apart: Float[Array, " heads"] | None
    """Both are None without heads, since Orbax cannot store an empty array."""

    def __init__(self, features: int, heads: int = 0, *, key: PRNGKeyArray) -> None:
        self.matrix = jax.random.normal(key, (2, features)) / 2**0.5
        self.offset = jnp.zeros(features)
        slope = 2.0 ** -jnp.arange(heads, dtype=self.offset.dtype)
        self.slope, self.apart = (slope, -4 * slope) if heads else (None, None)

    @staticmethod
    def load_first_format(file: Any, like: Any) -> Any:
        """`equinox.tree_deserialise_leaves` for a model saved with jres 0.1.

        That version stored two empty arrays for each layer without heads. Other layers, and such a layer at the end
        of a model, load without this.
        """

        def on_bare_layers(tree: Any, value: Callable[[ResistanceLayer], Any]) -> Any:
            def replace(x: Any) -> Any:
                if not isinstance(x, ResistanceLayer) or (x.slope is not None and x.slope.size):
                    return x
                return eqx.tree_at(
                    lambda x: (x.slope, x.apart), x, replace_fn=lambda _: value(x), is_leaf=lambda x: x is None
                )

            return jax.tree.map(replace, tree, is_leaf=lambda x: isinstance(x, ResistanceLayer))

        stored = on_bare_layers(like, lambda layer: jnp.zeros(0, layer.offset.dtype))
        return on_bare_layers(eqx.tree_deserialise_leaves(file, stored), lambda _: None)

    def __call__(self, net: Network, weights: Values | None = None) -> Features:
        """The features under these weights, such as `jax.nn.softplus` of a model's output."""
        net = net if weights is None else net.with_weights(weights)
        r = resistance(net)
        known = net.mask & ~jnp.isinf(r)
        r, w = jnp.where(known, r, 1), jnp.where(known, net.weights, 0)
        dtype = np.result_type(r.dtype, self.matrix.dtype)
        matrix, offset = self.matrix.astype(dtype), self.offset.astype(dtype)
        mapped = dot(jnp.stack([jnp.log(r), w * r], axis=1).astype(dtype), matrix) + offset[None]
        simplex = jnp.where(net.mask[:, None], mapped, 0)
        if self.slope is None or self.apart is None or not len(self.slope):
            return Features(simplex, None)
        pairs = pairwise_resistance(net).astype(dtype)[None]
        near = -self.slope.astype(dtype)[:, None, None] * jnp.log1p(jnp.where(jnp.isinf(pairs), 0, pairs))
        return Features(simplex, jnp.where(jnp.isinf(pairs), self.apart.astype(dtype)[:, None, None], near))
