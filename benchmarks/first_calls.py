"""One result, with planning and compilation: what a newcomer sees. Each side starts in a new process."""

import jax
import networkx as nx
import numpy as np

import jres

from . import inputs
from .harness import Compilations, in_new_process, once, peak_gigabytes, row, seconds, table, times


def loop(peer):
    graphs = [nx.connected_watts_strogatz_graph(n, 4, 0.3, seed=n) for n in range(10, 210)]
    jax.config.update("jax_enable_x64", False)
    assert jres.resistance and jres.from_networkx  # imports are not timed  # noqa: PT018
    compilations, totals, memory = Compilations(), [], []

    def run():
        for graph in graphs:
            if peer:
                distance = nx.resistance_distance(graph)
                totals.append(sum(distance[u][v] for u, v in graph.edges))
            else:
                totals.append(np.sum(np.asarray(jres.resistance(jres.Network(jres.from_networkx(graph), 1)))))
            memory.append(peak_gigabytes())

    time = once(run)[1]
    assert peer or np.allclose(totals, np.arange(9, 209), rtol=1e-5)
    return time, compilations.count, memory[-1] - memory[100]


def centrality(name, peer):
    K, function = inputs.load("power"), getattr(jres, f"current_flow_{name}")
    if not peer:
        return once(lambda: np.asarray(function(jres.Network(K, 1))))
    values, time = once(getattr(nx, f"current_flow_{name}_centrality"), nx.Graph(K.simplices(1).tolist()))
    return np.array([values[v] for v in sorted(values)]), time


def main():
    headings = "NetworkX", "jres", "faster", "compilations", "growth of memory over the last 100"
    table("200 graphs of 10 to 209 vertices, one by one", *headings)
    (theirs, _, _), (ours, count, growth) = (in_new_process(loop, peer) for peer in (True, False))
    row(seconds(theirs), seconds(ours), times(theirs / ours), count, f"{growth * 1e3:.0f} MB")

    if inputs.available("power"):
        table("Current-flow centrality on power", "measure", "NetworkX", "jres", "faster")
        for name in ("closeness", "betweenness"):
            (expected, theirs), (values, ours) = (in_new_process(centrality, name, peer) for peer in (True, False))
            np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-11)
            row(name, seconds(theirs), seconds(ours), times(theirs / ours))
