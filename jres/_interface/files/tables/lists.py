"""Simplex and edge lists: one simplex a row, with an optional header and weight."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ...._topology.labels import Ragged
from ...records import Records, notice
from . import literals
from .cells import split
from .columns import Columns, choose_columns
from .dialect import NAMES
from .doubts import odd_column
from .grid import Grid, IrregularError, Options, Row
from .header import find_header
from .matrix import as_matrix
from .names import is_resistance
from .numerals import MISSING, is_number, parse_numbers
from .spelling import read_labels


def read_list(text: str, options: Options, *, edges_only: bool = False, may_be_matrix: bool = False) -> Records:
    """With `edges_only`, rows without a header have two vertices, and then a weight."""
    try:
        grid = split(text, options.delimiter, in_bulk=True)
        records = (may_be_matrix and as_matrix(grid, options)) or _records(grid, options, edges_only)
    except IrregularError:
        grid = split(text, options.delimiter)
        records = (may_be_matrix and as_matrix(grid, options)) or _records(grid, options, edges_only)
    for note in grid.notes:
        notice(note)
    return records


def _records(grid: Grid, options: Options, edges_only: bool) -> Records:
    names, rows = find_header(grid, options)
    if not rows:
        raise ValueError("it lists no simplices.")
    if grid.attributes and names is None:
        rows, options, edges_only = (
            with_attribute(grid, rows, options),
            dataclasses.replace(options, weights=None),
            True,
        )
    columns = choose_columns(grid, names, rows, options, edges_only)
    if grid.tail:  # its rows are equally long, so the columns can be numbered
        vertices = columns.vertices or list(range(len(grid.tail) - (columns.weight is not None)))
        if len(grid.tail) != len(names or rows[0].cells) or len({len(row.cells) for row in rows}) > 1:
            raise IrregularError
        columns = columns._replace(vertices=vertices, weight=columns.weight and columns.weight % len(grid.tail))
    # The command writes tuples under its own header.
    grid.has_tuples |= bool(names and names[:2] == ["v0", "v1"])

    lines = np.array([row.line for row in rows], np.int32)
    if grid.tail:
        lines = np.append(lines, np.arange(len(grid.tail[0]), dtype=np.int32) + grid.tail_line)
    records = Records(_simplices(grid, names, rows, columns, lines), lines=lines)
    if columns.weight is not None:
        records.weights, records.weighted = _weights(grid, rows, columns.weight, records.simplices.sizes, options)
        records.resistances = bool(names and is_resistance(names[columns.weight]))
    if not columns.is_sure:
        _doubt_vertices(grid, records.simplices)
    records.description = _describe(grid, names, columns, records)
    return records


def with_attribute(grid: Grid, rows: list[Row], options: Options) -> list[Row]:
    """Edges with the weight from their dictionary as a third cell."""
    name = options.weights if isinstance(options.weights, str) else "weight"
    edges, seen = [], set()
    for line, cells in rows:
        if len(cells) > 2:
            raise ValueError(f"line {line}: an edge with attributes has two cells before them, not {len(cells)}.")
        values = literals.attributes(grid.attributes.get(line, "{}"), line)
        seen.update(values)
        weight = "1" if options.weights is False else values.get(name, "1")
        edges.append(Row(line, [*cells, weight] if len(cells) == 2 else cells))
    if name not in seen and options.weights:
        raise ValueError(f"no edge has the attribute {name!r}. Theirs are: {', '.join(sorted(seen)[:20]) or 'none'}.")
    if seen and name not in seen and options.weights is None:
        grid.notes.append(f"Ignored the attributes {', '.join(sorted(seen)[:20])}; the option `weights` names one.")
    return edges


def _simplices(
    grid: Grid, names: list[str] | None, rows: list[Row], columns: Columns, lines: Int[np.ndarray, " k"]
) -> Ragged:
    if columns.vertices is not None:
        simplices = [[cells[i] for i in columns.vertices if i < len(cells)] for _, cells in rows]
    else:
        simplices = [cells[:-1] if columns.weight is not None and len(cells) > 1 else cells for _, cells in rows]
    distinct = set(itertools.chain.from_iterable(simplices))
    blanks = distinct & (MISSING if all(map(is_number, distinct - MISSING)) else {""})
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
    if names is None:
        _check_brackets(rows[0])
    _doubt_labels(grid, rows, simplices, distinct - blanks)

    sizes = np.full(len(lines), len(columns.vertices or ()), np.int32)
    sizes[: len(rows)] = list(map(len, simplices))
    cells = list(itertools.chain.from_iterable(simplices))
    further = _further_labels(grid, columns.vertices or [], all(map(is_number, distinct)))
    if further.dtype == object:
        cells, further = cells + further.tolist(), np.zeros(0, np.int64)

    def line_of(cell: int) -> int:
        return int(lines[np.searchsorted(np.cumsum(sizes), cell, side="right")])

    labels = read_labels(cells, line_of, grid.notes, has_tuples=grid.has_tuples)
    if len(further) and labels.dtype == object:
        raise IrregularError
    return Ragged(np.concatenate([labels, further]) if len(further) else labels, sizes)


def _further_labels(grid: Grid, vertices: list[int], is_numbered: bool) -> Shaped[np.ndarray, " total"]:
    """Those of the tail, row by row: integers, or cells that are still to be read."""
    if not grid.tail:
        return np.zeros(0, np.int64)
    columns = [grid.tail[i] for i in vertices]
    if is_numbered and all(column.dtype != object for column in columns):
        if any(c.dtype == float and not ((np.abs(c) < 2**53) & (c == np.rint(c))).all() for c in columns):
            raise IrregularError
        return np.column_stack(columns).astype(np.int64, copy=False).ravel()
    if any(c.dtype == float or (c.dtype == object and not MISSING.isdisjoint(c.tolist())) for c in columns):
        raise IrregularError
    return np.column_stack([c if c.dtype == object else c.astype(str).astype(object) for c in columns]).ravel()


def _weights(
    grid: Grid, rows: list[Row], column: int, sizes: Int[np.ndarray, " k"], options: Options
) -> tuple[Float[np.ndarray, " k"], Bool[np.ndarray, " k"]]:
    """The weights, and which are given. Only a lone vertex may lack one."""
    cells = [row.cell(column) if len(row.cells) > 1 else "" for row in rows]
    lines = [row.line for row in rows]
    further = grid.tail[column] if grid.tail else np.zeros(0)
    if further.dtype == object:
        lines += range(grid.tail_line, grid.tail_line + len(further))
        cells, further = cells + further.tolist(), np.zeros(0)
    elif len(further) and (options.decimal == "," or "," in "".join(cells)):
        raise IrregularError
    given = np.ones(len(sizes), bool)
    for i in np.flatnonzero(sizes[: len(cells)] == 1):
        given[i], cells[i] = bool(cells[i]), cells[i] or "1"
    return np.append(parse_numbers(cells, lines, grid.delimiter, options.decimal), further), given


def _check_brackets(row: Row) -> None:
    """A bracket that opens in one cell and closes in another is Python's notation, in a form that is not read."""
    depths = [sum(map(cell.count, "([{")) - sum(map(cell.count, ")]}")) for cell in row.cells[:100]]
    if max(depths) > 0 > min(depths):
        raise ValueError(
            f"line {row.line}: the bracket in {row.cells[depths.index(max(depths))][:60]!r} spans several cells. "
            "Write one simplex a line, and quote a label that is a tuple."
        )


def _doubt_labels(grid: Grid, rows: list[Row], simplices: list[list[str]], labels: set[str]) -> None:
    if "NA" in labels and not grid.is_quoted and any("NA" in vertices[2:] for vertices in simplices):
        grid.notes.append("Took NA for a label. If it marks a missing vertex, leave the cell empty.")
    if grid.delimiter != " " and (lone := [row for row in rows if len(row.cells) == 1]):
        for line, (cell,) in lone:
            if any(mark in cell for mark in NAMES):
                grid.notes.append(
                    f"Took all of line {line}, {cell[:60]!r}, for one vertex; see the option `delimiter`."
                )
                break


def _doubt_vertices(grid: Grid, simplices: Ragged) -> None:
    size = int(simplices.sizes.max())
    chosen = simplices if simplices.sizes.min() == size else simplices.select(simplices.sizes == size)
    if 2 * len(chosen.sizes) <= len(simplices.sizes) or (odd := odd_column(chosen.labels.reshape(-1, size))) is None:
        return
    place = "first" if odd == 0 else "last" if odd == size - 1 else "second"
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
