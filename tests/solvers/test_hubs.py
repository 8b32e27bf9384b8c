"""Vertices with very many neighbours of equal weight, where rounding errors do not average out."""

import jax
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import assert_close, assert_relative

PROMISED = {"f": 1e-5, "d": 1e-13}


def joined_hubs(n):
    """Vertices 0 and 1, the edge between them, and n common neighbours."""
    leaves = np.arange(2, n + 2)
    return jres.Complex(np.vstack([[(0, 1)], *(np.column_stack([np.full(n, hub), leaves]) for hub in (0, 1))]))


def check_joined_hubs(net, n, dtype):
    w = np.full(2 * n + 1, 0.1, dtype)
    between = 2 / ((n + 2) * float(w[0]))

    def first(w, net):
        r = jres.resistance(net.with_weights(w))
        return r[0], r

    gradient, r = jax.jit(jax.grad(first, has_aux=True))(w, net)
    assert_relative(r, np.r_[between, np.full(2 * n, 0.5 / float(w[0]) + between / 4)], PROMISED[dtype])
    assert_relative(gradient, -(between**2) * np.r_[1, np.full(2 * n, 0.25)], 10 * PROMISED[dtype])


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("n", "dtype"), [(3000, "f"), (30_000, "d")])
def test_joined_hubs(n, dtype, backend):
    check_joined_hubs(jres.Network(joined_hubs(n), 1), n, dtype)


@pytest.mark.slow
def test_joined_hubs_on_a_dense_plan():
    senders, receivers = joined_hubs(1000).simplices(1).T
    check_joined_hubs(jres.Network.from_edges(senders, receivers, num_nodes=1002, both_directions=False), 1000, "f")


@pytest.mark.slow
def test_sums_over_two_joined_stars():
    h = 20_000
    leaves = np.arange(2, 2 * h + 2)
    K = jres.Complex(np.vstack([[(0, 1)], np.column_stack([leaves % 2, leaves])]), np.full(2 * h + 1, 0.1, "f"))
    net, w = jres.Network(K, 1), float(np.float32(0.1))
    assert_relative(jres.kirchhoff_index(net), (1 + 4 * h + 5 * h * h) / w, 1e-5)
    assert_relative(jres.log_determinant(net), (2 * h + 1) * np.log(w), 1e-5)
    assert_relative(jres.commute_time(net, [0, 1]), 2 * (2 * h + 1), 1e-5)


@pytest.mark.slow
@pytest.mark.enough("default")
def test_split_hubs_on_uneven_and_zero_weights(either_way):
    K = jres.Complex([*joined_hubs(300).simplices(1).tolist(), (2, 3), (3, 4), (0, 400)])
    m, random = len(K.weights(1)), np.random.default_rng(0)
    w = reference.spread_weights(m, 24, 0) * (random.random(m) > 0.2)
    split = jres.Network(K, 1, solver=jres.Sparse(), allow_zero=True)
    whole = jres.Network(K, 1, solver=jres.Dense(), allow_zero=True)

    def quantities(net):
        return jres.resistance(net), jres.pseudoinverse_trace(net), jres.log_determinant(net)

    for dtype in "df":
        for ours, theirs in zip(quantities(split.with_weights(w.astype(dtype))), quantities(whole.with_weights(w))):
            assert_relative(ours, theirs, 10 * PROMISED[dtype] if np.ndim(ours) == 0 else PROMISED[dtype])


@pytest.mark.slow
def test_a_batch_with_a_hub():
    nets = [jres.Network(joined_hubs(n), 1).with_weights(np.full(2 * n + 1, 0.1, "f")) for n in (5, 3000)]
    batch = jres.stack(nets)
    for each in (batch, jres.stack(nets, like=batch)):
        assert_relative(jax.vmap(jres.resistance)(each)[:, 0], [20 / 7, 20 / 3002], 1e-5)


@pytest.mark.slow
def test_parallel_edges_are_summed_in_float64():
    b = np.array([[1, 0], [-1, 1], [0, -1]]).repeat([5000, 1], axis=1)
    net = jres.Network.from_boundary(np.pad(b, ((0, 300), (0, 0))), np.full(5001, 0.1, "f"))
    assert_close(jres.resistance(net, relative=True)[:5000].sum(dtype=float), 1, 1e-6)
