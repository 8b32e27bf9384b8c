"""Many networks end to end on the host, and any choice of them padded into one batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from .._arrays import is_traced, to_device
from .._complex import Complex, skeleton_of
from .._errors import check_dense
from .._linalg.columns import Incidence, Matrix
from .._solvers.dense import Dense
from .._solvers.dense_plan import CholeskyPlan
from .._solvers.solver import Solver
from .._solvers.stable import Stable
from .._topology.kernels import Witnesses, witnesses
from .network import Names, Network

Indices = Int[np.ndarray, " _"]


class DisjointUnion(NamedTuple):
    """The tables of all members, concatenated. Positions and components count from each member's start."""

    simplex_counts: Indices
    face_counts: Indices
    faces: Int[np.ndarray, "simplices width"]
    weights: Any
    in_basis: Bool[np.ndarray, " faces"]
    component: Indices
    cocycles: Float[np.ndarray, "faces k"]
    slack: Float[np.ndarray, " members"]
    solver: Solver
    stable_plans: Sequence[Any] = ()


def union_of_networks(networks: Sequence[Network]) -> DisjointUnion:
    if not networks or not all(isinstance(net, Network) and net._rank is not None for net in networks):
        raise ValueError("Stacking needs one or more single networks, each built with jres.Network(K, p).")
    if len(degrees := sorted({net.degree for net in networks})) > 1:
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degrees}.")
    if is_traced([net._boundary for net in networks]):
        raise ValueError("Stacking plans on the host. Call it outside jit, and pass the batch in.")
    float64, weights = any(net.solver.float64 for net in networks), [net.weights for net in networks]
    stable = any(isinstance(net.solver, Stable) for net in networks)
    cocycles, component, slack = zip(*(net._witnesses for net in networks))
    return DisjointUnion(
        np.array([net._boundary.shape[1] for net in networks]),
        np.array([net._boundary.shape[0] for net in networks]),
        np.concatenate([net._boundary.index for net in networks]),
        (jnp if is_traced(weights) else np).concatenate(weights),
        np.concatenate([net._in_basis for net in networks]),
        np.concatenate(component),
        np.concatenate(cocycles),
        np.array(slack),
        (Stable if stable else Dense)(float64=float64),
        [net._plan if isinstance(net.solver, Stable) else Stable()._plan(net._problem()) for net in networks if stable],
    )


def union_of_parts(K: Complex, p: int, member_of_vertex: Indices, members: int) -> DisjointUnion:
    """The parts of one complex, whose vertices are sorted by part. One analysis serves them all."""
    skeleton = skeleton_of(K)
    of_simplex, of_face = (member_of_vertex[skeleton.vertices(q)[:, 0]] for q in (p, p - 1))
    face_counts = np.bincount(of_face, minlength=members)
    first_face = np.cumsum(face_counts) - face_counts
    cocycles, component, slack = witnesses(skeleton, p)
    in_basis = np.zeros(len(of_face), bool)
    in_basis[skeleton.basis(p).rows] = True
    return DisjointUnion(
        np.bincount(of_simplex, minlength=members),
        face_counts,
        skeleton.faces(p) - first_face[of_simplex, None].astype(np.int32),
        np.asarray(K.weights(p)),
        in_basis,
        component - component[first_face[of_face]],
        cocycles,
        np.full(members, slack),
        Dense(),
    )


def padded_shape(union: DisjointUnion, members: Indices) -> tuple[int, int, int]:
    """The numbers of simplices, faces and basis rows that fit every one of these members."""
    ranks = np.diff(np.append(0, np.cumsum(union.in_basis))[np.append(0, np.cumsum(union.face_counts))])
    m, n, rank = (int(counts[members].max(initial=1)) for counts in (union.simplex_counts, union.face_counts, ranks))
    check_dense((rank, rank), "Each member of a batch", "Keep large networks out of the batch.")
    return m, n, rank + -rank % 4 if rank > 16 else rank  # an order that halves evenly needs no copies


def pad(union: DisjointUnion, members: Indices, shape: tuple[int, int, int]) -> Network:
    """These members as one batch. A member of -1 is all padding."""
    m, n, rank = shape

    def padder(counts: Indices, length: int) -> Any:
        real = np.arange(length) < np.append(counts, 0)[members, None]
        source = ((np.cumsum(counts) - counts)[members, None] + np.arange(length))[real]

        def padded(values: Any, fill: Any) -> Any:
            result = np.full(real.shape + values.shape[1:], fill, values.dtype)
            if is_traced(values):
                return jnp.asarray(result).at[real].set(values[source])
            result[real] = values[source]
            return result

        return real, padded

    real, by_simplex = padder(union.simplex_counts, m)
    _, by_face = padder(union.face_counts, n)
    faces, in_basis = by_simplex(union.faces, 0), by_face(union.in_basis, False)
    signs = real[..., None] * np.int8(-1) ** np.arange(faces.shape[-1], dtype=np.int8)
    if union.stable_plans:
        plan = _stack_stable([union.stable_plans[i] if i >= 0 else None for i in members], shape)
    else:
        row = (np.cumsum(in_basis, axis=1, dtype=np.int32) - 1) * in_basis
        flat = faces + n * np.arange(len(members))[:, None, None]
        columns = Incidence(row.take(flat), signs * in_basis.take(flat), rank)
        coordinates = Incidence(row[..., None], in_basis[..., None].astype(np.int8), rank)
        plan = CholeskyPlan(columns, coordinates, np.zeros(len(members)))

    weights = by_simplex(union.weights, 1)
    tables = {
        "_boundary": Incidence(faces, signs, n),
        "_plan": plan,
        "_in_basis": in_basis,
        "_witnesses": Witnesses(by_face(union.cocycles, 0), by_face(union.component, -1), union.slack[members]),
    }
    return Network._from_fields(
        **to_device(tables),
        _weights=weights if is_traced(weights) else to_device(weights),
        _rank=None,
        _solver=union.solver,
        _automatic=True,
        _names=Names(None),
    )


def _stack_stable(plans: Sequence[Any], shape: tuple[int, int, int]) -> CholeskyPlan:
    m, n, rank = shape
    check_dense((len(plans), rank, m + n), "A batch with Stable() members", "Use smaller batches.")
    columns, coordinates = np.zeros((len(plans), rank, m)), np.zeros((len(plans), rank, n))
    offsets = np.zeros(len(plans))
    for i, plan in enumerate(plans):
        if plan is not None:
            for target, matrix in ((columns, plan.columns), (coordinates, plan.coordinates)):
                target[i, : matrix.shape[0], : matrix.shape[1]] = matrix.dense(jax.dtypes.canonicalize_dtype(float))
            offsets[i] = plan.log_offset
    return CholeskyPlan(Matrix(columns), Matrix(coordinates), offsets)
