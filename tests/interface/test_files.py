import gzip
import json

import meshio
import numpy as np
import pytest
import xgi
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from tests import reference
from tests.interface.outcomes import contents, weights, with_notices

pytestmark = pytest.mark.filterwarnings("ignore::jres.InputWarning")

TABLE = "source,target,weight\nZoë,José María,1.5\nJosé María,Bob,1250.25\n"
NAMED = {("Bob", "José María"): 1250.25, ("José María", "Zoë"): 1.5}
NUMBERED = {(1, 2): 0.5, (2, 3): 2.0}
FIRST_RELEASE = (
    '{"network-type": "asc", "nodes": [{"node": 7, "weight": 1.0}, {"node": "a", "weight": 1.0}, {"node": "z",'
    ' "weight": 2.0}, {"node": "\\u00e9", "weight": 1.0}, {"node": "(0, 1)", "weight": 1.0, "attrs": '
    '{"jres_label": [0, 1]}}], "edges": [{"edge": 0, "weight": 3.0}, {"edge": 1, "weight": 1.0}, {"edge": 2, '
    '"weight": 0.25}], "incidences": [{"edge": 0, "node": 7}, {"edge": 0, "node": "a"}, {"edge": 1, "node": '
    '"a"}, {"edge": 1, "node": "\\u00e9"}, {"edge": 2, "node": 7}, {"edge": 2, "node": "a"}, {"edge": 2, '
    '"node": "(0, 1)"}]}'
)


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        gzip.compress(TABLE.encode()),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace("\n", ",,\n,,\n\n"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace("José María,Bob", "Jose\u0301\u00a0María,Bob"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        TABLE.replace("1250.25", '"1,250.25"'),
        TABLE.replace(",", " ").replace("José María", '"José María"'),
        TABLE.replace("source,target,weight", "SOURCE,Target,Weight"),
        TABLE.replace("source,target,weight", "Person,Friend,Letters sent"),
        TABLE.replace("source,target,weight\n", ""),
        "Friends, as of 2024\nSheet 1\n\n" + TABLE,
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE + "source,target,weight\n# the end\n",
        ",Weight,Year,To,From\n0,1.5,1999,Zoë,José María\n1,1250.25,2001,Bob,José María\n",
    ],
)
def test_a_table_as_people_save_it(read, content):
    assert weights(read(content)) == NAMED


@pytest.mark.parametrize(
    "content",
    [
        "1 2 0.5\n2 3 2\n",
        "1 2\t0.5 # a comment\n2\t3   2e0\n",
        "1 2 0,5\n2 3 2\n",
        "1.0e+00 2.0e+00 5.0e-01\n2.0e+00 3.0e+00 2.0e+00\n",
        "1 2 {'weight': 0.5}\n2 3 {'colour': 'red', 'weight': 2}\n",
        "My network\n1 2 0.5\n2 3 2\n",
        "# from to resistance\n1 2 2\n2 3 0.5\n",
        "u,v,w\n1,2,0.5\n2,3,2\n",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 2\n",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n2 1 -0.5\n2 2 2.5\n3 2 -2\n",
        "%%MatrixMarket matrix array real symmetric\n3 3\n0\n0.5\n0\n0\n2\n0\n",
        "%%MatrixMarket matrix array real general\n3 3\n0\n0.5\n0\n0.5\n0\n2\n0\n2\n0\n",
    ],
)
def test_weighted_edges_by_content_alone(read, content):
    assert weights(read(content)) == NUMBERED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("labels", [("è", "é"), ("a", "°C"), ("Å", "€"), ("Ø", "ß")])
def test_short_texts_keep_their_letters(read, labels, encoding):
    K, said = with_notices(read, f"{labels[0]},{labels[1]}\n".encode(encoding))
    assert set(K.simplices(0)[:, 0]) == set(labels)
    assert ("Windows-1252" in said) == (encoding == "cp1252")


def test_three_integers_are_a_triangle_unless_told(read):
    assert weights(read("1 2 3\n"), 2) == {(1, 2, 3): 1}
    for K in (read("1 2 3\n", weights=True), read("source target weight\n1 2 3\n"), read("1 2 3\n", "a.edges")):
        assert weights(K) == {(1, 2): 3}
    assert weights(read("1 2 4\n", weights=True, resistances=True)) == {(1, 2): 0.25}
    assert weights(read("from,to,cost\n1,2,3\n", weights="Cost")) == {(1, 2): 3}
    assert weights(read("1 2 0.5\n", weights=False, name="a.edges")) == {(1, 2): 1}
    assert weights(read("1 2 0.5\n", weights=False)) == {(1, 2): 1}


def test_labels_that_look_like_something_else(read):
    assert len(read("u v\nv w\n").weights(1)) == 2
    assert len(read("a b\nu v\nx y\n").weights(1)) == 3
    assert len(read("node1,node2\na,b\n").weights(1)) == 1
    assert len(read("v1 v2\nv2 v3\n").weights(1)) == 2
    assert len(read("node1,node2\nnode2,node3\n").weights(1)) == 2
    assert read("007 7\n").simplices(1).tolist() == [["007", "7"]]
    assert read("source target\n", header=False).simplices(1).tolist() == [["source", "target"]]
    assert read("Ива,Оля\n".encode("cp1251"), encoding="cp1251").simplices(1).tolist() == [["Ива", "Оля"]]
    assert weights(read('1,2,"1,234"\n', decimal=".")) == {(1, 2): 1234}


@pytest.mark.parametrize(
    ("content", "expected", "message"),
    [
        ("1 2\n1 2\n", {(1, 2): 1}, "1 repeated simplex: each counts once"),
        ("1 2 0.5\n1 2 2\n", {(1, 2): 2.5}, "conductances add"),
        ("1 2 0.5\n2 1 1.5\n", {(1, 2): 1}, "two directions of 1 edge, taking the mean"),
        ("1 2\n3 3\n", {(1, 2): 1}, "1 self-loop"),
        ("1 2 0.5\n2 3 0\n", {(1, 2): 0.5}, "weight zero"),
        ("1 2 3 0.0\n1 2 0.5\n", {(1, 2): 0.5, (1, 3): 1, (2, 3): 1}, "weight zero"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 3\n", {(1, 2): 2}, "not symmetric"),
    ],
)
def test_each_rule_gives_its_notice(read, content, expected, message):
    with pytest.warns(jres.InputWarning, match=message):
        K = read(content)
    assert weights(K) == expected
    assert K.dim == 1
    assert len(K.weights(0)) == 2 + ("3 3" in content or "2 3" in content)


def test_metis_with_vertex_weights_and_a_lone_vertex(read):
    K = read("% note\n4 2 011\n7 2 0.5\n7 1 0.5 3 2\n7 2 2\n7\n", "a.graph")
    assert (weights(K), K.betti(0)) == (NUMBERED, 2)
    assert read("3 1\n\n3\n2\n", "a.graph").simplices(1).tolist() == [[2, 3]]


def test_either_file_of_a_pair(read, tmp_path):
    (tmp_path / "a-nverts.txt.gz").write_bytes(gzip.compress(b"3\n2\n"))
    for K in (read("1\n2\n3\n2\n4\n", "a-simplices.TXT"), jres.read(tmp_path / "a-nverts.txt.gz")):
        assert K.simplices(1).tolist() == [[1, 2], [1, 3], [2, 3], [2, 4]]
    assert read("1 2 3\n", "my-simplices.txt").dim == 2


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 \\\n -2//1 -1\n"),
        ("a.off", "OFF\n# note\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3 255 0 0\n"),
        (
            "a.ply",
            "ply\r\nformat ascii 1.0\ncomment é\n"
            "element vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
            "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
            "0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n",
        ),
    ],
)
def test_a_quad_is_two_triangles(read, tmp_path, name, content):
    with pytest.warns(jres.InputWarning, match="1 quad"):
        K = read(content.encode("cp1252"), name)
    assert (K.dim, K.simplices(2).tolist()) == (2, [[0, 1, 2], [0, 2, 3]])
    assert jres.read_points(tmp_path / name)[2].tolist() == [1, 1, 0]


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("name", "format", "p"),
    [("a.ply", "ply", 2), ("a.stl", "stl", 2), ("a.vtk", "vtk", 3), ("a.vtu", "vtu", 3), ("a.msh", "gmsh", 3)],
)
def test_meshio_formats(tmp_path, name, format, p, binary):
    K = jres.grid_complex((2, 3, 2) if p == 3 else (4, 3), filled=True)
    cells = [("tetra" if p == 3 else "triangle", K.simplices(p).astype(np.int32))]
    points = np.random.default_rng(0).random((12, 3))
    getattr(meshio, format).write(tmp_path / name, meshio.Mesh(points, cells), binary=binary)
    again = jres.read(tmp_path / name)
    assert repr(again) == repr(K)
    # STL has no numbers for its vertices, so they are found by their coordinates.
    original = np.linalg.norm(jres.read_points(tmp_path / name)[:, None] - points, axis=2).argmin(axis=1)
    np.testing.assert_allclose(jres.read_points(tmp_path / name), points[original], rtol=1e-6)
    assert contents(jres.Complex(original[again.simplices(p)])) == contents(K)
    assert format == "stl" or contents(again) == contents(K)


labels = st.integers(-5, 2**70) | st.text(max_size=3) | st.tuples(st.integers(0, 2), st.text("ab", max_size=1))


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.lists(labels, min_size=1, max_size=4, unique=True), max_size=4),
    st.booleans(),
    st.sampled_from(["a.json", "a.hif.gz"]),
)
def test_hif_round_trip(tmp_path_factory, simplices, weighted, name):
    K, path = jres.Complex(simplices), tmp_path_factory.mktemp("hif") / name
    K = reference.reweighted(K, 0) if weighted else K
    jres.write(K, path)
    again = jres.read(path)
    assert [weights(again, p) for p in range(again.dim + 1)] == [weights(K, p) for p in range(K.dim + 1)]


def test_stored_hif_keeps_its_meaning(read, tmp_path):
    stored = {
        "network-type": "asc",
        "nodes": [{"node": "a", "weight": 2.0}, {"node": "(0, 1)", "weight": 1.0, "attrs": {"jres_label": [0, 1]}}],
        "edges": [{"edge": 0, "weight": 0.5}],
        "incidences": [{"edge": 0, "node": "a"}, {"edge": 0, "node": "(0, 1)"}],
    }
    K = read(json.dumps(stored), "a.json")
    assert (weights(K, 0), weights(K)) == ({("a",): 2, ((0, 1),): 1}, {("a", (0, 1)): 0.5})
    jres.write(K, tmp_path / "b.json")
    for entry in stored["nodes"] + stored["edges"]:
        entry.setdefault("attrs", {})["weight"] = entry["weight"]
    assert json.loads((tmp_path / "b.json").read_text()) == stored


def test_a_file_of_the_first_release_opens_whole(read):
    K = read(FIRST_RELEASE, "a.json")
    expected = jres.Complex([(7, "a", (0, 1)), ("a", "é"), ("z",)], {(7, "a", (0, 1)): 0.25, (7, "a"): 3.0, "z": 2.0})
    assert contents(K) == contents(expected)


def test_xgi_finds_the_weights(tmp_path):
    K = reference.reweighted(jres.Complex([(0, 1, 2), (2, 3)]), 0)
    jres.write(K, tmp_path / "a.json")
    theirs = xgi.read_hif(tmp_path / "a.json")
    assert contents(jres.from_xgi(theirs))[1:] == contents(K)[1:]
    assert theirs.nodes.attrs("weight").aslist() == K.weights(0).tolist()


def test_public_files(data):
    for path in (data / "hif" / "valid").iterdir():
        document = json.loads(path.read_text())
        nodes = {entry["node"] for entry in document["incidences"] + document.get("nodes", [])}
        assert set(jres.read(path).simplices(0)[:, 0]) == nodes
    for path in (data / "hif" / "invalid").iterdir():
        with pytest.raises(ValueError, match=f"{path.name}: not valid HIF: .*'"):
            jres.read(path)
    assert len(jres.read(data / "lesmis.hif.json").weights(1)) == 254
    assert jres.read(data / "suzanne.obj").dim == 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "1 2\n\n3 4 3\n", r", line 3: .*\(3, 4, 3\) has a repeated vertex"),
        ("a.txt", "1 2 0.5\n2 3 -1\n", ", line 2: .*weight -1"),
        ("a.txt", "1 2 0.5\n2 3\n3 4 1.5\n", ", line 2: .*only two cells"),
        ("a.txt", "1 2 0.5\n2 3 high\n3 4 1.5\n", ", line 2: .*'high' is not a number"),
        ("a.txt", "1 2 0.5 17\n", ", line 1: 0.5 is not a whole number"),
        ("a.csv", TABLE + "Total,,1251.75\n", ", line 4: an end of the edge is missing"),
        ("a.csv", TABLE + "a,b,1,5\n", ", line 4: 4 cells"),
        ("a.csv", TABLE + "a,b,\n", ", line 4: the weight is missing"),
        ("a.csv", TABLE + "a,b,nan\n", ", line 4: .*weight nan"),
        ("a.csv", '1,2,"1,234"\n', ", line 1: .*decimals or thousands"),
        ("a.csv", "# nothing\n", ": it lists no simplices"),
        ("a.csv", b"PK\x03\x04", ", line 1: .*archive"),
        ("a.csv", b"1,2\n\x01\x02\x03", ", line 2: the control character"),
        ("a.gz", gzip.compress(b"1 2\n" * 99)[:-9], ": the gzip data is damaged"),
        ("a.csv", "1,2\n".encode("utf-16-be"), ", line 1: .*`encoding`"),
        ("a.csv", b"\x81,b\n", ": it is no text .*`encoding`"),
        ("a.graph", "2 1\n2\n\n", ", line 2: vertex 1 lists 2, but"),
        ("a.graph", "2 1\n3\n1\n", ", line 2: the number 3 is outside"),
        ("a.graph", "99999999999 1\n", ", line 1: .*past the limit"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", ", line 2: .*promises 2 entries"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 3 0\n", ", line 2: .*square"),
        ("a.obj", "v 0 0 0\nf 1 2 3\n", ", line 2: there is no vertex 3"),
        ("a.ply", "ply\nformat ascii 1.0\n", ": .*end_header"),
        ("a.json", '{"incidences": [\n}', ", line 2: not valid JSON"),
        ("a-simplices.txt", "1\n2\n", ": the other file of its pair is missing"),
        ("a.graphml", "<graphml/>", ": it is not a valid GraphML file"),
        ("a.dot", "graph {}", ": jres does not read"),
    ],
)
def test_errors_name_the_file_and_line(read, name, content, message):
    with pytest.raises(ValueError, match=name + message):
        read(content, name)


def test_size_limit_holds_after_unzipping(read, monkeypatch):
    monkeypatch.setattr("jres._interface.files.text.MAX_FILE_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(gzip.compress(b"1 2\n" * 1000))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("text.MAX_LINES", "1 2\n" * 21),
        ("tables.cells.MAX_ROWS", "1 2\n3\n" * 11),
        ("tables.cells.MAX_CELLS", "1 " * 21),
    ],
)
def test_limits_on_lines_and_cells(read, monkeypatch, limit, content):
    monkeypatch.setattr(f"jres._interface.files.{limit}", 20)
    with pytest.raises(ValueError, match=r"limit of .*20 (lines|cells)"):
        read(content)
