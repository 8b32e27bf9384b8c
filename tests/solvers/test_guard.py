"""The guard in a batch, and the two tools that it rests on: a conditional call, and arithmetic modulo a prime."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.spatial
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jres
from jres._jax.calls import call_if
from jres._linalg import modular
from tests import exact, reference
from tests.reference import assert_close, assert_relative, exact_form, spread_weights
from tests.solvers.test_widening import joined_grids

PRIME = 2**31 - 1
INTEGERS = st.integers(-(2**31), 2**31 - 1)


@pytest.mark.parametrize("x64", [False, True])
@settings(max_examples=40)
@example(a=-(2**31), b=PRIME - 1)
@example(a=-1, b=-1)
@example(a=PRIME, b=-PRIME)
@given(a=INTEGERS, b=INTEGERS)
def test_residues_agree_with_python(x64, a, b):
    with jax.enable_x64(x64):
        first, second = modular.residues_of(jnp.array([a, b], jnp.int32))
        assert [int(first), int(second)] == [a % PRIME, b % PRIME]
        assert int(modular.multiply(first, second)) == a * b % PRIME


def cube_if(condition, x, shared):
    return call_if(condition, lambda x, shared: shared * x**3, x, shared, members_at_once=8)


def test_only_blocks_with_a_condition_run():
    """Twenty members make three blocks of seven, of which the last two overlap."""
    x = np.arange(1.0, 21)
    mapped = jax.jit(jax.vmap(cube_if, (0, 0, None)))
    for member, block in [(None, range(0)), (0, range(7)), (9, range(7, 13)), (19, range(13, 20))]:
        conditions = np.arange(20) == member
        assert_close(mapped(conditions, x, 2.0), np.where(np.isin(np.arange(20), block), 2 * x**3, 0))


def test_derivatives_of_a_conditional_call_around_nested_batches():
    x = np.arange(1.0, 41).reshape(2, 20)
    conditions = np.isin(x, [3, 14, 34, 40])

    def total(x, shared):
        cubes = jax.vmap(jax.vmap(cube_if, (0, 0, None)), (0, 0, None))(conditions, x, shared)
        return jnp.where(conditions, cubes, x).sum()

    by_x, by_shared = jax.jit(jax.grad(total, (0, 1)))(x, 2.0)
    assert_close(by_x, np.where(conditions, 6 * x**2, 1))
    assert_close(by_shared, (x[conditions] ** 3).sum())


@pytest.mark.slow
def test_a_saturated_member_is_exact_and_leaves_the_others_as_they_were():
    K = jres.Complex(reference.random_simplices(10, 2, 55, seed=0))
    net = jres.Network(K, 2)
    even = np.float32(spread_weights((21, len(net.weights)), 1, 0))
    mixed = even.copy()
    mixed[17] = spread_weights(len(net.weights), 30, 1)

    @jax.jit
    def values_and_gradients(weights):
        r, pull_back = jax.vjp(jax.vmap(lambda w: jres.resistance(net.with_weights(w))), weights)
        return r, pull_back(weights)[0]

    for before, after in zip(values_and_gradients(even), values_and_gradients(mixed)):
        np.testing.assert_array_equal(np.delete(before, 17, axis=0), np.delete(after, 17, axis=0))
    r, gradient = values_and_gradients(mixed)
    R = exact_form(reference.boundary(K, 2), mixed[17])
    assert_relative(r[17], np.diag(R), 1e-6)
    assert_relative(gradient[17], -(R**2) @ mixed[17].astype(float), 1e-5)


def saturated(count, logit, seed=0):
    return jax.nn.sigmoid(np.random.default_rng(seed).choice(np.float32([-logit, logit]), count, p=[0.6, 0.4]))


@pytest.mark.slow
def test_saturated_gates_above_rank_600_are_right_in_plain_jax(monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    K = jres.Complex(scipy.spatial.Delaunay(np.random.default_rng(0).random((130, 3))).simplices)
    net, stable = jres.Network(K, 2), jres.Network(K, 2, solver=jres.Stable())
    assert net.rank > 600
    for logit in (20, 26, 30, 60):
        w = saturated(len(net.weights), logit)
        r = jax.jit(jres.resistance)(net.with_weights(w))
        assert_relative(r, jres.resistance(stable.with_weights(w)), 1e-3)
        assert_relative(np.float64(w) @ np.float64(r), net.rank, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_traced", [False, True])
def test_saturated_gates_on_a_real_matrix_are_right_or_nan_in_plain_jax(is_traced, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    b = np.random.default_rng(0).normal(size=(10, 16))

    @jax.jit
    def resistance(traced, w):
        return jres.resistance(jres.Network.from_boundary(traced if is_traced else b, w))

    for logit in (10, 20, 25, 30, 35, 50):
        w = saturated(16, logit)
        exact_b = exact.fractions(b)
        expected = np.diag(exact_b.T @ exact.pinv(exact_b * exact.fractions(w) @ exact_b.T) @ exact_b).astype(float)
        r = resistance(b, w)
        assert np.allclose(r, expected, rtol=1e-3, atol=0) or (logit > 20 and np.isnan(r).all())


@pytest.mark.slow
def test_a_pair_beside_a_light_bridge_is_right_or_nan_in_plain_jax(monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    K, w, _ = joined_grids(1e-32)
    pairs = np.array([[3, 150], [45, 399], [403, 550], [445, 799]])
    r = np.asarray(jax.jit(jres.pairwise_resistance)(jres.Network(K, 1).with_weights(w), pairs))
    inside = jres.pairwise_resistance(jres.Network(jres.grid_complex((20, 20)), 1), pairs % 400)
    assert (np.isclose(r, inside, rtol=1e-3) | np.isnan(r)).all()
    assert np.isfinite(r).any()
