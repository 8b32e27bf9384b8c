import csv
import io
import json
import os
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import jres
from jres._interface.command.main import main
from tests.interface.outcomes import contents, weights, with_notices
from tests.reference import assert_close, assert_relative

SPACES = "disc=[[1,2,3]]\nsquare=[[1,2],[2,3],[3,4],[1,4]]\npoints=[[1],[2]]\n"
VALUES = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 value 4 ] ]"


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


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.json"])
def test_the_table_of_a_data_set_reads_back_as_its_members(run, tmp_path, name):
    assert run("-disc=[[1,2,3]]\nsquare=[[1,2],[2,3],[3,4],[1,4]]", f"in.txt -p all -o {name}")[0] == 0
    found, said = with_notices(jres.read_all, tmp_path / name)
    expected = jres.read_all(tmp_path / "in.txt")
    assert [(key, contents(K)) for key, K in found.items()] == [(key, contents(K)) for key, K in expected.items()]
    assert not said


def test_an_error_among_the_rows_leaves_the_old_file(run, tmp_path, monkeypatch):
    def failing(rows, format):
        yield b"v0,v1\n"
        raise MemoryError

    monkeypatch.setattr("jres._interface.command.tasks.render", failing)
    (tmp_path / "out.csv").write_text("old")
    assert run(SPACES, "in.txt -o out.csv")[0] == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"in.txt": SPACES, "out.csv": "old"}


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
        ("1 2\n", "in.txt -p all --pair 1 2", "leave out -p"),
        ("1\n2\n", "in.txt -p all", "out of range"),
        ("1 2\n", "in.txt --seed 1", "--seed has no effect"),
        ("1 2\n", "in.txt --weight-column 1 --no-weights", "no effect with --no-weights"),
        ("1 2\n", "plot in.txt", ".png, "),
        (VALUES, "in.txt --weight-column weight", "Theirs are: value"),
        (VALUES, "in.txt --delimiter ;", "`delimiter` (';') has no effect on a GML graph"),
        ("*Vertices 2\n*Edges\n1 2 5\n", "in.txt --weight-column cost", "has no effect on a Pajek network"),
        (SPACES, "in.txt -p 3", "no complex has more than dimension 2"),
        (SPACES, "in.txt --pair 1 4", "the complex 'disc': The vertex '4' is not in"),
        (SPACES, "in.txt --format graphml", "holds 3 complexes"),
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


@pytest.mark.parametrize(
    ("command_line", "message"),
    [
        *(
            (f"-o x.{suffix}", "CSV (.csv), TSV (.tsv), JSON (.json) and GraphML")
            for suffix in ("xlsx", "GEXF", "gml.gz", "glb", "vtp", "xgmml", "gpickle")
        ),
        ("-o x.png", "use jres plot"),
        ("-o x.graphml -p 2", "GraphML holds vertices and edges"),
    ],
)
def test_a_name_that_promises_another_format_is_refused_before_reading(run, tmp_path, command_line, message):
    status, _, err = run("", f"missing.txt {command_line}")
    assert (status, message in err, os.listdir(tmp_path)) == (1, True, ["in.txt"])


@pytest.mark.parametrize("output", ["x.txt", "x.dat", "x", "x.2024", "x.png --format csv"])
def test_other_names_get_csv(run, tmp_path, output):
    assert run(VALUES, f"in.txt --weight-column value --weights -o {output}")[0] == 0
    assert (tmp_path / output.split()[0]).read_text() == "v0,v1,weight,resistance\n1,2,4.0,0.25\n"


def test_graphml_opens_in_networkx_and_reads_back(run, tmp_path):
    edges = 'source,target,weight\n"<a ""b""> &",Zoë,4\nZoë,c,2\nlone,lone,1\n'
    assert run(edges, "in.txt -o out.graphml")[0] == 0
    graph = nx.read_graphml(tmp_path / "out.graphml")
    assert sorted(graph) == ['<a "b"> &', "Zoë", "c", "lone"]
    assert graph.edges['<a "b"> &', "Zoë"] == pytest.approx({"weight": 4, "resistance": 0.25}, rel=1e-14)
    again, said = with_notices(jres.read, tmp_path / "out.graphml")
    assert (contents(again), said) == (contents(with_notices(jres.read, tmp_path / "in.txt")[0]), "")


@pytest.mark.slow
def test_graphml_of_pairs_and_of_vertices(run, tmp_path):
    run("a b\nb c\nx y\n", "in.txt --pair a x -o out.graphml")
    assert list(nx.read_graphml(tmp_path / "out.graphml").edges(data="resistance")) == [("a", "x", np.inf)]
    run("a b\nb c\n", "centrality in.txt --measure closeness -o out.graphml")
    graph = nx.read_graphml(tmp_path / "out.graphml")
    assert dict(graph.nodes(data="closeness")) == pytest.approx({"a": 1 / 3, "b": 1 / 2, "c": 1 / 3}, rel=1e-12)
    assert list(graph.edges) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize("options", ["", "--solver dense"])
def test_every_degree_of_every_member(run, options):
    rows = run(SPACES, f"in.txt -p all {options}")[1]
    assert list(rows[0]) == ["complex", "degree", "v0", "v1", "v2", "weight", "resistance"]
    assert [(row["complex"], row["degree"], row["v0"] + row["v1"] + row["v2"]) for row in rows] == [
        *(("disc", "1", edge) for edge in ("12", "13", "23")),
        ("disc", "2", "123"),
        *(("square", "1", edge) for edge in ("12", "14", "23", "34")),
    ]
    assert_close(column(rows), [2 / 3] * 3 + [1] + [3 / 4] * 4)
    assert run(SPACES, f"in.txt -p 2 --format json {options}")[1] == [
        {"complex": "disc", "v0": 1, "v1": 2, "v2": 3, "weight": 1, "resistance": pytest.approx(1, rel=1e-12)}
    ]


def test_a_data_set_is_not_planned_member_by_member(run, monkeypatch):
    monkeypatch.delattr("jres._interface.command.tasks._network")
    rows = run(SPACES, "summary in.txt -p 2 --format json")[1]
    assert [(row["complex"], row["degree"]) for row in rows if row["foster_holds"]] == [("disc", 2)]
    assert_close(column(run(SPACES, "in.txt")[1]), [2 / 3] * 3 + [3 / 4] * 4)


def test_every_degree_of_one_complex(run):
    rows = run("1 2 3\n", "in.txt -p all")[1]
    assert (next(iter(rows[0])), column(rows, "degree")) == ("degree", [1, 1, 1, 2])
    assert_close(column(rows), [2 / 3] * 3 + [1])


def test_summary_of_each_member(run):
    rows = run(SPACES, "summary in.txt -p all --format json")[1]
    assert [(row["complex"], row["degree"], row["betti"], row["foster_holds"]) for row in rows] == [
        *(("disc", 0, 1, None), ("disc", 1, 0, True), ("disc", 2, 0, True)),
        *(("square", 0, 1, None), ("square", 1, 1, True)),
        ("points", 0, 2, None),
    ]


def test_a_tu_data_set_is_split_and_never_overwritten(run, tmp_path):
    (tmp_path / "X_A.txt").write_text("1, 2\n2, 1\n3, 4\n4, 3\n")
    (tmp_path / "X_graph_indicator.txt").write_text("1\n1\n2\n2\n")
    assert [(row["complex"], row["v0"]) for row in run("", "X_A.txt")[1]] == [("1", "1"), ("2", "3")]
    assert "would overwrite the input" in run("", "X_A.txt -o X_graph_indicator.txt")[2]


@pytest.mark.slow
def test_betti_numbers_against_the_library_of_triangulations(run, data):
    """Each header gives the face counts, and the homology over the integers, of which the free parts count."""
    texts = {path.name: path.read_text("latin-1") for path in sorted((data / "triangulations").iterdir())}
    headers = {name: re.search(r"(?s) f=\((.*?)\).*H_\*=\((.*?)\)", text) for name, text in texts.items()}
    assert sum(map(bool, headers.values())) >= 6
    together = "\n".join(text.replace("facets:=", f"{name}:=") for name, text in texts.items())
    rows = run(together, "summary in.txt --format json")[1]
    for name, header in headers.items():
        own = [row for row in rows if row["complex"] == name]
        alone = run("", f"summary {data / 'triangulations' / name} --format json")[1]
        assert [row["betti"] for row in own] == [row["betti"] for row in alone]
        if header:
            free_parts = [re.fullmatch(r"Z(?:\^(\d+))?", group) for group in header[2].split(",")]
            assert [row["betti"] for row in own] == [int(free[1] or 1) if free else 0 for free in free_parts]
            assert [row["simplices"] for row in own] == list(map(int, header[1].split(",")))


def test_missing_extra_says_how_to_get_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("1 2\n", "plot in.txt -o out.png")[2]


@pytest.mark.slow
def test_long_work_shows_progress(run, monkeypatch, uncached):
    monkeypatch.setattr("jres._interface.command.reporter.QUIET_SECONDS", 0.001)
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", 0.001)
    assert "compiling and computing" in run("1 2\n", "in.txt")[2]


def spawn(*arguments, cache, **options):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "JAX_COMPILATION_CACHE_DIR": ""}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True, check=True, **options
    )


def test_help_needs_no_jax(tmp_path):
    result = spawn("-X", "importtime", "-m", "jres", "--help", cache=tmp_path)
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
