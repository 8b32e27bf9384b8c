"""Reading a complex from a file."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._complex import Complex
from ..._errors import InputWarning, check_option
from ..records import Records, to_complex
from . import formats, graphs, hif, lists, meshes
from .text import decode, load, marked_encoding

PathLike = str | os.PathLike[str]

_PAIR = re.compile(r"(.*?)(simplices|nverts)(\.txt(?:\.gz)?)", re.IGNORECASE)
_TEXT_READERS = {
    "metis": graphs.read_metis,
    "mtx": graphs.read_matrix_market,
    "hif": hif.read_hif,
    "obj": meshes.read_obj,
    "off": meshes.read_off,
}


def read(
    path: PathLike,
    *,
    max_dim: int | None = None,
    format: formats.FileFormat | None = None,
    weights: bool | str | None = None,
    resistances: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Complex:
    """A complex from a file, which may be gzipped, or from standard input for "-".

    Whatever is merged or dropped gives an `InputWarning`. Options left at None are detected.

    Args:
        max_dim: keep only the faces up to this dimension.
        format: "list", "metis", "mtx", "nverts", "hif", "obj", "off", "ply", "stl", "vtk", "vtu" or "gmsh".
        weights: False ignores weights. In a list, True makes the last column the weight, and a string names
            its column. By default `1 2 3` is a triangle, and `1 2 0.5` is a weighted edge.
        resistances: the file's numbers are resistances, not conductances.
        header, delimiter, decimal: for lists; whether the first row names the columns, and the two marks.
        encoding: of the text. By default a byte-order mark, then UTF-8, then Windows-1252.

    Cost: linear in the file's size, plus that of `Complex`.
    """
    options: dict[str, Any] = {"header": header, "delimiter": delimiter, "decimal": decimal}
    return read_described(path, max_dim, format, weights, resistances, encoding, **options)[0]


def read_points(path: PathLike, *, format: formats.FileFormat | None = None) -> Float[np.ndarray, "points dimension"]:
    """The coordinates in a mesh file. Row i belongs to the vertex that `read` labels i."""
    with naming(path), warnings.catch_warnings(action="ignore", category=InputWarning):
        if (points := _records(Path(path), format, None, None).points) is None:
            raise ValueError("it is not a mesh, so it has no coordinates.")
    return points


def read_described(
    path: PathLike,
    max_dim: int | None,
    format: formats.FileFormat | None,
    weights: bool | str | None,
    resistances: bool,
    encoding: str | None,
    **list_options: Any,
) -> tuple[Complex, Records]:
    """`read`, and the records that say how the file was understood."""
    if format is not None:
        check_option("format", format, formats.FileFormat)
    with naming(path):
        records = _records(Path(path), format, weights, encoding, **list_options)
        if weights is False:
            records.weights, records.resistances = None, False
        elif weights and records.weights is None:
            raise ValueError(f"weights were asked for, but it is {records.description} without any.")
        records.resistances |= resistances
        return to_complex(records, max_dim), records


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of errors."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        name = "standard input" if str(path) == "-" else os.fspath(path)
        raise ValueError(f"{name}{', ' if str(error).startswith('line') else ': '}{error}") from None


def _records(
    path: Path, format: formats.FileFormat | None, weights: bool | str | None, encoding: str | None, **list_options: Any
) -> Records:
    data = load(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    format = format or _detect(path, suffix, data)
    if format in meshes.MESHIO_FORMATS:
        return meshes.read_with_meshio(data, format)
    text = decode(data, encoding)
    if format == "nverts":
        return _read_pair(path, text, encoding)
    if format != "list":
        return _TEXT_READERS[format](text)
    return lists.read_list(text, weights, edges_only=suffix in (".edges", ".edgelist", ".el"), **list_options)


def _detect(path: Path, suffix: str, data: bytes) -> formats.FileFormat:
    if suffix in formats.BY_SUFFIX:
        return formats.BY_SUFFIX[suffix]
    if suffix in formats.UNSUPPORTED_SUFFIXES:
        raise ValueError(
            f"jres does not read {suffix} files. Load it with its own library, or give the option `format`."
        )
    start = data[:4096].decode(marked_encoding(data) or "latin-1", "ignore").lower().encode()
    for pattern, format in formats.BY_CONTENT.items():
        if re.match(pattern, start):
            return format
    # One number a line is half of a pair even if the other half is missing, which is then an error.
    if _PAIR.fullmatch(path.name) and (re.fullmatch(rb"(\s*\d+ *[\r\n])+\s*\d*", start) or _companion(path)):
        return "nverts"
    return "list"


def _companion(path: Path) -> Path | None:
    """The other file of an nverts/simplices pair, zipped or not and in any letter case."""
    if not (match := _PAIR.fullmatch(path.name)):
        raise ValueError("the files of a pair are called NAME-simplices.txt and NAME-nverts.txt.")
    name = f"{match[1]}{'nverts' if match[2].lower() == 'simplices' else 'simplices'}.txt".lower()
    return next((other for other in sorted(path.parent.iterdir()) if other.name.lower() in (name, f"{name}.gz")), None)


def _read_pair(path: Path, text: str, encoding: str | None) -> Records:
    if (other := _companion(path)) is None:
        raise ValueError("the other file of its pair is missing; NAME-nverts.txt and NAME-simplices.txt go together.")
    with naming(other):
        theirs = graphs.read_numbers(decode(load(other), encoding))
    ours = graphs.read_numbers(text)
    return graphs.join_pair(*((ours, theirs) if "simplices.txt" in path.name.lower() else (theirs, ours)))
