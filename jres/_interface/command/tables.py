"""The command's output, as CSV or JSON."""

import csv
import io
import json
import math
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def render(columns: dict[str, Any], format: str) -> bytes:
    """One row for each position in the columns. JSON has no infinity, so there it is null."""
    rows = zip(*(column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()))
    if format == "json":
        records = (json.dumps(dict(zip(columns, map(_json_value, row))), ensure_ascii=False) for row in rows)
        return ("[\n" + ",\n".join(records) + "\n]\n").encode(errors="backslashreplace")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_csv_value, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_value(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a label. `read` removes it."""
    return f"'{value}" if isinstance(value, str) and value.lstrip("' ").startswith(_FORMULA_STARTS) else value
