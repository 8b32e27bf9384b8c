"""Tables that are easily misread: matrices, counts, times, and labels that look like numbers."""

import io
import json

import gudhi
import numpy as np
import pandas as pd
import pytest
import scipy.sparse.linalg
import toponetx

import jres
from jres._interface.command.tables import Rows, render
from tests.interface.outcomes import assert_says, weights, with_notices

PEOPLE = {("Ada", "Bob"): 1, ("Bob", "Cy"): 1}


@pytest.mark.parametrize(
    ("content", "expected", "word"),
    [
        ("3\n2\n0 1\n1 2\n", {(0, 1): 1, (1, 2): 1}, "line 1"),
        ("3 2\n0 1 0.5\n1 2 0.5\n", {(0, 1): 0.5, (1, 2): 0.5}, "line 1"),
        ("from,to,a,b\n1990,1995,Ada,Bob\n1992,1999,Bob,Cy\n", PEOPLE, "a, b for the vertices"),
        ("who,whom,start,end\nAda,Bob,0,5\nBob,Cy,2.5,9\n", PEOPLE, "who, whom for the vertices"),
        ("user1,user2,start,end\n1,2,2020-01-05,2020-02-01\n", {(1, 2): 1}, "user1, user2 for the vertices"),
        ("start,end,cost1,cost2\n1,2,7,8\n2,3,8,9\n", {(1, 2): 1, (2, 3): 1}, "start, end for the vertices"),
        ("from,to\n1990,1995\n", {(1990, 1995): 1}, None),
        ("1.2.3 1.2.4 5\n1.2.4 2.0.0 7\n", {("1.2.3", "1.2.4"): 5, ("1.2.4", "2.0.0"): 7}, None),
        ("source,target\n1.1,1.10\n", {("1.1", "1.10"): 1}, None),
        ('"","New.York","X2nd"\n"New York",FALSE,TRUE\n"2nd",TRUE,FALSE\n', {("2nd", "New York"): 1}, None),
    ],
)
def test_tables(read, content, expected, word):
    K, said = with_notices(read, content)
    assert weights(K) == expected
    assert_says(said, word)


def test_numbers_can_label_a_matrix(read):
    assert weights(read("0,1,2,3\n1,0,2,0\n2,2,0,3\n3,0,3,0\n", header=True)) == {(1, 2): 2, (2, 3): 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",x,y,z\na,1,0,1\nb,0,1,1\n", "not square: it has 2 rows and 3 columns"),
        (",x,y\na,0.5,0\nb,0,1\n", "different labels for its rows and its columns"),
        (",ADA,BOB\nAda,False,True\nBob,True,False\n", "different labels"),
        ("0 1 0 1\n1 0 0 0\n", "must be square"),
    ],
)
def test_a_matrix_that_is_no_adjacency_matrix(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_weights_of_a_matrix_can_be_ignored(read):
    signed = np.array([[0, -2.0, 0], [-2, 0, 3], [0, 3, 0]])
    np.savez(archive := io.BytesIO(), signed)
    files = {
        "a.csv": pd.DataFrame(signed).to_csv(header=False, index=False),
        "a.npz": archive.getvalue(),
        "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 -2\n3 2 3\n",
    }
    for name, content in files.items():
        assert list(weights(read(content, name, weights=False)).values()) == [1, 1]


def test_parallel_lines(read):
    lines = "A,B,0.1\nB,A,0.4\n"
    K, said = with_notices(read, lines)
    assert (weights(K), "--parallel" in said) == ({("A", "B"): 0.25}, True)
    assert weights(with_notices(read, lines, parallel=True)[0]) == {("A", "B"): 0.5}
    assert weights(with_notices(read, lines, parallel=True, resistances=True)[0]) == {("A", "B"): 12.5}
    assert weights(with_notices(read, "A,B\nB,A\nA,B\n", parallel=True)[0]) == {("A", "B"): 3}
    assert weights(read(",A,B\nA,0,2\nB,2,0\n", parallel=True)) == {("A", "B"): 2}


@pytest.mark.parametrize("format", ["csv", "tsv"])
@pytest.mark.parametrize("labels", [["1.1", "1.2", "2"], ["1", "2", "NA"], ["1", "nan", "null"], ["1", "1.5", "inf"]])
def test_the_output_of_the_command_reads_back(read, labels, format):
    table = {"v0": labels[:2], "v1": labels[1:], "weight": [2.0, 3.0], "resistance": [0.5, 0.25]}
    K, _ = with_notices(read, b"".join(render(Rows(list(table), [table]), format)))
    assert weights(K) == {tuple(labels[:2]): 2, tuple(labels[1:]): 3}


def test_a_data_frame_says_that_it_loses_its_labels():
    frame = pd.DataFrame([[2, 0, 0], [0, 2, 3], [3, 0, 0]], index=list("abc"), columns=list("bac"))
    K, said = with_notices(jres.from_scipy, frame)
    assert (weights(K), "labels" in said) == ({(0, 1): 2, (1, 2): 3}, True)
    with pytest.raises(ValueError, match="different labels"):
        jres.from_scipy(frame.set_axis(list("xyz")))


def test_a_tree_without_a_filtration():
    tree = gudhi.DelaunayComplex([[0, 0], [1, 0], [0, 1]]).create_simplex_tree()
    assert jres.from_gudhi(tree).simplices(2).tolist() == [[0, 1, 2]]
    with pytest.raises(ValueError, match="without a filtration"):
        jres.from_gudhi(tree, filtration=1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jres.from_toponetx(toponetx.CellComplex([[0, 1, 2, 3]])), "CellComplex.*from_boundary"),
        (lambda: jres.from_toponetx(toponetx.PathComplex([[0, 1, 2]])), "PathComplex"),
        (lambda: jres.from_toponetx(toponetx.CombinatorialComplex()), "CombinatorialComplex"),
        (lambda: jres.from_gudhi(gudhi.CubicalComplex(top_dimensional_cells=np.eye(2))), "Cubical.*from_boundary"),
        (lambda: jres.spectrum(jres.grid_complex((20_000,)), 0), "eigsh"),
    ],
)
def test_refusals_name_a_way_that_works(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_scipy_takes_an_operator():
    K = jres.grid_complex((12,))
    largest = 2 - 2 * np.cos(11 * np.pi / 12)
    assert np.isclose(scipy.sparse.linalg.eigsh(jres.laplacian(K, 0, format="operator"), 1)[0][0], largest)
    assert np.isclose(scipy.sparse.linalg.svds(jres.boundary(K, 1, format="operator"), 1)[1][0] ** 2, largest)


HIF_TWICE = json.dumps({"incidences": [{"edge": edge, "node": node} for edge in (0, 1) for node in (1, 2)]})


@pytest.mark.parametrize(
    ("name", "text", "options", "expected"),
    [
        ("r.csv", "V1,V2,V3\n0,2,3\n2,0,5\n3,5,0\n", {}, {("V1", "V2"): 2, ("V1", "V3"): 3, ("V2", "V3"): 5}),
        ("r.csv", "V1,V2,V3\n0,1,1\n1,0,0\n1,0,0\n", {}, {("V1", "V2"): 1, ("V1", "V3"): 1}),
        ("r.csv", "V1,V2,V3\n1,2,0.5\n2,3,1.5\n3,4,2.5\n", {}, {(1, 2): 0.5, (2, 3): 1.5, (3, 4): 2.5}),
        ("snap.txt", "1 2 1600000000\n2 3 1600000050\n", {}, {(1, 2): 1, (2, 3): 1}),
        ("snap.txt", "1 2 0.5 1600000000\n2 3 1.5 1600000050\n", {}, {(1, 2): 0.5, (2, 3): 1.5}),
        ("mixed.net", "*Vertices 3\n*Edges\n1 2 2\n2 1 2\n*Arcs\n2 3 1\n", {}, {(1, 2): 4, (2, 3): 1}),
        ("table.json", '[{"source": 1, "target": 2}, {"source": 2, "target": 1}]', {"parallel": True}, {(1, 2): 2}),
        ("twice.hif", HIF_TWICE, {"parallel": True}, {(1, 2): 2}),
    ],
)
def test_the_edges_of_files_with_two_readings(name, text, options, expected, tmp_path):
    (tmp_path / name).write_text(text)
    K, _ = with_notices(jres.read, tmp_path / name, **options)
    assert K.dim == 1
    assert weights(K) == expected
