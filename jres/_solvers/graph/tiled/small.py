"""The order for small graphs, found for many at once. Each step eliminates one vertex of least degree in each."""

import numpy as np
from jaxtyping import Bool, Int

from .tables import Fill


def minimum_degree_fill(
    ends: Int[np.ndarray, "members m 2"], real: Bool[np.ndarray, "members m"], vertices: Bool[np.ndarray, "members n"]
) -> Fill:
    """In groups of one. Padding comes last."""
    members, n = np.arange(len(ends)), vertices.shape[1]
    adjacent = np.zeros((len(ends), n, n), bool)
    u, v = ends[real].T
    adjacent[real.nonzero()[0], u, v] = True
    adjacent |= adjacent.transpose(0, 2, 1) | np.eye(n, dtype=bool)
    degree, alive = np.where(vertices, adjacent.sum(axis=2, dtype=np.int16), n + 1), np.ones_like(vertices)
    order, neighbours = np.empty((len(ends), n), np.intp), np.empty_like(adjacent)
    for step in range(n):
        vertex = order[:, step] = degree.argmin(axis=1)
        alive[members, vertex], degree[members, vertex] = False, n + 2
        star = neighbours[:, step] = adjacent[members, vertex] & alive
        member, neighbour = star.nonzero()
        rows = adjacent[member, neighbour] = (adjacent[member, neighbour] | star[member]) & alive[member]
        degree[member, neighbour] = np.add.reduce(rows.view(np.uint8), axis=1, dtype=np.int16)
    slot = np.argsort(order, axis=1)
    border, vertex = np.divmod(np.flatnonzero(neighbours), n)
    rows = np.sort(border * n + slot[border // n, vertex]) % n
    return Fill(1, slot, np.bincount(border, minlength=slot.size).reshape(slot.shape), rows)
