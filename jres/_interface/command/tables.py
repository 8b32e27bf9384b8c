"""The command's output, as CSV, TSV or JSON, written so that `read` gives it back."""

import functools
import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..files.tables.numerals import MISSING
from ..files.text import normalised
from ..records import notice

Table = dict[str, Any]
"""Columns of equal length, by name."""

_BLOCK_ROWS = 10_000
_NUMBERS = {int, float}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Besides what CSV reserves: whatever the reader could take for a comment, a dictionary or a tuple.
_NEEDS_QUOTES = re.compile(r"""[",;|\t\r\n#{(\[]|^(%|//|```)""")


class Rows(NamedTuple):
    """A table in parts, which are made only as they are written. As text, a data set's would not fit in memory."""

    names: list[str]
    parts: Iterable[Table]
    """Cells that a part lacks are empty."""


def with_key(name: str, key: Any, table: Table) -> Table:
    """After a column that has the same cell in every row."""
    return {name: [key] * len(next(iter(table.values())))} | table


def render(rows: Rows, format: str) -> Iterator[bytes]:
    """JSON has no infinity, so there it is null."""
    text = _json_text(rows) if format == "json" else _delimited_text(rows, format)
    return (piece.encode(errors="backslashreplace") for piece in text)


def _blocks(rows: Rows) -> Iterator[list[list[Any]]]:
    """The columns of a few rows at a time, as lists."""
    for part in rows.parts:
        count = len(next(iter(part.values())))
        columns = [part[name] if name in part else [None] * count for name in rows.names]
        for start in range(0, count, _BLOCK_ROWS):
            block = (column[start : start + _BLOCK_ROWS] for column in columns)
            yield [column.tolist() if isinstance(column, np.ndarray) else column for column in block]


def _json_text(rows: Rows) -> Iterator[str]:
    yield "[\n"
    for i, block in enumerate(_blocks(rows)):
        objects = (_json_object(dict(zip(rows.names, map(_json_value, row)))) for row in zip(*block))
        yield (",\n" if i else "") + ",\n".join(objects)
    yield "\n]\n"


def _delimited_text(rows: Rows, format: str) -> Iterator[str]:
    delimiter = "\t" if format == "tsv" else ","
    yield delimiter.join(rows.names) + "\n"
    lost = None
    for block in _blocks(rows):
        columns: list[Iterator[str]] = []
        for column in block:
            if _NUMBERS.issuperset(map(type, column)):
                columns.append(map(str, column))
                continue
            cells = {value: _cell(value) for value in dict.fromkeys(column)}
            lost = lost if lost is not None else next(filter(_is_changed_by_reading, cells), None)
            columns.append(map(cells.__getitem__, column))
        yield "\n".join(map(delimiter.join, zip(*columns))) + "\n"
    if lost is not None:
        notice(f"The label {lost!r} will not read back from {format.upper()} as it is. JSON keeps it.")


def _is_changed_by_reading(value: Any) -> bool:
    return isinstance(value, str) and (not value or value != normalised(value).strip())


def _json_object(fields: dict[str, Any]) -> str:
    """Characters that decoding would change are escaped."""
    text = json.dumps(fields, ensure_ascii=False)
    return text if text == normalised(text) else json.dumps(fields)


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    if isinstance(value, str | tuple):
        return _text_cell(str(value))
    return "" if value is None else str(value)


@functools.lru_cache(maxsize=1024)
def _text_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label. `read` removes it.

    Python's writer cannot be told to quote a cell such as `#ai`, short of quoting all.
    """
    text = f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) or (text and text in MISSING) else text
