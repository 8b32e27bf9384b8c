"""The order for small graphs, found for many at once. Each step eliminates one vertex of least degree in each."""

import numpy as np
from jaxtyping import Bool, Int, UInt64

from .tables import Fill

SMALL_ORDER = 400


def minimum_degree_fill(
    ends: Int[np.ndarray, "members m 2"], real: Bool[np.ndarray, "members m"], vertices: Bool[np.ndarray, "members n"]
) -> Fill:
    """In groups of one, with the padding last. Each vertex has a row of bits for itself and its neighbours."""
    (count, n), (u, v) = vertices.shape, ends[real].T
    adjacent, first = np.zeros((count, n, -(-n // 64) * 64), bool), np.arange(count) * n
    member = real.nonzero()[0]
    adjacent[member, u, v] = adjacent[member, v, u] = adjacent[:, np.arange(n), np.arange(n)] = True
    bits, alone = _packed(adjacent.reshape(count * n, -1)), _packed(np.eye(n, adjacent.shape[2], dtype=bool))
    degree = np.where(vertices.ravel(), np.bitwise_count(bits).sum(axis=1, dtype=np.int16), n + 1)
    slot, borders = np.empty(count * n, np.intp), []
    for step in range(n):
        vertex = degree.reshape(count, n).argmin(axis=1)
        slot[first + vertex], degree[first + vertex], others = step, n + 2, ~alone[vertex]
        star = bits[first + vertex] & others
        neighbours = np.flatnonzero(np.unpackbits(star.view(np.uint8), axis=1, count=n).view(bool))
        member = neighbours // n
        rows = bits[neighbours] = (bits.take(neighbours, 0) | star.take(member, 0)) & others.take(member, 0)
        degree[neighbours] = np.bitwise_count(rows).sum(axis=1, dtype=np.int16)
        borders.append(neighbours)
    neighbours = np.concatenate(borders)
    border = neighbours // n * n + np.repeat(np.arange(n), list(map(len, borders)))
    sizes = np.bincount(border, minlength=count * n).reshape(count, n)
    return Fill(1, slot.reshape(count, n), sizes, np.sort(border * n + slot[neighbours]) % n)


def _packed(rows: Bool[np.ndarray, "rows bits"]) -> UInt64[np.ndarray, "rows words"]:
    return np.packbits(rows, axis=1).view(np.uint64)
