"""The symbolic analysis, against the elimination of a matrix of booleans."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jres._solvers.sparse.symbolic.fill import column_tree, find_borders
from jres._solvers.sparse.symbolic.ordering import best_tree, minimum_degree
from jres._solvers.sparse.symbolic.pattern import Pattern
from jres._solvers.sparse.symbolic.supernodes import operation_count
from tests.reference import seeds


def random_pattern(sizes, density, seed):
    random, n = np.random.default_rng(seed), max(sizes)
    ends = np.broadcast_to(np.transpose(np.triu_indices(n, 1)), (len(sizes), n * (n - 1) // 2, 2))
    is_link = (random.random(ends.shape[:2]) < density) & (ends[..., 1] < np.array(sizes)[:, None])
    return Pattern(ends, is_link, np.arange(n) < np.array(sizes)[:, None])


def filled_borders(ends, group_of_row):
    """The later rows of each group."""
    filled = np.zeros((len(group_of_row),) * 2, bool)
    filled[*ends.T] = filled[*ends.T[::-1]] = True
    for group in range(group_of_row.max(initial=-1) + 1):
        border = np.flatnonzero(filled[group_of_row == group].any(axis=0) & (group_of_row > group))
        filled[np.ix_(border, border)] = True
        yield border


@settings(max_examples=30)
@given(st.integers(1, 40), st.floats(0, 0.4), seeds)
def test_tree_and_counts(n, density, seed):
    pattern = random_pattern([n], density, seed)
    tree = column_tree(pattern, np.random.default_rng(seed).permutation(n))
    borders = list(filled_borders(np.argsort(tree.rows)[pattern.union_ends], np.arange(n)))
    assert tree.border.tolist() == [len(border) for border in borders]
    assert tree.parent.tolist() == [border.min(initial=n) for border in borders]


@settings(max_examples=30)
@given(st.integers(1, 60), st.floats(0, 0.2), seeds)
def test_borders_of_any_groups(n, density, seed):
    ends = random_pattern([n], density, seed).union_ends
    group_of_row = np.sort(np.random.default_rng(seed).integers(n, size=n))
    expected = [(group, row) for group, border in enumerate(filled_borders(ends, group_of_row)) for row in border]
    assert list(zip(*find_borders(ends, group_of_row))) == expected


@settings(max_examples=30)
@given(st.lists(st.integers(1, 70), min_size=1, max_size=3), st.floats(0, 0.3), seeds)
def test_minimum_degree_always_takes_a_least_one(sizes, density, seed):
    pattern = random_pattern(sizes, density, seed)
    order, filled = minimum_degree(pattern), pattern.adjacency.toarray() > 0
    assert pattern.member_of_row[order].tolist() == pattern.member_of_row.tolist()
    is_left = np.ones(len(order), bool)
    for row in order:
        degrees = filled[:, is_left].sum(axis=1)
        assert degrees[row] == degrees[is_left & (pattern.member_of_row == pattern.member_of_row[row])].min()
        is_left[row] = False
        filled |= np.outer(filled[row] & is_left, filled[row] & is_left) & ~np.eye(len(order), dtype=bool)


def test_a_dense_core_is_ordered_from_outside():
    pymetis = pytest.importorskip("pymetis")
    ends = np.array(nx.barabasi_albert_graph(1500, 4, seed=0).edges)
    pattern = Pattern(ends[None], np.ones((1, len(ends)), bool), np.ones((1, 1500), bool))
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(pattern.adjacency.indptr, pattern.adjacency.indices))
    assert operation_count(best_tree(pattern)) < 0.9 * operation_count(column_tree(pattern, np.array(order, "i")))
