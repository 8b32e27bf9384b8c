"""Lists of facets, and files of many complexes."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from jres._complex import skeleton_of
from tests.interface.outcomes import assert_says, contents, weights, with_notices

DISC, CIRCLE = [[1, 2, 3], [2, 3, 4]], [[1, 2], [1, 5], [2, 5]]
RECORDS = [{"id": "z", "triangulation": DISC, "betti_numbers": [1, 0, 0]}, {"triangulation": CIRCLE, "id": "a"}]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
DATA_SETS = Path(__file__).parent / "data_sets"
EXPECTED = json.loads((DATA_SETS / "expected.json").read_text())
LUTZ = "## two spaces\n\nz=[[1,2,3],\n  [2,3,4]]\n\na=[[1,2],[1,5],[2,5]]\n"


@pytest.fixture
def read_all(tmp_path):
    """`jres.read_all` on a file with this content."""

    def read_all(content, name="input.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return jres.read_all(tmp_path / name, **options)

    return read_all


@pytest.mark.parametrize("name", ["a", "a.txt", "a.json"])
@pytest.mark.parametrize(
    "content",
    [
        "[[1, 2, 3], [2, 3, 4]]",
        json.dumps(DISC, indent=2),
        json.dumps({"id": 7, "triangulation": DISC}),
        json.dumps({"facets": DISC, "name": "disc"}),
        json.dumps(RECORDS[:1]),
        "manifold_lex_d2_n4_#1=[[1,2,3],\r\n  [2,3,4]]\r\n",
        ("### Möbius" + "#" * 70 + "\n") * 80 + "facets:=[ [ 1, 2, 3 ], \n  [ 2, 3, 4 ] ];;",
        "## Möbius\nfacets:=[[1,2,3],[2,3,4]];".encode("cp1252"),
        "a disc\n[[1,2,3],[2,3,4]]",
        "disc: [[1,2,3],[2,3,4]]",
        "K := SC([ [ 1 .. 3 ], # the first [\n [ 2, 3, 4, ], ]);",
        "[[1 2 3]\n [2 3 4]]",
        "[[1.0, 2.0, 3.0], [2.0, 3.0, 4.0]]",
        "K:=[[1,2,\\\n3],[2,3,4]];",
        "K = {{1, 2, 3}, {2, 3, 4}};",
        "[{1, 2, 3}, {2, 3, 4}]",
        "{(1, 2, 3), (2, 3, 4)}",
        "((1, 2, 3),\n (2, 3, 4))\n",
        "K = ([1, 2, 3], [2, 3, 4])",
        "disc, of 4 vertices; flat: [[1,2,3],[2,3,4]]",
        "facets[1] := [[1,2,3],[2,3,4]];",
        "K = SimplicialComplex(maximal_faces=[(1,2,3),(2,3,4)])",
        "simplicialComplex {{1,2,3},{2,3,4}}",
        "[[3, 2 .. 1], [2, 3 .. 4]]",
        "FACETS\n{1 2 3}\n{2 3 4}\n\nF_VECTOR\n4 5 2\n",
        json.dumps({"_type": "topaz::SimplicialComplex", "FACETS": DISC, "HOMOLOGY": [[[], 0]]}),
        json.dumps({"points": [[0, 0], [0, 1], [1, 0], [1, 1]], "simplices": DISC}),
    ],
    ids=lambda content: repr(content[-30:]),
)
def test_one_list_as_its_writers_spell_it(read, content, name):
    K, said = with_notices(read, content, name)
    assert (contents(K), said) == (contents(jres.Complex(DISC)), "")


@pytest.mark.parametrize(
    ("content", "options", "expected", "word"),
    [
        ("[['a', 'b'], [\"b\", c]]", {}, {("a", "b"): 1, ("b", "c"): 1}, None),
        ("[[1, 2, 0.5], [2, 3, 4]]", {}, {(1, 2): 0.5, (2, 3): 4}, None),
        ("[[1, 2, 0.5], [2, 3, 4]]", {"weights": False}, {(1, 2): 1, (2, 3): 1}, None),
        ('[["a", "b", 3]]', {}, {("a", "b"): 3}, None),
        ("[[1, 2, 4]]", {"weights": True, "resistances": True}, {(1, 2): 0.25}, None),
        ("[[1, 2], [2, 1]]", {"parallel": True}, {(1, 2): 2}, "add"),
        ("My spaces\nas of May\nx=[[1, 2]]", {}, {(1, 2): 1}, "Skipped 2 lines"),
        ("[[0,1,2],[1,0,3],[2,3,0]]", {"max_dim": 0}, {}, "matrix"),
        ("[[1, inf]]", {}, {(1, "inf"): 1}, "text among the numbers"),
        ('{"facets": [[1, 2]], "weights": [3]}', {}, {(1, 2): 1}, "Ignored the field 'weights'"),
        ("Paris [[France]]\n", {}, {("Paris", "[[France]]"): 1}, None),
        ("{{a}},{{b}}\n", {}, {("{{a}}", "{{b}}"): 1}, None),
        ("[[a]],[[b]]\n", {}, {("[[a]]", "[[b]]"): 1}, None),
    ],
)
def test_labels_and_weights_in_brackets(read, content, options, expected, word):
    K, said = with_notices(read, content, **options)
    assert (weights(K) if K.dim else {}) == expected
    assert_says(said, word)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", LUTZ),
        ("a.gz", gzip.compress(LUTZ.encode())),
        ("a.g", "z:=[[1..3],[2..4]];; a:=[[1,2],[1,5],[2,5]];"),
        ("a.json", json.dumps(RECORDS, indent=2)),
        ("a.json.gz", gzip.compress(json.dumps(RECORDS).encode())),
        ("a.jsonl", JSON_LINES),
        ("a.json", JSON_LINES),
        ("a.json", json.dumps({"z": DISC, "a": CIRCLE})),
        ("a.json", json.dumps({"manifolds": RECORDS})),
    ],
    ids=lambda value: repr(value[:12]) if isinstance(value, str) else "zipped",
)
def test_many_in_the_order_of_the_file(read, read_all, name, content):
    found, said = with_notices(read_all, content, name)
    assert [(key, contents(K)) for key, K in found.items()] == [
        ("z", contents(jres.Complex(DISC))),
        ("a", contents(jres.Complex(CIRCLE))),
    ]
    assert not said
    with pytest.raises(ValueError, match=r"2 complexes.*read_all"):
        read(content, name)


def test_names_where_the_file_has_none_or_repeats_them(read_all):
    assert list(read_all("1 2\n", "roads.csv")) == list(read_all("[[1,2]]", "roads.json")) == ["roads"]
    assert list(read_all(json.dumps([DISC, [], CIRCLE]))) == list(read_all("[[1,2]]\n[]\n[[3]]")) == [1, 2, 3]
    found, said = with_notices(read_all, "x=[[1,2]]\nx=[[1,2,3]]")
    assert {name: K.dim for name, K in found.items()} == {"x": 1, "x (2)": 2}
    assert "'x' is used again" in said


@pytest.mark.parametrize("name", EXPECTED)
def test_data_sets_as_people_write_them(name):
    expected = EXPECTED[name]
    if name in ("inequalities.json", "repeated_key.json"):
        with pytest.raises(ValueError, match=expected.get("says") or expected["or_says"]):
            jres.read_all(DATA_SETS / name)
        return
    found, said = with_notices(jres.read_all, DATA_SETS / name)
    assert [K.simplices(K.dim).tolist() if K.dim >= 0 else [] for K in found.values()] == expected["members"]
    assert not said


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (json.dumps({"train": [DISC, CIRCLE], "test": [DISC]}), ["train/1", "train/2", "test/1"]),
        (json.dumps({"train": RECORDS, "test": RECORDS[:1]}), ["train/z", "train/a", "test/z"]),
        (json.dumps({"val": [], "train": {"z": DISC, "a": CIRCLE}, "x": DISC}), ["val", "train/z", "train/a", "x"]),
        (f"train:={[DISC, CIRCLE]};\ntest:={[DISC]};", ["train/1", "train/2", "test/1"]),
    ],
)
def test_a_split_stays_in_the_names(read_all, content, names):
    found, said = with_notices(read_all, content)
    assert (list(found), said) == (names, "")
    assert [K.dim for K in found.values()][-3:] == [2, 1, 2]


@pytest.mark.parametrize("column", ["complex", "Graph ID"])
@pytest.mark.parametrize("count", [1, 700])
def test_a_table_is_split_by_its_column(read_all, column, count):
    rows = [f"{i},{i + 1},{name},{weight}" for i in range(count) for name, weight in (("z", 0.5), ("a", 2.5))]
    found, said = with_notices(read_all, "\n".join([f"source,target,{column},weight", *rows]))
    paths = [(name, {(i, i + 1): weight for i in range(count)}) for name, weight in (("z", 0.5), ("a", 2.5))]
    assert ([(name, weights(K)) for name, K in found.items()], said) == (paths, "")


def test_weights_in_only_some_members(read_all):
    content = "a=[[1,2,0.5]]\nb=[[1,2,4]]"
    assert "Only some lists" in with_notices(read_all, content)[1]
    assert [weights(K) for K in read_all(content, weights=True).values()] == [{(1, 2): 0.5}, {(1, 2): 4}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a=[[1,2]]\nb=[[1,2,2]]", r"line 2: the simplex \(1, 2, 2\) of 'b' has a repeated vertex"),
        ("a=[[1,2]]\nb=[[1,2],[]]", "line 2: in 'b', a facet is empty"),
        ("a=[[1,2]]\nb=[1,2]", "line 2: in 'b', expected a list of facets"),
        ("a=[[1,2]]\nb=[[1,2.5]]", "line 2: in 'b', a vertex is a whole number or a string, not 2.5"),
        ("a=[[1,2]]\nb=[[true,2]]", "line 2: in 'b', a vertex is"),
        ("a=[[1,2]]\nb=[[1,2],\n[2,", "line 2: the file ends before this list is closed"),
        ("a=[[1,2],[2,3]\nb=[[1,2]]", "line 1: in the list that starts here, .* on line 2"),
        ("a=[[1,2],[1,,3]]", "',,3]]' on line 1"),
        ("a=[[1,3..6]]", "no vertex, range or bracket"),
        ("a=[[1,2,3..6]]", "no vertex, range or bracket"),
        ("a=[[1..7 by 2]]", "no vertex, range or bracket"),
        ("_application polytope\n\nFACETS\n1 -1 0\n", "polytope"),
        ('{"FACETS": [[1, -1, 0]], "VERTICES": [[1, 0, 0]]}', "polytope"),
        ("a=[[1,2],[,3]]", "',3' on line 1"),
        ("a=[[1,2]],[2,3]]\nb=[[1,2]]", "line 1: expected a list"),
        ("a=[[1,2]]\nb=", "line 2: expected a list"),
        ("[[1 2]\n ...\n [3 4]]", r"'\.\.\.' on line 2"),
        ("a=[]\nb=[]", "no facets"),
        ("a=[[1,2]]\nb=[[1..60]]", "in 'b': The closure is too large"),
        (json.dumps(RECORDS)[:-1], "cut short"),
        (JSON_LINES[:-9], "line 2: not valid JSON"),
        (JSON_LINES + '{"id": "c", "faces": 3}', "line 3: the record 'c' has no field 'triangulation'"),
        (JSON_LINES + '{"id": "c", "triangulation": null}', "line 3: in 'c', expected a list"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_is_named_with_its_member(read_all, content, message):
    with pytest.raises(ValueError, match=message):
        read_all(content)


facets = st.lists(st.lists(st.integers(-2, 5), min_size=1, max_size=5, unique=True), max_size=4, unique_by=frozenset)


@settings(max_examples=30)
@given(
    st.lists(facets, max_size=6), st.sampled_from([None, 0, 1, 2, 7]), st.booleans(), st.sampled_from([1, 200, 10**6])
)
def test_members_are_what_complex_builds(read_all, monkeypatch, members, max_dim, is_weighted, block_cost):
    monkeypatch.setattr("jres._interface.members._BLOCK_COST", block_cost)
    members = [*members, [["a", "b"], ["b", "c"]] if len(members) % 2 else [[2**40, 3]]]
    values = [[0.5 + i for i in range(len(member))] if is_weighted else None for member in members]
    rows = [[[*facet, 0.5 + i] if is_weighted else facet for i, facet in enumerate(member)] for member in members]
    text = "\n".join(f"m{i}={json.dumps(member)}" for i, member in enumerate(rows))
    found, _ = with_notices(read_all, text, max_dim=max_dim, weights=is_weighted or None)
    assert len(found) == len(members)
    for K, member, value in zip(found.values(), members, values):
        expected = jres.Complex(member, value, max_dim=max_dim)
        assert contents(K) == contents(expected)
        assert skeleton_of(K) == skeleton_of(expected)
        for p in range(K.dim + 1):
            np.testing.assert_array_equal(skeleton_of(K).faces(p), skeleton_of(expected).faces(p), strict=True)


@pytest.fixture
def tu(tmp_path):
    """Two graphs whose vertices are mixed, one of them with a lone vertex, and a graph without edges."""
    (tmp_path / "X_graph_indicator.txt").write_text("1\n2\n1\n2\n2\n3\n")
    (tmp_path / "X_A.txt").write_text("2, 4\n4, 2\n1, 3\n3, 1\n")
    return tmp_path / "X_A.txt"


def test_tu_by_either_file_or_its_folder(tu):
    expected = {1: [(1, 3)], 2: [(2, 4), (5,)], 3: [(6,)]}
    for path in (tu, tu.with_name("X_graph_indicator.txt"), tu.parent):
        found, said = with_notices(jres.read_all, path)
        assert {i: contents(K) for i, K in found.items()} == {i: contents(jres.Complex(s)) for i, s in expected.items()}
        assert not said
    K, said = with_notices(jres.read, tu)
    assert (weights(K), "read_all" in said) == ({(1, 3): 1, (2, 4): 1}, True)


def test_tu_weights_and_faults(tu):
    tu.with_name("X_edge_attributes.txt").write_text("5, 2\n5, 2\n7, 4\n7, 4\n")
    assert "Ignored X_edge_attributes.txt" in with_notices(jres.read_all, tu)[1]
    assert weights(jres.read_all(tu, weights=0)[1]) == {(1, 3): 7}
    assert weights(jres.read_all(tu, weights=True)[2]) == {(2, 4): 2}
    for edges, message in [("1, 3\n1, 2\n", "line 2: the edge joins graph 1 to graph 2"), ("0, 1\n", "no vertex 0")]:
        tu.write_text(edges)
        with pytest.raises(ValueError, match=message):
            jres.read_all(tu)
    with pytest.raises(ValueError, match=r"X_A\.txt, line 1"):
        jres.read_all(tu.parent)
    tu.with_name("X_graph_indicator.txt").unlink()
    assert "graph_indicator" in with_notices(jres.read_all, tu)[1]


def test_tu_keeps_graphs_without_vertices_in_the_folder_of_pytorch_geometric(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    for part, text in {"A": "1, 2\n3, 4\n", "graph_indicator": "2\n2\n4\n4\n", "graph_labels": "0\n" * 5}.items():
        (raw / f"X_{part}.txt").write_text(text)
    assert {i: K.dim for i, K in jres.read_all(tmp_path).items()} == {1: -1, 2: 1, 3: -1, 4: 1, 5: -1}


def test_tu_refuses_numbers_that_start_again(tmp_path):
    (tmp_path / "X_A.txt").write_text("1, 2\n2, 1\n2, 3\n3, 2\n1, 2\n2, 1\n")
    for indicator in ("1\n1\n1\n2\n2\n", "1\n1\n2\n2\n2\n"):
        (tmp_path / "X_graph_indicator.txt").write_text(indicator)
        with pytest.raises(ValueError, match=r"X_A\.txt.*start again"):
            jres.read_all(tmp_path)


def test_enzymes(data):
    graph_of = np.loadtxt(data / "ENZYMES_graph_indicator.txt", int)
    edges = np.unique(np.sort(np.loadtxt(data / "ENZYMES_A.txt", int, delimiter=","), axis=1), axis=0)
    found = jres.read_all(data / "ENZYMES_A.txt")
    assert [len(K.simplices(0)) for K in found.values()] == np.bincount(graph_of)[1:].tolist()
    np.testing.assert_array_equal(np.concatenate([K.simplices(1) for K in found.values()]), edges)


def test_pseudomanifolds(data):
    for path in (data / "pseudomanifolds").iterdir():
        listed = re.findall(r"(\w+)=(.*)", path.read_text())
        found = jres.read_all(path)
        assert [(name, K.simplices(3).tolist()) for name, K in found.items()] == [
            (name, sorted(json.loads(facets))) for name, facets in listed
        ]
