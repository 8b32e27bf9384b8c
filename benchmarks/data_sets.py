"""r in every degree of a whole data set, once, beside a NumPy loop over `pinv`. Each side starts in a new process."""

import functools
import itertools
import time

import jax
import networkx as nx
import numpy as np

import jres

from . import inputs
from .harness import in_new_process, once, peak_gigabytes, row, seconds, table, times

TIMED_IN_NUMPY = 9000
"""The loop's time on more members than this is that on so many, multiplied."""


def by_numpy(facets):
    """One member. Its simplices are numbered through dictionaries."""
    top = max(map(len, facets))
    facets = [sorted(facet) for facet in facets]
    by_size = [sorted({face for f in facets for face in itertools.combinations(f, k)}) for k in range(1, top + 1)]
    result = {}
    for p in range(1, top):
        position = {face: i for i, face in enumerate(by_size[p - 1])}
        b = np.zeros((len(position), len(by_size[p])))
        for j, simplex in enumerate(by_size[p]):
            for i in range(p + 1):
                b[position[simplex[:i] + simplex[i + 1 :]], j] = (-1) ** i
        result[p] = np.sum(b * (np.linalg.pinv(b @ b.T, hermitian=True, rtol=1e-10) @ b), axis=0)
    return result


def numpy_loop(data):
    return [by_numpy(facets) for facets in data]


def relabelled(count):
    """Copies of the pseudomanifolds as lists, each with its vertices permuted."""
    random, originals = np.random.default_rng(0), [np.array(facets) for facets in inputs.pseudomanifold_lists()]
    return [random.permutation(10)[originals[i % len(originals)]].tolist() for i in range(count)]


def protein_cliques(count):
    """The maximal cliques of the graphs of ENZYMES, and then of relabelled copies."""
    random, graphs = np.random.default_rng(0), inputs.enzymes().edges
    copies = (random.permutation(200)[graphs[i % len(graphs)]] for i in range(count))
    return [list(nx.find_cliques(nx.Graph(edges.tolist()))) for edges in copies]


def one_pass(is_peer, make, count):
    """The seconds, the growth of memory beyond the results, and a sample of those."""
    jax.config.update("jax_enable_x64", False)
    data = make(min(count, TIMED_IN_NUMPY) if is_peer else count)
    run = numpy_loop if is_peer else functools.partial(jres.all_resistances, progress=False)
    before = peak_gigabytes()
    start = time.perf_counter()
    results = run(data)
    duration = time.perf_counter() - start
    stored = sum(r.nbytes for result in results for r in result.values()) / 1e9
    return duration * count / len(data), peak_gigabytes() - before - stored, results[:1000:50]


def planning(p):
    jax.config.update("jax_enable_x64", False)
    data = relabelled(2000)
    jres.batches(data[:2], p)
    return once(jres.batches, data, p)[1] / len(data)


def main():
    if not (inputs.available("pseudomanifolds") and inputs.available("ENZYMES")):
        return
    table("Every degree, once", "data", "members", "NumPy", "`all_resistances`", "faster", "memory")
    cases = [("pseudomanifolds", relabelled, count) for count in (9000, 90_000, 250_000)]
    for name, make, count in [*cases, ("cliques of protein graphs", protein_cliques, 1000)]:
        theirs, _, expected = in_new_process(one_pass, True, make, count)
        ours, memory, found = in_new_process(one_pass, False, make, count)
        jax.tree.map(lambda r, wanted: np.testing.assert_allclose(r, wanted, rtol=1e-6), found, expected)
        row(name, f"{count:,}", seconds(theirs), seconds(ours), times(theirs / ours), f"{memory:.2f} GB")

    table("Planning batches of 2,000 pseudomanifolds, for each member", "p = 2", "p = 3")
    row(*(seconds(in_new_process(planning, p)) for p in (2, 3)))
