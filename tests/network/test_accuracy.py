import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import jres
from jres._policy import current_policy
from tests import reference
from tests.reference import assert_close, assert_relative, exact_resistance, seeds, spread_weights

pytestmark = pytest.mark.usefixtures("backend")

SMALL = {
    1: reference.GRAPH.simplices(1),
    2: reference.random_simplices(7, 2, 24, 0),
    3: reference.random_simplices(7, 3, 26, 0),
}
compiled_resistance, compiled_error = jax.jit(jres.resistance), jax.jit(jres.resistance_error)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", SMALL)
@pytest.mark.parametrize(
    ("dtype", "solver", "tolerance"),
    [
        (np.float64, jres.Stable(), 1e-12),
        (np.float32, jres.Stable(), 1e-5),
        (np.float32, jres.Stable(float64=False), 1e-5),
    ],
)
@settings(max_examples=3)
@given(seed=seeds)
def test_stable_over_24_orders(p, dtype, solver, tolerance, seed):
    with jax.enable_x64(dtype == np.float64):
        K = jres.Complex(SMALL[p], spread_weights(len(SMALL[p]), 24, seed).astype(dtype))
        assert_relative(compiled_resistance(jres.Network(K, p, solver=solver)), exact_resistance(K, p), tolerance)


def test_stable_where_the_basis_has_torsion():
    simplices = [*reference.PROJECTIVE_PLANE, (0, 1, 3), (0, 1, 4), (2, 3, 4)]
    K = jres.Complex(simplices, [*10.0 ** np.arange(12, 2, -1), 1e-3, 1e-8, 1e-12])
    assert_relative(jres.resistance(jres.Network(K, 2, solver=jres.Stable())), exact_resistance(K, 2), 1e-12)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("p", "x64"), [(1, True), (2, True), (1, False)])
def test_stable_gradients_in_log_weights(p, x64):
    with jax.enable_x64(x64):
        K = jres.Complex(SMALL[p], spread_weights(len(SMALL[p]), 24, 0))
        net, w = jres.Network(K, p, solver=jres.Stable()), np.asarray(K.weights(p), float)
        jacobian = jax.jit(jax.jacrev(lambda t: jnp.log(jres.resistance(net.with_weights(net.weights * jnp.exp(t))))))(
            0 * net.weights
        )
    R = reference.exact_form(reference.boundary(K, p), w)
    assert_close(jacobian, -(R**2) * w / np.diag(R)[:, None], 1e-12 if x64 else 1e-5)


def test_stable_pairs_and_totals_against_mpmath():
    K = jres.Complex(SMALL[1], spread_weights(len(SMALL[1]), 24, 1))
    net, b = jres.Network(K, 1), reference.boundary(K, 1)
    with mpmath.workdps(80):
        grounded = mpmath.matrix(b[1:].tolist())
        inverse = np.pad(
            np.array(((grounded * mpmath.diag(K.weights(1).tolist()) * grounded.T) ** -1).tolist()), (1, 0)
        )
        expected = (np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse).astype(float)
    assert_relative(jres.pairwise_resistance(net), expected, 1e-12)
    assert_relative(jres.pairwise_resistance(net, [[1, 9], [4, 2]]), expected[[1, 4], [9, 2]], 1e-12)
    assert_relative(jres.kirchhoff_index(net), expected.sum() / 2, 1e-12)


def test_stable_as_the_weights_move():
    w = spread_weights(len(SMALL[1]), 24, 2)
    K = jres.Complex(SMALL[1]).with_weights(1, w)
    net, nearby = jres.Network(K, 1, solver=jres.Stable()), w * spread_weights(len(w), 2, 3)
    assert_relative(jres.resistance(net.with_weights(nearby)), exact_resistance(K, 1, nearby), 1e-12)
    assert_relative(compiled_resistance(net.with_weights(1 / w)), exact_resistance(K, 1, 1 / w), 1e-12)
    assert_relative(jres.resistance(net.with_weights(1 / w).replan()), exact_resistance(K, 1, 1 / w), 1e-12)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", SMALL)
@pytest.mark.parametrize("x64", [True, False])
def test_concrete_weights_are_right_whatever_was_planned(p, x64):
    with jax.enable_x64(x64):
        K = jres.Complex(SMALL[p])
        net = jres.Network(K, p)
        for orders in (4, 8, 12, 16, 24):
            moved = net.with_weights(spread_weights(len(SMALL[p]), orders, orders))
            assert_relative(jres.resistance(moved), exact_resistance(K, p, moved.weights), 1e-9 if x64 else 1e-3)
        assert_relative(
            np.diag(jres.resistance_matrix(moved)), exact_resistance(K, p, moved.weights), 1e-9 if x64 else 1e-3
        )


def test_chosen_pairs_are_right_at_every_spread():
    net, b, pairs = (
        jres.Network(reference.GRAPH, 1),
        reference.boundary(reference.GRAPH, 1),
        np.array([[0, 11], [3, 7]]),
    )
    sources = (np.eye(12)[pairs[:, 0]] - np.eye(12)[pairs[:, 1]]).T
    for orders in range(4, 31):
        w = spread_weights(b.shape[1], orders, orders)
        expected = np.diag(reference.exact_form(b, w, sources))
        assert_relative(jres.pairwise_resistance(net.with_weights(w), pairs), expected, 1e-9)
        assert_relative(jres.boundary_resistance(net.with_weights(w), sources.T), expected, 1e-9)


def test_gradients_outside_jit_are_guarded_too():
    K = reference.two_cliques(5, 1e-20)
    net, R = jres.Network(jres.Complex(K.simplices(1)), 1), reference.exact_form(reference.boundary(K, 1), K.weights(1))
    gradient = jax.grad(lambda w: jnp.log(jres.resistance(net.with_weights(w))).sum())(K.weights(1))
    assert_relative(gradient, -(R**2) @ (1 / np.diag(R)), 1e-9)
    traced = jax.jit(lambda K: jres.resistance(jres.Network(K, 1, solver=jres.Stable())))(K)
    assert_relative(traced, np.diag(R), 1e-12)


@pytest.mark.parametrize("size", [8, 150])
def test_two_cliques_in_float32(size):
    with jax.enable_x64(False):
        K = reference.two_cliques(size, 1e-12)
        expected = np.where(np.asarray(K.weights(1)) < 1, 1e12, 2 / size)
        assert_relative(jres.resistance(jres.Network(K, 1, solver=jres.Stable())), expected, 1e-6)
        assert_relative(jres.resistance(jres.Network(K, 1)), expected, 1e-5)  # wholly in float32
        assert_relative(
            jres.resistance(jres.Network(jres.Complex(K.simplices(1)), 1).with_weights(K.weights(1))), expected, 1e-3
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("name", ["path", "grid", "bunny"])
@pytest.mark.enough("cpu-path", "cpu-bunny")
@pytest.mark.large
def test_large_graphs_in_float32(name, request):
    if name == "bunny":
        edges = jres.read(request.getfixturevalue("data") / "stanford-bunny.obj").simplices(1)
    else:
        edges = jres.grid_complex((100_000,) if name == "path" else (300, 300)).simplices(1)
    w = np.random.default_rng(0).uniform(0.5, 2, len(edges)).astype(np.float32)
    with jax.enable_x64(False):
        r, widened = (
            np.asarray(jres.resistance(jres.Network(jres.Complex(edges, w), 1, solver=solver)))
            for solver in (None, jres.Sparse())
        )
    assert r.dtype == np.float32

    import scipy.sparse as sp
    from scipy.sparse.linalg import splu

    ends = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
    b = sp.csc_array((np.tile([-1.0, 1.0], len(w)), (ends.ravel(), np.arange(len(w)).repeat(2))))[1:]
    sample = np.linspace(0, len(w) - 1, 40).astype(int)
    sources = b[:, sample].toarray()
    expected = np.sum(sources * splu(sp.csc_array(b * w @ b.T)).solve(sources), axis=0)
    assert_relative(widened[sample], expected, 1e-6)
    assert_relative(w.astype(float) @ widened, b.shape[0], 1e-7)
    assert_relative(r, widened, 1e-5)


@pytest.mark.slow
@pytest.mark.enough("cpu")
def test_large_and_uneven_in_plain_jax_warns_or_is_nan(monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    K = jres.grid_complex((13, 13, 13), filled=True)
    net = jres.Network(K.with_weights(2, spread_weights(len(K.weights(2)), 30, 0)), 2)
    with pytest.warns(jres.AccuracyWarning, match="too large for Stable.*Narrow the spread"):
        jres.resistance(net)
    assert np.isnan(jax.jit(jres.resistance)(net)).all()


@pytest.mark.slow
def test_dual_form_gives_way_where_it_cancels():
    K = jres.sphere_complex(subdivisions=4)
    rho = np.append(1e13, np.ones(len(K.weights(2)) - 1))
    expected = rho * np.append(len(rho) - 1, np.full(len(rho) - 1, rho.sum() - 1)) / rho.sum()
    assert_relative(jres.resistance(jres.Network(K, 2).with_weights(1 / rho)), expected, 1e-9)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", [jres.Dense(), jres.Eigh(), jres.Sparse(), jres.Dense(float64=False)], ids=repr)
@pytest.mark.parametrize("p", [1, 2])
def test_error_estimate_fires_only_on_real_errors(solver, p):
    K = jres.Complex(SMALL[p])
    net, dtype, fired = jres.Network(K, p, solver=solver), np.float64 if solver.float64 else np.float32, 0
    for orders in range(0, 31, 2):
        moved = net.with_weights(spread_weights(len(SMALL[p]), orders, orders).astype(dtype))
        error = np.nan_to_num(
            abs(np.asarray(compiled_resistance(moved)) / exact_resistance(K, p, moved.weights) - 1).max(), nan=np.inf
        )
        estimate = float(compiled_error(moved).max())
        assert estimate >= min(error / 2, 0.1)
        assert orders > 2 or estimate < 1e4 * np.finfo(dtype).eps
        assert 10.0**orders * np.finfo(dtype).eps > 1e-4 or estimate < 1e3 * 10.0**orders * np.finfo(dtype).eps
        fired += error > 1e-6
    is_always_right = solver == jres.Sparse() and (p == 1 or current_policy().kernels)  # The kernels widen.
    assert bool(fired) != is_always_right


def test_chosen_solver_warns_and_is_not_replaced():
    with pytest.warns(jres.AccuracyWarning, match="Stable") as caught:
        jres.resistance(jres.Network(reference.two_cliques(8, 1e-12), 1, solver=jres.Dense()))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("solver", reference.SOLVERS, ids=repr)
@pytest.mark.parametrize(("dtype", "scale"), [(np.float64, 1e30), (np.float32, 1e15)])
def test_scale_changes_nothing_else(solver, dtype, scale):
    K = reference.reweighted(reference.GRAPH, 0)
    net, expected = jres.Network(K, 1, solver=solver), np.diag(reference.resistance_matrix(K, 1))
    for factor in (scale, 1 / scale):
        r = jres.resistance(net.with_weights((net.weights * factor).astype(dtype)))
        assert r.dtype == dtype
        assert_relative(r, expected / factor, 1e-12 if dtype == np.float64 else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "scale", "hole"), [(True, 1e100, 1e-9), (False, 1e8, 1e-3)])
def test_bounding_is_decided_at_any_scale(x64, scale, hole):
    with jax.enable_x64(x64):
        K = jres.torus_complex(4, 4)
        filled = reference.boundary(K, 2) @ np.random.default_rng(0).normal(size=32)
        loop = np.asarray(K.chain({(0, 1): 1, (1, 2): 1, (2, 3): 1, (3, 0): 1}))
        cycles = np.array([filled, loop, filled + hole * loop])
        for orders in (0, 24):
            net = jres.Network(K.with_weights(2, spread_weights(32, orders, 0)), 2)
            for factor in (1 / scale, 1, scale):
                assert np.isinf(jres.boundary_resistance(net, factor * cycles)).tolist() == [False, True, True]


def test_each_component_has_its_own_scale():
    net = jres.Network(jres.Complex([(0, 1), (2, 3)]), 1)
    assert jres.boundary_resistance(net, [1e20, -1e20, 1e-20, 0]) == np.inf


@pytest.mark.slow
@pytest.mark.enough("cpu")
def test_bounding_in_a_complex_with_fractional_cocycles():
    K = jres.Complex(reference.random_simplices(40, 2, 680, 1))
    b = reference.boundary(K, 2)
    harmonic = np.asarray(jres.harmonic_basis(K, 1)).T
    r = jres.boundary_resistance(jres.Network(K, 2), np.vstack([b.T, harmonic]))
    assert len(harmonic)
    assert np.isinf(r).tolist() == [False] * 680 + [True] * len(harmonic)
