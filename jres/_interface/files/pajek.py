"""Pajek networks. NetworkX's reader misreads their lists of neighbours, and merges vertices of one name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._topology.labels import Ragged
from ..records import Records, notice
from . import assumptions
from .tables.dialect import cut
from .tables.grid import Options
from .tables.spelling import named_labels
from .text import check_vertex_count, integers, numbered_lines, real

_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""A project may hold these before its network. The first three have a `*Vertices` line of their own."""
_RELATION = re.compile(r'\s*\*\w+\s*(?::\s*(\d+))?\s*"?((?<=")[^"]*|(?(1).*))')
"""The number and the title in a heading such as `*Arcs :2 "likes"`. Either may be left out."""


class _Edge(NamedTuple):
    source: int
    target: int
    weight: float | None
    line: int
    is_undirected: bool
    relation: str


def read_pajek(text: str, options: Options) -> Records:
    n, section, row = None, "", 0
    names: dict[int, str] = {}
    edges: list[_Edge] = []
    relation, titles = "", dict[str, str]()
    is_directed = False
    height = first_column = 0  # The matrix of a two-mode network has the first mode as rows, and the second as columns.
    for line, content, words in _lines_of_networks(text):
        if words[0].startswith("*"):
            _check_matrix(section, row, height, line)
            section, row = words[0].lower().partition(":")[0], 0
            if section not in _SECTIONS or (n is not None and section in _SECTIONS[:2]):
                notice(f"Read only the first network, up to {words[0][:60]} on line {line}.")
                break
            if section == "*vertices":
                (n,) = integers([*words, ""][1:2], line)
                first_column = integers(words[2:3], line, 0, n)[0] if words[2:] and words[2].isdecimal() else 0
                height = first_column or n
            number, title = heading.groups("") if (heading := _RELATION.match(content)) else ("", "")
            relation = number or title or (f"the matrix on line {line}" if section == "*matrix" else "")
            if title.strip():
                titles[relation] = title.strip()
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
            entries = enumerate(weights, first_column + 1)
            edges += [_Edge(row, i, weight, line, False, relation) for i, weight in entries if weight]
        else:
            own_relation = words.pop(0)[:-1] if words[0].endswith(":") and len(words) > 1 else relation
            vertex, *others = integers(words if section.endswith("list") else [*words, ""][:2], line, 1, n)
            is_weighted = not section.endswith("list") and len(words) > 2 and not words[2].isalpha()
            weight = real(words[2], line) if is_weighted else None
            is_undirected = section.startswith("*edges")
            edges += [_Edge(vertex, other, weight, line, is_undirected, own_relation) for other in others]
            is_directed |= not is_undirected
    else:
        _check_matrix(section, row, height, text.count("\n") + 1)
    if n is None:
        raise ValueError("line 1: expected `*Vertices` and their number.")
    check_vertex_count(n, 2 * len(edges) + len(names))
    if is_directed:
        notice("The network is directed. Directions are ignored.")

    relations = {edge.relation: titles.get(edge.relation, edge.relation or "unnamed") for edge in edges}
    chosen = [number for number, title in relations.items() if number and str(options.weights) in (number, title)]
    if chosen:
        edges = [edge for edge in edges if edge.relation in chosen]
    else:
        assumptions.merged_relations(list(relations.values()), " The option `weights` picks one by name or number.")

    labels = named_labels([names[i + 1] for i in range(n)]) if assumptions.are_labels(names, n) else np.arange(1, n + 1)
    ends = np.array([edge[:2] for edge in edges], int).reshape(-1, 2) - 1
    return Records(
        Ragged.of_tables(labels[ends]),
        np.array([1.0 if edge.weight is None else edge.weight for edge in edges]),
        lines=np.array([edge.line for edge in edges], int),
        vertices=labels,
        mirrored=section == "*matrix" and {edge[:3] for edge in edges} == {(v, u, w) for u, v, w, *_ in edges},
        parallel=np.array([edge.is_undirected for edge in edges], bool),
        has_own_weights=any(edge.weight is not None for edge in edges),
        heeded=("weights",) if chosen else (),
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
