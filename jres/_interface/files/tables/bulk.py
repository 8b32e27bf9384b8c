"""The body of a long, regular table, through NumPy's CSV parser."""

import warnings

import numpy as np
from jaxtyping import Shaped

from ..text import chunks
from .comments import MARKERS
from .grid import IrregularError, Row
from .numerals import WHOLE, is_number

_WIDEST = 100


class _Words(dict[str, str]):
    """Each distinct cell is stripped, checked and stored once."""

    def __missing__(self, cell: str) -> str:
        if '"' in cell or " #" in cell or "{" in cell or "\n" in cell:
            raise IrregularError
        self[cell] = word = cell.strip()
        return word


def read_columns(text: str, start: int, delimiter: str, model: list[Row]) -> list[Shaped[np.ndarray, " rows"]]:
    """The lines from `start` on, if each is a row like those of the model. Otherwise an `IrregularError`."""
    if len(widths := {len(row.cells) for row in model}) != 1 or not 2 <= min(widths) <= _WIDEST:
        raise IrregularError
    kinds = [_kind(column) for column in zip(*(row.cells for row in model))]
    words, dtype = _Words(), np.dtype([("", kind) for kind in kinds])
    parts: list[list[np.ndarray]] = [[] for _ in kinds]
    for chunk in chunks(text, start):
        lines = chunk.split("\n")
        try:
            with warnings.catch_warnings(action="error"):  # older NumPy truncates 0.5 to an integer with a warning
                table = np.loadtxt(
                    lines,
                    dtype,
                    comments=None,
                    delimiter=None if delimiter == " " else delimiter,
                    converters={i: words.__getitem__ for i, kind in enumerate(kinds) if kind is object},
                    quotechar='"',
                    ndmin=1,
                )
        except (ValueError, Warning):
            raise IrregularError from None
        if len(table) != len(lines) or (set(kinds) != {object} and _has_padded_integer(chunk, delimiter)):
            raise IrregularError
        for part, name in zip(parts, dtype.names or ()):
            part.append(table[name].copy())
    columns = [np.concatenate(parts.pop(0)) for _ in kinds] if parts[0] else []
    if columns and kinds[0] is object and any(word.startswith(MARKERS) for word in set(columns[0].tolist())):
        raise IrregularError
    return columns


def _kind(cells: tuple[str, ...]) -> type:
    if all(WHOLE.fullmatch(cell) and len(cell) < 19 for cell in cells):
        return np.int64
    is_real = all(is_number(cell) and "," not in cell for cell in cells) and not all(map(str.isdigit, cells))
    return np.float64 if is_real else object


def _has_padded_integer(chunk: str, delimiter: str) -> bool:
    """NumPy reads 007 and +7 as 7, but they are other labels."""
    characters = np.frombuffer(f"\n{chunk}\n\n\n".encode(errors="replace"), np.uint8)
    before = characters[:-3]
    starts = np.flatnonzero((before <= ord('"')) | (before == delimiter.encode(errors="replace")[-1])) + 1
    first = characters[starts]
    zeros = starts[first == ord("0")]
    negative = starts[first == ord("-")] + 1
    after_zero = characters[np.append(zeros, negative[characters[negative] == ord("0")]) + 1]
    return bool((first == ord("+")).any() or ((after_zero >= ord("0")) & (after_zero <= ord("9"))).any())
