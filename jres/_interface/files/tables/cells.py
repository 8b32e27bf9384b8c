"""From text to a grid of cells."""

import itertools
import re
from collections.abc import Callable, Iterator

from ...._errors import TooLargeError
from ..text import numbered_lines
from . import literals
from .bulk import read_tail
from .comments import MARKERS, drop_marked_rows, drop_trailing_comments, is_comment, unmarked
from .dialect import checked_delimiter, cut, find_delimiter, is_aligned, with_tabs_for_gaps
from .grid import Grid, IrregularError, Row
from .numerals import MISSING

HEAD_LINES = 1000
"""Of a long, regular table only this many lines become rows."""

MAX_ROWS, MAX_CELLS = 10_000_000, 50_000_000

_SAMPLE_LINES = 200
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[ ,;\t]*(?=\n)')


def split(text: str, delimiter: str | None, *, in_bulk: bool = False) -> Grid:
    """The rows that hold anything. `in_bulk` allows a tail, and an `IrregularError`."""
    if declared := _SEPARATOR_LINE.match(text):
        text, delimiter = "\n" * declared[0].count("\n") + text[declared.end() :], delimiter or declared[1]
    grid = Grid([], " ")
    sample = _sample(text)
    prepare = _notation(sample, grid)
    sample = [literals.without_dictionary(prepare(line))[0] for line in sample]
    grid.delimiter = checked_delimiter(delimiter) if delimiter else find_delimiter(sample, grid.notes)
    if not delimiter and grid.delimiter == " " and prepare is str and is_aligned(sample):
        grid.delimiter, prepare = "\t", with_tabs_for_gaps
        grid.notes.append("From line 1 on, took only runs of spaces to separate the cells; see `delimiter`.")

    head = re.match(rf"(.*+\n){{{HEAD_LINES}}}", text) if in_bulk else None
    if head and (prepare is not str or head[0].count('"') % 2):
        raise IrregularError
    if not head and (text.count("\n") > MAX_ROWS or max(map(text.count, {grid.delimiter, "\t"})) > MAX_CELLS):
        raise TooLargeError(
            f"it is past the limit of {MAX_ROWS:,} lines or {MAX_CELLS:,} cells for a list that is not a regular "
            "table. Make its rows alike, or build a Complex from arrays."
        )
    marked, with_hash = _fill(grid, numbered_lines(head[0] if head else text), prepare)
    if head:
        if marked.keys() - range(HEAD_LINES // 2) or grid.attributes or not grid.rows:
            raise IrregularError
        grid.tail = read_tail(text, head.end(), grid.delimiter, grid.rows[len(grid.rows) // 2 :])
    if with_hash:
        drop_trailing_comments(grid, with_hash)
    if marked:
        drop_marked_rows(grid, marked)
    return grid


def _sample(text: str) -> list[str]:
    """The first lines that are surely data, or else those that may be."""
    lines = (line for _, line in numbered_lines(text) if line.strip() and not is_comment(line.strip()))
    first = list(itertools.islice(lines, _SAMPLE_LINES))
    return [line for line in first if not line.lstrip().startswith(MARKERS)] or first


def _notation(sample: list[str], grid: Grid) -> Callable[[str], str]:
    """How to turn a line of Python's tuples into plain cells."""
    if sample and all(literals.unbracketed(line) for line in sample):
        return lambda line: literals.unbracketed(line) or line
    grid.has_tuples = any(map(literals.starts_with_tuple, sample)) and not any('"' in line for line in sample)
    return literals.with_quoted_tuples if grid.has_tuples else str


def _fill(
    grid: Grid, lines: Iterator[tuple[int, str]], prepare: Callable[[str], str]
) -> tuple[dict[int, str], set[int]]:
    """Cut the lines into rows. The result holds those that start with a comment's marker, and that have a # inside."""
    marked, with_hash = {}, set()
    delimiter, rows = grid.delimiter, grid.rows
    following = (line for _, line in lines)
    has_data = False
    for number, line in lines:
        if (bare := line.strip()).startswith(MARKERS):
            if is_comment(bare) or bare.count('"') % 2:
                grid.comments += [unmarked(bare)] * (not has_data)
                continue
            marked[number] = bare
        elif bare and not has_data:
            has_data = True
            grid.is_quoted = bare.startswith('"') and not re.sub('"[^"]*"', "", bare).strip(f"{delimiter}\t ")
        line = prepare(line)
        if "{" in line:
            line, dictionary = literals.without_dictionary(line)
            if dictionary:
                grid.attributes[number] = dictionary
        if "#" in line and '"' not in line:
            with_hash.add(number)
        try:
            cells = cut(line, delimiter, following)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        if '"' in line:
            grid.quoted_words.update(cell for cell in MISSING.intersection(cells) if cell and f'"{cell}"' in line)
        if grid.is_quoted and "NA" in cells and '"NA"' not in line:
            cells = ["" if cell == "NA" else cell for cell in cells]
        if any(cells):
            rows.append(Row(number, cells))
    return marked, with_hash
