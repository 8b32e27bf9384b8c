"""Greedy choice of new simplices."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from .._arrays import is_traced
from .._complex import Complex, skeleton_of
from .._errors import check_dense, check_positive
from .._linalg.columns import Incidence
from .._linalg.products import dot
from .._network.accuracy import compute, inverse_error
from .._network.network import Network
from .._quantities.boundaries import bounding_tolerance, onto_boundaries
from .._topology.cliques import fillable
from .._topology.closure import Rows, unique_rows
from .._topology.labels import Simplices, flatten


class Rewiring(NamedTuple):
    """The new simplices in the order chosen, and tr (B W Bᵀ)⁺ before the first and after each."""

    simplices: Shaped[np.ndarray, "k p+1"]
    totals: Float[Array, " k+1"]


def rewire(K: Complex, p: int, k: int, *, weight: float = 1.0, candidates: Simplices | None = None) -> Rewiring:
    """Choose, one at a time, the k new p-simplices of this weight that lower tr (B W Bᵀ)⁺ most.

    On a connected graph that is the Kirchhoff index over n. With G = (B W Bᵀ)⁺, a simplex with boundary b
    gains w‖G b‖² / (1 + w bᵀG b), and changes G by rank one.

    Args:
        candidates: the simplices to choose from. By default, all that K lacks and whose boundary bounds in
            it; on a graph, the missing edges within a component.

    Cost: O(n³) once and O(n² + candidates) a simplex, for n faces.
    """
    check_positive("k", k, integer=True)
    check_positive("weight", weight)
    if is_traced(K):
        raise ValueError("rewire returns labels on the host. Call it outside jit, vmap and grad.")
    n = skeleton_of(K).count(skeleton_of(K).checked_degree(p, lowest=1) - 1)
    check_dense((n, n), "Rewiring", "Use a smaller complex.")
    net = Network(K, p)
    vertices, faces = fillable(skeleton_of(K).vertices(p - 1)) if candidates is None else _listed(K, p, candidates)
    identity = unique_rows(np.concatenate([vertices, skeleton_of(K).vertices(p)]))[1]
    usable = _bounding(net, faces) & ~np.isin(identity[: len(vertices)], identity[len(vertices) :])
    if candidates is not None and not usable.all():
        name = tuple(skeleton_of(K).labels.sorted[vertices[usable.argmin()]].tolist())
        raise ValueError(f"The candidate {name} is in the complex already, or its boundary does not bound there.")
    if usable.sum() < k:
        raise ValueError(f"Only {usable.sum()} new simplices have a boundary that bounds, which is fewer than k={k}.")
    chosen, totals = compute(_greedy, net, faces[usable], estimate=inverse_error, k=k, weight=float(weight))
    return Rewiring(skeleton_of(K).labels.sorted[vertices[usable][np.asarray(chosen)]], totals)


def _listed(K: Complex, p: int, candidates: Simplices) -> tuple[Rows, Rows]:
    listed = flatten(candidates)
    if (listed.sizes != p + 1).any():
        raise ValueError(f"The candidate {listed.simplex(int((listed.sizes != p + 1).argmax()))} is not a {p}-simplex.")
    own = Complex(listed)
    faces = K.index(own.simplices(p - 1))[skeleton_of(own).faces(p)]
    return K.index(own.simplices(0))[skeleton_of(own).vertices(p)], faces


def _bounding(net: Network, faces: Rows) -> np.ndarray:
    """`boundaries.bounds` for the boundaries of many simplices, without forming them."""
    cocycles, component, slack = map(np.asarray, net._witnesses)
    terms = cocycles[faces] * (-1.0) ** np.arange(faces.shape[1])[:, None]
    vanishes = abs(terms.sum(axis=1)).sum(axis=1) <= (bounding_tolerance(net) + 16 * slack) * abs(terms).sum(
        axis=(1, 2)
    )
    return vanishes & (component[faces] == component[faces[:, :1]]).all(axis=1)


def _greedy(net: Network, faces: Int[Array, "candidates width"], k: int, weight: float) -> tuple[Array, Array]:
    plan, w = net._plan, net.weights
    signs = jnp.broadcast_to(1 - 2 * (jnp.arange(faces.shape[1]) % 2), faces.shape)
    candidates = Incidence(faces, signs, net._boundary.n_rows)
    grounded = plan.coordinates.apply_transpose(plan.inverse_times(w, plan.coordinates))
    inverse = onto_boundaries(net, onto_boundaries(net, grounded).T)

    def add(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        inverse, square, taken = state
        gain = candidates.quadratic(square) / (1 / weight + candidates.quadratic(inverse))
        best = jnp.where(taken, -jnp.inf, gain).argmax()
        b = candidates.select(best[None]).dense(w.dtype)[:, 0]
        u = dot(inverse, b) / jnp.sqrt(1 / weight + dot(b, dot(inverse, b)))
        v = dot(inverse, u) - dot(u, u) / 2 * u
        inverse, square = inverse - jnp.outer(u, u), square - jnp.outer(u, v) - jnp.outer(v, u)
        return (inverse, square, taken.at[best].set(True)), (best, jnp.trace(inverse))

    start = inverse, dot(inverse, inverse), jnp.zeros(len(faces), bool)
    chosen, totals = lax.scan(add, start, length=k)[1]
    return chosen.astype(jnp.int32), jnp.append(jnp.trace(inverse), totals)
