"""Standard complexes, and complexes of graphs and points. Vertices count from 0, and weights are 1."""

import itertools
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray
from scipy import spatial

from .._complex import Complex, skeleton_of, weights_of
from .._errors import TooLargeError, check_positive
from .._topology.cliques import fillable
from .._topology.closure import MAX_CLOSURE_ENTRIES, Rows, unique_rows
from .._topology.labels import Ragged


def complete_complex(n: int, dim: int = 1) -> Complex:
    """All simplices up to dimension `dim` on n vertices. In degree p, r = (p + 1)/n."""
    check_positive("n", n, integer=True)
    _check_size(n)
    return Complex(np.arange(n)[None], max_dim=dim)


def grid_complex(shape: Sequence[int], *, filled: bool = False) -> Complex:
    """A grid graph, with vertices in row-major order. `filled` cuts each of its cubes into simplices."""
    for length in shape or [0]:
        check_positive("Each side of the grid", length, integer=True)
    _check_size(math.prod(shape) * math.factorial(len(shape) + 1))
    vertices = np.arange(math.prod(shape)).reshape([length for length in shape if length > 1] or [1])
    axes = range(vertices.ndim)
    strides = np.array(vertices.strides) // vertices.itemsize
    if filled:  # Freudenthal: one simplex for each order in which to cross the cube
        corners = vertices[(slice(-1),) * vertices.ndim].reshape(-1, 1)
        tables = [corners + np.cumsum([0, *strides[list(order)]]) for order in itertools.permutations(axes)]
    else:
        tables = [np.delete(vertices, -1, axis).reshape(-1, 1) + np.array([0, strides[axis]]) for axis in axes]
    return Complex(Ragged.of_tables(vertices.reshape(-1, 1), *tables))


def sphere_complex(dim: int = 2, *, subdivisions: int = 0) -> Complex:
    """The boundary of a cross-polytope, such as the octahedron. A subdivision cuts each triangle into four."""
    check_positive("dim", dim, integer=True, below=20)
    if subdivisions < 0 or (subdivisions and dim != 2):
        raise ValueError(f"Subdivisions need dim=2 and a count from 0, not dim={dim} and {subdivisions}.")
    _check_size(24 * 4**subdivisions)
    facets = 2 * np.arange(dim + 1) + np.array(list(itertools.product((0, 1), repeat=dim + 1)))
    for _ in range(subdivisions):
        sides = np.sort(facets[:, [[1, 2], [0, 2], [0, 1]]], axis=2).reshape(-1, 2)
        corners = np.hstack([facets, facets.max() + 1 + unique_rows(sides)[1].reshape(-1, 3)])
        facets = corners[:, [[0, 4, 5], [1, 3, 5], [2, 3, 4], [3, 4, 5]]].reshape(-1, 3)
    return Complex(facets)


def torus_complex(rows: int, columns: int) -> Complex:
    """A torus of 2 · rows · columns triangles, with vertices in row-major order."""
    if min(rows, columns) < 3:
        raise ValueError(f"A torus needs at least 3 rows and 3 columns, not {rows} and {columns}.")
    _check_size(6 * rows * columns)
    here = np.arange(rows * columns).reshape(rows, columns)
    opposite = np.roll(here, (-1, -1), (0, 1))
    return Complex(
        np.stack([np.stack([here, np.roll(here, -1, axis), opposite], -1) for axis in (0, 1)]).reshape(-1, 3)
    )


def random_complex(n: int, dim: int, probability: float, key: PRNGKeyArray) -> Complex:
    """The Linial–Meshulam model: all lower simplices on n vertices, and each top one with this probability."""
    check_positive("n", n, integer=True)
    check_positive("dim", dim, integer=True)
    if not 0 <= probability <= 1:
        raise ValueError(f"probability must lie between 0 and 1, not {probability!r}.")
    total = math.comb(n, dim + 1)
    _check_size(max(probability * total * (dim + 1), total / 2**32))
    random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,), np.uint32)))
    ranks = random.choice(total, random.binomial(total, probability), replace=False)
    top = np.empty((len(ranks), dim + 1), np.int64)
    for size in range(dim + 1, 0, -1):  # a rank is Σ C(v_i, i + 1) over the increasing vertices
        counts = np.array([min(math.comb(vertex, size), total) for vertex in range(n)])
        top[:, size - 1] = np.searchsorted(counts, ranks, side="right") - 1
        ranks = ranks - counts[top[:, size - 1]]
    return Complex(Ragged.of_tables(complete_complex(n, dim - 1).simplices(min(dim, n) - 1), top))


def clique_complex(graph: Complex, max_dim: int = 2) -> Complex:
    """Fill every clique of a complex's graph, up to `max_dim`. Vertices and edges keep their labels and weights."""
    check_positive("max_dim", max_dim, integer=True)
    if not isinstance(graph, Complex):
        raise TypeError(f"Expected a Complex, not a {type(graph).__name__}. Use jres.Complex or jres.from_networkx.")
    edges, labels = skeleton_of(graph).vertices(1), skeleton_of(graph).labels.sorted
    # With hubs last, no vertex has many later neighbours to pair up.
    order = np.argsort(np.bincount(edges.ravel(), minlength=len(labels)), kind="stable")
    tables: list[Rows] = [unique_rows(np.sort(np.argsort(order)[edges], axis=1))[0]]
    while len(tables) < max_dim and len(tables[-1]):
        tables.append(fillable(tables[-1])[0])
    K = Complex(Ragged.of_tables(labels[:, None], *(labels[order[table]] for table in tables)), max_dim=max_dim)
    return K.with_weights(0, weights_of(graph, 0)).with_weights(1, weights_of(graph, 1))


def rips_complex(points: ArrayLike, distance: float, max_dim: int = 2) -> Complex:
    """The sets of (n, d) points that lie pairwise within `distance`. A label is a row of `points`."""
    check_positive("distance", distance)
    tree = spatial.KDTree(_points(points))
    _check_size(float(tree.count_neighbors(tree, distance)))
    edges = tree.query_pairs(distance, output_type="ndarray")
    return clique_complex(Complex(Ragged.of_tables(np.arange(tree.n)[:, None], edges)), max_dim)


def delaunay_complex(points: ArrayLike, *, max_dim: int | None = None) -> Complex:
    """The Delaunay triangulation of (n, d) points. A label is a row of `points`; a repeated point stays alone."""
    array = _points(points)
    if array.shape[1] == 1:
        cells = np.lib.stride_tricks.sliding_window_view(np.argsort(array[:, 0]), min(len(array), 2))
    else:
        try:
            cells = spatial.Delaunay(array).simplices
        except spatial.QhullError:
            raise ValueError(f"The points do not span their {array.shape[1]} dimensions. Drop a coordinate.") from None
    return Complex(Ragged.of_tables(np.arange(len(array))[:, None], cells), max_dim=max_dim)


def _points(points: ArrayLike) -> Float[np.ndarray, "n d"]:
    array = np.asarray(points, float)
    if array.ndim != 2 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"Points must be finite, in an array of shape (n, d); this one has shape {array.shape}.")
    return array


def _check_size(entries: float) -> None:
    if entries > MAX_CLOSURE_ENTRIES:
        raise TooLargeError(f"This complex would list over {MAX_CLOSURE_ENTRIES:,} vertices, which is the limit.")
