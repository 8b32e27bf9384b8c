"""A table as cells, before they have a meaning."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclasses.dataclass
class Grid:
    rows: list[Row]
    delimiter: str
    comments: list[str] = dataclasses.field(default_factory=list)
    """Those above the first row, without their markers. One may be a header."""
    attributes: dict[int, str] = dataclasses.field(default_factory=dict)
    """By line, the dictionary that ends it, as NetworkX writes one."""
    tail: list[Shaped[np.ndarray, " rows"]] = dataclasses.field(default_factory=list)
    """The columns of a long, regular table's further rows: integers, floats or strings, like those above them."""
    tail_line: int = 0
    is_quoted: bool = False
    """All cells of the first row are in quotation marks, as R writes them."""
    has_tuples: bool = False
    """Cells such as `(0, 1)` are tuples."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """Doubts, which become notices once the table has been read."""

    def distinct(self, rows: list[Row], column: int) -> set[str]:
        """The cells of a column in these rows and in the tail."""
        further = set(self.tail[column].tolist()) if column < len(self.tail) else ()
        return {row.cell(column) for row in rows}.union(map(str, further))


@dataclasses.dataclass(frozen=True)
class Options:
    """What the caller has said about a table."""

    weights: bool | str | int | None = None
    columns: tuple[str | int, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None


class IrregularError(Exception):
    """The tail of a grid has to be read row by row after all."""
