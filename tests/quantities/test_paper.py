"""The paper's statements, by their labels, on random weighted complexes up to dimension 4."""

import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings

import jres
from tests import reference
from tests.reference import assert_close, pinv, seeds

# The shapes are fixed, so that each compiles once. The seed draws the weights of every degree, and the vectors.
HOLED = jres.Complex([*reference.random_simplices(9, 4, 5, 3).tolist(), *reference.HOLED.simplices(2) + 20, (50,)])
CASES = {
    "graph": (reference.GRAPH, 1),
    "edges, disconnected": (HOLED, 1),
    "triangles, with homology": (HOLED, 2),
    "tetrahedra, no homology": (jres.Complex([range(6)], max_dim=4), 3),
    "top of a 4-sphere": (jres.sphere_complex(4), 4),
}


@jax.jit
def compiled_form_on_cycles(net, y):
    return jres.bilinear(net, y, space="cycle")


class Case:
    def __init__(self, K, p, seed):
        self.K, self.p = reference.reweighted(K, seed), p
        self.net, self.random = jres.Network(self.K, p), np.random.default_rng(seed)
        self.B, self.w, self.v = (
            reference.boundary(K, p),
            np.asarray(self.K.weights(p)),
            np.asarray(self.K.weights(p - 1)),
        )
        self.a, self.b, self.c = self.random.normal(size=(3, len(self.w)))
        cycles = scipy.linalg.null_space(self.B)
        self.cycle = cycles @ self.random.normal(size=cycles.shape[1])

    def laplacian(self, kind, space, **options):
        return np.asarray(jres.laplacian(self.K, self.p - 1, kind=kind, space=space, **options))

    def inverse_laplacian(self, kind, space):
        gram = self.v if space == "cochain" else 1 / self.v
        rank = self.net.rank if kind == "up" else len(gram) - self.K.betti(self.p - 1)
        return jres.pseudoinverse(self.laplacian(kind, space), rank=rank, symmetric=True, domain=gram, codomain=gram)


def on_random_complexes(statement):
    @pytest.mark.parametrize("name", CASES)
    @pytest.mark.enough("graph", "edges, disconnected", "triangles, with homology", "top of a 4-sphere")
    @settings(max_examples=4)
    @given(seed=seeds)
    def test(name, seed):
        statement(Case(*CASES[name], seed))

    return test


@pytest.mark.mostly_slow
@on_random_complexes
def test_lem_music(x):
    flat, sharp = jres.flat(x.K, x.p), jres.sharp(x.K, x.p)
    product = jres.inner_product(x.K, x.p, x.a, x.b)
    assert_close(product, np.sum(x.a * x.b / x.w))
    assert_close(jres.inner_product(x.K, x.p, flat @ x.a, flat @ x.b, space="cochain"), product)
    assert_close(sharp @ flat, np.eye(len(x.w)))
    assert_close(
        jres.inner_product(x.K, x.p, flat @ x.a, x.c, space="cochain"), jres.inner_product(x.K, x.p, x.a, sharp @ x.c)
    )


@pytest.mark.slow
@on_random_complexes
def test_lem_commutativity_and_coboundary_matrices(x):
    K, p = x.K, x.p
    assert_close(jres.coboundary(K, p - 1), x.B.T)
    assert_close(jres.boundary(K, p, adjoint=True), x.w[:, None] * x.B.T / x.v)
    assert_close(jres.coboundary(K, p - 1, basis="orthonormal"), np.sqrt(x.w)[:, None] * x.B.T / np.sqrt(x.v))
    assert_close(jres.flat(K, p - 1) @ jres.boundary(K, p), jres.coboundary(K, p - 1, adjoint=True) @ jres.flat(K, p))
    assert_close(jres.coboundary(K, p - 1) @ jres.flat(K, p - 1), jres.flat(K, p) @ jres.boundary(K, p, adjoint=True))


@pytest.mark.mostly_slow
@on_random_complexes
def test_lem_laplacian_pseudoinverses_and_prop_isometries(x):
    flat, sharp = jres.flat(x.K, x.p - 1), jres.sharp(x.K, x.p - 1)
    assert_close(x.laplacian("up", "chain"), sharp @ x.laplacian("up", "cochain") @ flat)
    assert_close(x.inverse_laplacian("up", "cochain"), flat @ x.inverse_laplacian("up", "chain") @ sharp)


@pytest.mark.mostly_slow
@on_random_complexes
def test_prop_potential_and_voltage_law(x):
    source = x.B @ x.a
    current, voltage, potential = jres.circuit(x.net, source)
    assert_close(x.B @ current, source)
    assert_close(x.B.T @ potential, voltage)
    assert_close(current / x.w, voltage)
    assert_close(x.laplacian("up", "cochain") @ potential, source / x.v)
    with pytest.raises(ValueError, match="does not bound"):
        jres.circuit(x.net, x.v)
    assert np.isnan(jax.jit(jres.circuit)(x.net, x.v).current).all()


@pytest.mark.mostly_slow
@on_random_complexes
def test_correction_coro_voltage_needs_the_current_orthogonal_to_cycles(x):
    current = jres.project(x.net, x.a)
    assert_close(x.B.T @ pinv(x.B.T) @ (current / x.w), current / x.w)
    other = (current + x.cycle) / x.w
    assert not np.allclose(x.B.T @ pinv(x.B.T) @ other, other)


@pytest.mark.slow
@on_random_complexes
def test_definitions_of_the_forms_and_operators(x):
    K, p = x.K, x.p
    on_chains = jres.boundary(K, p, adjoint=True) @ x.inverse_laplacian("up", "chain") @ x.B
    on_cochains = x.B.T @ x.inverse_laplacian("up", "cochain") @ jres.coboundary(K, p - 1, adjoint=True)
    for space, operator in (("chain", on_chains), ("cochain", on_cochains)):
        form = jres.inner_product(K, p, operator @ x.a, x.b, space=space)
        assert_close(jres.projection(x.net, space=space), operator)
        assert_close(jres.project(x.net, x.a, space=space), operator @ x.a)
        assert_close(jres.bilinear(x.net, x.a, x.b, space=space), form)
        assert_close(x.a @ jres.resistance_matrix(x.net, space=space) @ x.b, form)
    assert_close(on_cochains, jres.flat(K, p) @ on_chains @ jres.sharp(K, p))  # corrected: the flat of degree p


@pytest.mark.mostly_slow
@on_random_complexes
def test_correction_hodge_laplacian_gives_the_same_operator(x):
    assert_close(
        jres.boundary(x.K, x.p, adjoint=True) @ x.inverse_laplacian("hodge", "chain") @ x.B, jres.projection(x.net)
    )


@pytest.mark.mostly_slow
@on_random_complexes
def test_prop_matrix_of_the_form_ignores_lower_weights(x):
    scaled = x.B / np.sqrt(x.v)[:, None]
    R = scaled.T @ pinv(scaled * x.w @ scaled.T) @ scaled
    assert_close(jres.resistance_matrix(x.net), R)
    assert_close(jres.osting_palande_wang(x.K, x.p), R)
    for function in (jres.projection, jres.resistance_matrix):
        assert_close(function(x.net, space="cochain", basis="orthonormal"), np.sqrt(np.outer(x.w, x.w)) * R)


@pytest.mark.mostly_slow
@on_random_complexes
def test_prop_projection_and_cor_semidefinite(x):
    T = np.asarray(jres.projection(x.net))
    assert_close(T @ T, T)
    assert_close(T / x.w[:, None], T.T / x.w)
    assert_close(T @ x.cycle, 0 * x.w)
    assert_close(T @ (x.w[:, None] * x.B.T), x.w[:, None] * x.B.T)
    assert_close(jres.bilinear(x.net, x.a), np.sum((T @ x.a) ** 2 / x.w))
    assert np.linalg.eigvalsh(jres.resistance_matrix(x.net)).min() > -1e-12


@pytest.mark.slow
@on_random_complexes
def test_rmk_relative_resistance_and_boundaries(x):
    r = np.asarray(jres.resistance(x.net))
    assert_close(jres.bilinear(x.net, np.eye(len(r)), space="cochain"), x.w**2 * r)
    assert_close(jres.bilinear(x.net, np.diag(np.sqrt(x.w))), jres.resistance(x.net, relative=True))
    assert_close(jres.bilinear(x.net, x.B @ x.a, x.B @ x.b, space="cycle"), jres.bilinear(x.net, x.a + x.cycle, x.b))
    assert np.isnan(compiled_form_on_cycles(x.net, x.v))


@pytest.mark.slow
@on_random_complexes
def test_black_and_maxwell(x):
    cycles = np.array([x.B @ x.a, x.v])
    expected = [jres.bilinear(x.net, x.a), np.inf]
    assert_close(jres.black_maxwell(x.K, x.p, cycles), expected)
    assert_close(jres.boundary_resistance(x.net, cycles), expected)


@pytest.mark.slow
@on_random_complexes
def test_prop_equivalence_kook_and_lee_with_its_lemmas(x):
    i = x.random.integers(len(x.w))
    current, voltage, resistance = jres.kook_lee(x.K, x.K.simplices(x.p)[i].tolist())
    extended = np.column_stack([x.B, x.B[:, i]])
    assert_close(resistance, jres.resistance(x.net)[i])
    assert_close(extended @ current, 0 * x.v)
    assert_close(extended.T @ pinv(x.B.T) @ voltage[:-1], voltage)


@pytest.mark.mostly_slow
@on_random_complexes
def test_prop_green_function(x):
    if x.K.betti(x.p - 1, reduced=True):
        with pytest.raises(ValueError, match="does not exist"):
            jres.kook_lee_matrix(x.K, x.p)
    else:
        assert_close(jres.kook_lee_matrix(x.K, x.p), reference.resistance_matrix(x.K, x.p))


@pytest.mark.mostly_slow
@on_random_complexes
def test_lem_pseudoinverse_of_a_sum(x):
    up, down = (x.laplacian(kind, "chain", basis="orthonormal", reduced=True) for kind in ("up", "down"))
    inverse_up, inverse_down, identity = jres.pseudoinverse(up, rank=x.net.rank), pinv(down), np.eye(len(up))
    S = pinv(down @ inverse_down @ (identity - up @ inverse_up))
    expected = (identity - S) @ inverse_up @ (identity - S.T) + S @ inverse_down @ S.T
    assert_close(jres.pseudoinverse(up + down, rank=len(up) - x.K.betti(x.p - 1, reduced=True)), expected)


@pytest.mark.slow
@on_random_complexes
def test_thm_metrics(x):
    chains = np.array([x.a, x.b, x.c, x.a + x.cycle])
    d, R = np.asarray(jres.distance(x.net, chains)), reference.resistance_matrix(x.K, x.p)
    assert_close(d[0, 1], np.sqrt((x.a - x.b) @ R @ (x.a - x.b)))
    assert_close(jres.distance(x.net, chains, x.b), d[1])
    assert_close(d[[0, 1], [3, 1]], [0, 0])
    assert (d[:, None] <= d[:, :, None] + d + 1e-12).all()
    assert_close(jres.distance(x.net, chains @ x.B.T + x.v, space="cycle"), d)
    assert jres.distance(x.net, x.B @ x.a, x.v, space="cycle") == np.inf


@on_random_complexes
def test_thm_foster_with_lem_trace(x):
    rank = len(x.v) - scipy.linalg.null_space(x.B.T).shape[1]
    for form in ("matrix", "operator"):
        check = jres.foster(x.net, form=form)
        assert_close(check.total, rank)
        assert check.holds
    basis = np.linalg.qr(x.random.normal(size=(len(x.w),) * 2))[0] * np.sqrt(x.w)
    assert_close(jres.bilinear(x.net, basis).sum(), rank)


@pytest.mark.mostly_slow
@on_random_complexes
def test_thomson_and_rayleigh(x):
    current, least = jres.circuit(x.net, x.B @ x.a).current, jres.boundary_resistance(x.net, x.B @ x.a)
    assert_close(np.sum(current**2 / x.w), least)
    assert_close(np.sum((current + x.cycle) ** 2 / x.w), least + np.sum(x.cycle**2 / x.w))
    assert (jres.resistance(x.net.with_weights(x.w + np.abs(x.b))) < jres.resistance(x.net)).all()


@pytest.mark.slow
@given(seeds)
def test_series_and_parallel_laws(seed):
    w = reference.spread_weights(6, 4, seed)
    path = jres.Network(jres.Complex([(0, 1), (1, 2), (0, 2)], w[:3]), 1)
    assert_close(jres.pairwise_resistance(path, [0, 2]), 1 / (w[2] + 1 / np.sum(1 / w[:2])))
    K = jres.Complex([(a, b, apex) for apex in (3, 4) for a, b in ((0, 1), (1, 2), (0, 2))], w)  # two discs on one rim
    rim = K.chain({(0, 1): 1, (1, 2): 1, (2, 0): 1})
    assert_close(jres.boundary_resistance(jres.Network(K, 2), rim), 1 / (1 / np.sum(1 / w[:3]) + 1 / np.sum(1 / w[3:])))


@pytest.mark.slow
def test_generators_outside_the_complex():
    K = jres.Complex([(0, 1, 3), (1, 2, 3), (0, 2, 3), (3, 4), (2, 4)], [1e-9, 2e-9, 4e-9, 1, 1])
    assert_close(jres.kook_lee(K, (2, 0, 1)).resistance, 1.75e9)
    assert_close(jres.kook_lee(K, (0, 4)).resistance, jres.pairwise_resistance(jres.Network(K, 1), [0, 4]))
    for generator in ((2, 3, 4), (0, 1, 4), (0, 9)):
        with pytest.raises(ValueError, match="not a current generator"):
            jres.kook_lee(K, generator)


def test_foster_check_can_fail():
    net = jres.Network(reference.two_cliques(6, 1e-14), 1, solver=jres.Eigh())
    assert not jax.jit(jres.foster)(net).holds


def test_gradients_of_distances_are_finite():
    K = jres.Complex([(0, 1), (1, 2), (3, 4)])
    net = jres.Network(K, 1)

    def total(w, vertices):
        d = jres.distance(net.with_weights(w), vertices, space="cycle")
        return jax.numpy.where(d < np.inf, d, 0).sum() / 2

    by_weight, by_vertex = jax.grad(total, (0, 1))(net.weights, np.eye(5))
    assert_close(by_weight, [-0.5 - 8**-0.5, -0.5 - 8**-0.5, -0.5])
    assert np.isfinite(by_vertex).all()
    assert not jax.grad(lambda a: jres.distance(net, a, np.ones(3)))(np.ones(3)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "route",
    [jres.osting_palande_wang, jres.kook_lee_matrix, lambda K, p: jres.kook_lee(K, (0, 1, 2)).resistance[None, None]],
)
def test_earlier_definitions_differentiate_at_repeated_eigenvalues(route):
    K = jres.complete_complex(5, 2)
    gradient = jax.grad(lambda w: route(K.with_weights(2, w), 2)[0, 0])(K.weights(2))
    assert_close(gradient, -(reference.resistance_matrix(K, 2)[0] ** 2))
