"""The elimination tree of a sparse symmetric matrix, merged into supernodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int
from scipy.sparse import csgraph

Indices = Int[np.ndarray, " _"]
PanelCost = Callable[[Any, Any], Any]
"""From the width and the border, as numbers or as arrays."""


class Supernodes(NamedTuple):
    """Sets of rows that are eliminated together. Children come before their parents."""

    rows: Indices
    """The matrix's rows, supernode by supernode, in the order of elimination."""
    width: Indices
    """How many rows each one eliminates."""
    border: Indices
    """How many later rows each one touches."""
    parent: Indices
    """The number of supernodes stands for no parent."""


def column_tree(pattern: sp.csr_array, order: Indices) -> Supernodes:
    """The postordered elimination tree of a symmetric pattern with an empty diagonal, one row a node."""
    parent = _elimination_tree(sp.tril(pattern[order][:, order]))
    position, subtree_size = _postorder(parent)
    by_position = np.argsort(position)
    order, parent = order[by_position], np.append(position, len(order))[parent[by_position]]
    border = _column_counts(sp.csr_array(sp.tril(pattern[order][:, order])), parent, subtree_size[by_position])
    return Supernodes(order, np.ones_like(order), border, parent)


def amalgamate(columns: Supernodes, cost_of: PanelCost) -> Supernodes:
    """Merge the nodes of a column tree into the supernodes that cost least."""
    order, _, border, parent = columns
    top = _last_of_supernode(parent, border, cost_of)
    tops, member_of, width = np.unique(top, return_inverse=True, return_counts=True)
    rows = order[np.argsort(member_of, kind="stable")]
    return Supernodes(rows, width, border[tops], np.append(member_of, len(tops))[parent[tops]])


def with_short_indices(matrix: sp.sparray) -> sp.sparray:
    """Before 1.17, much of SciPy's compiled code refuses int64 indices."""
    return type(matrix)((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)


def _elimination_tree(lower: sp.coo_array) -> Indices:
    """Liu's algorithm. Only the edges that first join two subtrees matter: a minimum spanning forest."""
    n = lower.shape[0]
    by_row = with_short_indices(sp.csr_array((lower.row + 1.0, lower.coords), shape=(n, n)))
    forest = csgraph.minimum_spanning_tree(by_row).tocoo()
    parent, ancestor = [n] * n, list(range(n))
    for later, node in zip(forest.row.tolist(), forest.col.tolist()):
        while ancestor[node] != node:
            ancestor[node], node = later, ancestor[node]
        parent[node] = ancestor[node] = later
    return np.array(parent)


def _postorder(parent: Indices) -> tuple[Indices, Indices]:
    """The position of each node in a postorder, and the size of its subtree."""
    n, parents = len(parent), parent.tolist()
    size = [1] * (n + 1)
    for node, above in enumerate(parents):
        size[above] += size[node]
    position, free_end = [0] * n, [0] * n + [n]
    for node in reversed(range(n)):
        position[node] = free_end[node] = free_end[parents[node]] - 1
        free_end[parents[node]] -= size[node]
    return np.array(position), np.array(size[:n])


def _column_counts(lower: sp.csr_array, parent: Indices, subtree_size: Indices) -> Indices:
    """The entries below the diagonal in each column of the factor, for a postordered matrix.

    Row i of the factor is the union of the tree paths from its entries up to i. Following Gilbert, Ng and
    Peyton, mark +1 where each path starts and -1 where it meets the next, then sum over subtrees.
    """
    n = len(parent)
    lower.sort_indices()
    starts, row = lower.indices, np.repeat(np.arange(n), np.diff(lower.indptr))
    is_last = np.diff(row, append=n) > 0
    stops = np.where(is_last, row, np.roll(starts, -1))

    # In a postorder, the common ancestor of a < b is the largest parent among a, ..., b - 1.
    meets, window_max = np.empty_like(row), parent
    level = np.frexp(stops - starts)[1] - 1
    for k in range(level.max(initial=-1) + 1):
        here = level == k
        meets[here] = np.maximum(window_max[starts[here]], window_max[stops[here] - 2**k])
        window_max = np.maximum(window_max[: -(2**k)], window_max[2**k :])

    total = np.cumsum(np.append(0, np.bincount(starts, minlength=n) - np.bincount(meets, minlength=n)))
    return total[1:] - total[np.arange(1, n + 1) - subtree_size]


def _last_of_supernode(parent: Indices, border: Indices, cost_of: PanelCost) -> Indices:
    """The last row of each row's supernode. A child joins its parent where one panel is cheaper than two."""
    n = len(parent)
    # Runs of columns with one pattern merge for free.
    ends_run = (parent != np.arange(1, n + 1)) | (border != np.append(border[1:], -2) + 1)
    ends = np.flatnonzero(ends_run)
    run = np.append(np.cumsum(ends_run) - ends_run, len(ends))
    widths = np.diff(ends, prepend=-1)
    width, borders, cost = widths.tolist(), border[ends].tolist(), cost_of(widths, border[ends]).tolist()

    target = np.arange(len(ends))
    for child, above in enumerate(run[parent[ends]].tolist()):
        if above < len(ends):
            merged = cost_of(width[child] + width[above], borders[above])
            if merged < cost[child] + cost[above]:
                target[child], cost[above] = above, merged
                width[above] += width[child]
    while (target != (jumped := target[target])).any():
        target = jumped
    return ends[target[run[:n]]]
