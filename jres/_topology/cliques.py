"""Simplices whose faces are all present."""

import numpy as np
from jaxtyping import Int

from .._errors import TooLargeError
from .closure import MAX_CLOSURE_ENTRIES, Rows, facets, unique_rows


def fillable(rows: Rows) -> tuple[Int[np.ndarray, "found larger"], Int[np.ndarray, "found larger"]]:
    """The sorted simplices one degree up whose faces are all among these sorted rows, and those faces' positions."""
    count, size = rows.shape
    # Each such simplex joins two rows that differ only in their last vertex.
    starts = np.flatnonzero((np.diff(rows[:, :-1], axis=0, prepend=-1) != 0).any(axis=1) | (np.arange(count) == 0))
    stops = np.append(starts[1:], count)[: len(starts)]
    partners = np.repeat(stops, stops - starts) - np.arange(count) - 1
    if (entries := int(partners.sum()) * size * (size + 1)) > MAX_CLOSURE_ENTRIES:
        raise TooLargeError(
            f"Finding the simplices of dimension {size} would list {entries:,} vertices, "
            f"past the limit of {MAX_CLOSURE_ENTRIES:,}. Use a lower dimension or a smaller complex."
        )
    first = np.repeat(np.arange(count), partners)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    joined = np.column_stack([rows[first], rows[second, -1]])

    distinct, identity = unique_rows(np.concatenate([rows, facets(joined)]))
    position = np.full(len(distinct), -1, np.int32)
    position[identity[:count]] = np.arange(count)
    faces = position[identity[count:]].reshape(-1, size + 1)
    complete = (faces >= 0).all(axis=1)
    return joined[complete], faces[complete]
