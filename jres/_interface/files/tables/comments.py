"""Telling comments from labels such as `#ai` and `Room # 5`."""

import re

from ...records import counted
from .grid import Grid, Row
from .names import vertex_columns
from .numerals import is_number

MARKERS = ("#", "%", "//", "```")

_SURE = re.compile(r"```|(#++|%++|//++)( |$)|##|%%")
_TRAILING = re.compile(r"\s#(\s|$)")


def is_comment(line: str) -> bool:
    """A marker that stands apart starts a comment. One that touches a word may start a label."""
    return _SURE.match(line) is not None


def unmarked(line: str) -> str:
    return line.lstrip("#%/").strip(" ")


def drop_marked_rows(grid: Grid, marked: dict[int, str]) -> None:
    """Keep those of the lines that start with a marker which belong to the table."""
    plain = [row for row in grid.rows if row.line not in marked]
    labels = {cell for row in plain for cell in row.cells}
    tags = {cell for row in grid.rows for cell in row.cells[1:] if cell.startswith(MARKERS) and cell.strip("#%/")}
    widths = {len(row.cells) for row in plain} - {1}
    is_numbered = 2 * sum(is_number(row.cells[0]) for row in plain) >= len(plain) > 0
    kept: dict[int, bool] = {}
    doubtful: list[Row] = []
    for row in (row for row in grid.rows if row.line in marked):
        first, *rest = row.cells
        is_leading = not plain or row.line < plain[0].line
        is_linked = any(cell in labels or cell in tags for cell in rest)
        has_data = is_linked or any(map(is_number, rest))
        fits = len(row.cells) in widths or (bool(rest) and (not plain or (is_linked and grid.delimiter != " ")))
        if first in tags or first in labels:
            kept[row.line] = True
        elif not fits or is_numbered:
            kept[row.line] = False
            doubtful += [row] * (fits and not is_leading and not is_number(unmarked(first)) and has_data)
        elif is_leading and vertex_columns([unmarked(first), *rest]) and labels.isdisjoint(rest):
            kept[row.line] = False  # a header
        elif unmarked(first) in labels:  # a row that was switched off, it seems
            kept[row.line] = False
            doubtful.append(row)
        else:
            is_inside = grid.delimiter != " " and not is_leading
            kept[row.line] = is_inside or has_data
            doubtful += [row] * (not tags or not kept[row.line])
        if is_leading and not kept[row.line]:
            grid.comments.append(unmarked(marked[row.line]))
    for verdict, reading in ((True, "data"), (False, "comments")):
        if rows := [row for row in doubtful if kept[row.line] == verdict]:
            grid.notes.append(
                f"Took {counted(len(rows), 'row')} like {rows[0].cells[0][:60]!r} on line {rows[0].line} for "
                f"{reading}. Quote such a label, and put a space after the mark of a comment."
            )
    grid.rows = [row for row in grid.rows if kept.get(row.line, True)]


def drop_trailing_comments(grid: Grid, lines: set[int]) -> None:
    """In these lines, which have a # and no quotation marks."""
    labels = {cell for row in grid.rows for cell in row.cells}
    for line, cells in (row for row in grid.rows if row.line in lines):
        numbers = next((i for i, cell in enumerate(cells) if not is_number(cell)), 0)
        for i, cell in enumerate(cells):
            if grid.delimiter == " " or cell.startswith("#"):
                after_numbers = i == numbers > 1 and cell.startswith("#")
                if i and (after_numbers or cell.startswith("# ") or (cell == "#" and grid.delimiter == " ")):
                    del cells[i:]
                    break
            elif match := _TRAILING.search(cell):
                before = cell[: match.start()].rstrip()
                if is_number(before) or (i and before in labels):
                    cells[i:] = [before]
                    break
                if not cell[match.end() :].isdigit() and not any("part of a label" in note for note in grid.notes):
                    grid.notes.append(f"Took the # in {cell[:60]!r} on line {line} for part of a label, not a comment.")
