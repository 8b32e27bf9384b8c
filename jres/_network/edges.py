"""Graphs whose edges may be traced. Their plans are dense, and their tables depend only on shapes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._arrays import Values, as_real, as_weights, is_traced
from .._errors import check_dense, check_positive
from .._linalg.columns import Incidence
from .._policy import current_policy
from .._solvers.cells import Cells
from .._solvers.dense import Dense
from .._solvers.graph.blocks import tiling
from .._solvers.graph.planning import dense_graph_plan
from .._solvers.solver import Method
from .._topology.closure import face_signs
from .core import Core, Members, planned_core

DENSE_VERTICES = 2048
"""Concrete edges on more vertices get a plan of their own."""

Vertices = Int[np.ndarray | Array, " k"]


def core_of_edges(
    senders: Values,
    receivers: Values,
    weights: Any,
    n: int,
    both_directions: bool,
    n_node: Values | None,
    n_edge: Values | None,
    max_nodes: int | None,
    float64: bool,
) -> Core:
    n = _checked_size("num_nodes", n)
    if not isinstance(both_directions, bool | np.bool_):
        raise ValueError(f"both_directions must be True or False, not {both_directions!r}.")
    if n_node is None and not (n_edge is None and max_nodes is None):
        raise ValueError("n_edge and max_nodes describe a flat batch, which needs n_node too.")
    xp = jnp if is_traced((senders, receivers, n_node, n_edge)) else np
    u, v = (_integers(xp, x, name) for x, name in ((senders, "senders"), (receivers, "receivers")))
    if u.shape != v.shape:
        raise ValueError(f"senders and receivers have different lengths: {len(u)} and {len(v)}.")

    ends = xp.stack([v, u], axis=1)
    fault = _found(xp, ((ends < 0) | (ends >= n)).any(axis=1), ends, f"has a vertex out of range for {n} nodes")
    ends = xp.clip(ends, 0, n - 1).astype(np.int32)
    if n_node is None:
        slot, count, size = None, 1, n
        members = Members(np.zeros(len(u), np.int32), np.zeros(n, np.int32), fault.any()[None])
    else:
        slot, size, fault, members = _flat_batch(xp, ends, fault, n, n_node, n_edge, max_nodes)
        count = len(members.faulty)
    real = (u != v) & ~fault
    weights = np.ones(len(u)) if weights is None else weights
    w = as_weights(weights, u.shape, "at position {}".format, real, allow_zero=True)
    boundary = Incidence(xp.where(real[:, None], ends, n), xp.where(real[:, None], face_signs(2)[None], 0), n)
    fields: dict[str, Any] = {"degree": 1, "share": 0.5 if both_directions else 1.0, "members": members}
    if xp is np and size > DENSE_VERTICES:
        return planned_core(Cells.of_graph(boundary), w, None, allow_zero=True, float64=float64, **fields)
    if size > DENSE_VERTICES:
        cure = "For a flat batch give n_node and max_nodes. For fixed edges, build the network outside jit."
        check_dense((count, size, size), "A graph with traced edges", cure)
    return _dense_core(boundary, real, w, float64, slot, count, size, **fields)


def core_of_adjacency(matrix: Any, float64: bool) -> Core:
    a = as_real(matrix.toarray() if hasattr(matrix, "toarray") else matrix, "The adjacency matrix")
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        cure = " For a batch use jax.vmap." if a.ndim > 2 else ""
        raise ValueError(f"An adjacency matrix is square, but this has shape {a.shape}.{cure}")
    n = len(a)
    check_dense((n, n), "from_adjacency", "Use from_edges or from_scipy.")
    u, v = (x.astype(np.int32) for x in np.triu_indices(n, 1))
    with jax.ensure_compile_time_eval():
        mean = _upper_mean(a, u * n + v)
    w = as_weights(mean, u.shape, lambda i: (int(u[i]), int(v[i])), allow_zero=True)
    boundary = Incidence(np.stack([v, u], axis=1), np.tile(face_signs(2), (len(u), 1)), n)
    members = Members(np.zeros(len(u), np.int32), np.zeros(n, np.int32), np.zeros(1, bool))
    return _dense_core(boundary, np.ones(len(u), bool), w, float64, None, 1, n, degree=1, members=members)


@jax.jit
def _upper_mean(a: Array, positions: Vertices) -> Array:
    return (a / 2 + a.T / 2).ravel().at[positions].get(mode="clip", indices_are_sorted=True, unique_indices=True)


def _dense_core(
    boundary: Incidence, real: Any, w: Array, float64: bool, slot: Any, count: int, size: int, **fields: Any
) -> Core:
    """Each call finds the components anew, from the edges that are present."""
    cells = Cells(boundary, real, np.zeros(boundary.n_rows, bool), np.zeros(boundary.n_rows, np.int32))
    plan = dense_graph_plan(cells, current_policy(float64), slot, count, size)
    return Core(w, cells, plan, Method(Dense(float64=float64), True, False, True), **fields).on_device()


def _flat_batch(
    xp: Any, ends: Any, fault: Any, n: int, n_node: Any, n_edge: Any, max_nodes: int | None
) -> tuple[Vertices, int, Bool[np.ndarray | Array, " m"], Members]:
    """Each vertex's slot in its member's block, the size of a block, the faulty edges, and the members."""
    sizes = _integers(xp, n_node, "n_node").astype(np.int32)
    count, stops = len(sizes), xp.cumsum(sizes, dtype=np.int32)
    check_positive("The length of n_node", count, integer=True)
    miscounted = (sizes < 0).any() | (stops[-1] > n)
    of_face = _owners(xp, stops, n)
    of_cell = xp.minimum(of_face[ends[:, 1]], count - 1)
    if n_edge is not None:
        lengths = _integers(xp, n_edge, "n_edge").astype(np.int32)
        if lengths.shape != sizes.shape:
            raise ValueError(f"n_node and n_edge have different lengths: {count} and {len(lengths)}.")
        miscounted |= (lengths < 0).any() | (lengths.sum() > len(ends))
        of_cell = xp.minimum(_owners(xp, xp.cumsum(lengths, dtype=np.int32), len(ends)), count - 1)
    if xp is np and miscounted:
        raise ValueError(f"n_node and n_edge must be counts that sum to at most {n} nodes and {len(ends)} edges.")

    # Vertices past a block's size may exist, as padding does, but no edge may join them.
    place = xp.arange(n, dtype=np.int32) - (stops - sizes)[xp.minimum(of_face, count - 1)]
    linked = ends[:, 0] != ends[:, 1]
    if max_nodes is None:
        if xp is not np:
            raise ValueError("A traced flat batch needs max_nodes, a fixed bound on the vertices of any one member.")
        max_nodes = int(sizes[of_cell[linked]].max(initial=1))
    max_nodes = _checked_size("max_nodes", max_nodes)
    astray = linked & (of_face[ends] != of_cell[:, None]).any(axis=1)
    fault |= _found(xp, astray, ends, "has a vertex outside its own member")
    fault |= _found(xp, linked & (place[ends] >= max_nodes).any(axis=1), ends, f"lies past max_nodes={max_nodes}")
    order = tiling(max_nodes)[0]
    slot = xp.where((of_face < count) & (place < max_nodes), of_face * order + place, count * order + 1)
    faulty = jnp.zeros(count, bool).at[of_cell].max(fault) | miscounted if xp is jnp else np.zeros(count, bool)
    return slot, max_nodes, fault, Members(of_cell, xp.minimum(of_face, count - 1), faulty)


def _owners(xp: Any, stops: Vertices, length: int) -> Int[np.ndarray | Array, " length"]:
    return xp.searchsorted(stops, xp.arange(length, dtype=np.int32), side="right").astype(np.int32)


def _found(xp: Any, fault: Any, ends: Any, cause: str) -> Any:
    """Raise for a concrete fault, and return a traced one."""
    if xp is np and fault.any():
        raise ValueError(f"Edge {(i := fault.argmax())}, which is ({ends[i, 1]}, {ends[i, 0]}), {cause}.")
    return fault


def _integers(xp: Any, values: Any, name: str) -> Vertices:
    array = xp.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        cure = " For a batch use jax.vmap, or n_node." if array.ndim > 1 else ""
        raise ValueError(f"{name} must be a vector of integers, not {array.dtype} of shape {array.shape}.{cure}")
    return array.astype(np.int64 if xp is np else jnp.result_type(int))


def _checked_size(name: str, value: Any) -> int:
    if is_traced(value):
        raise ValueError(f"{name} sets the shape of the plan, so it must be a Python integer and cannot be traced.")
    check_positive(name, value.item() if getattr(value, "shape", None) == () else value, integer=True)
    return int(value)
