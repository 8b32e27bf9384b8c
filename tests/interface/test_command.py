import csv
import io
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jres
from jres._interface.command.main import main
from tests.interface.outcomes import contents, weights, with_notices
from tests.reference import assert_close, assert_relative


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, on a file `in.txt`; it returns the status, the rows and the messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jres._interface.command.main._configure_jax", lambda: None)
    monkeypatch.setattr("jres._interface.command.reporter.QUIET_SECONDS", 1000)

    def run(content, command_line):
        (tmp_path / "in.txt").write_text(content, encoding="utf-8")
        try:
            status = main(command_line.split())
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        return status, json.loads(out) if out.startswith("[") else list(csv.DictReader(io.StringIO(out))), err

    return run


def column(rows, name="resistance"):
    return [float(row[name]) for row in rows]


def test_says_how_it_read_the_file(run):
    _, rows, err = run("1 2 3\n", "in.txt")
    assert_close(column(rows), [2 / 3] * 3)
    assert "every column is a vertex" in err
    assert run("1 2 4\n", "in.txt --weights --format json -q")[1:] == (
        [{"v0": 1, "v1": 2, "weight": 4, "resistance": 0.25}],
        "",
    )


@pytest.mark.slow
def test_pairs_summary_and_estimate(run, tmp_path):
    (tmp_path / "pairs.csv").write_text("source,target\nc,a\n")
    graph = "a b\nb c\nx y\n"
    assert_close(column(run(graph, "in.txt --pair a x --pairs pairs.csv")[1]), [np.inf, 2])
    assert_close(column(run(graph, "in.txt --epsilon 0.3 --solver iterative")[1]), [1, 1, 1])
    rows = run("0 1 2\n0 1 3\n0 2 3\n1 2 3\n", "summary in.txt -p 2 --format json")[1]
    assert [(row["simplices"], row["betti"], row["foster_holds"]) for row in rows] == [
        (4, 1, None),
        (6, 0, None),
        (4, 1, True),
    ]
    assert run("1\n2\n", "summary in.txt")[1][0]["betti"] == "2"


def test_the_estimate_is_near_but_not_exact(run):
    clique = " ".join(map(str, range(60)))
    first, second = (column(run(clique, f"in.txt --epsilon 0.8 --seed {seed}")[1]) for seed in (0, 1))
    assert first != second
    assert 0.01 < np.abs(np.array([first, second]) * 60 / 2 - 1).max() < 0.8


def test_columns_by_name_or_position(run):
    table = "day,caller,callee,minutes\nMon,a,b,4\n"
    for columns in ("in.txt --columns caller,callee", "--columns 1,2 in.txt", "in.txt --columns caller callee"):
        rows = run(table, f"{columns} --weight-column minutes")[1]
        assert rows == [{"v0": "a", "v1": "b", "weight": "4.0", "resistance": "0.25"}]


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.json", "out.tsv.gz"])
@pytest.mark.parametrize(
    "labels",
    [
        [-3, 0, 2, 2**70],
        ["#ai", "% x", "a # b", "// c"],
        ["a,b", 'say "x"', "two\nlines", "t\tab"],
        ["NA", "nan", "v0", "v1"],
        ["{'weight': 5}", "(a", "a;b|c", "'=1"],
        [(0, 0), (0, 1), (1, "a"), ((2, 3), 4)],
    ],
)
def test_output_reads_back(run, tmp_path, monkeypatch, name, labels):
    monkeypatch.setattr(jres, "resistance", lambda net: 1 / np.asarray(net.weights))  # that of a tree
    for p in (1, 2):
        K = jres.Complex([labels[i : i + p + 1] for i in range(4 - p)], [0.1, 3.0, 1e-7][: 4 - p])
        jres.write(K, tmp_path / "in.json")
        assert run("", f"in.json -p {p} -o {name}")[0] == 0
        again, said = with_notices(jres.read, tmp_path / name)
        assert (contents(again), said) == (contents(K), "")
    assert name != "out.tsv" or (tmp_path / name).read_text().startswith("v0\tv1\tv2\tweight\tresistance\n")


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_pairs_read_back_as_resistances(run, tmp_path, name):
    run("a b\nb c\nx y\n", f"in.txt --pair a c --pair a x -o {name}")
    with pytest.warns(jres.InputWarning, match="weight zero"):
        assert weights(jres.read(tmp_path / name)) == {("a", "c"): pytest.approx(0.5, rel=1e-14)}


@pytest.mark.parametrize(
    ("command_line", "victim"),
    [
        ("in.txt", "in.txt"),
        ("in.txt", "link.txt"),
        ("a-simplices.txt", "a-nverts.txt"),
        ("a-nverts.txt", "a-simplices.txt"),
        ("in.txt --pairs other.txt", "other.txt"),
        ("-", "other.txt"),
        ("in.txt --pairs -", "other.txt"),
    ],
)
def test_no_input_is_overwritten(run, tmp_path, monkeypatch, command_line, victim):
    files = {"a-simplices.txt": "1\n2\n", "a-nverts.txt": "2\n", "other.txt": "1 2\n", "in.txt": "1 2\n"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    (tmp_path / "link.txt").symlink_to("in.txt")
    with (tmp_path / "other.txt").open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        status, _, err = run("1 2\n", f"{command_line} -o {victim}")
    assert (status, "would overwrite the input" in err) == (1, True)
    assert {name: (tmp_path / name).read_text() for name in files} == files


@pytest.mark.slow
def test_optimise_sparsify_and_plot(run, tmp_path):
    root = np.sqrt([3, 4, 3])
    assert_close(column(run("1 2\n2 3\n3 4\n", "optimise in.txt --budget 1")[1], "weight"), root / root.sum())
    assert run(" ".join(map(str, range(80))), "sparsify in.txt --epsilon 0.8 -o out.csv")[0] == 0
    assert 79 < len(jres.read(tmp_path / "out.csv").weights(1)) < 2000
    assert run("1 2 3\n3 4\n", "plot in.txt -o out.png")[0] == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_formulas_stay_text_and_read_back(run, tmp_path):
    run("=1+1,@x\n@x,-y\n", "in.txt -o out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("'-y,'@x,")
    assert jres.read(tmp_path / "out.csv", weights="weight").simplices(0)[:, 0].tolist() == ["-y", "=1+1", "@x"]


@pytest.mark.parametrize(
    ("content", "command_line", "message"),
    [
        ("1 2\n1 2\n3 4 3\n", "in.txt", "in.txt, line 3"),
        ("1 2\n", "missing.txt", "missing.txt: No such file"),
        ("1 2\n", ".", "Is a directory"),
        ("1 2\n", "in.txt -p 2", "out of range"),
        ("1 2\n", "summary in.txt -p 2", "out of range"),
        ("1 2\n", "in.txt -p 0", "out of range"),
        ("1 2\n", "in.txt -p two", "invalid int"),
        ("1 2\n", "in.txt --pair 1 9", "'9' is not in"),
        ("1 2\n", "sparsify in.txt --epsilon 2", "epsilon"),
        ("1 2\n", "in.txt --encoding nonsense", "no encoding"),
    ],
)
def test_failure_is_one_line_and_keeps_the_output(run, tmp_path, content, command_line, message):
    (tmp_path / "out.csv").write_text("precious")
    status, rows, err = run(content, f"{command_line} -o out.csv")
    assert status
    assert not rows
    assert message in err
    assert err.count("\n") == 1
    assert (tmp_path / "out.csv").read_text() == "precious"
    assert sorted(os.listdir(tmp_path)) == ["in.txt", "out.csv"]


def test_missing_extra_says_how_to_get_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("1 2\n", "plot in.txt -o out.png")[2]


@pytest.mark.slow
def test_long_work_shows_progress(run, monkeypatch):
    monkeypatch.setattr("jres._interface.command.reporter.QUIET_SECONDS", 0.001)
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", 0.001)
    jax.clear_caches()
    assert "compiling and computing" in run("1 2\n", "in.txt")[2]


def spawn(*arguments, cache, **options):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "JAX_COMPILATION_CACHE_DIR": ""}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True, check=True, **options
    )


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_needs_no_jax(flag, tmp_path):
    result = spawn("-X", "importtime", "-m", "jres", flag, cache=tmp_path)
    assert "jres" in result.stdout
    assert "jax" not in result.stderr


@pytest.mark.slow
def test_standard_input_in_float64_with_a_cache(tmp_path):
    result = spawn("-m", "jres", "-", input="1 2\n2 3\n1 3\n", cache=tmp_path)
    assert_relative(column(csv.DictReader(io.StringIO(result.stdout))), 2 / 3, 1e-14)
    assert list((tmp_path / "jres").iterdir())


@pytest.mark.slow
def test_enron(data, tmp_path):
    result = spawn("-m", "jres", data / "email-Enron-simplices.txt", "-p", 2, cache=tmp_path)
    r = np.array(column(csv.DictReader(io.StringIO(result.stdout))))
    (row,) = (
        row for row in json.loads((data / "expected.json").read_text()) if "Enron" in row["file"] and row["p"] == 2
    )
    assert_relative([len(r), r.min(), r @ r], [row["simplices"], row["min"], row["sum_of_squares"]], 1e-9)


@pytest.mark.slow
def test_centrality_and_all_pairs_of_a_list(run, tmp_path):
    (tmp_path / "some.txt").write_text("d\na\nb\n")
    graph = "a b\nb c\nc d\n"
    pairs, centrality = run(graph, "in.txt --pairs some.txt")[1], run(graph, "centrality in.txt")[1]
    assert [row["v0"] + row["v1"] for row in pairs] == ["da", "db", "ab"]
    assert_close(column(pairs), [3, 2, 1])
    assert_close(column(centrality, "closeness"), [1 / 6, 1 / 4, 1 / 4, 1 / 6])
    assert_close(column(centrality, "betweenness"), [0, 2 / 3, 2 / 3, 0])


def test_a_list_of_names_with_spaces(run, tmp_path):
    (tmp_path / "some.txt").write_text("Ada Lovelace\n\nCy Young\n")
    rows = run("source,target\nAda Lovelace,Bob Smith\nBob Smith,Cy Young\n", "in.txt --pairs some.txt")[1]
    assert [(row["v0"], row["v1"]) for row in rows] == [("Ada Lovelace", "Cy Young")]
    assert_close(column(rows), [2])
