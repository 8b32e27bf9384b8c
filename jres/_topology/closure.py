"""Every face of the given simplices, as sorted tables of vertex positions."""

import itertools
import math

import numpy as np
from jaxtyping import Int

from .._errors import TooLargeError

MAX_CLOSURE_ENTRIES = 150_000_000

Rows = Int[np.ndarray, "simplices size"]


def unique_rows(rows: Rows) -> tuple[Rows, Int[np.ndarray, " simplices"]]:
    """The distinct rows in lexicographic order, and the position of each given row among them."""
    base = int(rows.max(initial=0)) + 1
    if rows.shape[1] == 1 and base <= 2 * len(rows):  # vertices need no sort
        present = np.bincount(rows[:, 0]) > 0
        return np.flatnonzero(present)[:, None], (np.cumsum(present) - 1)[rows[:, 0]]
    key, bound = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if bound * base >= 2**63:
            key, bound = np.unique(key, return_inverse=True)[1], len(rows)
        key, bound = key * base + column, bound * base
    distinct, inverse = np.unique(key, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[inverse] = np.arange(len(rows))
    return rows[example], inverse


def face_signs(size: int) -> Int[np.ndarray, " size"]:
    """The signs of a simplex's faces in its boundary: (-1)^i for the face that lacks vertex i."""
    return (1 - 2 * (np.arange(size) % 2)).astype(np.int8)


def facets(rows: Rows) -> Int[np.ndarray, "simplices*size size-1"]:
    """The faces of each simplex in turn; face i lacks vertex i."""
    size = rows.shape[1]
    kept = np.nonzero(~np.eye(size, dtype=bool))[1]
    return rows[:, kept].reshape(len(rows) * size, size - 1)


def closure(given: list[Rows], max_dim: int | None) -> tuple[list[Rows], list[Rows]]:
    """For each degree, the simplices and the positions of their faces in the degree below.

    `given` holds one table for each size, with increasing rows.
    """
    top = max((rows.shape[1] for rows in given), default=0)
    if max_dim is not None:
        top = min(top, max_dim + 1)
    given = [unique_rows(rows)[0] if rows.shape[1] > 4 else rows for rows in given]  # large ones expand a lot
    _check_size(given, top)

    simplices: list[Rows] = []
    faces: list[Rows] = []
    for size in range(top, 0, -1):
        parts = [rows for rows in given if rows.shape[1] == size]
        if simplices:
            parts.insert(0, facets(simplices[-1]))
        else:
            parts += [_subsets(rows, size) for rows in given if rows.shape[1] > size]
        distinct, position = unique_rows(np.concatenate(parts))
        if simplices:
            faces.append(position[: len(parts[0])].reshape(-1, size + 1).astype(np.int32))
        simplices.append(distinct.astype(np.int32))
    if simplices:
        faces.append(np.zeros((len(simplices[-1]), 0), np.int32))
    return simplices[::-1], faces[::-1]


def _subsets(rows: Rows, size: int) -> Rows:
    choices = itertools.chain.from_iterable(itertools.combinations(range(rows.shape[1]), size))
    return rows[:, np.fromiter(choices, np.int32)].reshape(-1, size)


def _check_size(given: list[Rows], top: int) -> None:
    vertices = max((int(rows.max()) + 1 for rows in given), default=0)
    entries = 0
    for size in range(1, top + 1):
        listed = sum(len(rows) * math.comb(rows.shape[1], size) for rows in given)
        # Below the top, repeats are merged degree by degree, so there are no more than all subsets.
        entries += size * (listed if size == top else min(listed, (size + 1) * math.comb(vertices, size + 1)))
        if entries > MAX_CLOSURE_ENTRIES:
            raise TooLargeError(
                f"The closure is too large: its faces up to dimension {size - 1} list {entries:,} vertices, "
                f"past the limit of {MAX_CLOSURE_ENTRIES:,}. The largest simplex has "
                f"{max(rows.shape[1] for rows in given):,} vertices. Pass a lower max_dim."
            )
