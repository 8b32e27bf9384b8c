"""METIS graphs."""

import collections

import numpy as np

from ..._topology.labels import Ragged
from ..records import Records, notice
from .text import check_vertex_count, integers, real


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
    check_vertex_count(n, len(rows), first)
    skipped, step = flags // 100 % 10 + flags // 10 % 10 * max(constraints, 1), 1 + flags % 10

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
    if len(rows) - text.endswith("\n") < n:  # editors remove empty lines from the end
        notice(f"The header promises {n:,} vertices, but fewer lines follow. The rest were taken for lone vertices.")
    return Records(
        Ragged.of_tables(table[once]),
        np.array(weights)[once] if step == 2 else None,
        lines=np.array(lines, int)[once],
        vertices=np.arange(1, n + 1),
        description="a METIS graph",
    )
