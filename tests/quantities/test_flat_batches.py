"""Each member of a flat batch gets its own answer."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jres
from tests.reference import assert_close, pinv

# A square with a doubled edge, no vertex, a triangle, and padding with a loop. Two more vertices belong to no member.
SENDERS, RECEIVERS = np.array([0, 1, 2, 3, 1, 4, 5, 6, 7]), np.array([1, 2, 3, 0, 0, 5, 6, 4, 7])
N_NODE, WEIGHTS = np.array([4, 0, 3, 6]), np.array([1.0, 2, 3, 4, 5, 0.5, 1.5, 2.5, np.nan])
MEMBERS = [(slice(0, 5), slice(0, 4)), (slice(5, 8), slice(4, 7))]
"""The edges and the vertices of the square and of the triangle."""


def flat(weights=WEIGHTS, senders=SENDERS, n_node=N_NODE):
    options = {"num_nodes": 15, "both_directions": True, "n_node": n_node, "max_nodes": 4}
    return jres.Network.from_edges(senders, RECEIVERS, weights, **options)


def laplacian(edges, vertices, w=WEIGHTS):
    b = (np.eye(15)[:, RECEIVERS] - np.eye(15)[:, SENDERS])[vertices, edges]
    return (b * w[edges][None] / 2) @ b.T


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("function", "formula", "of_padding"),
    [
        (jres.kirchhoff_index, lambda L: len(L) * jnp.trace(jnp.linalg.inv(L + 1 / len(L))) - len(L), np.inf),
        (jres.pseudoinverse_trace, lambda L: jnp.trace(jnp.linalg.inv(L + 1 / len(L))) - 1, 0),
        (jres.log_determinant, lambda L: jnp.linalg.slogdet(L[1:, 1:])[1], 0),
    ],
    ids=["kirchhoff", "trace", "log_determinant"],
)
def test_totals_and_their_gradients(function, formula, of_padding):
    square, triangle = (formula(laplacian(*member)) for member in MEMBERS)

    @jax.jit
    def value_and_gradient(w, senders, n_node):
        totals, pull_back = jax.vjp(lambda w: function(flat(w, senders, n_node)), w)
        return totals, pull_back(jnp.array([0.0, 0, 1, 0]))[0]

    of_triangle = jax.grad(lambda w: formula(laplacian(*MEMBERS[1], w)))(np.nan_to_num(WEIGHTS))
    totals, gradient = value_and_gradient(WEIGHTS, SENDERS, N_NODE)
    assert_close(totals, [square, 0, triangle, of_padding])
    assert_close(gradient, of_triangle)

    # The first is a negative weight that its parallel edge outweighs.
    for spoilt in ((np.r_[-1, WEIGHTS[1:]], SENDERS), (WEIGHTS, np.r_[99, SENDERS[1:]])):
        totals, gradient = value_and_gradient(*spoilt, N_NODE)
        assert np.isnan(totals[0])
        assert_close(totals[1:], [0, triangle, of_padding])
        assert_close(gradient, of_triangle)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", ["closeness", "betweenness"])
def test_centralities_match_networkx(name):
    function, peer = getattr(jres, f"current_flow_{name}"), getattr(nx, f"current_flow_{name}_centrality")
    expected = np.zeros(15)
    for edges, vertices in MEMBERS:
        graph = nx.from_numpy_array(np.triu(-laplacian(edges, vertices), 1))
        expected[vertices] = [value for _, value in sorted(peer(graph, weight="weight").items())]
    traced = jax.jit(lambda w, n_node: function(flat(w, n_node=n_node)))
    assert_close(traced(WEIGHTS, N_NODE), expected)

    spoilt = traced(np.r_[-1, WEIGHTS[1:]], N_NODE)
    assert np.isnan(spoilt[:4]).all()
    assert_close(spoilt[4:], expected[4:])


@pytest.mark.slow
def test_foster_holds_in_each_member():
    total, rank, holds = jres.foster(flat())
    assert_close(total, [3, 0, 2, 0])
    assert rank.tolist() == [3, 0, 2, 0]
    assert holds.all()


@pytest.mark.slow
@pytest.mark.parametrize("num_nodes", [3, 5])
def test_one_member_has_a_scalar_total(num_nodes):
    def index(w, n_node):
        options = {"num_nodes": num_nodes, "both_directions": False, "n_node": n_node, "max_nodes": 3}
        return jres.kirchhoff_index(jres.Network.from_edges([0, 1], [1, 2], w, **options))

    assert_close(index(np.ones(2), [3]), 4)
    assert_close(jax.jit(jax.grad(index))(np.ones(2), np.array([3])), [-2, -2])


@pytest.mark.slow
def test_a_large_member_gets_a_sparse_plan():
    n = 20_000
    senders, receivers = np.r_[0, 1, 2, 3 : n + 2], np.r_[1, 2, 0, 4 : n + 3]
    net = jres.Network.from_edges(senders, receivers, num_nodes=n + 4, both_directions=False, n_node=[3, 0, n])
    np.testing.assert_allclose(jres.kirchhoff_index(net), [2, 0, (n**3 - n) / 6], rtol=1e-12)
    closeness = np.asarray(jres.current_flow_closeness(net))
    np.testing.assert_allclose(closeness[[0, 3, -1]], [0.75, 2 / (n * (n - 1)), 0], rtol=1e-10)


@pytest.mark.slow
def test_a_budget_for_each_member_gives_each_its_own_optimum():
    best = jres.optimise_weights(flat(), "trace", groups=np.repeat([0, 1], [5, 4]))
    even = laplacian(*MEMBERS[1], np.full(9, 1.5))
    assert_close(np.trace(pinv(laplacian(*MEMBERS[1], np.asarray(best.weights)))), np.trace(pinv(even)), 1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda net: jres.resistance_clusters(net, 2),
        lambda net: jres.foster(net, form="operator"),
        lambda net: jres.optimise_weights(net),
        lambda net: jres.optimise_weights(net, "trace"),
        lambda net: jres.optimise_weights(net, "max", groups=np.repeat([0, 1], [5, 4])),
    ],
)
def test_what_would_mix_the_members_is_refused(call):
    with pytest.raises(ValueError, match="mix the members"):
        call(flat())
