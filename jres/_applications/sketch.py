"""All resistances from a few solves."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._errors import check_positive
from .._jax.blocks import block_width
from .._jax.calls import is_eager
from .._linalg.products import safe_sqrt
from .._network.checked import run
from .._network.network import Network, network_of, single
from .._network.size_classes import Layout
from .._progress import Progress
from .._solvers import Check, Solves, Sources, System

_WIDEST_BLOCK = 32  # one random word gives the signs of a whole row
_SOLVER_SHARE = 0.01
"""If the solves move each √r by at most this share of epsilon, they move r by at most three times as much."""
_QUICK_ENTRIES = 5e7
"""With fewer probes times simplices than this, a sketch is done before there is anything to report."""
_BLOCKS_PER_FACTOR = 16
"""Each report takes a call of its own, and so a factorisation, which this many blocks of solves outweigh."""
_ITERATIVE_BLOCKS_PER_REPORT = 6
"""There is no factor, but each call has to touch its scratch memory afresh, which takes a third of a block's time."""


def estimate_resistance(
    net: Network,
    key: PRNGKeyArray,
    *,
    epsilon: float,
    failure: float = 0.01,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Float[Array, " m"]:
    """Every r within a factor 1 ± epsilon, except with probability `failure`: the Spielman–Srivastava sketch.

    It is the mean of (R W^½ q)² over k random sign vectors q, with k = 2 ln(2m / failure) / (ε − ln(1 + ε)).
    On a graph, `Iterative()` without an `rtol` stops each solve once its error is proven to be a small part of epsilon.

    Args:
        net: the network.
        key: a JAX random key.
        epsilon, failure: between 0 and 1.
        mesh: share the probes among all its devices, which may lie on many hosts. The result is the same.
        progress: report long runs on standard error, unless traced.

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
    check: Check | None = Check.VOLTAGES
    # An error e of the potentials moves an edge's voltage by at most √(r eᵀM e). The mean energy of the probes is
    # Σ w r for the r of the exact sketch. Unless that has failed, Foster's theorem puts it below (1 + ε) n.
    energy = (1 + epsilon) * max(core.cells.boundary.n_rows, 1)
    plan = core.plan.with_energy_error(_SOLVER_SHARE * epsilon / math.sqrt(energy))
    if plan is not core.plan:
        net, check = network_of(core.replace(plan=plan)), None
        epsilon *= 1 - 3 * _SOLVER_SHARE

    probes = probe_count(epsilon, failure / max(m, 1))
    width = min(block_width(m, probes, core.plan.policy.block_entries), _WIDEST_BLOCK)
    blocks = -(-probes // width)

    def part(first: int, count: int) -> Float[Array, " m"]:
        which = np.arange(first, first + count, dtype=np.int32)
        layout = Layout(results=(("cells",),), solves=count * width) if mesh is None else None
        options = {"blocks": blocks, "width": width, "mesh": mesh}
        return run(_estimate, net, key, which, check=check, axes=("cells",), layout=layout, **options)

    if not progress or mesh is not None or not is_eager() or m * probes < _QUICK_ENTRIES:
        return part(0, blocks)
    reporter, total = Progress(), jnp.zeros_like(core.weights)
    at_once = min(blocks, _ITERATIVE_BLOCKS_PER_REPORT if core.plan.has_tolerance else _BLOCKS_PER_FACTOR)
    for first in range(0, blocks, at_once):
        reporter.update(f"{first * width:,} of {blocks * width:,} solves")
        total = jax.block_until_ready(total + part(first, at_once))
    return total


def probe_count(epsilon: float, failure: float) -> int:
    """How many probes keep one estimate within 1 ± epsilon, except with probability `failure`.

    Relative to r, a probe gives the square of a sum of random signs. No moment of that exceeds a squared Gaussian's
    (Achlioptas 2003), so the mean of k is too high with probability at most exp(−k rate), by Chernoff's bound for χ².
    A square is never negative and its variance is at most 2, so too low a mean is rarer: exp(−k ε²/4) (Hoeffding 1963).
    """
    rate = (epsilon - math.log1p(epsilon)) / 2
    return math.ceil(math.log(2 / failure) / rate)


def _estimate(
    system: System, key: PRNGKeyArray, which: Int[Array, " k"], blocks: int, width: int, mesh: Mesh | None
) -> Float[Array, " m"]:
    """The part of the mean that these blocks give. A mesh shares out all the blocks."""
    share = partial(_sum_of_blocks, blocks=blocks, width=width)
    solves = system.for_square_roots().solves
    if mesh is None:
        return system.unless_cut(share(solves, key, which), jnp.inf)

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
        return jnp.sum(solves.flow(Sources(along_cells=currents)).voltages ** 2, axis=1)

    return lax.scan(lambda total, block: (total + squares(block), None), jnp.zeros_like(w), which)[0] / (blocks * width)
