"""Every face of the given simplices, as sorted tables of vertex positions."""

import itertools
import math

import numpy as np
from jaxtyping import Int

from .._errors import TooLargeError

MAX_CLOSURE_ENTRIES = 150_000_000
_WIDE = 64

Rows = Int[np.ndarray, "simplices size"]
Table = Int[np.ndarray, "_ _"]
"""Rows whose shape is tied to no other argument's."""


def increasing(rows: Rows) -> Rows:
    """Each row in increasing order."""
    if rows.shape[1] == 2:  # NumPy is slow to sort many short rows
        ordered = np.empty(rows.shape, rows.dtype)
        np.minimum(rows[:, 0], rows[:, 1], out=ordered[:, 0])
        np.maximum(rows[:, 0], rows[:, 1], out=ordered[:, 1])
        return ordered
    return np.sort(rows, axis=1)


def row_bytes(rows: Rows) -> np.ndarray:
    """Big-endian bytes compare as the rows do."""
    return np.ascontiguousarray(rows, ">i4").view(f"S{4 * rows.shape[1]}").ravel()


def row_keys(rows: Rows, base: int) -> Int[np.ndarray, " simplices"]:
    """Numbers that compare as the rows do, whose entries are below `base`."""
    if rows.shape[1] > _WIDE:
        return np.unique(row_bytes(rows), return_inverse=True)[1]
    key, bound = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if bound * base >= 2**63:
            key, bound = np.unique(key, return_inverse=True)[1], len(rows)
        key *= base
        key += column
        bound *= base
    return key


def unique_rows(rows: Rows) -> tuple[Int[np.ndarray, "distinct size"], Int[np.ndarray, " simplices"]]:
    """The distinct rows in lexicographic order, and the position of each given row among them."""
    base = int(rows.max(initial=0)) + 1
    if rows.shape[1] == 1 and base <= 2 * len(rows):  # vertices need no sort
        present = np.zeros(base, bool)
        present[rows[:, 0]] = True
        return np.flatnonzero(present)[:, None], (np.cumsum(present, dtype=np.int32) - 1)[rows[:, 0]]
    key = row_keys(rows, base)
    if (key[1:] > key[:-1]).all():
        return rows, np.arange(len(rows), dtype=np.int32)
    order = np.argsort(key)
    key.sort()
    is_first = np.append(True, key[1:] != key[:-1])
    del key  # this is where reading a large file needs the most memory
    inverse = np.empty(len(rows), np.int32)
    inverse[order] = np.cumsum(is_first, dtype=np.int32)
    inverse -= 1
    return rows.take(order if is_first.all() else order[is_first], axis=0), inverse


def face_signs(size: int) -> Int[np.ndarray, " faces"]:
    """The signs of a simplex's faces in its boundary: (-1)^i for the face that lacks vertex i."""
    return (1 - 2 * (np.arange(size) % 2)).astype(np.int8)


def facets(rows: Rows) -> Int[np.ndarray, "faces _size"]:
    """The faces of each simplex in turn; face i lacks vertex i."""
    size = rows.shape[1]
    kept = np.nonzero(~np.eye(size, dtype=bool))[1]
    return rows.take(kept, axis=1).reshape(len(rows) * size, size - 1)


def closure(given: list[Table], max_dim: int | None) -> tuple[list[Table], list[Table]]:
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
        distinct, position = unique_rows(np.concatenate(parts) if len(parts) > 1 else parts[0])
        if simplices:
            faces.append(position[: len(parts[0])].reshape(-1, size + 1))
        simplices.append(distinct.astype(np.int32, copy=False))
    if simplices:
        faces.append(np.zeros((len(simplices[-1]), 0), np.int32))
    return simplices[::-1], faces[::-1]


def _subsets(rows: Rows, size: int) -> Table:
    choices = itertools.chain.from_iterable(itertools.combinations(range(rows.shape[1]), size))
    return rows[:, np.fromiter(choices, np.int32)].reshape(-1, size)


def _check_size(given: list[Table], top: int) -> None:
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
