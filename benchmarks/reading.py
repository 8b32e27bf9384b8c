"""A CSV file of a million edges, beside `pandas.read_csv`, the same edges as GraphML, and a data set."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

import jres

from .harness import in_new_process, installed, peak_gigabytes, row, seconds, table, times
from .inputs import DATA, random_edges

EDGES, VERTICES, ROUNDS = 1_000_000, 200_000, 5
CASES = {
    "integers": ("{}", None),
    "integers, weighted": ("{}", "{:.6g}"),
    "integers, weights of 17 digits": ("{}", "{:.17g}"),
    "names, weighted": ("user{}", "{:.6g}"),
}


def write(path, label, weight):
    """In random order and direction, so that no sort is easy."""
    random = np.random.default_rng(0)
    edges = random.permuted(random.permutation(random_edges(VERTICES, EDGES, random)), axis=1)
    columns = [map(label.format, ends) for ends in edges.T.tolist()]
    if weight:
        columns.append(map(weight.format, random.uniform(0.5, 2, EDGES).tolist()))
    lines = map(",".join, zip(*columns))
    path.write_text("source,target" + ",weight" * bool(weight) + "\n" + "\n".join(lines) + "\n")


def write_graphml(path):
    random = np.random.default_rng(0)
    edges = random.permutation(random_edges(VERTICES, EDGES, random)).tolist()
    with path.open("w") as file:
        file.write('<graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/>\n')
        file.write('<graph edgedefault="undirected">\n')
        file.writelines(f'<node id="n{v}"/>\n' for v in range(VERTICES))
        for (u, v), w in zip(edges, random.uniform(0.5, 2, EDGES)):
            file.write(f'<edge source="n{u}" target="n{v}"><data key="w">{w:.6g}</data></edge>\n')
        file.write("</graph></graphml>\n")


def cpu_seconds(function, path):
    start = time.process_time()
    function(path)
    return time.process_time() - start


def best_seconds(path):
    """Of pandas and of jres, taking turns."""
    import pandas as pd

    return np.min([[cpu_seconds(read, path) for read in (pd.read_csv, jres.read)] for _ in range(ROUNDS)], axis=0)


def peaks(path):
    """The process's peak memory with JAX started, and after reading."""
    read = jres.read
    jres.Complex([(0, 1)], [1.0])
    before = peak_gigabytes()
    assert len(read(path).weights(1)) == EDGES
    return before, peak_gigabytes()


def graphml():
    table("A GraphML file of a million weighted edges", "`jres.read`", "peak memory", "of which Python and JAX")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.graphml")
        write_graphml(path)
        time, (before, peak) = cpu_seconds(jres.read, path), in_new_process(peaks, path)
    row(seconds(time), f"{peak * 1e3:.0f} MB", f"{before * 1e3:.0f} MB")


def one_by_one(path):
    """What a user would write without `read_all`."""
    listed = (line.partition("=") for line in path.read_text().split())
    return {name: jres.Complex(json.loads(facets)) for name, _, facets in listed}


def data_set():
    """Copies of the pseudomanifolds. The loop is timed on one copy, and its time is multiplied."""
    files = sorted((DATA / "pseudomanifolds").glob("*.txt"))
    lists = [line.partition("=")[2] for path in files for line in path.read_text().split()]
    if not lists:
        return
    table(
        "A file of many pseudomanifolds", "members", "`json.loads` and `Complex` in a loop", "`jres.read_all`", "faster"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spaces.txt")
        for copies in (1, 10):
            path.write_text("".join(f"space_{i}={facets}\n" for i, facets in enumerate(lists * copies)))
            if copies == 1:
                loop = cpu_seconds(one_by_one, path)
            ours = cpu_seconds(jres.read_all, path)
            row(f"{copies * len(lists):,}", seconds(copies * loop), seconds(ours), times(copies * loop / ours))


def main():
    graphml()
    data_set()
    if not installed("pandas"):
        return
    headings = "`pandas.read_csv`", "`jres.read`", "slower", "peak memory", "of which Python and JAX"
    table("A CSV file of a million edges, as far as the `Complex`", "labels", *headings)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        for name, case in CASES.items():
            write(path, *case)
            (theirs, ours), (before, peak) = in_new_process(best_seconds, path), in_new_process(peaks, path)
            row(
                name,
                seconds(theirs),
                seconds(ours),
                times(ours / theirs),
                f"{peak * 1e3:.0f} MB",
                f"{before * 1e3:.0f} MB",
            )
