"""`log_determinant` above graphs, beside the count of spanning trees in exact integers."""

import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from jres._network.network import core_of
from tests import reference
from tests.reference import assert_close, seeds


def echelon(matrix):
    """A basis of the lattice of the rows, by Euclid's algorithm, and the columns of its leading entries."""
    rows, basis, leads = [np.array([int(x) for x in row], object) for row in matrix], [], []
    for column in range(np.shape(matrix)[1]):
        while len(live := sorted((row for row in rows if row[column]), key=lambda row: abs(row[column]))) > 1:
            for row in live[1:]:
                row -= row[column] // live[0][column] * live[0]
        if live:
            basis.append(live[0])
            leads.append(column)
            rows = [row for row in rows if not row[column]]
    return np.array(basis), leads


def torsion(columns):
    basis, leads = echelon(columns)
    return math.prod(abs(int(x)) for x in basis[range(len(leads)), leads]) if len(leads) == columns.shape[1] else 0


def log_count_by_definition(b, w):
    trees = map(list, itertools.combinations(range(b.shape[1]), np.linalg.matrix_rank(b)))
    return math.log(sum(w[tree].prod() * torsion(b[:, tree]) ** 2 for tree in trees))


def log_count(b):
    """The minors of a basis of the rows' lattice are the torsions."""
    basis, _ = echelon(b)
    triangle, leads = echelon(basis @ basis.T)
    return sum(math.log(abs(int(x))) for x in triangle[range(len(leads)), leads])


@settings(max_examples=20)
@given(st.integers(1, 3), seeds)
def test_any_matrix_of_integers(rank, seed):
    random = np.random.default_rng(seed)
    b = random.integers(2, 8, (6, rank)) @ random.integers(-2, 3, (rank, 5)) + 0.0
    b[0, 0] += not b.any()
    w = random.uniform(0.5, 2, 5)
    assert_close(jres.log_determinant(jres.Network.from_boundary(b, w)), log_count_by_definition(b, w))

    w[1] = 0
    if b[:, w > 0].any():
        expected = log_count_by_definition(b[:, w > 0], w[w > 0])
        assert_close(jres.log_determinant(jres.Network.from_boundary(b, w, allow_zero=True)), expected)


def relabelled(seed, count):
    triangles = np.array(reference.random_simplices(26, 2, 250, seed))
    return [jres.Complex(np.random.default_rng(i).permutation(26)[triangles]) for i in range(count)]


@pytest.fixture(scope="module")
def tangled():
    """Labellings of a complex, some of whose row bases span too small a lattice."""
    for seed in range(40):
        complexes = relabelled(seed, 4)
        if len({np.asarray(core_of(jres.Network(K, 2)).cells.log_indices).any() for K in complexes}) == 2:
            return complexes, log_count(reference.boundary(complexes[0], 2))
    raise AssertionError("no such complex was found")


@pytest.mark.slow
def test_the_labels_the_solver_and_the_batch_do_not_matter(tangled):
    complexes, expected = tangled
    for solver in (None, jres.Dense(), jres.Eigh()):
        assert_close([jres.log_determinant(jres.Network(K, 2, solver=solver)) for K in complexes], [expected] * 4)
    ((_, loaded),) = jres.batches(complexes, 2)
    for batch in (loaded, jres.stack(jres.Network(K, 2) for K in complexes)):
        assert_close(jax.jit(jax.vmap(jres.log_determinant))(batch), [expected] * 4)


@pytest.mark.slow
def test_absent_triangles_and_an_index_that_planning_gave_up_on(tangled, monkeypatch):
    complexes, expected = tangled
    monkeypatch.setattr("jres._solvers.base.cells._MOST_INDEX_WORK", 0)
    nets = [jres.Network(K, 2, allow_zero=True) for K in complexes]
    assert_close([jres.log_determinant(net) for net in nets], [expected] * 4)
    assert np.isnan([jax.jit(jres.log_determinant)(net) for net in nets]).any()
    for K, net in zip(complexes, nets):
        is_present = np.arange(250) % 50 > 0
        value = jres.log_determinant(net.with_weights(is_present))
        assert_close(value, log_count(reference.boundary(K, 2)[:, is_present]))
