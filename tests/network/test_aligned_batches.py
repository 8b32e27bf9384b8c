"""Batches of several degrees, `pad`, and the plan for small members with nearly full factors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jres
from tests import reference
from tests.reference import HOLED, assert_close, assert_relative, seeds, spread_weights

LISTS = [
    [(0, 1, 2, 3), (3, 4), (7,)],
    [],
    reference.random_simplices(7, 3, 9, 0).tolist(),
    [(0, 1)],
    reference.PROJECTIVE_PLANE,
]


def matrices(net):
    return jax.vmap(lambda member: member.boundary @ jnp.eye(member.mask.shape[0]))(net)


@pytest.mark.parametrize("form", [list, jres.Complex, lambda rows: [tuple(map(str, row)) for row in rows]])
def test_degrees_are_aligned_position_by_position(form):
    loaded = jres.batches(map(form, LISTS), (1, 2, 3), batch_size=3, key=jax.random.key(0))
    assert sorted(np.concatenate([indices for indices, _ in loaded])) == list(range(5))
    for indices, nets in loaded:
        b = {p: np.asarray(matrices(net)) for p, net in nets.items()}
        for p in (1, 2):
            assert np.array_equal(nets[p].mask, nets[p + 1].face_mask)
            assert not (b[p] @ b[p + 1]).any()
        for member, i in enumerate(indices):
            K = jres.Complex(LISTS[i])
            for p in range(1, K.dim + 1):
                expected = reference.boundary(K, p)
                assert np.array_equal(b[p][member, : expected.shape[0], : expected.shape[1]], expected)
                assert np.abs(b[p][member]).sum() == np.abs(expected).sum()


def weights_by_member(data, weights):
    ((indices, nets),) = jres.batches(data, (1, 2), weights={1: weights})
    found = dict(zip(indices, jres.unstack(nets[1], nets[1].weights)))
    return [found[i].tolist() for i in range(len(data))]


def test_one_call_has_one_order_of_weights():
    w, unsorted, triangle = [1, 10, 100], [(1, 2), (0, 1), (0, 2)], [(2, 1, 0)]
    with_a_vertex = [(1, 2), (7,), (0, 1)]
    assert weights_by_member([sorted(unsorted), triangle], [w, w]) == [w, w]
    assert weights_by_member([unsorted, triangle], [[2, 2, 2], w]) == [[2, 2, 2], w]
    assert weights_by_member([unsorted, with_a_vertex], [w, w]) == [[10, 100, 1], [100, 1]]
    for data in ([unsorted, triangle], [unsorted, unsorted]):
        with pytest.raises(ValueError, match="item 0 may follow the order of its list or that of its Complex"):
            weights_by_member(data, [w, w])
    with pytest.raises(ValueError, match="two orders: those of item 0 follow its list, and those of item 1"):
        weights_by_member([with_a_vertex, triangle], [w, w])
    with pytest.raises(ValueError, match="the two differ"):
        jax.jit(lambda w: jres.batches([unsorted], (1, 2), weights={1: [w]})[0].network[1].weights)(np.ones(3))


def test_weights_by_degree_in_either_order():
    triangles = [[(1, 2, 3), (0, 1, 2)], [(0, 1, 2)]]
    on_edges = [np.arange(1.0, 6), {(2, 1): 9.0}]
    ((indices, nets),) = jres.batches(
        triangles, (1, 2), weights={1: on_edges, 2: [{(3, 2, 1): 2.0, (0, 1, 2): 3.0}, None]}
    )
    by_member = {p: dict(zip(indices, jres.unstack(nets[p], nets[p].weights))) for p in (1, 2)}
    assert [by_member[1][i].tolist() for i in (0, 1)] == [[1, 2, 3, 4, 5], [1, 1, 9]]
    assert [by_member[2][i].tolist() for i in (0, 1)] == [[3, 2], [1]]

    def total(w):
        ((_, nets),) = jres.batches([jres.Complex(triangles[1])], (1, 2), weights={1: [w]}, allow_zero=True)
        return jnp.sum(nets[1].weights[0] * jnp.arange(3.0))

    assert jax.grad(total)(jnp.array([0.0, 1, 1])).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": (1, 0)}, "p must be a degree"),
        ({"p": (1, 2), "weights": [[1.0]]}, "must be a mapping"),
        ({"p": (1, 2), "weights": {3: [[1.0]]}}, "must be a mapping"),
        ({"p": (1, 2), "weights": {1: [[1.0, 1.0]]}}, "Item 0 .*wrong length"),
        ({"p": (1, 2), "weights": {1: [[1.0, 1.0, -1.0]]}}, "Item 0 .*weight -1"),
        ({"p": (1, 2), "data": [jres.Network(HOLED, 1)]}, "one degree"),
    ],
)
def test_bad_aligned_batches(arguments, message):
    with pytest.raises(ValueError, match=message):
        jres.batches(**({"data": [[(0, 1, 2)]]} | arguments))


@pytest.mark.parametrize("on", ["simplices", "faces", "pairs"])
@given(seed=seeds)
def test_pad_undoes_unstack(on, seed):
    for indices, batch in jres.batches(LISTS, 1, batch_size=3):
        mask = np.asarray(batch.mask if on == "simplices" else batch.face_mask)
        mask = mask[:, :, None] & mask[:, None] if on == "pairs" else mask
        values = np.random.default_rng(seed).integers(1, 9, (*mask.shape, 2), np.int32) * mask[..., None]
        members = jres.unstack(batch, values, on=on)
        for given_members in (members, members[: len(indices)]):
            padded = jres.pad(batch, given_members, on=on)
            assert padded.dtype == np.int32
            assert np.array_equal(padded, values)


def test_pad_takes_traced_arrays_and_names_a_wrong_one():
    ((indices, batch),) = jres.batches([[], [(0, 1)], [(0, 1), (1, 2)]])
    assert indices.tolist() == [0, 1, 2]
    gradient = jax.grad(lambda x: jnp.sum(jres.pad(batch, [[], x[:1], x]) ** 2))(jnp.array([1.0, 2.0]))
    assert gradient.tolist() == [4, 4]
    with pytest.raises(ValueError, match=r"Member 2 needs an array of shape \(2,\)"):
        jres.pad(batch, [[], [1], [1]])
    with pytest.raises(ValueError, match="3 real members, but got 2"):
        jres.pad(batch, [[], [1]])


NEARLY_FULL = [jres.Complex(reference.random_simplices(8, 2, count, count)) for count in (50, 41, 45, 1)]


def nearly_full(**options):
    ((indices, batch),) = jres.batches(NEARLY_FULL, 2, **options)
    return [NEARLY_FULL[i] for i in indices], batch


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_small_dense_members_at_any_spread(dtype, tolerance):
    @jax.jit
    @jax.vmap
    def in_logs(net, w):
        def logs(t):
            r = jres.resistance(net.with_weights(w * jnp.exp(t)))
            return jnp.log(jnp.where(net.mask, r, 1)), r

        return jax.jacrev(logs, has_aux=True)(0 * w)

    with jax.enable_x64(dtype == np.float64):
        complexes, batch = nearly_full()
        for orders in (0.5, 3, 6, 8, 10, 24):
            weights = spread_weights(batch.weights.shape, orders, 0).astype(dtype)
            for K, w, slopes, r in zip(complexes, weights, *map(np.asarray, in_logs(batch, weights))):
                m = len(K.weights(2))
                R = reference.exact_form(reference.boundary(K, 2), w[:m])
                assert_relative(r, np.pad(np.diag(R), (0, len(w) - m)), tolerance)
                assert_close(slopes[:m, :m], -(R**2) * w[:m] / np.diag(R)[:, None], tolerance)


@pytest.mark.slow
def test_small_dense_members_serve_zeros_solves_and_second_derivatives():
    complexes, batch = nearly_full(allow_zero=True)
    weights = spread_weights(batch.weights.shape, 1, 0) * (np.arange(50) % 4 < 3)

    @jax.jit
    @jax.vmap
    def everything(net):
        def total(w):
            return jnp.where(net.weights > 0, jres.resistance(net.with_weights(w)), 0).sum()

        _, second = jax.jvp(jax.grad(total), (net.weights,), (net.weights,))
        return jres.resistance(net), second, jres.project(net, net.weights)

    for K, w, r, second, projected in zip(
        complexes, weights, *map(np.asarray, everything(batch.with_weights(weights)))
    ):
        b = reference.boundary(K, 2)
        m = b.shape[1]
        w, is_present = w[:m], w[:m] > 0
        R = b.T @ reference.pinv(b * w @ b.T) @ b
        assert_relative(r[:m][is_present], np.diag(R)[is_present], 1e-11)
        # The total has degree −1 in the weights, so its gradient has degree −2.
        assert_close(second[:m][is_present], 2 * np.sum(R[is_present] ** 2, axis=0)[is_present])
        assert_close(projected[:m][is_present], (w * (R @ w))[is_present])
