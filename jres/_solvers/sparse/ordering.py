"""Orders of elimination that keep the factor sparse."""

import importlib

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .tree import Indices, Supernodes, column_tree, with_short_indices

_NEARLY_A_TREE = 200  # the mean square of the borders
_MINIMUM_DEGREE_ROWS = 20_000  # above this a second order is not worth its time
_CORE_SHARE = 1 / 8  # a border with this part of all rows marks a dense core
_BIT_MATRIX_ROWS = 40_000


def elimination_trees(pattern: sp.csr_array) -> list[Supernodes]:
    """Of the orders that are worth trying."""
    trees = [column_tree(pattern, (nested_dissection if has_metis() else minimum_degree)(pattern))]
    if is_nearly_a_tree(trees[0]) and has_metis() and pattern.shape[0] <= _MINIMUM_DEGREE_ROWS:
        trees.append(column_tree(pattern, minimum_degree(pattern)))
    elif _CORE_SHARE * pattern.shape[0] < trees[0].border.max() and pattern.shape[0] <= _BIT_MATRIX_ROWS:
        trees = [min(trees[0], column_tree(pattern, outside_in(pattern)), key=arithmetic)]
    return trees


def arithmetic(tree: Supernodes) -> float:
    return float(np.sum(tree.border**2.0))


def is_nearly_a_tree(tree: Supernodes) -> bool:
    return arithmetic(tree) < _NEARLY_A_TREE * len(tree.border)


def has_metis() -> bool:
    """pymetis has no wheel for Windows, or for Linux on ARM."""
    try:
        return bool(importlib.import_module("pymetis"))
    except ImportError:
        return False


def nested_dissection(pattern: sp.csr_array) -> Indices:
    import pymetis

    if not pattern.nnz:
        return np.arange(pattern.shape[0])
    order = pymetis.nested_dissection(pymetis.CSRAdjacency(pattern.indptr, pattern.indices))[0]
    return np.asarray(order, np.int32).astype(np.intp)


def minimum_degree(pattern: sp.csr_array) -> Indices:
    """SciPy gives this order only with a factorisation, so ask for an incomplete one that drops everything."""
    dominant = with_short_indices(sp.csc_array(sp.diags_array(2 * pattern.sum(axis=0) + 1) - pattern))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, **options).perm_c)


def outside_in(pattern: sp.csr_array) -> Indices:
    """Least degree first, until only a dense core is left. On such a graph SciPy's order takes ten times as long."""
    n = pattern.shape[0]
    rows, columns = (pattern + sp.eye_array(n)).nonzero()
    adjacent = np.zeros((n, -(-n // 64) * 8), np.uint8)
    np.bitwise_or.at(adjacent, (rows, columns // 8), (128 >> columns % 8).astype(np.uint8))
    words, degree, order = adjacent.view(np.uint64), np.bincount(rows), list[np.intp]()
    while degree[vertex := degree.argmin()] <= _CORE_SHARE * (n - len(order)):
        neighbours = np.flatnonzero(np.unpackbits(adjacent[vertex]).view(bool))
        words[neighbours] |= words[vertex]
        adjacent[neighbours, vertex // 8] &= np.uint8(255 - (128 >> vertex % 8))
        degree[neighbours] = np.bitwise_count(words[neighbours]).sum(axis=1, dtype=np.int32)
        degree[vertex] = n + 1
        order.append(vertex)
    return np.append(order, np.argsort(degree, kind="stable")[: n - len(order)]).astype(np.intp)
