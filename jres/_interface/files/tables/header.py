"""Whether a table has a header, and where."""

import re
from collections import Counter
from functools import cached_property

from ...records import counted
from .dialect import cut
from .grid import Grid, IrregularError, Options, Row
from .names import Evidence, is_common_name, is_index, key, vertex_columns, weight_columns
from .numerals import MISSING, WHOLE, are_row_numbers, is_number

_TITLE_ROWS = 20
_MOST_COLUMNS = 1000


def find_header(grid: Grid, options: Options) -> tuple[list[str] | None, list[Row]]:
    """The names of the columns, if any, and the rows of data."""
    if options.header is False or not grid.rows:
        return None, grid.rows
    top = _Top(grid, options)
    at = top.named_row()
    if at is None and (names := top.commented_names()):
        return names, grid.rows
    if at is None:
        at = top.row_above_numbers()
    if at is None and (counts := top.sure_counts()):
        top.doubt(f"Took line {grid.rows[0].line} for a count of what follows, and not for a simplex")
        return None, grid.rows[counts:]
    if at is None and not options.header:
        top.doubt_first_row()
        return None, grid.rows
    if at is None:
        at = max(_leading_counts(grid.rows) - 1, 0)

    line, names = grid.rows[at]
    if at:
        grid.notes.append(f"Skipped {counted(at, 'row')} above the header on line {line}.")
    if grid.tail and set(names) - {""} <= set(grid.tail.words):
        raise IrregularError  # the header may recur
    rows = [row for row in grid.rows[at + 1 :] if row.cells != names or is_number(names[0])]
    if _has_row_names(grid, names, rows):
        return ["", *names], rows
    is_title = not _names_columns(names) and len(names) < max((len(row.cells) for row in rows), default=0)
    return None if is_title or all(map(is_number, names)) else names, rows


class _Top:
    """The first rows of a table, and the evidence that the others give about them."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options, self.rows = grid, options, grid.rows
        asked = (*(options.columns or ()), options.weights)
        self.asked = {key(name) for name in asked if isinstance(name, str) and not name.isdigit()}

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each cell occurs. A repeated row counts once, since files are joined with their headers."""
        top = {tuple(row.cells) for row in self.rows[:_TITLE_ROWS]}
        counts = Counter(cell for cells in top for cell in cells)
        counts.update(cell for row in self.rows[_TITLE_ROWS:] if tuple(row.cells) not in top for cell in row.cells)
        counts.update(self.grid.tail.words if self.grid.tail else ())
        return counts

    def recurring(self, cells: list[str]) -> list[bool]:
        return [self.counts[cell] > count for cell, count in Counter(cells).items() if cell]

    def doubt(self, message: str) -> None:
        if self.options.header is None:
            self.grid.notes.append(f"{message}; the option `header` settles it.")

    def named_row(self) -> int | None:
        """The first row near the top that names columns, and is no data."""
        for at, (_, cells) in enumerate(self.rows[:_TITLE_ROWS]):
            is_widest = all(len(row.cells) < len(cells) for row in self.rows[:at])
            if self.asked and self.asked <= set(map(key, cells)):
                return at
            below = self.rows[at + 1 :]
            if len(cells) > 2 and not cells[0] and is_widest and below and all(row.cells[0] for row in below):
                return at  # the corner above an index
            if _names_columns(cells) and self._is_header(at, is_widest):
                return at
        return None

    def _is_header(self, at: int, is_widest: bool) -> bool:
        line, cells = self.rows[at]
        others = [row for row in self.rows if row.cells != cells]
        below = [row for row in others if row.line > line]
        group = next(iter(vertex_columns(cells)), None)
        is_sure, is_worded = (group.is_sure, group.evidence is Evidence.PLAIN_WORDS) if group else (False, False)
        has_weight = any(len(key(cells[i])) > 1 for i in weight_columns(cells))
        if not (is_sure or has_weight or is_widest) or (at and not below):
            return False
        words = cells if is_sure or has_weight else [cell if self.counts[cell] == 1 else "" for cell in cells]
        if not (self.options.header and is_widest) and not _is_above_numbers(words, below):
            if any(recurring := self.recurring(cells)):
                if not (is_worded and is_widest):
                    return False
                self.doubt(f"The names on line {line} are labels too, and the row was taken for {_kind(recurring)}")
                return not all(recurring)
            is_plain = is_worded or (is_sure and not others) or (has_weight and len(cells) > 2)
            if not is_plain and (not group or not others or _have_the_form_of_labels(cells, others, exactly=is_sure)):
                return False
        if not (is_sure or has_weight or len(cells) > len(group.columns if group else ())):
            self.doubt(f"Took line {line} for a header")
        return True

    def commented_names(self) -> list[str] | None:
        """A header in a comment above the table, as SNAP writes it."""
        width = len(self.rows[0].cells)
        for comment in reversed(self.grid.comments[-_TITLE_ROWS:]):
            for delimiter in (self.grid.delimiter, "\t", ","):
                names = cut(comment.replace('"', ""), delimiter)
                if len(names) != width or not _names_columns(names):
                    continue
                group = next(iter(vertex_columns(names)), None)
                is_asked = bool(self.asked) and self.asked <= set(map(key, names))
                # Prose may hold "from" and "to" as well, but hardly as its first two words.
                leading = [i for i, name in enumerate(names) if not is_index(name)][:2]
                if is_asked or (group and sorted(group.columns)[:2] == leading):
                    return names
        return None

    def row_above_numbers(self) -> int | None:
        """The last row of a title or header in unknown words, which has none of the numbers of the rows below."""
        rows = self.rows
        first, last = rows[0].cells, rows[-1].cells
        is_default = first == list(map(str, range(len(first)))) and len(first) == len(last) > 1
        if is_default and not any(is_number(cell) for row in rows[1:] for cell in row.cells[:2]) and len(rows) > 1:
            self.doubt(f"Took line {rows[0].line} for the numbers of the columns")
            return 0
        numeric = [i for i, cell in enumerate(last[:_MOST_COLUMNS]) if is_number(cell)]
        is_all_numeric = len(numeric) == len(last)

        def is_data(row: Row) -> bool:
            cells = row.cells if is_all_numeric else [row.cell(i) for i in numeric]
            return any(map(is_number, cells)) and all(is_number(cell) or cell in MISSING for cell in cells)

        start = next((i for i, row in enumerate(rows[:_TITLE_ROWS]) if is_data(row)), 0)
        if not 0 < start <= len(rows) - start or not all(map(is_data, rows[start:])):
            return None
        for _, cells in rows[:start]:
            if len(cells) == len(rows[start].cells) and any(map(is_number, cells)):
                return None
            if not is_all_numeric and any(self.recurring([cell for cell in cells if not is_number(cell)])):
                return None
        self.doubt(f"Took {counted(start, 'row')} above line {rows[start].line} for a header")
        return start - 1

    def sure_counts(self) -> int:
        """How many rows at the top are counts, if the first is just the number of the vertices or edges below."""
        counts = _leading_counts(self.rows)
        if not counts:
            return 0
        below = self.rows[counts:]
        labels = self.grid.distinct(below, 0) | self.grid.distinct(below, 1)
        edge_count = len(below) + (len(self.grid.tail.lines) if self.grid.tail else 0)
        return counts if int(self.rows[0].cells[0][:18]) in (len(labels), edge_count) else 0

    def doubt_first_row(self) -> None:
        """Say so if the first row, which is taken for data, is unlike the rest."""
        (line, cells), others = self.rows[0], self.rows[1:]
        if not others or self.grid.attributes:
            return
        if _leading_counts(self.rows):
            self.doubt(f"Took line {line} for data, though it is shorter than the other rows and may hold counts")
            return
        if all(map(is_number, cells)):
            is_odd = _counts_the_rest(cells, others, self.grid) or _numbers_the_columns(cells, others, self.grid)
        elif any(map(is_number, cells)) or any(self.recurring(cells)):
            is_odd = False
        elif len(cells) == 1:
            is_odd = all(len(row.cells) > 1 for row in others[1:]) and len(others) > 1
        else:
            is_linked = 2 * sum(any(self.recurring(row.cells)) for row in others[:100]) > len(others[:100])
            is_odd = (
                is_linked
                or any(map(is_common_name, cells[:_MOST_COLUMNS]))
                or _names_columns(cells)
                or _form(cells[0]) not in _forms(others)
            )
            is_odd &= max(map(len, cells)) > 1 or any(group.is_sure for group in vertex_columns(cells)) or is_linked
        if is_odd:
            self.doubt(f"Took line {line} for data, though it is unlike the other rows and may be a header")


def _kind(recurring: list[bool]) -> str:
    return "data" if all(recurring) else "a header"


def _names_columns(cells: list[str]) -> bool:
    if not 1 < len(cells) <= _MOST_COLUMNS or any(map(is_number, cells)):
        return False
    return bool(vertex_columns(cells)) or any(len(key(cells[i])) > 1 for i in weight_columns(cells))


def _is_above_numbers(names: list[str], rows: list[Row]) -> bool:
    """Whether some name stands above nothing but numbers."""
    columns = (
        [cell for row in rows[:_MOST_COLUMNS] if (cell := row.cell(i)) not in MISSING] for i in range(len(names))
    )
    return any(name and cells and all(map(is_number, cells)) for name, cells in zip(names, columns))


def _form(label: str, exactly: bool = False) -> str:
    """`TP53` has the form `A0`, or exactly `TP0`. Single letters are all alike."""
    if len(label) == 1 and label.isalpha():
        return "letter"
    form = re.sub(r"\d+", "0", label)
    if exactly:
        return form
    return re.sub(r"(.)\1+", r"\1", "".join("A" if c.isupper() else "a" if c.isalpha() else c for c in form[:200]))


def _forms(rows: list[Row], exactly: bool = False) -> set[str]:
    return {_form(cell, exactly) for row in rows[:_MOST_COLUMNS] for cell in row.cells[:10]}


def _have_the_form_of_labels(cells: list[str], rows: list[Row], exactly: bool) -> bool:
    """Names such as u, v or node1 are vertices if other rows have labels of the same form."""
    forms = {_form(cell, exactly) for cell in cells if cell}
    return all(form == "letter" or "0" in form for form in forms) and not forms.isdisjoint(_forms(rows, exactly))


def _leading_counts(rows: list[Row]) -> int:
    """How many rows at the top, one or two, could be counts of the vertices and edges that are listed below them."""
    for count in (1, 2):
        top, widths = rows[:count], {len(row.cells) for row in rows[count:]}
        numbers = [cell for row in top for cell in row.cells]
        if len(rows) < count + 2 or len(widths) > 1 or not all(map(str.isdecimal, numbers)):
            continue
        # A count is about as large as what it counts, and the first vertex of a list is as a rule not.
        is_narrower = all(len(row.cells) < min(widths) for row in top)
        labels = {cell for row in rows[count:] for cell in row.cells[:2]}
        if is_narrower and len(numbers) <= 2 and int(numbers[0][:18]) >= min(len(labels), len(rows) - count):
            return count
    return 0


def _counts_the_rest(cells: list[str], rows: list[Row], grid: Grid) -> bool:
    """A first line `n m`, as in programming contests."""
    count = len(rows) + (len(grid.tail.lines) if grid.tail else 0)
    if len(cells) > 2 or cells[-1] != str(count) or count < 3:
        return False
    labels = grid.distinct(rows, 0) | grid.distinct(rows, 1)
    return len(cells) == 1 or (cells[0].isdecimal() and len(labels) <= int(cells[0][:18]) <= 2 * len(labels))


def _numbers_the_columns(cells: list[str], rows: list[Row], grid: Grid) -> bool:
    """pandas' `0,1,2` above weights that are all written as floats."""
    is_default = cells == list(map(str, range(len(cells)))) and len(cells) > 2 and grid.delimiter != " "
    return is_default and not any(WHOLE.fullmatch(row.cells[-1]) for row in rows)


def _has_row_names(grid: Grid, names: list[str], rows: list[Row]) -> bool:
    """R's `write.table` gives the column of row names no cell in the header."""
    if not rows or any(len(row.cells) != len(names) + 1 for row in rows):
        return False
    firsts = [row.cells[0] for row in rows]
    if grid.is_quoted:
        return len(set(firsts)) == len(firsts)
    if grid.delimiter not in " \t" or not are_row_numbers(firsts) or not _names_columns(names):
        return False
    grid.notes.append("Took the first column for row numbers, as the header has one name too few; see `columns`.")
    return True
