"""Many small graphs beside NetworkX, and weight optimisation beside CVXPY."""

import jax
import networkx as nx
import numpy as np

import jres

from . import inputs
from .harness import in_new_process, installed, once, row, seconds, table, times


def edge_lists():
    random = np.random.default_rng(0)
    return [list(map(tuple, inputs.random_edges(n, 2 * n, random).tolist())) for n in random.integers(10, 61, 10_000)]


def loop_over_networkx():
    def resistances(edges):
        distance = nx.resistance_distance(nx.Graph(edges))
        return np.array([distance[u][v] for u, v in sorted(edges)])

    return once(lambda data: [resistances(edges) for edges in data], edge_lists())


def load_and_map():
    def resistances(data):
        function, results, loaded = jax.jit(jax.vmap(jres.resistance)), [None] * len(data), jres.batches(data)
        for (indices, batch), values in [(each, function(each.network)) for each in loaded]:
            for i, r in zip(indices, jres.unstack(batch, values)):
                results[i] = r
        return results, len({batch.weights.shape for _, batch in loaded})

    assert jres.batches  # loads the module: imports are not timed
    return once(resistances, edge_lists())


def by_cvxpy(K, solver):
    """Ghosh, Boyd and Saberi's semidefinite programme."""
    import cvxpy

    b = inputs.boundary(K, 1).toarray()
    n, w = len(b), cvxpy.Variable(b.shape[1], nonneg=True)
    inverse_trace = cvxpy.matrix_frac(np.eye(n), b @ cvxpy.diag(w) @ b.T + 1 / n)
    return once(cvxpy.Problem(cvxpy.Minimize(n * inverse_trace - n), [cvxpy.sum(w) == b.shape[1]]).solve, solver)


def main():
    table(
        "10,000 graphs of 10 to 60 vertices, from edge lists",
        "NetworkX",
        "jres, all included",
        "faster",
        "compilations",
        "graphs that NetworkX gets wrong",
    )
    (expected, theirs), ((results, shapes), ours) = in_new_process(loop_over_networkx), in_new_process(load_and_map)
    differing = [(r, other) for r, other in zip(results, expected) if not np.allclose(r, other, rtol=1e-8)]
    for r, other in differing:  # Foster's theorem tells who is right: the sum is n - 1, for 2n edges
        assert abs(r.sum() - (len(r) / 2 - 1)) < 1e-9 < abs(other.sum() - (len(r) / 2 - 1))
    row(seconds(theirs), seconds(ours), times(theirs / ours), shapes, len(differing))

    if installed("cvxpy"):
        K = inputs.random_graph(50, 150)
        (best, first), (_, again) = (
            once(lambda: jres.optimise_weights(jres.Network(K, 1), progress=False)) for _ in range(2)
        )
        headings = "CVXPY", "jres", "faster", "jres with compilation", "faster", "values differ by"
        table("The least Kirchhoff index on 50 vertices and 150 edges", "CVXPY's solver", *headings)
        for solver in ("CLARABEL", "SCS"):
            value, theirs = by_cvxpy(K, solver)
            cells = seconds(again), times(theirs / again), seconds(first), times(theirs / first)
            row(solver, seconds(theirs), *cells, f"{abs(value / best.value - 1):.0e}")

    if inputs.available("email-Enron"):
        table("The least trace on email-Enron at p = 2, with compilation", "time", "steps", "certified gap")
        net = jres.Network(inputs.load("email-Enron"), 2)
        best, time = once(lambda: jres.optimise_weights(net, "trace", progress=False))
        row(seconds(time), best.steps, f"{best.gap / best.value:.0e}")
