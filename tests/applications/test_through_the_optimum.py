"""Derivatives of optimal weights, beside closed forms on trees and finite differences; and fits with bounds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import assert_close, assert_relative

pytestmark = pytest.mark.slow

TREE = jres.Network(jres.Complex([(0, 1), (1, 2), (1, 3), (3, 4)]), 1)
PAIRS_ACROSS = np.array([4.0, 4, 6, 4])


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("x64", [True, False])
def test_a_tree_has_a_closed_form(x64, mode):
    def closed(budget, costs):
        return (
            budget
            * jnp.sqrt(PAIRS_ACROSS.astype(costs.dtype) / costs)
            / jnp.sqrt(PAIRS_ACROSS.astype(costs.dtype) * costs).sum()
        )

    with jax.enable_x64(x64):
        net = jres.Network(jres.Complex([(0, 1), (1, 2), (1, 3), (3, 4)]), 1)
        arguments = jnp.asarray(2.0, float), jnp.array([1.0, 2, 5, 300])
        found = jax.jit(mode(lambda b, c: jres.optimise_weights(net, budget=b, costs=c).weights, (0, 1)))(*arguments)
        for actual, expected in zip(found, mode(closed, (0, 1))(*arguments)):
            assert_close(actual, expected, 1e-8 if x64 else 1e-4)


def check_beside_differences(weights_at, step=1e-4):
    """`weights_at(t)` moves every input at once."""
    weights_at = jax.jit(weights_at)
    expected = (weights_at(step) - weights_at(-step)) / (2 * step)
    w, forward = jax.jvp(weights_at, (0.0,), (1.0,))
    assert np.abs(expected).max() > 0.01 * w.max()
    assert_close(forward, expected, 2e-3)
    combination = np.cos(np.arange(len(w)))
    assert_relative(jax.grad(lambda t: combination @ weights_at(t))(0.0), combination @ forward, 1e-6)
    return w, forward


@pytest.mark.parametrize("objective", ["kirchhoff", "trace above graphs", "cycles", "function"])
@pytest.mark.enough("kirchhoff", "cycles")
def test_bounds_costs_groups_and_zeros_beside_differences(objective):
    K, p = (jres.complete_complex(6, 2), 2) if objective == "trace above graphs" else (jres.complete_complex(6), 1)
    net, m = jres.Network(K, p), len(K.weights(p))
    random = np.random.default_rng(0)
    costs, d_costs, groups = random.uniform(1, 4, m), random.normal(size=m), np.arange(m) % 2
    is_frozen, sources = np.arange(m) == 3, random.normal(size=(2, 8, m)) @ reference.boundary(K, p).T

    def weights_at(t):
        def function(net):
            return jnp.sum(jres.resistance(net) ** (2 + t)) + jnp.sum(net.weights**2) / 10

        goal = {"cycles": sources[0] + t * sources[1], "function": function}.get(objective, objective.split()[0])
        bounds = jnp.where(is_frozen, 0.3 + t, 0), jnp.where(is_frozen, 0.3 + t, 0.9 - t)
        options = {"budget": jnp.array([8 + t, 7 - 3 * t]), "costs": costs + t * d_costs, "groups": groups}
        return jres.optimise_weights(net, goal, bounds=bounds, tolerance=1e-13, max_steps=5000, **options).weights

    w, slopes = check_beside_differences(weights_at)
    assert slopes[3] == 1
    assert (slopes[w >= 0.9] == -1).all()
    assert not slopes[w < 1e-7].any()


def test_two_equal_routes_share_a_change():
    K = jres.Complex([(0, 1), (1, 2), (2, 3), (0, 3), (2, 4)])
    net, pair = jres.Network(K, 1), K.chain({0: 1, 2: -1})
    slopes = jax.jacfwd(lambda budget: jres.optimise_weights(net, pair, budget=budget).weights)(2.0)
    assert_close(slopes, [0.25, 0.25, 0.25, 0.25, 0], 1e-6)


def test_a_batch_of_costs():
    def spent_on_first(costs):
        return costs[0] * jres.optimise_weights(TREE, budget=1.0, costs=costs).weights[0]

    costs = np.random.default_rng(0).uniform(1, 3, (3, 4))
    closed = jax.vmap(jax.grad(lambda c: jnp.sqrt(4 * c[0]) / jnp.sqrt(PAIRS_ACROSS * c).sum()))(costs)
    assert_close(jax.jit(jax.vmap(jax.grad(spent_on_first)))(costs), closed, 1e-6)


def test_a_fit_moves_with_its_targets_bounds_and_penalty():
    K = jres.grid_complex((3, 4))
    net, pairs = jres.Network(K, 1), np.array([[0, 11], [3, 8], [1, 6], [4, 7]])
    targets = np.array([1.0, 3, 0.5, 2])

    def weights_at(t):
        def penalty(w):
            return (0.01 + t / 10) * jnp.sum(jnp.log(w) ** 2)

        options = {"bounds": (0.7 + t, None), "penalty": penalty, "tolerance": 1e-15}
        return jres.fit_weights(net, targets * (1 + t * np.arange(4.0)), pairs=pairs, **options).weights

    w, slopes = check_beside_differences(weights_at, step=1e-3)
    assert w.min() == 0.7
    assert (slopes[w == 0.7] == 1).all()


def test_a_fit_keeps_its_bounds_and_minimises_its_penalty():
    target = 1 / np.array([0.1, 1, 10, 3])
    best = jres.fit_weights(TREE, target, bounds=(0.5, 4))
    assert best.converged
    assert_close(best.weights, [0.5, 1, 4, 3], 1e-4)
    halfway = jres.fit_weights(TREE, target, penalty=lambda w: jnp.mean(jnp.log(w) ** 2))
    assert_relative(halfway.weights, target**-0.5, 1e-3)
    for options, cause in (({"bounds": (2, 1)}, "upper bound below"), ({"penalty": 0.1}, "must be a function")):
        with pytest.raises(ValueError, match=cause):
            jres.fit_weights(TREE, target, **options)


@pytest.mark.parametrize("sites", [10, 90])
def test_traced_pairs_that_share_few_vertices_or_many(sites):
    K, random = jres.grid_complex((20, 20)), np.random.default_rng(0)
    net, w = jres.Network(K, 1), random.uniform(0.5, 2, len(K.weights(1)))
    pairs = random.choice(400, sites, replace=False)[random.integers(sites, size=(45, 2))]
    r, pull_back = jax.vjp(lambda w: jax.jit(jres.pairwise_resistance)(net.with_weights(w), pairs), w)
    b = reference.boundary(K, 1)
    potentials = np.linalg.pinv(b * w @ b.T)
    voltages = b.T @ (potentials[:, pairs[:, 0]] - potentials[:, pairs[:, 1]])
    assert_close(r, w @ voltages**2)
    assert_close(pull_back(np.ones(45))[0], -np.sum(voltages**2, axis=1))
