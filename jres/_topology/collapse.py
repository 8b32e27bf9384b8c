"""Pivots that need no arithmetic. Both kinds are found for all the parts of a matrix at once."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Int
from scipy.sparse import csgraph

from .components import graph_components, row_components

Pivots = Int[np.ndarray, "_ 2"]
"""Each is a row and a column."""
Indices = Int[np.ndarray, " _"]


def collapse(matrix: sp.csc_array) -> tuple[Pivots, Indices, Indices]:
    """Pivot on entries that are alone in their row or column. Also returns the rows and columns that still have any.

    Rows and columns are the nodes of a graph, whose leaves are removed together with their partners. A round takes the
    leaves that the last one has left, in the order in which they arose. That keeps the chains of substitution short,
    and so the submatrix well conditioned.
    """
    n = matrix.shape[0]
    by_rows = sp.csr_array(matrix)
    neighbours = np.concatenate([by_rows.indices + n, matrix.indices]).astype(np.intp)
    lengths = np.concatenate([np.diff(by_rows.indptr), np.diff(matrix.indptr)]).astype(np.intp)
    ends = np.cumsum(lengths)

    def live_neighbours(nodes: Indices) -> Indices:
        counts = lengths[nodes]
        positions = np.repeat(ends[nodes] - np.cumsum(counts), counts) + np.arange(counts.sum())
        found = neighbours[positions]
        return found[degree[found] > 0]

    degree = lengths.copy()
    turn = np.zeros_like(degree)  # Scratch space. Of several writes to one place, NumPy keeps the last.
    pairs = [np.zeros((2, 0), np.intp)]
    leaves = np.flatnonzero(degree == 1)[::-1]
    while len(leaves):
        # The first leaf to reach a partner takes it. Two leaves that are each other's partner are one pair.
        partners = live_neighbours(leaves)
        turns = np.arange(len(leaves))
        key = np.where(degree[partners] == 1, np.minimum(leaves, partners), partners)
        turn[key[::-1]] = turns[::-1]
        is_first = turn[key] == turns
        leaves, partners = leaves[is_first], partners[is_first]
        pairs.append(np.stack([np.minimum(leaves, partners), np.maximum(leaves, partners) - n]))
        degree[leaves] = degree[partners] = 0

        touched = live_neighbours(partners)
        np.subtract.at(degree, touched, 1)
        turns = np.arange(len(touched))
        turn[touched] = turns
        leaves = touched[(turn[touched] == turns) & (degree[touched] == 1)]
    return np.concatenate(pairs, axis=1).T, np.flatnonzero(degree[:n]), np.flatnonzero(degree[n:])


def unbranched_rows(matrix: sp.csc_array) -> Bool[np.ndarray, " rows"]:
    """Those of the parts in which every row has two entries ±1, as at the top of a closed pseudomanifold."""
    n, _ = matrix.shape
    part = row_components(matrix)
    lengths = np.bincount(matrix.indices, minlength=n)
    is_branched = np.zeros(n, bool)
    is_branched[part[lengths != 2]] = True
    is_branched[part[matrix.indices[abs(matrix.data) != 1]]] = True
    return ~is_branched[part]


def signed_graph_pivots(matrix: sp.csr_array) -> Pivots:
    """For rows of exactly two entries ±1, which are the edges of a signed graph on the columns.

    A spanning forest is independent. If a component cannot be oriented, one edge that disagrees with its tree is too.
    """
    _, m = matrix.shape
    first, second = np.sort(matrix.indices.reshape(-1, 2), axis=1).T.astype(np.int64)
    component = graph_components(np.stack([first, second], axis=1), m)
    roots = first[np.unique(component[first], return_index=True)[1]]

    # One more vertex, which is joined to every root, lets a single search span all the components.
    joined = _graph(np.append(first, roots), np.append(second, np.full_like(roots, m)), m + 1)
    _, parent = csgraph.breadth_first_order(joined, m, directed=False)
    child = np.where(parent[second] == first, second, np.where(parent[first] == second, first, -1))
    children, tree = np.unique(child, return_index=True)  # Of parallel edges, the first is taken.
    children, tree = children[children >= 0], tree[children >= 0]

    # Each vertex has a copy for either sign. An edge joins the copies whose signs cancel in its row.
    flips = matrix.data.reshape(-1, 2).prod(axis=1) > 0
    one, other = 2 * first, 2 * second + flips
    tree_edges = np.stack([one[tree], other[tree]], axis=1)
    sheet = graph_components(np.concatenate([tree_edges, tree_edges ^ 1]), 2 * m)
    disagreeing = np.flatnonzero(sheet[one] != sheet[other])
    twisted, first_disagreeing = np.unique(component[first[disagreeing]], return_index=True)
    twisted_roots = roots[np.searchsorted(component[roots], twisted)]
    return np.stack([np.append(tree, disagreeing[first_disagreeing]), np.append(children, twisted_roots)], axis=1)


def _graph(first: Indices, second: Indices, size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), shape=(size, size))
