import chex
import jax
import jax.numpy as jnp
import jraph
import numpy as np
import pytest

import jres
from tests.reference import assert_close, pinv, spread_weights

pytestmark = pytest.mark.usefixtures("backend")


def by_numpy(u, v, w, n):
    """r and the gradient of Σr, on a graph whose edges all have a finite r."""
    b = np.eye(n)[:, u] - np.eye(n)[:, v]
    R = b.T @ pinv(b * w @ b.T) @ b
    return np.diag(R), -np.sum(R**2, axis=0)


def value_and_gradient(u, v, w, **options):
    def total(w):
        r = jres.resistance(jres.Network.from_edges(u, v, w, **options))
        return jnp.nansum(r), r

    return jax.grad(total, has_aux=True)(w)[::-1]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("n", [9, 70])
def test_new_edges_never_recompile_and_bad_ones_spoil_their_member(n):
    chex.clear_trace_counter()
    traced = chex.assert_max_traces(lambda *edges: value_and_gradient(*edges, num_nodes=n, both_directions=False), n=1)
    function = jax.jit(jax.vmap(traced))
    for seed in range(2):
        (u, v), w = np.random.default_rng(seed).integers(n, size=(2, 4, 3 * n)), spread_weights((4, 3 * n), 1, seed)
        v[:, 0], u[1, 1], v[2, 1], v[3, 1], w[3, 1] = u[:, 0], n, -1, (u[3, 1] + 1) % n, -1
        r, gradient = function(u, v, w)
        for actual, expected in zip((r[0], gradient[0]), by_numpy(u[0], v[0], w[0], n)):
            assert_close(actual, expected)
        assert r[0, 0] == 0
        assert np.isnan(r[1:]).all()
        assert not gradient[1:].any()


def test_both_directions_count_each_edge_once():
    net = jres.Network.from_edges(
        [0, 1, 1, 2, 2], [1, 0, 2, 1, 2], [2, 2, 4, 4, np.nan], num_nodes=4, both_directions=True
    )
    assert_close(jres.resistance(net), [0.5, 0.5, 0.25, 0.25, 0])
    assert_close(jres.resistance(net.with_weights(net.weights), relative=True), [0.5, 0.5, 0.5, 0.5, 0])
    assert_close(jres.pairwise_resistance(net)[0], [0, 0.5, 0.75, np.inf])
    assert net.rank == 2


@pytest.mark.slow
def test_many_concrete_edges_get_a_sparse_plan():
    net = jres.Network.from_edges(np.arange(30_000), np.arange(1, 30_001), num_nodes=30_001, both_directions=False)
    assert net.solver == jres.Sparse()
    assert_close(jres.resistance(net.with_weights(np.arange(30_000.0)))[:3], [np.inf, 1, 0.5])


@pytest.mark.mostly_slow
@pytest.mark.parametrize("n", [7, 420])
def test_learned_adjacency(n):
    a = np.maximum(np.random.default_rng(0).normal(size=(n, n)), 0)
    cotangent = np.random.default_rng(1).normal(size=(n, n))

    def by_inverse(a):
        a = (a + a.T) / 2
        inverse = jnp.linalg.inv(jnp.diag(a.sum(axis=1)) - a + 1 / n)
        return jnp.diag(inverse)[:, None] + jnp.diag(inverse)[None] - 2 * inverse

    def both(function):
        return jax.jit(lambda a: (function(a), jax.vjp(function, a)[1](cotangent)[0]))(a)

    pairs, gradient = both(lambda a: jres.pairwise_resistance(jres.Network.from_adjacency(a)))
    for actual, expected in zip((pairs, gradient), both(by_inverse)):
        assert_close(actual, expected)
    assert_close(jres.resistance(jres.Network.from_adjacency(a)), np.asarray(pairs)[np.triu_indices(n, 1)])


def ring(n, seed):
    u, v, w = np.arange(n), np.roll(np.arange(n), 1), spread_weights(n, 1, seed)
    counts = {"n_node": np.array([n]), "n_edge": np.array([2 * n])}
    return jraph.GraphsTuple(np.zeros(n), np.r_[w, w], np.r_[u, v], np.r_[v, u], None, **counts)


def of_jraph(graphs):
    sizes = {"num_nodes": len(graphs.nodes), "n_node": graphs.n_node, "n_edge": graphs.n_edge, "max_nodes": 6}
    return value_and_gradient(graphs.senders, graphs.receivers, graphs.edges, both_directions=True, **sizes)


def test_a_padded_jraph_batch():
    rings, function = [ring(n, n) for n in (4, 6, 3)], jax.jit(of_jraph)
    padded = jraph.pad_with_graphs(jraph.batch_np(rings), n_node=40, n_edge=40, n_graph=6)
    expected = np.hstack([by_numpy(g.senders, g.receivers, g.edges / 2, len(g.nodes)) for g in rings])
    r, gradient = function(padded)
    assert_close(r, np.pad(expected[0], (0, 14)))
    assert_close(gradient, np.pad(expected[1] / 2, (0, 14)))

    second = (np.arange(40) >= 8) & (np.arange(40) < 20)
    for spoilt in (
        padded._replace(edges=np.where(np.arange(40) == 9, -1, padded.edges)),
        padded._replace(senders=np.where(np.arange(40) == 9, 0, padded.senders)),
    ):
        assert np.isnan(function(spoilt)[0]).tolist() == second.tolist()
    too_large = jraph.pad_with_graphs(jraph.batch_np([rings[0], ring(7, 0)]), n_node=40, n_edge=40, n_graph=6)
    assert np.isnan(function(too_large)[0]).tolist() == [False] * 8 + [True] * 14 + [False] * 18


@pytest.mark.slow
def test_a_flat_batch_costs_as_its_members_do():
    def memory(members):
        graphs = jraph.batch_np([ring(6, 0)] * members)
        return jax.jit(of_jraph).lower(graphs).compile().memory_analysis().temp_size_in_bytes

    assert memory(4000) < 12 * memory(400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"receivers": [1, 4]}, r"Edge 1, which is \(2, 4\), has a vertex out of range"),
        ({"weights": [1, -2]}, "position 1 has weight -2"),
        ({"senders": [0.0, 2.0]}, "integers"),
        ({"receivers": [1]}, "different lengths"),
        ({"n_node": [3, 1]}, "outside its own member"),
        ({"n_node": [4], "max_nodes": 3}, "max_nodes=3"),
        ({"n_node": [3, 3]}, "sum to at most"),
        ({"max_nodes": 3}, "needs n_node"),
    ],
)
def test_bad_edges_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        jres.Network.from_edges(
            **{"senders": [0, 2], "receivers": [1, 3], "num_nodes": 4} | options, both_directions=False
        )


def test_what_needs_concrete_input_names_the_traced_route():
    edges = np.array([[0, 1], [1, 2]])
    for function in (jres.Complex, lambda edges: jres.batches([edges])):
        with pytest.raises(ValueError, match="from_edges"):
            jax.jit(function)(edges)
    with pytest.raises(ValueError, match=r"\(0, 1\) has weight -1"):
        jres.Network.from_adjacency([[0, -1], [-1, 0]])
    with pytest.raises(TypeError, match="both_directions"):
        jres.Network.from_edges(*edges, num_nodes=3)


@pytest.mark.parametrize(
    ("senders", "expected"), [([0, 99, 2, 3], [np.nan, np.nan, 1, 1]), ([0, 1, 2, -1], [0.5, 0.5, np.nan, np.nan])]
)
def test_a_sender_out_of_range_spoils_the_member_of_its_receiver(senders, expected):
    @jax.jit
    def resistance(senders):
        options = {"num_nodes": 5, "both_directions": False, "n_node": [2, 3], "max_nodes": 3}
        return jres.resistance(jres.Network.from_edges(senders, [1, 0, 4, 2], **options))

    np.testing.assert_allclose(resistance(np.array(senders)), expected, rtol=1e-12)
