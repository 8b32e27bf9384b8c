"""METIS, Matrix Market and the nverts/simplices pair."""

import collections

import numpy as np
from jaxtyping import Int

from ..._topology.labels import Ragged
from ..adjacency import adjacency_records, edge_records
from ..records import Records
from .text import check_vertex_count, integers, real, tokenised


def read_metis(text: str) -> Records:
    """A header `n m [fmt [ncon]]`, then each vertex's neighbours on a line. An empty line is a lone vertex."""
    rows = collections.deque(
        (number, line.split())
        for number, line in enumerate(text.split("\n"), 1)
        if not line.lstrip().startswith(("%", "#"))
    )
    while rows and not rows[0][1]:
        rows.popleft()
    first, header = rows.popleft() if rows else (1, [])
    if not 2 <= len(header) <= 4 or set((header[2:3] or ["0"])[0]) - set("01"):
        raise ValueError(f"line {first}: a METIS header is `vertices edges [format]`, not {' '.join(header)[:60]!r}.")
    n, m, flags, constraints = [*integers(header, first), *(0, 1)[len(header) - 2 :]]
    check_vertex_count(n, first)
    skipped, step = flags // 100 % 10 + flags // 10 % 10 * constraints, 1 + flags % 10

    edges, weights, lines = [], [], []
    for vertex, (line, words) in enumerate(rows, 1):
        if words and vertex > n:
            raise ValueError(f"line {line}: there are more lines than the header's {n} vertices; empty ones count.")
        if len(words := words[skipped:]) % step:
            raise ValueError(f"line {line}: a neighbour has no weight.")
        edges += [(vertex, other) for other in integers(words[::step], line, 1, n)]
        weights += [real(word, line) for word in words[1::2]] if step == 2 else [1.0] * len(words)
        lines += [line] * (len(words) // step)
    entries = collections.Counter(zip(edges, map(str, weights)))
    for (u, v), weight, line in zip(edges, map(str, weights), lines):
        if entries[(u, v), weight] != entries[(v, u), weight]:
            raise ValueError(f"line {line}: vertex {u} lists {v}, but {v} does not list {u} in the same way.")
    table = np.array(edges, np.int64).reshape(-1, 2)
    once = table[:, 0] <= table[:, 1]
    if m not in (once.sum(), len(table) // 2):
        raise ValueError(f"line {first}: the header promises {m} edges, but the file lists {once.sum()}.")
    records = edge_records(table[once], np.array(weights)[once] if step == 2 else None, np.arange(1, n + 1))
    records.lines, records.description = np.array(lines)[once].tolist(), "a METIS graph"
    return records


def read_matrix_market(text: str) -> Records:
    """A square matrix of weights. SciPy's reader would not tell which line an entry came from."""
    banner = text.lstrip().partition("\n")[0].lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket":
        raise ValueError("line 1: expected a banner such as `%%MatrixMarket matrix coordinate real symmetric`.")
    layout, field, symmetry = banner[2:]
    if layout not in ("coordinate", "array") or field == "complex" or symmetry not in ("general", "symmetric"):
        raise ValueError(f"line 1: a {layout} {field} {symmetry} matrix does not hold the weights of a graph.")
    (first, size), *rows = list(tokenised(text, "%")) or [(1, [])]
    if len(size) != 2 + (layout == "coordinate"):
        raise ValueError(f"line {first}: expected the size of the matrix.")
    n, width, *declared = integers(size, first)
    if n != width:
        raise ValueError(f"line {first}: the matrix is {n} x {width}, and an adjacency matrix is square.")
    check_vertex_count(n, first)
    expected = declared[0] if declared else n * n if symmetry == "general" else n * (n + 1) // 2
    if len(rows) != expected:
        raise ValueError(f"line {first}: the header promises {expected} entries, but the file lists {len(rows)}.")
    cells = 1 if layout == "array" else 2 if field == "pattern" else 3
    for line, words in rows:
        if len(words) != cells:
            raise ValueError(f"line {line}: expected {cells} numbers, but found {len(words)}.")

    lines = np.array([line for line, _ in rows], int)
    values = np.array([real(words[-1], line) for line, words in rows])
    if layout == "coordinate":
        entries = np.array([integers(words[:2], line, 1, n) for line, words in rows], np.int64).reshape(-1, 2)
    else:  # column by column, and in a symmetric matrix only from the diagonal down
        stored, present = np.ones((n, n)) if symmetry == "general" else np.tri(n).T, values != 0
        entries, values, lines = 1 + np.argwhere(stored)[present], values[present], lines[present]
    records = adjacency_records(entries, None if field == "pattern" else values, np.arange(1, n + 1), lines)
    records.description = "a Matrix Market adjacency matrix"
    return records


def read_numbers(text: str) -> Int[np.ndarray, "2 k"]:
    """The line and the value of each integer."""
    entries = [(line, value) for line, words in tokenised(text, "#") for value in integers(words, line, -(2**63))]
    return np.array(entries, np.int64).reshape(-1, 2).T


def join_pair(simplices: Int[np.ndarray, "2 total"], nverts: Int[np.ndarray, "2 k"]) -> Records:
    """The vertices of all simplices end to end, cut by the sizes in the other file."""
    (lines, vertices), sizes = simplices, nverts[1]
    if (sizes < 1).any():
        raise ValueError(f"the size on line {nverts[0, sizes.argmin()]} of the nverts file is not positive.")
    if (total := sum(sizes.tolist())) != len(vertices):
        raise ValueError(f"there are {len(vertices):,} vertices, but the sizes in the nverts file sum to {total:,}.")
    first_lines = lines[np.cumsum(sizes) - sizes].tolist()
    return Records(Ragged(vertices, sizes), lines=first_lines, description="an nverts/simplices pair")
