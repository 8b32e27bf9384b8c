import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, HOLED, assert_close, assert_relative

COMPLEXES = [reference.reweighted(K, 0) for K in (HOLED, jres.complete_complex(5, 2), GRAPH, jres.Complex([(0, 1)]))]


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_padding_changes_no_value_or_gradient(p):
    batch = jres.stack(jres.Network(K, p) for K in COMPLEXES)
    r = jax.vmap(jres.resistance)(batch)
    hostile = jnp.where(batch.mask, batch.weights, jnp.nan)
    gradient = jax.grad(lambda w: jax.vmap(jres.resistance)(batch.with_weights(w)).sum())(hostile)
    traces = jax.vmap(jres.pseudoinverse_trace)(batch)
    assert not np.any(np.array([r, gradient])[:, ~batch.mask])
    for i, K in enumerate(COMPLEXES):
        R, b = reference.resistance_matrix(K, p), reference.boundary(K, p)
        assert_close(jres.unstack(batch, r)[i], np.diag(R))
        assert_close(jres.unstack(batch, gradient)[i], -np.sum(R**2, axis=0))
        assert_close(traces[i], np.trace(reference.pinv(b * np.asarray(K.weights(p)) @ b.T)))
        assert batch.rank[i] == round(np.diag(R) @ K.weights(p))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", [jres.Dense(), jres.Stable()], ids=repr)
def test_gradient_with_respect_to_the_whole_batch(solver):
    batch = jres.stack(jres.Network(K, 2, solver=solver) for K in COMPLEXES[:2])
    gradient = eqx.filter_grad(lambda batch: jax.vmap(jres.resistance)(batch).sum())(batch)
    assert_close(gradient.weights[0], -np.sum(reference.resistance_matrix(COMPLEXES[0], 2) ** 2, axis=0))


@pytest.mark.slow
def test_graph_quantities_on_a_batch():
    networks = [jres.Network(K, 1, solver=jres.Sparse()) for K in COMPLEXES]
    batch = jres.stack(networks)
    pairs = jax.vmap(jres.pairwise_resistance)(batch)
    assert not pairs[1, 5:].any()
    for i, K in enumerate(COMPLEXES[1:], 1):
        graph = jres.to_networkx(K)
        expected = nx.resistance_distance(graph, weight="weight", invert_weight=False)
        assert_close(jres.unstack(batch, pairs, on="pairs")[i], [[expected[u][v] for v in graph] for u in graph])
    assert_close(jax.vmap(jres.kirchhoff_index)(batch), pairs.sum(axis=(1, 2)) / 2)
    assert_close(jax.vmap(jres.log_determinant)(batch)[3], np.log(COMPLEXES[3].weights(1)[0]))
    trees = jax.vmap(jres.sample_spanning_tree, (0, None))(batch, jax.random.key(0))
    assert trees.sum(axis=1).tolist() == [net.rank for net in networks]
    assert not trees[~batch.mask].any()
    assert jax.vmap(jres.resistance_error)(batch).max() < 1e-12


def test_uneven_members_stay_accurate():
    uneven = reference.two_cliques(4, 1e-20)
    for batch in (
        jres.stack([jres.Network(GRAPH, 1), jres.Network(uneven, 1)]),
        jres.batches([GRAPH.simplices(1), uneven.simplices(1)], weights=[GRAPH.weights(1), uneven.weights(1)])[
            0
        ].network,
    ):
        results = sorted(jres.unstack(batch, jax.vmap(jres.resistance)(batch)), key=len)
        for r, K in zip(results, (uneven, GRAPH)):
            assert_relative(r, reference.exact_resistance(K, 1), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [list, np.array, jres.Complex, lambda edges: [(f"{u:02}", f"{v:02}") for u, v in edges]]
)
def test_loader_covers_the_data_in_few_shapes(form, monkeypatch):
    monkeypatch.setattr("jres._network.buckets._SECONDS_TO_COMPILE", 0.0)
    edge_lists = [list(nx.gnm_random_graph(n, 2 * n, seed=n).edges)[::-1] for n in [*range(30, 5, -1)] * 2]
    loaded = jres.batches(map(form, edge_lists), batch_size=7, max_shapes=3)
    assert sorted(np.concatenate([batch.indices for batch in loaded])) == list(range(50))
    assert len({batch.network.weights.shape for batch in loaded}) == 3

    chex.clear_trace_counter()
    function = jax.jit(jax.vmap(chex.assert_max_traces(jres.resistance, n=3)))
    for indices, batch in loaded:
        for i, r in zip(indices, jres.unstack(batch, function(batch))):
            assert_close(r, np.diag(reference.resistance_matrix(jres.Complex(edge_lists[i]), 1)))


def test_loader_in_degree_two_with_weights():
    lists = [reference.random_simplices(7, 2, count, count) for count in (5, 20, 12)]
    weights = [reference.spread_weights(len(simplices), 1, 0) for simplices in lists]
    ((indices, batch),) = jres.batches(lists, 2, weights=weights)
    for i, r in zip(indices, jres.unstack(batch, jax.vmap(jres.resistance)(batch))):
        assert_close(r, np.diag(reference.resistance_matrix(jres.Complex(lists[i], weights[i]), 2)))


def test_errors_name_the_member():
    with pytest.raises(ValueError, match=r"Item 1 .*\(4, 4\) has a repeated vertex"):
        jres.batches([[(0, 1)], [(4, 4)]])
    with pytest.raises(ValueError, match="one degree"):
        jres.stack([jres.Network(HOLED, 1), jres.Network(HOLED, 2)])


def edge_lists(count):
    return [np.array(nx.gnm_random_graph(n, n + 2, seed=n).edges) for n in range(5, 5 + count)]


def test_a_concrete_key_shuffles_traced_weights_under_jit():
    key = jax.random.key(0)

    def total(w):
        ((_, batch),) = jres.batches([[(0, 1), (1, 2)], [(0, 1)]], weights=[w[:2], w[2:]], key=key)
        return jax.vmap(jres.resistance)(batch).sum()

    w = np.array([1.0, 2.0, 4.0])
    assert_close(jax.jit(jax.grad(total))(w), -1 / w**2)


def test_shuffling_changes_no_placement():
    def placements(key):
        ((_, batch),) = jres.batches([[(0, 1), (1, 2)], [(0, 1)]], key=key)
        return {(leaf.sharding, leaf.committed) for leaf in jax.tree.leaves(batch)}

    key = jax.random.key(0)
    with jax.transfer_guard_host_to_device("disallow"):
        assert placements(key) == placements(None)
    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        assert placements(key) == placements(None)


def test_shuffled_epochs_share_their_shapes():
    data, sizes = edge_lists(20), range(5, 25)
    chex.clear_trace_counter()
    function, orders = jax.jit(jax.vmap(chex.assert_max_traces(jres.resistance, n=1))), []
    for key in (jax.random.key(0), jax.random.PRNGKey(1), None):
        loaded = jres.batches(data, batch_size=6, key=key, num_nodes=sizes)
        orders.append([sorted(indices) for indices, _ in loaded])
        assert sorted(np.concatenate(orders[-1])) == list(range(20))
        for indices, batch in loaded:
            assert batch.face_mask.sum(axis=1)[: len(indices)].tolist() == (indices + 5).tolist()
            for i, r in zip(indices, jres.unstack(batch, function(batch))):
                assert_close(r, np.diag(reference.resistance_matrix(jres.Complex(data[i]), 1)))
    assert sorted(orders[0]) != sorted(orders[1])
    like = jres.stack([jres.Network(jres.Complex(edges), 1) for edges in data[8:14]], like=batch)
    assert_close(function(like)[0, :15], np.diag(reference.resistance_matrix(jres.Complex(data[8]), 1)))


def test_the_loader_sees_data_that_has_changed():
    data = edge_lists(3)
    jres.batches(data)
    data[0][:] = [(0, i) for i in range(1, 8)]
    ((indices, batch),) = jres.batches(data)
    assert batch.rank[list(indices).index(0)] == 7


def test_loader_takes_traced_and_zero_weights():
    def total(w):
        ((_, batch),) = jres.batches([[(1, 2), (0, 1), (0, 2)]], weights=[w], num_nodes=4, allow_zero=True)
        pairs = jax.vmap(jres.pairwise_resistance)(batch)[0]
        return pairs[1, 2], pairs

    gradient, pairs = jax.jit(jax.grad(total, has_aux=True))(jnp.array([0.0, 1, 2]))
    assert_close(pairs[1], [1, 0, 1.5, np.inf])
    assert_close(gradient, [-2.25, -1, -0.25])


@pytest.mark.parametrize("p", [1, 2])
def test_stack_like_another_batch(p):
    networks = [jres.Network(K, p) for K in COMPLEXES]
    like = jres.stack(networks)
    small = jres.stack([networks[1]] * 4, like=like)
    assert jax.tree.map(np.shape, small) == jax.tree.map(np.shape, like)
    r = jres.unstack(small, jax.vmap(jres.resistance)(small))[3]
    assert_close(r, np.diag(reference.resistance_matrix(COMPLEXES[1], p)))
    with pytest.raises(ValueError, match="does not fit like"):
        jres.stack(networks, like=jres.stack(networks[1:2]))


def test_an_edge_index_is_refused_but_two_simplices_are_not():
    for data in (
        [np.array([[0, 1, 1, 2], [1, 0, 2, 1]])],
        [np.array([range(5), range(1, 6)])],
        np.eye(2, 6, dtype=int),
    ):
        with pytest.raises(ValueError, match="edge_index"):
            jres.batches(data)
    assert jres.batches([np.array([[0, 1, 2], [1, 2, 3]])])[0].network.mask.sum() == 5
    with pytest.raises(ValueError, match=r"Item 1 .*out of range"):
        jres.batches([[(0, 1)], [(0, 2)]], num_nodes=2)


@pytest.mark.parametrize("p", [1, 2])
def test_the_weights_are_the_only_floats(p):
    """So neither a gradient nor weight decay can move anything else."""
    nets = [jres.Network(HOLED, p, solver=solver) for solver in reference.SOLVERS]
    for net in (*nets, jres.stack(nets), jres.Network.from_boundary([[0.5, 0.1], [1, 0.2]])):
        (leaf,) = jax.tree.leaves(eqx.filter(net, eqx.is_inexact_array))
        assert leaf is net.weights


def test_one_member_of_a_batch_of_edges_listed_twice():
    net = jres.Network.from_edges([0, 1, 1, 2, 0, 2], [1, 0, 2, 1, 2, 0], num_nodes=3, both_directions=True)
    member = jax.tree.map(lambda x: x[0], jres.stack([net, net]))
    assert_close(jres.resistance(member), np.full(6, 2 / 3))
    with pytest.raises(ValueError, match="needs a batch"):
        jres.unstack(net, net.weights)


def test_a_mapping_may_hold_traced_weights():
    def total(w):
        ((_, batch),) = jres.batches([[(0, 1), (1, 2)]], weights=[{(2, 1): w, (0, 1): 4.0}])
        return jax.vmap(jres.resistance)(batch).sum()

    assert_close(np.array(jax.value_and_grad(total)(2.0)), np.array([0.75, -0.25]))


def test_a_mapping_weighs_a_face_that_is_not_listed():
    ((_, batch),) = jres.batches([[(0, 1, 2)]], weights=[{(2, 1): 9.0}])
    assert batch.weights.tolist() == [[1, 1, 9]]


def test_a_flat_batch_is_not_stacked_as_one_graph():
    flat = jres.Network.from_edges([0, 2], [1, 3], num_nodes=4, both_directions=False, n_node=[2, 2])
    with pytest.raises(ValueError, match="flat batch"):
        jres.stack([flat])
