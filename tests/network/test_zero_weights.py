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
        (lambda: jres.Network(HOLED, 2, solver=jres.Sparse(), allow_zero=True), "cannot serve allow_zero"),
        (lambda: jres.Network(GRAPH, 1, solver=jres.Eigh(), allow_zero=True), "cannot serve allow_zero"),
        (lambda: jres.Network(jres.torus_complex(80, 80), 2, allow_zero=True), "allow_zero=True above graphs"),
    ],
)
def test_errors_name_the_option(call, message):
    with pytest.raises(ValueError, match=message):
        call()
