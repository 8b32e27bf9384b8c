"""Which columns hold the vertices, and which the weight."""

import re
from typing import NamedTuple

from .grid import Grid, Options, Row
from .names import Group, is_descriptive, is_index, key, vertex_columns, weight_columns
from .numerals import MATRIX_WORDS, MISSING, WHOLE, are_row_numbers, as_integer, is_fraction, is_number

_TIMESTAMP = re.compile(r"([0-9]{9,10})([0-9]{3}|\.[0-9]+)?")
_TIME = re.compile(r"(1[5-9]|20)\d\d|1\d{9}(\d{3})?|\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T].*)?|\d{4}-\d\d|\d\d?:\d\d.*")


class Columns(NamedTuple):
    vertices: list[int] | None
    """None for all cells but the weight, in rows of any length."""
    weight: int | None
    """-1 for the last cell of each row."""
    is_sure: bool = True
    """False where nothing says that the last of the vertices is one."""
    are_named: bool = False
    """Whether a header or the caller has named the vertices' columns."""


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
        columns = _beside_vertices(grid, rows, options, vertices or [0, 1], weight, width)
        return columns._replace(are_named=bool(vertices))
    if weight is not None:
        return Columns([i for i in range(width) if i != weight], weight, is_sure=width <= 3)
    if _starts_with_index(rows):
        grid.notes.append("Took the first column for row numbers; the option `columns` settles it.")
        return _by_values(rows, options, list(range(1, width)))
    if options.weights is None and width > 2 and _ends_with_times(rows, width):
        grid.notes.append("Took the last column for times, and ignored it; see the options `weights` and `columns`.")
        return _by_values(rows, options, list(range(width - 1)))
    return _by_values(rows, options, None)


def member_column(names: list[str] | None, options: Options) -> int | None:
    """The column that says which complex each row belongs to, unless the caller has another use for it."""
    if not names or not options.as_data_set:
        return None
    chosen = [*(options.columns or ()), *([] if isinstance(options.weights, bool | None) else [options.weights])]
    taken = {_position(column, names, len(names)) for column in chosen}
    found = (i for i, name in enumerate(names) if key(name) in ("complex", "graphid") and i not in taken)
    return next(found, None) if len(names) > 2 else None


def without_keys(names: list[str], owner: int | None) -> list[str]:
    """With no name for that column, and for the degree that the command writes, so that neither counts as ignored."""
    return ["" if i == owner or names[i : i + 2] == ["degree", "v0"] else name for i, name in enumerate(names)]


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
    is_named = False
    if vertices is None:
        groups = vertex_columns(["" if i in weighty else name for i, name in enumerate(names)])
        groups = [group for group in groups if group.is_sure or _hold_labels(rows, group.columns[:2])]
        spans = [group for group in groups if _are_times(grid, names, rows, group, groups, free)]
        groups = [group for group in groups if group not in spans]
        untimed = [i for i in free if not any(i in span.columns for span in spans)]
        is_named = bool(groups) and groups[0].is_sure
        if not is_named:
            _refuse_other_matrix(names, rows)
        vertices = groups[0].columns if groups else _guess_ends(grid, names, rows, untimed)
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
        grid.notes.append(
            f"Took the column {names[-1]} for weights, and {_listed([names[i] for i in vertices])} for the vertices; "
            "the options `weights` and `columns` settle it."
        )
        columns, unused, numeric = Columns(vertices, numeric[0]), [], []

    has_row_labels = is_index(names[0]) and not any(is_number(row.cells[0]) for row in rows)
    if has_row_labels and not (is_named or weighty or options.columns) and all(_is_numeric(rows, i) for i in free):
        grid.notes.append(
            "Took the numbers for vertices, as a matrix would name its rows like its columns; see `columns`."
        )
    is_settled = options.columns and (columns.weight is not None or options.weights is False or not numeric)
    spare = [] if options.weights is not None or names[-2:] == ["weight", "resistance"] else weighty[1:]
    if (ignored := [names[i] for i in sorted(unused + spare)]) and not is_settled:
        taken = f" and took {_listed([names[i] for i in columns.vertices or vertices])} for the vertices"
        grid.notes.append(
            f"Ignored the column{'s' * (len(ignored) > 1)} {_listed(ignored)}{taken}; "
            "the options `columns` and `weights` choose others."
        )
    return columns._replace(are_named=is_named or bool(options.columns))


def _are_times(
    grid: Grid, names: list[str], rows: list[Row], group: Group, groups: list[Group], free: list[int]
) -> bool:
    """Whether columns such as `start, end` say when each edge lasts, while others say whom it joins."""
    others = [i for i in free if i not in group.columns and not is_descriptive(names[i])]
    texts = [i for i in others if not _is_numeric(rows, i) and not _holds_times(rows, i)]
    has_names = len(texts) > 1 and not grid.distinct(rows, texts[0]).isdisjoint(grid.distinct(rows, texts[1]) - MISSING)
    has_named_group = any(set(other.columns) <= set(texts) for other in groups)
    if all(_holds_times(rows, i) for i in group.columns):
        return has_names or has_named_group or any(not _holds_times(rows, other.columns[0]) for other in groups)
    is_span = key(names[group.columns[0]]) == "start" and all(_is_numeric(rows, i) for i in group.columns)
    return is_span and (has_names or has_named_group)


def _holds_times(rows: list[Row], column: int) -> bool:
    """Years, dates, times of day, or seconds since 1970."""
    cells = [cell for row in rows if (cell := row.cell(column)) not in MISSING]
    return bool(cells) and all(_TIME.fullmatch(cell) for cell in cells)


def _refuse_other_matrix(names: list[str], rows: list[Row]) -> None:
    """A table of numbers with labels down its side is a matrix, unless its first columns could be the ends of edges."""
    labels, columns = [row.cells[0] for row in rows], range(1, len(names))
    if not is_index(names[0]):
        return
    shared_labels = set(map(key, names[1:])) & {key(cell) for row in rows for cell in row.cells if not is_number(cell)}
    if 2 * len(shared_labels) <= len(columns):  # Otherwise it is plainly meant as a matrix.
        cells = [MATRIX_WORDS.get(row.cell(i), row.cell(i)) for row in rows for i in columns]
        if any(map(is_number, labels)) or len(columns) < 2 or not all(is_number(c) or c in MISSING for c in cells):
            return
        ends = [(row.cell(1), row.cell(2)) for row in rows]
        are_edges = _hold_labels(rows, [1, 2]) and all(u != v for u, v in ends) and len(set().union(*ends)) > 2
        if are_edges and len(columns) <= 3:
            return
    if len(labels) != len(columns):
        problem = f"is not square: it has {len(labels)} rows and {len(columns)} columns"
    else:
        stranger = next((label for label in labels if label not in names), labels[0])
        problem = f"has different labels for its rows and its columns, such as the row {stranger[:60]!r}"
    raise ValueError(
        f"the matrix {problem}. An adjacency matrix is square, with the same labels for both. If the table is a list, "
        "name its vertices with the option `columns`."
    )


def _guess_ends(grid: Grid, names: list[str], rows: list[Row], free: list[int]) -> list[int]:
    """The first two columns that may hold labels, if there are no others or they have a label in common."""
    likely = [i for i in free if not is_descriptive(names[i])]
    ends = likely[:2] if len(likely) > 1 else free
    if len(names) == 1 or (len(ends) == 2 and _hold_labels(rows, ends)):
        if all(_is_numeric(rows, i) for i in likely[2:]) and len(likely) <= 3:
            return ends or [0]
        if not grid.distinct(rows, ends[0]).isdisjoint(grid.distinct(rows, ends[1]) - MISSING):
            return ends
    is_numeric = all(_is_numeric(rows, i) for i in free[1:])
    hint = " If it is a matrix, it must be square, with the same labels for its rows and columns." * is_numeric
    raise ValueError(
        f"cannot tell which of {_listed(names)} are the vertices. Name them with the option `columns`.{hint}"
    )


def _beside_vertices(
    grid: Grid, rows: list[Row], options: Options, vertices: list[int], weight: int | None, width: int
) -> Columns:
    """Without a header, the weight can only be the column that follows the vertices."""
    others = [i for i in range(width) if i not in vertices and i != weight]
    after = [i for i in others if i > max(vertices)]
    if weight is None and after and options.weights is not False:
        if options.weights:
            weight = after[-1] if options.columns else after[0]
        elif _are_timestamps(rows, after[0]) or not any(is_number(row.cell(after[0])) for row in rows):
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


def _ends_with_times(rows: list[Row], width: int) -> bool:
    """Whether the last column holds timestamps, and not labels that are as long as those in the others."""
    if not _are_timestamps(rows, width - 1):
        return False
    return not any(_TIMESTAMP.fullmatch(cell) for row in rows for cell in row.cells[:-1]) or _last_is_weight(rows)


def _are_timestamps(rows: list[Row], column: int) -> bool:
    """Seconds or milliseconds since 1970."""
    matches = (_TIMESTAMP.fullmatch(row.cell(column)) for row in rows)
    return all(match and 5e8 <= int(match[1]) < 2.5e9 for match in matches)  # from 1985 to 2049
