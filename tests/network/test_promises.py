"""Every public function of a network against every promise of the manual."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from jres._policy import current_policy
from tests import exact, public, reference
from tests.reference import assert_close, assert_relative

# Two triangles and two bridges, and all the triangles on five vertices.
COMPLEXES = {1: jres.Complex([(0, 1, 2), (3, 4, 5), (2, 3), (0, 5)], max_dim=1), 2: jres.complete_complex(5, 2)}
IS_HEAVY = {1: np.array([1, 1, 0, 1, 0, 1, 1, 1], bool), 2: np.array([1, 0, 0, 1, 0, 0, 0, 0, 1, 0], bool)}


def squared_distances(points):
    return jnp.sum((points[:, None] - points[None]) ** 2, axis=-1)


# Each is compared with the method of `exact.Exact` that has its name. Those that take roots are squared first.
SMOOTH = {name: call for name, call in public.of_a_network(1).items() if hasattr(exact.Exact, name)} | {
    "circuit": lambda c: jres.circuit(c.net, c.cycle).current,
    "distance": lambda c: jres.distance(c.net, c.chain, 0 * c.chain) ** 2,
    "log_determinant": lambda c: jnp.exp(jres.log_determinant(c.net)),
    "orthonormal_diagonal": lambda c: jnp.diag(jres.projection(c.net, basis="orthonormal")),
    "resistance_embedding": lambda c: squared_distances(jres.resistance_embedding(c.net)),
}
# These are random, discrete or iterative, or have no formula but r. `test_the_rest` holds them to their own promises.
THE_REST = {
    *("ResistanceLayer", "estimate_resistance", "fit_weights", "optimise_weights"),
    *("resistance_clusters", "resistance_error", "sample_spanning_tree"),
}
SMOOTH_CASES = [(name, p) for p in (1, 2) for name in SMOOTH if p == 1 or name not in public.ON_GRAPHS]
ALL_CASES = [(name, p) for p in (1, 2) for name in public.of_a_network(p)]


def test_every_export_is_listed():
    assert set(public.of_a_network(1)) == set(SMOOTH) - {"orthonormal_diagonal"} | THE_REST
    assert set(jres.__all__) == {*public.of_a_network(1), *public.ON_COMPLEXES, *public.ON_THE_HOST}


def weights_of_kind(p, kind):
    w = reference.spread_weights(len(IS_HEAVY[p]), 0.5, p)
    if kind == "zero":
        return np.where(np.arange(len(w)) == 1, 0, w)
    return w * np.where(IS_HEAVY[p], 1e8, 1e-8)


def check_right_or_warned(name, case, w, tolerance, may_warn=False):
    """The value and the gradient of a combination of its entries. A warning must state the error that it excuses."""
    expected, slopes = exact.values_and_slopes(name, case, w)
    scale = np.abs(expected).max()
    combination = np.cos(np.arange(expected.size)).reshape(expected.shape) / scale
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jres.AccuracyWarning)
        actual, pull_back = jax.vjp(lambda w: SMOOTH[name](case.at(w)), w)
        (gradient,) = pull_back(combination.astype(actual.dtype))
    for message in (str(warning.message) for warning in caught if warning.category is jres.AccuracyWarning):
        assert may_warn, message
        assert not current_policy().kernels, message
        tolerance = max(tolerance, float(re.search(r"may reach (\de.\d+)", message)[1]))
    assert_close(actual, expected, tolerance)
    unit = np.where(w > 0, w, 1)  # The gradient is that in log w, except at zero, of a result that is scaled to 1.
    expected_gradient = unit * (slopes * combination).reshape(len(w), -1).sum(axis=1)
    assert_close(unit * gradient, expected_gradient, 10 * tolerance, scale=max(np.abs(expected_gradient).max(), 1))


# In plain JAX only these may warn on weights that spread over 16 orders. The manual's page on accuracy names each.
MAY_WARN = {1: set(), 2: {"capacitance", "harmonic_extension", "kron_reduction"}}
MAY_WARN_IN_FLOAT32 = {"current_flow_closeness", "harmonic_extension", "kron_reduction"}
# Above graphs, every other quantity takes the same way through the plan as one of these.
OWN_WAY_ABOVE_GRAPHS = MAY_WARN[2] | {"resistance", "projection", "circuit", "log_determinant", "pseudoinverse_trace"}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("name", "p"), SMOOTH_CASES)
@pytest.mark.enough(*(f"{name}-{p}" for name, p in SMOOTH_CASES if p == 1 or name in OWN_WAY_ABOVE_GRAPHS))
def test_values_and_gradients_at_zero_and_on_uneven_weights(name, p):
    case = public.case_of(COMPLEXES[p], p, allow_zero=True)
    check_right_or_warned(name, case, weights_of_kind(p, "zero"), 1e-10)
    check_right_or_warned(name, case, weights_of_kind(p, "uneven"), 1e-9, may_warn=name in MAY_WARN[p])


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(SMOOTH) - {"log_determinant"}))  # The determinant would overflow.
@pytest.mark.enough(*(set(SMOOTH) - public.LIKE_OTHERS | MAY_WARN_IN_FLOAT32))
def test_uneven_weights_in_float32_alone(name):
    with jax.enable_x64(False):
        case = public.case_of(COMPLEXES[1], 1, float64=False)
        w = weights_of_kind(1, "uneven").astype(np.float32)
        check_right_or_warned(name, case, w, 1e-3, may_warn=name in MAY_WARN_IN_FLOAT32)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(MAY_WARN[2]))
def test_a_warning_in_plain_jax_states_the_error(name, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    case = public.case_of(COMPLEXES[2], 2)
    w = weights_of_kind(2, "uneven") ** 0.6
    check_right_or_warned(name, case, w, 1e-9, may_warn=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zero", "uneven"])
@pytest.mark.parametrize("p", [1, 2])
def test_the_rest(p, kind):
    w = weights_of_kind(p, kind)
    case = public.case_of(COMPLEXES[p], p, allow_zero=True)
    net, key = case.at(w).net, public.KEY
    r, slopes = exact.values_and_slopes("resistance", case, w)

    assert (np.abs(jres.resistance(net) / r - 1) <= jres.resistance_error(net)).all()
    layer = jres.ResistanceLayer(2, key=key)
    assert_close(layer(net).simplex, np.column_stack([np.log(r), w * r]) @ layer.matrix, 1e-8)
    tree = np.asarray(jres.sample_spanning_tree(net, key))
    assert tree.sum() == np.linalg.matrix_rank(case.b * tree) == np.linalg.matrix_rank(case.b)
    assert (w[tree] > 0).all()
    assert set(jres.resistance_clusters(net, 2).tolist()) == {0, 1}

    estimate, slope = jax.jvp(
        lambda w: jres.estimate_resistance(net.with_weights(w), key, epsilon=0.1), (w,), (1.0 * (w == 0),)
    )
    assert_relative(estimate, r, 0.1)
    assert_close(slope, (w == 0) @ slopes, 0.1)

    best = jres.optimise_weights(net, "trace", budget=1.0, progress=False)
    assert_relative(best.value, np.trace(reference.pinv(case.b * np.asarray(best.weights) @ case.b.T)), 1e-6)
    assert jres.fit_weights(net, r, progress=False).value < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "p"), [case for case in ALL_CASES if case[1] == 1] + [("kron_reduction", 2)])
@pytest.mark.enough(
    "resistance-1",
    "resistance_error-1",
    "kirchhoff_index-1",
    "circuit-1",
    "ResistanceLayer-1",
    "sample_spanning_tree-1",
    "kron_reduction-2",
)
def test_vmap_and_half_precision(name, p):
    call, case = public.of_a_network(p)[name], public.case_of(COMPLEXES[p], p)
    weights = jnp.asarray(reference.spread_weights((2, case.b.shape[1]), 1, 0), jnp.bfloat16)

    def in_half_precision(w):
        return call(case._replace(net=jax.tree.map(lambda x: w if x.dtype.kind == "f" else x, case.net)))

    mapped = jax.jit(jax.vmap(in_half_precision))(weights)
    for i, w in enumerate(weights.astype(np.float32)):
        for actual, expected in zip(jax.tree.leaves(mapped), jax.tree.leaves(call(case.at(w)))):
            if name == "resistance_error":  # It bounds rounding, which grows with the size class of an eager call.
                assert_relative(actual[i], expected, 0.5)
            else:
                assert_close(np.asarray(actual[i], float), np.asarray(expected, float), 1e-3)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_a_complex_or_a_network_in_half_precision(dtype):
    def halved(tree):
        return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, tree)

    K = jres.complete_complex(4)
    assert_close(jres.spectrum(halved(K), 0), [0, 4, 4, 4], 1e-6)
    for net in (jres.Network(halved(K), 1), halved(jres.Network(K, 1))):
        assert_close(jres.kirchhoff_index(net), 3, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "zeros", "native_loops", "compiled"),
    [
        pytest.param(1, "positive", "", ["resistance", "kirchhoff_index", "circuit"], id="graph"),
        pytest.param(2, "zeros", "", ["resistance"], id="triangles"),
        pytest.param(1, "positive", "", list(public.of_a_network(1)), id="all compiled"),
        pytest.param(1, "zeros", "0", ["resistance", "kirchhoff_index", "circuit"], id="portable"),
    ],
)
@pytest.mark.enough("triangles")
def test_on_a_mesh(p, zeros, native_loops, compiled):
    assert_all_equal("on_a_mesh", native_loops, str(p), zeros, *compiled)


@pytest.mark.slow
@pytest.mark.parametrize("native_loops", [pytest.param("", id="default"), pytest.param("0", id="portable")])
def test_members_that_are_built_on_a_mesh(native_loops):
    assert_all_equal("sharded_members", native_loops)


def assert_all_equal(module, native_loops, *arguments):
    command = [sys.executable, "-m", f"tests.network.{module}", *arguments]
    environment = os.environ | {"JRES_NATIVE_LOOPS": native_loops}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=Path(__file__).parents[2])
    assert done.stdout.strip() == "all equal", done.stderr


def test_slopes_at_a_zero_weight_on_a_triangle():
    net = jres.Network(jres.complete_complex(3), 1, allow_zero=True)
    _, slope = jax.jvp(
        lambda w: jres.current_flow_betweenness(net.with_weights(w)), (np.array([1.0, 0, 1]),), (np.eye(3)[1],)
    )
    assert_close(slope, [1, -2, 1])


def test_a_coefficient_that_is_zero_keeps_its_slope():
    net = jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)
    slope = jax.grad(lambda t: jres.capacitance(net, jnp.array([1, -t, t - 1]), [False, False]))(0.0)
    assert_close(slope, 0.5)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_heavy_triangle_does_not_swamp_a_schur_complement(dtype):
    net = jres.Network(jres.Complex([(0, 1, 2), (0, 2, 3)], np.array([1e16, 0.7], dtype)), 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jres.AccuracyWarning)
        assert_close(jres.kron_reduction(net, [0, 2, 3, 4])[0, 0], 0.7, 1e-6)


@pytest.mark.slow
def test_a_fit_reaches_weights_far_from_the_others():
    K = reference.two_cliques(3, 1e-16)
    target = reference.exact_resistance(K, 1)
    for start in (K, jres.Complex(K.simplices(1))):
        fit = jres.fit_weights(jres.Network(start, 1), target, progress=False)
        assert fit.converged
        assert_relative(fit.weights, K.weights(1), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["max", "kirchhoff"])
@pytest.mark.enough("max")
def test_a_certificate_allows_for_a_loose_solver(objective):
    K = reference.GRAPH
    optimum = jres.optimise_weights(jres.Network(K, 1), objective, tolerance=1e-7, progress=False).value
    with pytest.warns(jres.AccuracyWarning, match="rtol"):
        loose = jres.optimise_weights(jres.Network(K, 1, solver=jres.Iterative(rtol=0.1)), objective, progress=False)
    exact_net = jres.Network(K, 1).with_weights(loose.weights)
    true_value = jres.resistance(exact_net).max() if objective == "max" else jres.kirchhoff_index(exact_net)
    assert_relative(loose.value, true_value, 1e-8)
    assert true_value - optimum <= loose.gap
