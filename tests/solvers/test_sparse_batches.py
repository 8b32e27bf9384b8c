"""A sparse batch above graphs, beside exact arithmetic."""

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jres
from jres._network.network import core_of
from jres._solvers import Check
from tests import reference
from tests.reference import assert_close, assert_relative, exact_form, seeds, spread_weights

pytestmark = pytest.mark.slow

GRAPHS = [nx.circulant_graph(60, [1, 2]), nx.complete_graph(5), nx.path_graph(4)]
CONES = [jres.Complex([(*edge, 99) for edge in graph.edges]) for graph in GRAPHS]


def sparse_batch(**options):
    return jres.stack(jres.Network(K, 2, **options) for K in CONES)


def test_values_and_gradients_in_float32_at_any_scale_and_spread():
    batch = sparse_batch()

    @jax.jit
    @jax.vmap
    def value_and_gradient(net, w):
        r, pull_back = jax.vjp(lambda w: jres.resistance(net.with_weights(w)), w)
        return r, pull_back(w)[0]

    for scale, orders in [(1, 2), (1e-25, 2), (1e25, 6), (1, 24)]:
        weights = np.float32(scale * spread_weights(batch.weights.shape, orders, 0))
        results = [jres.unstack(batch, x) for x in (weights, *value_and_gradient(batch, weights))]
        for K, w, r, gradient in zip(CONES, *results, strict=True):
            R = exact_form(reference.boundary(K, 2), np.asarray(w))
            assert_relative(r, np.diag(R), 1e-6)
            assert_relative(gradient, -(R**2) @ np.asarray(w, float), 1e-5)


def test_second_derivatives():
    batch = sparse_batch()
    weights, directions = spread_weights((2, *batch.weights.shape), 2, 0)

    def hessian_times(net, w, direction):
        gradient = jax.grad(lambda w: jres.resistance(net.with_weights(w)).sum())
        return jax.jvp(gradient, (w,), (direction,))[1]

    products = jax.jit(jax.vmap(hessian_times))(batch, weights, directions)
    results = [jres.unstack(batch, x) for x in (weights, directions, products)]
    for K, w, direction, product in zip(CONES, *results, strict=True):
        R = reference.resistance_matrix(K, 2, w)
        assert_close(product, 2 * R * (R @ R) @ np.asarray(direction))


def test_absent_triangles():
    batch = sparse_batch(allow_zero=True)
    is_present = np.random.default_rng(0).random(batch.weights.shape) < 0.55
    weights = spread_weights(batch.weights.shape, 2, 0) * is_present
    resistances = jax.jit(jax.vmap(lambda net, w: jres.resistance(net.with_weights(w))))(batch, weights)
    for K, w, r in zip(CONES, jres.unstack(batch, weights), jres.unstack(batch, resistances), strict=True):
        b = reference.boundary(K, 2)
        gram = b * np.asarray(w) @ b.T
        potentials = reference.pinv(gram) @ b
        bounds = np.abs(gram @ potentials - b).max(axis=0) < 1e-6
        assert_close(r, np.where(bounds, np.diag(b.T @ potentials), np.inf))


@jax.jit
@jax.vmap
def unguarded(plan, w, direction):
    """The plan alone, since the guard would make up for a NaN from it."""
    r, slope = jax.jvp(lambda w: plan.resistance(w, plan.factor(w)), (w,), (direction,))
    return r, slope, plan.worst_row_condition(w, plan.factor(w), Check.RESISTANCE)


def assert_plan_agrees_with_numpy(batch, seed):
    plan = core_of(batch).plan.for_results_in(np.float32)  # So the kernels do not widen.
    weights, directions = spread_weights((2, *batch.weights.shape), 2, seed)
    for i, (r, slope, worst) in enumerate(zip(*unguarded(plan, weights, directions))):
        columns = jax.tree.map(lambda table, i=i: table[i], plan.columns).to_scipy().toarray()
        is_row = columns.any(axis=1)
        gram = columns[is_row] * weights[i] @ columns[is_row].T
        R = columns[is_row].T @ np.linalg.solve(gram, columns[is_row])
        assert_close(r, np.diag(R))
        assert_close(slope, -(R**2) @ directions[i])
        assert_close(worst, np.max(np.diag(gram) * np.diag(np.linalg.inv(gram)), initial=0))


@settings(max_examples=10)
@example([120, 3, 110], 0)
@given(st.lists(st.integers(1, 120), min_size=3, max_size=3), seeds)
def test_any_members_in_one_shape(triangle_counts, seed):
    """Each finds the workspace as the last one left it."""
    members = [jres.Complex(reference.random_simplices(12, 2, count, seed=seed)) for count in triangle_counts]
    assert_plan_agrees_with_numpy(jres.stack([jres.Network(K, 2) for K in members], like=sparse_batch()), seed)


def test_other_coefficients():
    bands = [np.diag([5] * n) + np.diag([-2] * (n - 1), 1) + np.diag([1] * (n - 2), 2) for n in (270, 7)]
    batch = jres.stack(jres.Network.from_boundary(np.hstack([band, 2 * band[::-1, 1:]])) for band in bands)
    assert_plan_agrees_with_numpy(batch, seed=0)
