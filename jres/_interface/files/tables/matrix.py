"""An adjacency matrix as a table, with or without the labels of its rows and columns."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...adjacency import Entries, matrix_records
from ...records import Records, counted, notice
from .cells import split
from .grid import Grid, Options, Row
from .names import is_index, vertex_columns, weight_columns
from .numerals import MATRIX_WORDS, MISSING, are_row_numbers, is_number, parse_numbers
from .spelling import read_labels

_TITLE_ROWS = 5


class Square(NamedTuple):
    """Rows of as many numbers as there are rows."""

    rows: list[Row]
    labels: list[str] | None
    is_sure: bool = False
    """The rows and the columns have the same names, which no list has."""


def read_matrix(text: str, options: Options) -> Records:
    grid = split(text, options.delimiter)
    if not (square := next(_squares(grid.rows, options), None)):
        width = max((len(row.cells) for row in grid.rows), default=0)
        raise ValueError(
            f"it is not a square matrix of numbers, with the same labels for its rows and columns or with none. It "
            f"has {counted(len(grid.rows), 'row')} of up to {counted(width, 'cell')}."
        )
    records = _records(grid, square, _values(grid, square, options), options)
    for note in grid.notes:
        notice(note)
    return records


def as_matrix(grid: Grid, options: Options) -> Records | None:
    """The table as a matrix, if that is its likeliest reading."""
    if options.columns or options.weights not in (None, False) or grid.tail or grid.attributes:
        return None
    for skipped in range(_TITLE_ROWS):
        for square in _squares(grid.rows[skipped:], options) if _may_be_square(grid.rows, skipped) else ():
            if not square.is_sure and (_is_too_small(square) or _names_a_list(square)):
                continue
            values = _values(grid, square, options)
            if square.is_sure or _is_adjacency(values):
                if skipped:
                    grid.notes.append(f"Skipped {counted(skipped, 'row')} above the matrix.")
                if not square.is_sure and _could_be_list(values) and np.count_nonzero(values == 0) == len(values):
                    grid.notes.append("Took the table for a matrix, though it may be a list; `format` settles it.")
                _doubt_border(grid, square, values, options)
                return _records(grid, square, values, options)
    return None


def _may_be_square(rows: list[Row], skipped: int) -> bool:
    """Whether the rows are few enough, below a title: words in rows of another width."""
    n = len(rows) - skipped
    if n < 1 or max(len(rows[skipped].cells), len(rows[-1].cells)) < n - 1:
        return False
    return all(len(cells) != len(rows[-1].cells) and not is_number(cells[0]) for _, cells in rows[:skipped])


def _squares(rows: list[Row], options: Options) -> Iterator[Square]:
    """Each way in which the table is a square of numbers."""
    may_have_header = options.header is not False and len(rows) > 1
    with_header = _below_header(rows[0].cells, rows[1:], bool(options.header)) if may_have_header else ()
    without_header = _without_header(rows) if rows and not options.header else ()
    for square in map(_with_numbers, itertools.chain(with_header, without_header)):
        cells = [cell for row in square.rows for cell in row.cells if not (square.labels and cell in MISSING)]
        others = {cell for cell in set(cells) if not is_number(cell)}
        # In a sure matrix, a stray word is an error that names its line.
        is_numeric = not others or (square.is_sure and 2 * sum(cell in others for cell in cells) < len(cells))
        if is_numeric and all(len(row.cells) <= len(square.rows) for row in square.rows):
            yield square


def _with_numbers(square: Square) -> Square:
    rows = [Row(line, [MATRIX_WORDS.get(cell, cell) for cell in cells]) for line, cells in square.rows]
    return square._replace(rows=rows)


def _as_r_name(label: str) -> str:
    """What R makes of a label when it names a column."""
    name = re.sub(r"[^\w.]", ".", label)
    return name if label[:1].isalpha() else f"X{name}"


def _doubt_border(grid: Grid, square: Square, values: Float[np.ndarray, "n n"], options: Options) -> None:
    """Numbers that label the rows and columns, around a corner of 0, make a symmetric matrix themselves."""
    first_row = values[0, 1:]
    are_distinct = len(set(first_row)) == len(first_row) > 2 and (first_row == np.rint(first_row)).all()
    if square.labels is None and options.header is None and are_distinct and (first_row == values[1:, 0]).all():
        grid.notes.append("Took the first row and column for weights, though they may be labels; `header` settles it.")


def _below_header(header: list[str], rows: list[Row], is_told: bool) -> Iterator[Square]:
    n = len(rows)
    names, firsts = header[-n:], [row.cells[0] for row in rows]
    if len(set(names)) != n or len(header) > n + 1 or (len(header) > n and is_number(header[0]) and not is_told):
        return
    inner = [Row(line, cells[1:]) for line, cells in rows]
    if len(header) == n and _are_full(rows):
        if not all(map(is_number, names)) or names == list(map(str, range(n))) or is_told:
            yield Square(rows, names)
    elif n < 2 or (len(header) == n and all(len(row.cells) <= n for row in rows)):
        return
    elif set(names) == set(firsts):
        by_name, is_default = dict(zip(firsts, inner)), names == list(map(str, range(n)))  # pandas' for any table
        yield Square([by_name[name] for name in names], names, is_sure=not is_default)
    elif names == list(map(_as_r_name, firsts)):
        yield Square(inner, firsts, is_sure=True)
    elif are_row_numbers(firsts) and _are_full(inner):
        is_counted = all(name[1:] == first for name, first in zip(names, firsts))  # R's V1, V2, ...
        yield Square(inner, firsts if is_counted else names)


def _without_header(rows: list[Row]) -> Iterator[Square]:
    firsts, inner = [row.cells[0] for row in rows], [Row(line, cells[1:]) for line, cells in rows]
    if _are_full(rows):
        yield Square(rows, None)
    elif _are_full(inner) and len(set(firsts)) == len(rows) and not any(map(is_number, firsts)):
        yield Square(inner, firsts)


def _are_full(rows: list[Row]) -> bool:
    return all(len(row.cells) == len(rows) for row in rows)


def _is_too_small(square: Square) -> bool:
    """Two rows of two integers are two edges."""
    return len(square.rows) < 3 - any("." in cell for cell in square.rows[0].cells)


def _names_a_list(square: Square) -> bool:
    names = square.labels or []
    is_named = any(group.is_sure for group in vertex_columns(names)) and not _count_up(names)
    return is_named or any(len(names[i]) > 1 for i in weight_columns(names)) or any(map(is_index, names))


def _count_up(names: list[str]) -> bool:
    """Such as v0 to v9, which are too many for the vertices of a simplex, or R's names for any three columns."""
    if names == ["V1", "V2", "V3"]:
        return True
    return len(names) > 3 and any(len(group.columns) == len(names) for group in vertex_columns(names))


def _values(grid: Grid, square: Square, options: Options) -> Float[np.ndarray, "n n"]:
    """A missing number is no entry."""
    n = len(square.rows)
    cells = ["0" if (cell := row.cell(i)) in MISSING else cell for row in square.rows for i in range(n)]
    lines = [row.line for row in square.rows for _ in range(n)]
    return parse_numbers(cells, lines, grid.delimiter, options.decimal).reshape(n, n)


def _is_adjacency(values: Float[np.ndarray, "n n"]) -> bool:
    is_symmetric, is_hollow = np.allclose(values, values.T), not values.diagonal().any()
    if not _could_be_list(values):
        return bool(is_symmetric or is_hollow or np.isin(values, (0, 1)).all())
    return bool(is_hollow and (is_symmetric or (np.count_nonzero(values == 0) > len(values))))


def _could_be_list(values: Float[np.ndarray, "n n"]) -> bool:
    """Whether each row is some distinct vertices and one more number."""
    vertices = np.sort(values[:, :-1], axis=1)
    return bool(
        ((vertices == np.rint(vertices)) & (vertices >= 0)).all() and (vertices[:, 1:] > vertices[:, :-1]).all()
    )


def _records(grid: Grid, square: Square, values: Float[np.ndarray, "n n"], options: Options) -> Records:
    lines = np.array([row.line for row in square.rows])
    if square.labels and "" in square.labels:
        raise ValueError("a row or column of the matrix has no label.")
    labels = read_labels(square.labels, lines.item, grid.notes) if square.labels else np.arange(len(values))
    ends = np.argwhere(values)
    entries = Entries(ends, values[tuple(ends.T)], labels, lines[ends[:, 0]])
    records = matrix_records(entries, is_weighted=options.weights is not False)
    records.heeded = ("header", "delimiter", "decimal")
    records.description = f"an adjacency matrix {'with' if square.labels else 'without'} labels"
    return records
