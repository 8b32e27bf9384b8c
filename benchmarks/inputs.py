"""The complexes. Public data is read from $JRES_DATA, by default ../shared/data."""

import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import jres
from jres._complex import skeleton_of

DATA = Path(os.environ.get("JRES_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILES = {
    "power": "power.graph",
    "PGP": "PGPgiantcompo.graph",
    "hep-th": "hep-th.graph",
    "4elt": "4elt.graph",
    "bunny": "stanford-bunny.obj",
    "email-Enron": "email-Enron-simplices.txt",
    "ENZYMES": "ENZYMES_A.txt",
    "pseudomanifolds": "pseudomanifolds",
}
GENERATED = {
    "grid 300²": lambda: jres.grid_complex((300, 300)),
    "grid 30³": lambda: jres.grid_complex((30, 30, 30)),
    "grid 50³": lambda: jres.grid_complex((50, 50, 50)),
    "grid 1000²": lambda: jres.grid_complex((1000, 1000)),
    "tetrahedra": lambda: jres.grid_complex((27, 27, 27), filled=True),
    "2,000 vertices, 8,000 edges": lambda: random_graph(2000, 8000),
    "32 vertices, 64 edges": lambda: random_graph(32, 64),
    "128 vertices, 256 edges": lambda: random_graph(128, 256),
    "120 triangles": lambda: jres.Complex(
        np.random.default_rng(0).permutation(jres.complete_complex(12, 2).simplices(2))[:120]
    ),
    "Rips": lambda: jres.rips_complex(np.random.default_rng(0).random((20_000, 2)), 0.0141, max_dim=2),
    "scale-free": lambda: scale_free(),
}


def scale_free():
    import networkx as nx

    return jres.from_networkx(nx.dual_barabasi_albert_graph(16_000, 7, 8, 0.5, seed=0))


def available(name):
    return name in GENERATED or (DATA / FILES[name]).exists()


def load(name):
    return GENERATED[name]() if name in GENERATED else jres.read(DATA / FILES[name], max_dim=2)


def triangles(name):
    """The complex with every clique of three vertices filled."""
    K = load(name)
    return K if K.dim >= 2 else jres.clique_complex(K, max_dim=2)


def enzymes():
    """Each graph's sorted edges and vertex labels, and the classes. All count from 0."""
    ends, owner, labels, classes = (
        np.loadtxt(DATA / f"ENZYMES_{part}.txt", int, delimiter=",") - 1
        for part in ("A", "graph_indicator", "node_labels", "graph_labels")
    )
    ends, starts = np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0), np.searchsorted(owner, np.arange(len(classes)))
    edges = [ends[owner[ends[:, 0]] == i] - start for i, start in enumerate(starts)]
    return SimpleNamespace(edges=edges, vertex_labels=np.split(labels, starts[1:]), classes=classes.astype(np.int32))


def pseudomanifold_lists():
    """The tetrahedra of each, as lists."""
    files = sorted((DATA / FILES["pseudomanifolds"]).glob("*.txt"))
    return [K.simplices(3).tolist() for file in files for K in jres.read_all(file).values()]


def random_edges(n, m, random):
    """A path, so that the graph is connected, and random edges up to m."""
    edges = np.vstack([np.column_stack([np.arange(n - 1), np.arange(1, n)]), random.integers(n, size=(3 * m, 2))])
    edges = np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1)
    return edges[np.sort(np.unique(edges[:, 0] * n + edges[:, 1], return_index=True)[1])[:m]]


def random_graph(n, m):
    return jres.Complex(random_edges(n, m, np.random.default_rng(0)))


def boundary(K, p):
    """In SciPy's form, with the faces of each simplex in turn."""
    return skeleton_of(K).boundary(p)


def weight_source(*shape):
    """New weights between 0.5 and 2 at each call."""
    random = np.random.default_rng(0)
    return lambda: random.uniform(0.5, 2, shape)
