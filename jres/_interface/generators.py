"""Standard complexes, and complexes of graphs and points. Vertices count from 0, and weights are 1."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy import spatial

from .._arrays import as_numpy, is_traced
from .._complex import Complex, Number, on_host, skeleton_of, traced_error, weights_of
from .._errors import TooLargeError, check_positive
from .._topology.cliques import fillable
from .._topology.closure import MAX_CLOSURE_ENTRIES, Rows, unique_rows
from .._topology.labels import Ragged
from .records import counted, notice


@on_host
def complete_complex(n: int, dim: int = 1) -> Complex:
    """All simplices up to a dimension. In degree p, r = (p + 1)/n. It costs a sort of the faces.

    Args:
        n: the number of vertices.
        dim: the largest dimension.

    Returns:
        A complex on the vertices 0, ..., n − 1.

    Raises:
        ValueError: n is not positive, or the complex is too large.
    """
    check_positive("n", n, integer=True)
    _check_size(n)
    return Complex(np.arange(n)[None], max_dim=dim)


@on_host
def grid_complex(shape: Sequence[Any], *, filled: bool = False) -> Complex:
    """A grid graph, or a triangulated box. It costs a sort of the faces.

    Args:
        shape: the number of vertices along each axis.
        filled: cut each cube into simplices.

    Returns:
        A complex whose vertices count from 0 in row-major order.

    Raises:
        ValueError: a side is not positive, or the complex is too large.
    """
    if is_traced(shape):
        raise traced_error("grid_complex")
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


@on_host
def sphere_complex(dim: int = 2, *, subdivisions: int = 0) -> Complex:
    """The boundary of a cross-polytope, such as the octahedron. It costs a sort of the faces.

    Args:
        dim: the dimension of the sphere.
        subdivisions: how often to cut each triangle into four, for `dim=2`.

    Returns:
        A complex whose vertices count from 0.

    Raises:
        ValueError: subdivisions are asked for in another dimension, or the complex is too large.
    """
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


@on_host
def torus_complex(rows: int, columns: int) -> Complex:
    """A triangulated torus. It costs a sort of the faces.

    Args:
        rows: the number of vertices one way round.
        columns: the number the other way round.

    Returns:
        A complex of 2 · rows · columns triangles, whose vertices count from 0 in row-major order.

    Raises:
        ValueError: there are fewer than 3 rows or columns, or the complex is too large.
    """
    if min(rows, columns) < 3:
        raise ValueError(f"A torus needs at least 3 rows and 3 columns, not {rows} and {columns}.")
    _check_size(6 * rows * columns)
    here = np.arange(rows * columns).reshape(rows, columns)
    opposite = np.roll(here, (-1, -1), (0, 1))
    return Complex(
        np.stack([np.stack([here, np.roll(here, -1, axis), opposite], -1) for axis in (0, 1)]).reshape(-1, 3)
    )


@on_host
def random_complex(n: int, dim: int, probability: Number, key: PRNGKeyArray) -> Complex:
    """The Linial–Meshulam model. It costs a sort of the faces that are present.

    Args:
        n: the number of vertices.
        dim: the top dimension. All lower simplices are present.
        probability: of each top simplex, independently.
        key: a concrete JAX random key.

    Returns:
        A complex on the vertices 0, ..., n − 1.

    Raises:
        ValueError: an argument is traced or out of range, or the complex is too large.
    """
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


@on_host
def clique_complex(graph: Complex, max_dim: int = 2) -> Complex:
    """Fill the cliques of a complex's graph. It costs a sort of the pairs of faces that might span one.

    Args:
        graph: a complex, of which only the vertices and edges count.
        max_dim: the largest dimension to fill.

    Returns:
        A complex whose vertices and edges keep their labels and weights. Higher simplices weigh 1.

    Raises:
        ValueError: the complex is too large.
        TypeError: `graph` is not a `Complex`.
    """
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


@on_host
def rips_complex(points: Any, distance: Number, max_dim: int = 2, *, precomputed: bool | None = None) -> Complex:
    """The sets of points that lie pairwise within a distance. It costs a search in a k-d tree, and `clique_complex`.

    Args:
        points: coordinates of shape (n, d), or a matrix of distances of shape (n, n).
        distance: the largest length of an edge.
        max_dim: the largest dimension to fill.
        precomputed: whether `points` is a matrix of distances. It must be given if it looks like one.

    Returns:
        A complex whose labels are rows of `points`.

    Raises:
        ValueError: the points are traced or not finite, `precomputed` is needed or wrong, or the complex is too large.
    """
    check_positive("distance", distance)
    array = _points(points)
    if precomputed:
        if not _is_distance_matrix(array):
            raise ValueError("A distance matrix is square, symmetric and not negative, with zeros on its diagonal.")
        edges = np.argwhere(np.triu(array <= distance, 1))
    elif precomputed is None and len(array) > 2 and array.any() and _is_distance_matrix(array):
        raise ValueError(
            "The points look like a distance matrix. Pass precomputed=True if they are one, "
            "or precomputed=False if each row holds coordinates."
        )
    else:
        tree = spatial.KDTree(array)
        _check_size(float(tree.count_neighbors(tree, distance)))
        edges = tree.query_pairs(distance, output_type="ndarray")
    return clique_complex(Complex(Ragged.of_tables(np.arange(len(array))[:, None], edges)), max_dim)


def _is_distance_matrix(array: Float[np.ndarray, "n d"]) -> bool:
    if array.shape[0] != array.shape[1]:
        return False
    noise = 1e-3 * array.max()  # distances by way of inner products keep half of float32's digits
    return bool(max(np.abs(array - array.T).max(), np.abs(array.diagonal()).max(), -array.min()) <= noise)


@on_host
def delaunay_complex(points: Any, *, max_dim: int | None = None) -> Complex:
    """The Delaunay triangulation, by Qhull. In the plane it costs about n log n.

    A point that repeats another, or that rounding cannot tell from it, stays alone, with an `InputWarning`.

    Args:
        points: coordinates of shape (n, d).
        max_dim: keep only the faces up to this dimension.

    Returns:
        A complex whose labels are rows of `points`.

    Raises:
        ValueError: the points are traced, are not finite or do not span their d dimensions.
    """
    array = _points(points)
    if array.shape[1] == 1:
        cells = np.lib.stride_tricks.sliding_window_view(np.argsort(array[:, 0]), min(len(array), 2))
    else:
        centred = array - np.median(array, axis=0)  # Qhull squares coordinates, which would swamp their differences
        try:
            cells = spatial.Delaunay(np.ldexp(centred, -np.frexp(np.abs(centred).max())[1])).simplices
        except spatial.QhullError:
            raise ValueError(f"The points do not span their {array.shape[1]} dimensions. Drop a coordinate.") from None
    if alone := len(array) - np.count_nonzero(np.bincount(cells.ravel())):
        notice(f"Left {counted(alone, 'point')} alone, too close to another to be told from it.")
    return Complex(Ragged.of_tables(np.arange(len(array))[:, None], cells), max_dim=max_dim)


def _points(points: Any) -> Float[np.ndarray, "n d"]:
    array = as_numpy(points, float)
    if array.ndim != 2 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"Points must be finite, in an array of shape (n, d); this one has shape {array.shape}.")
    return array


def _check_size(entries: Number) -> None:
    if entries > MAX_CLOSURE_ENTRIES:
        raise TooLargeError(f"This complex would list over {MAX_CLOSURE_ENTRIES:,} vertices, which is the limit.")
