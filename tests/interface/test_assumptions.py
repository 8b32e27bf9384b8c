"""Whatever a reader assumes, it says, in every format that leaves room for the doubt."""

import itertools
import json

import networkx as nx
import pytest

import jres
from tests.interface.outcomes import assert_says, contents, weights, with_notices

SQUARE = [0, 0, 0, 1, 0, 0, 0, 1, 0, 1, 1, 0], [3, 0, 1, 2, 3, 1, 3, 2]


def write_hif(graph, path):
    edges = list(enumerate(graph.edges(data=True)))
    document = {
        "nodes": [{"node": node, "attrs": attributes} for node, attributes in graph.nodes(data=True)],
        "edges": [{"edge": i, "attrs": edge[2]} for i, edge in edges],
        "incidences": [{"edge": i, "node": node} for i, edge in edges for node in edge[:2]],
    }
    path.write_text(json.dumps(document))


WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "hif": write_hif,
    "edgelist": nx.write_edgelist,
    "net": nx.write_pajek,
}


@pytest.fixture
def written(tmp_path):
    """The file of a path a, b, c, whose edges have these attributes."""

    def written(suffix, **attributes):
        WRITERS[suffix](nx.Graph([("a", "b", attributes), ("b", "c", attributes)]), tmp_path / f"a.{suffix}")
        return tmp_path / f"a.{suffix}"

    return written


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "edgelist"])
def test_numbers_declared_as_text(written, suffix):
    path = written(suffix, cost="2.5")
    assert "attributes cost;" in with_notices(jres.read, path)[1]
    K, said = with_notices(jres.read, path, weights="cost")
    assert (K.weights(1).tolist(), said) == ([2.5, 2.5], "")


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "edgelist", "hif"])
def test_two_spellings_of_weight(written, suffix):
    path = written(suffix, Weight=7, weight=2)
    K, said = with_notices(jres.read, path)
    assert (K.weights(1).tolist(), "ignored Weight" in said) == ([2, 2], True)
    K, said = with_notices(jres.read, path, weights="Weight")
    assert (K.weights(1).tolist(), said) == ([7, 7], "")


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "hif"])
def test_asking_for_weight_where_it_is_called_value(written, suffix):
    K, said = with_notices(jres.read, written(suffix, value=3), weights="weight")
    assert (K.weights(1).tolist(), "value" in said) == ([1, 1], True)


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [("graphml", 'target="c"', 'target="cc"'), ("gexf", 'target="c"', 'target="cc"'), ("hif", '"c"}', '"cc"}')],
)
def test_an_edge_to_an_undeclared_node(written, suffix, old, new):
    path = written(suffix)
    assert not with_notices(jres.read, path)[1]
    path.write_text(path.read_text().replace(old, new))
    K, said = with_notices(jres.read, path)
    assert (len(K.weights(0)), "declares" in said, ": cc." in said) == (4, True, True)


NODES = '<graphml><key id="k" for="node" attr.name="{}"/><graph>'
NODES += '<node id="1"><data key="k">{}</data></node></graph></graphml>'
RELATIONS = '*Vertices 2\n*Arcs :1 "helps"\n1 2 4\n*Arcs :2 "fights"\n1 2 2\n'


@pytest.mark.parametrize(
    ("name", "content", "word"),
    [
        ("a.graphml", NODES.format("Label", "mill"), "'mill' is the vertex 1"),
        ("a.graphml", NODES.format("name", "1"), None),
        ("a.graphml", NODES.format("colour", "red"), None),
        ("a.graphml", NODES.format("d6", "<y:NodeLabel>mill<y:LabelModel/></y:NodeLabel>"), "'mill'"),
        (
            "a.graphml",
            '<graphml><graph><edge source="1" target="2"/><node id="2"/><node id="1"/></graph></graphml>',
            None,
        ),
        ("a.gexf", '<gexf><graph><nodes><node id="1" label="mill"/></nodes></graph></gexf>', "'mill'"),
        ("a.gml", 'graph [ node [ id 1 name "mill" ] ]', "'mill'"),
        ("a.gml", 'graph [ node [ id 1 label "mill" ] node [ id 2 ] ]', "some have none"),
        ("a.gml", 'graph [ node [ id 1 label "" ] node [ id 2 label "" ] ]', None),
        ("a.hif", '{"nodes": [{"node": 1, "attrs": {"name": "mill"}}], "incidences": []}', "'mill'"),
        ("a.net", '*Vertices 3\n1 "ford"\n2 "mill"\n3 "mill"\n', "more than one is called 'mill'"),
        ("a.net", RELATIONS, "2 relations for one network, so they add: fights, helps"),
        ("a.net", "*Vertices 3\n*Edges\n1: 1 2\n2: 2 3\n", "2 relations"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n1 0\n*Matrix\n0 2\n2 0\n", "2 relations"),
        ("a.net", '*Vertices 3\n*Edges :1 "helps"\n1 2\n*Edgeslist :1\n2 3\n', None),
        (
            "a.gexf",
            '<gexf><graph><edges><edge source="1" target="2" kind="x"/><edge source="2" target="3" kind="y"/>'
            "</edges></graph></gexf>",
            "2 relations",
        ),
        ("a.csv", "a;b\nb;c;d\n", "adjlist"),
        ("a.csv", "1,2,3\n2,3\n3\n", "adjlist"),
        ("a.txt", "a b d\nb a c\nc b d\nd a c\n", "adjlist"),
        ("a.txt", "1 2 3\n2 3 4\n3 4 1\n4 1 2\n", None),
        ("a.txt", "a b c\nc d\n", None),
        ("a.edges", "a b road\nb c rail\n", "Ignored the columns from number 2"),
    ],
    ids=lambda value: (value or "")[:12],
)
def test_what_is_said(read, name, content, word):
    assert_says(with_notices(read, content, name)[1], word)


def test_options_settle_relations_and_neighbours(read):
    for relation in ("fights", 2):
        K, said = with_notices(read, RELATIONS, "a.net", weights=relation)
        assert (weights(K), "relation" in said) == ({(1, 2): 2}, False)
    rows = "a;b;c;d\nb;a;c\nc;a;b\nd;a\n"
    assert list(weights(read(rows, format="adjlist"))) == [("a", "b"), ("a", "c"), ("a", "d"), ("b", "c")]
    assert "adjlist" not in with_notices(read, rows, format="list")[1]


@pytest.mark.parametrize(("u", "v"), [(1, 2), (2, 1)])
@pytest.mark.parametrize(("arcs", "expected"), [([4], 6), ([4, 8], 8)])
def test_an_undirected_edge_adds_to_the_mean_of_the_directed_ones(read, u, v, arcs, expected):
    directed = list(zip((u, v), (v, u), arcs))
    for nodes, ends in itertools.product([(1, 2), (2, 1)], repeat=2):
        declared = "".join(f'<node id="{node}"/>' for node in nodes)
        edges = [*((*arc, True) for arc in directed), (*ends, 2, False)]
        graphml = "".join(
            f'<edge source="{s}" target="{t}" directed="{d:d}"><data key="weight">{w}</data></edge>'
            for s, t, w, d in edges
        )
        gexf = "".join(
            f'<edge source="{s}" target="{t}" weight="{w}" type="{"un" * (not d)}directed"/>' for s, t, w, d in edges
        )
        pajek = "".join(f"*{'Arcs' if d else 'Edges'}\n{s} {t} {w}\n" for s, t, w, d in edges)
        for content in (
            f"<graphml><graph>{declared}{graphml}</graph></graphml>",
            f"<gexf><graph><nodes>{declared}</nodes><edges>{gexf}</edges></graph></gexf>",
            f"*Vertices 2\n{pajek}",
        ):
            K, said = with_notices(read, content)
            assert (weights(K), "conductances add" in said) == ({(1, 2): expected}, True)


@pytest.mark.parametrize(
    ("written_as", "label"),
    [(r'"the \"old\" mill"', 'the "old" mill'), (r'"5\""', '5"'), (r'"C:\"', "C:\\"), (r'"a\b"', r"a\b")],
)
def test_backslashes_in_gml(read, written_as, label):
    K = read(f'graph [ node [ id 0 label {written_as} 2nd_name(s) "x" ] node [ id 1 label "z" ] ]', "a.gml")
    assert K.simplices(0)[:, 0].tolist() == [label, "z"]


@pytest.mark.parametrize("per_line", [1, 2, 4, 5, 7, 100])
@pytest.mark.parametrize(("keyword", "extras"), [("OFF", []), ("NOFF", [0, 0, 1]), ("COFF", [9, 9, 9, 1])])
def test_off_wrapped_anyhow(read, tmp_path, keyword, extras, per_line):
    points = [SQUARE[0][i : i + 3] for i in range(0, 12, 3)]
    words = list(map(str, [keyword, 4, 2, 0, *(x for point in points for x in point + extras), *SQUARE[1]]))
    lines = [" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line)]
    assert read("\n".join(lines), "a.off").simplices(2).tolist() == [[0, 1, 2], [1, 2, 3]]
    assert jres.read_points(tmp_path / "a.off").tolist() == points
    with pytest.raises(ValueError, match="line"):
        read("\n".join(lines)[:-2], "a.off")


def test_off_with_wrapped_vertices_and_coloured_faces(read):
    K = read("OFF 4 2 0\n0 0 0 1 0 0\n0 1 0 1 1 0\n3 0 1 2 1 0 0\n3 1 3 2 1 0 0\n\n", "a.off")
    assert K.simplices(2).tolist() == [[0, 1, 2], [1, 2, 3]]


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "net", "hif"])
def test_the_content_outranks_the_suffix(written, read, suffix):
    path = written(suffix, weight=2)
    for other in {"graphml", "gexf", "gml", "net", "json", "mtx", "off", "obj", "adjlist", "graph"} - {suffix}:
        K, said = with_notices(read, path.read_bytes(), f"b.{other}")
        assert contents(K) == contents(jres.read(path))
        assert_says(said, None if (suffix, other) == ("hif", "json") else f"ends in .{other}")
    assert weights(with_notices(read, "a b 2\nb c 2\n", f"b.{suffix}")[0]) == weights(jres.read(path))
    with pytest.raises(ValueError, match=r"line \d"):
        read("graph G {\n a -- b\n}", f"b.{suffix}")


def test_another_format_is_never_an_empty_complex(written):
    with pytest.raises(ValueError, match="not a valid GraphML"):
        jres.read(written("gexf"), format="graphml")
    with pytest.raises(ValueError, match="not a valid GEXF"):
        jres.read(written("graphml"), format="gexf")


@pytest.mark.parametrize(
    ("suffix", "options", "word"),
    [
        ("net", {"weights": "cost"}, "`weights` ('cost') has no effect"),
        ("gml", {"delimiter": ";"}, "`delimiter`"),
        ("gexf", {"header": False}, "`header`"),
        ("hif", {"decimal": ","}, "`decimal`"),
        ("graphml", {"resistances": True}, "no edge has one"),
        ("edgelist", {"delimiter": "space", "header": False}, None),
    ],
)
def test_an_option_without_effect(written, suffix, options, word):
    assert_says(with_notices(jres.read, written(suffix), **options)[1], word)
