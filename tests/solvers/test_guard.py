"""The guard in a batch, and the two tools that it rests on: a conditional call, and arithmetic modulo a prime."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jres
from jres._jax.calls import call_if
from jres._linalg import modular
from tests import reference
from tests.reference import assert_close, assert_relative, exact_form, spread_weights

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
