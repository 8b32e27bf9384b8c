"""What each command computes."""

import contextlib
import io
import itertools
import os
import stat
import sys
from argparse import Namespace
from collections.abc import Container
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jres

from ..._complex import skeleton_of
from ..._errors import check_dense, import_extra
from ..adapters import simplex_table
from ..files.detect import suffix_of
from ..files.pair import companion
from ..files.read import checked_columns, read_described
from ..files.tables.grid import Options
from ..files.tables.lists import read_list
from ..files.text import decode, load, naming
from ..files.write import replace_file
from ..records import counted
from .reporter import Reporter
from .tables import render

Table = dict[str, Any]


def run(options: Namespace, reporter: Reporter) -> None:
    output = None if options.output in (None, "-") else Path(options.output)
    _check(options, output)
    reporter.activity = f"reading {options.file}"
    K, points = _read(options, reporter)
    reporter.activity = "planning, compiling and computing"
    if options.command == "plot":
        data = _picture(K, points, options, output)
    else:
        table = _TABLES[options.command](K, options, reporter)
        by_name = {".json": "json", ".tsv": "tsv", ".tab": "tsv"}.get(suffix_of(output)) if output else None
        data = render(table, options.format or by_name or "csv")
    reporter.activity = None
    if output:
        replace_file(output, data)
    else:
        reporter.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.flush()


def _check(options: Namespace, output: Path | None) -> None:
    """Whatever can fail before the work does."""
    if options.p < 1:
        raise ValueError(f"The degree -p {options.p} is out of range: it starts at 1, for edges.")
    if options.max_dim is not None and options.max_dim < options.p:
        raise ValueError(f"--max-dim {options.max_dim} would cut away the simplices of degree {options.p}.")
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise ValueError(
            f"Cannot write {output}: {'it is a folder' if output.is_dir() else 'its folder does not exist'}."
        )
    if output and output.exists() and _is_input(output.stat(), options):
        raise ValueError(f"The output would overwrite the input, {output}. Choose another name.")
    if options.command == "plot":
        import_extra("matplotlib", "plot").use("agg")


def _is_input(output: os.stat_result, options: Namespace) -> bool:
    """Whether the run reads this file, under any name."""
    if not stat.S_ISREG(output.st_mode):  # a terminal may well be both
        return False
    for name in (options.file, companion(Path(options.file)), getattr(options, "pairs", None)):
        with contextlib.suppress(OSError):  # a missing input has an error of its own
            if name and os.path.samestat(output, os.stat(sys.stdin.fileno() if name == "-" else name)):
                return True
    return False


def _read(options: Namespace, reporter: Reporter) -> tuple[jres.Complex, Any]:
    needed = {"summary": max(options.p + 1, 3), "plot": max(options.p, 2)}.get(options.command, options.p)
    columns = checked_columns(options.columns[0] if options.columns and len(options.columns) == 1 else options.columns)
    reading = Options(options.weights, columns, options.header, options.delimiter, options.decimal, options.parallel)
    K, description, points = read_described(
        options.file, options.max_dim or needed, options.input_format, options.resistances, options.encoding, reading
    )
    if K.dim < options.p and (options.command, options.p) != ("summary", 1):
        raise ValueError(
            f"{options.file}: the degree -p {options.p} is out of range, as the complex has dimension {K.dim}. "
            f"It was read as {description}."
        )
    reporter.note(f"read {options.file} as {description}", first=True)
    return K, points


def _network(K: jres.Complex, options: Namespace) -> jres.Network:
    return jres.Network(K, options.p, solver=getattr(jres, options.solver.title())() if options.solver else None)


def _resistance(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    if options.pair or options.pairs:
        if options.p != 1 or options.epsilon is not None:
            raise ValueError("Pairs of vertices are exact and need a graph: leave out -p and --epsilon.")
        pairs = _pairs(K, options)
        ends = K.simplices(0)[pairs, 0]
        return {
            "v0": ends[:, 0],
            "v1": ends[:, 1],
            "resistance": np.asarray(jres.pairwise_resistance(_network(K, options), pairs)),
        }
    net = _network(K, options)
    reporter.note(repr(net))
    if options.epsilon is None:
        return simplex_table(K, options.p, resistance=jres.resistance(net))
    key = jax.random.key(options.seed)
    estimate = jres.estimate_resistance(net, key, epsilon=options.epsilon, progress=not options.quiet)
    return simplex_table(K, options.p, resistance=estimate)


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


def _summary(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    """One row a degree. The top degree of a cut complex would have too large a Betti number, so it is left out."""
    cut = skeleton_of(K).is_cut
    if cut:
        reporter.note(f"the complex goes on above dimension {K.dim}; --max-dim shows more degrees")
    degrees = range(max(K.dim + 1 - cut, min(options.p, K.dim) + 1))
    table: Table = {
        "degree": list(degrees),
        "simplices": [len(K.weights(p)) for p in degrees],
        "rank": [skeleton_of(K).rank(p) for p in degrees],
        "betti": [None if cut and p == K.dim else K.betti(p) for p in degrees],
    }
    figures = dict.fromkeys(("foster_sum", "foster_holds", "min_resistance", "max_resistance"))
    if options.p <= K.dim:
        r, check = np.asarray(jres.resistance(net := _network(K, options))), jres.foster(net)
        figures = dict(zip(figures, (float(check.total), bool(check.holds), float(r.min()), float(r.max()))))
    return table | {name: [value if p == options.p else None for p in degrees] for name, value in figures.items()}


def _centrality(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    if options.p != 1:
        raise ValueError("Centrality is for the vertices of a graph: leave out -p.")
    if (components := K.betti(0)) > 1:
        reporter.note(f"the graph has {components:,} components, so every closeness is 0")
    net, measures = _network(K, options), [options.measure] if options.measure else ["closeness", "betweenness"]
    values = {name: np.asarray(getattr(jres, f"current_flow_{name}")(net)) for name in measures}
    return {"v0": K.simplices(0)[:, 0], **values}


def _sparsify(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    sparse = jres.sparsify(K, options.p, jax.random.key(options.seed), epsilon=options.epsilon)
    reporter.note(f"kept {len(sparse.weights(options.p)):,} of {counted(len(K.weights(options.p)), 'simplex')}")
    return simplex_table(sparse, options.p)


def _optimise(K: jres.Complex, options: Namespace, reporter: Reporter) -> Table:
    net = _network(K, options)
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


_TABLES = {
    "resistance": _resistance,
    "summary": _summary,
    "centrality": _centrality,
    "sparsify": _sparsify,
    "optimise": _optimise,
}


def _picture(K: jres.Complex, points: Any, options: Namespace, output: Path | None) -> bytes:
    r = jres.resistance(_network(K, options))
    figure = jres.plot_complex(K, points, p=options.p, values=r, label="effective resistance").figure
    figure.savefig(picture := io.BytesIO(), format=(output.suffix[1:].lower() if output else "") or "png", dpi=150)
    return picture.getvalue()
