import itertools

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import jres
from tests import reference
from tests.reference import assert_close, assert_relative

KEY = jax.random.key(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "confirmed", "share"), [(150, 1, True, 0.5), (60, 2, True, 0.8), (400, 1, False, 0.6)]
)
@pytest.mark.large
def test_sparsify_keeps_the_laplacian_and_shrinks(n, p, confirmed, share, monkeypatch):
    if not confirmed:
        monkeypatch.setattr("jres._applications.sparsify._VERIFIED_RANK", 0)
    K = reference.reweighted(jres.complete_complex(n, p), 0)
    sparse = jres.sparsify(K, p, KEY, epsilon=0.6)
    assert len(sparse.weights(p)) < share * len(K.weights(p))
    for q in range(p):
        assert np.array_equal(sparse.simplices(q), K.simplices(q))
        assert np.array_equal(sparse.weights(q), K.weights(q))
    grounded = np.ix_(*[K.simplices(p - 1)[:, 0] > 0] * 2)
    new, old = (np.asarray(jres.laplacian(each, p - 1, kind="symmetric"))[grounded] for each in (sparse, K))
    assert np.abs(scipy.linalg.eigvalsh(new, old) - 1).max() <= 0.6


@pytest.mark.slow
def test_sparsify_keeps_a_weak_bridge_and_the_labels():
    K = jres.Complex(
        np.char.add("v", reference.two_cliques(40, 1).simplices(1).astype(str)),
        reference.two_cliques(40, 1e-15).weights(1),
    )
    sparse = jres.sparsify(K, 1, KEY, epsilon=0.8)
    assert_relative(sparse.weights(1)[sparse.index([("v39", "v40")])], 1e-15, 1e-9)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("p", "solver"), [(1, jres.Sparse()), (2, jres.Dense()), (2, jres.Stable())])
def test_tree_marginals_are_relative_resistances(p, solver):
    K = reference.reweighted(reference.HOLED, 0)
    net, b = jres.Network(K, p, solver=solver), reference.boundary(K, p)
    trees = np.asarray(jax.vmap(jres.sample_spanning_tree, (None, 0))(net, jax.random.split(KEY, 3000)))
    chance = np.diag(reference.resistance_matrix(K, p)) * np.asarray(K.weights(p))
    assert (trees.sum(axis=1) == net.rank).all()
    assert all(np.linalg.matrix_rank(b[:, tree]) == net.rank for tree in trees[:200])
    assert (np.abs(trees.mean(axis=0) - chance) <= 4.5 * np.sqrt(np.abs(chance * (1 - chance)) / 3000) + 1e-12).all()


def test_each_tree_is_as_likely_as_its_weight():
    K = reference.reweighted(jres.complete_complex(4), 0)
    trees = jax.vmap(jres.sample_spanning_tree, (None, 0))(jres.Network(K, 1), jax.random.split(KEY, 20_000))
    b, w = reference.boundary(K, 1), np.asarray(K.weights(1))
    every = [list(edges) for edges in itertools.combinations(range(6), 3) if np.linalg.matrix_rank(b[:, edges]) == 3]
    counts, odds = [int(np.asarray(trees)[:, edges].all(axis=1).sum()) for edges in every], w[every].prod(axis=1)
    assert scipy.stats.chisquare(counts, 20_000 * odds / odds.sum()).pvalue > 1e-3


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", reference.SOLVERS, ids=repr)
def test_sketch_is_within_epsilon(solver):
    K = reference.reweighted(reference.HOLED, 0)
    net, R = jres.Network(K, 2, solver=solver), reference.resistance_matrix(K, 2)
    estimate, pull_back = jax.vjp(
        lambda w: jres.estimate_resistance(net.with_weights(w), KEY, epsilon=0.1), net.weights
    )
    assert_relative(estimate, np.diag(R), 0.1)
    assert_close(pull_back(np.ones(len(R)))[0] @ net.weights, -estimate.sum())  # it is homogeneous of degree -1


@pytest.mark.slow
def test_sketch_memory_does_not_grow_with_the_probes():
    net = jres.Network(jres.grid_complex((40, 40)), 1, solver=jres.Iterative())

    def memory(epsilon):
        gradient = jax.grad(lambda w: jres.estimate_resistance(net.with_weights(w), KEY, epsilon=epsilon).sum())
        return jax.jit(gradient).lower(net.weights).compile().memory_analysis().temp_size_in_bytes

    assert memory(0.05) < 1.2 * memory(0.5)
    with pytest.raises(ValueError, match="epsilon"):
        jres.estimate_resistance(net, KEY, epsilon=1.5)
