import itertools

import cvxpy
import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative


@pytest.mark.slow
def test_optimum_on_a_tree():
    tree = nx.random_labeled_tree(40, seed=0)
    K = jres.from_networkx(tree)
    sides = np.array(
        [
            len(nx.node_connected_component(nx.restricted_view(tree, [], [tuple(e)]), e[0]))
            for e in K.simplices(1).tolist()
        ]
    )
    root = np.sqrt(sides * (40 - sides))
    best = jres.optimise_weights(jres.Network(K, 1), budget=1.0)
    assert_relative(best.weights, root / root.sum(), 1e-9)
    assert_relative(best.value, root.sum() ** 2, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("K", "p"), [(jres.from_networkx(nx.barbell_graph(6, 1)), 1), (reference.HOLED, 1), (reference.HOLED, 2)]
)
def test_trace_matches_the_semidefinite_programme(K, p):
    b = reference.boundary(K, p)
    reduced = np.linalg.svd(b)[0][:, : np.linalg.matrix_rank(b)].T @ b
    w = cvxpy.Variable(b.shape[1], nonneg=True)
    objective = cvxpy.matrix_frac(np.eye(len(reduced)), reduced @ cvxpy.diag(w) @ reduced.T)
    optimum = cvxpy.Problem(cvxpy.Minimize(objective), [cvxpy.sum(w) == b.shape[1]]).solve("CLARABEL")
    net = jres.Network(K, p)
    best, early = jres.optimise_weights(net, "trace"), jres.optimise_weights(net, "trace", tolerance=0.05)
    assert_relative(best.value, optimum, 2e-6)
    assert_relative(best.weights.sum(), b.shape[1], 1e-12)
    assert best.gap <= 1e-6 * best.value
    assert early.value - early.gap <= best.value <= early.value
    assert (np.diff(best.history) <= 0).all()
    assert_relative(best.history[0], np.trace(reference.pinv(b @ b.T)), 1e-10)
    assert_relative(best.history[int(early.steps) - 1], early.value, 1e-10)
    assert_relative(best.history[-1], np.trace(reference.pinv(b * np.asarray(best.weights) @ b.T)), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_one_pair_puts_everything_on_the_shortest_path(x64):
    with jax.enable_x64(x64):
        K = jres.Complex([*itertools.pairwise([0, 1, 2, 3, 4, 5, 6, 0]), (5, 7), (7, 8)])
        net = jres.Network(K, 1)
        best = jres.optimise_weights(net, K.chain({0: 1, 2: -1}), budget=1)
        assert K.simplices(1)[np.asarray(best.support)].tolist() == [[0, 1], [1, 2]]
        assert best.value - best.gap <= 4 <= best.value < 4 + 1e-5
        assert_relative(jres.pairwise_resistance(net.with_weights(best.weights), [0, 2]), float(best.value), 1e-6)


@pytest.mark.slow
def test_a_healthy_run_passes_debug_nans():
    with jax.debug_nans(True):
        assert_relative(jres.optimise_weights(jres.Network(jres.complete_complex(5), 1), budget=1).value, 40, 1e-6)


@pytest.mark.slow
def test_vmap_over_budgets_and_over_networks():
    net, other = jres.Network(GRAPH, 1), jres.Network(jres.complete_complex(5), 1)
    alone = jres.optimise_weights(net, budget=1).value
    assert_relative(
        jax.vmap(lambda b: jres.optimise_weights(net, budget=b).value)(jnp.array([1.0, 4])), [alone, alone / 4], 1e-6
    )
    both = jax.jit(jax.vmap(lambda net: jres.optimise_weights(net, budget=1)))(jres.stack([net, other]))
    assert_relative(both.value, [alone, 40], 1e-6)
    assert_relative(jax.jit(lambda: jres.optimise_weights(net, budget=1).value)(), alone, 1e-6)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("optimiser", [None, optax.adam(0.05)])
def test_own_loss(optimiser, lenient):
    net = jres.Network(jres.Complex([(0, 1), (1, 2), (2, 3)]), 1)
    best = jres.optimise_weights(
        net, lambda net: jres.resistance(net) @ jnp.array([1.0, 4, 9]), budget=6, optimiser=optimiser
    )
    assert_relative(best.weights, [1, 2, 3], 1e-4)
    assert best.gap == np.inf


@pytest.mark.slow
def test_fit_recovers_the_weights():
    K = reference.reweighted(GRAPH, 0)
    truth, net = jres.Network(K.with_weights(1, 1e6 * K.weights(1)), 1), jres.Network(GRAPH, 1)
    assert_relative(jres.fit_weights(net, jres.resistance(truth)).weights, truth.weights, 1e-4)
    pairs = np.transpose(np.triu_indices(12, 1))
    assert_relative(
        jres.fit_weights(net, jres.pairwise_resistance(truth, pairs), pairs=pairs).weights, truth.weights, 1e-4
    )


def test_progress_appears_only_on_long_runs(capsys, monkeypatch):
    net = jres.Network(GRAPH, 1)
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", np.inf)
    jres.optimise_weights(net)
    assert not capsys.readouterr().err
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", 0)
    jres.optimise_weights(net)
    assert "step 4 of 2000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: jres.optimise_weights(net), "not connected"),
        (lambda net: jres.optimise_weights(net, "trace", budget=-1), "budget"),
        (lambda net: jres.optimise_weights(net, np.ones(15)), "does not bound"),
        (lambda net: jres.fit_weights(net, -net.weights), "positive"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(jres.Network(reference.HOLED, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("K", "p"), [(reference.HOLED, 1), (jres.Complex(reference.random_simplices(8, 2, 19, 0)), 2)])
def test_rewiring_matches_brute_force(K, p):
    K = reference.reweighted(K, 0)
    b, everything = reference.boundary(K, p), jres.Complex([K.simplices(0)[:, 0]], max_dim=p)
    columns, rows = reference.boundary(everything, p), everything.index(K.simplices(p - 1))
    matrix, present = b * np.asarray(K.weights(p)) @ b.T, K.simplices(p).tolist()
    options = {
        tuple(simplex): column[rows]
        for simplex, column in zip(everything.simplices(p).tolist(), columns.T)
        if simplex not in present
        and np.abs(column[rows]).sum() == p + 1
        and np.allclose(b @ reference.pinv(b) @ column[rows], column[rows])
    }
    simplices, totals = jres.rewire(K, p, 3, weight=0.7)
    for simplex, total in zip(simplices.tolist(), totals[1:]):
        assert_close(total, min(np.trace(reference.pinv(matrix + 0.7 * np.outer(c, c))) for c in options.values()))
        column = options.pop(tuple(simplex))
        matrix = matrix + 0.7 * np.outer(column, column)
        assert_close(total, np.trace(reference.pinv(matrix)))
    assert (
        jres.rewire(K, p, 1, weight=0.7, candidates=[*list(options)[:2], simplices[0][::-1]]).simplices.tolist()
        == simplices[:1].tolist()
    )
    with pytest.raises(ValueError, match="already"):
        jres.rewire(K, p, 1, candidates=present[:1])


@pytest.mark.slow
def test_a_model_trains_through_the_layer():
    graphs = [nx.gnm_random_graph(n, n + 3, seed=n) for n in range(6, 14)]
    batch = jres.stack(jres.Network(jres.from_networkx(graph), 1) for graph in graphs)
    inputs = jax.random.normal(jax.random.key(0), (*batch.weights.shape, 2))
    layer = jres.ResistanceLayer(3, heads=2, key=jax.random.key(1))

    def features(model, net, x):
        return model[1](net, jnp.exp(x @ model[0]))

    hidden = jnp.array([0.8, -0.5])
    target = jax.vmap(features, (None, 0, 0))((hidden, layer), batch, inputs)
    assert not target.simplex[~batch.mask].any()
    assert not target.attention_bias[0, :, 6:].any()
    optimiser, model = optax.adam(0.03), (jnp.zeros(2), jres.ResistanceLayer(3, heads=2, key=jax.random.key(2)))

    @jax.jit
    def step(model, state):
        def loss(model):
            return sum(
                jnp.mean((a - b) ** 2) for a, b in zip(jax.vmap(features, (None, 0, 0))(model, batch, inputs), target)
            )

        value, gradient = jax.value_and_grad(loss)(model)
        with jax.numpy_dtype_promotion("standard"):  # for Optax
            updates, state = optimiser.update(gradient, state)
        return eqx.apply_updates(model, updates), state, value

    state = optimiser.init(model)
    for _ in range(800):
        model, state, value = step(model, state)
    assert value < 1e-4
    assert_close(model[0], hidden, 0.02)


def total_with(K, edges):
    b = reference.boundary(jres.Complex([*K.simplices(0).tolist(), *K.simplices(1).tolist(), *edges]), 1)
    return np.trace(reference.pinv(b @ b.T))


@pytest.mark.slow
def test_rewiring_joins_components_with_the_least_total():
    K = jres.Complex([(0, 1), (1, 2), (2, 3), (4, 5), (5, 6), (7,)])
    simplices, totals = jres.rewire(K, 1, 3, join=True)
    graph, added = jres.to_networkx(K), []
    for edge, total in zip(simplices.tolist(), totals[1:]):
        missing = list(nx.non_edges(graph))
        options = [pair for pair in missing if not nx.has_path(graph, *pair)] or missing
        assert_close(total, min(total_with(K, [*added, pair]) for pair in options))
        added.append(edge)
        graph.add_edge(*edge)
        assert_close(total, total_with(K, added))
    assert nx.is_connected(graph)


@pytest.mark.slow
def test_rewiring_given_candidates_past_the_dense_limit():
    n = 20_000
    simplices, totals = jres.rewire(jres.grid_complex((n,)), 1, 1, candidates=[(0, 2), (0, n - 1), (5, 90)])
    assert simplices.tolist() == [[0, n - 1]]
    assert_relative(totals, [(n * n - 1) / 6, (n * n - 1) / 12], 1e-9)
