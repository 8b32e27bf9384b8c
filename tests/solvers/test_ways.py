"""Each way of running the sweeps, forced onto networks that are small enough for exact arithmetic."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jres
from jres._network.network import core_of
from jres._solvers.base.estimates import Check
from tests import reference
from tests.reference import GRAPH, MESH, assert_close, assert_relative, exact_form, spread_weights

B, M = reference.boundary(MESH, 1), len(MESH.weights(1))

every_way = pytest.mark.parametrize("way", ["tree", "levels", "cells", "panels"])


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("dtype", "value_error", "slope_error"), [("float32", 1e-5, 1e-4), ("float64", 1e-13, 1e-12)])
@every_way
def test_values_and_slopes_at_any_spread(planned, dtype, value_error, slope_error):
    net, w = planned(MESH), spread_weights(M, 24, 0).astype(dtype)

    def logs(t):
        return jnp.log(r := jres.resistance(net.with_weights(w * jnp.exp(t)))), r

    slopes, r = jax.jit(jax.jacrev(logs, has_aux=True))(0 * w)
    R = exact_form(B, w)
    assert_relative(r, np.diag(R), value_error)
    assert_close(slopes, -(R**2) * w / np.diag(R)[:, None], slope_error)


@pytest.mark.slow
@every_way
@pytest.mark.enough("levels", "tree", "cells", "panels")
def test_grounds_voltages_and_solves(planned):
    K = jres.grid_complex((5, 6))
    net, b, w = planned(K), reference.boundary(K, 1), spread_weights(49, 2, 0)

    @jax.jit
    def everything(w):
        index = jax.value_and_grad(lambda w: jres.kirchhoff_index(net.with_weights(w)))
        at = net.with_weights(w)
        return *index(w), jax.jacrev(lambda w: index(w)[1])(w), jres.project(at, np.eye(49)), jres.log_determinant(at)

    inverse = reference.pinv(b * w @ b.T)
    x, R = inverse @ b, b.T @ inverse @ b
    determinant = np.linalg.slogdet((b * w @ b.T)[1:, 1:])[1]
    expected = 30 * np.trace(inverse), -30 * np.sum(x**2, axis=0), 60 * R * (x.T @ x), R * w, determinant
    for actual, value in zip(everything(w), expected, strict=True):
        assert_close(actual, value)


@pytest.mark.mostly_slow
@every_way
def test_the_ldl_rule_on_a_complex(planned):
    K = reference.reweighted(reference.HOLED, 0)
    net, b, w = planned(K, 2), reference.boundary(K, 2), np.asarray(K.weights(2))

    @jax.jit
    def everything(w):
        at = net.with_weights(w)
        jacobian = jax.jacrev(lambda w: jres.resistance(net.with_weights(w)))(w)
        return jres.resistance(at), jacobian, jres.project(at, np.eye(len(w))), jres.log_determinant(at)

    R, rows = reference.resistance_matrix(K, 2), b[np.asarray(core_of(net).cells.in_basis)]
    expected = np.diag(R), -(R**2), R * w, np.linalg.slogdet(rows * w @ rows.T)[1]
    for actual, value in zip(everything(w), expected, strict=True):
        assert_close(actual, value)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["levels", "cells", "tree", "panels"])
def test_the_ldl_rule_has_second_derivatives_the_dense_bound_and_shows_a_breakdown(planned):
    K = jres.Complex(reference.random_simplices(7, 2, 24, 0))
    net, w = planned(K, 2), spread_weights(24, 3, 0)
    R, plan = reference.resistance_matrix(K, 2, w), core_of(net).plan
    assert_close(jax.hessian(lambda w: jres.resistance(net.with_weights(w)).sum())(w), 2 * R * (R @ R))

    @jax.jit
    def condition(w):
        return plan.worst_row_condition(w, plan.factor(w), Check.RESISTANCE)

    rows = reference.boundary(K, 2)[np.asarray(core_of(net).cells.in_basis)]
    matrix = rows * w @ rows.T
    assert_relative(condition(w), np.max(np.diag(matrix) * np.diag(np.linalg.inv(matrix))), 1e-11)
    assert not np.isfinite(condition(np.where(np.arange(24) == 0, -1e9, w)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("way", ["tree", "cells"])
def test_derivatives_up_to_the_fourth_in_mixed_modes(planned, p):
    """Along the weights' change v, the k-th derivative of R is (−1)^k k! R (V R)^k."""
    K = GRAPH if p == 1 else reference.HOLED
    net, (w, v) = planned(K, p), spread_weights((2, len(K.weights(p))), 1, 0)
    R = reference.resistance_matrix(K, p, w)

    def forwards(function):
        return lambda t: jax.jvp(function, (t,), (1.0,))[1]

    function, power = lambda t: jres.resistance(net.with_weights(w + t * v)).sum(), R
    for order, differentiated in enumerate((jax.grad, forwards, forwards, jax.grad), 1):
        function, power = differentiated(function), -order * power * v @ R
        assert_relative(jax.jit(function)(0.0), np.trace(power), 1e-10)


@pytest.mark.slow
@every_way
def test_zero_weights_split_groups(planned):
    net, random = planned(MESH, allow_zero=True), np.random.default_rng(0)
    weights = spread_weights((6, M), 2, 0) * (random.random((6, M)) < np.linspace(0, 0.9, 6)[:, None])
    for w, r in zip(weights, jax.vmap(lambda w: jres.resistance(net.with_weights(w)))(weights)):
        inverse = reference.pinv(B * w @ B.T)
        bounds = np.abs(B * w @ B.T @ inverse @ B - B).max(axis=0) < 1e-6
        assert_close(r, np.where(bounds, np.diag(B.T @ inverse @ B), np.inf))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("batch", [(129,), (0,), (1,), (3, 5)])
@pytest.mark.parametrize("way", ["cells", "tree", "levels"])
def test_batches_that_do_not_fill_the_lanes(planned, batch, p):
    K = GRAPH if p == 1 else reference.HOLED
    net, weights = planned(K, p), spread_weights((*batch, len(K.weights(p))), 1, 0)
    function = jax.value_and_grad(lambda w: jres.resistance(net.with_weights(w)).sum())
    for _ in batch:
        function = jax.vmap(function)
    values, gradients = function(weights)
    assert gradients.shape == weights.shape
    for member in np.ndindex(batch):
        R = reference.resistance_matrix(K, p, weights[member])
        assert_close(np.asarray(values)[member], np.trace(R))
        assert_close(np.asarray(gradients)[member], -np.sum(R**2, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("graphs_outside", [True, False])
def test_many_weights_on_each_of_many_graphs(graphs_outside, either_way):
    data = [reference.random_simplices(n, 1, 2 * n, n) for n in (9, 14, 11)]
    ((indices, batch),) = jres.batches(data)
    weights = spread_weights((4, 28), 2, 0)

    def one(net, w):
        return jres.resistance(net.with_weights(w))

    axes = ((None, 0), (0, None))[:: 1 if graphs_outside else -1]
    r = np.moveaxis(jax.vmap(jax.vmap(one, axes[0]), axes[1])(batch, weights), int(not graphs_outside), 0)
    for i, rows in zip(indices, r):
        for w, row in zip(weights[:, : len(data[i])], rows):
            assert_close(row[: len(w)], np.diag(reference.resistance_matrix(jres.Complex(data[i]), 1, w)))


@pytest.mark.parametrize("mode", [jax.disable_jit, jax.debug_nans], ids=["disable_jit", "debug_nans"])
def test_sweeps_run_in_debugging_modes(mode, either_way):
    with mode(True):
        r = jres.resistance(jres.Network(GRAPH, 1, solver=jres.Sparse()))
    assert_close(r, np.diag(reference.resistance_matrix(GRAPH, 1)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("way", ["cells", "tree", "levels"])
def test_powers_of_two_stay_exact(planned):
    net = planned(jres.Complex([(0, 1), (1, 2), (2, 3), (3, 4)]))
    assert jres.resistance(net.with_weights(np.float32([2, 2, 8, 0.5]))).tolist() == [0.5, 0.5, 0.125, 2]


@pytest.mark.slow
def test_a_root_of_many_tiles():
    K = jres.from_networkx(nx.random_regular_graph(4, 430, seed=0))
    w, b = spread_weights(860, 2, 0), reference.boundary(K, 1)

    def totals(w, ends):
        net = jres.Network.from_edges(*ends.T, w, num_nodes=430, both_directions=False)
        return (r := jres.resistance(net)).sum() + jres.kirchhoff_index(net), r

    gradient, r = jax.jit(jax.grad(totals, has_aux=True))(w, K.simplices(1))
    x = reference.pinv(b * w @ b.T) @ b
    assert_relative(r, np.diag(b.T @ x), 1e-10)
    assert_close(gradient, -np.sum((b.T @ x) ** 2, axis=0) - 430 * np.sum(x**2, axis=0))
