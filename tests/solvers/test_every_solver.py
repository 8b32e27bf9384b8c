"""Each quantity and its derivatives, with each solver, against the formulas in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, HOLED, SOLVERS, assert_close

pytestmark = pytest.mark.parametrize("solver", SOLVERS, ids=repr)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_forms_and_circuits(solver, p):
    K = reference.reweighted(HOLED, 0)
    net, b, w = jres.Network(K, p, solver=solver), reference.boundary(K, p), np.asarray(K.weights(p))
    R, inverse = reference.resistance_matrix(K, p), reference.pinv(b * w @ b.T)
    x, y = np.random.default_rng(0).normal(size=(2, 3, len(w)))
    assert net.rank == np.linalg.matrix_rank(b)
    assert_close(jres.resistance(net), np.diag(R))
    assert_close(jres.resistance_matrix(net), R)
    assert_close(jres.project(net, x), x @ R * w)
    assert_close(jres.bilinear(net, x, y[0]), x @ R @ y[0])
    assert_close(jres.boundary_resistance(net, x @ b.T), np.diag(x @ R @ x.T))
    assert_close(jres.pseudoinverse_trace(net), np.trace(inverse))
    current, voltage, potential = jres.circuit(net, b @ x[0])
    assert_close(b @ current, b @ x[0])
    assert_close(b.T @ potential, voltage)
    assert_close(w * voltage, current)


@pytest.mark.slow
def test_pairs_across_components(solver):
    K = reference.reweighted(HOLED, 1)
    net, b = jres.Network(K, 1, solver=solver), reference.boundary(K, 1)
    inverse, component = reference.pinv(b * np.asarray(K.weights(1)) @ b.T), K.simplices(0)[:, 0] // 10
    expected = np.where(
        component[:, None] == component, np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse, np.inf
    )
    assert_close(jres.pairwise_resistance(net), expected)
    u, v = np.array([[0, 8], [3, 3], [0, 9], [14, 14], [13, 9]]).T
    assert_close(jres.pairwise_resistance(net, np.stack([u, v], 1)), expected[u, v])


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(6, 1), (5, 2)])
def test_two_derivatives_where_eigenvalues_repeat(solver, n, p):
    K = jres.complete_complex(n, p)
    net, R = jres.Network(K, p, solver=solver), reference.resistance_matrix(K, p)
    r, v = np.diag(R), np.arange(len(R), dtype=float)

    def function(w):
        return jres.resistance(net.with_weights(w))

    def loss(w):
        return jnp.sum(v * function(w) ** 2)

    hessian = 2 * R**2 * v @ R**2 + 4 * R * (R * (v * r) @ R)
    assert_close(r, np.full(len(r), (p + 1) / n))
    assert_close(jax.jvp(function, (net.weights,), (v,))[1], -(R**2) @ v)
    assert_close(jax.grad(loss)(net.weights), -2 * R**2 @ (v * r))
    assert_close(jax.hessian(loss)(net.weights), hessian)
    if p == 2:
        assert_close(jax.jacrev(jax.grad(loss))(net.weights), hessian)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_batched_gradients_of_the_other_quantities(solver, x64):
    b = reference.boundary(GRAPH, 1)
    n, m = b.shape
    weights, a = reference.spread_weights((2, m), 1, 0), np.random.default_rng(0).normal(size=m)

    def loss(w):
        at = net.with_weights(w)
        terms = jres.kirchhoff_index(at), jres.pairwise_resistance(at, [[0, 7]])[0], jres.bilinear(at, a)
        return sum(terms) + jres.pairwise_resistance(at)[2, 5] + jres.resistance(at)[3]

    with jax.enable_x64(x64):
        net = jres.Network(jres.Complex(GRAPH.simplices(1)), 1, solver=solver)
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(weights)
    assert values.dtype == gradients.dtype == (np.float64 if x64 else np.float32)
    unit = np.eye(n)
    sources = np.column_stack([n**0.5 * unit, unit[0] - unit[7], b @ a, unit[2] - unit[5], b[:, 3]])
    for w, value, gradient in zip(weights, values, gradients):
        potentials = reference.pinv(b * w @ b.T) @ sources
        assert_close(value, np.sum(sources * potentials), 1e-10 if x64 else 1e-6)
        assert_close(gradient, -np.sum((b.T @ potentials) ** 2, axis=1), 1e-10 if x64 else 1e-6)


@pytest.mark.mostly_slow
def test_empty_degree(solver):
    net = jres.Network(jres.Complex([(0,), (1,)]), 1, solver=solver)
    assert net.rank == 0
    assert jres.resistance(net).shape == (0,)
    assert jres.resistance_matrix(net).shape == (0, 0)
    assert jres.pairwise_resistance(net).tolist() == [[0, np.inf], [np.inf, 0]]
    assert jres.boundary_resistance(net, [[1, -1], [0, 0]]).tolist() == [np.inf, 0]
    assert jres.resistance(jres.Network(jres.Complex([(0, 1)], max_dim=3), 3, solver=solver)).shape == (0,)
