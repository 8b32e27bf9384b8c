"""A network says truly how it was planned, and one planner serves every kind of batch."""

import chex
import jax
import networkx as nx
import numpy as np
import pytest

import jres
from jres._network.network import core_of
from jres._policy import current_policy
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative


def sheaf():
    return jres.Network.from_boundary(np.random.default_rng(0).normal(size=(6, 9)))


NETWORKS = {
    "small graph": lambda: jres.Network(GRAPH, 1),
    "uneven graph": lambda: jres.Network(reference.two_cliques(5, 1e-12), 1),
    "dense graph": lambda: jres.Network(jres.complete_complex(410), 1),
    "dense graph with zeros": lambda: jres.Network(jres.complete_complex(410), 1, allow_zero=True),
    "mesh": lambda: jres.Network(jres.grid_complex((30, 30)), 1, float64=False),
    "edges": lambda: jres.Network.from_edges(*GRAPH.simplices(1).T, num_nodes=12, both_directions=False),
    "small complex": lambda: jres.Network(reference.HOLED, 2),
    "dense complex": lambda: jres.Network(jres.complete_complex(37, 2), 2),
    "surface": lambda: jres.Network(jres.torus_complex(30, 30), 2),
    "chosen": lambda: jres.Network(jres.torus_complex(5, 5), 2, solver=jres.Sparse()),
    "sheaf": sheaf,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_planning_again_gives_the_same_plan(name, either_way):
    net = NETWORKS[name]()
    # A named solver analyses an array of edges, where the kernels by themselves do not.
    is_unanalysed = name == "edges" and current_policy().kernels
    for again in (net.replan(), net.replan(None if is_unanalysed else net.solver)):
        assert repr(again) == repr(net)
        assert core_of(again).method.guarded >= (core_of(net).method.guarded and core_of(net).method.is_strict)
        assert jax.tree.structure(core_of(again).plan) == jax.tree.structure(core_of(net).plan)
        chex.assert_trees_all_equal(core_of(again).plan, core_of(net).plan)


def test_the_cycle_space_comes_back_after_another_solver():
    net = jres.Network(jres.torus_complex(9, 9), 2, solver=jres.Dense())
    assert "cycle space" in repr(net.replan(jres.Sparse()))


@pytest.mark.parametrize("p", [1, 2])
def test_the_reported_solver_is_as_accurate(p, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")  # so that a small complete graph is dense
    K = jres.complete_complex(7, p)
    w = reference.spread_weights(len(K.weights(p)), 24, 0)
    net = jres.Network(K, p, solver=jres.Network(K, p).solver)
    assert_relative(jax.jit(jres.resistance)(net.with_weights(w)), reference.exact_resistance(K, p, w), 1e-12)


def complexes(p, graphs):
    return [jres.Complex(list(graph.edges) if p == 1 else [(*edge, 999) for edge in graph.edges]) for graph in graphs]


@pytest.mark.parametrize("p", [1, 2])
def test_stack_and_batches_plan_alike(p, either_way):
    data = complexes(p, [nx.connected_watts_strogatz_graph(640, 4, 0.01, seed=seed) for seed in range(4)])
    stacked, ((_, loaded),) = jres.stack(jres.Network(K, p) for K in data), jres.batches(data, p)
    assert "dense" not in repr(stacked)
    assert repr(stacked) == repr(loaded)
    chex.assert_trees_all_equal(core_of(stacked).plan, core_of(loaded).plan)
    again = jres.stack([jres.Network(K, p) for K in data[::-1]], like=loaded)
    assert jax.tree.structure(again) == jax.tree.structure(loaded)
    chex.assert_trees_all_equal(core_of(again).plan, jax.tree.map(lambda x: x[::-1], core_of(loaded).plan))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
def test_like_takes_members_with_far_more_fill(p, either_way):
    thin = complexes(p, [nx.circulant_graph(60, [1, 2])] * 3)
    tangled = jres.Complex(reference.random_simplices(*((40, 1, 120) if p == 1 else (12, 2, 120)), seed=0))
    mixed = [tangled, *complexes(p, [nx.cycle_graph(9), nx.complete_graph(5)])]
    like = jres.stack(jres.Network(K, p) for K in thin)
    batch = jres.stack([jres.Network(K, p) for K in mixed], like=like)
    if current_policy().kernels:
        assert jax.tree.structure(batch) == jax.tree.structure(like)
        chex.assert_trees_all_equal_shapes_and_dtypes(batch, like)

    def everything(net):
        r, pull_back = jax.vjp(lambda w: jres.resistance(net.with_weights(w)), net.weights)
        return r, pull_back(net.weights)[0], jres.project(net, net.weights)

    results = [jres.unstack(batch, x) for x in jax.jit(jax.vmap(everything))(batch)]
    for K, r, gradient, projected in zip(mixed, *results):
        R = reference.resistance_matrix(K, p)
        assert_close(r, np.diag(R))
        assert_close(gradient, -np.sum(R**2, axis=0))
        assert_close(projected, R.sum(axis=0))
