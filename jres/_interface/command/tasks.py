"""What each command computes."""

import contextlib
import io
import itertools
import os
import stat
import sys
from argparse import Namespace
from collections.abc import Callable, Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jres

from ..._complex import skeleton_of
from ..._errors import check_dense
from ..adapters import simplex_table
from ..files import tu
from ..files.pair import companion
from ..files.read import checked_columns, read_described
from ..files.tables.grid import Options
from ..files.tables.lists import read_list
from ..files.text import decode, load, naming
from ..files.write import replace_file
from ..records import Name, Records, counted
from .graphml import render_graphml
from .output import output_format
from .reporter import Reporter
from .tables import Rows, Table, render, with_key

DataSet = dict[Name, jres.Complex]
ByDegree = dict[int, np.ndarray]

_READING_OPTIONS = ("encoding", "resistances", "weights", "header", "delimiter", "decimal", "parallel")
_FOSTER_TOLERANCE = 1e-9
_LARGEST_WHOLE_FACET = 12
"""A summary covers every degree of a triangulation whose facets have at most this many vertices."""


def run(options: Namespace, reporter: Reporter) -> None:
    output = None if options.output in (None, "-") else Path(options.output)
    _check(options, output)
    format = output_format(options, output)
    reporter.activity = f"reading {options.file}"
    complexes, points = _read(options, reporter)
    K, *others = complexes.values()
    if others and (options.command == "plot" or format == "graphml"):
        what = "a picture" if options.command == "plot" else "GraphML"
        raise ValueError(
            f"{options.file} holds {len(complexes):,} complexes, but {what} is for one. Write CSV, TSV or JSON."
        )
    reporter.activity = "planning, compiling and computing"
    pieces: Iterable[bytes]
    if options.command == "plot":
        pieces = [_picture(K, points, options, format)]
    else:
        rows = _rows(complexes, options, reporter)
        pieces = [render_graphml(K, *rows.parts)] if format == "graphml" else render(rows, format)
    if output:
        reporter.activity = "writing"
        replace_file(output, pieces)
    else:
        reporter.activity = None
        reporter.flush()
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.flush()


def _check(options: Namespace, output: Path | None) -> None:
    """Whatever can fail before the work does."""
    lowest = 1 if options.p is None else options.p
    if lowest < 1:
        raise ValueError(f"The degree -p {lowest} is out of range: it starts at 1, for edges.")
    if options.max_dim is not None and options.max_dim < lowest:
        raise ValueError(f"--max-dim {options.max_dim} would cut away the simplices of degree {lowest}.")
    if _has_pairs(options) and (options.p != 1 or options.epsilon is not None):
        raise ValueError("Pairs of vertices are exact and need a graph: leave out -p and --epsilon.")
    if options.command == "centrality" and options.p != 1:
        raise ValueError("Centrality is for the vertices of a graph: leave out -p.")
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise ValueError(
            f"Cannot write {output}: {'it is a folder' if output.is_dir() else 'its folder does not exist'}."
        )
    if output and output.exists() and _is_input(output.stat(), options):
        raise ValueError(f"The output would overwrite the input, {output}. Choose another name.")


def _has_pairs(options: Namespace) -> bool:
    return options.command == "resistance" and bool(options.pair or options.pairs)


def _is_for_all_members(options: Namespace) -> bool:
    """Whether the task is one for a whole data set: the resistances of simplices, or a summary."""
    return options.command in ("resistance", "summary") and not _has_pairs(options)


def _is_input(output: os.stat_result, options: Namespace) -> bool:
    """Whether the run reads this file, under any name."""
    if not stat.S_ISREG(output.st_mode):  # a terminal may well be both
        return False
    path = Path(options.file)
    for name in (options.file, companion(path), *tu.files_of(path), getattr(options, "pairs", None)):
        with contextlib.suppress(OSError):  # a missing input has an error of its own
            if name and os.path.samestat(output, os.stat(sys.stdin.fileno() if name == "-" else name)):
                return True
    return False


def _read(options: Namespace, reporter: Reporter) -> tuple[DataSet, Any]:
    columns = checked_columns(options.columns[0] if options.columns and len(options.columns) == 1 else options.columns)
    reading = Options(
        format=options.input_format,
        columns=columns,
        as_data_set=_is_for_all_members(options),
        is_strict=True,
        **{name: getattr(options, name) for name in _READING_OPTIONS},
    )
    complexes, description, points = read_described(
        options.file, lambda records: options.max_dim or _needed_dimension(options, records), reading
    )
    dimension, lowest = max(K.dim for K in complexes.values()), options.p or 1
    if dimension < lowest and (options.command, lowest) != ("summary", 1):
        which = "the complex has" if len(complexes) == 1 else "no complex has more than"
        raise ValueError(
            f"{options.file}: the degree -p {options.p or 'all'} is out of range, as {which} dimension {dimension}. "
            f"It was read as {description}."
        )
    reporter.note(f"read {options.file} as {description}", first=True)
    return complexes, points


def _needed_dimension(options: Namespace, records: Records) -> int | None:
    """The closure of a hypergraph may be huge, so it is cut above what the task needs."""
    is_small_triangulation = records.is_triangulation and records.simplices.sizes.max() <= _LARGEST_WHOLE_FACET
    if options.p is None or (options.command == "summary" and is_small_triangulation):
        return None
    return {"summary": max(options.p + 1, 3), "plot": max(options.p, 2)}.get(options.command, options.p)


def _rows(complexes: DataSet, options: Namespace, reporter: Reporter) -> Rows:
    """Everything that can fail is computed here, before the first row is written."""
    is_data_set = len(complexes) > 1
    if options.command != "summary":  # A member without simplices of the degree has no rows.
        complexes = {name: K for name, K in complexes.items() if K.dim >= (options.p or 1)}
    tables_of = _tables(complexes, options, reporter)

    def parts(name: Name) -> list[Table]:
        return [with_key("complex", name, table) if is_data_set else table for table in tables_of(name)]

    # The widest member names the columns. Its tables are kept, since it is often the only one.
    widest = max(complexes, key=lambda name: complexes[name].dim)
    widest_parts = parts(widest)
    by_member = (widest_parts if name == widest else parts(name) for name in complexes)
    return Rows(list(widest_parts[-1]), itertools.chain.from_iterable(by_member))


def _tables(complexes: DataSet, options: Namespace, reporter: Reporter) -> Callable[[Name], Iterable[Table]]:
    """For a member's name, its tables, of which the last is the widest."""
    if not _is_for_all_members(options):
        tables = _for_each(complexes, lambda K: _TASKS[options.command](K, options, reporter))
        return lambda name: [tables[name]]
    resistances = _resistances(complexes, options, reporter)
    if options.command == "resistance":
        return lambda name: _by_simplex(complexes[name], resistances[name], options)
    if cut := [K for K in complexes.values() if skeleton_of(K).is_cut]:
        which = "the complex" if len(complexes) == 1 else "at least one complex"
        reporter.note(f"{which} goes on above dimension {cut[0].dim}; --max-dim shows more degrees")
    reporter.activity = "finding exact ranks"
    summaries = {name: _summary(K, resistances[name]) for name, K in complexes.items()}
    return lambda name: [summaries[name]]


def _for_each(complexes: DataSet, task: Callable[[jres.Complex], Any]) -> dict[Name, Any]:
    """An error names its member, if there are several."""
    results = {}
    for name, K in complexes.items():
        with naming(f"the complex {name!r}") if len(complexes) > 1 else contextlib.nullcontext():
            results[name] = task(K)
    return results


def _network(K: jres.Complex, p: int, options: Namespace) -> jres.Network:
    return jres.Network(K, p, solver=getattr(jres, options.solver.title())() if options.solver else None)


def _resistances(complexes: DataSet, options: Namespace, reporter: Reporter) -> dict[Name, ByDegree]:
    """For each member, in the degrees that were asked for and that it has."""
    epsilon = getattr(options, "epsilon", None)
    if len(complexes) > 1 and epsilon is None and options.solver is None:
        reporter.activity = None  # It reports for itself.
        found = jres.all_resistances(complexes, options.p, progress=not options.quiet)
        assert isinstance(found, dict)
        return {name: {p: r for p, r in by_degree.items() if len(r)} for name, by_degree in found.items()}

    def resistance(K: jres.Complex, p: int) -> np.ndarray:
        net = _network(K, p, options)
        if len(complexes) == 1 and options.command == "resistance":
            reporter.note(repr(net))
        if epsilon is None:
            return np.asarray(jres.resistance(net))
        return np.asarray(jres.estimate_resistance(net, _key(options), epsilon=epsilon, progress=not options.quiet))

    return _for_each(complexes, lambda K: {p: resistance(K, p) for p in range(1, K.dim + 1) if options.p in (p, None)})


def _key(options: Namespace) -> jax.Array:
    return jax.random.key(options.seed or 0)


def _by_simplex(K: jres.Complex, resistances: ByDegree, options: Namespace) -> Iterator[Table]:
    for p, r in resistances.items():
        table = simplex_table(K, p, resistance=r)
        yield with_key("degree", p, table) if options.p is None else table


def _by_pair(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    pairs = _pairs(K, options)
    ends = K.simplices(0)[pairs, 0]
    resistances = jres.pairwise_resistance(_network(K, 1, options), pairs)
    return {"v0": ends[:, 0], "v1": ends[:, 1], "resistance": np.asarray(resistances)}


def _pairs(K: jres.Complex, options: Namespace) -> np.ndarray:
    names = [name for pair in options.pair for name in pair]
    position = {str(label): i for i, label in enumerate(K.simplices(0)[:, 0].tolist())}
    if options.pairs:
        with naming(options.pairs):
            labels, is_list = _listed_labels(decode(load(Path(options.pairs)), options.encoding), position)
        if is_list:
            check_dense((len(vertices := dict.fromkeys(labels)),) * 2, "--pairs", "List fewer vertices.")
            labels = list(itertools.chain.from_iterable(itertools.combinations(vertices, 2)))
        names += labels
    if unknown := [name for name in names if name not in position]:
        raise ValueError(f"The vertex {unknown[0]!r} is not in {options.file}.")
    return np.array([position[name] for name in names], int).reshape(-1, 2)


def _listed_labels(text: str, known_labels: Container[str]) -> tuple[list[str], bool]:
    """The labels in a file of pairs, and whether it has one on each line in place of two."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if lines and all(line in known_labels for line in lines):  # Then spaces and commas belong to the labels.
        return lines, True
    records = read_list(text, Options(weights=False))
    sizes = records.simplices.sizes
    is_list = bool((sizes == 1).all())
    if not is_list and records.lines is not None and (sizes != 2).any():
        raise ValueError(f"line {records.lines[(sizes != 2).argmax()]}: a pair needs exactly two labels.")
    return list(map(str, records.labelled().labels.tolist())), is_list


def _summary(K: jres.Complex, resistances: ByDegree) -> Table:
    """One row a degree. The top degree of a cut complex would have too large a Betti number, so it is left out."""
    skeleton = skeleton_of(K)
    degrees = [p for p in range(K.dim + 1) if p < K.dim or not skeleton.is_cut or p in resistances]
    totals = {p: float(np.asarray(K.weights(p)) @ r) for p, r in resistances.items()}
    holds = {p: abs(total - skeleton.rank(p)) <= _FOSTER_TOLERANCE * skeleton.rank(p) for p, total in totals.items()}
    return {
        "degree": degrees,
        "simplices": [skeleton.count(p) for p in degrees],
        "rank": [skeleton.rank(p) for p in degrees],
        "betti": [None if skeleton.is_cut and p == K.dim else K.betti(p) for p in degrees],
        "foster_sum": [totals.get(p) for p in degrees],
        "foster_holds": [holds.get(p) for p in degrees],
        "min_resistance": [float(resistances[p].min()) if p in resistances else None for p in degrees],
        "max_resistance": [float(resistances[p].max()) if p in resistances else None for p in degrees],
    }


def _centrality(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    if (components := K.betti(0)) > 1:
        reporter.note(f"the graph has {components:,} components, so every closeness is 0")
    net, measures = _network(K, 1, options), [options.measure] if options.measure else ["closeness", "betweenness"]
    values = {name: np.asarray(getattr(jres, f"current_flow_{name}")(net)) for name in measures}
    return {"v0": K.simplices(0)[:, 0], **values}


def _sparsify(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    sparse = jres.sparsify(K, options.p, _key(options), epsilon=options.epsilon)
    reporter.note(f"kept {len(sparse.weights(options.p)):,} of {counted(len(K.weights(options.p)), 'simplex')}")
    return simplex_table(sparse, options.p)


def _optimise(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    net = _network(K, options.p, options)
    reporter.activity = None  # the loop reports for itself
    best = jres.optimise_weights(
        net,
        "trace",
        budget=options.budget,
        max_steps=options.max_steps,
        tolerance=options.tolerance,
        progress=not options.quiet,
    )
    reporter.note(
        f"the trace of the pseudoinverse went from {best.history[0]:.8g} to {best.value:.8g} "
        f"in {counted(int(best.steps), 'step')}, within {best.gap:.2g} of the optimum"
    )
    return simplex_table(K, options.p, weight=best.weights, resistance=jres.resistance(net.with_weights(best.weights)))


_TASKS = {
    "resistance": _by_pair,
    "centrality": _centrality,
    "sparsify": _sparsify,
    "optimise": _optimise,
}


def _picture(K: jres.Complex, points: Any, options: Namespace, format: str) -> bytes:
    r = jres.resistance(_network(K, options.p, options))
    figure = jres.plot_complex(K, points, p=options.p, values=r, label="effective resistance").figure
    figure.savefig(picture := io.BytesIO(), format=format, dpi=150)
    return picture.getvalue()
