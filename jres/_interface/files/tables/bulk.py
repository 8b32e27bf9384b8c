"""The body of a long, regular table, through NumPy's CSV parser."""

import itertools
import warnings

import numpy as np

from ..text import chunks
from .comments import MARKERS, is_comment
from .grid import WORD, IrregularError, Row, Tail
from .numerals import WHOLE, is_number

_WIDEST = 100


class _Codes(dict[str, int]):
    """The position of each distinct cell."""

    def __missing__(self, cell: str) -> int:
        self[cell] = code = len(self)
        return code


def read_tail(text: str, start: int, delimiter: str, model: list[Row]) -> Tail:
    """The lines from `start` on, if each is a row like those of the model. Otherwise an `IrregularError`."""
    if len(widths := {len(row.cells) for row in model}) != 1 or not 2 <= min(widths) <= _WIDEST:
        raise IrregularError
    kinds = [_kind(column) for column in zip(*(row.cells for row in model))]
    codes, most, count = _Codes(), text.count("\n", start) + 1, 0
    columns: list[np.ndarray] = [np.empty(most, np.int32 if kind is np.int64 else kind) for kind in kinds]
    lines, first = np.empty(most, np.int32), text.count("\n", 0, start) + 1
    for chunk in chunks(text, start):
        rows = chunk.split("\n")
        numbers, first = np.arange(first, first + len(rows)), first + len(rows)
        if not all(rows) or any(marker[0] in chunk for marker in MARKERS):
            is_row = [bool(row) and not is_comment(row) for row in rows]
            rows, numbers = list(itertools.compress(rows, is_row)), numbers[is_row]
        if not rows:
            continue
        table = _parse(rows, kinds, delimiter, codes)
        if len(table) != len(rows) or (set(kinds) != {WORD} and _has_padded_integer(chunk, delimiter)):
            raise IrregularError
        for i, kind in enumerate(kinds):
            if kind is np.int64 and not -(2**31) <= table[str(i)].min() <= table[str(i)].max() < 2**31:
                columns[i] = columns[i].astype(np.int64, copy=False)
            columns[i][count : count + len(rows)] = table[str(i)]
        lines[count : count + len(rows)] = numbers
        count += len(rows)

    tail = Tail([column[:count] for column in columns], list(map(str.strip, codes)), lines[:count])
    # What only the reader of rows knows about: quotation marks, dictionaries and comments.
    cells = "\0" + "\0".join(codes)
    if not count or any(mark in cells for mark in ('"', "{", " #", "\0# ")) or "#" in codes:
        raise IrregularError
    if tail.is_text(0) and any(word.startswith(MARKERS) for word in tail.distinct(0)):
        raise IrregularError
    return tail


def _parse(rows: list[str], kinds: list[type], delimiter: str, codes: _Codes) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy truncates 0.5 to an integer with a warning
            return np.loadtxt(
                rows,
                np.dtype([(str(i), kind) for i, kind in enumerate(kinds)]),
                comments=None,
                delimiter=None if delimiter == " " else delimiter,
                converters={i: codes.__getitem__ for i, kind in enumerate(kinds) if kind is WORD},
                quotechar='"',
                ndmin=1,
            )
    except (ValueError, Warning):
        raise IrregularError from None


def _kind(cells: tuple[str, ...]) -> type:
    if all(WHOLE.fullmatch(cell) and len(cell) < 19 for cell in cells):
        return np.int64
    is_real = all(is_number(cell) and "," not in cell for cell in cells) and not all(map(str.isdigit, cells))
    return np.float64 if is_real else WORD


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
