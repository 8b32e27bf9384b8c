"""The formats that are not lists, as their own tools write them, and those that are refused."""

import gzip
import io
import struct

import meshio
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import trimesh

import jres
from tests.interface.outcomes import assert_says, contents, weights, with_notices

WRITERS = {
    "a.graphml": nx.write_graphml,
    "a.gml": nx.write_gml,
    "a.gexf": nx.write_gexf,
    "a.net": nx.write_pajek,
    "a.multiline_adjlist": nx.write_multiline_adjlist,
    "a.edgelist": nx.write_edgelist,
    "a.adjlist": nx.write_adjlist,
}
WEIGHTED = {(1, 2): 5, (2, 3): 7}
PATH = {(1, 2): 1, (2, 3): 1}
PLY = "ply\nformat {} 1.0\nelement vertex 5\nproperty float x\nproperty float y\nproperty float z\n{}end_header\n"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("labels", [[3, 10, 2, 7], ["Zoë", "b", "c", "d"]])
def test_what_networkx_writes(tmp_path, read, name, labels):
    graph = nx.Graph()
    graph.add_weighted_edges_from([(*labels[:2], 0.5), (*labels[1:3], 4.0)])
    graph.add_nodes_from(labels[: 3 if name == "a.edgelist" else 4])
    WRITERS[name](graph, tmp_path / name)
    expected = contents(jres.from_networkx(graph, weight=None if name == "a.adjlist" else "weight"))
    for K, said in (with_notices(jres.read, tmp_path / name), with_notices(read, (tmp_path / name).read_bytes())):
        assert (contents(K), said) == (expected, "")


@pytest.mark.parametrize("name", ["a.graphml", "a.gml", "a.gexf", "a.multiline_adjlist"])
def test_attributes_and_parallel_edges(tmp_path, name):
    WRITERS[name](nx.MultiGraph([(1, 2, {"cost": 2}), (1, 2, {"cost": 3}), (2, 3, {"cost": 7})]), tmp_path / name)
    K, said = with_notices(jres.read, tmp_path / name)
    assert (weights(K), "attributes cost" in said) == ({(1, 2): 2, (2, 3): 1}, True)
    assert weights(with_notices(jres.read, tmp_path / name, weights="cost")[0]) == WEIGHTED
    with pytest.raises(ValueError, match="has the attribute 'price'"):
        jres.read(tmp_path / name, weights="price")


@pytest.mark.parametrize(
    ("name", "content", "expected", "word"),
    [
        ("out.a", "% sym unweighted\n1 2\n2 3\n", PATH, None),
        ("a.tsv", "% sym posweighted\n% 2 3 3\n1\t2\t5\n2\t3\t7\n", WEIGHTED, None),
        ("out.a", "% asym unweighted\n1 2 1 1082040961\n3 2 1 1082040962\n", PATH, "directed"),
        ("out.a", "% sym positive\n1 2\n1 2\n", {(1, 2): 2}, "add"),
        ("out.a", "% sym unweighted\n% 3 3 3\n1 2\n2 3\n", PATH, "promises 3 edges"),
        ("out.a", "% sym weighted\n1 2 5\n2 3 7\n", WEIGHTED, "ratings"),
        ("out.a", "% bip unweighted\n1 1\n2 1\n", {((0, 1), (1, 1)): 1, ((0, 2), (1, 1)): 1}, "bipartite"),
        ("a.adjlist", "1,2\n2,1,3\n3,2\n", PATH, None),
        ("a.net", "*Vertices 3\n*Arcs\n*Edges\n1 2 5\n\n2 3 7 c Red\n", WEIGHTED, None),
        ("a.net", "% note\n*Vertices 3\n*Edgeslist\n2 1 3\n", PATH, None),
        ("a.net", "*Vertices 3\n*Matrix\n0 5 0\n5 0 7\n0 7 0\n", WEIGHTED, None),
        ("a.net", '*Vertices 3\n1 "x"\n2 "y"\n3 "x"\n*Edges\n1 2\n2 3\n', PATH, "names are missing or repeat"),
        ("a.net", '*Vertices 2\n1 "a b" 0.1 0.2\n2 c\n*Arcs\n2 1 4\n', {("a b", "c"): 4}, "directed"),
        ("a.gml", "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 value 5 ] ]", {(1, 2): 5}, None),
        (
            "a.graphml",
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="w" for="edge" attr.name="weight" '
            'attr.type="double"><default>5</default></key><graph edgedefault="undirected"><edge source="1" '
            'target="2"/><edge source="2" target="3"><data key="w">7</data></edge></graph></graphml>',
            WEIGHTED,
            None,
        ),
        ("a.json", '[{"from": 1, "to": 2, "weight": 5}, {"to": 3, "from": 2, "weight": 7}]', WEIGHTED, None),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n% 3 3 2\n1 2 5\n2 3 7\n", WEIGHTED, None),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n% 3 3 2\n3 3 2\n1 2 5\n2 3 7\n", WEIGHTED, None),
        ("a.graph", "4 2\n2\n1 3\n2\n\n", PATH, None),
        ("a.ncol", "1 2 5\n2 3 7\n", WEIGHTED, None),
        ("a.edges", "1 2 1082040961\n2 3 1082040962\n", PATH, "Ignored"),
    ],
)
def test_graph_formats(read, name, content, expected, word):
    K, said = with_notices(read, content, name)
    assert weights(K) == expected
    assert_says(said, word)


def npz(save, *arguments, **arrays):
    save(file := io.BytesIO(), *arguments, **arrays)
    return file.getvalue()


def test_npz(read):
    matrix = np.diag([5.0, 7.0, 0.0], 1) + np.diag([5.0, 7.0, 0.0], -1)
    sparse = (npz(sp.save_npz, kind(matrix)) for kind in (sp.csr_array, sp.coo_matrix, sp.dia_array))
    for content in (*sparse, npz(np.savez_compressed, A=matrix)):
        assert contents(read(content, "a.npz")) == contents(jres.Complex([(0, 1), (1, 2), (3,)], [5, 7, 1]))


def ply(order, elements, rows):
    """Five points and then these rows, each a layout and its values."""
    rows = [*(("3f", i, i * i, 0) for i in range(5)), *rows]
    if not order:
        return PLY.format("ascii", elements) + "".join(" ".join(map(str, row[1:])) + "\n" for row in rows)
    header = PLY.format(f"binary_{'little' if order == '<' else 'big'}_endian", elements)
    return header.encode() + b"".join(struct.pack(order + layout, *values) for layout, *values in rows)


FACES = (
    "element face 2\nproperty uchar flags\nproperty list uchar int vertex_index\nproperty list uchar float texcoord\n",
    [("BB3iB2f", 9, 3, 0, 1, 2, 2, 0.5, 0.5), ("BB4iB", 9, 4, 1, 2, 3, 4, 0)],
)
STRIPS = "element tristrips 1\nproperty list int int vertex_indices\n", [("9i", 8, 0, 1, 2, 3, -1, 1, 3, 4)]


@pytest.mark.parametrize("order", ["", "<", ">"])
@pytest.mark.parametrize("cells", [FACES, STRIPS])
def test_ply_whole_and_cut_short(read, tmp_path, order, cells):
    content = ply(order, *cells)
    assert with_notices(read, content, "a.ply")[0].simplices(2).tolist() == [[0, 1, 2], [1, 2, 3], [1, 3, 4]]
    assert jres.read_points(tmp_path / "a.ply").tolist() == [[i, i * i, 0] for i in range(5)]
    for length in range(0, len(content) - 2, 3):
        with pytest.raises(ValueError, match=r"a\.ply"):
            read(content[:length], "a.ply")


@pytest.mark.parametrize("gap", [" ", "\n"])
def test_ply_wrapped_anyhow(read, gap):
    header, _, body = ply("", *FACES).partition("end_header\n")
    K, _ = with_notices(read, f"{header}end_header\n{gap.join(body.split())}\n", "a.ply")
    assert K.simplices(2).tolist() == [[0, 1, 2], [1, 2, 3], [1, 3, 4]]


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_ply_from_trimesh(read, encoding):
    mesh = trimesh.creation.icosahedron()
    mesh.visual.face_colors = [200, 10, 10, 255]
    assert contents(read(mesh.export(file_type="ply", encoding=encoding), "a.ply")) == contents(jres.from_trimesh(mesh))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_mesh_as_text_after_any_byte_order_mark(read, encoding):
    text = trimesh.creation.icosahedron().export(file_type="stl_ascii")
    assert contents(read(f"\ufeff{text}".encode(encoding), "a.stl")) == contents(read(text, "a.stl"))


def test_a_ply_file_heeds_its_encoding(read):
    plain = trimesh.creation.icosahedron().export(file_type="ply", encoding="ascii")
    content = plain.replace(b"comment ", "comment é ".encode("latin-1"))
    assert contents(read(content, "a.ply", encoding="latin-1")) == contents(read(plain, "a.ply"))
    for encoding, cause in (("utf-8", "not valid utf-8"), ("nonsense", "no encoding called")):
        with pytest.raises(ValueError, match=cause):
            read(content, "a.ply", encoding=encoding)


@pytest.mark.filterwarnings("ignore::jres.InputWarning")
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("format", ["stl", "vtk", "vtu", "gmsh"])
def test_a_cut_mesh_is_whole_or_refused(read, tmp_path, format, binary):
    K = jres.grid_complex((4, 3), filled=True)
    mesh = meshio.Mesh(np.random.default_rng(0).random((12, 3)), [("triangle", K.simplices(2))])
    getattr(meshio, format).write(tmp_path / "whole", mesh, binary=binary)
    content, whole = (tmp_path / "whole").read_bytes(), contents(jres.read(tmp_path / "whole", format=format))
    for length in range(len(content) - 1, 0, -len(content) // 40):
        try:
            K = read(content[:length], format=format)
        except ValueError:
            continue
        assert contents(K) == whole


def test_off_with_a_fourth_coordinate(read, tmp_path):
    read("4OFF\n3 1 0\n0 0 0 1\n2 0 0 2\n0 4 0 4\n3 0 1 2\n", "a.off")
    assert jres.read_points(tmp_path / "a.off").tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "c a comment\np sp 2 1\na 1 2 5\n", "does not read"),
        ("a.txt", 'digraph G {\n  "a" -> "b";\n}\n', "does not read"),
        ("a.txt", "LEDA.GRAPH\nstring\nint\n", "does not read"),
        ("a.txt", "DL n=2\nformat = edgelist1\ndata:\n1 2\n", "does not read"),
        ("a.txt", ">>graph6<<D?{\n", "does not read"),
        ("a.txt", "MeshVersionFormatted 1\nDimension 3\n", "does not read"),
        ("a.csv", "<!DOCTYPE html>\n<html></html>\n", "does not read"),
        ("a.bin", npz(np.save, np.eye(2)), "not text"),
        ("a.S6.gz", gzip.compress(b":Fa@x^\n"), "does not read .s6"),
        ("a.txt", "* a square\nH-representation\nbegin\n4 3 integer\n", "does not read"),
        ("a.json", '{"directed": false, "multigraph": false, "nodes": [], "edges": []}', "node-link"),
        ("a.json", '[{"source": 1, "target": 2}, {"source": 1}]', "object 1 lacks"),
        ("out.a", "% sym signed\n1 2 -1\n", "signed"),
        ("out.a", "% sym dynamic\n1 2 -1 5\n", "dynamic"),
        ("a.graphml", "<graphml><graph></graph><graph></graph></graphml>", "several graphs"),
        ("a.net", "*Vertices 2\n*Edges\n1 3\n", "line 3: the number 3 is outside"),
        ("a.multiline_adjlist", "1 2\n2 {}\n", "line 1: 2 neighbours should follow"),
        ("a.npz", npz(np.savez, edges=np.ones((3, 2))), r"one square matrix, but it holds edges \(3, 2\)"),
        ("a.npz", npz(np.savez, A=np.full((2, 2), None)), "not a valid .npz"),
        ("a.npz", npz(np.savez, format="csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1]), "not a valid"),
        ("a.npz", npz(sp.save_npz, sp.coo_array((50_000_000,) * 2)), "past the limit"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n50000000 50000000 1\n1 2 1\n", "past the limit"),
        ("a.graph", "50000000 0\n", "past the limit"),
        ("a.net", "*Vertices 50000000\n", "past the limit"),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 999 999 999\n", "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_refused_with_the_cause(read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, name)
