"""NetworkX's adjacency lists. Its own readers would not name a faulty line, nor take `np.float64(0.5)`."""

import numpy as np

from ..._topology.labels import Ragged
from ..records import Records, notice
from .tables.cells import split
from .tables.grid import Grid, Options, Row
from .tables.lists import with_attribute
from .tables.numerals import parse_numbers
from .tables.spelling import read_labels


def read_adjacency_list(text: str, options: Options, *, multiline: bool = False) -> Records:
    """A vertex and its neighbours on a line; or a vertex and its degree, and then one neighbour a line."""
    grid = split(text, options.delimiter)
    if not grid.rows:
        raise ValueError("it lists no vertices.")
    if multiline or grid.attributes:
        vertices, edges = _multiline(grid)
        edges = with_attribute(grid, edges, options) if grid.attributes else edges
    else:
        vertices = [Row(line, cells[:1]) for line, cells in grid.rows]
        edges = [Row(line, [cells[0], other]) for line, cells in grid.rows for other in cells[1:]]
    cells = [cell for row in edges + vertices for cell in row.cells[:2]]
    lines = [row.line for row in edges + vertices for _ in row.cells[:2]]
    if "" in cells:
        raise ValueError(f"line {lines[cells.index('')]}: a cell between the vertices is empty.")
    labels = read_labels(cells, lines.__getitem__, grid.notes, has_tuples=grid.has_tuples)
    for note in grid.notes:
        notice(note)
    ends, lines = 2 * len(edges), [row.line for row in edges]
    return Records(
        Ragged.of_tables(labels[:ends].reshape(-1, 2)),
        # Each listing is an edge of its own, as in a multigraph.
        parse_numbers([row.cell(2) or "1" for row in edges], lines, grid.delimiter, options.decimal),
        lines=np.array(lines, int),
        vertices=labels[ends:],
        mirrored=True,
        has_own_weights=any(len(row.cells) > 2 for row in edges),
        heeded=("delimiter", "decimal", "weights") if grid.attributes else ("delimiter", "decimal"),
        description="an adjacency list",
    )


def _multiline(grid: Grid) -> tuple[list[Row], list[Row]]:
    vertices, edges, rows = [], [], iter(grid.rows)
    for line, cells in rows:
        if len(cells) != 2 or not cells[1].isdecimal() or line in grid.attributes:
            raise ValueError(f"line {line}: expected a vertex and the number of its neighbours.")
        vertices.append(Row(line, cells[:1]))
        for _ in range(int(cells[1])):
            if (row := next(rows, None)) is None or len(row.cells) > 2:
                raise ValueError(f"line {line}: {cells[1]} neighbours should follow, one a line.")
            edges.append(Row(row.line, [cells[0], *row.cells]))
    return vertices, edges
