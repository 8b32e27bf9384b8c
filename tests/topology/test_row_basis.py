import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import assume, given

import jres
from jres._complex import skeleton_of
from jres._topology.basis import higher_basis
from tests import reference
from tests.reference import seeds


def random_triangles(n, count, seed):
    return jres.Complex(reference.random_simplices(n, 2, count, seed))


def boundary_and_basis(K):
    return reference.boundary(K, 2), skeleton_of(K).basis(2).rows


def fewest_entries(B):
    """Of any row basis. Rows form a matroid, so taking the shortest that is independent is the best choice."""
    rows = []
    for row in sorted(B, key=np.count_nonzero):
        if np.linalg.matrix_rank(np.array([*rows, row])) > len(rows):
            rows.append(row)
    return np.count_nonzero(rows)


def torsion(tree):
    """The greatest common divisor of the largest minors, by Euclid's algorithm on whole rows of Python integers."""
    rows, product = list(tree.astype(int).astype(object)), 1
    for j in range(tree.shape[1]):
        while sum(row[j] != 0 for row in rows) > 1:
            pivot = min((row for row in rows if row[j]), key=lambda row: abs(row[j]))
            rows = [row if row is pivot else row - row[j] // pivot[j] * pivot for row in rows]
        product *= abs(sum(row[j] for row in rows))
        rows = [row for row in rows if not row[j]]
    return product


def log_count_of_trees(B, w):
    """log Σ τ(T)² Π w over the spanning trees T. The ratio det(B_Tᵀ B_T) / τ(T)² is the same for every one of them."""
    rank = np.linalg.matrix_rank(B)
    _, order = scipy.linalg.qr(B, mode="r", pivoting=True)
    tree = B[:, order[:rank]]
    log_ratio = np.linalg.slogdet(tree.T @ tree)[1] - 2 * np.log(torsion(tree))
    return np.log(np.linalg.eigvalsh((B * w) @ B.T)[-rank:]).sum() - log_ratio


@given(seed=seeds)
def test_without_holes_no_row_basis_is_sparser(seed):
    K = random_triangles(9, 50, seed)
    B, rows = boundary_and_basis(K)
    assume(K.betti(1) == 0)
    assert np.count_nonzero(B[rows]) == fewest_entries(B)


def test_a_long_thin_solid_is_as_well_conditioned_as_a_short_one():
    def condition(length):
        B, rows = boundary_and_basis(jres.grid_complex((length, 3, 3), filled=True))
        return np.linalg.cond(B[rows]) ** 2

    assert condition(24) < 2 * condition(6)


@pytest.mark.parametrize("seed", range(3))
def test_log_determinant_counts_the_trees_of_a_complex_with_holes(seed):
    K = reference.reweighted(random_triangles(20, 130, seed), seed)
    assert K.betti(1) > 0
    expected = log_count_of_trees(reference.boundary(K, 2), np.asarray(K.weights(2)))
    reference.assert_close(jres.log_determinant(jres.Network(K, 2, solver=jres.Dense())), expected)


@pytest.mark.parametrize("B", [[[2], [1]], [[1, 1], [1, -1], [1, 0]], [[2, 0, 1], [0, 2, 1], [1, 1, 0], [1, 1, 1]]])
def test_the_determinant_of_a_row_basis_is_the_torsion_in_any_order_of_the_rows(B):
    for rows in map(np.array, itertools.permutations(B)):
        basis = higher_basis(sp.csc_array(rows), cleared=np.zeros(0, int))
        assert abs(np.linalg.det(rows[basis.rows])) == pytest.approx(torsion(rows))
