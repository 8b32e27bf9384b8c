"""Pajek networks. NetworkX's reader misreads their lists of neighbours, and merges vertices of one name."""

from collections.abc import Iterator

import numpy as np

from ..._topology.labels import Ragged
from ..records import Records, notice
from .tables.dialect import cut
from .tables.spelling import named_labels
from .text import check_vertex_count, integers, numbered_lines, real

_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""A project may hold these before its network. The first three have a `*Vertices` line of their own."""


def read_pajek(text: str) -> Records:
    n, section, row = None, "", 0
    names: dict[int, str] = {}
    edges: list[tuple[int, int, float, int]] = []
    is_directed = False
    height = first_column = 0  # The matrix of a two-mode network has the first mode as rows, and the second as columns.
    for line, content, words in _lines_of_networks(text):
        if words[0].startswith("*"):
            _check_matrix(section, row, height, line)
            section, row = words[0].lower(), 0
            if section not in _SECTIONS or (n is not None and section in _SECTIONS[:2]):
                notice(f"Read only the first network, up to {words[0][:60]} on line {line}.")
                break
            if section == "*vertices":
                (n,) = integers([*words, ""][1:2], line)
                first_column = integers(words[2:3], line, 0, n)[0] if words[2:] and words[2].isdecimal() else 0
                height = first_column or n
        elif n is None or section == "*network":
            raise ValueError(f"line {line}: expected `*Vertices` and their number.")
        elif section == "*vertices":
            (vertex,) = integers(words[:1], line, 1, n)
            if content.count('"') % 2:
                raise ValueError(f"line {line}: a quotation mark is not closed.")
            names[vertex] = [*cut(content, " "), ""][1] or str(vertex)
        elif section == "*matrix":
            row += 1
            if len(words) != n - first_column or row > height:
                raise ValueError(f"line {line}: the matrix must have {height} rows of {n - first_column} numbers.")
            weights = [real(word, line) for word in words]
            edges += [(row, i, weight, line) for i, weight in enumerate(weights, first_column + 1) if weight]
        else:
            vertex, *others = integers(words if section.endswith("list") else [*words, ""][:2], line, 1, n)
            is_weighted = not section.endswith("list") and len(words) > 2 and not words[2].isalpha()
            weight = real(words[2], line) if is_weighted else 1.0
            if section.startswith("*arcs"):
                edges += [(vertex, other, weight, line) for other in others]
                is_directed = True
            else:  # An undirected edge that is listed twice is two edges, whichever way round each is written.
                edges += [(min(vertex, other), max(vertex, other), weight, line) for other in others]
    else:
        _check_matrix(section, row, height, text.count("\n") + 1)
    if n is None:
        raise ValueError("line 1: expected `*Vertices` and their number.")
    check_vertex_count(n, 2 * len(edges) + len(names))
    if is_directed:
        notice("The network is directed. Directions are ignored.")

    table, labels = np.array(edges, float).reshape(-1, 4), _labels(names, n)
    ends = table[:, :2].astype(int) - 1
    lines = table[:, 3].astype(int)
    return Records(
        Ragged.of_tables(labels[ends]),
        table[:, 2],
        lines=lines,
        vertices=labels,
        mirrored=section == "*matrix" and {edge[:3] for edge in edges} == {(v, u, w) for u, v, w, _ in edges},
        description="a Pajek network",
    )


def _lines_of_networks(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """The number, the text and the words of each line, without comments and whatever precedes the first network."""
    has_started = is_skipping = has_own_vertices = False
    for line, content in numbered_lines(text):
        words = content.split()
        if not words or words[0].startswith(("%", "#")):
            continue
        keyword = words[0].lower()
        if not has_started and keyword in _OTHER_OBJECTS:
            is_skipping, has_own_vertices = True, keyword in _OTHER_OBJECTS[:3]
        elif is_skipping and keyword == "*vertices" and has_own_vertices:
            has_own_vertices = False
        elif not is_skipping or keyword.startswith("*"):
            has_started, is_skipping = True, False
            yield line, content, words


def _check_matrix(section: str, rows: int, n: int, line: int) -> None:
    if section == "*matrix" and rows != n:
        raise ValueError(f"line {line}: the matrix ends after {rows} of its {n} rows.")


def _labels(names: dict[int, str], n: int) -> np.ndarray:
    """The names if each vertex has its own, and otherwise the numbers."""
    if len(set(names.values())) == n > 0:
        return named_labels([names[i + 1] for i in range(n)])
    if any(name != str(vertex) for vertex, name in names.items()):
        notice("The vertices are labelled by number, since their names are missing or repeat.")
    return np.arange(1, n + 1)
