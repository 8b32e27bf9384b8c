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
from jax.experimental.sparse import BCOO, BCSR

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


@pytest.mark.slow
def test_arrows_point_with_the_current():
    pytest.importorskip("matplotlib").use("agg")
    K = jres.Complex([("a", "b"), ("b", "c")])
    arrows = jres.plot_current(K, [1, -2], {"a": (0, 0), "b": (1, 0), "c": (2, 0)}).collections[-1]
    assert np.sign(arrows.U).tolist() == [1, -1]
    best = jres.optimise_weights(jres.Network(reference.GRAPH, 1))
    assert_close(jres.plot_history(best).lines[0].get_ydata(), best.history[: best.steps])


def test_a_misspelt_weight_is_an_error():
    graph, by_toponetx, by_xgi = nx.Graph([(0, 1, {"ohm": 4})]), toponetx.SimplicialComplex(), xgi.SimplicialComplex()
    for complex in (by_toponetx, by_xgi):
        complex.add_simplex([0, 1], ohm=4)
    for adapter, source in [(jres.from_networkx, graph), (jres.from_toponetx, by_toponetx), (jres.from_xgi, by_xgi)]:
        with pytest.raises(ValueError, match=r"attribute 'Ohm'.*'ohm'"):
            adapter(source, weight="Ohm")
        assert [adapter(source, weight=name).weights(1).item() for name in ("ohm", "weight", None)] == [4, 1, 1]


ADJACENCY = np.diag([0.1, 0.7, 0.3, 0.0], 1) + np.diag([0.1, 0.7, 0.3, 0.0], -1)
DEGREES = ADJACENCY.sum(axis=1)
LAPLACIAN = np.diag(DEGREES) - ADJACENCY


def changed(matrix, i, j, value):
    matrix = matrix.copy()
    matrix[i, j] = matrix[j, i] = value
    return matrix


@pytest.mark.parametrize(
    "matrix",
    [
        LAPLACIAN,
        -LAPLACIAN,
        np.triu(LAPLACIAN),
        np.diag(np.triu(ADJACENCY).sum(axis=1)) - np.triu(ADJACENCY),
        *(changed(LAPLACIAN, 0, j, stray) for j in (2, 4) for stray in (1e-16, -1e-16)),
        changed(LAPLACIAN, 4, 4, -1e-16),
        changed(ADJACENCY, 0, 3, -1e-16),
        sp.coo_array((np.r_[2 * LAPLACIAN.ravel(), -LAPLACIAN.ravel()], np.tile(np.indices((5, 5)).reshape(2, -1), 2))),
        BCOO.fromdense(LAPLACIAN, nse=20),
        BCOO.fromdense(LAPLACIAN, n_batch=1),
        BCSR.fromdense(LAPLACIAN),
    ],
)
def test_laplacians_and_stray_entries(matrix):
    with pytest.warns(jres.InputWarning, match="Laplacian|rounding"):
        K = jres.from_scipy(matrix)
    assert jres.to_scipy(K).toarray().tolist() == ADJACENCY.tolist()


@pytest.mark.filterwarnings("ignore::jres.InputWarning")
def test_rounded_laplacians_and_small_weights():
    for matrix in (LAPLACIAN.astype(np.float32), LAPLACIAN.astype(np.float32).astype(float)):
        assert jres.from_scipy(matrix).weights(1).tolist() == np.float32([0.1, 0.7, 0.3]).tolist()
    K = jres.Complex([(0, 1), (1, 2)], [1e12, 1e-12])
    for matrix in (jres.to_scipy(K), sp.csgraph.laplacian(jres.to_scipy(K)), jres.laplacian(K, 0, format="sparse")):
        assert jres.from_scipy(matrix).weights(1).tolist() == [1e12, 1e-12]


@pytest.mark.filterwarnings("error")
def test_a_stored_zero_is_no_entry():
    matrix = sp.coo_array(([4.0, 0.0, 0.0, 0.0], ([0, 1, 1, 2], [1, 0, 2, 2])))
    assert jres.to_scipy(jres.from_scipy(matrix)).toarray().tolist() == [[0, 4, 0], [4, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (sp.csgraph.laplacian(ADJACENCY, normed=True), "row sums"),
        (LAPLACIAN[:4, :4] / DEGREES[:4, None], "row sums"),
        (LAPLACIAN[1:, 1:], "row sums.*row 0 is off by 0.1"),
        (-LAPLACIAN - 0.01 * np.eye(5), "row sums"),
        (changed(LAPLACIAN, 1, 3, 0.01), r"entry \(1, 3\) is 0.01"),
        (changed(ADJACENCY, 1, 3, -2), r"entry \(1, 3\) has weight -2"),
        (changed(LAPLACIAN, 2, 3, np.nan), r"entry \(2, 3\) has weight nan"),
    ],
)
def test_a_faulty_matrix_names_its_fault(matrix, message):
    with pytest.raises(ValueError, match=message):
        jres.from_scipy(matrix)


@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("resistances", [False, True])
def test_traced_weights_follow_the_rules_of_concrete_ones(resistances):
    edge_index = np.array([[0, 1, 1, 1, 2, 2, 3], [1, 0, 2, 2, 1, 2, 2]])

    def merged(w):
        return jres.from_edge_index(edge_index, w, num_nodes=5, resistances=resistances).weights(1)

    batch = np.random.default_rng(0).uniform(0.5, 2, (3, 7))
    shares = np.array([[1, 1, 0, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 0, 0, 2]]) / 2
    expected = (1 / batch if resistances else batch) @ shares.T
    assert_close(np.array([merged(w) for w in batch]), expected)
    assert_close(jax.jit(jax.vmap(merged))(batch), expected)
    assert_close(jax.jit(jax.jacrev(merged))(batch[0]), shares * (-(batch[0] ** -2) if resistances else 1))
    negative = jax.jit(merged)(np.float32([1, 1, -1, 3, 1, 0, 1]))
    assert (negative.dtype, np.isnan(negative).tolist()) == (np.float32, [False, True, False])


def test_the_way_back_with_self_loops():
    graph = nx.Graph([("c", "b", {"weight": 4}), ("b", "b"), ("a", "b", {"weight": 2})])
    edge_index = np.array([[2, 1, 0], [1, 1, 1]])
    with pytest.warns(jres.InputWarning, match="self-loop"):
        named, numbered = jres.from_networkx(graph), jres.from_edge_index(edge_index, [4, 1, 2])
    r = jres.resistance(jres.Network(numbered, 1))
    assert_close(named.gather(r, graph.edges()), [0.25, 0, 0.5])
    assert_close(numbered.gather(r, edge_index.T), [0.25, 0, 0.5])


@pytest.mark.parametrize(
    "call",
    [
        lambda x: jres.from_edge_index(x.astype(int)),
        lambda x: jres.from_edge_index([[0], [1]], num_nodes=x.astype(int)[0, 0]),
        lambda x: jres.from_scipy(x),
        lambda x: jres.from_scipy(BCOO.fromdense(x, nse=4)),
        lambda x: jres.from_networkx(nx.Graph([(0, 1, {"weight": x[0, 0]})])),
        lambda x: jres.to_scipy(jres.Complex([(0, 1), (1, 2)], x[0])),
        lambda x: jres.rips_complex(x, 1.0),
        lambda x: jres.rips_complex(POINTS, x[0, 0]),
        lambda x: jres.delaunay_complex([x[0], x[1]]),
        lambda x: jres.grid_complex((2, x.astype(int)[0, 0])),
        lambda x: jres.random_complex(4, 1, 0.5, jax.random.key(x.astype(int)[0, 0])),
        lambda x: jres.Complex(x.astype(int)),
        lambda x: jres.Complex([(0, x.astype(int)[0, 0])]),
        lambda x: reference.GRAPH.index(x.astype(int)),
    ],
)
def test_a_tracer_is_sent_to_the_traced_routes(call):
    with pytest.raises(ValueError, match=r"concrete.*Network\.from_edges.*Network\.from_adjacency"):
        jax.eval_shape(call, np.ones((2, 2)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scale", "offset"), [(10, (5e5, 5e6)), (1e-200, 0), (1e200, 0), (10, (5e5, 5e6, 100))])
def test_delaunay_is_the_same_anywhere(scale, offset):
    points = np.random.default_rng(0).random((500, max(np.size(offset), 2)))
    assert simplices(jres.delaunay_complex(scale * points + offset)) == simplices(jres.delaunay_complex(points))


def test_delaunay_reports_points_that_it_leaves_alone():
    with pytest.warns(jres.InputWarning, match="1 point alone"):
        assert jres.delaunay_complex(np.vstack([POINTS, POINTS[:1]])).betti(0) == 2


def test_rips_asks_about_a_distance_matrix():
    distances = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
    with pytest.raises(ValueError, match=r"distance matrix.*precomputed"):
        jres.rips_complex(distances, 0.3)
    assert simplices(jres.rips_complex(distances, 0.3, precomputed=True)) == simplices(jres.rips_complex(POINTS, 0.3))
    assert jres.rips_complex(1 - np.eye(3), 1.2, precomputed=False).dim == 0
    with pytest.raises(ValueError, match="square, symmetric"):
        jres.rips_complex(POINTS, 0.3, precomputed=True)
