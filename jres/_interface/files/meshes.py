"""Surface and volume meshes. A vertex's label is its row in the points, from 0.

OBJ and OFF are read here, since meshio rejects ordinary files of both kinds.
"""

import contextlib
import io
import itertools
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..._errors import import_extra
from ..._topology.labels import Ragged
from ..records import Records, counted, notice
from .text import check_vertex_count, decode, integers, marked_encoding, real, tokenised

MESHIO_FORMATS = ("ply", "stl", "vtk", "vtu", "gmsh")
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "tetra": 4}

Table = Int[np.ndarray, "cells corners"]


def read_obj(text: str) -> Records:
    points: list[list[float]] = []
    polygons, highest = [], (0, 0)
    # A continued line keeps its count, so that later line numbers stay right.
    text = (
        re.sub(r"(?m)^(?:.*\\\n)+.*$", lambda m: m[0].replace("\\\n", " ") + "\n" * m[0].count("\n"), text)
        if "\\\n" in text
        else text
    )
    for line, (keyword, *words) in tokenised(text, "#"):
        keyword = keyword.lower()
        if keyword == "v":
            points.append(_point(words, line))
        elif keyword in ("f", "l"):
            corners = integers([word.partition("/")[0] for word in words], line, -len(points))
            if 0 in corners or len(corners) < (3 if keyword == "f" else 2):
                raise ValueError(f"line {line}: too few vertices, or a vertex 0; OBJ counts from 1.")
            corners = [i - 1 if i > 0 else len(points) + i for i in corners]
            highest = max(highest, (max(corners) + 1, line))
            if keyword == "f":
                polygons.append(corners)
            else:
                polygons += map(list, itertools.pairwise(corners))
    if highest[0] > len(points):
        raise ValueError(f"line {highest[1]}: there is no vertex {highest[0]}; the file has {len(points)}.")
    return mesh_records(np.array(points), [], _by_length(polygons), "an OBJ mesh")


def read_off(text: str) -> Records:
    rows = list(tokenised(text, "#"))
    if not rows or not (keyword := re.match("(ST)?C?N?OFF", rows[0][1][0], re.IGNORECASE)):
        raise ValueError("line 1: an OFF file starts with OFF.")
    rows[0] = rows[0][0], " ".join(rows[0][1])[keyword.end() :].split()
    (first, header), *rows = [row for row in rows if row[1]] or [(1, [])]
    n, faces = integers([*header, "", ""][:2], first)
    check_vertex_count(n, first)
    if len(rows) != n + faces:
        raise ValueError(
            f"line {first}: the header promises {n} vertices and {faces} faces, but {len(rows)} lines follow."
        )
    polygons = []
    for line, words in rows[n:]:
        (count,) = integers(words[:1], line, 1)
        if len(words) <= count:
            raise ValueError(f"line {line}: the face has fewer than its {count} vertices.")
        polygons.append(integers(words[1 : count + 1], line, 0, n - 1))
    return mesh_records(
        np.array([_point(words, line) for line, words in rows[:n]]), [], _by_length(polygons), "an OFF mesh"
    )


def read_with_meshio(data: bytes, format: str) -> Records:
    mesh = _parse_with_meshio(data, format)
    simplices: list[Table] = []
    polygons: list[Table] = []
    for block in mesh.cells:
        kind, cells = block.type.rstrip("0123456789"), np.asarray(block.data, np.int64)
        if kind not in (*_CORNERS, "quad", "polygon"):
            raise ValueError(f"it has {block.type} cells, which are not simplices. Split them into tetrahedra.")
        corners = _CORNERS.get(kind, 4 if kind == "quad" else cells.shape[1])
        if cells.shape[1] > corners:
            notice(f"Kept only the corners of {counted(len(cells), f'{block.type} cell')}.")
        if cells.size and not 0 <= cells.min() <= cells.max() < len(mesh.points):
            raise ValueError(f"a cell refers to a vertex that is not among the {len(mesh.points)} points.")
        (simplices if kind in _CORNERS else polygons).append(cells[:, :corners])
    return mesh_records(np.asarray(mesh.points, float), simplices, polygons, f"a {format.upper()} mesh")


def _parse_with_meshio(data: bytes, format: str) -> Any:
    reader = getattr(import_extra("meshio", "mesh"), format).read
    if marked_encoding(data) or not re.search(rb"[\0-\x08]", data):
        data = re.sub(r"[ \t]*\n\s*" if format != "vtk" else r"[ \t]*\n", "\n", decode(data).strip() + "\n").encode()
    if format == "ply" and b"end_header" not in data:  # meshio would wait for it for ever
        raise ValueError("the PLY header has no end_header line.")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()), np.errstate(over="ignore"):
        (path := Path(folder, "mesh")).write_bytes(data)
        try:
            return reader(str(path))
        except Exception as error:  # its parsers fail in many ways
            raise ValueError(
                f"it is not a valid {format.upper()} file ({str(error) or type(error).__name__})."
            ) from None


def mesh_records(
    points: Float[np.ndarray, "n dimension"], simplices: list[Table], polygons: list[Table], description: str
) -> Records:
    """Polygons become fans of triangles from their first corner."""
    if split := sum(len(table) for table in polygons if table.shape[1] > 3):
        notice(f"Split {counted(split, 'quad or polygon face')} into triangles.")
    tables = [*simplices, *(table for table in polygons if table.shape[1] < 3)]
    tables += [table[:, [0, i, i + 1]] for table in polygons for i in range(1, table.shape[1] - 1)]
    proper = [table[(np.diff(np.sort(table, axis=1), axis=1) > 0).all(axis=1)] for table in tables]
    if degenerate := sum(map(len, tables)) - sum(map(len, proper)):
        notice(f"Dropped {counted(degenerate, 'cell')} with a repeated vertex.")
    if not sum(map(len, proper)):
        raise ValueError("the mesh has no faces or cells.")
    cells = Ragged.of_tables(*(np.sort(table, axis=1) for table in proper))
    if unused := len(points) - np.count_nonzero(np.bincount(cells.labels)):
        notice(f"Dropped {counted(unused, 'vertex')} that no cell uses.")
    return Records(cells, description=description, points=points)


def _point(words: list[str], line: int) -> list[float]:
    if len(words) < 2:
        raise ValueError(f"line {line}: a vertex needs its coordinates.")
    return [real(word.replace(",", "."), line) for word in [*words, "0"][:3]]


def _by_length(polygons: list[list[int]]) -> list[Table]:
    return [np.array([p for p in polygons if len(p) == size]) for size in sorted(set(map(len, polygons)))]
