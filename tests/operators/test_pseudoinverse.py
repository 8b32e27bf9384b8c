"""The rank that `pseudoinverse` finds in float32, where true singular values lie far below the usual threshold."""

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.experimental.sparse import BCOO

import jres
from tests.reference import assert_close, assert_relative, seeds


def path_laplacian(weights):
    b = np.diff(np.eye(len(weights) + 1, dtype=weights.dtype), axis=1)
    return b * weights @ b.T


def between_the_ends(inverse):
    return inverse[0, 0] + inverse[-1, -1] - inverse[0, -1] - inverse[-1, 0]


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("weight", [1, 0.1])
def test_the_ends_of_a_long_path(weight, symmetric):
    laplacian = path_laplacian(np.full(299, weight, np.float32))
    with jax.enable_x64(False):
        inverse = jres.pseudoinverse(laplacian, symmetric=symmetric)
    assert inverse.dtype == np.float32
    assert_relative(between_the_ends(inverse), 299 / weight, 1e-6)


@pytest.mark.slow
def test_the_same_under_jit_with_its_gradient():
    def resistance(w):
        b = np.diff(np.eye(300, dtype=np.float32), axis=1)
        return between_the_ends(jres.pseudoinverse(b * w[None] @ b.T, symmetric=True))

    with jax.enable_x64(False):
        value, gradient = jax.jit(jax.value_and_grad(resistance))(np.full(299, 2, np.float32))
    assert_relative(value, 299 / 2, 1e-6)
    assert_relative(gradient, -1 / 4, 2e-2)  # The chain rule through the Laplacian cancels in float32.


def test_whole_numbers_between_very_uneven_spaces():
    b, w = np.diff(np.eye(5, dtype=np.float32), axis=1), np.float32([1e8, 1e-8, 1e8, 1])
    assert_close(jres.pseudoinverse(b, domain=1 / w) @ b, np.eye(4), 1e-5)


@pytest.mark.parametrize("sparse", [sp.csr_array, sp.coo_matrix, BCOO.fromdense])
def test_a_sparse_matrix(sparse):
    laplacian = path_laplacian(np.arange(1.0, 6))
    assert_close(jres.pseudoinverse(sparse(laplacian)), np.linalg.pinv(laplacian, rcond=1e-10))
    with pytest.raises(jres.TooLargeError):
        jres.pseudoinverse(sp.eye_array(10**5))


def test_a_traced_sparse_matrix():
    laplacian = path_laplacian(np.arange(1.0, 6))
    assert_close(jax.jit(jres.pseudoinverse)(BCOO.fromdense(laplacian)), np.linalg.pinv(laplacian, rcond=1e-10))


@settings(max_examples=60)
@given(st.integers(2, 60), st.integers(2, 60), st.floats(0, 1), seeds)
def test_rounding_adds_no_rank(m, n, share, seed):
    random, rank = np.random.default_rng(seed), 1 + int(share * (min(m, n) - 2))
    product = random.normal(size=(m, rank)).astype(np.float32) @ random.normal(size=(rank, n)).astype(np.float32)
    assert round(np.trace(np.asarray(jres.pseudoinverse(product), float) @ product)) == rank

    links = np.triu(np.float32(random.choice([0.1, random.random()], (n, n))), 1)
    laplacian = np.diag(np.cumsum(links + links.T, axis=1)[:, -1]) - links - links.T
    assert round(np.trace(np.asarray(jres.pseudoinverse(laplacian, symmetric=True), float) @ laplacian)) == n - 1
