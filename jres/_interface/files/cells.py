"""Splitting a list or table into cells, and reading numbers as people write them."""

import ast
import csv
import re
from typing import NamedTuple

NUMBER = re.compile(r"[-+]?(\d[\d.,']*|[.,]\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)", re.IGNORECASE)

_COMMENTS = ("#", "%", "//", "```")
_TRAILING_COMMENT = re.compile(r"\s#(\s.*)?$")
_ATTRIBUTES = re.compile(r"\s(\{.*\})$")
_SPACED_NUMBERS = re.compile(r"-?\d+( +-?[\d.,]+(e[-+]?\d+)?)+", re.IGNORECASE)
_SPACED_DECIMAL_COMMA = re.compile(r"([^\s,]+\s+){2,}\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_SAMPLE_LINES = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    rows: list[Row]
    delimiter: str
    """A space stands for any white space."""
    comment: list[str]
    """The cells of the last comment before the first row, which may be a header."""
    has_attributes: bool
    """Rows end in a dictionary, as NetworkX writes them. Its weight is now their last cell."""


def split(text: str, delimiter: str | None) -> Grid:
    """The rows that hold anything."""
    lines: list[tuple[int, str]] = []
    comment = ""
    for number, line in enumerate(text.split("\n"), 1):
        bare = line.strip()
        if bare.startswith(_COMMENTS):
            comment = comment if lines else bare.lstrip("#%/ ")
        elif not lines and re.fullmatch("sep=.", line.strip(" ")):
            delimiter = delimiter or line.strip(" ")[-1]
        elif bare:
            lines.append((number, _TRAILING_COMMENT.sub("", line) if "#" in line and '"' not in line else line))

    has_attributes = bool(lines) and all(_ATTRIBUTES.search(line.rstrip()) for _, line in lines)
    if has_attributes:
        lines, delimiter = [(number, _with_weight(line.rstrip(), number)) for number, line in lines], " "
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or _guess_delimiter([line for _, line in lines[:_SAMPLE_LINES]])
    if len(delimiter) != 1:
        raise ValueError(f"the delimiter must be one character, not {delimiter!r}.")
    rows = (Row(number, _cells(line, delimiter, number)) for number, line in lines)
    return Grid(
        [row for row in rows if row.cells], delimiter, _cells(comment.replace('"', ""), delimiter, 0), has_attributes
    )


def _with_weight(line: str, number: int) -> str:
    start = line.index(" {") if " {" in line else line.index("\t{")
    try:
        return f"{line[:start]} {ast.literal_eval(line[start:].strip()).get('weight', 1)}"
    except (ValueError, SyntaxError, AttributeError):
        raise ValueError(f"line {number}: cannot read the attributes {line[start:].strip()[:60]}.") from None


def _guess_delimiter(lines: list[str]) -> str:
    bare = [re.sub('"[^"]*"', "x", line).strip(" ") for line in lines]
    with_commas = [line.strip() for line in bare if "," in line]
    spaced = sum(len(line.split()) > 1 and not re.search("[\t;|,]", line) for line in bare)
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    if with_commas and all(map(_SPACED_DECIMAL_COMMA.fullmatch, with_commas)):
        counts[","] = 0
    best = next((mark for mark, count in counts.items() if count and 2 * count > max(counts.values())), " ")
    if best == "\t":  # tabs and spaces may both separate numbers
        cells = (cell.strip() for line in bare for cell in line.split("\t"))
        return " " if any(map(_SPACED_NUMBERS.fullmatch, cells)) else best
    return best if counts.get(best, 0) >= spaced else " "


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        if line.count('"') % 2:
            raise ValueError(f"line {number}: a quotation mark is not closed on this line.")
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}.") from None
    elif delimiter == " ":
        return line.split()
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def decimal_mark(rows: list[Row], delimiter: str) -> str:
    """Whether the numbers in these one-cell rows have a decimal point or comma. A doubt is an error."""
    numbers = [(line, cells[0]) for line, cells in rows if NUMBER.fullmatch(cells[0])]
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


def number(cell: str, mark: str, line: int) -> float:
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
