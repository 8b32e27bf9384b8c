"""The layout of the TU data sets: NAME_A.txt has all edges, and NAME_graph_indicator.txt each vertex's graph."""

import contextlib
import dataclasses
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ..._topology.labels import Labels
from ..records import Membership, Records, notice
from .pair import TU_PARTS, numbers, sibling
from .tables.grid import Options
from .tables.lists import read_list
from .text import decode, load, naming, real, tokenised

_EDGES, _INDICATOR, _ = TU_PARTS


def is_tu(path: Path) -> bool:
    """Whether this is a file of such a data set, or the folder of one."""
    return _part(path, _EDGES) is not None and _part(path, _INDICATOR) is not None


def files_of(path: Path) -> list[Path | None]:
    """The edges, the indicator and the edges' attributes, or None for each that is missing."""
    return [_part(path, part) for part in TU_PARTS]


def read_tu(path: Path, encoding: str | None, options: Options) -> Records:
    """The graphs are named by their numbers, and the vertices keep theirs, which run through the whole data set."""
    edge_file, indicator_file, attribute_file = files_of(path)
    if edge_file is None or indicator_file is None:
        raise ValueError(f"a TU data set needs both NAME{_EDGES} and NAME{_INDICATOR}, in one folder.")
    with naming(indicator_file):
        _, graph_of = numbers(decode(load(indicator_file), encoding))
    with naming(edge_file) if edge_file != path else contextlib.nullcontext():
        as_edges = dataclasses.replace(options, columns=(0, 1), weights=False)
        records = read_list(decode(load(edge_file), encoding), as_edges)
        graph_of_edge = _graphs_of_edges(records, graph_of)

    graphs = Labels(graph_of)
    records.vertices = np.arange(1, len(graph_of) + 1)
    records.members = Membership(graphs.sorted.tolist(), graphs.positions(graph_of_edge), graphs.positions(graph_of))
    records.mirrored, records.heeded = True, ("weights", "header", "delimiter")
    records.description = f"a TU data set of {len(graphs.sorted):,} graphs"
    if attribute_file is not None and options.weights is None:
        notice(f"Ignored {attribute_file.name}; the option `weights` takes one of its columns, by position from 0.")
    elif attribute_file is not None and options.weights is not False:
        with naming(attribute_file):
            records.weights = _column(decode(load(attribute_file), encoding), options.weights, len(graph_of_edge))
    return records


def _graphs_of_edges(records: Records, graph_of: Int[np.ndarray, " vertices"]) -> Int[np.ndarray, " edges"]:
    ends, sizes = records.labelled()
    if ends.dtype == object or (sizes != 2).any() or records.lines is None:
        raise ValueError("each line must hold two whole numbers.")
    if (is_unknown := (ends < 1) | (ends > len(graph_of))).any():
        raise ValueError(
            f"line {records.lines[is_unknown.argmax() // 2]}: there is no vertex {ends[is_unknown.argmax()]}. "
            f"The graph indicator lists those from 1 to {len(graph_of)}."
        )
    first, second = graph_of[ends[0::2] - 1], graph_of[ends[1::2] - 1]
    if (is_between := first != second).any():
        i = is_between.argmax()
        raise ValueError(f"line {records.lines[i]}: the edge joins graph {first[i]} to graph {second[i]}.")
    return first


def _part(path: Path, part: str) -> Path | None:
    """A file of the data set that this file belongs to, or of the only one in this folder."""
    if not path.is_dir():
        return sibling(path, TU_PARTS, part)
    found = list(path.glob(f"*{_EDGES}*"))
    return sibling(found[0], TU_PARTS, part) if len(found) == 1 else None


def _column(text: str, asked: bool | str | int | None, count: int) -> Float[np.ndarray, " edges"]:
    """Of the edges' attributes. True asks for the last."""
    rows = list(tokenised(text.replace(",", " "), "#"))
    if len(rows) != count:
        raise ValueError(f"it has {len(rows):,} lines for {count:,} edges.")
    try:
        column = -1 if asked is True else int(str(asked))
        cells = [(words[column], line) for line, words in rows]
    except (ValueError, IndexError):
        raise ValueError(f"there is no column {asked!r}. Its columns have no names, and count from 0.") from None
    return np.array([real(word, line) for word, line in cells])
