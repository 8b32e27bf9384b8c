"""Answers that owe nothing to jres: the paper's formulas in plain NumPy, and exact fractions."""

import itertools

import numpy as np
from gmpy2 import mpq as Fraction
from hypothesis import strategies as st

import jres
from tests.public import boundary

PROJECTIVE_PLANE = [
    (0, 1, 2),
    (0, 2, 3),
    (0, 3, 4),
    (0, 4, 5),
    (0, 1, 5),
    (1, 2, 4),
    (2, 3, 5),
    (1, 3, 4),
    (2, 4, 5),
    (1, 3, 5),
]
SOLVERS = [jres.Dense(), jres.Eigh(), jres.Sparse(), jres.Stable(), jres.Iterative()]

seeds = st.integers(0, 2**32 - 1)


def pinv(matrix):
    return np.linalg.pinv(matrix, rtol=1e-11)


def resistance_matrix(K, p, w=None):
    b = boundary(K, p)
    return b.T @ pinv(b * np.asarray(K.weights(p) if w is None else w, float) @ b.T) @ b


def exact_form(b, w, vectors=None):
    """yᵀ(B W Bᵀ)⁺z for all pairs of bounding columns of `vectors`, by default of B, in exact arithmetic."""
    b = b.astype(int).astype(object)
    vectors = b if vectors is None else vectors.astype(int).astype(object)
    matrix = (b * np.array([Fraction(float(x)) for x in w])) @ b.T
    rest, form = vectors + Fraction(0), 0
    for k in range(len(matrix)):
        if pivot := matrix[k, k]:
            form = form + np.outer(rest[k], rest[k] / pivot)
            factors = matrix[:, k, None] / pivot
            rest, matrix = rest - factors * rest[k], matrix - factors * matrix[k]
    return form.astype(float)


def exact_resistance(K, p, w=None):
    return np.diag(exact_form(boundary(K, p), np.asarray(K.weights(p) if w is None else w)))


def random_simplices(n, p, count, seed):
    every = np.array(list(itertools.combinations(range(n), p + 1)))
    return every[np.random.default_rng(seed).choice(len(every), count, replace=False)]


def spread_weights(count, orders, seed):
    return 10.0 ** np.random.default_rng(seed).uniform(-orders / 2, orders / 2, count)


def reweighted(K, seed):
    """Random weights in every degree."""
    for p in range(K.dim + 1):
        K = K.with_weights(p, spread_weights(len(K.weights(p)), 1.5, [seed, p]))
    return K


def two_cliques(size, bridge):
    edges = [(a + shift, b + shift) for shift in (0, size) for a, b in itertools.combinations(range(size), 2)]
    return jres.Complex([*edges, (size - 1, size)], [1.0] * len(edges) + [bridge])


def ring(s):
    return 3 * s, 3 * s + 1, 3 * s + 2


def bands(count):
    """Möbius bands in a chain. Each joins two rings, so that one is homologous to twice the other."""
    triangles = []
    for s, i in np.ndindex(count, 6):
        outer, inner = ring(s + 1), ring(s)
        middle = [3 * count + 3 + 6 * s + k for k in (i, (i + 1) % 6)]
        triangles += [(outer[i % 3], outer[(i + 1) % 3], middle[0]), (outer[(i + 1) % 3], *middle)]
        triangles += [(*middle, inner[i // 2])]
        if i % 2:
            triangles += [(middle[1], inner[i // 2], inner[(i // 2 + 1) % 3])]
    return triangles


def assert_close(actual, expected, tolerance=1e-10, scale=None):
    """Of the same shape, and close relative to the largest entry. Where all should be 0, relative to 1.

    Give the `scale` of a result that may be the rounding of larger numbers which cancel.
    """
    assert np.shape(actual) == np.shape(expected)
    if scale is None:
        scale = np.abs(np.asarray(expected)[np.isfinite(expected)]).max(initial=0) or 1
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def assert_relative(actual, expected, tolerance):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=tolerance, atol=0, equal_nan=False)


# Two components and a lone vertex, with cycles that bound and cycles that do not in degrees 1 and 2.
HOLED = jres.Complex([*jres.torus_complex(3, 3).simplices(2).tolist(), (10, 11, 12, 13), (12, 14), (13, 14), (20,)])
GRAPH = jres.Complex([*random_simplices(12, 1, 22, 0).tolist(), *itertools.pairwise(range(12))])
MESH = jres.Complex([*jres.grid_complex((5, 6)).simplices(1).tolist(), (0, 29), (40, 41), (41, 42), (40, 42), (50,)])
