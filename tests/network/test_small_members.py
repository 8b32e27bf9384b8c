"""Graphs that no host has analysed: masked adjacency matrices, and flat batches in any order."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import jres
from jres._jax.compilation import map_count
from jres._policy import current_policy
from tests import reference
from tests.reference import assert_close, seeds


def all_pairs(adjacency):
    inverse = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, 1e-10)
    return np.diag(inverse)[:, None] + np.diag(inverse)[None] - 2 * inverse


@pytest.mark.mostly_slow
@pytest.mark.parametrize("members", [19, 2])
@pytest.mark.enough("default-2")
def test_a_mask_makes_padding_of_vertices(members, either_way):
    random, n = np.random.default_rng(0), 9
    masks = random.random((members, n)) < np.linspace(0.5, 1, members)[:, None]
    masks[:, 3:5] = True
    upper = np.triu(random.uniform(0.5, 2, (members, n, n)), 1)
    is_pair = masks[:, :, None] & masks[:, None]
    adjacencies = np.where(is_pair, upper + upper.mT, np.nan)

    def results(adjacency, mask):
        net = jres.Network.from_adjacency(adjacency, mask=mask)
        return jres.kirchhoff_index(net), (jres.pairwise_resistance(net), net.face_mask)

    (indices, (pairs, face_masks)), gradients = jax.jit(jax.vmap(jax.value_and_grad(results, has_aux=True)))(
        adjacencies, masks
    )
    assert np.array_equal(face_masks, masks)
    assert not np.asarray(pairs)[~is_pair].any()
    assert not np.asarray(gradients)[~is_pair].any()
    for adjacency, mask, index, found, gradient in zip(adjacencies, masks, indices, pairs, gradients):
        own = adjacency[np.ix_(mask, mask)]
        assert_close(found[np.ix_(mask, mask)], all_pairs(own))
        assert_close(index, all_pairs(own).sum() / 2)
        assert_close(np.sum(gradient[np.ix_(mask, mask)] * own), -index)  # The index goes as 1 / w.

    concrete = jres.Network.from_adjacency(adjacencies[0], mask=masks[0])
    for net in (concrete, concrete.replan(jres.Sparse())):
        assert_close(jres.kirchhoff_index(net), indices[0])
    assert_close(jax.vmap(jres.kirchhoff_index)(jres.stack([concrete])), indices[:1])


def adjacency_weights(adjacency):
    return jres.Network.from_adjacency(adjacency).weights


@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_traced_adjacency_matrices_give_the_means_of_both_directions(n, either_way):
    """They are not symmetric, their sums would overflow, and their diagonal is NaN."""
    random = np.random.default_rng(n)
    matrices = np.where(np.eye(n), np.nan, random.uniform(2e38, 3e38, (3, 2, n, n))).astype(np.float32)
    u, v = np.triu_indices(n, 1)
    found = jax.jit(jax.vmap(jax.vmap(adjacency_weights), in_axes=1, out_axes=1))(matrices)
    np.testing.assert_array_equal(found, matrices[..., u, v] / 2 + matrices[..., v, u] / 2)


@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_in_an_adjacency_matrix(outer, inner):
    """Σ w³/6 has the gradient Fᵀ w²/2 and the Hessian Fᵀ diag(w) F, where w = F A."""
    n = 4
    matrix = np.random.default_rng(0).uniform(1, 2, (n, n))
    u, v = np.triu_indices(n, 1)
    means = (np.eye(n * n)[u * n + v] + np.eye(n * n)[v * n + u]) / 2
    w = means @ matrix.ravel()
    gradient = inner(lambda matrix: jnp.sum(adjacency_weights(matrix) ** 3) / 6)
    assert_close(gradient(matrix).ravel(), means.T @ w**2 / 2)
    assert_close(outer(gradient)(matrix).reshape(n * n, -1), means.T * w @ means)


def weighted_pairs(adjacency, mask, factors):
    r = jres.pairwise_resistance(jres.Network.from_adjacency(adjacency, mask=mask))
    return jnp.sum(factors * jnp.where(jnp.isinf(r), 0, r))


pair_gradients = jax.jit(jax.vmap(jax.value_and_grad(weighted_pairs)))


@given(seeds)
def test_all_pairs_of_sparse_adjacency_matrices_and_their_gradient(seed):
    """The members differ in size, and have holes in their masks, absent edges and several components."""
    random, members, n = np.random.default_rng(seed), 11, 12
    masks = (np.arange(n) < random.integers(n + 1, size=(members, 1))) & (random.random((members, n)) < 0.9)
    upper = np.triu(random.uniform(0.5, 2, (members, n, n)) * (random.random((members, n, n)) < 0.25), 1)
    factors = random.normal(size=(members, n, n))
    found = pair_gradients(upper + upper.mT, masks, factors)

    for own_upper, mask, own_factors, total, gradient in zip(upper, masks, factors, *found):
        adjacency = (own_upper + own_upper.T) * np.outer(mask, mask)
        _, component = sp.csgraph.connected_components(adjacency)
        is_joined = component[:, None] == component[None]
        assert_close(total, np.sum(own_factors * is_joined * all_pairs(adjacency)), scale=10)
        inverse = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency, 1e-10)
        potentials = inverse[:, None] - inverse[None]
        voltages = potentials[..., None] - potentials[..., None, :]
        expected = -np.einsum("uv,uvxy->xy", own_factors * is_joined, voltages**2) * is_joined / 2
        assert_close(gradient, expected, scale=10)


def test_a_step_in_float32_is_handed_only_the_tables_that_it_reads():
    """Each argument costs time at every call. Above graphs the step runs in a call of its own, for float64."""
    with jax.enable_x64(False):
        ((_, batch),) = jres.batches([[(0, 1, 2), (1, 2, 3)], [(0, 1, 2)]], 2)
        if not current_policy().kernels:
            pytest.skip("plain JAX reads more tables")
        step = jax.jit(jax.vmap(jax.grad(lambda w, net: jres.resistance(net.with_weights(w)).sum())))
        signature = next(line for line in step.lower(batch.weights, batch).as_text().splitlines() if "@main" in line)
    assert signature.count("%arg") == len(["weights", "mask", "rows of the cells", "coefficients"])


def test_a_step_in_float32_passes_the_type_checks_of_jax():
    with jax.enable_x64(False), jax.enable_checks():
        ((_, batch),) = jres.batches([[(0, 1, 2), (1, 2, 3), (1, 3, 4)]], 2)
        step = jax.jit(jax.vmap(jax.grad(lambda w, net: jres.resistance(net.with_weights(w)).sum())))
        np.testing.assert_allclose(step(2 * batch.weights, batch), -0.25 * np.asarray(batch.mask), rtol=1e-6)


def test_data_sets_whose_labels_differ_only_past_a_byte_are_told_apart():
    for label, vertices in ((2, 3), (258, 4), (2 + 2**16, 4), (2 + 2**32, 4)):
        ((_, batch),) = jres.batches([np.array([[0, 2], [1, label]])], key=jax.random.key(0))
        assert batch.face_mask.sum() == vertices


@pytest.mark.parametrize("mask", [[1, 0, 1], [True, False], [[True] * 3]])
def test_a_bad_mask_is_refused(mask):
    with pytest.raises(ValueError, match="a boolean for each of the 3 vertices"):
        jres.Network.from_adjacency(np.ones((3, 3)), mask=mask)


@jax.jit
def on_flat_batch(w, edges, n_node, pairs):
    def results(w):
        net = jres.Network.from_edges(*edges.T, w, num_nodes=300, both_directions=False, n_node=n_node, max_nodes=75)
        r = jres.resistance(net)
        return jnp.sum(r**2), (r, jres.pairwise_resistance(net, pairs))

    return jax.grad(results, has_aux=True)(w)


@pytest.mark.slow
@given(st.lists(st.integers(1, 75), min_size=4, max_size=4), st.booleans(), seeds)
def test_a_flat_batch_with_its_edges_in_any_order(sizes, is_shuffled, seed):
    random, firsts = np.random.default_rng(seed), np.cumsum(sizes) - sizes
    edges = np.vstack([first + random.integers(n, size=(100, 2)) for first, n in zip(firsts, sizes)])
    edges = random.permutation(edges) if is_shuffled else edges
    w, pairs = random.uniform(0.5, 2, len(edges)), edges[::7]
    gradient, (r, on_pairs) = on_flat_batch(w, edges, np.array(sizes), pairs)

    b = np.eye(300)[edges[:, 0]].T - np.eye(300)[edges[:, 1]].T
    form = b.T @ np.linalg.pinv(b * w @ b.T, 1e-10) @ b
    assert_close(r, np.diag(form), scale=1)
    assert_close(on_pairs, np.diag(form)[::7], scale=1)
    assert_close(gradient, -2 * form**2 @ np.diag(form), scale=1)


@pytest.mark.slow
@pytest.mark.skipif(not (map_count() and current_policy().kernels), reason="it needs Linux and the kernels")
def test_an_own_jit_for_each_of_600_graphs_stays_within_the_memory_maps():
    step = jax.jit(jax.value_and_grad(lambda w, net: jnp.sum(jres.resistance(net.with_weights(w)) ** 2)))
    counts = []
    for m in range(30, 36):
        net = jres.Network(jres.Complex(reference.random_simplices(15, 1, m, m)), 1)
        step(net.weights, net)
        counts.append(map_count())
    assert 600 * np.diff(counts).mean() < 65_530 / 2
