"""The kernels at any spread of weights, under `jit` and beside exact arithmetic.

The weights have two or three levels. A smooth spread seldom leaves a set of heavy cells that only light ones hold.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.spatial
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from jres._policy import current_policy
from tests import exact, public, reference
from tests.network.test_promises import COMPLEXES, IS_HEAVY, SMOOTH, SMOOTH_CASES
from tests.reference import assert_close, assert_relative, seeds

pytestmark = pytest.mark.skipif(not current_policy().kernels, reason="there are no kernels here")

SIX = jres.complete_complex(6, 2)


def gates(count, light, seed, share=0.7):
    random = np.random.default_rng(seed)
    return random.uniform(0.5, 2, count) * np.where(random.random(count) < share, light, 1)


def exact_shares(b, w):
    """The matrix W^½ R W^½, squared. Its diagonal is (w r)², and ∂ log r_e / ∂ log w_f is minus its entry over w r."""
    b, w = exact.fractions(b), exact.fractions(w)
    form = b.T @ exact.pinv(b * w @ b.T) @ b
    return np.diag(form).astype(float), (-form * form * w[None] / np.diag(form)[:, None]).astype(float)


@jax.jit
def with_log_derivatives(net, w):
    def log_r(t):
        return jnp.log(jres.resistance(net.with_weights(w * jnp.exp(t))))

    zeros = jnp.zeros_like(w)
    return jres.resistance(net.with_weights(w)), jax.jacfwd(log_r)(zeros), jax.jacrev(log_r)(zeros)


def check_against_fractions(net, b, w, tolerance):
    r, forward, reverse = with_log_derivatives(net, w)
    expected, slopes = exact_shares(b, w)
    assert_relative(r, expected, tolerance)
    assert_close(forward, slopes, tolerance, scale=1)
    assert_close(reverse, slopes, tolerance, scale=1)


@settings(max_examples=30)
@given(st.sampled_from([3, 8, 16, 24, 36, 60, 110, 140]), st.booleans(), seeds)
def test_every_width_of_float(orders, has_middle, seed):
    w = gates(20, 10.0**-orders, seed) * (gates(20, 10.0 ** (-orders / 2), seed + 1, 0.3) if has_middle else 1)
    check_against_fractions(jres.Network(SIX, 2), reference.boundary(SIX, 2), w * 10.0 ** (orders / 2), 1e-12)


def test_the_whole_range_of_each_dtype():
    for dtype, heavy, tolerance in ((np.float32, 1e37, 1e-6), (np.float64, 1e300, 1e-12)):
        w = (np.where(gates(20, 0, 1) > 0, heavy, 1 / heavy) * gates(20, 1, 2)).astype(dtype)
        expected, _ = exact_shares(reference.boundary(SIX, 2), w)
        for float64 in (True, False):
            r = jax.jit(jres.resistance)(jres.Network(SIX, 2, float64=float64).with_weights(w))
            assert_relative(r, expected, tolerance)


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("shape", [(4, 9), (12, 20)])
@pytest.mark.parametrize("kind", ["sparse", "dense", "nearly singular"])
def test_a_real_matrix(kind, shape):
    random = np.random.default_rng(0)
    b = random.normal(size=shape) * (random.random(shape) < 0.4 if kind == "sparse" else 1) + np.eye(*shape)
    if kind == "nearly singular":
        b[0] = b[1] + 1e-9 * b[0]
    net = jres.Network.from_boundary(b)
    for light in (1e-8, 1e-30, 1e-70):
        check_against_fractions(net, b, gates(shape[1], light, 0), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("light", [1e-15, 1e-21])
def test_a_traced_matrix_and_the_gradient_in_it(light):
    random = np.random.default_rng(0)
    is_entry = (random.random((5, 11)) < 0.5) | np.eye(5, 11, dtype=bool) | np.eye(5, 11, 5, dtype=bool)
    b, d_b = random.normal(size=(2, 5, 11)) * is_entry
    w, chain = gates(11, light, 3), np.cos(np.arange(11))

    def results(b):
        net = jres.Network.from_boundary(b, w)
        return jnp.log(jres.resistance(net)), jres.log_determinant(net)[None], jres.project(net, chain)

    def exactly(b):
        matrix = b * exact.fractions(w) @ b.T
        form = b.T @ exact.pinv(matrix) @ b
        whole = exact.Exact.__new__(exact.Exact)
        whole.laplacian = matrix
        return np.diag(form), np.array([whole.log_determinant()]), exact.fractions(w) * (form @ exact.fractions(chain))

    step = exact.STEP**2
    at, moved = exactly(exact.fractions(b)), exactly(exact.fractions(b) + step * exact.fractions(d_b))
    values, slopes = jax.jit(lambda b: jax.jvp(results, (b,), (d_b,)))(b)
    reverse = jax.jit(jax.jacrev(results))(b)
    for i, is_log in enumerate((True, True, False)):
        slope = ((moved[i] - at[i]) / step / (at[i] if is_log else 1)).astype(float)
        assert_close(values[i], np.log(at[i].astype(float)) if is_log else at[i].astype(float), 1e-10)
        assert_close(slopes[i], slope, 1e-9)
        assert_close(np.tensordot(reverse[i], d_b, 2), slope, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "p"), SMOOTH_CASES)
@pytest.mark.enough(*(f"{name}-{p}" for name, p in SMOOTH_CASES if name not in public.LIKE_OTHERS))
def test_every_quantity_and_its_gradient(name, p):
    case = public.case_of(COMPLEXES[p], p, allow_zero=True)

    @jax.jit
    def value_and_gradient(w, combination):
        value, pull_back = jax.vjp(lambda w: SMOOTH[name](case.at(w)), w)
        return value, pull_back(combination)[0]

    is_heavy = IS_HEAVY[p] & (np.arange(len(IS_HEAVY[p])) != 7) if p == 1 else IS_HEAVY[p]  # Two heavy clusters.
    for orders, absent in ((10, ()), (20, ()), (20, (4,))):
        w = reference.spread_weights(len(is_heavy), 0.5, p) * 10.0 ** np.where(is_heavy, orders, -orders)
        w[list(absent)] = 0
        expected, slopes = exact.values_and_slopes(name, case, w)
        combination = np.cos(np.arange(expected.size)).reshape(expected.shape) / np.abs(expected).max()
        value, gradient = value_and_gradient(w, combination)
        assert_close(value, expected, 1e-9)
        expected_gradient = w * (slopes * combination).reshape(len(w), -1).sum(axis=1)
        assert_close(w * gradient, expected_gradient, 1e-8, scale=max(np.abs(expected_gradient).max(), 1))


@pytest.mark.slow
def test_second_derivatives_in_a_batch():
    weights = np.stack([gates(20, light, seed) for seed in range(4) for light in (1, 1e-8, 1e-15)]).astype(np.float32)

    def total(t, w, net):
        return jnp.log(jres.resistance(net.with_weights(w * jnp.exp(t)))).sum()

    hessian = jax.hessian(total)
    with jax.enable_x64(False):
        net, zeros = jres.Network(SIX, 2), jnp.zeros(20)
        shared = jax.jit(jax.vmap(hessian, (None, 0, None)))(zeros, weights, net)
        stacked = jax.jit(jax.vmap(hessian, (None, 0, 0)))(zeros, weights, jres.stack([net] * len(weights)))
    for w, *results in zip(weights.astype(float), shared, stacked):
        b, w = exact.fractions(reference.boundary(SIX, 2)), exact.fractions(w)
        form = b.T @ exact.pinv(b * w @ b.T) @ b
        first = -form * form * w[None] / np.diag(form)[:, None]
        triple = 2 * w[:, None] * form * w[None] * ((form / np.diag(form)[:, None]).T @ form)
        expected = (triple + np.diag(first.sum(axis=0)) - first.T @ first).astype(float)
        for result in results:
            assert_close(result, expected, 1e-5, scale=1)


def joined_grids(bridge, side=20):
    edges, n = jres.grid_complex((side, side)).simplices(1), side**2
    K = jres.Complex(np.concatenate([edges, edges + n, [[n - 1, n]]]))
    is_bridge = (K.simplices(1) == [n - 1, n]).all(axis=1)
    return K, np.where(is_bridge, bridge, 1).astype(np.float32), is_bridge


@pytest.mark.mostly_slow
@pytest.mark.parametrize("count", [3, 12])
def test_chosen_pairs_beside_a_light_bridge(count):
    """So many vertices have enough pairs to be solved for one by one."""
    K, w, is_bridge = joined_grids(1e-32)
    vertices = np.random.default_rng(0).choice(400, count, replace=False)
    inside = vertices[np.column_stack(np.triu_indices(count, 1))]
    pairs = np.concatenate([inside, inside + 400])

    def total(net, w, pairs):
        r = jres.pairwise_resistance(net.with_weights(w), pairs)
        return r.sum(), r

    with jax.enable_x64(False):
        net = jres.Network(K, 1)
        (_, r), gradient = jax.jit(jax.value_and_grad(lambda w: total(net, w, pairs), has_aux=True))(w)
    b = reference.boundary(jres.grid_complex((20, 20)), 1)
    potentials = reference.pinv(b @ b.T)
    voltages = b.T @ (potentials[:, inside[:, 0]] - potentials[:, inside[:, 1]])
    assert_relative(r, np.tile(np.sum(voltages**2, axis=0), 2), 1e-6)
    assert_close(gradient[~is_bridge], -np.tile(np.sum(voltages**2, axis=1), 2), 1e-5)
    assert abs(gradient[is_bridge]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("has_zeros", [False, True])
@pytest.mark.enough("True")
def test_a_volume_above_rank_600_beside_the_heavy_basis(has_zeros, monkeypatch):
    K = jres.Complex(scipy.spatial.Delaunay(np.random.default_rng(0).random((130, 3))).simplices)
    net = jres.Network(K, 2, allow_zero=has_zeros)
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    peer = jres.Network(K, 2, allow_zero=has_zeros, solver=jres.Stable())
    assert net.rank > 600
    m = len(net.weights)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], m)

    @jax.jit
    def shares_and_gradient(net, w):
        shares, pull_back = jax.vjp(lambda w: jres.resistance(net.with_weights(w), relative=True), w)
        return shares, w * pull_back(signs.astype(w.dtype))[0]

    for light in (1e-4, 1e-13, 1e-30):
        w = gates(m, light, 0, share=0.6) * (np.arange(m) % 7 > 0 if has_zeros else 1)
        w = w.astype(np.float32).astype(float)
        expected, slopes = shares_and_gradient(peer, w)
        for dtype, tolerance in ((np.float64, 2e-12), (np.float32, 1e-5)):
            shares, gradient = shares_and_gradient(net, w.astype(dtype))
            assert_relative(shares[w > 0], expected[w > 0], tolerance)
            assert_close(gradient, slopes, tolerance, scale=1)


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["planned", "traced"])
def test_gates_down_to_the_least_float_beside_hubs(origin):
    """Two hubs with 700 common neighbours, so that each r and each pair has a closed form."""
    count = 700
    K = jres.Complex([(hub, 2 + leaf) for hub in range(2) for leaf in range(count)])
    w = np.concatenate([gates(count, 1e-37, 0, share=0.5), gates(count, 1e-37, 1, share=1)]).astype(np.float32)

    @jax.jit
    def results(w, edges):
        traced = jres.Network.from_edges(*edges.T, w, num_nodes=count + 2, both_directions=False)
        net = traced if origin == "traced" else planned.with_weights(w)
        return jres.resistance(net), jres.pairwise_resistance(net, [0, 1]), jres.log_determinant(net)

    with jax.enable_x64(False):
        planned = jres.Network(K, 1)
        r, between_hubs, log_determinant = results(w, K.simplices(1))
    first, second = np.split(w.astype(float), 2)
    paths = first * second / (first + second)
    others = 1 / (paths.sum() - paths)
    assert_relative(
        r, np.concatenate([1 / (a + 1 / (1 / b + others)) for a, b in ((first, second), (second, first))]), 1e-5
    )
    assert_relative(between_hubs, 1 / paths.sum(), 1e-5)
    assert_relative(log_determinant, np.log(first + second).sum() + np.log(paths.sum()), 1e-5)


@pytest.mark.slow
def test_the_kirchhoff_index_at_the_least_float():
    K, w, _ = joined_grids(1e-32)
    with jax.enable_x64(False):
        index = jax.jit(jres.kirchhoff_index)(jres.Network(K, 1).with_weights(1e6 * w / np.where(w < 1, 1e6, 1)))
    assert_relative(index, 400**2 * 1e32, 1e-5)
