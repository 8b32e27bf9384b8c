"""With `allow_zero`, every quantity is that of the matrix without its absent columns."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings

import jres
from tests import reference
from tests.reference import GRAPH, HOLED, assert_close, pinv, seeds

pytestmark = pytest.mark.usefixtures("backend")

CASES = {
    "graph": (GRAPH, 1, None),
    "triangles": (HOLED, 2, None),
    "sparse triangles": (HOLED, 2, jres.Sparse()),
    "dense triangles": (HOLED, 2, jres.Dense()),
    "dense graph": (HOLED, 1, jres.Dense()),
    "stable graph": (GRAPH, 1, jres.Stable()),
    "iterative graph": (HOLED, 1, jres.Iterative()),
    "large graph": (jres.grid_complex((21, 21)), 1, None),
}


def finite(x):
    return jnp.where(jnp.isinf(x), 0, x)


@functools.cache
def compiled(name, backend):
    K, p, solver = CASES[name]
    net = jres.Network(K, p, solver=solver, allow_zero=True)

    def quantities(w, a, cycles):
        at = net.with_weights(w)
        r, energies, trace = jres.resistance(at), jres.boundary_resistance(at, cycles), jres.pseudoinverse_trace(at)
        results = {"r": r, "cycles": energies, "trace": trace, "rank": at.rank, "matrix": jres.resistance_matrix(at)}
        results |= {"relative": jres.resistance(at, relative=True), "projected": jres.project(at, a)}
        results |= {"form": jres.bilinear(at, a), "foster": jres.foster(at).holds}
        return finite(r) @ a + finite(energies).sum() + trace, results

    return jax.jit(jax.vmap(jax.grad(quantities, has_aux=True)))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.enough(
    *("cpu-graph", "cpu-sparse triangles", "cpu-dense graph", "cpu-iterative graph"),
    *("gpu-triangles", "gpu-stable graph"),
)
@settings(max_examples=2)
@given(seed=seeds)
def test_equals_the_complex_without_the_absent_simplices(name, backend, seed):
    (K, p, _), random = CASES[name], np.random.default_rng(seed)
    b = reference.boundary(K, p)
    m = b.shape[1]
    weights = reference.spread_weights((3, m), 1, seed) * (random.random((3, m)) < [[0.9], [0.5], [0.0]])
    chains = random.normal(size=(3, m))
    cycles = np.stack([chains * (weights > 0), chains], axis=1) @ b.T
    gradients, results = compiled(name, backend)(weights, chains, cycles)

    for i, (w, a, y) in enumerate(zip(weights, chains, cycles)):
        actual, inverse = jax.tree.map(lambda x, i=i: np.asarray(x)[i], results), pinv(b * w @ b.T)
        span = scipy.linalg.orth(b * (w > 0), rcond=1e-10)
        kept, flows = (np.abs(x - span @ (span.T @ x)).max(axis=0) < 1e-9 for x in (b, y.T))
        R, voltages = np.outer(kept, kept) * (b.T @ inverse @ b), (y[flows] @ inverse @ b)
        assert actual["rank"] == span.shape[1]
        assert actual["foster"]
        assert_close(actual["r"], np.where(kept, np.diag(R), np.inf))
        assert_close(actual["relative"], w * np.diag(R))
        assert_close(actual["matrix"], R + np.diag(np.where(kept, 0, np.inf)))
        assert_close(actual["projected"], w * (R @ a))
        assert_close(actual["cycles"], np.where(flows, np.diag(y @ inverse @ y.T), np.inf))
        assert_close(actual["form"], actual["cycles"][1])
        assert_close(actual["trace"], np.trace(inverse))
        slopes = (R**2) @ a + np.sum(voltages**2, axis=0) + np.sum((inverse @ b) ** 2, axis=0)
        assert_close(gradients[i], -slopes * kept, 1e-8)


def rebuilt_resistances(K, p, w):
    """Those of the present simplices, from a complex that never had the others."""
    kept = jres.Complex(K.simplices(p)[w > 0], w[w > 0], max_dim=p)
    return np.asarray(jres.resistance(jres.Network(kept, p)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("dropout", [0.1, 0.5, 0.75])
@pytest.mark.parametrize(
    ("K", "p"),
    [
        (jres.Complex(reference.random_simplices(25, 2, 330, 0)), 2),
        (jres.rips_complex(np.random.default_rng(0).random((150, 2)), 0.15), 2),
        (jres.Complex(reference.random_simplices(12, 3, 260, 0)), 3),
    ],
    ids=["near the threshold", "Rips", "tetrahedra"],
)
def test_pivots_alone_tell_what_still_bounds(K, p, dropout):
    b, random = reference.boundary(K, p), np.random.default_rng(0)
    w = random.uniform(0.5, 2, b.shape[1]) * (random.random(b.shape[1]) >= dropout)
    net = jres.Network(K, p, solver=jres.Sparse(), allow_zero=True).with_weights(w)
    span = scipy.linalg.orth(b * (w > 0), rcond=1e-10)
    bounds = np.abs(b - span @ (span.T @ b)).max(axis=0) < 1e-9
    expected = np.where(bounds, np.sum(b * (pinv(b * w @ b.T) @ b), axis=0), np.inf)
    reference.assert_relative(jax.jit(jres.resistance)(net), expected, 1e-9)


@pytest.mark.slow
@pytest.mark.enough("gpu")
def test_a_complex_too_large_for_the_heavy_basis():
    K = jres.rips_complex(np.random.default_rng(0).random((4000, 2)), 0.028)
    random, m = np.random.default_rng(1), len(K.weights(2))
    w = random.uniform(0.5, 2, m) * (random.random(m) >= 0.3)
    net = jres.Network(K, 2, allow_zero=True).with_weights(w)
    assert net.solver == jres.Sparse()
    r = np.asarray(jax.jit(jres.resistance)(net))
    reference.assert_relative(r[w > 0], rebuilt_resistances(K, 2, w), 1e-10)
    for absent in (np.isinf(r).argmax(), ((w == 0) & np.isfinite(r)).argmax()):
        # Putting it back with weight 1 makes it a resistance of 1 in parallel with the probe's.
        restored = np.where(np.arange(m) == absent, 1, w)
        assert_close(rebuilt_resistances(K, 2, restored)[np.sum(w[:absent] > 0)], 1 / (1 + 1 / r[absent]))


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "float64", "orders"), [("d", True, 24), ("f", True, 24), ("f", False, 0.5)])
def test_zeros_keep_full_accuracy_on_uneven_weights(dtype, float64, orders):
    K, random = jres.Complex(reference.random_simplices(9, 2, 50, 0)), np.random.default_rng(0)
    w = (reference.spread_weights(50, orders, 0) * (random.random(50) >= 0.3)).astype(dtype)
    net = jres.Network(K, 2, allow_zero=True, float64=float64).with_weights(w)
    expected = reference.exact_resistance(K, 2, w)[w > 0]
    for r in (jres.resistance(net), jax.jit(jres.resistance)(net)):
        reference.assert_relative(np.asarray(r)[w > 0], expected, 1e-12 if dtype == "d" else 1e-5)


@pytest.mark.slow
def test_pivots_that_cannot_tell_give_nan_or_an_exact_method(either_way):
    # Without their last column these matrices are still invertible, but their determinant is only ±1.
    w = np.array([1.0, 1, 0])
    sparse = jres.Network.from_boundary([[100, 99, 1], [99, 98, 0]], w, solver=jres.Sparse(), allow_zero=True)
    r = jax.jit(jres.resistance)(sparse)
    assert np.allclose(r, [1, 1, 99**2 + 98**2], rtol=1e-12) if "kernels'" in repr(sparse) else np.isnan(r).all()
    guarded = jres.Network.from_boundary([[1_346_269, 832_040, 1], [832_040, 514_229, 0]], w, allow_zero=True)
    reference.assert_relative(jax.jit(jres.resistance)(guarded), [1, 1, 832_040**2 + 514_229**2], 1e-2)


@pytest.mark.slow
def test_graph_quantities_across_a_cut():
    K = jres.Complex([(0, 1, 2), (2, 3), (3, 4)])
    net, w = jres.Network(K, 1, allow_zero=True), np.array([1, 1, 0, 1e-320, 2])

    def quantities(w):
        at = net.with_weights(w)
        values = jres.pairwise_resistance(at), jres.kirchhoff_index(at), jres.log_determinant(at)
        tree = jres.sample_spanning_tree(at, jax.random.key(0))
        return finite(values[0])[1, 2] + finite(values[1]) + values[2], (*values, tree, jres.resistance_embedding(at))

    gradient, (pairs, kirchhoff, determinant, tree, points) = jax.jit(jax.grad(quantities, has_aux=True))(w)
    assert_close(pairs[1], [1, 0, 2, np.inf, np.inf])
    assert kirchhoff == np.inf
    assert_close(determinant, np.log(2))
    assert tree.tolist() == [True, True, False, False, True]
    assert_close(np.sum((points[1] - points[2]) ** 2), 2)
    assert_close(gradient, [1 - 1, 1 - 1, 2 - 4, 0, 0.5])
    with pytest.raises(ValueError, match="does not bound"):
        jres.circuit(net.with_weights(w), [1, 0, 0, -1, 0])


@pytest.mark.slow
@pytest.mark.enough("cpu")
def test_the_layer_has_finite_features_for_absent_edges():
    net, layer = (
        jres.Network(jres.Complex([(0, 1, 2), (2, 3)]), 1, allow_zero=True),
        jres.ResistanceLayer(3, 2, key=jax.random.key(0)),
    )
    gradient, features = jax.jit(
        jax.grad(lambda w: (sum(x.sum() for x in layer(net, w)), layer(net, w)), has_aux=True)
    )(np.array([1.0, 1, 0, 0]))
    expected = np.array([[0, 1], [0, 1], [np.log(2), 0], [0, 0]]) @ np.asarray(layer.matrix)
    assert_close(features.simplex, expected)
    assert_close(features.attention_bias[:, 1, 2:], np.array([-np.log(3) * layer.slope, layer.apart]).T)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jres.Network(GRAPH, 1).with_weights(np.arange(28.0)), "allow_zero=True"),
        (lambda: jres.Complex([(0, 1)], np.exp(np.float32([-100]))), "range of float32.*allow_zero=True"),
        (lambda: jres.Network(GRAPH, 1, allow_zero=True).with_weights(-np.arange(28.0)), "not negative"),
        (lambda: jres.Network(HOLED, 2, solver=jres.Iterative(), allow_zero=True), "cannot serve allow_zero"),
        (lambda: jres.Network(GRAPH, 1, solver=jres.Eigh(), allow_zero=True), "cannot serve allow_zero"),
        (lambda: jres.Network(jres.torus_complex(80, 80), 2, allow_zero=True, float64=False), "Leave float64=True"),
    ],
)
def test_errors_name_the_option(call, message, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    with pytest.raises(ValueError, match=message):
        call()
