"""A boundary matrix that is traced or nearly singular, against `pinv` and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import jres
from tests import reference
from tests.reference import assert_close, pinv

KNOWN = np.array([0, 2])


def random_sheaf(seed, n=30, extra_edges=1):
    """A random tree and some more edges, with 2 × 2 maps of tanh(normal)."""
    random = np.random.default_rng(seed)
    edges = [(random.integers(v), v) for v in range(1, n)]
    edges += [random.choice(n, 2, replace=False) for _ in range(extra_edges)]
    b = np.zeros((n, 2, len(edges), 2))
    for e, ends in enumerate(edges):
        for vertex in ends:
            b[vertex, :, e] = np.tanh(random.normal(size=(2, 2)))
    return b.reshape(2 * n, -1)


def resistance(b, w=None, **options):
    return jres.resistance(jres.Network.from_boundary(b, w, **options))


def by_pinv(b, w):
    return np.sum(b * (pinv(b * w @ b.T) @ b), axis=0)


def quantities(b, w, a):
    net, inside = jres.Network.from_boundary(b, w), np.arange(len(w)) == 1
    return {
        "r": jres.resistance(net),
        "R": jres.resistance_matrix(net),
        "T": jres.projection(net),
        "projected": jres.project(net, a),
        "form": jres.bilinear(net, a),
        "cycle": jres.boundary_resistance(net, b @ a),
        "current": jres.circuit(net, b @ a).current,
        "trace": jres.pseudoinverse_trace(net),
        "extension": jres.harmonic_extension(net, KNOWN, a[:2]),
        "reduction": jres.kron_reduction(net, KNOWN),
        "capacitance": jres.capacitance(net, b @ a, inside),
    }


def in_numpy(b, w, a):
    laplacian, unknown = b * w @ b.T, np.delete(np.arange(len(b)), KNOWN)
    inverse = pinv(laplacian)
    R = b.T @ inverse @ b
    extend = np.eye(len(b))[:, KNOWN]
    extend[unknown] = -pinv(laplacian[np.ix_(unknown, unknown)]) @ laplacian[np.ix_(unknown, KNOWN)]
    return {
        "r": np.diag(R),
        "R": R,
        "T": w[:, None] * R,
        "projected": w * (R @ a),
        "form": a @ R @ a,
        "cycle": a @ R @ a,
        "current": w * (R @ a),
        "trace": np.trace(inverse),
        "extension": extend @ a[:2],
        "reduction": extend.T @ laplacian @ extend,
        "capacitance": 1 / (a @ R @ a - (R[1] @ a) ** 2 / R[1, 1]),
    }


def matrices():
    """All of one shape, so that they share one compilation."""
    random = np.random.default_rng(0)
    padded = np.zeros((8, 12))
    padded[:5, :9] = random.normal(size=(5, 9))
    return {
        "sheaf": random_sheaf(0, 4, extra_edges=3),
        "low rank": random.normal(size=(8, 3)) @ random.normal(size=(3, 12)),
        "padding": padded,
        "repeated singular values": np.pad(reference.boundary(jres.complete_complex(5), 1), ((0, 3), (0, 2))),
    }


@jax.jit
def with_slopes(b, w, a, d_b, d_w):
    """The quantities, their derivatives along one direction, and the gradient of their sum."""
    values, slopes = jax.jvp(lambda b, w: quantities(b, w, a), (b, w), (d_b, d_w))
    total = jax.grad(lambda b, w: sum(map(jnp.sum, quantities(b, w, a).values())), (0, 1))
    return values, slopes, total(b, w)


@pytest.mark.slow
@pytest.mark.parametrize("name", matrices())
def test_quantities_and_their_derivatives_in_the_matrix(name):
    b, random = matrices()[name], np.random.default_rng(1)
    w, a, d_w = random.uniform(0.5, 2, 12), random.normal(size=12), random.normal(size=12)
    # Multiplying on both sides keeps the rank. These factors also keep the padding, and the rank of the unknown rows.
    is_row, is_column = b.any(axis=1), b.any(axis=0)
    left = np.diag(random.normal(size=8)) if name != "low rank" else random.normal(size=(8, 8))
    left, right = left * np.outer(is_row, is_row), random.normal(size=(12, 12)) * np.outer(is_column, is_column)
    d_b = left @ b + b @ right

    def at(t):
        return in_numpy((np.eye(8) + t * left) @ b @ (np.eye(12) + t * right), w + t * d_w, a)

    values, slopes, (in_b, in_w) = with_slopes(b, w, a, d_b, d_w)
    expected, ahead, behind = at(0), at(1e-6), at(-1e-6)
    for key in expected:
        scale = 1 if np.abs(expected[key]).max() < 1e-13 else None  # At low rank the Schur complement is zero.
        assert_close(values[key], expected[key], 1e-9, scale)
        assert_close(slopes[key], (ahead[key] - behind[key]) / 2e-6, 1e-5, scale)
    assert_close(np.sum(in_b * d_b) + in_w @ d_w, sum(map(np.sum, slopes.values())), 1e-9)


@pytest.mark.slow
def test_second_derivatives_and_the_determinant():
    random = np.random.default_rng(0)
    b, d_b, w = random.normal(size=(4, 7)), random.normal(size=(4, 7)), random.uniform(0.5, 2, 7)

    def ours(t):
        net = jres.Network.from_boundary(b + t * d_b, w)
        return jres.resistance(net)[0] + jres.log_determinant(net) + jres.pseudoinverse_trace(net)

    def plain(t):
        moved = b + t * d_b
        inverse = jnp.linalg.inv(moved * w[None] @ moved.T)
        return moved[:, 0] @ inverse @ moved[:, 0] - jnp.linalg.slogdet(inverse)[1] + jnp.trace(inverse)

    for _ in range(3):
        assert_close(jax.jit(ours)(0.0), plain(0.0))
        ours, plain = jax.grad(ours), jax.grad(plain)


def test_a_new_matrix_does_not_retrace():
    traces = []

    @jax.jit
    def counted(b):
        traces.append(b.shape)
        return jres.Network.from_boundary(b).rank

    assert [counted(b) for b in matrices().values()] == [8, 3, 5, 4]
    assert len(traces) == 1


def test_a_bad_entry_spoils_only_its_member():
    b = np.random.default_rng(0).normal(size=(3, 4, 6))
    b[1, 2, 3], b[2, 0, 0] = np.nan, np.inf
    gradient, r = jax.jit(jax.vmap(jax.grad(lambda b: (resistance(b)[0], resistance(b)), has_aux=True)))(b)
    assert_close(r[0], by_pinv(b[0], np.ones(6)))
    assert np.isfinite(gradient[0]).all()
    assert np.isnan(r[1:]).all()
    assert np.isnan(gradient[1:]).any(axis=(1, 2)).all()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("traced", [True, False])
def test_zero_weights(traced):
    b, w = random_sheaf(0, 4, extra_edges=3), np.r_[np.zeros(2), np.arange(1.0, 11)]
    b[:, 0] = b[:, 2] + 2 * b[:, 3]
    b = np.vstack([b, np.eye(12)[1]])  # Only the second cell has this face.
    function = jax.jit(resistance) if traced else lambda b, w: resistance(b, w, allow_zero=True)
    assert_close(function(b, w), np.where(np.arange(12) == 1, np.inf, by_pinv(b, w)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("traced", [True, False])
def test_sheaves_in_float32_keep_their_rank(traced):
    sheaves = np.array([random_sheaf(seed) for seed in range(60)], np.float32)
    with jax.enable_x64(False):
        r = jax.jit(jax.vmap(resistance))(sheaves) if traced else [resistance(b) for b in sheaves]
    assert_close(np.asarray(r), np.ones((60, 60)), 1e-5)


def test_rounding_does_not_raise_the_rank():
    random = np.random.default_rng(0)
    exact = random.normal(size=(20, 12, 5)) @ random.normal(size=(20, 5, 30))
    with jax.enable_x64(False):
        r = jax.jit(jax.vmap(resistance))(exact.astype(np.float32))
    assert_close(r, [by_pinv(b, np.ones(30)) for b in exact], 1e-5)


@pytest.mark.slow
def test_a_rank_in_doubt_is_named_and_can_be_stated():
    left, right = (scipy.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0][:, :3] for n in (5, 8))
    b = (left * [1, 1, 1.2e-6] @ right.T).astype(np.float32)
    with pytest.warns(jres.InputWarning, match=r"from 2 to 3, and was taken to be 3.*rank="):
        eager = resistance(b)
    for r in (eager, jax.jit(resistance)(b)):
        assert_close(r, np.sum(np.linalg.svd(b.astype(float))[2][:3] ** 2, axis=0), 1e-3)
    assert np.isfinite(jax.grad(lambda b: resistance(b)[0])(b)).all()
    for rank, tolerance in ((2, 1e-5), (3, 0.1)):  # Rounding has moved the third direction by about that much.
        expected = np.sum(right[:, :rank] ** 2, axis=1)
        assert_close(resistance(b, rank=rank), expected, tolerance)
        assert_close(jax.jit(resistance, static_argnames="rank")(b, rank=rank), expected, tolerance)


@pytest.mark.slow
def test_nearly_singular_matrices_stack_and_replan():
    nets = [jres.Network.from_boundary(random_sheaf(seed).astype(np.float32)) for seed in range(4)]
    nets.append(jres.Network.from_boundary(np.ones((3, 2))))
    assert any("singular values" in repr(net) for net in nets)
    assert all(repr(net.replan(net.solver)) == repr(net) for net in nets)
    for indices, batch in [(range(5), jres.stack(nets)), *jres.batches(nets)]:
        for i, r in zip(indices, jres.unstack(batch, jax.vmap(jres.resistance)(batch))):
            assert_close(r, np.ones(60) if i < 4 else [0.5, 0.5], 1e-8)


@pytest.mark.slow
def test_the_optimal_trace_has_a_derivative_in_the_matrix():
    # For a diagonal matrix the least Σ 1/(w b²) with Σ w = 2 is (Σ 1/b)² / 2.
    def least_trace(diagonal):
        net = jres.Network.from_boundary(jnp.diag(diagonal))
        return jres.optimise_weights(net, "trace", tolerance=1e-10, progress=False).value

    value, gradient = jax.jit(jax.value_and_grad(least_trace))(np.array([1.0, 2.0]))
    assert_close(value, 1.125, 1e-8)
    assert_close(gradient, [-1.5, -0.375], 1e-4)


def sheaf_of(maps, ends):
    """A 2 × 2 map for each end of each edge."""
    signed = maps * jnp.array([1, -1], maps.dtype)[None, :, None, None]
    blocks = (
        jnp.zeros((ends.max() + 1, len(ends), 2, 2), maps.dtype).at[ends, np.arange(len(ends))[:, None]].set(signed)
    )
    return blocks.transpose(0, 2, 1, 3).reshape(-1, 2 * len(ends))


SHEAF_EDGES = jres.grid_complex((4, 5), filled=True).simplices(1)
IDENTITIES = np.tile(np.eye(2), (len(SHEAF_EDGES), 2, 1, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jres.InputWarning")
def test_a_sheaf_near_the_identity_is_finite_and_shows_its_doubt():
    @jax.jit
    def everything(maps):
        gradient = jax.grad(lambda maps: jnp.sum(resistance(sheaf_of(maps, SHEAF_EDGES)) ** 2))(maps)
        net = jres.Network.from_boundary(sheaf_of(maps, SHEAF_EDGES))
        return jres.resistance(net), jres.resistance_error(net), gradient

    def exact(maps):
        return by_pinv(np.asarray(sheaf_of(maps.astype(float), SHEAF_EDGES)), np.ones(2 * len(SHEAF_EDGES)))

    random = np.random.default_rng(0)
    for noise in np.repeat([0, 3e-7, 1e-6, 3e-6, 1e-5, 1e-4, 1e-2], 3):
        maps = (IDENTITIES + noise * random.normal(size=IDENTITIES.shape)).astype(np.float32)
        r, errors, gradient = everything(maps)
        assert np.isfinite(r).all() and np.isfinite(errors).all() and np.isfinite(gradient).all()  # noqa: PT018
        net = jres.Network.from_boundary(np.asarray(sheaf_of(maps, SHEAF_EDGES)))
        for values, estimates in ((r, errors), (jres.resistance(net), jres.resistance_error(net))):
            assert np.isfinite(values).all()
            if noise >= 1e-6:  # Less than that is as much as rounding the identity's maps could make.
                assert np.all(np.abs(values / exact(maps) - 1) <= 1.01 * np.asarray(estimates) + 1e-6)
            if noise in (0, 1e-2):
                assert estimates.max() < 1e-6
            if noise == 1e-6:
                assert np.all(np.abs(values / exact(IDENTITIES) - 1) <= 1.01 * np.asarray(estimates) + 1e-5)
