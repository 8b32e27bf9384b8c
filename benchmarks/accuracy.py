"""The largest relative error of r, against 80 digits."""

import jax
import mpmath
import networkx as nx
import numpy as np

import jres

from . import inputs
from .dense import by_pinv
from .harness import row, table

DRAWS = 5


def exact(K, w):
    with mpmath.workdps(80):
        b = mpmath.matrix(inputs.boundary(K, 1).toarray()[1:].tolist())
        solved = (b * mpmath.diag(w.tolist()) * b.T) ** -1 * b
        return np.array([float(mpmath.fdot(b[:, j], solved[:, j])) for j in range(len(w))])


def by_networkx(K):
    distance = nx.resistance_distance(jres.to_networkx(K), weight="weight", invert_weight=False)
    return np.array([distance[u][v] for u, v in K.simplices(1).tolist()])


def by_solver(solver):
    """Compiled, so that nothing checks or replaces the solver."""
    return lambda K: jax.jit(jres.resistance)(jres.Network(K, 1, solver=solver))


def main():
    graph, random = inputs.random_graph(30, 70), np.random.default_rng(0)
    routes = {
        "NetworkX": by_networkx,
        "`pinv`": lambda K: by_pinv(graph, 1)(K.weights(1)),
        "`Dense()`": by_solver(jres.Dense()),
        "`Stable()`": by_solver(jres.Stable()),
        "`None`": lambda K: jres.resistance(jres.Network(graph, 1).with_weights(K.weights(1))),
    }
    table("Largest relative error on 30 vertices and 70 edges", "dtype", "spread", *routes)
    for dtype in (np.float64, np.float32):
        for orders in (4, 8, 16, 24):
            errors = []
            for w in (10 ** random.uniform(-orders / 2, orders / 2, (DRAWS, 70))).astype(dtype):
                K, truth = graph.with_weights(1, w), exact(graph, w)
                errors.append([np.abs(np.asarray(route(K)) / truth - 1).max() for route in routes.values()])
            row(dtype.__name__, f"1e{orders}", *(f"{error:.0e}" for error in np.max(errors, axis=0)))
