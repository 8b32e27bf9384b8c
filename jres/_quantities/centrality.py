"""How central each vertex of a graph is to the currents between all pairs."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._linalg.blocks import map_blocks
from .._linalg.products import take
from .._network.checked import run
from .._network.network import Network, single
from .._solvers.estimates import Check
from .._solvers.graph.plan import is_exact
from .._solvers.graph.totals import distance_sums
from .._solvers.system import System
from .graphs import check_graph


def current_flow_closeness(net: Network) -> Float[Array, " n"]:
    """1 / Σ_v r_uv for each vertex u, which is also called information centrality.

    Args:
        net: a graph of n vertices.

    Returns:
        Of shape (n,), as in NetworkX. If the graph is not connected, every sum is infinite and every value 0.

    Raises:
        ValueError: if the network is not a graph.

    Cost: that of `kirchhoff_index`, and one solve.

    Examples:
        >>> print(jres.current_flow_closeness(jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)).round(2))
        [0.33 0.5  0.33]
    """
    check_graph(net, "current_flow_closeness")
    # An exact plan needs no check, but the gradient's solve needs float64, which a check would spare it.
    return run(_closeness, net, check=None if is_exact(single(net).plan, Check.TRACE) else Check.TRACE)


def _closeness(system: System) -> Float[Array, " n"]:
    real = system.cells.face_mask
    if not len(system.weights):
        return jnp.zeros(real.shape, system.dtype)
    finite = real & (system.cells.rank >= jnp.maximum(real.sum() - 1, 1))
    return jnp.where(finite, 1 / jnp.where(finite, distance_sums(system), 1), 0)


def current_flow_betweenness(net: Network) -> Float[Array, " n"]:
    """The mean current through each vertex, over unit currents between all pairs of other vertices.

    Args:
        net: a graph of n vertices and m edges.

    Returns:
        Of shape (n,), normalised as in NetworkX. Pairs in different components carry no current.

    Raises:
        ValueError: if the network is not a graph.

    Cost: a solve and a sort of n numbers for each edge, in blocks, so that memory stays linear.

    Examples:
        >>> print(jres.current_flow_betweenness(jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)).round(2))
        [0. 1. 0.]
    """
    check_graph(net, "current_flow_betweenness")
    return run(_betweenness, net, check=Check.ENTRIES)


def _betweenness(system: System) -> Float[Array, " n"]:
    """Brandes and Fleischer's method: by reciprocity, an edge's own potentials x give its current for every pair."""
    cells, plan, solves, sizes = system.cells, system.plan, system.solves, system.component_sizes
    n, m = cells.boundary.shape
    if not m:
        return jnp.zeros(n, system.dtype)

    def spread(which: Array) -> Array:
        """Σ_{s<t} |x_s − x_t| over the edge's component."""
        x = plan.coordinates.apply_transpose(solves.potentials(plan.columns.select(which).dense(system.dtype))).T
        end = take(cells.boundary.index, which)[:, :1]
        inside, size = cells.component[None] == take(cells.component, end), take(sizes, end)
        x = jnp.where(inside, x - jnp.take_along_axis(x, end, axis=1, mode="clip"), jnp.inf)
        place = jnp.arange(n, dtype=system.dtype)[None]
        return jnp.sum((2 * place + 1 - size) * jnp.where(place < size, lax.sort(x, is_stable=False), 0), axis=1)

    carried = system.unless_cut(system.weights * map_blocks(spread, m, n, plan.policy.block_entries))
    # Every unit of current is counted on its way in and on its way out, and once at each of its ends.
    through = cells.boundary.gram_diagonal(carried) - (sizes - 1)
    count = cells.face_mask.sum(dtype=system.dtype)
    return jnp.where(cells.face_mask & (through > 0), through, 0) / jnp.maximum((count - 1) * (count - 2), 1)
