"""The closed form for cycles that share no cell, against exact fractions and the pseudoinverse."""

import jax
import numpy as np
import pytest
from hypothesis import given

import jres
from tests import reference
from tests.reference import assert_close, assert_relative

# Two closed surfaces that are cycles, one that is not, and one with a boundary.
PARTS = [jres.torus_complex(3, 3).simplices(2), jres.sphere_complex().simplices(2), reference.PROJECTIVE_PLANE]
PARTS.append([(0, 1, 2), (1, 2, 3)])
K = jres.Complex(np.concatenate([np.array(part) + 100 * i for i, part in enumerate(PARTS)]))
B = reference.boundary(K, 2)
M = B.shape[1]


@jax.jit
def r_and_jacobian(w, net):
    def resistance(w):
        return jres.resistance(net.with_weights(w))

    return resistance(w), jax.jacrev(resistance)(w)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("dtype", "orders", "tolerance"), [(np.float64, 60, 1e-13), (np.float32, 16, 1e-5)])
@given(seed=reference.seeds)
def test_any_spread_of_weights(dtype, orders, tolerance, seed):
    net = jres.Network(K, 2, solver=jres.Sparse(float64=False))
    assert "cycle space" in repr(net)
    w = reference.spread_weights(M, orders, seed).astype(dtype)
    R = reference.exact_form(B, w)
    r, jacobian = r_and_jacobian(w, net)
    assert_relative(r, np.diag(R), tolerance)
    to_logarithms = w.astype(float) / np.diag(R)[:, None]
    assert_close(np.asarray(jacobian, float) * to_logarithms, -(R**2) * to_logarithms, tolerance)


@given(seed=reference.seeds)
def test_absent_cells(seed):
    """Cycles lose no cell, one, or several. An absent cell that still bounds has a one-sided slope."""
    net = jres.Network(K, 2, solver=jres.Sparse(), allow_zero=True)
    assert "cycle space" in repr(net)
    w = reference.spread_weights(M, 2, seed) * (np.random.default_rng(seed + 1).random(M) > 0.1)
    laplacian = B * w @ B.T
    potentials = reference.pinv(laplacian) @ B
    bounds = np.abs(laplacian @ potentials - B).max(axis=0) < 1e-8
    R = B.T @ potentials * np.outer(bounds, bounds)

    r, jacobian = r_and_jacobian(w, net)
    assert_close(r, np.where(bounds, np.diag(R), np.inf))
    assert_close(jacobian, -(R**2))


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, jres.Sparse(), jres.Stable()], ids=str)
@pytest.mark.enough("None", "Sparse()")
@pytest.mark.large
def test_other_quantities_of_a_large_surface_with_zeros(solver):
    torus = jres.torus_complex(30, 30)
    w = reference.spread_weights(1800, 2, 0) * (np.arange(1800) % 900 > 0)
    net = jres.Network(torus, 2, solver=solver, allow_zero=True).with_weights(w)
    assert "cycle space" in repr(net)
    b = reference.boundary(torus, 2)
    chain = b[:, 1] + b[:, 7]

    assert net.rank == 1798
    assert_relative(jax.jit(jres.resistance)(net)[w > 0], 1 / w[w > 0], 1e-13)
    assert_relative(jax.jit(jres.boundary_resistance)(net, chain), 1 / w[1] + 1 / w[7], 1e-9)
    assert jax.jit(jres.boundary_resistance)(net, b[:, 0]) == np.inf
    assert np.asarray(jax.jit(jres.resistance_error)(net)).max() < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("allow_zero", [False, True])
def test_eager_calls_on_large_surfaces_keep_the_closed_form_and_share_it(allow_zero, compilations):
    """These are too large for the heavy basis, and a factor would lose every digit to such weights."""
    counts = []
    for size in (78, 79):
        torus = jres.torus_complex(size, size)
        rho = reference.spread_weights(2 * size**2, 40, size)
        net = jres.Network(torus, 2, allow_zero=allow_zero).with_weights(1 / rho)
        others = np.cumsum(np.r_[0, rho[:-1]]) + np.cumsum(np.r_[0, rho[:0:-1]])[::-1]
        assert_relative(jres.resistance(net), rho * others / rho.sum(), 1e-11)
        counts.append(len(compilations))
    assert counts[0] == counts[1]
