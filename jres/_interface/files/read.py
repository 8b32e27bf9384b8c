"""Reading a complex, or a data set of them, from a file."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._complex import Complex, assemble
from ..._errors import InputWarning, check_option
from ..members import to_complexes
from ..records import Name, Records, notice, tabulate
from . import formats, hif, matrices, meshes, through_meshio
from .detect import detect, suffix_of
from .facets import read_facets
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
from .tu import is_tu, read_tu

PathLike = str | os.PathLike[str]

_WITH_OPTIONS: dict[str, Callable[[str, Options], Records]] = {
    "matrix": read_matrix,
    "konect": read_konect,
    "adjlist": read_adjacency_list,
    "multiline_adjlist": partial(read_adjacency_list, multiline=True),
    "json": read_json,
    "hif": lambda text, options: hif.hif_records(hif.parse_json(text), options),
    "facets": read_facets,
    "pajek": read_pajek,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "gml": read_gml,
    "mtx": matrices.read_matrix_market,
}
_WITHOUT_OPTIONS: dict[str, Callable[[str], Records]] = {
    "metis": read_metis,
    "obj": meshes.read_obj,
    "off": meshes.read_off,
}


class Reading(NamedTuple):
    complexes: dict[Name, Complex]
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
        format: "list", "matrix", "konect", "adjlist", "multiline_adjlist", "metis", "mtx", "npz", "nverts", "facets",
            "tu", "hif", "json", "graphml", "gml", "gexf", "pajek", "obj", "off", "ply", "stl", "vtk", "vtu" or "gmsh".
        columns: the names of a table's vertex columns, or their positions from 0.
        weights: False ignores weights. True makes the last column of a list the weight; a string or a position
            chooses a column or an attribute. By default `1 2 3` is a triangle, and `1 2 0.5` is a weighted edge.
        resistances: the file's numbers are resistances, not conductances.
        parallel: every listing of an edge is a conductor of its own, whichever way round, and they add. By default
            `A B` and `B A` are the two directions of one edge, which gets their mean weight.
        header: whether a table's first row names its columns.
        delimiter: the character between a table's cells, or "tab" or "space".
        decimal: a table's decimal mark, "." or ",".
        encoding: of the text. By default UTF-8, UTF-16 or UTF-32 with a byte-order mark, or Windows-1252.

    Returns:
        The closure of the file's simplices, with its labels and weights.

    Raises:
        ValueError: the file is faulty, ambiguous, too large, or in a format that jres does not read. The message
            names the file and, where it can, the line. A file of several complexes is for `read_all`.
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
    columns = checked_columns(columns)
    options = Options(format, encoding, resistances, weights, columns, header, delimiter, decimal, parallel)
    with naming(path):
        records = _with_options(path, options)
        if records.members and (count := len(records.members.names)) > 1:
            raise ValueError(f"it holds {count:,} complexes. Read them with `jres.read_all`.")
        labels, tables = tabulate(records, max_dim)
        del records  # the closure needs the room
        return assemble(labels, tables, max_dim)


def read_all(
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
) -> dict[Name, Complex]:
    """Every complex in a file, by name. It costs time linear in the file's size, plus a sort of all the faces.

    A file of many holds lists such as `name=[[1,2,3],[2,3,4]]`, or JSON records with a `triangulation` and an `id`,
    or is a table with a column `complex` or `graph_id`, or the `NAME_A.txt` of a TU data set. Any other file that
    `read` takes gives one complex, named after the file.

    Args:
        path: as for `read`, or the folder of a TU data set. max_dim, format, columns, resistances, parallel, header,
            delimiter, decimal and encoding are as for `read` too.
        weights: as for `read`. For a TU data set, the position of a column of its edges' attributes.

    Returns:
        The complexes in the file's order. Those without a name, such as the graphs of a TU data set, count from 1.

    Raises:
        ValueError: as for `read`. The message names the member at fault.
        ImportError: the format needs an extra that is not installed.
        OSError: the file cannot be opened.

    Examples:
        >>> import jres, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "spaces.txt")
        ...     _ = path.write_text("disc=[[1,2,3]]\\ncircle=[[1,2],[1,3],[2,3]]\\n")
        ...     jres.read_all(path)
        {'disc': Complex(dim=2, simplices=[3, 3, 1]), 'circle': Complex(dim=1, simplices=[3, 3])}
    """
    columns = checked_columns(columns)
    options = Options(
        format, encoding, resistances, weights, columns, header, delimiter, decimal, parallel, as_data_set=True
    )
    return read_described(path, lambda _: max_dim, options).complexes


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
        if (points := _records(Path(path), format, Options()).points) is None:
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


def read_described(path: PathLike, max_dim_for: Callable[[Records], int | None], options: Options) -> Reading:
    """`read_all`, with how the file was understood. The dimension to keep may depend on what it lists."""
    with naming(path):
        records = _with_options(path, options)
        max_dim, description, points = max_dim_for(records), records.description, records.points
        if records.members:
            return Reading(to_complexes(records, records.members, max_dim), description, points)
        labels, tables = tabulate(records, max_dim)
        del records  # the closure needs the room
        name = Path(Path(path).name.removesuffix(".gz")).stem
        return Reading({name: assemble(labels, tables, max_dim)}, description, points)


def _with_options(path: PathLike, options: Options) -> Records:
    """What a file lists, with the options applied."""
    format = options.format
    if format is None and is_tu(Path(path)):
        if options.as_data_set:
            format = "tu"
        else:
            notice("The file is part of a TU data set, and was read on its own. `jres.read_all` gives each graph.")
    elif format is None and options.as_data_set and os.fspath(path).removesuffix(".gz").endswith("_A.txt"):
        notice("Read the file as one complex. To split a TU data set, put NAME_graph_indicator.txt beside it.")
    records = _records(Path(path), format, options)
    _check_effects(records, options)
    if options.weights is False:
        records.weights, records.resistances = None, False
    elif options.weights is not None and records.weights is None:
        raise ValueError(f"weights were asked for, but it is {records.description} without any.")
    records.resistances |= options.resistances
    records.is_from_file = True
    if options.parallel and not records.mirrored:
        records.as_parallel()
    records.description += "; the weights are resistances" * records.resistances
    return records


def _check_effects(records: Records, options: Options) -> None:
    """No option is ignored in silence. The weights of a format that has no names for them are called "weight"."""
    given = [name for name in ("columns", "header", "delimiter", "decimal") if getattr(options, name) is not None]
    if not isinstance(options.weights, bool | None) and options.weights != "weight" and records.weights is not None:
        given.append("weights")
    for name in given:
        if name not in records.heeded:
            value = getattr(options, name)
            options.without_effect(f"the option `{name}` ({value!r}) has no effect on {records.description}.")
    is_asked = options.weights is True or (options.weights == "weight" and "weights" not in records.heeded)
    if not records.has_own_weights and (options.resistances or is_asked):
        options.without_effect(f"{'weights' if is_asked else 'resistances'} were asked for, but no edge has one.")


def _records(path: Path, format: str | None, options: Options) -> Records:
    encoding = options.encoding
    if format is not None:
        check_option("format", format, formats.FileFormat)
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', not {options.decimal!r}.")
    if format == "tu":
        return read_tu(path, options)
    data, is_detected = load(path), format is None
    format = format or detect(path, data)
    if options.columns and format not in ("list", "json"):
        raise ValueError(f"the option `columns` is for tables, but the format is {format}. See the option `format`.")
    if encoding and format in ("npz", *through_meshio.MESHIO_FORMATS):
        options.without_effect(f"the option `encoding` has no effect on the format {format}.")
    if format == "npz":
        return matrices.read_npz(data, options)
    if format == "ply":
        return read_ply(data, encoding)
    if format in through_meshio.MESHIO_FORMATS:
        return through_meshio.read_with_meshio(data, format)
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([-\w]+)""", data[:200], re.IGNORECASE)
    text = decode(data, encoding or (declared[1].decode() if declared else None))
    del data  # a large file should be in memory only once
    if format == "list":
        is_misnamed_graph = is_detected and suffix_of(path) in formats.BY_SUFFIX
        edges_only = suffix_of(path) in formats.EDGE_SUFFIXES or is_misnamed_graph
        return read_list(text, options, edges_only=edges_only, is_guess=is_detected and not edges_only)
    if format == "nverts":
        return read_pair(path, text, encoding)
    return _WITH_OPTIONS[format](text, options) if format in _WITH_OPTIONS else _WITHOUT_OPTIONS[format](text)
