"""Simplex and edge lists: one simplex a row, with an optional header and weight."""

import re
from typing import NamedTuple

import numpy as np

from ..._topology.labels import Ragged, label_array
from ..records import Records, counted, notice
from .cells import NUMBER, Grid, Row, decimal_mark, number, split

_VERTEX = re.compile(
    r"(source|target|from|to|src|dst|dest|destination|origin|start|end|head|tail)(node|vertex)?(id|name)?"
    r"|(node|vertex|vertices|simplex|id)(id)?(\d+|[a-z]|from|to)?|[vn]\d+|[uvijk]"
)
_WEIGHT = re.compile(r"(edge)?(weights?|conductances?)(s|siemens)?|w|value|strength")
_RESISTANCE = re.compile(r"resistances?(ohms?|ω)?|ohms?")
_WHOLE = re.compile(r"-?(0|[1-9]\d*)", re.ASCII)
_ESCAPED_FORMULA = re.compile(r"'+[-=+@]")
_TITLE_ROWS = 20
_DELIMITER_NAMES = {" ": "spaces", "\t": "tabs", ",": "commas", ";": "semicolons"}


class Columns(NamedTuple):
    """What the cells of a row mean. Without a header, the vertices are all cells but the weight."""

    vertices: list[int] | None
    weight: int | None
    width: int | None = None
    resistances: bool = False


def read_list(
    text: str,
    weights: bool | str | None = None,
    edges_only: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Records:
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {decimal!r}.")
    grid = split(text, delimiter)
    names, rows = _find_header(grid, header)
    if not rows:
        raise ValueError("it lists no simplices.")
    if names is None and (edges_only or grid.has_attributes):
        width = max(len(row.cells) for row in rows)
        if width > 3:
            notice("Ignored the columns after the third.")
        columns = Columns([0, 1], 2 if width > 2 and weights is not False else None)
    else:
        columns = _columns(names, rows, weights)

    simplices, weight_cells = [], []
    for line, cells in rows:
        if columns.width is not None and len(cells) > columns.width:
            raise ValueError(f"line {line}: {len(cells)} cells are more than the header's {columns.width}.")
        if columns.vertices is not None:
            vertices = [cells[i] for i in columns.vertices if i < len(cells) and cells[i]]
            if len(vertices) < 2 and len(cells) > 1 and len(columns.vertices) <= 2:
                raise ValueError(f"line {line}: an end of the edge is missing.")
        else:
            vertices = cells[:-1] if columns.weight is not None and len(cells) > 1 else cells
            if "" in vertices:
                raise ValueError(f"line {line}: a cell between the vertices is empty.")
        if not vertices:
            raise ValueError(f"line {line}: there is no vertex.")
        simplices.append(Row(line, vertices))
        if columns.weight is not None:
            weight_cells.append(Row(line, [cells[columns.weight] if columns.weight < len(cells) > 1 else ""]))

    records = Records(_labels(simplices), lines=[row.line for row in rows], resistances=columns.resistances)
    if weight_cells:
        mark = decimal or decimal_mark(weight_cells, grid.delimiter)
        records.weighted = np.array([bool(w.cells[0]) or len(s.cells) > 1 for w, s in zip(weight_cells, simplices)])
        records.weights = np.array(
            [_weight(row, mark) if given else 1 for row, given in zip(weight_cells, records.weighted)], float
        )
    records.description = _describe(grid, names, columns, records)
    return records


def _weight(row: Row, mark: str) -> float:
    if not row.cells[0]:
        raise ValueError(f"line {row.line}: the weight is missing.")
    return number(row.cells[0], mark, row.line)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _names_columns(cells: list[str]) -> bool:
    keys = [_key(cell) for cell in cells]
    vertices = sum(bool(_VERTEX.fullmatch(key)) for key in keys)
    has_weight = any(_WEIGHT.fullmatch(key) or _RESISTANCE.fullmatch(key) for key in keys if len(key) > 1)
    return not any(map(NUMBER.fullmatch, cells)) and (vertices >= 2 or (has_weight and len(cells) > 1))


def _find_header(grid: Grid, header: bool | None) -> tuple[list[str] | None, list[Row]]:
    """The names of the columns, if any, and the rows of data."""
    rows = grid.rows
    if header is False or not rows:
        return None, rows
    start = next((i for i, row in enumerate(rows) if any(map(NUMBER.fullmatch, row.cells))), len(rows))
    for i, (_, cells) in enumerate(rows[: min(start + 3, _TITLE_ROWS)]):
        if not _names_columns(cells):
            continue
        others, above = [row for row in rows[i + 1 :] if row.cells != cells], rows[:i]
        if header or not _could_be_data(cells, others + above):
            if above:
                notice(f"Skipped {counted(len(above), 'row')} above the header on line {rows[i].line}.")
            return cells, others
    if header:
        return rows[0].cells, rows[1:]
    if _names_columns(grid.comment) and all(map(_is_known, grid.comment)) and len(grid.comment) == len(rows[0].cells):
        return grid.comment, rows

    # Words above nothing but numbers, in whole rows or in the last column, are a title or a header.
    for numeric in (lambda row: all(map(NUMBER.fullmatch, filter(None, row.cells))), _ends_in_weight):
        first = next((i for i, row in enumerate(rows[:_TITLE_ROWS]) if numeric(row)), 0)
        like_data = any(
            len(cells) == len(rows[first].cells) and any(map(NUMBER.fullmatch, cells)) for _, cells in rows[:first]
        )
        if first and not like_data and all(map(numeric, rows[first:])) and first <= len(rows) - first:
            notice(f"Took {counted(first, 'row')} above line {rows[first].line} for a header; see the option `header`.")
            names = rows[first - 1].cells
            return (names if len(names) == max(len(row.cells) for row in rows[first:]) else None), rows[first:]
    return None, rows


def _could_be_data(cells: list[str], rows: list[Row]) -> bool:
    """Names such as u, v or node1 are vertices if other rows have labels of the same form."""

    def form(label: str) -> str:
        return "letter" if len(label) == 1 and label.isalpha() else re.sub(r"\d+", "0", label)

    forms = {form(cell) for cell in cells if cell}
    if not all(each == "letter" or "0" in each for each in forms):
        return False
    return not forms.isdisjoint(map(form, {cell for row in rows for cell in row.cells}))


def _is_known(name: str) -> bool:
    return any(pattern.fullmatch(_key(name)) for pattern in (_VERTEX, _WEIGHT, _RESISTANCE))


def _ends_in_weight(row: Row) -> bool:
    return len(row.cells) > 2 and bool(NUMBER.fullmatch(row.cells[-1]))


def _columns(names: list[str] | None, rows: list[Row], weights: bool | str | None) -> Columns:
    if names is None:
        if isinstance(weights, str):
            raise ValueError(f"there is no header, so no column is called {weights!r}.")
        if weights is False and all(_WHOLE.fullmatch(row.cells[-1]) for row in rows):
            return Columns(None, None)
        return Columns(None, -1 if weights or _last_is_weight(rows) else None)

    keys = [_key(name) for name in names]

    def matching(pattern: re.Pattern[str]) -> list[int]:
        return [i for i, key in enumerate(keys) if pattern.fullmatch(key)]

    named = sorted(matching(_WEIGHT), key=lambda i: keys[i] in ("w", "value", "strength")) + matching(_RESISTANCE)
    vertices = [i for i in matching(_VERTEX) if keys[i] != "id"]
    if isinstance(weights, str):
        if _key(weights) not in keys:
            raise ValueError(f"no column is called {weights!r}; the header has {', '.join(names)}.")
        named = [keys.index(_key(weights))]
    elif not named and (weights or (weights is None and len(vertices) < 2 and _last_is_weight(rows))):
        named = [len(names) - 1]
    weight = named[0] if named and weights is not False else None
    vertices = [i for i in vertices if i not in named]
    if len(vertices) < 2:
        vertices = [i for i, key in enumerate(keys) if key and i not in named]
    if unused := [name for i, name in enumerate(names) if name and i not in vertices and i != weight]:
        notice(f"Ignored the {'column' if len(unused) == 1 else 'columns'} {', '.join(unused)}.")
    return Columns(vertices, weight, len(names), weight in matching(_RESISTANCE))


def _last_is_weight(rows: list[Row]) -> bool:
    """It is if it holds a number that no vertex looks like: a fraction, or any number beside names."""
    rows = [row for row in rows if len(row.cells) > 1]
    numeric = [row for row in rows if NUMBER.fullmatch(row.cells[-1])]
    if 2 * len(numeric) <= len(rows) or all(len(row.cells) == 2 for row in rows):
        return False
    if not any(NUMBER.fullmatch(cell) for row in numeric for cell in row.cells[:-1]):
        is_weight = True
    elif all(_WHOLE.fullmatch(row.cells[0]) or not NUMBER.fullmatch(row.cells[0]) for row in rows):
        is_weight = not all(row.cells[-1].lstrip("-").isdigit() for row in numeric)
    else:  # every number is written as a float
        is_weight = any(_as_integer(row.cells[-1]) is None for row in numeric)
    if is_weight and (short := next((row for row in rows if len(row.cells) == 2), None)):
        raise ValueError(f"line {short.line}: the other rows end in a weight, but this one has only two cells.")
    return is_weight


def _as_integer(cell: str) -> int | None:
    """The value of 7, 7.0 or 7e+00. Digits with a leading zero are a name."""
    if _WHOLE.fullmatch(cell):
        return int(cell)
    if re.fullmatch(r"-?\d+([.,]\d*(e[-+]?\d+)?|e[-+]\d+)", cell, re.IGNORECASE):
        value = float(cell.replace(",", "."))
        return int(value) if value.is_integer() else None
    return None


def _labels(rows: list[Row]) -> Ragged:
    """Integers if every label is one, and otherwise strings."""
    cells = [cell for row in rows for cell in row.cells]
    meaning: dict[str, int | str | None] = {cell: _as_integer(cell) for cell in set(cells)}
    if others := {cell for cell, value in meaning.items() if value is None}:
        line, cell = next((row.line, cell) for row in rows for cell in row.cells if cell in others)
        if all(NUMBER.fullmatch(other) and not other.isdigit() for other in others) and len(others) < len(meaning):
            raise ValueError(
                f"line {line}: {cell} is not a whole number, so it is no vertex. Name the columns in a header."
            )
        if 2 * len(others) < len(meaning):
            notice(f"Line {line} has the label {cell!r} among numbers, so all labels were read as text.")
        meaning = {cell: cell[1:] if _ESCAPED_FORMULA.match(cell) else cell for cell in meaning}
    return Ragged(label_array([meaning[cell] for cell in cells]), np.array([len(row.cells) for row in rows]))


def _describe(grid: Grid, names: list[str] | None, columns: Columns, records: Records) -> str:
    kind = "an edge list" if records.simplices.sizes.max() <= 2 else "a simplex list"
    if columns.weight is not None:
        weights = f"weights in the column {names[columns.weight]!r}" if names else "weights after the vertices"
    elif names is None and records.simplices.sizes.max() > 2:
        weights = "no weights: every column is a vertex (--weights makes the last a weight)"
    else:
        weights = "no weights"
    separator = _DELIMITER_NAMES.get(grid.delimiter, repr(grid.delimiter))
    return f"{kind} separated by {separator}, with {'a' if names else 'no'} header and {weights}"
