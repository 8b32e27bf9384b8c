"""PLY meshes, as text or binary. meshio refuses many valid ones, and never returns from some that are cut short."""

import itertools
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..records import Records, notice
from .meshes import by_length, mesh_records
from .text import decode, integers, real, tokenised

_TYPES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"},
    **{"int64": "q", "uint64": "Q", "float64": "d"},
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_END = re.compile(rb"(?i)[\r\n][ \t]*+end_header[ \t]*+(\r\n|\n|\r|\Z)")


class Property(NamedTuple):
    name: str
    type: str
    length_type: str | None
    """That of the length, if the property is a list."""


class Element(NamedTuple):
    name: str
    size: int
    properties: list[Property]

    def cut_short(self) -> ValueError:
        noun = {"vertex": "vertices"}.get(self.name, f"{self.name}s")
        return ValueError(f"the header promises {self.size:,} {noun}, but the file ends before the last of them.")


Columns = dict[str, Any]
"""By property, its values in each row: an array, or a list where their lengths differ."""


def read_ply(data: bytes, encoding: str | None) -> Records:
    is_plain = not encoding and data.startswith(b"ply")  # Otherwise it may have a byte-order mark.
    if not is_plain and b"binary_" not in data[:200]:
        data = decode(data, encoding).encode()
    if not (end := _END.search(data)):
        raise ValueError("the PLY header has no end_header line.")
    header = data[: end.end()].decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
    order, elements = _parse_header(header)
    if order:
        tables = dict(_binary_elements(data, end.end(), order, elements))
    else:
        tables = dict(_text_elements("\n" * header.count("\n") + decode(data[end.end() :]), elements))

    vertices = tables.pop("vertex", {})
    if not {"x", "y"} <= vertices.keys() or any(np.ndim(vertices[axis][:1]) > 1 for axis in "xyz" if axis in vertices):
        raise ValueError("the PLY header declares no vertices with coordinates.")
    with np.errstate(invalid="ignore"):
        points = np.column_stack([np.asarray(vertices[axis], float) for axis in "xyz" if axis in vertices])
    polygons = [table for name, columns in tables.items() for table in _cells(name, columns)]
    return mesh_records(points, [], polygons, "a PLY mesh")


def _parse_header(header: str) -> tuple[str, list[Element]]:
    order, elements = None, list[Element]()
    for line, words in tokenised(header.lower(), "\0"):
        match words:
            case ["ply"] | ["end_header"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, size] if name not in [element.name for element in elements[-100:]]:
                elements.append(Element(name, integers([size], line)[0], []))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append(Property(name, _TYPES[kind], None))
            case ["property", "list", length, kind, name] if elements and {length, kind} <= _TYPES.keys():
                elements[-1].properties.append(Property(name, _TYPES[kind], _TYPES[length]))
            case _:
                raise ValueError(f"line {line}: {' '.join(words)[:60]!r} does not belong in a PLY header.")
    if order is None:
        raise ValueError("the PLY header has no format line.")
    return order, [element for element in elements if element.size and element.properties]


def _text_elements(text: str, elements: list[Element]) -> Iterator[tuple[str, Columns]]:
    rows = tokenised(text, "#")
    if sum(1 for _ in tokenised(text, "#")) != sum(element.size for element in elements):
        rows = iter(_rewrapped(text, elements) or rows)
    for element in elements:
        columns: list[list[Any]] = [[] for _ in element.properties]
        for line, words in itertools.islice(rows, element.size):
            values, at = [real(word.replace(",", "."), line) for word in words], 0
            for column, each in zip(columns, element.properties):
                length = integers(words[at : at + 1] or ["0"], line)[0] if each.length_type else 0
                if at + length >= len(values):
                    raise ValueError(f"line {line}: the {element.name} lacks some of its {each.name}.")
                column.append(values[at + 1 : at + 1 + length] if each.length_type else values[at])
                at += 1 + length
        if len(columns[0]) < element.size:
            raise element.cut_short()
        yield element.name, {each.name: column for each, column in zip(element.properties, columns)}
    if extra := next(rows, None):
        raise ValueError(f"line {extra[0]}: there are more lines than the header promises.")


def _rewrapped(text: str, elements: list[Element]) -> list[tuple[int, list[str]]] | None:
    """One item a line, if the numbers are just those that the header promises, however they are wrapped."""
    lines = [line for line, words in tokenised(text, "#") for _ in words]
    numbers = [word for _, words in tokenised(text, "#") for word in words]
    rows, stop = [], 0
    for element in elements:
        for _ in range(element.size):
            start = stop
            for each in element.properties:
                if stop >= len(numbers) or (each.length_type and not numbers[stop].isdecimal()):
                    return None
                stop += 1 + (int(numbers[stop]) if each.length_type else 0)
            rows.append((lines[start], numbers[start:stop]))
    return rows if stop == len(numbers) else None


def _binary_elements(data: bytes, at: int, order: str, elements: list[Element]) -> Iterator[tuple[str, Columns]]:
    for element in elements:
        least = sum(struct.calcsize(order + (each.length_type or each.type)) for each in element.properties)
        if at + least * element.size > len(data):
            raise element.cut_short()
        columns, at = _equal_rows(data, at, order, element) or _unequal_rows(data, at, order, element)
        yield element.name, dict(zip((each.name for each in element.properties), columns))
    if data[at:].strip():
        notice(f"Ignored {len(data) - at:,} bytes after all that the header promises.")


def _equal_rows(data: bytes, at: int, order: str, element: Element) -> tuple[list[Any], int] | None:
    """All rows at once, if their lists are as long as the first row's."""
    first, end = _binary_row(data, at, order, element)
    if at + (end - at) * element.size > len(data):
        return None
    fields: list[tuple[Any, ...]] = []
    for i, (each, value) in enumerate(zip(element.properties, first)):
        fields += [(f"length{i}", order + each.length_type)] if each.length_type else []
        fields.append((str(i), order + each.type, np.shape(value)))
    table = np.frombuffer(data, fields, element.size, at)
    if any(
        each.length_type and (table[f"length{i}"] != len(first[i])).any() for i, each in enumerate(element.properties)
    ):
        return None
    return [table[str(i)] for i in range(len(first))], at + table.nbytes


def _unequal_rows(data: bytes, at: int, order: str, element: Element) -> tuple[list[Any], int]:
    rows = []
    for _ in range(element.size):
        row, at = _binary_row(data, at, order, element)
        rows.append(row)
    return [list(column) for column in zip(*rows)], at


def _binary_row(data: bytes, at: int, order: str, element: Element) -> tuple[list[Any], int]:
    row = []
    try:
        for each in element.properties:
            layout = order + each.type
            if each.length_type:
                (length,) = struct.unpack_from(order + each.length_type, data, at)
                at, layout = at + struct.calcsize(order + each.length_type), f"{order}{length}{each.type}"
            values = struct.unpack_from(layout, data, at)
            row.append(list(values) if each.length_type else values[0])
            at += struct.calcsize(layout)
    except struct.error:
        raise element.cut_short() from None
    return row, at


def _cells(name: str, columns: Columns) -> list[np.ndarray]:
    """The polygons of an element, in tables by their number of corners."""
    corners = columns.get("vertex_indices", columns.get("vertex_index"))
    if name == "edge" and corners is None and {"vertex1", "vertex2"} <= columns.keys():
        corners = list(map(list, zip(columns["vertex1"], columns["vertex2"])))
    if corners is None and name not in ("face", "edge"):
        return []  # materials and the like
    if name not in ("face", "edge", "tristrips"):
        raise ValueError(f"it has {name} elements, and jres reads only the faces, strips and edges of a PLY file.")
    if corners is None or np.ndim(corners[0]) != 1:
        raise ValueError(f"its {name} elements have no list vertex_indices, only {', '.join(columns)}.")
    if name == "tristrips":  # -1 starts a new strip
        triples = (list(strip[i : i + 3]) for strip in corners for i in range(len(strip) - 2))
        corners = [triple for triple in triples if -1 not in triple]
    return [corners] if isinstance(corners, np.ndarray) else by_length(corners)
