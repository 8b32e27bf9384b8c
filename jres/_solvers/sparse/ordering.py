"""Orders of elimination that keep the factor sparse."""

import importlib

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from .tree import Indices, Supernodes, column_tree, with_short_indices

_NEARLY_A_TREE = 200  # the mean square of the borders
_MINIMUM_DEGREE_ROWS = 20_000  # above this a second order is not worth its time


def elimination_trees(pattern: sp.csr_array) -> list[Supernodes]:
    """Of the orders that are worth trying."""
    trees = [column_tree(pattern, (nested_dissection if has_metis() else minimum_degree)(pattern))]
    if is_nearly_a_tree(trees[0]) and has_metis() and pattern.shape[0] <= _MINIMUM_DEGREE_ROWS:
        trees.append(column_tree(pattern, minimum_degree(pattern)))
    return trees


def is_nearly_a_tree(tree: Supernodes) -> bool:
    return bool(np.mean(tree.border**2.0) < _NEARLY_A_TREE)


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
