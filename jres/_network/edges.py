"""Graphs whose edges may be traced. Their plans are dense, so that their tables depend only on shapes.

The same code serves concrete and traced edges, with `xp` standing for NumPy or for `jax.numpy`. A fault in concrete
edges raises an error. One in traced edges is noted for its member, whose results are then NaN.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_array, as_real, as_weights, is_traced
from .._errors import check_dense, check_positive
from .._jax.compilation import bounded_jit
from .._linalg.columns import Incidence
from .._policy import current_policy
from .._solvers import Cells, Dense, Method, Sparse, choose, padded_order, traceable_graph_plan
from .._topology.closure import face_signs
from .core import Core, Members, planned_core

Integers = Int[np.ndarray | Array, " _"]
Ends = Int[np.ndarray | Array, "m 2"]
"""The receiver of each edge and then its sender, in the order of a simplex's faces."""
EdgeMask = Bool[np.ndarray | Array, " m"]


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

    ends = xp.stack([v, u], axis=1)
    is_out_of_range = (ends < 0) | (ends >= n)
    is_faulty = is_out_of_range.any(axis=1)
    _raise_if_concrete(is_faulty, ends, f"has a vertex out of range for {n} nodes")
    # The other end stands in for one that is out of range, so that the fault is laid to the right member.
    ends = xp.clip(xp.where(is_out_of_range, ends[:, ::-1], ends), 0, n - 1).astype(np.int32)
    if flat.n_node is None:
        blocks = _Blocks(n, None, _one_member(len(u), n, is_faulty.any()))
    else:
        blocks, is_faulty = _blocks_of_flat_batch(xp, ends, is_faulty, n, flat)

    is_real = (u != v) & ~is_faulty
    given = np.ones(len(u)) if weights is None else weights
    w = as_weights(given, u.shape, "at position {}".format, is_real, allow_zero=True)
    signs = xp.where(is_real[:, None], face_signs(2)[None], 0)
    boundary = Incidence(xp.where(is_real[:, None], ends, n), signs, n)
    share = 0.5 if both_directions else 1.0

    if choose.analyses_edges(blocks.size, is_traced=xp is not np):
        fields: dict[str, Any] = {"degree": 1, "share": share, "members": blocks.members}
        return planned_core(Cells.of_graph(boundary), w, None, allow_zero=True, float64=float64, **fields)
    if xp is not np:
        cure = "For a flat batch give n_node and max_nodes. For fixed edges, build the network outside jit."
        check_dense((len(blocks.members.faulty), blocks.size, blocks.size), "A graph with traced edges", cure)
    return _dense_core(boundary, is_real, w, blocks, share, float64)


def core_of_adjacency(matrix: Any, float64: bool) -> Core:
    adjacency = as_real(matrix.toarray() if hasattr(matrix, "toarray") else matrix, "The adjacency matrix")
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        cure = " For a batch use jax.vmap." if adjacency.ndim > 2 else ""
        raise ValueError(f"An adjacency matrix is square, but this has shape {adjacency.shape}.{cure}")
    n = len(adjacency)
    check_dense((n, n), "from_adjacency", "Use from_edges or from_scipy.")
    u, v = (x.astype(np.int32) for x in np.triu_indices(n, 1))
    with jax.ensure_compile_time_eval():  # A concrete matrix then gives concrete weights, which can be checked.
        means = _means_of_both_directions(adjacency, u * n + v)
    w = as_weights(means, u.shape, lambda i: (int(u[i]), int(v[i])), allow_zero=True)
    boundary = Incidence(np.stack([v, u], axis=1), np.tile(face_signs(2), (len(u), 1)), n)
    blocks = _Blocks(n, None, _one_member(len(u), n, np.False_))
    return _dense_core(boundary, np.ones(len(u), bool), w, blocks, share=1.0, float64=float64)


@bounded_jit
def _means_of_both_directions(adjacency: Array, positions: Integers) -> Array:
    symmetric = adjacency / 2 + adjacency.T / 2  # Halving first cannot overflow.
    return symmetric.ravel().at[positions].get(mode="clip", indices_are_sorted=True, unique_indices=True)


def core_of_member(upper: Float[Array, "size size"], count: Int[Array, ""], is_faulty: Array, float64: bool) -> Core:
    """The graph on the first `count` vertices whose weights are in this upper triangle. The others are padding."""
    n = len(upper)
    u, v = (x.astype(np.int32) for x in np.triu_indices(n, 1))
    is_real = v < count
    ends = jnp.where(is_real[:, None], np.stack([v, u], axis=1), n)
    signs = jnp.where(is_real[:, None], face_signs(2)[None], 0)
    blocks = _Blocks(n, None, _one_member(len(u), n, is_faulty))
    core = _dense_core(Incidence(ends, signs, n), is_real, upper[u, v], blocks, share=1.0, float64=float64)
    component = jnp.where(np.arange(n, dtype=np.int32) < count, core.cells.component, -1)
    return core.replace(cells=dataclasses.replace(core.cells, component=component))


def _one_member(m: int, n: int, is_faulty: Any) -> Members:
    return Members(np.zeros(m, np.int32), np.zeros(n, np.int32), is_faulty[None])


def _dense_core(boundary: Incidence, is_real: EdgeMask, w: Array, blocks: _Blocks, share: float, float64: bool) -> Core:
    # The basis and the components are placeholders. Each call finds them anew, from the edges that are present.
    n = boundary.n_rows
    cells = Cells(boundary, is_real, in_basis=np.zeros(n, bool), component=np.zeros(n, np.int32))
    policy = current_policy(float64, w)
    plan = traceable_graph_plan(cells, policy, blocks.slot, len(blocks.members.faulty), blocks.size)
    solver = (Sparse if policy.kernels else Dense)(float64=float64)
    method = Method(solver, automatic=True, guarded=False, allow_zero=True)
    return Core(w, cells, plan, method, degree=1, share=share, members=blocks.members).on_device()


def _blocks_of_flat_batch(
    xp: Any, ends: Ends, is_faulty: EdgeMask, n: int, flat: FlatBatch
) -> tuple[_Blocks, EdgeMask]:
    """The blocks, and the faulty edges, which now include those that leave their member or its block."""
    node_counts = _integers(xp, flat.n_node, "n_node").astype(np.int32)
    count = len(node_counts)
    check_positive("The length of n_node", count, integer=True)
    is_miscounted = (node_counts < 0).any() | (node_counts.sum() > n)
    owner_of_vertex = _owners(xp, node_counts, n)  # It is `count` for the vertices after the last member.
    member_of_vertex = xp.minimum(owner_of_vertex, count - 1)

    if flat.n_edge is None:
        member_of_edge = member_of_vertex[ends[:, 1]]
    else:
        edge_counts = _integers(xp, flat.n_edge, "n_edge").astype(np.int32)
        if edge_counts.shape != node_counts.shape:
            raise ValueError(f"n_node and n_edge have different lengths: {count} and {len(edge_counts)}.")
        is_miscounted |= (edge_counts < 0).any() | (edge_counts.sum() > len(ends))
        member_of_edge = xp.minimum(_owners(xp, edge_counts, len(ends)), count - 1)
    if xp is np and is_miscounted:
        raise ValueError(f"n_node and n_edge must be counts that sum to at most {n} nodes and {len(ends)} edges.")

    is_loop = ends[:, 0] == ends[:, 1]
    max_nodes = flat.max_nodes
    if max_nodes is None:
        if xp is not np:
            raise ValueError("A traced flat batch needs max_nodes, a fixed bound on the vertices of any one member.")
        max_nodes = int(node_counts[member_of_edge[~is_loop]].max(initial=1))
    max_nodes = _checked_size("max_nodes", max_nodes)

    # Vertices past a block's size may exist, as padding does, but no edge may join them.
    first_vertex = xp.cumsum(node_counts, dtype=np.int32) - node_counts
    place = xp.arange(n, dtype=np.int32) - first_vertex[member_of_vertex]
    leaves_member = ~is_loop & (owner_of_vertex[ends] != member_of_edge[:, None]).any(axis=1)
    leaves_block = ~is_loop & (place[ends] >= max_nodes).any(axis=1)
    _raise_if_concrete(leaves_member, ends, "has a vertex outside its own member")
    _raise_if_concrete(leaves_block, ends, f"lies past max_nodes={max_nodes}")
    is_faulty = is_faulty | leaves_member | leaves_block

    order = padded_order(max_nodes)
    has_slot = (owner_of_vertex < count) & (place < max_nodes)
    slot = xp.where(has_slot, owner_of_vertex * order + place, count * order + 1)
    faulty_members = xp.zeros(count, bool)
    if xp is jnp:
        faulty_members = faulty_members.at[member_of_edge].max(is_faulty) | is_miscounted
    is_lone_graph = xp is np and node_counts.tolist() == [n]
    members = Members(member_of_edge, owner_of_vertex, faulty_members, None if is_lone_graph else max_nodes)
    return _Blocks(max_nodes, slot, members), is_faulty


def _owners(xp: Any, counts: Integers, length: int) -> Integers:
    """The run that each of `length` items is in, if runs of these lengths lie end to end."""
    stops = xp.cumsum(counts, dtype=np.int32)
    return xp.searchsorted(stops, xp.arange(length, dtype=np.int32), side="right").astype(np.int32)


def _raise_if_concrete(is_faulty: EdgeMask, ends: Ends, cause: str) -> None:
    if isinstance(is_faulty, np.ndarray) and is_faulty.any():
        i = is_faulty.argmax()
        raise ValueError(f"Edge {i}, which is ({ends[i, 1]}, {ends[i, 0]}), {cause}.")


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
