"""Simplex and edge lists: one simplex a row, with an optional header and weight."""

import dataclasses
import itertools
import re
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from ...._topology.closure import unique_rows
from ...._topology.labels import Ragged
from ...records import Membership, Records, notice
from . import literals
from .attributes import other_weights
from .cells import split
from .columns import Columns, choose_columns, member_column, without_keys
from .dialect import NAMES
from .doubts import are_neighbours, odd_column
from .grid import WORD, Grid, IrregularError, Options, Row
from .header import find_header
from .matrix import as_matrix
from .names import is_resistance
from .numerals import MISSING, is_number, parse_numbers
from .spelling import read_labels

_END_OF_LIST = re.compile(r"[\[{(<]{2}\d|[\[{]\d*+$|^\d++[\]}]")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum", re.IGNORECASE)


def read_list(text: str, options: Options, *, edges_only: bool = False, is_guess: bool = False) -> Records:
    """With `edges_only`, rows without a header have two vertices, and then a weight.

    With `is_guess`, nothing has said that the table is a list, so it may be a matrix or hold lists of neighbours.
    """
    try:
        grid = split(text, options.delimiter, in_bulk=True)
        records = (is_guess and as_matrix(grid, options)) or _records(grid, options, edges_only, is_guess)
    except IrregularError:
        grid = split(text, options.delimiter)
        records = (is_guess and as_matrix(grid, options)) or _records(grid, options, edges_only, is_guess)
    for note in grid.notes:
        notice(note)
    return records


def _records(grid: Grid, options: Options, edges_only: bool, is_guess: bool) -> Records:
    names, rows = find_header(grid, options)
    if not rows:
        raise ValueError("it lists no simplices.")
    if grid.attributes and (names is None or all(len(row.cells) <= 2 for row in rows)):
        names, rows, edges_only = None, with_attribute(grid, rows, options), True
        options = dataclasses.replace(options, weights=None, columns=None)
    owner = member_column(names, options)
    columns = choose_columns(grid, names and without_keys(names, owner), rows, options, edges_only)
    simplices = _vertex_cells(grid, names, rows, columns)
    lines = np.array([row.line for row in rows], np.int32)
    if tail := grid.tail:  # its rows are equally long, so the columns can be numbered
        width = len(tail.columns)
        if {len(row.cells) for row in rows} != {width} or (names and len(names) != width):
            raise IrregularError
        vertices = columns.vertices or list(range(width - (columns.weight is not None)))
        columns = columns._replace(vertices=vertices, weight=columns.weight and columns.weight % width)
        lines = np.append(lines, tail.lines)
    # The command writes tuples under its own header.
    grid.has_tuples |= bool(names and names[:2] == ["v0", "v1"])

    records = _labelled(grid, simplices, columns, lines)
    if owner is not None:
        cells = [row.cell(owner) for row in rows] + (tail.cells(owner) if tail else [])
        if "" in cells:
            raise ValueError(f"line {lines[cells.index('')]}: the row does not say which complex it belongs to.")
        owners = read_labels(cells, lines.__getitem__, [], are_vertices=True)
        records.members = Membership.by_first_appearance(owners.tolist())
    if columns.weight is not None:
        records.weights, records.weighted = _weights(grid, rows, columns.weight, records.simplices.sizes, options)
        records.resistances = bool(names and is_resistance(names[columns.weight]))
    is_plain = names is None and columns.weight is None and not options.columns
    if is_guess and is_plain and are_neighbours(records, grid.delimiter):
        grid.notes.append(
            "Took each row for a simplex, but they look like an adjacency list: a vertex and then its neighbours. "
            'Set `format` (--input-format) to "adjlist" for that, or to "list".'
        )
    elif not columns.is_sure:
        _doubt_vertices(grid, records)
    records.heeded = ("columns", "weights", "header", "delimiter", "decimal")
    records.description = _describe(grid, names, columns, records)
    return records


def with_attribute(grid: Grid, rows: list[Row], options: Options) -> list[Row]:
    """Edges with the weight from their dictionary as a third cell."""
    name = options.weights if isinstance(options.weights, str) else "weight"
    edges, seen = [], set[str]()
    for line, cells in rows:
        if len(cells) > 2:
            raise ValueError(f"line {line}: an edge with attributes has two cells before them, not {len(cells)}.")
        values = literals.attributes(grid.attributes.get(line, "{}"), line)
        seen.update(values)
        weight = "1" if options.weights is False else values.get(name, "1")
        edges.append(Row(line, [*cells, weight] if len(cells) == 2 else cells))
    if name not in seen and options.weights:
        raise ValueError(f"no edge has the attribute {name!r}. Theirs are: {', '.join(sorted(seen)[:20]) or 'none'}.")
    if options.weights is None:
        other_weights(name if name in seen else None, seen)
    return edges


def _vertex_cells(grid: Grid, names: list[str] | None, rows: list[Row], columns: Columns) -> list[list[str]]:
    if columns.vertices is not None:
        simplices = [[cells[i] for i in columns.vertices if i < len(cells)] for _, cells in rows]
    else:
        simplices = [cells[:-1] if columns.weight is not None and len(cells) > 1 else cells for _, cells in rows]
    distinct = set(itertools.chain.from_iterable(simplices))
    missing = MISSING - grid.quoted_words
    blanks = distinct & (missing if all(map(is_number, distinct - missing)) else {""})
    for i, ((line, cells), vertices) in enumerate(zip(rows, simplices)):
        if names and len(cells) > len(names):
            raise ValueError(f"line {line}: {len(cells)} cells are more than the header's {len(names)}.")
        if blanks and not blanks.isdisjoint(vertices):
            simplices[i] = [cell for cell in vertices if cell not in blanks]
            if columns.vertices is None and simplices[i] != vertices[: len(simplices[i])]:
                raise ValueError(f"line {line}: a cell between the vertices is empty.")
        if len(simplices[i]) < 2 and len(cells) > 1 and len(columns.vertices or vertices) == 2:
            raise ValueError(f"line {line}: an end of the edge is missing.")
        if not simplices[i]:
            raise ValueError(f"line {line}: there is no vertex.")
    _check_brackets(rows, simplices, distinct)
    _doubt_labels(grid, rows, simplices, distinct - blanks)
    return simplices


def _labelled(grid: Grid, simplices: list[list[str]], chosen: Columns, lines: Int[np.ndarray, " k"]) -> Records:
    """These simplices and the tail's, with labels for cells."""
    vertices = chosen.vertices or []
    as_labels = partial(read_labels, notes=grid.notes, has_tuples=grid.has_tuples, are_vertices=chosen.are_named)
    sizes = np.full(len(lines), len(vertices), np.int32)
    sizes[: len(simplices)] = list(map(len, simplices))
    cells = list(itertools.chain.from_iterable(simplices))

    def line_of(cell: int | np.integer) -> int:
        return int(lines[np.searchsorted(np.cumsum(sizes), cell, side="right")])

    if not (tail := grid.tail):
        return Records(Ragged(as_labels(cells, line_of), sizes), lines=lines)
    columns = [tail.columns[i] for i in vertices]
    if not any(map(tail.is_text, vertices)):
        labels = as_labels(cells, line_of)
        if labels.dtype == object or not all(column.dtype != float or _is_whole(column) for column in columns):
            raise IrregularError
        return Records(Ragged(_end_to_end(labels, columns), sizes), lines=lines)

    # Only the distinct words are read, and the simplices hold their positions.
    words = [*cells, *tail.words]
    for i, column in enumerate(columns):
        if column.dtype == float:
            raise IrregularError
        if column.dtype == WORD:
            columns[i] = column + len(cells)
        else:
            numbers, codes = np.unique(column, return_inverse=True)
            columns[i], words = codes + len(words), words + list(map(str, numbers.tolist()))
    used, codes = unique_rows(_end_to_end(np.arange(len(cells)), columns)[:, None])
    words = [words[i] for i in used[:, 0].tolist()]
    if not MISSING.isdisjoint(words):
        raise IrregularError
    names = as_labels(words, lambda word: line_of((codes == word).argmax()))
    return Records(Ragged(codes, sizes), lines=lines, names=names)


def _is_whole(column: Float[np.ndarray, " rows"]) -> bool:
    return bool(((np.abs(column) < 2**53) & (column == np.rint(column))).all())


def _end_to_end(first: Int[np.ndarray, " cells"], columns: list[np.ndarray]) -> Int[np.ndarray, " total"]:
    """These numbers, and then the rows of the columns, in as little memory as they fit."""
    is_small = all(-(2**31) <= part.min() <= part.max() < 2**31 - 2 for part in (first, *columns))
    numbers = np.empty(len(first) + sum(map(len, columns)), np.int32 if is_small else np.int64)
    numbers[: len(first)] = first
    for i, column in enumerate(columns, len(first)):
        numbers[i :: len(columns)] = column
    return numbers


def _weights(
    grid: Grid, rows: list[Row], column: int, sizes: Int[np.ndarray, " k"], options: Options
) -> tuple[Float[np.ndarray, " k"], Bool[np.ndarray, " k"]]:
    """The weights, and which are given. Only a lone vertex may lack one."""
    cells = [row.cell(column) if len(row.cells) > 1 else "" for row in rows]
    lines = [row.line for row in rows]
    further: np.ndarray = grid.tail.columns[column] if grid.tail else np.zeros(0)
    if grid.tail and grid.tail.is_text(column):
        lines += grid.tail.lines.tolist()
        cells += grid.tail.cells(column)
        further = np.zeros(0)
    elif len(further) and (options.decimal == "," or "," in "".join(cells)):
        raise IrregularError
    given = np.ones(len(sizes), bool)
    for i in np.flatnonzero(sizes[: len(cells)] == 1):
        given[i], cells[i] = bool(cells[i]), cells[i] or "1"
    return np.append(parse_numbers(cells, lines, grid.delimiter, options.decimal), further), given


def _check_brackets(rows: list[Row], simplices: list[list[str]], labels: set[str]) -> None:
    """A bracket that opens in a vertex and closes in another cell belongs to a list, and so this is no table."""
    unbalanced = {label for label in labels if not label.isalnum() and _depth(label)}
    for (line, cells), vertices in zip(rows, simplices if unbalanced else ()):
        label = next(filter(unbalanced.__contains__, vertices), None)
        if label and (_END_OF_LIST.search(label) or min(map(_depth, cells)) < 0 < _depth(label)):
            raise ValueError(
                f"line {line}: the bracket in {label[:60]!r} spans several cells. Write one simplex a line or one list "
                "such as [[1, 2, 3], [2, 3, 4]], and quote a label that is a tuple."
            )


def _depth(cell: str) -> int:
    return sum(map(cell.count, "([{")) - sum(map(cell.count, ")]}")) + cell.startswith("<<")


def _doubt_labels(grid: Grid, rows: list[Row], simplices: list[list[str]], labels: set[str]) -> None:
    if "NA" in labels and not grid.is_quoted and any("NA" in vertices[2:] for vertices in simplices):
        grid.notes.append("Took NA for a label. If it marks a missing vertex, leave the cell empty.")
    if len(rows) > 2 and _TOTAL.fullmatch(last := rows[-1].cells[0]) and last not in labels:
        grid.notes.append(f"Took line {rows[-1].line}, {last!r}, for a simplex. If it is a sum, remove it.")
    # A row of one cell is a lone vertex, unless something else was meant to separate it.
    marks = ["-", ":", *NAMES] if all(len(row.cells) == 1 for row in rows) else list(NAMES)
    lone = (row for row in rows if len(row.cells) == 1 and any(mark in row.cells[0][1:] for mark in marks))
    if row := next(lone, None):
        grid.notes.append(f"Took all of line {row.line}, {row.cells[0][:60]!r}, for one vertex; see `delimiter`.")
    elif all(row.cells[0].endswith(":") for row in rows):
        grid.notes.append("Took the colons for parts of labels. For lists of neighbours, remove them and set `format`.")


def _doubt_vertices(grid: Grid, records: Records) -> None:
    if (size := int(records.simplices.sizes.max())) < 3:
        return
    simplices = records.labelled()
    chosen = simplices if simplices.sizes.min() == size else simplices.select(simplices.sizes == size)
    if 2 * len(chosen.sizes) < len(simplices.sizes) or (odd := odd_column(chosen.labels.reshape(-1, size))) is None:
        return
    place = "first" if odd == 0 else "last" if odd == size - 1 else "second" if odd == 1 else "middle"
    grid.notes.append(
        f"Took each row for a simplex of {size} vertices, but the {place} of them does not behave like the others. "
        "If it is a weight, set `weights` to True; if it is a vertex, to False; otherwise name the vertices' `columns`."
    )


def _describe(grid: Grid, names: list[str] | None, columns: Columns, records: Records) -> str:
    kind = "an edge list" if records.simplices.sizes.max() <= 2 else "a simplex list"
    if columns.weight is not None:
        weights = f"weights in the column {names[columns.weight]!r}" if names else "weights after the vertices"
    elif names is None and not columns.is_sure and records.simplices.sizes.max() > 2:
        weights = "no weights: every column is a vertex (--weights makes the last a weight)"
    else:
        weights = "no weights"
    separator = NAMES.get(grid.delimiter, repr(grid.delimiter))
    return f"{kind} separated by {separator}, with {'a' if names else 'no'} header and {weights}"
