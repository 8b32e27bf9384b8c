"""Which character separates the cells: the one that gives the most consistent table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable

from .numerals import is_number

NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces", "|": "bars"}
"""The candidates, in order of preference. A space stands for any white space."""

_MARKS = frozenset(NAMES) - {" "}
_GAP = re.compile(r"\s{2,}+|\t")
_LONGEST_SAMPLE_LINE = 1000


def checked_delimiter(delimiter: str) -> str:
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"the delimiter must be one character, and no quotation mark, not {delimiter!r}.")
    return delimiter


def find_delimiter(sample: list[str], notes: list[str]) -> str:
    """From the first lines, which hold no comments."""
    text = re.sub('"[^"]*"', "x", "\n".join(sample))
    lines = [line[:_LONGEST_SAMPLE_LINE].partition(" # ")[0].strip(" ") for line in text.split("\n")]
    scores = {mark: _score(lines, mark) for mark in NAMES if mark == " " or mark in text}
    best = max(scores, key=scores.__getitem__)
    if not any(best in line for line in lines) or (best == "\t" and _mixes_tabs_and_spaces(lines)):
        return " "
    if rivals := [mark for mark in scores if mark not in (best, " ") and scores[mark] == scores[best]]:
        notes.append(f"Split the rows at {NAMES[best]}, though {NAMES[rivals[0]]} fit as well; see `delimiter`.")
    return best


def is_aligned(sample: list[str]) -> bool:
    """Whether runs of spaces line up the columns of a table whose labels have single spaces in them."""
    rows = [with_tabs_for_gaps(line).split("\t") for line in sample]
    widths = {len(row) for row in rows}
    if len(rows) < 2 or len(widths) > 1 or widths == {1} or any('"' in line or "#" in line for line in sample):
        return False
    phrases = [cell.split() for row in rows for cell in row if " " in cell]
    are_names = all(not is_number(words[0]) for words in phrases)
    return are_names and len({len(line.split()) for line in sample}) > 1


def with_tabs_for_gaps(line: str) -> str:
    return _GAP.sub("\t", line.strip())


def _score(lines: list[str], delimiter: str) -> int:
    """Rows count for being cut cleanly, and again for having the commonest width."""
    rows = [line.split() if delimiter == " " else line.split(delimiter) for line in lines]
    cuts = [_spaced_cut(line, row) if delimiter == " " else _marked_cut(line, row) for line, row in zip(lines, rows)]
    widths = Counter(len(row) for row, cut in zip(rows, cuts) if cut > 0)
    return sum(cuts) + 2 * max(widths.values(), default=0)


def _marked_cut(line: str, cells: list[str]) -> int:
    """A cut is clean if the first two cells look alike, as the labels of two vertices do."""
    if len(cells) < 2:
        return 0
    first, second = (set() if is_number(cell.strip()) else _MARKS.intersection(cell) for cell in cells[:2])
    return 4 if first == second and not _has_decimal_comma(line) else 1


def _spaced_cut(line: str, words: list[str]) -> int:
    """Any title has spaces, so they count only where nothing else could separate."""
    marks = _MARKS.intersection(line)
    if len(words) < 2:
        return -6 * bool(marks - {"|"})
    has_bars_in_labels = marks == {"|"} and words[0].count("|") == words[1].count("|") and "|" not in words
    return 4 if not marks or has_bars_in_labels or _has_decimal_comma(line) else 0


def _has_decimal_comma(line: str) -> bool:
    """As in `1 2 0,5`."""
    words = line.split()
    with_commas = [word for word in words if "," in word]
    return (
        bool(with_commas)
        and not _MARKS.intersection(line) - {","}
        and "," not in "".join(words[:2])
        and all(is_number(word) and word.count(",") == 1 and word[-1] != "," for word in with_commas)
    )


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """Whether the spaces in a table separate cells too, rather than the words of a label."""
    rows = list(itertools.dropwhile(lambda line: "\t" not in line, lines))
    widths = {len(line.split()) for line in rows if "\t" in line}
    spaced = [(line, words) for line in rows for cell in line.split("\t") if len(words := cell.split()) > 1]
    if len({line.count("\t") for line in rows}) == 1 < len(widths):  # tabs alone give the better table
        return False
    return bool(spaced) and all(
        all(map(is_number, words)) or ("\t" not in line and len(words) in widths) for line, words in spaced
    )


def cut(line: str, delimiter: str, following: Iterable[str] = ()) -> list[str]:
    """The cells of a row, without empty ones at its end. A quoted cell may go on in the following lines."""
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        is_open = line.count('"') % 2 == 1
        lines = (f"{each}\n" for each in itertools.chain([line], following if is_open else ()))
        try:
            cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=is_open))
        except csv.Error as error:
            raise ValueError(f"a quotation mark is not closed properly ({error}).") from None
    elif delimiter == " ":
        return line.split()
    else:
        cells = line.split(delimiter)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells
