"""By how much det B_S W B_Sᵀ exceeds the count of spanning trees, for a matrix of integers.

By Cauchy and Binet, that determinant is the sum of w_F det(B_SF)² over the spanning trees F. A tree's torsion is the
greatest common divisor of those minors over all row bases S. So the two differ by k², where k is the index of the
lattice of the rows S within that of all rows. It is 1 if every other row is a whole combination of them.
"""

import collections
import heapq
import math

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float
from scipy.sparse.linalg import splu

from .basis import Basis
from .components import row_components
from .elimination import pivots

_PROBES = 24
"""Each finds a row that is no whole combination at least every other time."""
_ROUNDING = 1e-12
"""A combination's values count as whole or as zero within this share of the largest."""
_LARGEST_ROUNDING = 1e-4


def log_indices(matrix: sp.csc_array, basis: Basis, most_work: float = math.inf) -> Float[np.ndarray, " faces"]:
    """log k, in parts that each stand at a face of the patch that causes them. So they add up by component too.

    A patch that takes more than `most_work` operations on integers gets NaN.
    """
    parts = np.zeros(matrix.shape[0])
    is_in_basis = np.zeros(matrix.shape[0], bool)
    is_in_basis[basis.rows] = True
    involved = np.flatnonzero(_in_fractional_combinations(matrix, basis, is_in_basis))
    if not len(involved):
        return parts

    rows = sp.csr_array(matrix)[involved]
    patch = row_components(sp.csc_array(rows))
    for own in np.split(np.argsort(patch, kind="stable"), np.cumsum(np.bincount(patch))[:-1]):
        independent = rows[own[is_in_basis[involved[own]]]]
        columns = pivots(sp.csc_array(independent))[:, 1]  # These tell the rows' combinations apart as well as all do.
        sublattice, lattice = (_log_volume(each[:, columns], most_work) for each in (independent, rows[own]))
        parts[involved[own[0]]] = sublattice - lattice
    return parts


def _in_fractional_combinations(
    matrix: sp.csc_array, basis: Basis, is_in_basis: Bool[np.ndarray, " faces"]
) -> Bool[np.ndarray, " faces"]:
    """The other rows that may be no whole combinations of the basis, and the rows that they are combined from."""
    if is_in_basis.all() or not is_in_basis.any():
        return np.zeros_like(is_in_basis)
    tree = sp.csr_array(matrix[:, basis.columns])
    factor = splu(sp.csc_array(tree[basis.rows]))
    if np.log(abs(factor.U.diagonal())).sum() < math.log(2) / 2:  # k divides this determinant, which is mostly 1.
        return np.zeros_like(is_in_basis)

    random = np.random.default_rng(0)
    solutions = factor.solve(random.integers(-(2**6), 2**6, (len(basis.rows), _PROBES)).astype(float))
    values = tree @ solutions
    rounding = _ROUNDING * (1 + abs(tree) @ abs(solutions)).max(axis=1, keepdims=True)
    is_whole = (abs(values - values.round()) <= rounding) & (rounding <= _LARGEST_ROUNDING)
    is_involved = ~is_in_basis & ~is_whole.all(axis=1)

    # Rounding could hide a tiny coefficient, so the rows that might have any are all taken.
    multiples = factor.solve(tree.T @ (random.uniform(1, 2, len(is_involved)) * is_involved), trans="T")
    is_involved[basis.rows] = multiples != 0
    return is_involved


def _log_volume(matrix: sp.csr_array, most_work: float) -> float:
    """Of a cell of the lattice that the rows span, where the columns are independent.

    Euclid's algorithm on the rows leaves one entry in a column, and the volume is the product of those.
    """
    bounds, indices, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.astype(np.int64).tolist()
    rows = [dict(zip(indices[start:stop], values[start:stop])) for start, stop in zip(bounds, bounds[1:])]  # noqa: RUF007
    columns: dict[int, set[int]] = collections.defaultdict(set)
    for i, row in enumerate(rows):
        for j in row:
            columns[j].add(i)

    def difficulty(j: int) -> tuple[int, int, int]:
        """A column with a unit and with few entries makes the least fill, and the smallest numbers."""
        return min(abs(rows[i][j]) for i in columns[j]), len(columns[j]), j

    def subtract(i: int, multiple: int, pivot_row: dict[int, int]) -> None:
        for j, value in pivot_row.items():
            if entry := rows[i].get(j, 0) - multiple * value:
                rows[i][j] = entry
                columns[j].add(i)
            elif rows[i].pop(j, None) is not None:
                columns[j].remove(i)

    log_volume, work = 0.0, 0
    waiting = sorted(map(difficulty, columns))
    while waiting:
        j = heapq.heappop(waiting)[-1]
        if waiting and difficulty(j) > waiting[0]:  # It has grown harder since it was queued.
            heapq.heappush(waiting, difficulty(j))
            continue
        while len(columns[j]) > 1:
            least = min(columns[j], key=lambda i: (abs(rows[i][j]), len(rows[i])))
            work += len(columns[j]) * len(rows[least])
            if work > most_work:
                return math.nan
            for i in columns[j] - {least}:
                subtract(i, (2 * rows[i][j] + rows[least][j]) // (2 * rows[least][j]), rows[least])
        (last,) = columns[j]
        log_volume += math.log(abs(rows[last][j]))
        for other in rows[last]:
            columns[other].remove(last)
    return log_volume
