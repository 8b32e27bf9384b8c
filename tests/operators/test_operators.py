import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import toponetx
from hypothesis import given, settings
from jax.test_util import check_grads

import jres
from tests import reference
from tests.reference import HOLED, assert_close, seeds

K = reference.reweighted(HOLED, 0)
W = [np.asarray(K.weights(p)) for p in range(4)]
SPACES = list(itertools.product(("chain", "cochain"), ("standard", "orthonormal")))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", range(4))
def test_unweighted_matrices_match_toponetx(p):
    theirs = toponetx.SimplicialComplex([s for q in range(4) for s in HOLED.simplices(q).tolist()])
    assert_close(jres.laplacian(HOLED, p), theirs.hodge_laplacian_matrix(p).toarray())
    if p:
        assert_close(jres.boundary(HOLED, p), theirs.incidence_matrix(p).toarray())
        assert_close(jres.laplacian(HOLED, p, kind="down"), theirs.down_laplacian_matrix(p).toarray())


@pytest.mark.parametrize(("space", "basis"), SPACES)
def test_laplacians_follow_the_formulas(space, basis):
    below, above = reference.boundary(K, 1), reference.boundary(K, 2)
    up, down = above * W[2] @ above.T / W[1][:, None], below.T / W[0] @ below * W[1]
    into = np.sqrt(W[1]) if basis == "orthonormal" else W[1] if space == "chain" else np.ones_like(W[1])
    for kind, matrix in (("up", up), ("down", down), ("hodge", up + down)):
        assert_close(jres.laplacian(K, 1, kind=kind, space=space, basis=basis), into[:, None] * matrix / into)
    assert_close(
        jres.laplacian(K, 1, kind="symmetric", space=space, basis=basis), above * W[2] @ above.T / np.outer(into, into)
    )


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "build",
    [
        partial(jres.laplacian, K, 1, space="chain"),
        partial(jres.laplacian, K, 0, reduced=True),
        partial(jres.laplacian, K, 3, kind="symmetric"),
        partial(jres.boundary, K, 0),
        partial(jres.boundary, K, 2, adjoint=True),
        partial(jres.coboundary, K, -1, reduced=True),
        partial(jres.sharp, K, 1),
    ],
)
def test_three_formats_agree(build):
    dense, operator = build(), build(format="operator")
    x = np.random.default_rng(0).normal(size=(dense.shape[1], 2))
    assert_close(build(format="sparse").todense(), dense)
    assert_close(jax.jit(lambda A: A @ x)(operator), dense @ x)
    assert_close(operator.T @ np.ones(len(dense)), dense.sum(axis=0))


def test_change_of_basis_and_reduced_homology():
    for space, function, source, target in (("chain", jres.boundary, 2, 1), ("cochain", jres.coboundary, 2, 3)):
        into, back = (
            jres.change_of_basis(K, target, space=space),
            jres.change_of_basis(K, source, space=space, to="standard"),
        )
        assert_close(into @ function(K, 2) @ back, function(K, 2, basis="orthonormal"))
        assert_close(function(K, 2, adjoint=True, basis="orthonormal"), function(K, 2, basis="orthonormal").T)
    assert_close(jres.boundary(K, 0, reduced=True), np.ones((1, len(W[0]))))


def test_operators_scale_and_refuse_dense():
    large = jres.grid_complex((200, 200))
    assert not (jres.laplacian(large, 0, format="operator") @ np.ones(40_000)).any()
    with pytest.raises(ValueError, match=r"limit.*sparse"):
        jres.laplacian(large, 0)


@pytest.mark.slow
def test_derivatives_in_the_weights_of_every_degree():
    x = np.random.default_rng(0).normal(size=len(W[1]))

    def function(*weights):
        moved = K
        for p, w in enumerate(weights):
            moved = moved.with_weights(p, w)
        return jres.laplacian(moved, 1) @ x, jres.hodge_decomposition(moved, 1, x).curl, jres.harmonic_basis(moved, 1)

    check_grads(jax.jit(function), W[:3], order=1, modes=["rev"], eps=1e-6)
    assert np.isnan(jax.jit(lambda w: jres.laplacian(K.with_weights(2, w), 1))(-W[2])).any()


@pytest.mark.slow
@pytest.mark.parametrize(("p", "reduced"), [(0, False), (0, True), (1, False), (2, False), (3, False)])
def test_spectrum_and_hodge_theory(p, reduced):
    betti, x = K.betti(p, reduced=reduced), np.random.default_rng(0).normal(size=len(W[p]))
    values = jres.spectrum(K, p, reduced=reduced)
    assert_close(values, np.sort(np.linalg.eigvals(jres.laplacian(K, p, reduced=reduced)).real))
    assert np.count_nonzero(values == 0) == betti
    for space, basis in SPACES[:3]:
        options = {"space": space, "basis": basis, "reduced": reduced}
        up, down = (np.asarray(jres.laplacian(K, p, kind=kind, **options)) for kind in ("up", "down"))
        gradient, harmonic, curl = jres.hodge_decomposition(K, p, x, **options)
        assert_close(gradient + harmonic + curl, x)
        assert_close([up @ gradient, down @ curl, (up + down) @ harmonic], np.zeros((3, len(x))))
        rows = jres.harmonic_basis(K, p, **options).T
        assert_close(rows @ (up + down).T, np.zeros((betti, len(x))))
        assert_close(jres.inner_product(K, p, rows[:, None], rows, space=space, basis=basis), np.eye(betti))
        projected = jres.inner_product(K, p, rows, x, space=space, basis=basis) @ rows
        assert_close(projected, harmonic, scale=None if betti else np.abs(x).max())  # Without holes it is zero.


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", reference.SOLVERS, ids=repr)
def test_hodge_decomposition_with_every_solver(solver):
    above, x = reference.boundary(K, 2), np.random.default_rng(0).normal(size=len(W[1]))
    expected = above @ reference.pinv(above.T / W[1] @ above) @ (above.T @ (x / W[1]))
    assert_close(jres.hodge_decomposition(K, 1, x, solver=solver).curl, expected)


@pytest.mark.slow
def test_spectral_functions_at_repeated_eigenvalues():
    complete = jres.complete_complex(5, 1)
    b = reference.boundary(complete, 1)

    def squares(w):
        return jnp.sum(jres.spectrum(complete.with_weights(1, w), 0) ** 2)

    assert_close(jax.grad(squares)(jnp.ones(10)), 2 * np.sum((b.T @ b) ** 2, axis=0))
    w = reference.spread_weights(10, 1, 0)
    assert_close(jax.hessian(squares)(w), 2 * (b.T @ b) ** 2)


@settings(max_examples=5)
@given(seeds)
def test_pseudoinverse_between_weighted_spaces(seed):
    random = np.random.default_rng(seed)
    a, x, y = (
        random.normal(size=(6, 3)) @ random.normal(size=(3, 5)),
        random.uniform(0.1, 9, 5),
        random.uniform(0.1, 9, 6),
    )
    inverse = np.asarray(jres.pseudoinverse(a, rank=3, domain=x, codomain=y))
    assert_close(a @ inverse @ a, a)
    assert_close(inverse @ a @ inverse, inverse)
    assert_close(y[:, None] * (a @ inverse), (a @ inverse).T * y)
    assert_close(x[:, None] * (inverse @ a), (inverse @ a).T * x)
    assert_close(inverse @ scipy.linalg.null_space(a.T * y), np.zeros((5, 3)))
    assert_close(jres.pseudoinverse(inverse, domain=y, codomain=x, rank=3), a)
    assert_close(jres.pseudoinverse(a), np.linalg.pinv(a))


@pytest.mark.slow
@pytest.mark.parametrize("symmetric", [True, False])
def test_pseudoinverse_derivatives_at_repeated_eigenvalues(symmetric):
    def function(factor):
        return jres.pseudoinverse(factor @ factor.T, rank=3, symmetric=symmetric)

    check_grads(jax.jit(function), (np.eye(5, 3),), order=2, eps=1e-6)


def test_pseudoinverse_keeps_what_a_threshold_drops():
    assert_close(jres.pseudoinverse(np.diag([1, 1e-20, 0]), rank=2, symmetric=True), np.diag([1, 1e20, 0]))
    with pytest.raises(ValueError, match="not self-adjoint"):
        jres.pseudoinverse(jres.laplacian(K, 1), symmetric=True)
