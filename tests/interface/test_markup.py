"""GraphML, GEXF and GML as other tools write them."""

import tracemalloc

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jres
from tests.interface.outcomes import assert_says, contents, weights, with_notices

WEIGHT_KEY = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'
EDGE_ATTRIBUTES = '<attributes class="edge"><attribute id="0" title="{}" type="double">{}</attribute></attributes>'


def graphml(body, keys="", default="undirected"):
    return f'<graphml>{keys}<graph edgedefault="{default}">\n{body}</graph></graphml>'


def gexf(edges, attributes=""):
    return f'<gexf xmlns="any"><graph>{attributes}<edges>\n{edges}</edges></graph></gexf>'


def gml(edges):
    return f"graph [ node [ id 1 ] node [ id 2 ]\n{edges} ]"


def weighed(u, v, weight):
    return f'<edge source="{u}" target="{v}"><data key="w">{weight}</data></edge>'


@pytest.mark.parametrize(
    ("name", "content", "expected", "word"),
    [
        ("a.graphml", graphml(weighed(1, 2, 1) + weighed(2, 1, 3), WEIGHT_KEY), {(1, 2): 4}, "add"),
        ("a.graphml", graphml(weighed(1, 2, 1) + weighed(2, 1, 3), WEIGHT_KEY, "directed"), {(1, 2): 2}, "parallel"),
        ("a.graphml", graphml('<edge source="1" target="2" directed="true"/>'), {(1, 2): 1}, "directed"),
        (
            "a.graphml",
            graphml(
                '<node id="1"><data key="n">many</data></node><node id="2"/><edge source="1" target="2"/>',
                '<key id="n" for="node" attr.name="weight" attr.type="int"><default>9</default></key>',
            ),
            {(1, 2): 1},
            None,
        ),
        (
            "a.graphml",
            graphml('<edge source="1" target="2"><data key="y"><y:graph><y:node id="7"/></y:graph></data></edge>'),
            {(1, 2): 1},
            None,
        ),
        (
            "a.graphml",
            graphml('<node id="3"><graph><node id="1"/><edge source="1" target="2"/></graph></node>'),
            {(1, 2): 1},
            "hierarchy",
        ),
        ("a.gexf", gexf('<edge source="1" target="2" weight="2" type="mutual"/>'), {(1, 2): 2}, None),
        ("a.gexf", gexf('<edge source="1" target="2" start="3"/>'), {(1, 2): 1}, "over time"),
        (
            "a.gexf",
            gexf('<edge source="1" target="2"/>', EDGE_ATTRIBUTES.format("strength", "<default>4</default>")),
            {(1, 2): 4},
            None,
        ),
        (
            "a.gexf",
            gexf(
                '<edge source="1" target="2"><attvalues><attvalue for="0" value="x"/></attvalues></edge>',
                EDGE_ATTRIBUTES.format("year", ""),
            ),
            {(1, 2): 1},
            "attributes year",
        ),
        ("a.gml", gml("edge [ source 1 target 02 weight 1E+3 graphics [ width 7 ] ]"), {(1, 2): 1000}, None),
        ("a.gml", gml('# note ]\nedge [ source 1 target 2 value "a [ # b" ]'), {(1, 2): 1}, None),
        ("a.gml", gml("edge [ source 2 target 1 ] edge [ source 1 target 2 ] directed 1"), {(1, 2): 1}, "directed"),
        (
            "a.gml",
            'Creator "x"\ngraph\n[\nedge [source 1 target 2] node [id 2 label "R&amp;D"] node [ id 1 label "&#233;" ]]',
            {("R&D", "é"): 1},
            None,
        ),
    ],
)
def test_only_vertices_edges_and_weights_count(read, name, content, expected, word):
    K, said = with_notices(read, content, name)
    assert weights(K) == expected
    assert_says(said, word)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.graphml", graphml(weighed(1, 2, "heavy"), WEIGHT_KEY), "line 2: the weight 'heavy' is not a number"),
        ("a.graphml", graphml(weighed(1, 2, -1), WEIGHT_KEY), "line 2: .* not negative"),
        ("a.graphml", graphml('<edge source="1"/>'), "line 2: an edge has no target"),
        ("a.graphml", graphml("<hyperedge/>"), "hyperedges"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]>' + graphml('<node id="&a;"/>'), "entity 'a'"),
        ("a.graphml", graphml("<a>" * 2000), "nested more than"),
        ("a.gexf", gexf("<edge"), "line 2: it is not a valid GEXF file"),
        ("a.gml", gml("edge [ source 1 target 3 ]"), "line 2: an edge ends at 3"),
        ("a.gml", gml("node [ id 1 ]"), "line 2: two nodes have the same id"),
        ("a.gml", gml("edge [ source 1 target 2"), "line 1: .* never closed"),
        ("a.gml", gml("5 5"), "line 2: .*expected a key"),
        ("a.gml", gml("") * 2, "several graphs"),
    ],
)
def test_faults_are_named(read, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, name)


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml"])
@given(st.lists(st.tuples(st.sampled_from("abcé&"), st.sampled_from('<"xyz'), st.floats(1e-30, 1e30)), min_size=1))
def test_random_multigraphs_from_networkx(tmp_path, suffix, edges):
    graph, path = nx.MultiGraph(), tmp_path / f"a.{suffix}"
    graph.add_weighted_edges_from(edges)
    getattr(nx, f"write_{suffix}")(graph, path)
    assert contents(with_notices(jres.read, path)[0]) == contents(with_notices(jres.from_networkx, graph)[0])


@pytest.mark.slow
def test_a_long_file_takes_memory_in_proportion(tmp_path):
    path = tmp_path / "a.graphml"
    path.write_text(graphml("\n".join(weighed(i % 200, 200 + i // 200, 0.5) for i in range(5000)), WEIGHT_KEY))
    jres.read(path)
    tracemalloc.start()
    jres.read(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * path.stat().st_size
