"""From cells to vertex labels."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Shaped

from ...._topology.labels import label_array
from .literals import as_tuple
from .numerals import WHOLE, as_integer, is_number

_SPREADSHEET_ERRORS = frozenset(("#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"))
_ESCAPED_FORMULA = re.compile(r"'[' ]*+[-=+@]")


def read_labels(
    cells: list[str],
    line_of: Callable[[int], Any],
    notes: list[str],
    *,
    has_tuples: bool = False,
    are_vertices: bool = False,
) -> Shaped[np.ndarray, " cells"]:
    """Integers if every label is one, and otherwise strings. `line_of` finds the line of a cell.

    With `are_vertices`, a header or the caller has said that these cells are vertices, so even 1.5 is one.
    """
    meaning: dict[str, Any] = {cell: as_integer(cell) for cell in dict.fromkeys(cells)}
    if has_tuples:
        meaning |= {cell: as_tuple(cell) for cell in meaning if cell.startswith("(")}
    if others := [cell for cell, value in meaning.items() if value is None]:
        is_typed = has_tuples and any(isinstance(value, tuple) for value in meaning.values())
        line, cell = line_of(cells.index(others[0])), others[0][:60]
        if not are_vertices and all(is_number(other) and not other.isdigit() for other in others):
            problem = f"{cell} is not a whole number"
            if len(others) < len(meaning):
                raise ValueError(f"line {line}: {problem}, so it is no vertex. Name the vertices' `columns`.")
            notes.append(
                f"On line {line}, {problem}, but was taken for a label; see the options `columns` and `format`."
            )
        elif 2 * len(others) < len(meaning) and not is_typed:
            notes.append(f"Line {line} has the label {cell!r} among numbers, so all labels were read as text.")
        if error := next((other for other in others if other in _SPREADSHEET_ERRORS), None):
            notes.append(
                f"Took {error} on line {line_of(cells.index(error))} for a label, so all rows that have it meet at one "
                "vertex. If it marks a failed formula, remove those rows."
            )
        for cell in others if is_typed else meaning:
            meaning[cell] = cell[1:] if cell[0] == "'" and _ESCAPED_FORMULA.match(cell) else cell
    return label_array(list(map(meaning.__getitem__, cells)))


def named_labels(names: list[str]) -> Shaped[np.ndarray, " names"]:
    """For formats in which any text is an id: integers if every name is plainly one."""
    is_numbered = all(WHOLE.fullmatch(name) and name != "-0" for name in names)
    return label_array(list(map(int, names)) if is_numbered else names)
