"""Clustering by resistance."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._errors import check_dense, check_positive
from .._linalg.products import dot
from .._linalg.spectral import eigh
from .._network.checked import run
from .._network.network import Network, in_own_size_class, single
from .._network.size_classes import Layout, cut_to
from .._quantities.members import refuse_several_members
from .._solvers import Check, System

_STARTS, _ROUNDS = 8, 30


def resistance_clusters(net: Network, k: int) -> Int[Array, " faces"]:
    """Split the (p−1)-simplices into k groups that are joined mostly by simplices of high resistance.

    Two faces are as close as the sum of 1/r over the simplices that hold both. The groups come from k-means on the
    leading eigenvectors of that normalised affinity. No orientation enters it, so it serves every degree.

    Args:
        net: the network.
        k: the number of groups.

    Returns:
        A group from 0 to k − 1 for each face, numbered by their first members. It is −1 for a face that lies in no
        simplex, and for all if a traced weight is bad.

    Raises:
        ValueError: if there are fewer faces than k, or the network is a flat batch of several graphs.

    Cost: that of `resistance`, and a dense eigendecomposition on the faces.

    Examples:
        >>> K = jres.Complex([(0, 1, 2), (2, 3), (3, 4, 5)])
        >>> print(jres.resistance_clusters(jres.Network(K, 1), 2))
        [0 0 0 1 1 1]
    """
    check_positive("k", k, integer=True)
    refuse_several_members(net, "Clustering")
    if k > (n := single(net).cells.boundary.n_rows):
        raise ValueError(f"There are only {n} faces, which is fewer than k={k}.")
    check_dense((n, n), "Clustering", "Cluster a part of the complex.")
    padded = in_own_size_class(net, Layout(is_dense=True))
    groups = run(_clusters, lax.stop_gradient(padded), check=Check.RESISTANCE, k=int(k))
    groups = jnp.nan_to_num(groups, nan=-1).astype(jnp.int32)
    return groups if padded is net else cut_to(groups, (n,), like=net.weights)


def _clusters(system: System, k: int) -> Float[Array, " faces"]:
    r = system.resistance()
    affinity = system.cells.boundary.unsigned(system.dtype).gram(jnp.where((r > 0) & (system.weights > 0), 1 / r, 0))
    affinity = jnp.where(jnp.eye(len(affinity), dtype=bool), 0, affinity)
    degree = affinity.sum(axis=1)
    # The mean degree is added so that stray pieces, which hardly touch the rest, do not take the eigenvectors.
    real = degree > 0
    scale = jnp.where(real, lax.rsqrt(degree + jnp.mean(degree, where=real)), 0)
    normalised = scale[:, None] * affinity * scale[None]
    # Its eigenvalues lie within ±1. Those of the padding are put below them, so that they are never among the leading.
    normalised -= jnp.diag(jnp.where(system.cells.face_mask, 0, 2).astype(system.dtype))
    points = eigh(normalised)[1][:, -k:]
    length = jnp.linalg.norm(points, axis=1, keepdims=True)
    points = jnp.where(real[:, None] & (length > 0), points / length, 0)

    seeds = jnp.searchsorted(jnp.cumsum(real), jnp.arange(_STARTS) * real.sum() // _STARTS + 1)
    groups, scatter = jax.vmap(lambda seed: _k_means(points, jnp.where(real, length[:, 0] ** 2, 0), seed))(seeds)
    group, n = groups[scatter.argmin()], len(degree)
    first = jax.ops.segment_min(jnp.where(real, jnp.arange(n), n), group, k)
    return jnp.where(real, jnp.argsort(jnp.argsort(first))[group], -1).astype(system.dtype)


def _k_means(points: Float[Array, "n k"], mass: Float[Array, " n"], seed: Array) -> tuple[Array, Array]:
    """Lloyd's rounds on the unit sphere, from centres that are each heavy and far from the ones before."""
    k = points.shape[1]

    def farthest(nearness: Array, _: None) -> tuple[Array, Array]:
        centre = points[(mass * (1 - nearness)).argmax()]
        return jnp.maximum(nearness, dot(points, centre)), centre

    def improve(_: Array, centres: Array) -> Array:
        sums = jax.ops.segment_sum(mass[:, None] * points, dot(points, centres.T).argmax(axis=1), k)
        length = jnp.linalg.norm(sums, axis=1, keepdims=True)
        return jnp.where(length > 0, sums / length, centres)

    centres = lax.scan(farthest, dot(points, points[seed]) - 2, length=k)[1]
    nearness = dot(points, lax.fori_loop(0, _ROUNDS, improve, centres).T)
    return nearness.argmax(axis=1), -dot(mass, nearness.max(axis=1))
