"""A table as cells, before they have a meaning."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from ...records import notice

WORD = np.uint32


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Tail(NamedTuple):
    """The further rows of a long, regular table, by column."""

    columns: list[Shaped[np.ndarray, " rows"]]
    """Integers, floats, or positions in `words`, which have the type `WORD`."""
    words: list[str]
    lines: Int[np.ndarray, " rows"]

    def is_text(self, column: int) -> bool:
        return self.columns[column].dtype == WORD

    def cells(self, column: int) -> list[str]:
        return list(map(self.words.__getitem__ if self.is_text(column) else str, self.columns[column].tolist()))

    def distinct(self, column: int) -> list[str]:
        if self.is_text(column):
            return [self.words[i] for i in np.flatnonzero(np.bincount(self.columns[column])).tolist()]
        return list(map(str, np.unique(self.columns[column]).tolist()))


@dataclasses.dataclass
class Grid:
    rows: list[Row]
    delimiter: str
    comments: list[str] = dataclasses.field(default_factory=list)
    """Those above the first row, without their markers. One may be a header."""
    attributes: dict[int, str] = dataclasses.field(default_factory=dict)
    """By line, the dictionary that ends it, as NetworkX writes one."""
    tail: Tail | None = None
    is_quoted: bool = False
    """All cells of the first row are in quotation marks, as R writes them."""
    quoted_words: set[str] = dataclasses.field(default_factory=set)
    """Words for a missing value, such as NA, that stand in quotation marks somewhere and so are labels."""
    has_tuples: bool = False
    """Cells such as `(0, 1)` are tuples."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """Doubts, which become notices once the table has been read."""

    def distinct(self, rows: list[Row], column: int) -> set[str]:
        """The cells of a column in these rows and in the tail."""
        return {row.cell(column) for row in rows}.union(self.tail.distinct(column) if self.tail else ())


@dataclasses.dataclass(frozen=True)
class Options:
    """What the caller has said about a file."""

    format: str | None = None
    encoding: str | None = None
    resistances: bool = False
    weights: bool | str | int | None = None
    columns: tuple[str | int, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    parallel: bool = False
    as_data_set: bool = False
    """Whether the caller takes many complexes. If not, the edges of a data set in one table are one graph."""
    is_strict: bool = False
    """Someone has typed the options for this one file, whereas a program may pass the same for files of any format."""

    def without_effect(self, problem: str) -> None:
        """Report an option that the file has no use for."""
        if self.is_strict:
            raise ValueError(problem)
        notice(problem[0].upper() + problem[1:])


class IrregularError(Exception):
    """The tail of a grid has to be read row by row after all."""
