"""STL, VTK, VTU and Gmsh, through meshio. It skips what it does not know, so its result is held against the header."""

import codecs
import contextlib
import io
import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import import_extra
from ..._topology.closure import Table
from ..records import Records, counted, notice
from .meshes import mesh_records
from .text import check_vertex_count, decode

MESHIO_FORMATS = ("stl", "vtk", "vtu", "gmsh")

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "tetra": 4}
_DECLARED_CELLS = {"vtk": rb"(?im)^CELL_TYPES +(\d+)", "vtu": rb"""NumberOfCells\s*=\s*["']\s*(\d+)"""}
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE
_LAST_WORDS = {"stl": b"endsolid", "gmsh": b"$endelements"}


def read_with_meshio(data: bytes, format: str) -> Records:
    is_text = data.startswith(_BYTE_ORDER_MARKS) or not re.search(rb"[\0-\x08]", data)
    if is_text:
        lines = (line.rstrip() if format == "vtk" else line.strip() for line in decode(data).strip().split("\n"))
        data = "".join(f"{line}\n" for line in lines if line or format == "vtk").encode()
    _check_header(data, format, is_text)
    mesh = _parse(data, format)
    declared = sum(map(int, re.findall(_DECLARED_CELLS[format], data))) if format in _DECLARED_CELLS else 0
    if declared and declared != (found := sum(map(len, mesh.cells))):
        raise ValueError(
            f"the header promises {counted(declared, 'cell')}, but meshio reads {found:,}. It skips triangle strips, "
            "polylines and polyvertices: triangulate the mesh first."
        )

    simplices: list[Table] = []
    polygons: list[Table] = []
    for block in mesh.cells:
        if (kind := block.type.rstrip("0123456789")) not in (*_CORNERS, "quad", "polygon"):
            raise ValueError(f"it has {block.type} cells, which are not simplices. Split them into tetrahedra.")
        cells = np.asarray(block.data, np.int64)
        if cells.ndim != 2 or cells.shape[1] < (corners := _CORNERS.get(kind, 4 if kind == "quad" else cells.shape[1])):
            raise ValueError(f"its {block.type} cells lack some of their vertices.")
        if cells.shape[1] > corners:
            notice(f"Kept only the corners of {counted(len(cells), f'{block.type} cell')}.")
        (simplices if kind in _CORNERS else polygons).append(cells[:, :corners])
    points = np.asarray(mesh.points, float)
    return mesh_records(
        points if points.ndim == 2 else np.zeros((0, 3)), simplices, polygons, f"a {format.upper()} mesh"
    )


def _check_header(data: bytes, format: str, is_text: bool) -> None:
    if format == "vtu" and (pieces := len(re.findall(rb"<Piece\b", data))) > 1:
        raise ValueError(f"it has {pieces} pieces, of which meshio keeps only the last. Merge them into one.")
    if format in ("vtk", "vtu") and re.search(rb'(?i)(DATASET\s+|type=")POLYDATA', data[:1000]):
        raise ValueError("jres does not read VTK's POLYDATA. Save it as an unstructured grid, or as PLY.")
    if format == "vtk" and (sides := re.search(rb"(?im)^DIMENSIONS((?: +\d+)+)", data)):
        check_vertex_count(math.prod(map(int, sides[1].split())), len(data))
    if (word := _LAST_WORDS.get(format)) and (is_text or format == "gmsh") and word not in data.lower():
        raise ValueError(f"the file is cut short: it has no {word.decode()} line.")


def _parse(data: bytes, format: str) -> Any:
    reader = getattr(import_extra("meshio", "mesh"), format).read
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        (path := Path(folder, "mesh")).write_bytes(data)
        try:
            return reader(str(path))
        except Exception as error:  # its parsers fail in many ways
            raise ValueError(
                f"it is not a valid {format.upper()} file ({str(error) or type(error).__name__})."
            ) from None
