"""Reading a complex from a file."""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._complex import Complex, assemble
from ..._errors import InputWarning, check_option
from ..records import Records, tabulate
from . import formats, hif, matrices, meshes, through_meshio
from .detect import detect, suffix_of
from .konect import read_konect
from .markup.gexf import read_gexf
from .markup.gml import read_gml
from .markup.graphml import read_graphml
from .metis import read_metis
from .neighbours import read_adjacency_list
from .objects import read_json
from .pair import read_pair
from .pajek import read_pajek
from .ply import read_ply
from .tables.grid import Options
from .tables.lists import read_list
from .tables.matrix import read_matrix
from .text import decode, load, naming

PathLike = str | os.PathLike[str]

_WITH_OPTIONS: dict[str, Callable[[str, Options], Records]] = {
    "matrix": read_matrix,
    "konect": read_konect,
    "adjlist": read_adjacency_list,
    "multiline_adjlist": partial(read_adjacency_list, multiline=True),
    "json": read_json,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "gml": read_gml,
    "mtx": matrices.read_matrix_market,
}
_WITHOUT_OPTIONS: dict[str, Callable[[str], Records]] = {
    "metis": read_metis,
    "hif": lambda text: hif.hif_records(hif.parse_json(text)),
    "pajek": read_pajek,
    "obj": meshes.read_obj,
    "off": meshes.read_off,
}


class Reading(NamedTuple):
    complex: Complex
    description: str
    points: Float[np.ndarray, "points dimension"] | None


def read(
    path: PathLike,
    *,
    max_dim: int | None = None,
    format: formats.FileFormat | None = None,
    columns: Sequence[str | int] | str | None = None,
    weights: bool | str | int | None = None,
    resistances: bool = False,
    parallel: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Complex:
    """A complex from a file. It costs time linear in the file's size, plus that of `Complex`.

    Options left at None are detected. Whatever is merged, dropped or open to doubt gives an `InputWarning`, which
    names the option that settles it.

    Args:
        path: a file, which may be gzipped, or "-" for standard input.
        max_dim: keep only the faces up to this dimension.
        format: "list", "matrix", "konect", "adjlist", "multiline_adjlist", "metis", "mtx", "npz", "nverts", "hif",
            "json", "graphml", "gml", "gexf", "pajek", "obj", "off", "ply", "stl", "vtk", "vtu" or "gmsh".
        columns: the names of a table's vertex columns, or their positions from 0.
        weights: False ignores weights. True makes the last column of a list the weight; a string or a position
            chooses a column or an attribute. By default `1 2 3` is a triangle, and `1 2 0.5` is a weighted edge.
        resistances: the file's numbers are resistances, not conductances.
        parallel: every listing of an edge is a conductor of its own, whichever way round, and they add. By default
            `A B` and `B A` are the two directions of one edge, which gets their mean weight.
        header: whether a table's first row names its columns.
        delimiter: the character between a table's cells, or "tab" or "space".
        decimal: a table's decimal mark, "." or ",".
        encoding: of the text. By default a byte-order mark, then UTF-8, then Windows-1252.

    Returns:
        The closure of the file's simplices, with its labels and weights.

    Raises:
        ValueError: the file is faulty, ambiguous, too large, or in a format that jres does not read. The message
            names the file and, where it can, the line.
        ImportError: the format needs an extra that is not installed.
        OSError: the file cannot be opened.

    Examples:
        >>> import jres, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "calls.csv")
        ...     _ = path.write_text("day,caller,callee,minutes\\nMon,Ada,Bob,12\\nTue,Bob,Cy,3\\n")
        ...     K = jres.read(path, columns=["caller", "callee"], weights="minutes")
        >>> K.simplices(1).tolist(), K.weights(1).tolist()
        ([['Ada', 'Bob'], ['Bob', 'Cy']], [12.0, 3.0])
    """
    options = Options(weights, checked_columns(columns), header, delimiter, decimal, parallel)
    return read_described(path, max_dim, format, resistances, encoding, options).complex


def read_points(path: PathLike, *, format: formats.FileFormat | None = None) -> Float[np.ndarray, "points dimension"]:
    """The coordinates in a mesh file, in linear time.

    Args:
        path: as for `read`.
        format: as for `read`.

    Returns:
        One row a point. Row i belongs to the vertex that `read` labels i.

    Raises:
        ValueError: the file is faulty, or is no mesh.
        ImportError: the format needs an extra that is not installed.
        OSError: the file cannot be opened.
    """
    with naming(path), warnings.catch_warnings(action="ignore", category=InputWarning):
        if (points := _records(Path(path), format, None, Options()).points) is None:
            raise ValueError("it is not a mesh, so it has no coordinates.")
    return points


def checked_columns(columns: Any) -> tuple[str | int, ...] | None:
    """One string holds them all, between commas."""
    if columns is None:
        return None
    listed = columns.split(",") if isinstance(columns, str) else list(columns) if np.iterable(columns) else []
    if len(listed) < 2 or not all(isinstance(column, str | int | np.integer) for column in listed):
        raise ValueError(f"`columns` must hold the names or positions of two or more columns, not {columns!r}.")
    return tuple(column if isinstance(column, str) else int(column) for column in listed)


def read_described(
    path: PathLike, max_dim: int | None, format: str | None, resistances: bool, encoding: str | None, options: Options
) -> Reading:
    """`read`, with how the file was understood."""
    with naming(path):
        records = _records(Path(path), format, encoding, options)
        if options.weights is False:
            records.weights, records.resistances = None, False
        elif options.weights is not None and records.weights is None:
            raise ValueError(f"weights were asked for, but it is {records.description} without any.")
        records.resistances |= resistances
        records.is_from_file = True
        if options.parallel and not records.mirrored:
            records.as_parallel()
        labels, tables = tabulate(records, max_dim)
        description, points = (
            records.description + "; the weights are resistances" * records.resistances,
            records.points,
        )
        del records  # the closure needs the room
        return Reading(assemble(labels, tables, max_dim), description, points)


def _records(path: Path, format: str | None, encoding: str | None, options: Options) -> Records:
    if format is not None:
        check_option("format", format, formats.FileFormat)
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {options.decimal!r}.")
    data, is_detected = load(path), format is None
    format = format or detect(path, data)
    if options.columns and format not in ("list", "json"):
        raise ValueError(f"the option `columns` is for tables, but the format is {format}. See the option `format`.")
    if format == "npz":
        return matrices.read_npz(data, options)
    if format == "ply":
        return read_ply(data, encoding)
    if format in through_meshio.MESHIO_FORMATS:
        return through_meshio.read_with_meshio(data, format)
    text = decode(data, encoding)
    del data  # a large file should be in memory only once
    if format == "list":
        edges_only = suffix_of(path) in formats.EDGE_SUFFIXES
        return read_list(text, options, edges_only=edges_only, may_be_matrix=is_detected and not edges_only)
    if format == "nverts":
        return read_pair(path, text, encoding)
    return _WITH_OPTIONS[format](text, options) if format in _WITH_OPTIONS else _WITHOUT_OPTIONS[format](text)
