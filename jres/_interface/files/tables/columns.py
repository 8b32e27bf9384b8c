"""Which columns hold the vertices, and which the weight."""

import re
from typing import NamedTuple

from .grid import Grid, Options, Row
from .names import is_descriptive, is_index, key, vertex_columns, weight_columns
from .numerals import MISSING, WHOLE, are_row_numbers, as_integer, is_fraction, is_number

_TIMESTAMP = re.compile(r"([0-9]{9,10})([0-9]{3}|\.[0-9]+)?")


class Columns(NamedTuple):
    vertices: list[int] | None
    """None for all cells but the weight, in rows of any length."""
    weight: int | None
    """-1 for the last cell of each row."""
    is_sure: bool = True
    """False where nothing says that the last of the vertices is one."""


def choose_columns(grid: Grid, names: list[str] | None, rows: list[Row], options: Options, edges_only: bool) -> Columns:
    width = len(names) if names else max(len(row.cells) for row in rows)
    asked = options.weights
    weight = None if asked is None or isinstance(asked, bool) else _position(asked, names, width)
    vertices = [_position(column, names, width) for column in options.columns] if options.columns else None
    if vertices and len({*vertices, weight}) <= len(vertices):
        raise ValueError("a column is named twice in the options `columns` and `weights`.")
    if names:
        return _by_names(grid, names, rows, options, vertices, weight)
    if vertices or edges_only:
        return _beside_vertices(grid, rows, options, vertices or [0, 1], weight, width)
    if weight is not None:
        return Columns([i for i in range(width) if i != weight], weight, is_sure=width <= 3)
    if _starts_with_index(rows):
        grid.notes.append("Took the first column for row numbers; the option `columns` settles it.")
        return _by_values(rows, options, list(range(1, width)))
    if options.weights is None and width > 2 and _are_timestamps(rows, width - 1) and _last_is_weight(rows):
        grid.notes.append("Took the last column for times, and ignored it; see the options `weights` and `columns`.")
        return _by_values(rows, options, list(range(width - 1)))
    return _by_values(rows, options, None)


def _position(column: str | int, names: list[str] | None, width: int) -> int:
    if isinstance(column, str):
        for wanted, known in ((column, names or []), (key(column), list(map(key, names or [])))):
            if wanted and wanted in known:
                return known.index(wanted)
        if not WHOLE.fullmatch(column):
            if names is None:
                raise ValueError(f"there is no header, so no column is called {column!r}.")
            raise ValueError(f"no column is called {column!r}; the header has {_listed(names)}.")
    if not -width <= int(column) < width:
        raise ValueError(f"there is no column {column}: the table has {width}, which count from 0.")
    return int(column) % width


def _listed(names: list[str]) -> str:
    return ", ".join(name[:60] for name in names[:30]) + ", ..." * (len(names) > 30)


def _by_names(
    grid: Grid, names: list[str], rows: list[Row], options: Options, vertices: list[int] | None, weight: int | None
) -> Columns:
    """A table with a header is an edge list, unless its names count up. No other column becomes a vertex."""
    weighty = [i for i in weight_columns(names) if i not in (vertices or ())] if weight is None else [weight]
    free = [i for i, name in enumerate(names) if not is_index(name) and i not in weighty]
    if not weighty and options.weights and (others := [i for i in free if i not in (vertices or ())]):
        weighty = [others[-1]]
        free.remove(others[-1])
    is_guess = is_named = False
    if vertices is None:
        groups = vertex_columns(["" if i in weighty else name for i, name in enumerate(names)])
        groups = [group for group in groups if group.is_sure or _hold_labels(rows, group.columns[:2])]
        is_guess, is_named = not groups, bool(groups) and groups[0].is_sure
        vertices = groups[0].columns if groups else _guess_ends(grid, names, rows, free)
    columns = Columns(vertices, weighty[0] if weighty and options.weights is not False else None)

    unused = sorted(set(free) - set(vertices))
    numeric = [i for i in unused if not is_descriptive(names[i]) and _is_numeric(rows, i)]
    if not weighty and len(vertices) > 2 and not options.columns:  # V1, V2, V3 says little about the last
        columns = _by_values(rows, options, vertices)
        columns = columns._replace(is_sure=columns.is_sure or (is_named and key(names[vertices[0]]) != "v1"))
    elif (
        not weighty
        and options.weights is None
        and numeric == unused == [len(names) - 1]
        and (not is_named or key(names[-1]) in ("v", "x"))
        and not _are_timestamps(rows, numeric[0])
    ):
        grid.notes.append(f"Took the column {names[-1]} for weights; the options `weights` and `columns` settle it.")
        columns, unused, numeric = Columns(vertices, numeric[0]), [], []

    has_row_labels = is_index(names[0]) and not any(is_number(row.cells[0]) for row in rows)
    if has_row_labels and not (is_named or weighty or options.columns) and all(_is_numeric(rows, i) for i in free):
        grid.notes.append(
            "Took the numbers for vertices, as a matrix would name its rows like its columns; see `columns`."
        )
    is_settled = options.columns and (columns.weight is not None or options.weights is False or not numeric)
    spare = [] if options.weights is not None or names[len(vertices) :] == ["weight", "resistance"] else weighty[1:]
    if (ignored := [names[i] for i in sorted(unused + spare)]) and not is_settled:
        taken = f" and took {_listed([names[i] for i in vertices])} for the vertices" * is_guess
        grid.notes.append(
            f"Ignored the column{'s' * (len(ignored) > 1)} {_listed(ignored)}{taken}; "
            "the options `columns` and `weights` choose others."
        )
    return columns


def _guess_ends(grid: Grid, names: list[str], rows: list[Row], free: list[int]) -> list[int]:
    """The first two columns that may hold labels, if there are no others or they have a label in common."""
    likely = [i for i in free if not is_descriptive(names[i])]
    ends = likely[:2] if len(likely) > 1 else free
    if len(names) == 1 or (len(ends) == 2 and _hold_labels(rows, ends)):
        if all(_is_numeric(rows, i) for i in likely[2:]) and len(likely) <= 3:
            return ends or [0]
        if not grid.distinct(rows, ends[0]).isdisjoint(grid.distinct(rows, ends[1]) - MISSING):
            return ends
    raise ValueError(f"cannot tell which of {_listed(names)} are the vertices. Name them with the option `columns`.")


def _beside_vertices(
    grid: Grid, rows: list[Row], options: Options, vertices: list[int], weight: int | None, width: int
) -> Columns:
    """Without a header, the weight can only be the column that follows the vertices."""
    others = [i for i in range(width) if i not in vertices and i != weight]
    after = [i for i in others if i > max(vertices)]
    if weight is None and after and options.weights is not False:
        if options.weights:
            weight = after[-1] if options.columns else after[0]
        elif _are_timestamps(rows, after[0]):
            pass
        elif not options.columns or _is_numeric(rows, after[0]):
            weight = after[0]
            if options.columns and not _last_is_weight(_only(rows, [*vertices, weight])):
                grid.notes.append(f"Took column {weight} for weights; the option `weights` settles it.")
    if not options.columns and options.weights is not False and (ignored := [i for i in others if i != weight]):
        grid.notes.append(f"Ignored the columns from number {ignored[0]} on; see the options `columns` and `weights`.")
    return Columns(vertices, weight)


def _by_values(rows: list[Row], options: Options, among: list[int] | None) -> Columns:
    """All cells are vertices, but for a last one that cannot be."""
    rows = rows if among is None else _only(rows, among)
    if options.weights is False and all(WHOLE.fullmatch(row.cells[-1]) for row in rows):
        return Columns(among, None)
    if options.weights or _last_is_weight(rows):
        weight = None if options.weights is False and among else among[-1] if among else -1
        return Columns(among and among[:-1], weight, is_sure=options.weights is not None)
    return Columns(among, None, is_sure=options.weights is False)


def _only(rows: list[Row], columns: list[int]) -> list[Row]:
    return [Row(row.line, [cell for i in columns if (cell := row.cell(i))] or [""]) for row in rows]


def _last_is_weight(rows: list[Row]) -> bool:
    """It is if it holds a number that no vertex looks like: a fraction, or any number beside names."""
    rows = [row for row in rows if len(row.cells) > 1]
    numeric = [row for row in rows if is_number(row.cells[-1])]
    if 2 * len(numeric) <= len(rows) or all(len(row.cells) == 2 for row in rows):
        return False
    if not any(is_number(cell) for row in numeric for cell in row.cells[:-1]):
        is_weight = True
    elif all(WHOLE.fullmatch(row.cells[0]) or not is_number(row.cells[0]) for row in rows):
        is_weight = not all(row.cells[-1].lstrip("-").isdigit() for row in numeric)
    else:  # every number is written as a float
        is_weight = any(as_integer(row.cells[-1]) is None for row in numeric)
    if is_weight and (short := next((row for row in rows if len(row.cells) == 2), None)):
        raise ValueError(f"line {short.line}: the other rows end in a weight, but this one has only two cells.")
    return is_weight


def _starts_with_index(rows: list[Row]) -> bool:
    """Row numbers beside names."""
    is_named = all(len(row.cells) > 2 and not any(map(is_number, row.cells[1:3])) for row in rows)
    return len(rows) > 1 and is_named and are_row_numbers([row.cells[0] for row in rows])


def _hold_labels(rows: list[Row], columns: list[int]) -> bool:
    return not any(is_fraction(row.cell(i)) for row in rows for i in columns)


def _is_numeric(rows: list[Row], column: int) -> bool:
    return 2 * sum(is_number(row.cell(column)) for row in rows) > len(rows)


def _are_timestamps(rows: list[Row], column: int) -> bool:
    """Seconds or milliseconds since 1970."""
    matches = (_TIMESTAMP.fullmatch(row.cell(column)) for row in rows)
    return all(match and 5e8 <= int(match[1]) < 2.5e9 for match in matches)  # from 1985 to 2049
