"""Approximate resistances, beside NetworKit."""

import jax
import numpy as np

import jres

from . import inputs
from .harness import in_new_process, installed, once, peak_gigabytes, row, seconds, table, times

TIME_LIMIT = 40
SAMPLE = 200


def by_networkit(K, tolerance):
    import networkit

    graph, ends = networkit.Graph(len(K.weights(0))), np.searchsorted(K.simplices(0)[:, 0], K.simplices(1)).tolist()
    for u, v in ends:
        graph.addEdge(u, v)
    graph.indexEdges()
    centrality = networkit.centrality.SpanningEdgeCentrality(graph, tolerance)
    time, scores = once(centrality.runParallelApproximation)[1], centrality.scores()
    return np.array([scores[graph.edgeId(u, v)] for u, v in ends]), time


def by_jres(K, epsilon):
    """With the plan and the compilation."""
    return once(
        lambda: jres.estimate_resistance(
            jres.Network(K, 1, solver=jres.Iterative()), jax.random.key(0), epsilon=epsilon
        )
    )


def error_measure(K):
    """The root mean square of the relative error on a sample of edges, whose exact values come from solves."""
    sample = np.random.default_rng(0).choice(len(K.weights(1)), SAMPLE, replace=False)
    exact = jres.pairwise_resistance(jres.Network(K, 1, solver=jres.Iterative()), K.simplices(1)[sample])
    return lambda r: float(np.sqrt(np.mean((np.asarray(r)[sample] / exact - 1) ** 2)))


def million_edges():
    K = inputs.random_graph(200_000, 1_000_000)
    r, time = by_jres(K, 0.5)
    return seconds(time), f"{peak_gigabytes():.1f} GB", f"{error_measure(K)(r):.1%}"


def main():
    table("200,000 vertices and a million random edges, epsilon = 0.5", "time", "peak memory", "rms error")
    row(*in_new_process(million_edges))
    if not installed("networkit"):
        return

    if inputs.available("4elt"):
        table("NetworKit's approximation on 4elt", "NetworKit, tolerance 0.1", "largest error")
        K = inputs.load("4elt")
        estimate, time = by_networkit(K, 0.1)
        row(seconds(time), f"{np.abs(estimate / jres.resistance(jres.Network(K, 1)) - 1).max():.1%}")

    table("Random graphs of mean degree 10", "vertices", "NetworKit", "rms error", "jres", "rms error", "faster")
    for n in (6250, 12_500, 25_000, 50_000, 100_000, 200_000):
        K = inputs.random_graph(n, 5 * n)
        error, (estimate, theirs), epsilon = error_measure(K), by_networkit(K, 0.2), 0.6
        while error((ours := by_jres(K, epsilon))[0]) > error(estimate):
            epsilon *= 0.9
        cells = seconds(theirs), f"{error(estimate):.1%}", seconds(ours[1]), f"{error(ours[0]):.1%}"
        row(f"{n:,}", *cells, times(theirs / ours[1]))
        if 2 * theirs > TIME_LIMIT:  # twice the size would not finish
            break
