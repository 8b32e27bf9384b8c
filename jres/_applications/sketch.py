"""All resistances from a few solves."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._errors import check_positive
from .._linalg.blocks import block_width
from .._network.accuracy import accurate, check_converged
from .._network.evaluate import evaluate
from .._network.network import Network

_WIDEST_BLOCK = 32  # one random word gives the signs of a whole row


def estimate_resistance(
    net: Network, key: PRNGKeyArray, *, epsilon: float, failure: float = 0.01, mesh: Mesh | None = None
) -> Float[Array, " m"]:
    """Every r within a factor 1 ± epsilon, except with probability `failure`: the Spielman–Srivastava sketch.

    It is the mean of (R W^½ q)² over k random sign vectors q, with k = 4 ln(2m / failure) / (ε² − 2ε³/3).

    Args:
        mesh: share the probes among all its devices, which may lie on many hosts. The result is the same.

    Cost: k solves, in blocks, so that memory stays linear in m, for gradients too.
    """
    check_positive("epsilon", epsilon, below=1)
    check_positive("failure", failure, below=1)
    net = accurate(net)
    m = len(net.weights)
    probes = math.ceil(4 * math.log(2 * max(m, 1) / failure) / (epsilon**2 - 2 * epsilon**3 / 3))
    width = min(block_width(m, probes), _WIDEST_BLOCK)
    return check_converged(net, _estimate(net, key, -(-probes // width), width, mesh))


@partial(jax.jit, static_argnums=(2, 3, 4))
def _estimate(net: Network, key: PRNGKeyArray, blocks: int, width: int, mesh: Mesh | None) -> Float[Array, " m"]:
    share = partial(evaluate, _sum_of_blocks, blocks=blocks, width=width)
    if mesh is None:
        return share(net, key, jnp.arange(blocks))

    def on_device(net: Network, key: PRNGKeyArray) -> Array:
        mine = lax.axis_index(mesh.axis_names) + mesh.size * jnp.arange(-(-blocks // mesh.size))
        return lax.psum(share(net, key, mine), mesh.axis_names)

    everywhere = PartitionSpec()
    return jax.shard_map(on_device, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False)(net, key)


def _sum_of_blocks(net: Network, key: PRNGKeyArray, which: Int[Array, " k"], blocks: int, width: int) -> Array:
    """The part of the mean that these blocks of probes give. Blocks past the last give nothing."""
    columns, w = net._plan.columns, net.weights
    system = net._plan.system(w)

    @jax.checkpoint
    def squares(block: Array) -> Array:
        signs = jax.random.bits(jax.random.fold_in(key, block), (len(w), 1), jnp.uint32) >> jnp.arange(
            width, dtype=jnp.uint32
        )
        currents = jnp.sqrt(w)[:, None] * (2 * (signs & 1).astype(w.dtype) - 1) * (block < blocks)
        return jnp.sum(columns.apply_transpose(system.solve(columns.apply(currents))) ** 2, axis=1)

    return lax.scan(lambda total, block: (total + squares(block), None), jnp.zeros_like(w), which)[0] / (blocks * width)
