"""Whether the columns of a list without names behave like the vertices of simplices."""

import numpy as np
from jaxtyping import Int, Shaped

from ...._topology.closure import facets, increasing, unique_rows
from ...._topology.labels import Labels
from ...records import Records

_MANY_ROWS = 8
_SAMPLE_ROWS = 1000
_WIDEST = 8


def are_neighbours(records: Records, delimiter: str) -> bool:
    """Whether each row looks like a vertex and then its neighbours. No two rows of such a list start alike."""
    if records.simplices.sizes.max() < 3:
        return False
    listed, sizes = records.labelled()
    starts = np.cumsum(sizes) - sizes
    heads = Labels(listed[starts])
    if not 1 < len(heads.sorted) == len(sizes):
        return False
    sources = np.repeat(heads.positions(listed[starts]), sizes - 1)
    targets = heads.positions(np.delete(listed, starts))
    has_row = targets >= 0
    pairs = np.column_stack([sources, targets])[has_row]
    mutual = 2 * (len(pairs) - len(unique_rows(increasing(pairs))[0]))
    if 4 * mutual > 3 * len(targets):
        return True
    # Each edge may also be listed once. Then only rows of different lengths give cause, and semicolons, as Gephi has.
    is_mostly_known = has_row.all() or (len(sizes) >= _MANY_ROWS and has_row.mean() > 0.5)
    return bool(sizes.min() < sizes.max() and (is_mostly_known or delimiter == ";"))


def odd_column(table: Shaped[np.ndarray, "k size"]) -> int | None:
    """A column that looks like weights, times, kinds or row numbers, in rows that were taken for simplices."""
    count, size = table.shape
    if not 2 < size <= _WIDEST:
        return None
    if table.dtype == object and (odd := _column_of_another_kind(table)) is not None:
        return odd
    if count < 2:
        return None
    labels = Labels(table.ravel())
    rows = labels.positions(table.ravel()).reshape(table.shape)
    if (np.diff(increasing(rows), axis=1) == 0).any():
        return None  # a repeated vertex is an error of its own
    is_numbered = table.dtype != object
    is_compact = is_numbered and int(labels.sorted[-1]) - int(labels.sorted[0]) < len(labels.sorted)
    if _last_is_odd(rows, has_gaps=is_numbered and not is_compact) and not _is_glued(rows):
        return size - 1
    if is_numbered and count > 2 and _counts_rows(table[:, 0]) and not _is_strip(table):
        return 0 if count > 3 or not is_compact else None
    if is_numbered and (table[:, 0] == size - 1).all() and table.min() < size - 1:
        return 0  # the number of vertices, as mesh formats write it
    if size == 3 and not is_compact and _last_is_odd(rows[:, [0, 2, 1]], has_gaps=False) and _repeats(rows[:, 1]):
        return 1  # subject, relation, object
    return None


def _column_of_another_kind(table: Shaped[np.ndarray, "k size"]) -> int | None:
    """Numbers or dates beside names, or names beside numbers."""
    is_numeric = np.array([[str(label)[:1].isdigit() for label in row] for row in table[:_SAMPLE_ROWS]])
    if not (is_numeric == is_numeric[0]).all() or len(set(kinds := is_numeric[0].tolist())) == 1:
        return None
    return 0 if kinds[0] != kinds[1] == kinds[2] else kinds.index(not kinds[0])


def _last_is_odd(rows: Int[np.ndarray, "k size"], has_gaps: bool) -> bool:
    last, others = rows[:, -1], rows[:, :-1]
    is_vertex = np.bincount(others.ravel(), minlength=rows.max() + 1) > 0
    strangers = np.count_nonzero(~is_vertex[last])
    if has_gaps and 2 * strangers > len(rows):
        return True
    # An edge list has no edge twice, its ends share labels, and its weights keep to themselves.
    if strangers == len(rows) == len(unique_rows(others)[0]) and (
        _repeats(last) or (len(rows) > 2 and np.isin(others[:, 0], others[:, 1]).any())
    ):
        return True
    if len(rows) < _MANY_ROWS:
        return False
    takes_few_values = 3 * len(np.unique(last)) < np.count_nonzero(is_vertex)
    breaks_the_order = (others[:, 0] < others[:, 1]).all() and (last < others[:, 0]).any()
    return bool(takes_few_values or breaks_the_order)


def _is_glued(rows: Int[np.ndarray, "k size"]) -> bool:
    """Whether many rows share their first vertices, as a face, with another simplex, and many their last one too."""
    simplices = unique_rows(increasing(rows))[0]
    identity = unique_rows(np.concatenate([increasing(rows[:, :-1]), facets(simplices)]))[1]
    is_shared = np.bincount(identity[len(rows) :])[identity[: len(rows)]] > 1
    return bool(4 * is_shared.sum() > len(rows) and 2 * len(np.unique(rows[:, -1])) <= len(rows))


def _repeats(values: Int[np.ndarray, " k"]) -> bool:
    return bool(np.bincount(values).max() > 1)


def _counts_rows(column: Int[np.ndarray, " k"]) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _is_strip(table: Int[np.ndarray, "k size"]) -> bool:
    return bool(2 * np.count_nonzero(np.diff(table[:, 1]) == 1) >= len(table) - 1)
