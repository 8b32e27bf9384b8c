"""Networks planned on unit weights, then given traced ones over 24 orders of magnitude."""

import itertools
import re

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import jres
from benchmarks import extended
from jres._network.network import core_of
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative, exact_form, spread_weights

PRECISIONS = pytest.mark.parametrize(("x64", "value_error", "slope_error"), [(False, 1e-5, 1e-4), (True, 1e-13, 1e-12)])
TRIANGLES = np.array([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5)])


def draws(count, m, orders=24):
    return spread_weights((count, m), orders, m).astype(np.float32)


def in_logs(function):
    """The logarithm of a result, and both modes of its Jacobian in the log-weights, for a batch of weights."""

    def one(net, w):
        def logs(t):
            return jnp.log(function(net.with_weights(w * jnp.exp(t))))

        return function(net.with_weights(w)), jax.jacfwd(logs)(0 * w), jax.jacrev(logs)(0 * w)

    return jax.jit(jax.vmap(one, (None, 0)))


def exact_pairs(K, w, pairs):
    """r between these pairs, and ∂ log r / ∂ log w."""
    b = reference.boundary(K, 1)
    unit = np.eye(len(b))
    form = exact_form(b, w, np.hstack([(unit[pairs[:, 0]] - unit[pairs[:, 1]]).T, b]))
    r = np.diag(form)[: len(pairs)]
    return r, -(form[: len(pairs), len(pairs) :] ** 2) * w / r[:, None]


@pytest.mark.mostly_slow
@PRECISIONS
@pytest.mark.parametrize(
    "route",
    [
        "automatic",
        *("dense", "accelerator", "dense accelerator"),
        pytest.param("stable", marks=pytest.mark.repeats),
    ],
)
def test_graph_against_exact_arithmetic(route, x64, value_error, slope_error):
    edges, pairs = GRAPH.simplices(1), np.transpose(np.triu_indices(12, 1))

    def everything(net):
        return jnp.concatenate([jres.resistance(net), jres.pairwise_resistance(net)[*pairs.T]])

    with jax.enable_x64(x64), jres.planning_for("gpu" if "accelerator" in route else "cpu"):
        solver = {"stable": jres.Stable(), "accelerator": jres.Sparse(float64=False)}.get(route)
        net = jres.Network(jres.Complex(edges), 1, solver=solver)
        if "dense" in route:
            net = jres.Network.from_edges(*edges.T, num_nodes=12, both_directions=False)
        weights = draws(3, len(edges)).astype(net.weights.dtype)
        results = in_logs(everything)(net, weights)
    for w, r, forward, reverse in zip(weights.astype(float), *results):
        expected, slopes = exact_pairs(GRAPH, w, np.vstack([edges, pairs]))
        assert_relative(r, expected, value_error)
        assert_close(forward, slopes, slope_error)
        assert_close(reverse, slopes, slope_error)


@pytest.mark.slow
@PRECISIONS
def test_kirchhoff_index_and_determinant(x64, value_error, slope_error, backend):
    pairs, weights = np.transpose(np.triu_indices(12, 1)), draws(4, len(GRAPH.weights(1)))

    def totals(t, w):
        at = net.with_weights(w * jnp.exp(t))
        return jnp.stack([jnp.log(jres.kirchhoff_index(at)), jres.log_determinant(at)]), jres.kirchhoff_index(at)

    with jax.enable_x64(x64):
        net = jres.Network(jres.Complex(GRAPH.simplices(1)), 1)
        weights = weights.astype(net.weights.dtype)
        jacobians, values = jax.jit(jax.vmap(jax.jacrev(totals, has_aux=True)))(0 * weights, weights)
    for w, value, (kirchhoff, determinant) in zip(weights.astype(float), values, jacobians):
        r, slopes = exact_pairs(GRAPH, w, pairs)
        assert_relative(value, r.sum(), value_error)
        assert_close(kirchhoff, r @ slopes / r.sum(), slope_error)
        assert_close(determinant, w * reference.exact_resistance(GRAPH, 1, w), slope_error)


@pytest.mark.slow
def test_kirchhoff_index_when_the_last_vertex_is_remote():
    """Grounded there, the index would lose as many digits as there are vertices."""
    n, weak = 2000, 1e-12
    with jax.enable_x64(False):
        net = jres.Network(jres.Complex([*itertools.pairwise(range(n)), (0, n - 1)]), 1)
        last = int(np.argmax(core_of(net).plan.coordinates.index))
        w = np.where((jres.Complex([*itertools.pairwise(range(n)), (0, n - 1)]).simplices(1) == last).any(1), weak, 1)
        value = jax.jit(jres.kirchhoff_index)(net.with_weights(w))
    assert_relative(value, (n - 1) / (2 * float(np.float32(weak))), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "value_error", "slope_error"), [(False, 1e-5, 1e-5), (True, 1e-12, 1e-12)])
@pytest.mark.parametrize(("p", "float64"), [(2, True), (3, True), (2, False)])
def test_higher_degree_against_exact_arithmetic(p, float64, x64, value_error, slope_error):
    with jax.enable_x64(x64):
        K = jres.Complex(reference.random_simplices(7, p, 24, 0))
        net = jres.Network(K, p, float64=float64)
        weights = np.vstack([draws(1, 24, orders) for orders in (1, 3, 6, 24)]).astype(net.weights.dtype)
        function = in_logs(jres.resistance)
        results = [function(net, w[None]) for w in weights]  # apart, since a batch takes the heavy basis together
    for w, ((r,), (forward,), (reverse,)) in zip(weights.astype(float), results):
        R = exact_form(reference.boundary(K, p), w)
        assert_relative(r, np.diag(R), value_error)
        for slopes in (forward, reverse):
            assert_close(slopes, -(R**2) * w / np.diag(R)[:, None], slope_error)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["vmap of grad", "grad of vmap"])
@pytest.mark.parametrize("most_tableau_columns", [1024, 0], ids=["tableau", "search"])
def test_a_batch_takes_the_heavy_basis_in_blocks(order, most_tableau_columns, monkeypatch, uncached):
    """19 members make three blocks, the last with padding. The plain factor of some is NaN, which must not leak."""
    monkeypatch.setattr("jres._solvers.rank.heavy_basis.system._ENTRIES_AT_ONCE", 1)
    monkeypatch.setattr("jres._solvers.rank.heavy_basis.system._MOST_TABLEAU_COLUMNS", most_tableau_columns)
    K = jres.Complex(reference.random_simplices(7, 2, 24, 0))
    net, weights = jres.Network(K, 2), spread_weights((19, 24), 60, 0)
    unguarded = jres.Network(K, 2, solver=jres.Dense())
    assert np.isnan(jax.vmap(lambda w: jres.resistance(unguarded.with_weights(w)))(weights)).any()

    def loss(w):
        return jnp.log(jres.resistance(net.with_weights(w))).sum()

    gradient = jax.vmap(jax.grad(loss)) if order == "vmap of grad" else jax.grad(lambda w: jax.vmap(loss)(w).sum())
    for w, slopes in zip(weights, jax.jit(gradient)(weights)):
        R = exact_form(reference.boundary(K, 2), w)
        assert_close(slopes * w, -np.sum(R**2 * w / np.diag(R)[:, None], axis=0), 1e-12)


@pytest.mark.slow
def test_rank_500_against_the_closed_form_for_surfaces():
    K = jres.torus_complex(17, 17)
    net, function = jres.Network(K, 2), jax.jit(jres.resistance)
    assert net.rank > 500
    for orders in (0.5, 1.2, 2, 4, 24):
        rho = spread_weights(578, orders, 0)
        others = np.array([np.delete(rho, i).sum() for i in range(578)])
        assert_relative(function(net.with_weights(1 / rho)), rho * others / rho.sum(), 1e-12)


@pytest.mark.slow
@pytest.mark.skipif(not extended.AVAILABLE, reason="this machine's long double is no longer than a double")
@pytest.mark.parametrize("name", ["power", "grid", "expander"])
def test_large_graphs_against_extended_precision(name, request, backend):
    if name == "power":
        K = jres.read(request.getfixturevalue("data") / "power.graph")
    else:
        K = jres.grid_complex((60, 60)) if name == "grid" else jres.from_networkx(nx.random_regular_graph(8, 600, 0))
    edges = np.unique(K.simplices(1), return_inverse=True)[1].reshape(-1, 2)
    w, direction = draws(1, len(edges))[0], np.random.default_rng(0).choice([-1.0, 1.0], len(edges))
    r, change = extended.resistances_and_derivative(edges, w, w * direction)
    for x64, value_error, slope_error in PRECISIONS.args[1]:
        with jax.enable_x64(x64):
            net = jres.Network(jres.Complex(edges), 1)
            primal, tangent = (x.astype(net.weights.dtype) for x in (w, w * direction))
            function = jax.jit(lambda net, *at: jax.jvp(lambda w: jres.resistance(net.with_weights(w)), *at))
            values, changes = function(net, (primal,), (tangent,))
        assert_relative(values, r.astype(float), value_error)
        assert_close(np.asarray(changes) / r.astype(float), (change / r).astype(float), slope_error)


@pytest.mark.parametrize("summed", [3, 7])
def test_two_triangles_and_a_bridge(summed):
    w = np.array([1, 0.7, 0.9, 1e-9, 0.8, 0.6, 1.1])
    with jax.enable_x64(False):
        net = jres.Network(jres.Complex(TRIANGLES), 1)
        gradient = jax.jit(jax.grad(lambda w: jres.resistance(net.with_weights(w))[:summed].sum()))(w)
    R = exact_form(reference.boundary(jres.Complex(TRIANGLES), 1), w)
    assert_relative(gradient[:3], -np.sum(R[:3, :3] ** 2, axis=0), 1e-5)


@pytest.mark.skipif(not extended.AVAILABLE, reason="this machine's long double is no longer than a double")
def test_saturating_gates_on_the_karate_graph(backend):
    graph, floor = nx.karate_club_graph(), 2 * np.finfo(np.float32).tiny
    edges = jres.from_networkx(graph).simplices(1)
    across = np.array([graph.nodes[u]["club"] != graph.nodes[v]["club"] for u, v in edges])
    signs, optimiser = np.where(across, -1, 1).astype(np.float32), optax.adam(0.1)

    def loss(log_gates, gates):
        return jnp.sum(signs * jnp.log(jres.resistance(net.with_weights(gates * jnp.exp(log_gates)))))

    def step(state, _):
        logits, inner = state
        gates = jnp.maximum(jnp.exp(jax.nn.log_sigmoid(logits)), floor)
        gradient = jax.grad(loss)(jnp.zeros_like(gates), gates)
        with jax.numpy_dtype_promotion("standard"):
            updates, inner = optimiser.update(gradient * jax.nn.sigmoid(-logits), inner)
        return (logits + updates, inner), (gates, gradient)

    with jax.enable_x64(False):
        net, start = jres.Network(jres.Complex(edges), 1), jnp.zeros(len(edges))
        gates, gradients = map(np.asarray, jax.lax.scan(step, (start, optimiser.init(start)), length=1000)[1])
    assert gates[-1].min() == floor
    for w, gradient in zip(gates[19::20], gradients[19::20]):
        r = extended.resistances_and_derivative(edges, w, 0 * w)[0]
        assert_close(gradient, (w * extended.resistances_and_derivative(edges, w, signs / r)[1]).astype(float), 1e-4)


def lowered(function, *arguments):
    return jax.jit(function).lower(*arguments).as_text()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("shape", [(3, 4), (30, 30)])
def test_float32_graphs_need_no_float64(shape, x64):
    def loss(w, net):
        return jres.resistance(net.with_weights(w)).sum() + jres.kirchhoff_index(net.with_weights(w))

    with jax.enable_x64(x64):
        net = jres.Network(jres.grid_complex(shape), 1)
        assert not re.search(r"f64\b", lowered(jax.grad(loss), np.ones(net.weights.shape, np.float32), net))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("solver", [None, *reference.SOLVERS], ids=repr)
def test_every_solver_can_do_without_float64(solver, p):
    def quantities(w):
        at = net.with_weights(w)
        return jres.resistance(at).sum() + jres.bilinear(at, a)

    with jax.enable_x64(False):
        K = jres.Complex(reference.random_simplices(7, p, 15, 0))
        net, a = jres.Network(K, p, solver=solver, float64=False), np.linspace(0, 1, 15)
        program = jax.jit(jax.value_and_grad(quantities)).lower(net.weights)
        value, gradient = program.compile()(net.weights)
    assert not net.solver.float64
    assert not re.search(r"f64\b", program.as_text())
    R = reference.resistance_matrix(K, p)
    assert_close(value, np.trace(R) + a @ R @ a, 1e-4)
    assert_close(gradient, -np.sum(R**2, axis=0) - (R @ a) ** 2, 1e-3)


@pytest.mark.slow
def test_host_functions_can_do_without_float64(monkeypatch):
    monkeypatch.setattr("jres._network.frame.call_in_float64", None)
    with jax.enable_x64(False):
        K = jres.complete_complex(30)
        assert len(jres.sparsify(K, 1, jax.random.key(0), epsilon=0.9, float64=False).weights(1)) < 435
        assert jres.rewire(jres.grid_complex((5,)), 1, 1, float64=False).simplices.tolist() == [[0, 4]]
        ((_, batch),) = jres.batches([[(0, 1), (1, 2)]], float64=False)
        assert_close(jax.vmap(jres.project)(batch, batch.weights), np.ones((1, 2)), 1e-6)


def test_an_eager_call_that_needs_no_check_runs_once(monkeypatch):
    monkeypatch.setattr("jres._network.checked._estimated_errors", None)
    net = jres.Network(GRAPH, 1)
    assert_close(jres.project(net, net.weights), reference.resistance_matrix(GRAPH, 1).sum(axis=0))
    w = spread_weights(len(net.weights), 24, 0)
    assert_relative(jres.resistance(net.with_weights(w)), reference.exact_resistance(GRAPH, 1, w), 1e-13)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", [jres.Dense(), jres.Sparse(), jres.Eigh()], ids=repr)
@pytest.mark.parametrize("p", [1, 2])
def test_error_estimate_covers_the_gradient(p, solver):
    K = jres.Complex(TRIANGLES if p == 1 else reference.random_simplices(7, 2, 24, 0))
    net, m, function = jres.Network(K, p, solver=solver), len(K.weights(p)), in_logs(jres.resistance)
    bridges = [np.where(np.arange(m) == 3, 10.0**-k, np.linspace(0.5, 1, m)) for k in (3, 6, 9, 12)]
    weights = np.array([*bridges, *(spread_weights(m, orders, orders) for orders in range(2, 22, 2))])
    estimates = jax.vmap(lambda w: jres.resistance_error(net.with_weights(w)).max())(weights)
    for w, estimate, _, forward, reverse in zip(weights, estimates, *function(net, weights)):
        R = exact_form(reference.boundary(K, p), w)
        error = np.abs(np.array([forward, reverse]) + R**2 * w / np.diag(R)[:, None]).max()
        assert estimate >= min(np.nan_to_num(error, nan=np.inf) / 2, 0.1)


@pytest.mark.slow
def test_second_derivatives_of_the_kirchhoff_index():
    K = reference.reweighted(GRAPH, 0)
    net, b, w = jres.Network(K, 1), reference.boundary(K, 1), np.asarray(K.weights(1))
    solved = reference.pinv(b * w @ b.T) @ b
    gradient = jax.grad(lambda w: jres.kirchhoff_index(net.with_weights(w)))
    for mode in (jax.jacfwd, jax.jacrev):
        assert_close(jax.jit(mode(gradient))(w), 24 * (b.T @ solved) * (solved.T @ solved))


@pytest.mark.slow
@pytest.mark.parametrize("float64", [True, False])
def test_gradient_of_the_fiedler_value(float64):
    n = 500
    with jax.enable_x64(False):
        K = jres.grid_complex((n,))
        jacobian = jax.jacrev(lambda w: jres.spectrum(K.with_weights(1, w), 0, float64=float64)[:3])(K.weights(1))
    modes = np.sqrt(2 / n) * np.cos(np.pi * np.arange(3)[:, None] * (np.arange(n) + 0.5) / n)
    for actual, expected in zip(np.asarray(jacobian)[1:], np.diff(modes[1:]) ** 2):
        assert_close(actual / expected.max(), expected / expected.max(), 1e-6 if float64 else 0.05)
    assert not jacobian[0].any()


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4])
def test_a_difference_of_distributions_bounds(gap):
    a, noise = np.random.default_rng(0).normal(size=(2, 50, 12)).astype(np.float32)
    with jax.enable_x64(False):
        net = jres.Network(jres.Complex(GRAPH.simplices(1)), 1)
        y = np.asarray(jax.nn.softmax(a) - jax.nn.softmax(a + gap * noise))
        r, unbalanced = (jres.boundary_resistance(net, x) for x in (y, y + 1e-5 * np.eye(12)[0]))
    b = reference.boundary(GRAPH, 1)
    assert_relative(r, np.diag(y @ reference.pinv(b @ b.T) @ y.T), 1e-5 / gap)
    assert np.isinf(unbalanced).all()


@pytest.mark.slow
@pytest.mark.parametrize("bridge", [1e-8, 1e-20])
def test_rewiring_past_a_weak_bridge(bridge):
    edges = [*itertools.pairwise(range(8)), (0, 2), (5, 7)]
    K = jres.Complex(edges, [bridge if edge == (3, 4) else 1 + sum(edge) / 9 for edge in edges])
    simplices, totals = jres.rewire(K, 1, 3)
    b = reference.boundary(K, 1)
    matrix, unit = b * np.asarray(K.weights(1)) @ b.T, np.eye(8)

    def after(u, v):
        return np.sum(
            1 / np.abs(np.linalg.eigvalsh(matrix + np.outer(unit[u] - unit[v], unit[u] - unit[v]))[1:] + 1e-300)
        )

    for (u, v), total in zip(simplices.tolist(), totals[1:]):
        assert_relative(
            [total, after(u, v)], min(after(*e) for e in itertools.combinations(range(8), 2) if e not in edges), 1e-9
        )
        matrix, edges = matrix + np.outer(unit[u] - unit[v], unit[u] - unit[v]), [*edges, (u, v)]
