"""Numbers as people write them."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

# Addresses such as 10.0.0.1 and versions such as 1.2.3 are not numbers, though 1.000.000 is one.
_DOTTED_LABEL = r"\d++(\.\d++){3,}$|(?!\d{1,3}\.\d{3}\.\d{3}$)\d++\.\d++\.\d++$"
NUMBER = re.compile(
    rf"(?!{_DOTTED_LABEL})[-+]?(\d[\d.,']*+|[.,]\d++)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)", re.IGNORECASE
)
WHOLE = re.compile(r"-?(0|[1-9]\d*+)", re.ASCII)
MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL", "None"))
MATRIX_WORDS = {
    **dict.fromkeys(("True", "TRUE", "true"), "1"),
    **dict.fromkeys(("False", "FALSE", "false", "-", "--", "\u2013", "\u2014", "."), "0"),
}
"""What people write in a matrix in place of a number."""

_FLOAT = re.compile(r"-?\d++([.,]\d*+(e[-+]?\d+)?|e[-+]\d+)", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def as_integer(cell: str) -> int | None:
    """The value of 7, 7.0 or 7e+00. Digits with a leading zero are a name."""
    if cell[:1].isalpha():  # the commonest answer, at a fraction of the cost
        return None
    if WHOLE.fullmatch(cell):
        return int(cell)
    if _FLOAT.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return int(value) if value.is_integer() else None
    return None


def is_fraction(cell: str) -> bool:
    """A number that labels no vertex."""
    return is_number(cell) and not cell.lstrip("+-").isdigit() and as_integer(cell) is None and cell not in MISSING


def are_row_numbers(cells: list[str]) -> bool:
    """Whether they count up from 0 or 1."""
    return all(cell == str(i) for i, cell in enumerate(cells, int(cells[0] == "1")))


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], delimiter: str, decimal: str | None
) -> Float[np.ndarray, " cells"]:
    """Weights that share one decimal mark."""
    joined = "".join(cells)
    if decimal != "," and "," not in joined and "_" not in joined:
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass  # thousands may be set apart, and otherwise the slow way names the line
    mark = decimal or _decimal_mark(cells, lines, delimiter)
    return np.array([_number(cell, mark, line) for cell, line in zip(cells, lines)], float)


def _decimal_mark(cells: Sequence[str], lines: Sequence[int], delimiter: str) -> str:
    """Whether these numbers have a decimal point or comma. A doubt is an error."""
    numbers = [(line, cell) for line, cell in zip(lines, cells) if is_number(cell)]
    if not any("," in number for _, number in numbers):
        return "."
    for _, number in numbers:
        for mark in ".,":
            if mark in number and not re.fullmatch(_grouped(mark, "[.,]".replace(mark, "")), number):
                return mark
            if mark in number and not number.rpartition(mark)[2].isdigit():  # the other mark follows it
                return ".,".replace(mark, "")
    if delimiter == ";":
        return ","
    line, number = next((line, number) for line, number in numbers if "," in number)
    raise ValueError(f"line {line}: the comma in {number} may mark decimals or thousands. Set the option `decimal`.")


def _grouped(group: str, mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+({mark}\d*)?"


def _number(cell: str, mark: str, line: int) -> float:
    if not cell:
        raise ValueError(f"line {line}: the weight is missing.")
    groups = ".,' ".replace(mark, "")
    plain = re.sub(f"[{groups}]", "", cell) if re.fullmatch(_grouped(groups, f"[{mark}]"), cell) else cell
    try:
        if "_" in plain or (mark == "," and "." in plain):
            raise ValueError
        return float(plain.replace(mark, "."))
    except ValueError:
        raise ValueError(
            f"line {line}: the weight {cell[:60]!r} is not a number with the decimal mark {mark!r}."
        ) from None
