"""Matrices of integers that are ill conditioned on even weights, against exact arithmetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from jres._solvers.rank import guard
from tests import reference
from tests.reference import assert_close, assert_relative, bands, ring

compiled_resistance = jax.jit(jres.resistance)


def doubling(n, m):
    return np.eye(n, m, dtype=int) - 2 * np.eye(n, m, k=1, dtype=int)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("m", [30, 31], ids=["square", "with a cycle"])
def test_values_and_gradients_of_a_doubling_matrix(m):
    @jax.jit
    def with_slopes(net):
        return jres.resistance(net), jax.jacrev(lambda w: jres.resistance(net.with_weights(w)))(net.weights)

    for b in (doubling(30, m), doubling(30, m)[:, ::-1], doubling(30, m)[::-1]):
        net, R = jres.Network.from_boundary(b), reference.exact_form(b, np.ones(m))
        r, slopes = with_slopes(net)
        assert_relative(r, np.diag(R), 1e-12)
        assert_close(slopes / np.diag(R)[:, None], -(R**2) / np.diag(R)[:, None], 1e-12)
        assert_relative(jres.resistance(net), np.diag(R), 1e-12)


def test_every_length_of_a_doubling_matrix():
    matrices = [doubling(n, n + extra)[:, ::step] for n in range(2, 47, 3) for extra in (0, 1) for step in (1, -1)]
    batch = jres.stack(jres.Network.from_boundary(b) for b in matrices)
    for i, b in enumerate(matrices):  # One at a time, since a batch takes the heavy basis together.
        r = compiled_resistance(jax.tree.map(lambda x, i=i: x[i], batch))
        assert_relative(r[: b.shape[1]], np.diag(reference.exact_form(b, np.ones(b.shape[1]))), 1e-12)


def capped(count, rings, flip):
    """The complex, and the positions of its caps. Flipping the labels reverses the order of the simplices."""
    caps = [ring(s) for s in rings]
    triangles = np.array([*bands(count), *caps])
    triangles = 1000 - triangles if flip else triangles
    K = jres.Complex(triangles)
    return K, K.index(triangles[-len(caps) :])


@pytest.mark.slow
@pytest.mark.parametrize("rings", [[25], [0, 25]])
def test_a_chain_of_moebius_bands(rings):
    for flip in (False, True):
        K, _ = capped(25, rings, flip)
        b = reference.boundary(K, 2)
        # One cap leaves no cycle. Two leave one, whose coefficient on a band is twice that on the next.
        cycle = np.linalg.svd(b)[2][-1] if len(rings) == 2 else np.zeros(b.shape[1])
        assert_relative(compiled_resistance(jres.Network(K, 2)), 1 - cycle**2, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "rings", "flip"), [(22, range(23), True), (28, [0, 28], False), (28, [0, 28], True)])
def test_absent_caps_on_moebius_bands_do_not_bound(count, rings, flip):
    K, caps = capped(count, rings, flip)
    w = np.ones(len(K.weights(2)))
    w[caps] = 0
    net = jres.Network(K, 2, allow_zero=True).with_weights(w)
    assert_relative(compiled_resistance(net), np.where(w > 0, 1, np.inf), 1e-12)


@pytest.mark.slow
def test_ordinary_complexes_stay_off_the_heavy_basis(monkeypatch, uncached):
    def spoilt(system, allow_zero):
        heavy = in_heavy_basis(system, allow_zero)
        return guard.dataclasses.replace(heavy, is_trusted=jnp.asarray(False))

    in_heavy_basis = guard.in_heavy_basis
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    monkeypatch.setattr(guard, "in_heavy_basis", spoilt)
    random = np.random.default_rng(0)
    for K in (jres.torus_complex(3, 99), jres.complete_complex(20, 2), jres.grid_complex((4, 4, 4), filled=True)):
        net = jres.Network(K, 2, allow_zero=True)
        for share_absent in (0, 0.3):
            w = random.uniform(0.5, 2, net.weights.shape) * (random.random(net.weights.shape) >= share_absent)
            assert not np.isnan(compiled_resistance(net.with_weights(w))).any()
        assert np.isnan(compiled_resistance(net.with_weights(w**40))).all()
