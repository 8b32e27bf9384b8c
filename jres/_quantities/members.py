"""Quantities of a whole graph, for each member of a flat batch.

To a solver such a batch is one disconnected graph. That serves whatever belongs to an edge or to a pair of vertices. A
sum over all vertices must see each member alone, so here the members become networks of their own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._arrays import is_traced
from .._errors import check_dense
from .._jax.compilation import Effort, bounded_jit
from .._jax.mapped import on_automatic_axes
from .._linalg.products import take
from .._linalg.validity import is_valid
from .._network.core import Core, Members
from .._network.edges import core_of_all_pairs
from .._network.network import Network, network_of, single
from .._policy import planning_like
from .._solvers import choose

OfGraph = Callable[[Network], Any]


def flat_members(net: Network) -> Members | None:
    """None unless the network is a flat batch."""
    members = single(net).members
    return None if members is None or members.max_nodes is None else members


def refuse_several_members(net: Network, what: str, cure: str = "") -> None:
    members = flat_members(net)
    if members is not None and len(members.faulty) > 1:
        raise ValueError(
            f"{what} would mix the members of this flat batch. Give each a network of its own, or use jax.vmap over "
            f"jres.stack of those.{cure}"
        )


def total_by_member(function: OfGraph, net: Network) -> Any:
    """`function` of each member of a flat batch, along a new first axis. A batch of one member gets no such axis."""
    return _by_member(function, single(net), on_vertices=False)


def on_vertices_by_member(function: OfGraph, net: Network) -> Float[Array, " n"]:
    """The same for a function with a value for each vertex. A vertex of no member gets 0."""
    return _by_member(function, single(net), on_vertices=True)


def _by_member(function: OfGraph, core: Core, on_vertices: bool) -> Any:
    members = core.members
    assert members is not None
    assert members.max_nodes is not None
    if choose.analyses_edges(members.max_nodes, is_traced((core.cells, members))):
        return _one_by_one(function, on_vertices, core, members)
    # One more vertex stands for all those past `max_nodes`, which have no edges but do disconnect their member.
    size = members.max_nodes + 1
    cure = "Close over the network, and pass only its weights."
    check_dense((len(members.faulty), size, size), "A result for each member of this flat batch", cure)
    all_at_once = partial(_all_at_once, function, on_vertices, size)
    return on_automatic_axes(all_at_once, core, members, deciding=core.weights)


@partial(bounded_jit, static_argnums=(0, 1, 2), effort=Effort.LIGHT)
def _all_at_once(function: OfGraph, on_vertices: bool, size: int, core: Core, members: Members) -> Any:
    """Each member is a dense graph on `size` vertices, and `vmap` runs them side by side."""
    count, (n, _) = len(members.faulty), core.cells.boundary.shape
    vertex_counts = jax.ops.segment_sum(jnp.ones(n, jnp.int32), members.of_face, count)
    first_vertex = jnp.cumsum(vertex_counts, dtype=jnp.int32) - vertex_counts
    place = jnp.minimum(jnp.arange(n, dtype=jnp.int32) - take(first_vertex, members.of_face), size - 1)

    # Parallel edges add. A bad weight is noted first, since the sum could hide it.
    w = jnp.where(core.cells.mask, core.weights, 0)
    is_faulty = members.faulty.at[members.of_cell].max(~is_valid(w, allow_zero=True))
    ends = take(place, core.cells.boundary.index)
    upper = jnp.zeros((count, size, size), w.dtype)
    upper = upper.at[members.of_cell, ends.min(axis=1), ends.max(axis=1)].add(w * core.share)

    def of_member(upper: Float[Array, "size size"], vertex_count: Int[Array, ""], is_faulty: Array) -> Any:
        is_vertex = np.arange(size, dtype=np.int32) < vertex_count
        member = core_of_all_pairs(upper[np.triu_indices(size, 1)], is_vertex, is_faulty, core.method.solver.float64)
        return function(network_of(member))

    with planning_like(core.plan.policy):
        results = jax.vmap(of_member)(upper, vertex_counts, is_faulty)
    if on_vertices:
        return results.at[members.of_face, place].get(mode="fill", fill_value=0)
    return jax.tree.map(lambda x: x[0], results) if count == 1 else results


def _one_by_one(function: OfGraph, on_vertices: bool, core: Core, members: Members) -> Any:
    """Large members with concrete edges get sparse plans of their own."""
    count = len(members.faulty)
    ends, is_real, of_cell = map(np.asarray, (core.cells.boundary.index, core.cells.mask, members.of_cell))
    *vertex_counts, unowned = np.bincount(np.asarray(members.of_face), minlength=count + 1).tolist()
    options = {"both_directions": core.share < 1, "float64": core.method.solver.float64}

    results, first_vertex = [], 0
    for member, n in enumerate(vertex_counts):
        edges = np.flatnonzero(is_real & (of_cell == member))
        receivers, senders = (ends[edges] - first_vertex).T
        with planning_like(core.plan.policy):
            alone = Network.from_edges(senders, receivers, core.weights[edges], num_nodes=max(n, 1), **options)
        results.append(function(alone)[:n] if on_vertices else function(alone))
        first_vertex += n

    if on_vertices:
        return jnp.pad(jnp.concatenate(results), (0, unowned))
    return results[0] if count == 1 else jax.tree.map(lambda *x: jnp.stack(x), *results)
