import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import jres
from tests import reference
from tests.reference import GRAPH, assert_close, seeds


@pytest.mark.slow
@settings(max_examples=4)
@given(seeds)
def test_against_networkx_and_the_paper(seed):
    K = reference.reweighted(GRAPH, seed)
    net, graph, vertices = jres.Network(K, 1), jres.to_networkx(K), np.eye(12)
    distances = nx.resistance_distance(graph, weight="weight", invert_weight=False)
    r = np.array([[distances[u][v] for v in graph] for u in graph])
    points = np.asarray(jres.resistance_embedding(net))
    assert_close(jres.pairwise_resistance(net), r)
    assert_close(jres.pairwise_resistance(net, np.indices((12, 12)).T), r)
    assert_close(jres.kirchhoff_index(net), nx.effective_graph_resistance(graph, weight="weight", invert_weight=False))
    assert_close(np.sum((points[:, None] - points) ** 2, axis=2), r)
    assert_close(jres.distance(net, vertices, space="cycle"), np.sqrt(np.abs(r)))  # corrected: the square root
    current, _, potential = jres.circuit(net, vertices[3] - vertices[8])
    assert_close(potential[3] - potential[8], r[3, 8])
    assert_close(jres.bilinear(net, current), r[3, 8])
    assert_close(potential.sum(), 0)


@pytest.mark.slow
def test_commute_time_is_two_hitting_times():
    K = jres.Complex([*GRAPH.simplices(1), (20, 21)], reference.spread_weights(len(GRAPH.weights(1)) + 1, 1, 0))
    adjacency = jres.to_scipy(K).toarray()[:12, :12]
    walk = adjacency / adjacency.sum(axis=1, keepdims=True)

    def hitting_time(start, goal):
        return np.linalg.solve(np.eye(12) - walk * (np.arange(12) != goal), np.ones(12))[start]

    expected = [hitting_time(2, 7) + hitting_time(7, 2), 2, np.inf]
    net = jres.Network(K, 1)
    assert_close(jres.commute_time(net, [[2, 7], [12, 13], [0, 12]]), expected)
    assert_close(jres.commute_time(net)[[2, 12, 0], [7, 13, 12]], expected)
    assert jres.kirchhoff_index(net) == np.inf
    assert np.isfinite(jax.grad(lambda w: jres.commute_time(net.with_weights(w))[2, 7])(net.weights)).all()


def test_traced_pair_out_of_range_is_nan():
    r = jax.jit(jres.pairwise_resistance)(jres.Network(GRAPH, 1), np.array([[0, 1], [0, 12], [-1, 2]]))
    assert np.isnan(r).tolist() == [False, True, True]


@pytest.mark.slow
def test_many_pairs_run_in_blocks():
    net = jres.Network(jres.grid_complex((700,)), 1, solver=jres.Sparse())
    pairs = np.random.default_rng(0).integers(700, size=(601, 2))
    r, pull_back = jax.vjp(lambda w: jres.pairwise_resistance(net.with_weights(w), pairs), net.weights)
    crosses = (pairs.min(axis=1)[:, None] <= np.arange(699)) & (np.arange(699) < pairs.max(axis=1)[:, None])
    assert_close(r, crosses.sum(axis=1))
    assert_close(pull_back(np.ones(601))[0], -crosses.sum(axis=0))
