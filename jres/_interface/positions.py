"""Where to draw the vertices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float
from scipy.sparse import csgraph

from .._arrays import as_numpy
from .._complex import Complex, skeleton_of

_PIVOTS = 50
_MOST_VERTICES_TO_RELAX = 400


def positions(K: Complex, points: Any) -> Float[np.ndarray, "n dimension"]:
    """One row a vertex, from a mapping by label, an array by position or by integer label, or a layout."""
    labels = K.simplices(0)[:, 0]
    if points is None:
        return _layout(K)
    if isinstance(points, Mapping):
        if missing := [label for label in labels.tolist() if label not in points]:
            raise ValueError(f"The points lack the vertex {missing[0]!r}.")
        points = [points[label] for label in labels.tolist()]
    array = as_numpy(points, float)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise ValueError(f"Points need two or three coordinates each, but have shape {array.shape}.")
    if len(array) != len(labels):
        if labels.dtype == object or not 0 <= labels.min() <= labels.max() < len(array):
            raise ValueError(f"The points have the wrong length: {len(array)} rows for {len(labels)} vertices.")
        array = array[labels]
    return array[:, :2] if array.shape[1] == 3 and not np.ptp(array[:, 2]) else array


def _layout(K: Complex) -> Float[np.ndarray, "n 2"]:
    """Multidimensional scaling of path lengths from a few pivots; small graphs then relax their stress."""
    n, edges = skeleton_of(K).count(0), skeleton_of(K).vertices(1)
    graph = sp.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))
    random, small = np.random.default_rng(0), n <= _MOST_VERTICES_TO_RELAX
    pivots = np.arange(n) if small else random.choice(n, _PIVOTS, replace=False)
    lengths = csgraph.dijkstra(graph, directed=False, indices=pivots)
    lengths[np.isinf(lengths)] = lengths[np.isfinite(lengths)].max() + 1
    centred = lengths**2 - (lengths**2).mean(axis=0)
    _, values, vectors = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = vectors[:2].T * np.sqrt(values[:2] / 2) + 1e-2 * random.standard_normal((n, 2))
    if small and n > 1:
        pull = (lengths + np.diag(np.full(n, np.inf))) ** -2
        for _ in range(150):
            offsets = points[:, None] - points
            wanted = points + offsets * (lengths / np.maximum(np.linalg.norm(offsets, axis=2), 1e-9))[..., None]
            points = (points + (pull[..., None] * wanted).sum(axis=1) / pull.sum(axis=1)[:, None]) / 2
    return points
