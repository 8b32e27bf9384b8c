"""Orders of elimination that keep the factor sparse. An order lists the rows of the union, member by member."""

import importlib

import numpy as np
import scipy.sparse as sp
from jaxtyping import UInt8
from scipy.sparse.linalg import spilu

from .fill import column_tree
from .pattern import Indices, Pattern, run_starts
from .supernodes import Supernodes, operation_count
from .tree import with_short_indices

FEW_ROWS = 400
"""Up to this many rows, minimum degree is as good as nested dissection, and a whole batch is ordered at once."""

CORE_SHARE = 1 / 8
"""A border that holds this share of all rows marks a dense core."""
_BIT_MATRIX_ROWS = 40_000
"""Here the bit matrix of `minimum_degree` reaches 200 MB."""


def best_tree(pattern: Pattern) -> Supernodes:
    """The column tree of the cheapest order that is worth finding.

    A small matrix gets few levels, at the price of a little more fill. Nested dissection gives that anyway.
    """
    n = pattern.rows
    if n <= FEW_ROWS:
        return column_tree(pattern, minimum_degree(pattern, shallow=True))

    tree = column_tree(pattern, _library_orders(pattern))
    has_dense_core = tree.border.max() > CORE_SHARE * n
    if has_dense_core and pattern.members * n * n <= _BIT_MATRIX_ROWS**2:
        # Such a graph has no small separators, and SciPy's order takes ten times as long on it as ours.
        from_outside = column_tree(pattern, minimum_degree(pattern, core_share=CORE_SHARE))
        return min(tree, from_outside, key=operation_count)
    return tree


def has_metis() -> bool:
    """pymetis has no wheel for Windows, or for Linux on ARM."""
    try:
        return bool(importlib.import_module("pymetis"))
    except ImportError:
        return False


def minimum_degree(pattern: Pattern, core_share: float = 1.0, shallow: bool = False) -> Indices:
    """Each step eliminates a row with the fewest neighbours, in every member at once, and links those neighbours.

    It stops once every row that is left touches `core_share` of the others. Those follow in order of their degree.

    With `shallow`, the height of the subtree below a row counts as neighbours too. Rows far apart then go first, as in
    multiple elimination, and a path is halved again and again where it would be eaten from one end.
    """
    members, n = pattern.is_row.shape
    first_row = np.arange(members) * n
    neighbourhoods = _bit_matrix(pattern)
    words = neighbourhoods.view(np.uint64)
    degree = np.bitwise_count(words).sum(axis=1, dtype=np.int32)  # It counts the row itself.

    # The row of least priority goes next. Padding comes after all real rows, and a row never goes twice.
    padding, eliminated = np.iinfo(np.int32).max - 1, np.iinfo(np.int32).max
    priority = np.where(pattern.is_row.ravel(), degree, padding)
    height = np.zeros(members * n, np.int32)
    turn = np.full(members * n, n)
    for step in range(n):
        local = priority.reshape(members, n).argmin(axis=1)
        chosen = first_row + local
        if (priority[chosen] - height[chosen] >= core_share * (pattern.sizes - step)).all():
            break
        turn[chosen] = step
        priority[chosen] = eliminated

        # Each neighbour gains the other neighbours, and loses the chosen row.
        byte, all_but_chosen = local >> 3, ~_bit(local)
        neighbourhoods[chosen, byte] &= all_but_chosen
        neighbours = np.flatnonzero(np.unpackbits(neighbourhoods[chosen], axis=1, count=n).view(bool))
        member = neighbours // n
        neighbourhoods[neighbours, byte[member]] &= all_but_chosen[member]
        joined = words.take(neighbours, axis=0) | words.take(chosen[member], axis=0)
        words[neighbours] = joined
        priority[neighbours] = np.bitwise_count(joined).sum(axis=1, dtype=np.int32)
        if shallow:
            height[neighbours] = np.maximum(height[neighbours], height[chosen[member]] + 1)
            priority[neighbours] += height[neighbours]

    real = pattern.is_row.ravel()
    return np.lexsort((priority[real], turn[real], pattern.member_of_row))


def _bit_matrix(pattern: Pattern) -> UInt8[np.ndarray, "rows bytes"]:
    """For each padded row of each member, a bit for itself and one for each neighbour, in whole words of 64 bits."""
    members, n = pattern.is_row.shape
    first, second = pattern.ends[pattern.is_link].T
    first_row = pattern.is_link.nonzero()[0] * n
    rows = np.concatenate([first_row + first, first_row + second, np.arange(members * n)])
    columns = np.concatenate([second, first, np.tile(np.arange(n), members)])

    row_bytes = -(-n // 64) * 8
    bits = np.zeros(members * n * row_bytes, np.uint8)
    np.bitwise_or.at(bits, rows * row_bytes + (columns >> 3), _bit(columns))
    return bits.reshape(members * n, row_bytes)


def _bit(columns: Indices) -> UInt8[np.ndarray, " _"]:
    """Each column's bit within its byte, in the order of `numpy.unpackbits`."""
    return (128 >> (columns & 7)).astype(np.uint8)


def library_order(adjacency: sp.csr_array) -> Indices:
    """METIS's nested dissection, or without METIS SciPy's multiple minimum degree."""
    return _nested_dissection(adjacency) if has_metis() else _multiple_minimum_degree(adjacency)


def _library_orders(pattern: Pattern) -> Indices:
    """Of one member after another."""
    if pattern.members == 1:
        return library_order(pattern.adjacency)
    orders = []
    for start, size in zip(run_starts(pattern.sizes), pattern.sizes):
        block = pattern.adjacency[start : start + size, start : start + size]
        orders.append(start + library_order(block))
    return np.concatenate(orders)


def _nested_dissection(adjacency: sp.csr_array) -> Indices:
    import pymetis

    if not adjacency.nnz:
        return np.arange(adjacency.shape[0])
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(adjacency.indptr, adjacency.indices))
    return np.asarray(order, np.int32).astype(np.intp)


def _multiple_minimum_degree(adjacency: sp.csr_array) -> Indices:
    """SciPy gives this order only with a factorisation, so we ask for an incomplete one that drops everything."""
    if not adjacency.nnz:
        return np.arange(adjacency.shape[0])
    diagonally_dominant = sp.csc_array(sp.diags_array(2 * adjacency.sum(axis=0) + 1) - adjacency)
    factorisation = spilu(
        with_short_indices(diagonally_dominant),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factorisation.perm_c)
