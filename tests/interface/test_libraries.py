import itertools
import math

import gudhi
import jax
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import toponetx
import trimesh
import xgi

import jres
from tests import reference
from tests.reference import assert_close

POINTS = np.random.default_rng(0).random((30, 2))


def betti(K):
    return [K.betti(p) for p in range(K.dim + 1)]


def simplices(K):
    return [K.simplices(p).tolist() for p in range(K.dim + 1)]


def test_networkx_labels_and_order_survive():
    graph = nx.grid_2d_graph(3, 4)
    nx.set_edge_attributes(graph, {edge: i + 1.0 for i, edge in enumerate(graph.edges)}, "weight")
    graph.add_edges_from([(frozenset("a"), (0, 0)), (0.5, "x"), ("x", (1, 1))], weight=1.0)
    K = jres.from_networkx(graph)
    r = jres.resistance(jres.Network(K, 1))
    expected = nx.resistance_distance(graph, weight="weight", invert_weight=False)
    assert_close(r[K.index(graph.edges())], [expected[u][v] for u, v in graph.edges])
    assert nx.utils.graphs_equal(jres.to_networkx(K), graph)
    assert_close(jres.to_networkx(K, resistance=r)["x"][0.5]["resistance"], 1)


def test_networkx_parallel_and_directed_edges():
    with pytest.warns(jres.InputWarning, match="add"):
        assert jres.from_networkx(nx.MultiGraph([(0, 1), (1, 0), (1, 2)])).weights(1).tolist() == [2, 1]
    with pytest.warns(jres.InputWarning):
        K = jres.from_networkx(nx.MultiGraph([(0, 1, {"ohm": 4}), (0, 1, {"ohm": 4})]), weight="ohm", resistances=True)
    assert K.weights(1).tolist() == [0.5]
    with pytest.warns(jres.InputWarning, match="direct"):
        assert jres.from_networkx(nx.DiGraph([(0, 1), (1, 0)])).weights(1).tolist() == [1]
    with pytest.raises(ValueError, match=r"\(0, 1\) has the weight 'heavy'"):
        jres.from_networkx(nx.Graph([(0, 1, {"weight": "heavy"})]))


@pytest.mark.filterwarnings("error")
def test_scipy_edge_index_and_pandas():
    upper = sp.csr_array(([2.0, 3.0], ([0, 1], [1, 2])), shape=(4, 4))
    edge_index, both = np.array([[2, 1, 0, 1], [1, 0, 1, 2]]), np.array([3.0, 2, 2, 3])
    for K in (
        jres.from_scipy(upper),
        jres.from_scipy((upper + upper.T).toarray()),
        jres.from_edge_index(edge_index, both, num_nodes=4),
    ):
        assert_close(jres.to_scipy(K).toarray(), (upper + upper.T).toarray())
        assert_close(K.weights(1)[K.index(edge_index.T)], both)
    assert jres.to_pandas(K, 1, r=[7, 8]).to_dict("list") == {"v0": [0, 1], "v1": [1, 2], "weight": [2, 3], "r": [7, 8]}
    with pytest.raises(ValueError, match=r"shape \(2, m\)"):
        jres.from_edge_index(edge_index.T)


def test_simplicial_libraries():
    expected = jres.Complex([("a", "b", "c"), ("c", "d"), ("e",)], [2, 3, 1])
    by_toponetx, by_xgi = toponetx.SimplicialComplex([["e"]]), xgi.SimplicialComplex()
    by_xgi.add_node("e")
    for complex in (by_toponetx, by_xgi):
        complex.add_simplex(["c", "a", "b"], weight=2)
        complex.add_simplex(["c", "d"], weight=3)
    for K in (jres.from_toponetx(by_toponetx), jres.from_xgi(by_xgi)):
        assert simplices(K) == simplices(expected)
        assert (K.weights(1).tolist(), K.weights(2).tolist()) == ([1, 1, 1, 3], [2])
    assert betti(jres.from_xgi(xgi.Hypergraph([[1, 2, 3, 4]]), max_dim=2)) == [1, 0, 1]
    assert betti(jres.from_trimesh(trimesh.creation.torus(2, 1))) == [1, 2, 1]


def test_complexes_of_points_match_gudhi():
    tree = gudhi.RipsComplex(points=POINTS, max_edge_length=0.5).create_simplex_tree(max_dimension=3)
    assert simplices(jres.rips_complex(POINTS, 0.3, 3)) == simplices(jres.from_gudhi(tree, filtration=0.3))
    assert simplices(jres.delaunay_complex(POINTS)) == simplices(
        jres.from_gudhi(gudhi.AlphaComplex(points=POINTS).create_simplex_tree())
    )
    with pytest.raises(ValueError, match="do not span"):
        jres.delaunay_complex(np.ones((5, 2)))


def test_clique_complex_matches_networkx():
    graph = nx.les_miserables_graph()
    K = jres.clique_complex(jres.from_networkx(graph), 4)
    assert simplices(K) == simplices(jres.Complex(nx.find_cliques(graph), max_dim=4))
    assert K.weights(1).sum() == graph.size("weight")
    assert jres.clique_complex(jres.Complex([(0, i) for i in range(1, 50_000)])).dim == 1


def test_generators_have_their_topology():
    assert betti(jres.complete_complex(6, 2)) == [1, 0, 10]
    assert betti(jres.grid_complex((3, 1, 4))) == [1, 6]
    assert betti(jres.grid_complex((3, 2, 4), filled=True)) == [1, 0, 0, 0]
    assert betti(jres.sphere_complex(3)) == [1, 0, 0, 1]
    assert betti(jres.sphere_complex(subdivisions=2)) == [1, 0, 1]
    assert betti(jres.torus_complex(3, 5)) == [1, 2, 1]
    assert jres.random_complex(7, 2, 1.0, jax.random.key(0)).simplices(2).tolist() == list(
        map(list, itertools.combinations(range(7), 3))
    )
    assert abs(len(jres.random_complex(40, 2, 0.1, jax.random.key(0)).weights(2)) - 0.1 * math.comb(40, 3)) < 120
    with pytest.raises(ValueError, match="limit"):
        jres.grid_complex((10**5, 10**5))


@pytest.mark.parametrize(("shape", "p"), [((3, 3), 1), ((3, 3), 2), ((2, 2, 2), 1), ((2, 2, 2), 2)])
def test_pictures_show_the_values(shape, p):
    pytest.importorskip("matplotlib").use("agg")
    K, points = jres.grid_complex(shape, filled=True), np.indices(shape).reshape(len(shape), -1).T
    ax = jres.plot_complex(K, points, p=p)
    ax.figure.canvas.draw()
    assert_close(np.asarray(ax.collections[-1].get_array()), np.diag(reference.resistance_matrix(K, p)))


def test_arrows_point_with_the_current():
    pytest.importorskip("matplotlib").use("agg")
    K = jres.Complex([("a", "b"), ("b", "c")])
    arrows = jres.plot_current(K, [1, -2], {"a": (0, 0), "b": (1, 0), "c": (2, 0)}).collections[-1]
    assert np.sign(arrows.U).tolist() == [1, -1]
    best = jres.optimise_weights(jres.Network(reference.GRAPH, 1))
    assert_close(jres.plot_history(best).lines[0].get_ydata(), best.history[: best.steps])
