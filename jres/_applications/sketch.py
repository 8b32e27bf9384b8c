"""All resistances from a few solves."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._errors import check_positive
from .._linalg.blocks import block_width
from .._linalg.products import safe_sqrt
from .._network.checked import run
from .._network.network import Network, single
from .._solvers.estimates import Check
from .._solvers.solves import Solves
from .._solvers.system import System

_WIDEST_BLOCK = 32  # one random word gives the signs of a whole row


def estimate_resistance(
    net: Network, key: PRNGKeyArray, *, epsilon: float, failure: float = 0.01, mesh: Mesh | None = None
) -> Float[Array, " m"]:
    """Every r within a factor 1 ± epsilon, except with probability `failure`: the Spielman–Srivastava sketch.

    It is the mean of (R W^½ q)² over k random sign vectors q, with k = 4 ln(2m / failure) / (ε² − 2ε³/3).

    Args:
        net: the network.
        key: a JAX random key.
        epsilon, failure: between 0 and 1.
        mesh: share the probes among all its devices, which may lie on many hosts. The result is the same.

    Returns:
        Of shape (m,).

    Raises:
        ValueError: if epsilon or failure is out of range.

    Cost: k solves, in blocks, so that memory stays linear in m, for gradients too.
    """
    check_positive("epsilon", epsilon, below=1)
    check_positive("failure", failure, below=1)
    core = single(net)
    m = len(core.weights)
    probes = math.ceil(4 * math.log(2 * max(m, 1) / failure) / (epsilon**2 - 2 * epsilon**3 / 3))
    width = min(block_width(m, probes, core.plan.policy.block_entries), _WIDEST_BLOCK)
    return run(_estimate, net, key, check=Check.VOLTAGES, blocks=-(-probes // width), width=width, mesh=mesh)


def _estimate(system: System, key: PRNGKeyArray, blocks: int, width: int, mesh: Mesh | None) -> Float[Array, " m"]:
    share = partial(_sum_of_blocks, blocks=blocks, width=width)
    solves = system.for_square_roots().solves
    if mesh is None:
        return system.unless_cut(share(solves, key, jnp.arange(blocks, dtype=jnp.int32)), jnp.inf)

    def on_device(solves: Solves, key: PRNGKeyArray) -> Array:
        mine = lax.axis_index(mesh.axis_names) + mesh.size * jnp.arange(-(-blocks // mesh.size), dtype=jnp.int32)
        return lax.psum(share(solves, key, mine), mesh.axis_names)

    automatic, everywhere = Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.shape)), PartitionSpec()
    shared = jax.shard_map(on_device, mesh=automatic, in_specs=everywhere, out_specs=everywhere, check_vma=False)
    return system.unless_cut(shared(solves, key), jnp.inf)


def _sum_of_blocks(solves: Solves, key: PRNGKeyArray, which: Int[Array, " k"], blocks: int, width: int) -> Array:
    """The part of the mean that these blocks of probes give. Blocks past the last give nothing."""
    w = solves.weights

    @jax.checkpoint
    def squares(block: Array) -> Array:
        words = jax.random.bits(jax.random.fold_in(key, block), (len(w), 1), jnp.uint32)
        signs = 2 * ((words >> jnp.arange(width, dtype=jnp.uint32)[None]) & 1).astype(w.dtype) - 1
        currents = jnp.where(block < blocks, safe_sqrt(w)[:, None] * signs, 0)
        return jnp.sum(solves.voltages(solves.columns.apply(currents)) ** 2, axis=1)

    return lax.scan(lambda total, block: (total + squares(block), None), jnp.zeros_like(w), which)[0] / (blocks * width)
