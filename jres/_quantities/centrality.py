"""How central each vertex of a graph is to the currents between all pairs."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._jax.blocks import map_blocks
from .._linalg.products import take, with_value
from .._network.checked import run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, System, distance_sums, multiply
from .graphs import check_graph
from .members import flat_members, on_vertices_by_member
from .restricted import check_gradient_of_solve

Rows = Float[Array, "k n"]


def current_flow_closeness(net: Network) -> Float[Array, " n"]:
    """1 / Σ_v r_uv for each vertex u, which is also called information centrality.

    Args:
        net: a graph of n vertices.

    Returns:
        Of shape (n,), as in NetworkX. If the graph is not connected, every sum is infinite and every value 0.
        Each member of a flat batch is a graph of its own.

    Raises:
        ValueError: if the network is not a graph.

    Cost: that of `kirchhoff_index`, and one solve.

    Examples:
        >>> print(jres.current_flow_closeness(jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)).round(2))
        [0.33 0.5  0.33]
    """
    check_graph(net, "current_flow_closeness")
    if flat_members(net):
        check_gradient_of_solve(net, "current_flow_closeness")
        return on_vertices_by_member(current_flow_closeness, net)
    if not single(net).plan.is_exact(Check.TRACE):
        return run(_closeness, net, check=Check.TRACE)
    # The value needs no check, but the gradient's solve needs float64, which a check would spare it.
    check_gradient_of_solve(net, "current_flow_closeness")
    return run(_closeness, net, check=None, layout=Layout(results=(("faces",),)))


def _closeness(system: System) -> Float[Array, " n"]:
    real = system.cells.face_mask
    if not len(system.weights):
        return jnp.zeros(real.shape, system.dtype)
    finite = real & (system.cells.rank >= jnp.maximum(real.sum() - 1, 1))
    return jnp.where(finite, 1 / jnp.where(finite, distance_sums(system), 1), 0)


def current_flow_betweenness(net: Network) -> Float[Array, " n"]:
    """The mean current through each vertex, over unit currents between all pairs of other vertices.

    It has a corner wherever an edge's current changes direction, as on a symmetric graph, and the derivative there is
    that of one side. At weights of zero it is the side on which they all rise together.

    Args:
        net: a graph of n vertices and m edges.

    Returns:
        Of shape (n,), normalised as in NetworkX. Pairs in different components carry no current.
        Each member of a flat batch is a graph of its own.

    Raises:
        ValueError: if the network is not a graph.

    Cost: a solve and a sort of n numbers for each edge, in blocks, so that memory stays linear.

    Examples:
        >>> print(jres.current_flow_betweenness(jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)).round(2))
        [0. 1. 0.]
    """
    check_graph(net, "current_flow_betweenness")
    if members := flat_members(net):
        return run(_betweenness, net, members.of_face, check=Check.ENTRIES, axes=("faces",))
    layout = Layout(results=(("faces",),), solves=len(net.weights), is_dense=True)
    return run(_betweenness, net, check=Check.ENTRIES, layout=layout)


def _betweenness(system: System, member: Int[Array, " n"] | None = None) -> Float[Array, " n"]:
    """Brandes and Fleischer's method: by reciprocity, an edge's own potentials x give its current for every pair."""
    cells, plan, solves, sizes = system.cells, system.plan, system.solves, system.component_sizes
    n, m = cells.boundary.shape
    if not m:
        return jnp.zeros(n, system.dtype)

    def spread(which: Array) -> Array:
        """Σ_{s<t} |x_s − x_t| over the edge's component."""
        end = take(cells.boundary.index, which)[:, :1]
        inside, size = cells.component[None] == take(cells.component, end), take(sizes, end)

        def from_end(solution: Array) -> Array:
            x = plan.coordinates.apply_transpose(solution).T
            return jnp.where(inside, x - jnp.take_along_axis(x, end, axis=1, mode="clip"), 0)

        solution = solves.potentials(plan.columns.select(which).dense(system.dtype))
        x = from_end(solution)
        key = lax.stop_gradient(x)
        if system.cut is not None:
            # An absent edge often leaves potentials tied. They are ordered as they will be once it conducts.
            is_rising = cells.mask & (system.weights == 0) & ~system.cut
            drift = -from_end(solves.potentials(multiply(plan.columns, is_rising.astype(system.dtype), solution)))
            key = _nudged(key, lax.stop_gradient(drift))
        return _sum_of_differences(x, jnp.where(inside, key, jnp.inf), size)

    carried = system.unless_cut(system.weights * map_blocks(spread, m, n, plan.policy.block_entries))
    # Every unit of current is counted on its way in and on its way out, and once at each of its ends.
    through = cells.boundary.gram_diagonal(carried) - (sizes - 1)
    through = with_value(through, jnp.maximum(through, 0))
    count = cells.face_mask.sum(dtype=system.dtype)
    if member is not None:  # Only the pairs within a vertex's own member count, and those lie side by side.
        count = (jnp.searchsorted(member, member, side="right") - jnp.searchsorted(member, member)).astype(count.dtype)
    return jnp.where(cells.face_mask, through, 0) / jnp.maximum((count - 1) * (count - 2), 1)


def _nudged(x: Rows, drift: Rows) -> Rows:
    """Each row of x, moved along its drift by far more than rounding and far less than its own size."""
    size, speed = (jnp.abs(rows).max(axis=1, keepdims=True) for rows in (x, drift))
    return x + float(jnp.finfo(x.dtype).eps) ** 0.5 * size * (drift / jnp.where(speed > 0, speed, 1))


@jax.custom_jvp
def _sum_of_differences(x: Rows, key: Rows, size: Float[Array, "k 1"]) -> Float[Array, " k"]:
    """Σ_{s<t} |x_s − x_t| over the `size` entries of each row whose key is finite. The keys break ties in x."""
    return _weighted_by_place(lax.sort(jnp.where(key == jnp.inf, jnp.inf, x), is_stable=False), size)


@_sum_of_differences.defjvp
def _sum_of_differences_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    _, key, size = primals
    d_x, _, _ = tangents
    d_sorted = jnp.take_along_axis(d_x, jnp.argsort(key, axis=1), axis=1)
    return _sum_of_differences(*primals), _weighted_by_place(d_sorted, size)


def _weighted_by_place(increasing: Rows, size: Float[Array, "k 1"]) -> Float[Array, " k"]:
    """The entry at each place exceeds all those before it, and falls short of all those after it."""
    place = jnp.arange(increasing.shape[1], dtype=increasing.dtype)[None]
    return jnp.sum((2 * place + 1 - size) * jnp.where(place < size, increasing, 0), axis=1)
