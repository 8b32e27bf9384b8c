"""Surface and volume meshes. A vertex's label is its row in the points, from 0.

OBJ and OFF are read here, since meshio rejects ordinary files of both kinds.
"""

import itertools
import re
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..._topology.labels import Ragged
from ..records import Records, counted, notice
from .text import integers, real, tokenised

_CONTINUED = re.compile(r"(?m)^(?:.*+(?<=\\)\n)++.*+")
_OFF_KEYWORD = re.compile("(?:ST)?C?N?(4?)(n?)OFF|(?i:(?:ST)?C?N?OFF)")
_OFF_EXTRAS = {"ST": 2, "C": 4, "N": 3}
"""How many numbers follow a vertex's coordinates for each prefix: its texture, its colour and its normal."""

Lines = list[tuple[int, list[str]]]


def read_obj(text: str) -> Records:
    points: list[list[float]] = []
    polygons, highest = [], (0, 0)
    for line, (keyword, *words) in tokenised(_joined(text) if "\\\n" in text else text, "#"):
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
    return mesh_records(np.array(points), [], by_length(polygons), "an OBJ mesh")


def _joined(text: str) -> str:
    """Join continued lines, and leave empty ones in their place so that later line numbers stay right."""
    return _CONTINUED.sub(lambda lines: lines[0].replace("\\\n", " ") + "\n" * lines[0].count("\n"), text)


def read_off(text: str) -> Records:
    """The keyword is optional. With `n` the dimension follows it, and with `4` a last coordinate divides the others."""
    rows = list(tokenised(text, "#"))[::-1]
    first, header = rows.pop() if rows else (1, [""])
    if keyword := _OFF_KEYWORD.match(header[0]):
        header = " ".join(header)[keyword.end() :].split()
    elif not header[0].isdigit():
        raise ValueError(f"line {first}: an OFF file starts with OFF, or with its numbers of vertices and faces.")
    is_projective, has_dimension = map(bool, keyword.groups() if keyword else (False, False))
    while len(header) < 2 + has_dimension and rows:
        first, words = rows.pop()
        header += words
    *given, n, faces = integers([*header, "", "", ""][: 2 + has_dimension], first)
    rows.reverse()
    width = (given[0] if given else 3) + is_projective if given or is_projective else None
    if not _has_one_item_a_line(rows, n, faces):
        prefixes = keyword[0].replace("nOFF", "").upper() if keyword else ""
        per_vertex = (width or 3) + sum(count for prefix, count in _OFF_EXTRAS.items() if prefix in prefixes)
        rows = _rewrapped([(first, header[2 + has_dimension :]), *rows], n, faces, per_vertex) or rows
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
    points = np.array([_point(words, line, width) for line, words in rows[:n]])
    if is_projective and n:
        with np.errstate(all="ignore"):
            points = points[:, :-1] / points[:, -1:]
    return mesh_records(points, [], by_length(polygons), "an OFF mesh")


def _has_one_item_a_line(rows: Lines, n: int, faces: int) -> bool:
    are_vertices_alike = len({len(words) for _, words in rows[:n]}) <= 1
    return len(rows) == n + faces and are_vertices_alike and _are_faces(rows[n:])


def _are_faces(rows: Lines) -> bool:
    """Whether each line has a count, that many vertices, and at most a colour."""
    return all(words[0].isdecimal() and 0 < len(words) - int(words[0]) <= 5 for _, words in rows)


def _rewrapped(rows: Lines, n: int, faces: int, per_vertex: int) -> Lines | None:
    """One vertex or face a line, if the numbers after the count of edges are just those, however they are wrapped."""
    lines = [line for line, words in rows for _ in words][1:]
    numbers = [word for _, words in rows for word in words][1:]
    start = n * per_vertex
    if not 0 < start < len(numbers):
        return None
    vertices = [(lines[i], numbers[i : i + per_vertex]) for i in range(0, start, per_vertex)]
    # Only the end of a line can tell a face's colour from the next face.
    face_rows = [row for row in rows[1:] if row[0] >= lines[start]]
    if lines[start - 1] < lines[start] and len(face_rows) == faces and _are_faces(face_rows):
        return vertices + face_rows
    polygons = []
    while start < len(numbers) and numbers[start].isdecimal():
        stop = start + 1 + int(numbers[start])
        polygons.append((lines[start], numbers[start:stop]))
        start = stop
    return vertices + polygons if start == len(numbers) and len(polygons) == faces else None


def mesh_records(
    points: Float[np.ndarray, "..."], simplices: list[np.ndarray], polygons: list[np.ndarray], description: str
) -> Records:
    """From tables of cells. Polygons become fans of triangles from their first corner."""
    for table in (*simplices, *polygons):
        with np.errstate(invalid="ignore"):
            if not ((table >= 0) & (table < len(points)) & (table % 1 == 0)).all() or not table.shape[1]:
                raise ValueError(f"a cell is empty, or refers to a vertex that is not among the {len(points)} points.")
    simplices, polygons = ([table.astype(np.int64) for table in tables] for tables in (simplices, polygons))
    if split := sum(len(table) for table in polygons if table.shape[1] > 3):
        notice(f"Split {counted(split, 'quad or polygon face')} into triangles.")
    tables = [*simplices, *(table for table in polygons if table.shape[1] < 3)]
    tables += [_fans(table) for table in polygons if table.shape[1] > 2]
    proper = [table[(np.diff(np.sort(table, axis=1), axis=1) > 0).all(axis=1)] for table in tables]
    if degenerate := sum(map(len, tables)) - sum(map(len, proper)):
        notice(f"Dropped {counted(degenerate, 'cell')} with a repeated vertex.")
    if not sum(map(len, proper)):
        raise ValueError("the mesh has no faces or cells.")
    cells = Ragged.of_tables(*(np.sort(table, axis=1) for table in proper))
    if unused := len(points) - np.count_nonzero(np.bincount(cells.labels)):
        notice(f"Dropped {counted(unused, 'vertex')} that no cell uses.")
    return Records(cells, description=description, points=points)


def _fans(polygons: Int[np.ndarray, "k corners"]) -> Int[np.ndarray, "triangles 3"]:
    second = np.arange(1, polygons.shape[1] - 1)
    return polygons[:, np.column_stack([0 * second, second, second + 1])].reshape(-1, 3)


def _point(words: list[str], line: int, width: int | None = None) -> list[float]:
    """Three coordinates, of which the last may be left out, unless their number is given."""
    if len(words) < (width or 2):
        raise ValueError(f"line {line}: a vertex needs its coordinates.")
    return [real(word.replace(",", "."), line) for word in [*words, "0"][: width or 3]]


def by_length(polygons: list[Any]) -> list[np.ndarray]:
    return [np.array(list(group)) for _, group in itertools.groupby(sorted(polygons, key=len), len)]
