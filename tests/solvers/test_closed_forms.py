import json
import math

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import jres
from tests import reference
from tests.reference import assert_close, assert_relative, seeds

FACTORING = [jres.Dense(), jres.Eigh(), jres.Sparse(), jres.Stable()]


@pytest.mark.parametrize(("n", "p"), [(40, 1), (12, 2), (9, 3), (8, 4)])
def test_complete_complex(n, p):
    assert_relative(jres.resistance(jres.Network(jres.complete_complex(n, p), p)), (p + 1) / n, 1e-12)


@pytest.mark.parametrize("solver", [jres.Dense(), jres.Sparse()], ids=repr)
@given(seed=seeds)
def test_closed_surface(solver, seed):
    K = reference.reweighted(jres.torus_complex(4, 5), seed)
    rho = 1 / np.asarray(K.weights(2))
    assert_relative(jres.resistance(jres.Network(K, 2, solver=solver)), rho - rho**2 / rho.sum(), 1e-12)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", FACTORING, ids=repr)
def test_projective_plane_has_no_cycles(solver):
    K = reference.reweighted(jres.Complex(reference.PROJECTIVE_PLANE), 0)
    net, w = jres.Network(K, 2, solver=solver), np.asarray(K.weights(2))
    assert_relative(jres.resistance(net), 1 / w, 1e-12)
    assert_close(jres.log_determinant(net), np.log(2**2 * w.prod()))  # one tree, of torsion 2


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", FACTORING, ids=repr)
def test_log_determinant_counts_trees_and_has_gradient_r(solver):
    K = reference.reweighted(reference.GRAPH, 0)
    net, R = jres.Network(K, 1, solver=solver), reference.resistance_matrix(K, 1)

    def function(w):
        return jres.log_determinant(net.with_weights(w))

    assert_close(function(net.weights), math.log(nx.number_of_spanning_trees(jres.to_networkx(K), weight="weight")))
    assert_close(jax.grad(function)(net.weights), np.diag(R))
    assert_close(jax.hessian(function)(net.weights), -(R**2))


@pytest.mark.parametrize(("n", "p"), [(30, 1), (7, 2)])
def test_cayley_and_kalai(n, p):
    assert_close(jres.log_determinant(jres.Network(jres.complete_complex(n, p), p)), math.comb(n - 2, p) * math.log(n))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "density"), [(0, 2.6), (1, 2.75), (2, 2.75), (3, 2.9)])
@pytest.mark.enough("1-2.75", "3-2.9")
def test_random_complexes_at_the_threshold(seed, density):
    K = jres.Complex(reference.random_simplices(50, 2, int(density / 50 * math.comb(50, 3)), seed))
    expected = np.sum(scipy.linalg.orth(reference.boundary(K, 2).T, rcond=1e-10) ** 2, axis=1)
    for solver in (jres.Dense(), jres.Sparse()):
        assert_relative(jres.resistance(jres.Network(K, 2, solver=solver)), expected, 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("index", range(14))
@pytest.mark.large
def test_public_data(data, index):
    row = json.loads((data / "expected.json").read_text())[index]
    net = jres.Network(jres.read(data / row["file"], max_dim=row["p"]), row["p"])
    r = np.asarray(jres.resistance(net))
    assert (len(r), net.rank) == (row["simplices"], row["rank"])
    assert_relative([r.min(), r.max(), r @ r], [row["min"], row["max"], row["sum_of_squares"]], 1e-9)
