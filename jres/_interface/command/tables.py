"""The command's output, as CSV, TSV or JSON, written so that `read` gives it back."""

import functools
import itertools
import json
import math
import re
from typing import Any

import numpy as np

from ..files.tables.numerals import MISSING
from ..files.text import normalised
from ..records import notice

Table = dict[str, Any]
"""Columns of equal length, by name."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Besides what CSV reserves: whatever the reader could take for a comment, a dictionary or a tuple.
_NEEDS_QUOTES = re.compile(r"""[",;|\t\r\n#{(\[]|^(%|//|```)""")


def stacked(tables: dict[Any, Table], name: str) -> Table:
    """The tables one below the other, after a column of their keys. Cells that a narrower table lacks are empty."""
    columns: Table = {name: [], **{column: [] for column in max(tables.values(), key=len)}}
    for key, table in tables.items():
        count = len(next(iter(table.values())))
        for column, cells in columns.items():
            cells += _as_list(table[column]) if column in table else [key if column == name else None] * count
    return columns


def _as_list(column: Any) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column


def render(columns: Table, format: str) -> bytes:
    """One row for each position in the columns. JSON has no infinity, so there it is null."""
    lists = list(map(_as_list, columns.values()))
    if format == "json":
        text = (
            "[\n" + ",\n".join(_json_object(dict(zip(columns, map(_json_value, row)))) for row in zip(*lists)) + "\n]"
        )
    else:
        labels = {value: None for column in lists for value in column if isinstance(value, str)}
        if (
            lost := next((label for label in labels if label != normalised(label).strip() or not label), None)
        ) is not None:
            notice(f"The label {lost!r} will not read back from {format.upper()} as it is. JSON keeps it.")
        delimiter = "\t" if format == "tsv" else ","
        text = "\n".join(delimiter.join(map(_cell, row)) for row in itertools.chain([columns], zip(*lists)))
    return f"{text}\n".encode(errors="backslashreplace")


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
