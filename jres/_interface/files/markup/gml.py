"""GML: a list of keys and values, where a value is a number, a string, or another such list in brackets."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...records import Records
from .. import assumptions
from ..tables.grid import Options
from ..tables.numerals import WHOLE
from .graph import Graph

_SPACE = r"(?:\s++|#[^\n]*+)*+"
_KEY = r'(?![-+.\d]++\s)[^\s\[\]"]++'
# The standard has no escapes, so `"C:\"` is a string. But many writers put \" within one, which then ends as usual.
_STRING = r'"(?:[^"\\]++|\\.)*+"(?![^\s\]])|"[^"]*+"'
_TOKEN = re.compile(rf'{_SPACE}(?:(\])|({_KEY}){_SPACE}(\[|{_STRING}|[^\s\[\]"]++)|\Z)')
_SPACES = re.compile(_SPACE)
_OPEN, _CLOSE = "[", "]"


class _Pair(NamedTuple):
    """A key and its value as written. The value is `_OPEN` where a list starts, and `_CLOSE` where one ends."""

    key: str
    value: str
    line: int


def read_gml(text: str, options: Options) -> Records:
    pairs, records = _pairs(text), None
    for pair in pairs:
        if pair.value == _CLOSE:
            raise _invalid(pair.line, "a bracket closes nothing")
        if pair.value != _OPEN:
            continue
        if pair.key != "graph":
            _skip_list(pairs, pair.line)
        elif records is not None:
            raise ValueError(f"line {pair.line}: it holds several graphs. Save each in a file of its own.")
        else:
            records = _read_graph(pairs, pair.line, Graph("GML", options))
    if records is None:
        raise ValueError("it is not a valid GML file, since it holds no graph.")
    return records


def _read_graph(pairs: Iterator[_Pair], first_line: int, graph: Graph) -> Records:
    declared: set[str] = set()
    labels: dict[str, str] = {}
    is_directed = False
    for key, value, line in _inside(pairs, first_line):
        if value != _OPEN:
            is_directed |= key == "directed" and _text(value) == "1"
        elif key == "node":
            fields = {field.key: field.value for field in _fields(pairs, line)}
            if "id" not in fields:
                raise ValueError(f"line {line}: a node has no id.")
            identifier = _identifier(fields["id"])
            if identifier in declared:
                raise ValueError(f"line {line}: two nodes have the same id, {identifier[:60]}.")
            declared.add(identifier)
            graph.add_vertex(identifier)
            if "label" in fields:
                labels[identifier] = _text(fields["label"])
            elif "name" in fields:
                graph.set_name(identifier, "name", _text(fields["name"]))
        elif key == "edge":
            _add_edge(graph, _fields(pairs, line), line)
        else:
            _skip_list(pairs, line)

    for identifier in graph.position:
        if identifier not in declared:
            line = graph.first_line(identifier)
            raise ValueError(f"line {line}: an edge ends at {identifier[:60]}, which is no node's id.")
    if is_directed:  # That may be said after the edges.
        graph.make_directed()
    # The ids are mere numbers, so the labels name the vertices if each has its own.
    has_labels = assumptions.are_labels(labels, len(declared))
    return graph.records([labels[identifier] for identifier in graph.position] if has_labels else None)


def _add_edge(graph: Graph, fields: list[_Pair], line: int) -> None:
    ends = {field.key: _identifier(field.value) for field in fields if field.key in ("source", "target")}
    graph.add_edge(ends.get("source"), ends.get("target"), False, line)
    for field in fields:
        if field.key not in ends:
            graph.set_value(field.key, _text(field.value), not field.value.startswith('"'), field.line)


def _fields(pairs: Iterator[_Pair], line: int) -> list[_Pair]:
    """The rest of the open list, without the lists within it, such as `graphics`."""
    fields = []
    for pair in _inside(pairs, line):
        if pair.value == _OPEN:
            _skip_list(pairs, pair.line)
        else:
            fields.append(pair)
    return fields


def _inside(pairs: Iterator[_Pair], line: int) -> Iterator[_Pair]:
    """The pairs up to the next closing bracket, of a list that opened on this line."""
    for pair in pairs:
        if pair.value == _CLOSE:
            return
        yield pair
    raise _invalid(line, "a bracket is never closed")


def _skip_list(pairs: Iterator[_Pair], line: int) -> None:
    depth = 1
    while depth:
        depth += sum(pair.value == _OPEN for pair in _inside(pairs, line)) - 1


def _pairs(text: str) -> Iterator[_Pair]:
    position, line = 0, 1
    while token := _TOKEN.match(text, position):
        if token.lastindex is None:
            return
        line += text.count("\n", position, token.end())
        position = token.end()
        yield _Pair("", _CLOSE, line) if token[1] else _Pair(token[2], token[3], line)

    spaces = _SPACES.match(text, position)
    start = spaces.end() if spaces else position
    found = text[start : start + 60].partition("\n")[0]
    raise _invalid(line + text.count("\n", position, start), f"expected a key and a value, but found {found!r}")


def _text(value: str) -> str:
    """Strings have HTML's entities in place of quotation marks and of letters beyond ASCII."""
    if not value.startswith('"'):
        return value
    return re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), value[1:-1].replace('\\"', '"'))


def _identifier(value: str) -> str:
    """The numbers 7, +7 and 007 are the same id."""
    is_padded_number = not WHOLE.fullmatch(value) and re.fullmatch(r"[-+]?[0-9]{1,100}", value)
    return str(int(value)) if is_padded_number else _text(value)


def _invalid(line: int, cause: str) -> ValueError:
    return ValueError(f"line {line}: it is not a valid GML file ({cause}).")
