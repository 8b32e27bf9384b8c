"""Lists and tables: what is plain is read quietly, and what is not is asked about."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jres
from tests.interface.outcomes import assert_says, contents, weights, with_notices

INPUTS = Path(__file__).parent / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())

PATH = {(1, 2): 1, (2, 3): 1}
WEIGHTED = {(1, 2): 5, (2, 3): 7}
LETTERS = {("a", "b"): 1, ("b", "c"): 1}
NAMED = {("a", "b"): 2, ("b", "c"): 3}


@pytest.mark.parametrize("name", EXPECTED)
def test_files_as_people_write_them(name):
    expected = EXPECTED[name]
    try:
        K, said = with_notices(jres.read, INPUTS / name)
    except ValueError as error:
        K, said = None, str(error).removeprefix(str(INPUTS / name))
    if "with" in expected:
        assert expected["says"] in said
        K, said = with_notices(jres.read, INPUTS / name, **expected["with"])
    if K is None or ("says" in expected and "with" not in expected):
        assert expected.get("says", expected.get("or_says", said + "?")).lower() in said.lower()
    elif "vertices" in expected:
        assert len(K.weights(0)) == expected["vertices"]
    else:
        assert weights(K) == {tuple(sorted(edge[:2])): edge[2] for edge in expected["edges"]}
    assert not (expected.get("quiet") and said)


@pytest.mark.parametrize(
    ("content", "expected", "word"),
    [
        # dialects
        ("a|b|2\nb|c|3\n", NAMED, None),
        ("a | b | 2\nb | c | 3\n", NAMED, None),
        ("a|b|2,0\nb|c|3,0\n", NAMED, None),
        ("a\tb\nb c\n", LETTERS, None),
        ("1, 2\n2, 3\n", PATH, None),
        ("1,2,5\n2,3,7.0\n", WEIGHTED, None),
        ("source,target,weight,tags\na,b,2,x;y\nb,c,3,y;z;w\n", NAMED, "tags"),
        ("source;target;weight;note\na;b;2;x, y, z\nb;c;3;y, z, w\n", NAMED, "note"),
        ("source\ttarget\tweight\tids\na\tb\t2\t1|2;3\nb\tc\t3\t4,5\n", NAMED, "ids"),
        ("x|1,x|2\nx|2,x|3\n", {("x|1", "x|2"): 1, ("x|2", "x|3"): 1}, None),
        ("x|1 x|2\nx|2 x|3\n", {("x|1", "x|2"): 1, ("x|2", "x|3"): 1}, "`delimiter`"),
        ("A, B;C, D\nC, D;E, F\n", {("A, B", "C, D"): 1, ("C, D", "E, F"): 1}, None),
        ("A, B|C, D\nC, D|E, F\n", {("A, B", "C, D"): 1, ("C, D", "E, F"): 1}, None),
        ("New York City,Rio\nRio,Santa Cruz\n", {("New York City", "Rio"): 1, ("Rio", "Santa Cruz"): 1}, None),
        ('5" pipe,b\nb,c\n', {('5" pipe', "b"): 1, ("b", "c"): 1}, None),
        ('source,target\n"a\n# x",b\n', {("a\n# x", "b"): 1}, None),
        ("a,b\nb,c\nc d\n", LETTERS, "`delimiter`"),
        ("u\tv\tw\n1\t2\t1 250.5\n2\t3\t7\n", {(1, 2): 1250.5, (2, 3): 7}, None),
        # comments
        ("source,target\n1,2\n#REF!,2\n2,3\n", PATH, "#REF!"),
        ("#ai #ml\n#ml #dl\n", {("#ai", "#ml"): 1, ("#dl", "#ml"): 1}, None),
        ("source,target\n#ai,python\nml,python\n", {("#ai", "python"): 1, ("ml", "python"): 1}, "#ai"),
        ("%x,b\nb,%x\n", {("%x", "b"): 1}, "directions"),
        ("#edges\n1 2\n#3 4\n2 3 #last\n", PATH, None),
        ("a,b\n#a,c\nb,c\n", LETTERS, "for comments"),
        ("a,b # first\nb,c\n", LETTERS, None),
        ("1,2,5.0 # first, and best\n2,3,7\n", WEIGHTED, None),
        ("C#,F#\nF#,Go\n", {("C#", "F#"): 1, ("F#", "Go"): 1}, None),
        ("#source,target,weight\na,b,2\nb,c,3\n", NAMED, None),
        ("#,source,target,weight\n1,a,b,2\n2,b,c,3\n", NAMED, None),
        ("# edges from to\n1 2 3\n", {(1, 2): 1, (1, 3): 1, (2, 3): 1}, None),
        # headers
        ("Source,Target,Type,Id,Label,Weight\n1,2,Undirected,0,,5\n2,3,Undirected,1,,7\n", WEIGHTED, "Type, Id"),
        (":START_ID,:END_ID,:TYPE\n1,2,KNOWS\n2,3,KNOWS\n", PATH, ":TYPE"),
        ("protein1 protein2 combined_score\na b 2\nb c 3\n", NAMED, "`weights`"),
        ("date,sender,receiver\n2020-01-01,a,b\n2020-01-02,b,c\n", LETTERS, "date"),
        ("start_time,end_time,from_stop,to_stop\n8,9,1,2\n9,10,2,3\n", PATH, "start_time"),
        ("node1,node2,start,end\n1,2,8,9\n2,3,9,10\n", PATH, "start, end"),
        ("userId,friendId,timestamp\n1,2,1082040961\n2,3,1082040962\n", PATH, "timestamp"),
        ("row,col,value\n1,2,5\n2,3,7\n", WEIGHTED, None),
        ("Unnamed: 0,source,target\n0,1,2\n1,2,3\n", PATH, None),
        ("from,to,cost\n1,2,5\n2,3,7\n", PATH, "cost"),
        ("source,target,weight\nsource,target,2\n", {("source", "target"): 2}, None),
        (
            "source,target\nsource,a\na,target\n",
            {("a", "source"): 1, ("a", "target"): 1, ("source", "target"): 1},
            "`header`",
        ),
        ("weight,height\nheight,age\n", {("height", "weight"): 1, ("age", "height"): 1}, None),
        ("Person,Friend\na,b\nb,c\n", LETTERS | {("Friend", "Person"): 1}, "`header`"),
        ("user,item\na,1\nb,1\n", {("1", "a"): 1, ("1", "b"): 1}, "`header`"),
        ("3 3\n1 2\n2 3\n1 3\n", PATH | {(1, 3): 1}, "`header`"),
        ("0,1,2\n1,2,5.0\n2,3,7.0\n", WEIGHTED | {(0, 1): 2}, "`header`"),
        ("0,a,b,2\n1,b,c,3\n", NAMED, "`columns`"),
        ("Friends\na,b\nb,c\n", LETTERS, "`header`"),
        ("line,from,to\nL1,1,2\nL2,2,3\nTotal,3,5\n", PATH | {(3, 5): 1}, "If it is a sum"),
        ("origin,destination,count\na,b,2\nb,c,3\n", LETTERS, "count"),
        ("from_bus,to_bus,susceptance\n1,2,5\n2,3,7\n", WEIGHTED, "susceptance for weights"),
        ("name,friend\nada,bob\n", {("ada", "bob"): 1, ("friend", "name"): 1}, "`header`"),
        ("a b 1082040961\nb c 1082155839\n", LETTERS, "for times"),
        ("1: 2\n", {("1:", "2"): 1}, "colons"),
        ("a b\nc 1\nb 2\n", {("a", "b"): 1, ("1", "c"): 1, ("2", "b"): 1}, None),
        # R
        ('"";"from";"to";"weight"\n"1";"a";"b";2,0\n"2";"b";"c";3\n', NAMED, None),
        ('"V1" "V2"\n"1" 1 2\n"2" 2 3\n', PATH, None),
        ("from to weight\n1 a b 2\n2 b c 3\n", NAMED, "row numbers"),
        ('"V1","V2","V3"\n"a","b",NA\n"b","c",NA\n', LETTERS, None),
        ('"from","to"\n"NA","ZA"\n', {("NA", "ZA"): 1}, None),
        ("1 2 NA\n2 3 NA\n", PATH, None),
        # Python
        ("source,target,data\na,b,{'weight': 2}\nb,c,{'weight': 3}\n", NAMED, None),
        ("a,b,{'weight': 2}\nb,c,{'weight': 3, 'x': [1, 2]}\n", NAMED, None),
        ('a;b;{"weight": 2}\nb;c;{"weight": 3}\n', NAMED, None),
        ("a b {'w': 0, 'weight': np.int64(2)}\nb c {'weight': np.float32(3.0)}\n", NAMED, None),
        ("a b {'cost': 2}\nb c {}\n", LETTERS, "cost"),
        ("('a', 'b', 2)\n('b', 'c', 3)\n", NAMED, None),
        ("[1, 2],\n[2, 3],\n", PATH, None),
        ("(1, 2, {'weight': 5})\n(2, 3, {'weight': 7})\n", WEIGHTED, None),
        ("(0, 0) (0, 1) {'weight': 2}\n", {((0, 0), (0, 1)): 2}, None),
        ("Ada (née Byron),Bob\n", {("Ada (née Byron)", "Bob"): 1}, None),
        # matrices
        ("0 0.5\n0.5 0\n", {(0, 1): 0.5}, None),
        (";a;b;c\na;0,0;2,0;0,0\nb;2,0;0,0;3,0\nc;0,0;3,0;0,0\n", NAMED, None),
        (",p,q\na,1,2\nb,2,3\nc,1,2\n", PATH, "a matrix would"),
        ("0 1 0\n1 0 1\n0 1 0\n", {(0, 1): 1, (1, 2): 1}, None),
        ("0 1 0\n0 0 1\n0 0 0\n", {(0, 1): 1, (1, 2): 1}, None),
        ("2 -2 0\n-2 5 -3\n0 -3 3\n", {(0, 1): 2, (1, 2): 3}, "Laplacian"),
        ("1 .5 0\n.5 1 .25\n0 .25 1\n", {(0, 1): 0.5, (1, 2): 0.25}, "self-loop"),
        ("a,b,c\n0,2,0\n2,0,3\n0,3,0\n", NAMED, None),
        ("a,0,2,0\nb,2,0,3\nc,0,3,0\n", NAMED, None),
        ("node,a,b,c\nc,,3,\nb,2,,3\na,,2,\n", NAMED, None),
        ('Flows\n"a" "b" "c"\n"a" 0 2 0\n"b" 2 0 3\n"c" 0 3 0\n', NAMED, "Skipped 1 row"),
        ('"","V1","V2","V3"\n"1",0,5,0\n"2",5,0,7\n"3",0,7,0\n', WEIGHTED, None),
        (",0,1,2\n0,1,2,5.0\n1,2,3,7.0\n2,3,4,1.0\n", WEIGHTED | {(3, 4): 1}, None),
    ],
)
def test_reading_and_what_is_said(read, content, expected, word):
    K, said = with_notices(read, content)
    assert weights(K) == expected
    assert_says(said, word)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("1 2 3\n", None),
        ("0 1 2\n3 4 5\n", None),
        ("0 1 2\n0 3 4\n0 5 6\n", None),
        ("0 1 2\n0 1 3\n0 1 4\n", None),
        ("10 20 30\n20 30 40\n", None),
        ("1 2 3\n2 3 4\n3 4 5\n", None),
        ("a b c\nb c d\n", None),
        ("a b c\nd e f\n", None),
        ("v0,v1,v2\n1,2,50\n2,3,70\n", None),
        ("1 2 5\n2 3 7\n", "`weights`"),
        ("1 2 4\n2 3 5\n1 3 6\n", "`weights`"),
        ("V1,V2,V3\n1,2,50\n2,3,70\n", "`weights`"),
        ("a b friend\nb c friend\nc d enemy\n", "last"),
        ("a,b,2020-01-01\nb,c,2020-01-02\n", "last"),
        ("ada,bob,1\nbob,cy,\n", "last"),
        ("e 1 2\ne 2 3\n", "first"),
        ("0,10,20,0.5\n1,20,40,1.5\n2,40,10,2.5\n", "first"),
        ("a pp b\nb pp c\nc pd d\n", "second"),
        ("0,7,9\n1,9,5\n2,5,8\n3,8,7\n", "`columns`"),
        ("".join(f"{i + 4} {i + 5} {i % 3 + 1}\n" for i in range(20)) + "1 2 3\n", "last"),
    ],
)
def test_triangles_are_doubted_only_if_a_column_is_unlike_vertices(read, content, word):
    K, said = with_notices(read, content)
    assert K.dim == 2
    assert_says(said, word)
    assert "behave" not in with_notices(read, content, weights=False)[1]


@pytest.mark.parametrize(
    "K",
    [
        jres.torus_complex(4, 5),
        jres.sphere_complex(),
        jres.complete_complex(6, 2),
        jres.grid_complex((3, 3, 3), filled=True),
    ],
)
def test_real_lists_of_simplices_are_quiet(read, K):
    rows = K.simplices(K.dim)
    for table in (rows, np.random.default_rng(0).permuted(rows, axis=1), 10 * rows):
        again, said = with_notices(read, "\n".join(" ".join(map(str, row)) for row in table))
        assert (len(again.simplices(K.dim)), said) == (len(rows), "")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x,y,p,q,n\n9,8,1,2,5\n8,7,2,3,7\n", {"columns": ["p", "q"], "weights": "n"}, WEIGHTED),
        ("x,y,p,q,n\n9,8,1,2,5\n8,7,2,3,7\n", {"columns": (2, 3), "weights": 4}, WEIGHTED),
        ("x,y,p,q,n\n9,8,1,2,5\n8,7,2,3,7\n", {"columns": "P,Q", "weights": False}, PATH),
        ("Person,Friend,Town\na,b,Rio\nb,c,Rio\n", {"columns": ["Person", "Friend"]}, LETTERS),
        ("Person,Friend\na,b\nb,c\n", {"header": True}, LETTERS),
        ("1 2 1082040961\n2 3 1082155839\n", {"columns": [0, 1]}, PATH),
        ("1 2 5\n2 3 7\n", {"columns": [0, 1], "weights": True}, WEIGHTED),
        ("a pp b\nb pp c\n", {"columns": [0, 2]}, LETTERS),
        ("a pp b\nb pp c\n", {"columns": [0, -1], "format": "list", "name": "a.sif"}, LETTERS),
        ("1 2 5.0 17\n2 3 7 18\n", {"columns": [0, 1], "weights": 2}, WEIGHTED),
        ("3 2\n1 2 5\n2 3 7\n", {"header": True, "weights": True}, WEIGHTED),
        ("a b {'cost': 2}\nb c {'cost': 3}\n", {"weights": "cost"}, NAMED),
        ("0 5\n5 0\n", {"format": "matrix"}, {(0, 1): 5}),
        ("0 1 2\n1 0 3\n2 3 0\n", {"format": "matrix"}, {(0, 1): 1, (0, 2): 2, (1, 2): 3}),
    ],
)
def test_options_settle_the_doubt(read, content, options, expected):
    K, said = with_notices(read, content, **options)
    assert (weights(K), said) == (expected, "")


def test_a_list_that_looks_like_a_matrix(read):
    with pytest.warns(jres.InputWarning, match="matrix.*`format`"):
        assert read("0 1 2\n1 0 3\n2 3 0\n").dim == 1
    assert len(read("0 1 2\n1 0 3\n2 3 0\n", format="list").simplices(2)) == 3


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (",actor,movie,genre\n0,a,m,g\n1,b,n,g\n", {}, "cannot tell which of .* `columns`"),
        ("simplex,weight\n1 2 3,0.5\n", {}, "`columns`"),
        ("source,target\n1,2\n", {"columns": ["source", "sink"]}, "no column is called 'sink'"),
        ("1,2\n", {"columns": [0, 2]}, "no column 2"),
        ("1,2\n", {"columns": [0, 0]}, "twice"),
        ("1,2\n", {"columns": [0]}, "two or more"),
        ("2 1\n2\n1\n", {"columns": [0, 1], "name": "a.graph"}, "is for tables"),
        ("a b {'cost': 2}\n", {"weights": "price"}, "no edge has the attribute 'price'"),
        ('a,b\n"b,c\nc,d\n', {}, "line 2: a quotation mark"),
        (",a,b\na,0,2\nb,two,0\n", {}, "line 3: the weight 'two'"),
        ("v0,v1,v2\n", {}, "no simplices"),
        ("[1 2 3; 2 3 4]", {}, "bracket"),
        ("A = [1 2 3\n2 3 4]", {}, "bracket"),
        ("<<1,2,3>,<2,3,4>>", {}, "bracket"),
        ("[0, 1], [1, 2]\n", {}, "bracket"),
        ("1,2\n" * 12 + "{{1,2},{2,3}}\n", {}, "bracket"),
        ('"from","to"\n"a",NA\n', {}, "line 2: an end of the edge is missing"),
        ("1 2\n2 3\n3 4\n", {"format": "matrix"}, "not a square matrix"),
    ],
)
def test_refusals_name_the_cure(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("sep", [",", "\t", ";", " ", "|"])
def test_what_pandas_writes(read, sep, index):
    labels = ["#ai", "New York", 'say "hi"', "a,b;c|d"]
    edges = pd.DataFrame({"gene_a": labels[:3], "gene_b": labels[1:], "weight": [0.5, 2.0, 1e-7]})
    expected = {tuple(sorted(row[:2])): row[2] for row in edges.to_numpy().tolist()}
    assert weights(with_notices(read, edges.to_csv(sep=sep, index=index))[0]) == expected
    for names in (labels[::-1], range(4)):
        matrix = np.diag([0.5, 2.0, 3.0], 1)
        K = read(pd.DataFrame(matrix + matrix.T, names, names).to_csv(sep=sep, index=index))
        assert weights(K) == {tuple(sorted(names[i : i + 2])): matrix[i, i + 1] for i in range(3)}


ODD_ROWS = [
    "",
    "# note",
    "#7,8,1",
    "7",
    "007,8,1",
    "+7,8,1",
    "7.0,8,2",
    "x,8,1",
    '"7","8",2',
    "7,8,",
    "7,8,1,1",
    "7,NA,1",
]
ODD_ROWS += ["7,8,1 # note", "7,7,1", "7,8,-1", "source,target,weight", f"{2**70},8,1", " 7 , 8 , 1e-05 ", '"7\n",8,1']


@pytest.mark.slow
@settings(max_examples=60)
@example(header="", row="{},{},1{}0", delimiter=",", odd={0: "7,NA,1"})
@given(
    st.sampled_from(["", "source,target,weight\n", "# title\nu,v,w\n", "source,target,note\n"]),
    st.sampled_from(["{},{},{}.5", "{},{},1{}0", "n{},n{},{}.5", "{}.0,{}.0,{}.5", "a{},{},x{}"]),
    st.sampled_from([",", "\t", " "]),
    st.dictionaries(st.integers(0, 29), st.sampled_from(ODD_ROWS), max_size=1),
)
def test_long_tables_read_as_short_ones_do(tmp_path_factory, header, row, delimiter, odd):
    path = tmp_path_factory.getbasetemp() / "long.txt"
    path.write_text(
        (header + "\n".join(odd.get(i, row.format(i, i + 1, i)) for i in range(30))).replace(",", delimiter)
    )

    def outcome():
        try:
            K, said = with_notices(jres.read, path)
        except ValueError as error:
            return str(error)
        return contents(K), said

    row_by_row = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jres._interface.files.tables.cells.HEAD_LINES", 10)
        patch.setattr("jres._interface.files.text._CHUNK", 50)
        assert outcome() == row_by_row


@pytest.mark.parametrize("label", ["{}", "n{}"])
def test_a_long_table_is_read_in_bulk(read, monkeypatch, label):
    from jres._interface.files.tables import cells

    rows, cut = [], cells.cut
    monkeypatch.setattr(cells, "cut", lambda *arguments: rows.append(None) or cut(*arguments))
    expected = {tuple(sorted(map(label.format, (i, i + 1)))): i + 0.5 for i in range(5000)}
    text = "source,target,weight\n" + "".join(f"{u},{v},{w}\n" for (u, v), w in expected.items())
    assert {tuple(sorted(map(str, edge))): w for edge, w in weights(read(text)).items()} == expected
    assert len(rows) <= cells.HEAD_LINES
    assert label.format(2**40) in map(
        str, read(text + f"{label.format(2**40)},{label.format(1)},1\n").simplices(0).flat
    )
    with pytest.raises(ValueError, match=r"line 5004: .*weight -1"):
        read(text + f"\n# more\n{label.format(1)},{label.format(9)},-1\n")
    assert len(rows) <= 3 * cells.HEAD_LINES
