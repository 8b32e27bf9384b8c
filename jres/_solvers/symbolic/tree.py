"""Elimination trees.

A row's border is the set of later rows that it is linked to when its turn comes. The first row of the border is its
parent, and the whole border lies among its ancestors. So rows in different subtrees never affect each other.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .pattern import Indices


class Forest(NamedTuple):
    """An elimination tree for each component. Nodes are in postorder: a subtree is a run that ends in its root."""

    position: Indices
    """The postorder number of each row."""
    parent: Indices
    """The number of nodes stands for no parent."""
    subtree_size: Indices
    depth: Indices
    """The number of ancestors."""


def elimination_forest(earlier: Indices, later: Indices, n: int) -> Forest:
    """For n rows that are eliminated in the order of their numbers, and links from `earlier` to `later` rows."""
    parent = _parents(earlier, later, n)

    # Children come before their parents, so one pass upwards finds the sizes. Node n stands above all roots.
    size = [1] * (n + 1)
    for node, above in enumerate(parent):
        size[above] += size[node]

    # One pass downwards gives each subtree the last free run of positions below its parent's.
    position = [0] * n
    depth = [0] * n + [-1]
    free_end = [0] * n + [n]
    for node in reversed(range(n)):
        above = parent[node]
        position[node] = free_end[node] = free_end[above] - 1
        free_end[above] -= size[node]
        depth[node] = depth[above] + 1

    positions = np.array([*position, n])
    in_postorder = np.argsort(positions[:n])
    return Forest(
        position=positions[:n],
        parent=positions[np.array(parent, int)[in_postorder]],
        subtree_size=np.array(size)[in_postorder],
        depth=np.array(depth)[in_postorder],
    )


def common_ancestors(forest: Forest, first: Indices, second: Indices) -> Indices:
    """The lowest common ancestor of each pair of nodes of one tree, where first < second.

    In a postorder it is the largest parent among first, ..., second − 1. Such a range is covered by two windows whose
    length is a power of two, and the maxima over windows of each length follow from those of half the length.
    """
    ancestors = np.empty_like(first)
    exponent = np.frexp(second - first)[1] - 1
    window_maxima = forest.parent
    for k in range(exponent.max(initial=-1) + 1):
        length = 2**k
        here = exponent == k
        ancestors[here] = np.maximum(window_maxima[first[here]], window_maxima[second[here] - length])
        window_maxima = np.maximum(window_maxima[:-length], window_maxima[length:])
    return ancestors


def ancestors_at(forest: Forest, nodes: Indices, depths: Indices) -> Indices:
    """Each node's ancestor at the given depth. In a postorder it is the first node of that depth from the node on."""
    n = len(forest.parent)
    by_depth = np.argsort(forest.depth, kind="stable")
    keys = forest.depth[by_depth] * n + by_depth
    return by_depth[np.searchsorted(keys, depths * n + nodes)]


def with_short_indices(matrix: sp.sparray) -> sp.sparray:
    """Before 1.17, much of SciPy's compiled code refuses int64 indices."""
    arrays = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return type(matrix)(arrays, matrix.shape)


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
