"""Quantities between the vertices of a graph."""

import math
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._arrays import Values, as_array, is_traced
from .._errors import check_dense
from .._linalg.products import safe_sqrt, sums_by_label, take
from .._linalg.validity import nan_unless
from .._network.checked import run
from .._network.frame import Formula
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, System, all_pairs, between, by_vertex, from_vertex, pair_by_pair, pairs_are_cheap
from .._topology.closure import unique_rows
from .boundaries import projector
from .members import flat_members, total_by_member
from .totals import trace

Way = Literal["all", "read", "from one vertex", "by vertex", "by pair"]
Pairs = Int[np.ndarray | Array, "*batch 2"]

_SOLVES_PER_SWEEP = 24
"""The way back through a factor costs about as much as this many solves."""


def pairwise_resistance(net: Network, pairs: Values | None = None) -> Float[Array, "..."]:
    """r_uv = (e_u − e_v)ᵀ L⁺ (e_u − e_v) on a graph; `inf` across components.

    `pairs` has shape (..., 2) and holds vertex positions, as `Complex.index` gives them. Without it the
    result is the (n, n) matrix of all pairs.

    Args:
        net: a graph of n vertices.
        pairs: integers, which may be traced.

    Returns:
        One number a pair.

    Raises:
        ValueError: if the network is not a graph, or a concrete position is out of range.

    Cost: about 2 n³ operations for all pairs. Chosen ones take a factorisation, and one solve a pair or a vertex; one
    vertex against many takes about as long as `resistance`.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)], [1.0, 4.0]), 1)
        >>> print(jres.pairwise_resistance(net, [[0, 2]]).round(2))
        [1.25]
    """
    return _on_pairs(_pairwise, net, checked_pairs(net, pairs, "pairwise_resistance"))


def commute_time(net: Network, pairs: Values | None = None) -> Float[Array, "..."]:
    """The expected steps of a random walk from u to v and back: r_uv times twice their component's weight.

    Args:
        net: a graph of n vertices.
        pairs: as for `pairwise_resistance`.

    Returns:
        One number a pair.

    Raises:
        ValueError: if the network is not a graph.

    Cost: that of `pairwise_resistance`.
    """
    return _on_pairs(_commute_time, net, checked_pairs(net, pairs, "commute_time"))


def kirchhoff_index(net: Network) -> Float[Array, "*members"]:
    """Σ_{u<v} r_uv = n tr L⁺ on a graph; `inf` if it is not connected.

    Args:
        net: a graph.

    Returns:
        A scalar, or one for each member of a flat batch of several.

    Raises:
        ValueError: if the network is not a graph.

    Cost: that of `resistance`, and one solve.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)], [1.0, 4.0]), 1)
        >>> print(jres.kirchhoff_index(net).round(2))
        2.5
    """
    check_graph(net, "kirchhoff_index")
    if flat_members(net):
        return total_by_member(kirchhoff_index, net)
    return run(sum_over_pairs, net, check=Check.TRACE, axes=(), layout=Layout())


def resistance_embedding(net: Network) -> Float[Array, "n m"]:
    """Points X = L⁺ B W^½, one row a vertex, with ‖x_u − x_v‖² = r_uv within each component.

    At a weight of zero √w has no derivative. The one that comes back is that which gives all distances and inner
    products of the points their true one-sided derivative.

    Args:
        net: a graph of n vertices.

    Returns:
        Of shape (n, m).

    Raises:
        ValueError: if the network is not a graph.
        TooLargeError: past the limit for dense matrices.

    Cost: n solves, and n m memory.
    """
    check_graph(net, "resistance_embedding")
    check_dense(single(net).cells.boundary.shape, "The embedding", "Use pairwise_resistance on chosen pairs.")
    layout = Layout(results=(("faces", "cells"),), is_dense=True)
    return run(_embedding, net, check=Check.ENTRIES, axes=("faces", "cells"), layout=layout)


def check_graph(net: Network, name: str) -> None:
    if not single(net).cells.is_graph:
        raise ValueError(
            f"{name} needs a graph, Network(K, 1), but this is {net}. "
            "In any degree there are boundary_resistance and pseudoinverse_trace."
        )


def checked_pairs(net: Network, pairs: Values | None, name: str) -> Pairs | None:
    check_graph(net, name)
    n = single(net).cells.boundary.n_rows
    if pairs is None:
        check_dense((n, n), f"{name} of all pairs", "Pass the pairs that you need.")
        return None
    array = as_array(pairs)
    if not array.size and array.ndim == 1:
        array = np.zeros((0, 2), int)
    if array.shape[-1:] != (2,) or array.dtype.kind not in "iu":
        raise ValueError(
            f"pairs must be integer vertex positions of shape (..., 2), not {array.dtype} of shape {array.shape}. "
            "K.index([(u,), (v,)]) gives the positions of two labels."
        )
    if not is_traced(array) and (outside := array[(array < 0) | (array >= n)]).size:
        raise ValueError(f"The vertex position {outside[0]} is out of range for {n} vertices. K.index gives positions.")
    return array if is_traced(array) else array.astype(np.int32)


def _on_pairs(formula: Formula, net: Network, pairs: Pairs | None) -> Float[Array, "..."]:
    """Take the way with the fewest solves."""
    if pairs is None:
        square = Layout(results=(("faces", "faces"),), is_dense=True)
        return run(formula, net, None, None, check=Check.PAIRS, axes=("faces", "faces"), layout=square, way="all")
    plan, count = single(net).plan, pairs.size // 2
    most_entries = 8 * plan.policy.block_entries

    def by(way: Way, check: Check, shared: Any = None, solves: int = 1) -> Float[Array, "..."]:
        # A traced position that is out of range must not land on padding.
        layout = None if is_traced(pairs) else Layout(solves=solves, is_dense=way == "read")
        return run(formula, net, pairs, shared, check=check, layout=layout, way=way)

    if pairs_are_cheap(plan, count):
        return by("read", Check.PAIRS)
    if not is_traced(pairs) and count > _SOLVES_PER_SWEEP:
        flat = np.asarray(pairs).reshape(-1, 2)
        shared = [vertex for vertex in flat[0] if (flat == vertex).any(axis=1).all()]
        if shared and plan.is_exact(Check.PAIRS):
            return by("from one vertex", Check.PAIRS, shared[0])
        vertices, ends = np.unique(np.sort(flat, axis=1), return_inverse=True)
        if 2 * len(vertices) < count and len(vertices) * len(net.weights) <= most_entries:
            distinct, which = unique_rows(ends.reshape(-1, 2))
            return by("by vertex", Check.ENERGY, (vertices, distinct, which), solves=len(vertices))
    if is_traced(pairs) and count > _SOLVES_PER_SWEEP and _room_for_vertices(count) * len(net.weights) <= most_entries:
        return by("by vertex", Check.ENERGY)
    return by("by pair", Check.ENERGY, solves=count)


def _ends(system: System, pairs: Pairs | None) -> tuple[Array, Array]:
    vertices = jnp.arange(system.cells.boundary.n_rows, dtype=jnp.int32)
    if pairs is None:
        return vertices[:, None], vertices[None]
    pairs = jnp.clip(pairs, 0, len(vertices) - 1).astype(jnp.int32)
    return pairs[..., 0], pairs[..., 1]


def _within_components(system: System, u: Array, v: Array, shared: Any, way: Way) -> Float[Array, "..."]:
    match way:
        case "all":
            return all_pairs(system)
        case "read":
            return between(system, u, v)
        case "from one vertex":
            return from_vertex(system, shared)[jnp.where(u == shared, v, u)]
    pairs = jnp.stack([u.ravel(), v.ravel()], axis=1)
    if way == "by pair":
        return pair_by_pair(system, pairs).reshape(u.shape)
    if shared is None:  # Only the device can tell which vertices they share.
        vertices, places = jnp.unique(pairs, size=_room_for_vertices(len(pairs)), return_inverse=True)
        return by_vertex(system, vertices, places.reshape(pairs.shape).astype(jnp.int32), pairs).reshape(u.shape)
    vertices, distinct, which = shared
    return by_vertex(system, vertices, distinct, take(vertices, distinct))[which].reshape(u.shape)


def _room_for_vertices(pair_count: int) -> int:
    """Enough for all pairs among some vertices, or between two equal sets of them."""
    return 2 * math.isqrt(pair_count - 1) + 2


def _pairwise(system: System, pairs: Pairs | None, shared: Any, way: Way) -> Float[Array, "..."]:
    component, (u, v) = system.cells.component, _ends(system, pairs)
    of_u, of_v = (component[:, None], component[None]) if pairs is None else (component[u], component[v])
    r = _unless_apart(_within_components(system, u, v, shared, way), of_u, of_v)
    return r if pairs is None else nan_unless(jnp.all((pairs >= 0) & (pairs < len(component)), axis=-1), r)


@partial(jax.checkpoint, prevent_cse=False)  # Otherwise reverse mode would store four arrays of the result's size.
def _unless_apart(r: Float[Array, "..."], of_u: Int[Array, "..."], of_v: Int[Array, "..."]) -> Float[Array, "..."]:
    """It is infinite between components, and 0 for padding, whose component is −1."""
    within_components = jnp.where(of_u == of_v, r, jnp.inf)
    return jnp.where((of_u >= 0) & (of_v >= 0), within_components, 0)


def _commute_time(system: System, pairs: Pairs | None, shared: Any, way: Way) -> Float[Array, "..."]:
    r = _pairwise(system, pairs, shared, way)
    cells = system.cells
    component_of_edge = jnp.where(cells.mask, take(cells.component, cells.boundary.index[:, 0]), len(cells.component))
    volumes = 2 * sums_by_label(system.weights, component_of_edge, len(cells.component))
    volume = volumes[jnp.maximum(cells.component, 0)[_ends(system, pairs)[0]]]
    apart = jnp.isinf(r)
    return jnp.where(apart, jnp.inf, volume * jnp.where(apart, 0, r))


def sum_over_pairs(system: System) -> Float[Array, ""]:
    return kirchhoff_from_trace(system, trace(system))


def kirchhoff_from_trace(system: System, trace: Float[Array, ""]) -> Float[Array, ""]:
    n = system.cells.face_mask.sum()
    return jnp.where(system.cells.rank >= n - 1, n.astype(system.dtype) * trace, system.dtype.type(jnp.inf))


def _embedding(system: System) -> Float[Array, "n m"]:
    plan = system.plan
    voltages = system.for_square_roots().inverse_times(plan.coordinates).voltages
    return projector(system)(voltages.T) * safe_sqrt(system.weights)[None]
