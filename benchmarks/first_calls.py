"""One result, with planning and compilation: what a newcomer sees. Each side starts in a new process."""

import jax
import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import cg

import jres
from jres._jax.compilation import map_count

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


def of_triangles(K):
    return jres.resistance(jres.Network(jres.clique_complex(K), 2))


ONE_BY_ONE = {
    "`rewire`": lambda K: jres.rewire(K, 1, 3),
    "`optimise_weights`": lambda K: jres.optimise_weights(jres.Network(K, 1), progress=False),
    "closeness": lambda K: jres.current_flow_closeness(jres.Network(K, 1)),
    "betweenness": lambda K: jres.current_flow_betweenness(jres.Network(K, 1)),
    "`resistance` on triangles": of_triangles,
}


def start():
    """In JAX's default precision, with the imports done."""
    jax.config.update("jax_enable_x64", False)
    for name in jres.__all__:
        if not name.startswith("plot"):
            getattr(jres, name)


def one_by_one(name):
    start()
    return [once(ONE_BY_ONE[name], inputs.random_graph(n, 3 * n))[1] for n in range(20, 50)]


def long_loop(count):
    """Graphs and their triangles in turn. The memory and the memory maps after each third."""
    start()
    random, compilations, marks = np.random.default_rng(0), Compilations(), []
    for i, n in enumerate(random.integers(300, 2001, count), 1):
        K = jres.rips_complex(random.random((n, 2)), (2 / n) ** 0.5)
        net = jres.Network(K, 1 + i % 2)
        assert np.isclose(np.sum(np.asarray(jres.resistance(net))), net.rank, rtol=1e-4)
        if i % (count // 3) == 0:
            marks.append((f"{i:,}", compilations.count, f"{peak_gigabytes():.2f} GB", f"{map_count():,}"))
    return marks


def report_long_loop(count):
    table("Different graphs and complexes of 300 to 2,000 vertices", "after", "compilations", "memory", "memory maps")
    for marks in in_new_process(long_loop, count):
        row(*marks)


def on_scale_free(task):
    start()
    edges = np.array(nx.barabasi_albert_graph(100_000, 5, seed=0).edges)
    if task == "sketch":
        key = jax.random.key(0)
        return once(lambda: jres.estimate_resistance(jres.Network(jres.Complex(edges), 1), key, epsilon=0.5))[1]
    if task == "pair":
        return once(lambda: jres.pairwise_resistance(jres.Network(jres.Complex(edges), 1), [5, 99_999]))[1]

    def laplacian():
        return csgraph.laplacian(sp.csr_array((np.ones(len(edges)), edges.T), (100_000,) * 2), symmetrized=True).tocsr()

    def solve(matrix):
        source = np.zeros(100_000)
        source[[5, 99_999]] = 1, -1
        return cg(matrix, source, rtol=1e-8, M=sp.diags_array(1 / matrix.diagonal()))

    matrix, assembly = once(laplacian)
    return assembly, np.median([once(solve, matrix)[1] for _ in range(5)])


def centrality(name, peer):
    K, function = inputs.load("power"), getattr(jres, f"current_flow_{name}")
    if not peer:
        return once(lambda: np.asarray(function(jres.Network(K, 1))))
    values, time = once(getattr(nx, f"current_flow_{name}_centrality"), nx.Graph(K.simplices(1).tolist()))
    return np.array([values[v] for v in sorted(values)]), time


def main():
    table("30 graphs of 20 to 49 vertices, one by one", "call", "the first", "all", "times the first")
    for name in ONE_BY_ONE:
        durations = in_new_process(one_by_one, name)
        row(name, seconds(durations[0]), seconds(sum(durations)), times(sum(durations) / durations[0]))

    table("A scale-free graph of 100,000 vertices, from its edges", "work", "SciPy's CG", "jres", "takes")
    (assembly, solve), pair, sketch = (in_new_process(on_scale_free, task) for task in ("peer", "pair", "sketch"))
    row("one pair", seconds(assembly + solve), seconds(pair), times(pair / (assembly + solve)))
    row("`estimate_resistance` at ε = 0.5, beside one solve", seconds(solve), seconds(sketch), times(sketch / solve))

    report_long_loop(3000)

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
