"""Exact pivots of a sparse integer matrix: collapses and spanning forests, then elimination modulo a prime."""

import collections
import heapq

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from .._errors import check_dense
from .collapse import collapse, signed_graph_pivots, unbranched_rows

# The rank modulo a prime falls short only if the prime divides the torsion, as 2 does for the projective
# plane. This is the largest prime whose products fit in int64.
PRIME = 2**31 - 1
_DENSE_FROM_ROW_LENGTH = 48

Pivots = list[tuple[int, int]]


def pivots(matrix: sp.csc_array) -> Int[np.ndarray, "rank 2"]:
    """The (row, column) pivots of a Gaussian elimination. They span a largest invertible submatrix."""
    collapsed, rows, columns = collapse(matrix)
    if not len(rows):
        return collapsed
    core_by_columns = matrix[rows][:, columns]
    is_unbranched = unbranched_rows(core_by_columns)
    core = sp.csr_array(core_by_columns)
    in_graphs = signed_graph_pivots(core[is_unbranched])
    in_rest = np.array(_eliminate_sparse(core[~is_unbranched]), np.int64).reshape(-1, 2)

    pivot_rows = np.append(rows[is_unbranched][in_graphs[:, 0]], rows[~is_unbranched][in_rest[:, 0]])
    pivot_columns = columns[np.append(in_graphs[:, 1], in_rest[:, 1])]
    return np.concatenate([collapsed, np.stack([pivot_rows, pivot_columns], axis=1)])


def _eliminate_sparse(matrix: sp.csr_array) -> Pivots:
    """Markowitz's rule: the shortest row, and in it the shortest column."""
    start, indices = matrix.indptr.tolist(), matrix.indices.tolist()
    values = (matrix.data.astype(np.int64) % PRIME).tolist()
    rows = [dict(zip(indices[a:b], values[a:b])) for a, b in zip(start, start[1:])]  # noqa: RUF007
    columns: dict[int, set[int]] = collections.defaultdict(set)
    for i, row in enumerate(rows):
        for j in row:
            columns[j].add(i)

    found: Pivots = []
    heap = sorted((len(row), i) for i, row in enumerate(rows))
    while heap:
        length, i = heapq.heappop(heap)
        if length != len(rows[i]) or not length:
            continue
        j = min(rows[i], key=lambda j: len(columns[j]))
        if min(length, 4 * len(columns[j])) > _DENSE_FROM_ROW_LENGTH:
            return found + _eliminate_dense(rows)
        found.append((i, j))
        pivot_row, rows[i] = rows[i], {}
        for column in pivot_row:
            columns[column].remove(i)
        inverse = pow(pivot_row.pop(j), -1, PRIME)
        for k in columns[j]:
            row = rows[k]
            factor = row.pop(j) * inverse % PRIME
            for column, value in pivot_row.items():
                if entry := (row.get(column, 0) - factor * value) % PRIME:
                    row[column] = entry
                    columns[column].add(k)
                else:
                    del row[column]
                    columns[column].remove(k)
            heapq.heappush(heap, (len(row), k))
    return found


def _eliminate_dense(rows: list[dict[int, int]]) -> Pivots:
    live = [i for i, row in enumerate(rows) if row]
    columns = np.array(sorted(set().union(*rows)))
    check_dense((len(live), len(columns)), "The exact rank of this boundary matrix", "Use a smaller complex.")
    matrix = np.zeros((len(live), len(columns)), np.int64)
    for row, i in zip(matrix, live):
        row[np.searchsorted(columns, list(rows[i]))] = list(rows[i].values())

    found: Pivots = []
    for k, row in enumerate(matrix):
        if row[j := int((row != 0).argmax())]:
            found.append((live[k], int(columns[j])))
            below = k + 1 + np.flatnonzero(matrix[k + 1 :, j])
            scaled = row[j:] * pow(int(row[j]), -1, PRIME) % PRIME
            matrix[below, j:] = (matrix[below, j:] - matrix[below, j, None] * scaled) % PRIME
    return found
