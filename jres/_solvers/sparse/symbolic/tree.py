"""Elimination trees.

A row's border is the set of later rows that it is linked to when its turn comes. The first row of the border is its
parent, and the whole border lies among its ancestors. So rows in different subtrees never affect each other.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .pattern import Indices, run_starts


class EliminationForest(NamedTuple):
    """An elimination tree for each component. Nodes are in postorder: a subtree is a run that ends in its root."""

    position: Indices
    """The postorder number of each row."""
    parent: Indices
    """The number of nodes stands for no parent."""
    subtree_size: Indices


def elimination_forest(earlier: Indices, later: Indices, n: int) -> EliminationForest:
    """For n rows that are eliminated in the order of their numbers, and links from `earlier` to `later` rows."""
    parent = np.array(_parents(earlier, later, n), int)
    size = _subtree_sizes(parent)

    # In a postorder, a subtree is preceded by the earlier siblings of its root and of each of its root's ancestors.
    by_parent = np.argsort(parent, kind="stable")
    size_before = run_starts(size[by_parent])
    first_sibling = np.searchsorted(parent[by_parent], parent[by_parent])
    earlier_siblings = np.empty_like(size)
    earlier_siblings[by_parent] = size_before - size_before[first_sibling]
    position = _sums_to_root(parent, earlier_siblings) + size - 1

    in_postorder = np.argsort(position)
    return EliminationForest(
        position, parent=np.append(position, n)[parent[in_postorder]], subtree_size=size[in_postorder]
    )


def common_ancestors(parent: Indices, first: Indices, second: Indices) -> Indices:
    """The lowest common ancestor of each pair of nodes of one tree, where first < second.

    In a postorder it is the largest parent among first, ..., second − 1. Such a range is covered by two windows whose
    length is a power of two, and the maxima over windows of each length follow from those of half the length.
    """
    ancestors = np.empty_like(first)
    exponent = np.frexp(second - first)[1] - 1
    window_maxima = parent
    for k in range(exponent.max(initial=-1) + 1):
        length = 2**k
        here = exponent == k
        ancestors[here] = np.maximum(window_maxima[first[here]], window_maxima[second[here] - length])
        window_maxima = np.maximum(window_maxima[:-length], window_maxima[length:])
    return ancestors


def depths(parent: Indices) -> Indices:
    """The number of each node's ancestors. The number of nodes stands for no parent."""
    return _sums_to_root(parent, np.ones_like(parent)) - 1


def ancestors_at(depth: Indices, nodes: Indices, wanted_depths: Indices) -> Indices:
    """Each node's ancestor at a given depth. In a postorder it is the first node of that depth from the node on."""
    n = len(depth)
    keys = np.sort(depth * n + np.arange(n))
    return keys[np.searchsorted(keys, wanted_depths * n + nodes)] - wanted_depths * n


def with_short_indices(matrix: sp.sparray) -> sp.sparray:
    """Before 1.17, much of SciPy's compiled code refuses int64 indices."""
    arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return type(matrix)(arrays, matrix.shape)


def _sums_to_root(parent: Indices, values: Indices) -> Indices:
    """Over each node and its ancestors, by pointer jumping: each round doubles the stretch that a sum covers."""
    n = len(parent)
    sums, ancestor = np.append(values, 0), np.append(parent, n)
    while (ancestor < n).any():
        sums = sums + sums[ancestor]
        ancestor = ancestor[ancestor]
    return sums[:n]


def _subtree_sizes(parent: Indices) -> Indices:
    """The transpose of `_sums_to_root`: each round doubles the depth to which descendants have been counted."""
    n = len(parent)
    sizes, ancestor = np.ones(n + 1), np.append(parent, n)
    while (ancestor < n).any():
        sizes = sizes + np.bincount(ancestor, sizes, minlength=n + 1)
        ancestor = ancestor[ancestor]
    return sizes[:n].astype(int)


def _parents(earlier: Indices, later: Indices, n: int) -> list[int]:
    """Liu's algorithm: each row in turn adopts the root of every earlier subtree that it is linked to.

    Only a link that first joins two subtrees matters. Those links form a minimum spanning forest if each weighs as
    much as its later row's number, so SciPy discards the others before the loop in Python starts.
    """
    links = sp.csr_array((np.ones(len(later)), (later, earlier)), shape=(n, n))
    links.data = np.repeat(np.arange(1.0, n + 1), np.diff(links.indptr))
    needed = csgraph.minimum_spanning_tree(with_short_indices(links), overwrite=True).tocoo()

    parent = [n] * n
    shortcut = list(range(n))  # It leads towards the present root of a node's subtree.
    for row, node in zip(needed.row.tolist(), needed.col.tolist()):
        while shortcut[node] != node:
            above = shortcut[node]
            shortcut[node] = row
            node = above
        parent[node] = shortcut[node] = row
    return parent
