"""Graphs whose edges may be traced. They are not analysed, so that their tables depend only on shapes.

The same code serves concrete and traced edges, with `xp` standing for NumPy or for `jax.numpy`. A fault in concrete
edges raises an error. One in traced edges is noted for its member, whose results are then NaN.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_array, as_real, as_weights, is_traced
from .._errors import check_dense, check_positive
from .._jax.mapped import on_automatic_axes
from .._kernels import MOST_ROWS_TO_ORDER
from .._linalg.columns import Incidence
from .._linalg.validity import all_of
from .._policy import current_policy
from .._solvers import (
    Cells,
    Dense,
    Method,
    Sparse,
    choose,
    have_one_label,
    means_on_edges,
    padded_order,
    traceable_graph_plan,
)
from .._topology.closure import face_signs
from .core import Core, Members, planned_core

Integers = Int[np.ndarray | Array, " _"]
Ends = tuple[Int[np.ndarray | Array, " m"], Int[np.ndarray | Array, " m"]]
"""The senders and the receivers."""
EdgeMask = Bool[np.ndarray | Array, " m"]

_MOST_COMPARISONS = 2**20
"""Up to here, comparing every two is as quick as a scan or a search, and compiles far sooner."""


class FlatBatch(NamedTuple):
    """The arguments of `Network.from_edges` that describe several graphs in one array of edges."""

    n_node: Values | None
    n_edge: Values | None
    max_nodes: int | None


class _Blocks(NamedTuple):
    """How the vertices are dealt out to dense blocks, one for each member."""

    size: int
    """The most vertices in one."""
    slot: Integers | None
    """None for a single graph, whose vertices are their own slots."""
    members: Members
    is_complete: bool = False
    """Whether the edges are all pairs of vertices, as those of an adjacency matrix are."""


def core_of_edges(
    senders: Values, receivers: Values, weights: Any, n: int, both_directions: bool, flat: FlatBatch, float64: bool
) -> Core:
    n = _checked_size("num_nodes", n)
    if not isinstance(both_directions, bool | np.bool_):
        raise ValueError(f"both_directions must be True or False, not {both_directions!r}.")
    if flat.n_node is None and (flat.n_edge is not None or flat.max_nodes is not None):
        raise ValueError("n_edge and max_nodes describe a flat batch, which needs n_node too.")
    xp = jnp if is_traced((senders, receivers, flat.n_node, flat.n_edge)) else np
    u, v = _integers(xp, senders, "senders"), _integers(xp, receivers, "receivers")
    if u.shape != v.shape:
        raise ValueError(f"senders and receivers have different lengths: {len(u)} and {len(v)}.")
    given = np.ones(len(u)) if weights is None else weights
    node_counts = None if flat.n_node is None else _integers(xp, flat.n_node, "n_node").astype(np.int32)
    edge_counts = None if flat.n_edge is None else _integers(xp, flat.n_edge, "n_edge").astype(np.int32)

    share = 0.5 if both_directions else 1.0
    build = partial(_core_of_ends, n=n, max_nodes=flat.max_nodes, share=share, float64=float64)
    if xp is np:
        return build((u, v), given, node_counts, edge_counts)
    arrays = (u, v), as_real(given, "Weights"), node_counts, edge_counts
    return on_automatic_axes(build, *arrays, deciding=arrays)


def _core_of_ends(
    ends: Ends,
    weights: Any,
    node_counts: Integers | None,
    edge_counts: Integers | None,
    *,
    n: int,
    max_nodes: int | None,
    share: float,
    float64: bool,
) -> Core:
    u, v = ends
    xp = np if isinstance(u, np.ndarray) else jnp

    # The two ends are kept apart, since XLA would compile a program of its own for each reduction over them.
    u_is_outside, v_is_outside = (u < 0) | (u >= n), (v < 0) | (v >= n)
    is_faulty = u_is_outside | v_is_outside
    _raise_if_concrete(is_faulty, (u, v), f"has a vertex out of range for {n} nodes")
    # The other end stands in for one that is out of range, so that the fault is laid to the right member.
    stand_ins = xp.where(u_is_outside, v, u), xp.where(v_is_outside, u, v)
    u, v = (xp.clip(end, 0, n - 1).astype(np.int32) for end in stand_ins)
    if node_counts is None:
        blocks = _Blocks(n, None, _one_member(len(u), n, is_faulty.any()))
    else:
        blocks, is_faulty = _blocks_of_flat_batch(xp, (u, v), is_faulty, n, node_counts, edge_counts, max_nodes)

    is_real = (u != v) & ~is_faulty
    w = as_weights(weights, u.shape, "at position {}".format, is_real, allow_zero=True)
    signs = xp.where(is_real[:, None], face_signs(2)[None], 0)
    boundary = Incidence(xp.where(is_real[:, None], xp.stack([v, u], axis=1), n), signs, n)

    if choose.analyses_edges(blocks.size, is_traced=xp is not np):
        fields: dict[str, Any] = {"degree": 1, "share": share, "members": blocks.members}
        return planned_core(Cells.of_graph(boundary), w, None, allow_zero=True, float64=float64, **fields)
    if xp is not np and not (current_policy(float64, w).kernels and blocks.size <= MOST_ROWS_TO_ORDER):
        cure = "For a flat batch give n_node and max_nodes. For fixed edges, build the network outside jit."
        check_dense((len(blocks.members.faulty), blocks.size, blocks.size), "A graph with traced edges", cure)
    return _unanalysed_core(boundary, is_real, w, blocks, share, float64, np.ones(n, bool))


def core_of_adjacency(matrix: Any, mask: Values | None, float64: bool) -> Core:
    adjacency = as_real(matrix.toarray() if hasattr(matrix, "toarray") else matrix, "The adjacency matrix")
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        cure = " For a batch use jax.vmap." if adjacency.ndim > 2 else ""
        raise ValueError(f"An adjacency matrix is square, but this has shape {adjacency.shape}.{cure}")
    n = len(adjacency)
    check_dense((n, n), "from_adjacency", "Use from_edges or from_scipy.")
    means = means_on_edges(adjacency, current_policy(float64, adjacency))
    is_vertex = np.ones(n, bool) if mask is None else _checked_mask(mask, n)
    return core_of_all_pairs(means, is_vertex, np.False_, float64)


def _checked_mask(mask: Values, n: int) -> Bool[np.ndarray | Array, " n"]:
    array = as_array(mask)
    if array.shape != (n,) or array.dtype != bool:
        raise ValueError(
            f"mask must hold a boolean for each of the {n} vertices, not {array.dtype} of shape {array.shape}."
        )
    return array


def core_of_all_pairs(
    weights: Float[Array, " m"], is_vertex: Bool[np.ndarray | Array, " n"], is_faulty: Any, float64: bool
) -> Core:
    """The graph with these weights on all pairs, in the order of `triu_indices`. Some vertices may be padding."""
    xp = jnp if is_traced(is_vertex) else np
    n = len(is_vertex)
    u, v = (x.astype(np.int32) for x in np.triu_indices(n, 1))
    own_labels = np.arange(1, n + 1, dtype=np.int32)  # Padding shares its label with nothing.
    is_real = have_one_label(xp.where(is_vertex, 0, own_labels), current_policy(float64, weights))
    w = as_weights(weights, u.shape, lambda i: (int(u[i]), int(v[i])), is_real, allow_zero=True)
    ends = xp.where(is_real[:, None], np.stack([v, u], axis=1), n)
    signs = xp.where(is_real[:, None], face_signs(2)[None], 0)
    blocks = _Blocks(n, None, _one_member(len(u), n, is_faulty), is_complete=True)
    return _unanalysed_core(Incidence(ends, signs, n), is_real, w, blocks, 1.0, float64, is_vertex)


def _one_member(m: int, n: int, is_faulty: Any) -> Members:
    return Members(np.zeros(m, np.int32), np.zeros(n, np.int32), is_faulty[None])


def _unanalysed_core(
    boundary: Incidence, is_real: EdgeMask, w: Array, blocks: _Blocks, share: float, float64: bool, is_vertex: Any
) -> Core:
    # The basis and the components are placeholders. Each call finds them anew, from the edges that are present.
    n = boundary.n_rows
    cells = Cells(boundary, is_real, in_basis=np.zeros(n, bool), component=is_vertex.astype(np.int32) - 1)
    policy = current_policy(float64, w)
    plan = traceable_graph_plan(cells, policy, blocks.slot, len(blocks.members.faulty), blocks.size, blocks.is_complete)
    solver = (Sparse if policy.kernels else Dense)(float64=float64)
    method = Method(solver, automatic=True, guarded=False, allow_zero=True)
    return Core(w, cells, plan, method, degree=1, share=share, members=blocks.members).on_device()


def _blocks_of_flat_batch(
    xp: Any,
    ends: Ends,
    is_faulty: EdgeMask,
    n: int,
    node_counts: Integers,
    edge_counts: Integers | None,
    max_nodes: int | None,
) -> tuple[_Blocks, EdgeMask]:
    """The blocks, and the faulty edges, which now include those that leave their member or its block."""
    count = len(node_counts)
    check_positive("The length of n_node", count, integer=True)
    senders, receivers = ends
    vertex_stops = _stops(xp, node_counts)
    is_miscounted = (node_counts < 0) | (vertex_stops > n)
    owner_of_vertex = _owners(xp, vertex_stops, n)  # It is `count` for the vertices after the last member.
    member_of_vertex = xp.minimum(owner_of_vertex, count - 1)

    if edge_counts is None:
        member_of_edge = member_of_vertex[senders]
    else:
        if edge_counts.shape != node_counts.shape:
            raise ValueError(f"n_node and n_edge have different lengths: {count} and {len(edge_counts)}.")
        edge_stops = _stops(xp, edge_counts)
        is_miscounted |= (edge_counts < 0) | (edge_stops > len(senders))
        member_of_edge = xp.minimum(_owners(xp, edge_stops, len(senders)), count - 1)
    if xp is np and is_miscounted.any():
        raise ValueError(f"n_node and n_edge must be counts that sum to at most {n} nodes and {len(senders)} edges.")

    is_loop = senders == receivers
    if max_nodes is None:
        if xp is not np:
            raise ValueError("A traced flat batch needs max_nodes, a fixed bound on the vertices of any one member.")
        max_nodes = int(node_counts[member_of_edge[~is_loop]].max(initial=1))
    max_nodes = _checked_size("max_nodes", max_nodes)

    # Vertices past a block's size may exist, as padding does, but no edge may join them.
    first_vertices = vertex_stops - node_counts
    lower, higher = (end(senders, receivers) - first_vertices[member_of_edge] for end in (xp.minimum, xp.maximum))
    leaves_member = ~is_loop & ((lower < 0) | (higher >= node_counts[member_of_edge]))
    leaves_block = ~is_loop & (higher >= max_nodes)
    _raise_if_concrete(leaves_member, ends, "has a vertex outside its own member")
    _raise_if_concrete(leaves_block, ends, f"lies past max_nodes={max_nodes}")
    is_faulty = is_faulty | leaves_member | leaves_block

    place = xp.arange(n, dtype=np.int32) - first_vertices[member_of_vertex]
    order = padded_order(max_nodes)
    has_slot = (owner_of_vertex < count) & (place < max_nodes)
    slot = xp.where(has_slot, owner_of_vertex * order + place, count * order + 1)
    faulty_members = xp.zeros(count, bool)
    if xp is jnp:
        faulty_members = faulty_members.at[member_of_edge].max(is_faulty) | ~all_of(~jnp.asarray(is_miscounted))
    is_lone_graph = xp is np and node_counts.tolist() == [n]
    members = Members(member_of_edge, owner_of_vertex, faulty_members, None if is_lone_graph else max_nodes)
    return _Blocks(max_nodes, slot, members), is_faulty


def _stops(xp: Any, counts: Integers) -> Integers:
    """Where each run ends, if runs of these lengths lie end to end."""
    if xp is np or len(counts) ** 2 > _MOST_COMPARISONS:
        return xp.cumsum(counts, dtype=np.int32)
    return jnp.matmul(jnp.tri(len(counts), dtype=np.int32), counts, precision="highest")


def _owners(xp: Any, stops: Integers, length: int) -> Integers:
    """The run that each of `length` items is in."""
    items = xp.arange(length, dtype=np.int32)
    if xp is np or len(stops) * length > _MOST_COMPARISONS:
        return xp.searchsorted(stops, items, side="right").astype(np.int32)
    return jnp.sum(stops[None] <= items[:, None], axis=1, dtype=np.float32).astype(np.int32)


def _raise_if_concrete(is_faulty: EdgeMask, ends: Ends, cause: str) -> None:
    if isinstance(is_faulty, np.ndarray) and is_faulty.any():
        i = is_faulty.argmax()
        raise ValueError(f"Edge {i}, which is ({ends[0][i]}, {ends[1][i]}), {cause}.")


def _integers(xp: Any, values: Any, name: str) -> Integers:
    array = xp.asarray(as_array(values))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        cure = " For a batch use jax.vmap, or n_node." if array.ndim > 1 else ""
        raise ValueError(f"{name} must be a vector of integers, not {array.dtype} of shape {array.shape}.{cure}")
    return array.astype(np.int64 if xp is np else jnp.result_type(int))


def _checked_size(name: str, value: Any) -> int:
    if is_traced(value):
        raise ValueError(f"{name} sets the shape of the plan, so it must be a Python integer and cannot be traced.")
    is_scalar_array = getattr(value, "shape", None) == ()
    check_positive(name, value.item() if is_scalar_array else value, integer=True)
    return int(value)
