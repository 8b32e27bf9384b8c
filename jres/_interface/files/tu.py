"""The layout of the TU data sets: NAME_A.txt has all edges, and NAME_graph_indicator.txt each vertex's graph."""

import contextlib
import dataclasses
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ..._topology.closure import unique_rows
from ..._topology.labels import Labels
from ..records import Membership, Records, notice
from .pair import TU_PARTS, numbers, sibling
from .tables.grid import Options
from .tables.lists import read_list
from .text import decode, load, naming, real, tokenised

_EDGES, _INDICATOR, *_ = TU_PARTS
_MOST_EMPTY_GRAPHS = 100_000
_NUMBERING = "Vertex i is line i of the graph indicator, so the numbers must not start again in each graph."


def is_tu(path: Path) -> bool:
    """Whether this is a file of such a data set, or the folder of one."""
    return _part(path, _EDGES) is not None and _part(path, _INDICATOR) is not None


def files_of(path: Path) -> list[Path | None]:
    """Those of `TU_PARTS`, or None for each that is missing."""
    return [_part(path, part) for part in TU_PARTS]


def read_tu(path: Path, options: Options) -> Records:
    """The graphs are named by their numbers, and the vertices keep theirs, which run through the whole data set."""
    edge_file, indicator_file, attribute_file, *files_by_graph = files_of(path)
    if edge_file is None or indicator_file is None:
        raise ValueError(f"a TU data set needs both NAME{_EDGES} and NAME{_INDICATOR}, in one folder.")
    with naming(indicator_file):
        lines, graph_of = numbers(decode(load(indicator_file), options.encoding))
        if not len(lines) or (np.diff(lines) == 0).any():
            raise ValueError("each line must hold one number, the graph of that vertex.")
        graphs = Labels(_graph_numbers(graph_of, next(filter(None, files_by_graph), None)))
    with naming(edge_file) if edge_file != path else contextlib.nullcontext():
        as_edges = dataclasses.replace(options, columns=(0, 1), weights=False, as_data_set=False)
        records = read_list(decode(load(edge_file), options.encoding), as_edges)
        graph_of_edge = _graphs_of_edges(records, graph_of)

    records.vertices = np.arange(1, len(graph_of) + 1)
    records.members = Membership(graphs.sorted.tolist(), graphs.positions(graph_of_edge), graphs.positions(graph_of))
    records.mirrored, records.heeded = True, ("weights", "header", "delimiter")
    records.description = f"a TU data set of {len(graphs.sorted):,} graphs"
    if attribute_file is not None and options.weights is None:
        notice(f"Ignored {attribute_file.name}; the option `weights` takes one of its columns, by position from 0.")
    elif attribute_file is not None and options.weights is not False:
        with naming(attribute_file):
            records.weights = _column(
                decode(load(attribute_file), options.encoding), options.weights, len(graph_of_edge)
            )
    return records


def _graph_numbers(graph_of: Int[np.ndarray, " vertices"], labels: Path | None) -> Int[np.ndarray, " graphs"]:
    """With the graphs that have no vertex, so that graph i has line i of the labels. Only that file shows the last."""
    listed = np.unique(graph_of)
    count = len(load(labels).strip().splitlines()) if labels else 0
    if count == len(listed):
        return listed
    first, last = min(int(listed[0]), 1), int(listed[-1])
    if last - first > len(listed) + _MOST_EMPTY_GRAPHS:
        raise ValueError(f"it numbers {len(listed):,} graphs from {listed[0]} to {last}. They must count up from 1.")
    return np.arange(first, max(last + 1, first + count))


def _graphs_of_edges(records: Records, graph_of: Int[np.ndarray, " vertices"]) -> Int[np.ndarray, " edges"]:
    ends, sizes = records.labelled()
    if ends.dtype == object or (sizes != 2).any() or records.lines is None:
        raise ValueError("each line must hold two whole numbers.")
    if (is_unknown := (ends < 1) | (ends > len(graph_of))).any():
        raise ValueError(
            f"line {records.lines[is_unknown.argmax() // 2]}: there is no vertex {ends[is_unknown.argmax()]}. "
            f"NAME{_INDICATOR} lists those from 1 to {len(graph_of)}."
        )
    first, second = graph_of[ends[0::2] - 1], graph_of[ends[1::2] - 1]
    if (is_between := first != second).any():
        i = is_between.argmax()
        raise ValueError(f"line {records.lines[i]}: the edge joins graph {first[i]} to graph {second[i]}. {_NUMBERING}")
    _check_numbering(ends.reshape(-1, 2), graph_of)
    return first


def _check_numbering(edges: Int[np.ndarray, "edges 2"], graph_of: Int[np.ndarray, " vertices"]) -> None:
    """Numbers that start again in each graph never pass the largest graph's size, so the later graphs seem bare."""
    _, sizes = np.unique(graph_of, return_counts=True)
    if edges.max() > sizes.max() or (sizes > 1).sum() < 2:
        return
    if len(unique_rows(edges)[0]) < len(edges):
        raise ValueError(f"edges repeat, and none reaches past the first few vertices. {_NUMBERING}")
    is_one_list = any((np.diff(column) >= 0).all() for column in (*edges.T, edges.min(axis=1), edges.max(axis=1)))
    if not is_one_list and len(np.unique(graph_of[edges - 1])) == 1:
        notice(f"Only one graph has edges. {_NUMBERING}")


def _part(path: Path, part: str) -> Path | None:
    """A file of the data set that this file belongs to, or of the only one in this folder or in its `raw`."""
    if not path.is_dir():
        return sibling(path, TU_PARTS, part)
    found = list(path.glob(f"*{_EDGES}*")) or list(path.glob(f"raw/*{_EDGES}*"))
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
    values = np.array([real(word, line) for word, line in cells])
    if (is_faulty := ~(values >= 0)).any():
        raise ValueError(f"line {rows[is_faulty.argmax()][0]}: {values[is_faulty.argmax()]} cannot be a weight.")
    return values
