"""JSON: a HIF document, lists of facets, or a table as an array of objects, as the command and pandas write it."""

import json
import math
from typing import Any

from ..listings import listed_records
from ..records import Membership, Records, notice
from .facets import holds_facets, read_facets
from .hif import as_label, hif_records, parse_json
from .tables.columns import choose_columns, member_column, without_keys
from .tables.grid import Grid, Options, Row
from .tables.names import is_resistance


def read_json(text: str, options: Options) -> Records:
    if holds_facets(text):
        return read_facets(text, options)
    document = parse_json(text)
    is_table = isinstance(document, list) and document and all(isinstance(row, dict) and row for row in document)
    if isinstance(document, list) and not is_table:
        raise ValueError(
            'it is an array, but neither of facets such as [1, 2, 3] nor of objects such as {"source": 1, "target": 2}.'
        )
    return _table_records(document, options) if is_table else hif_records(document, options)


def _table_records(objects: list[dict[str, Any]], options: Options) -> Records:
    """The names have the meanings that they have in a header, but the values keep their types."""
    names = list({name: None for each in objects for name in each})
    if len(names) * len(objects) > 100 * sum(map(len, objects)):
        raise ValueError("its objects have too few fields in common to be the rows of a table.")
    grid = Grid([Row(i, [_cell(each.get(name)) for name in names]) for i, each in enumerate(objects, 1)], ",")
    owner = member_column(names, options)
    columns = choose_columns(grid, without_keys(names, owner), grid.rows, options, edges_only=False)
    ends = [names[i] for i in columns.vertices or ()]
    simplices = [[as_label(each[name], name) for name in ends if each.get(name) is not None] for each in objects]
    if short := [i for i, simplex in enumerate(simplices) if len(simplex) < min(len(ends), 2)]:
        raise ValueError(f"object {short[0]} lacks one of the vertices {', '.join(ends)}.")

    weight = None if columns.weight is None else names[columns.weight]
    resistances = weight is not None and is_resistance(weight)
    values = [each.get(weight) for each in objects] if weight is not None else []
    if None in values and not resistances:  # JSON has no infinity, so a resistance may be null
        raise ValueError(f"object {values.index(None)} lacks its {weight}.")
    records = listed_records(simplices, [math.inf if value is None else value for value in values])
    if weight is None:
        records.weights = None
    if owner is not None:
        owners = [each.get(names[owner]) for each in objects]
        if faulty := [i for i, name in enumerate(owners) if type(name) not in (int, str)]:
            raise ValueError(f"object {faulty[0]} does not say which complex it belongs to.")
        records.members = Membership.by_first_appearance(owners)
    for note in grid.notes:
        notice(note)
    records.resistances, records.heeded = resistances, ("columns", "weights")
    records.description = "a JSON table with " + ("no weights" if weight is None else f"weights in {weight!r}")
    return records


def _cell(value: Any) -> str:
    """Strings keep their quotation marks, so that none passes for a number."""
    return "" if value is None else json.dumps(value) if isinstance(value, str | int | float) else "..."
