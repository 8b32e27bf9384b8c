"""The command's output, as CSV, TSV or JSON, written so that `read` gives it back."""

import itertools
import json
import math
import re
from typing import Any

import numpy as np

from ..files.tables.numerals import MISSING
from ..files.text import normalised
from ..records import notice

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Besides what CSV reserves: whatever the reader could take for a comment, a dictionary or a tuple.
_NEEDS_QUOTES = re.compile(r"""[",;|\t\r\n#{(\[]|^(%|//|```)""")


def render(columns: dict[str, Any], format: str) -> bytes:
    """One row for each position in the columns. JSON has no infinity, so there it is null."""
    lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    if format == "json":
        text = (
            "[\n" + ",\n".join(_json_object(dict(zip(columns, map(_json_value, row)))) for row in zip(*lists)) + "\n]"
        )
    else:
        labels = (value for column in lists for value in column if isinstance(value, str))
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
    """A leading apostrophe keeps a spreadsheet from running a label. `read` removes it.

    Python's writer cannot be told to quote a cell such as `#ai`, short of quoting all.
    """
    if not isinstance(value, str | tuple):
        return "" if value is None else str(value)
    text = str(value)
    text = f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) or (text and text in MISSING) else text
