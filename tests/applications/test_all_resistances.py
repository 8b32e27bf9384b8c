import itertools
import threading

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jres
from jres._applications.all_resistances import planned, run, slabs
from tests import reference
from tests.reference import GRAPH, HOLED, PROJECTIVE_PLANE, assert_relative, exact_resistance, spread_weights

facets = st.lists(st.lists(st.integers(0, 7), min_size=1, max_size=5, unique=True), max_size=12)


def assert_right(result, K, degrees=None, tolerance=1e-12):
    assert list(result) == list(range(1, K.dim + 1) if degrees is None else degrees)
    for p, r in result.items():
        assert isinstance(r, np.ndarray)
        assert_relative(r, exact_resistance(K, p) if p <= K.dim else np.zeros(0), tolerance)


@pytest.fixture
def without_plans(monkeypatch):
    """Ordinary members must not fall back on a plan of their own, which is a hundred times as slow."""
    monkeypatch.setattr(planned, "alone", None)
    monkeypatch.setattr(planned, "batches", None)


@given(st.lists(facets, max_size=6))
def test_lists_and_weighted_complexes_against_exact_arithmetic(without_plans, data):
    complexes = [reference.reweighted(jres.Complex(simplices), 0) for simplices in data]
    for result, simplices in zip(jres.all_resistances(data), data, strict=True):
        assert_right(result, jres.Complex(simplices))
    for result, K in zip(jres.all_resistances(iter(complexes)), complexes, strict=True):
        assert_right(result, K)


MIXED = {
    "holed": HOLED,
    "nothing": [],
    "point": [(3,)],
    "plane": np.array(PROJECTIVE_PLANE),
    "names": [("b", "a", "c"), ("c", "d")],
    "negative": [(-5, 2, 10**30)],
    "larger": reference.random_simplices(12, 2, 90, 0).tolist(),
    "empty complex": jres.Complex([]),
}


def as_complex(item):
    return item if isinstance(item, jres.Complex) else jres.Complex(item)


@pytest.mark.parametrize(("p", "degrees"), [(None, None), (2, [2]), ((3, 1), [3, 1]), (range(5, 7), [5, 6])])
def test_a_mapping_of_unlike_members(p, degrees, without_plans, monkeypatch):
    monkeypatch.setattr(run, "_SLAB_MEMBERS", 3)
    results = jres.all_resistances(MIXED, p)
    assert list(results) == list(MIXED)
    for name, item in MIXED.items():
        assert_right(results[name], as_complex(item), degrees)


def test_each_member_keeps_its_dtype_and_float64_inside(without_plans):
    w = spread_weights(len(GRAPH.weights(1)), 5, 0).astype(np.float32)
    narrow = jres.Complex(GRAPH.simplices(1), w)
    assert [r[1].dtype for r in jres.all_resistances([narrow, GRAPH, [(0, 1)]])] == ["f", "d", "d"]
    with jax.enable_x64(False):
        weighted, listed = jres.all_resistances([narrow, PROJECTIVE_PLANE])
    assert weighted[1].dtype == listed[2].dtype == np.float32
    assert_relative(weighted[1], exact_resistance(narrow, 1), 1e-7)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("count", "dtype"), [(6, np.float64), (6, np.float32), (70, np.float64)])
def test_weights_of_any_spread(count, dtype):
    K = jres.Complex(reference.random_simplices(7, 2, 24, 0))
    data = []
    for seed, orders in zip(range(count), itertools.cycle([2, 4, 8, 16, 24] if count < 10 else [24])):
        weights = {p: spread_weights(len(K.weights(p)), orders, seed).astype(dtype) for p in (1, 2)}
        data.append(K.with_weights(1, weights[1]).with_weights(2, weights[2]))
    for result, member in zip(jres.all_resistances(data), data):
        assert result[2].dtype == dtype
        assert_right(result, member, tolerance=1e-12 if dtype == np.float64 else 1e-5)


@pytest.mark.slow
def test_torsion_does_not_hide_a_row():
    for count, flip in itertools.product((3, 11), (1, -1)):
        data = [flip * np.array([*reference.bands(count), reference.ring(s)]) + 500 for s in (0, count)]
        for result in jres.all_resistances(data, 2):
            assert_relative(result[2], np.ones(21 * count + 1), 1e-12)


@pytest.mark.slow
def test_large_members_among_small_ones():
    tori = [jres.torus_complex(n, n) for n in (3, 8, 14, 30)]
    for result, K in zip(jres.all_resistances(tori, 2), tori):
        count = len(K.weights(2))
        assert_relative(result[2], np.full(count, 1 - 1 / count), 1e-12)


def test_a_slab_with_too_many_faces_is_split(without_plans, monkeypatch):
    monkeypatch.setattr(slabs, "_MOST_FACES", 40)
    for n, result in enumerate(jres.all_resistances([[range(n)] for n in range(2, 8)]), 2):
        for p in range(1, n):
            assert_relative(result[p], np.full(len(result[p]), (p + 1) / n), 1e-13)


def test_an_iterator_is_not_read_far_ahead(monkeypatch):
    monkeypatch.setattr(run, "_SLAB_MEMBERS", 2)
    data = iter([[(0, 0)], *[[(0, 1)]] * 10_000])
    with pytest.raises(ValueError, match="Member 0 "):
        jres.all_resistances(data)
    assert len(list(data)) > 9000
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jres")]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([(0, 1), (4, 4)], r"\(4, 4\) has a repeated vertex"),
        ([(0.5, 1)], "vertex label"),
        ([(), (0, 1)], "is empty"),
        ([0, 1], "tuple of labels"),
        (None, "not a NoneType"),
        ("0 1", "not a str"),
        (nx.path_graph([(0, 1), (2, 3)]), "from_networkx"),
        (np.array([[0, 1, 1, 2], [1, 0, 2, 1]]), "edge_index"),
        ([range(60)], "closure is too large"),
        (jax.tree.map(lambda w: -w, GRAPH), "weight -1"),
    ],
)
def test_a_bad_member_is_named(bad, message, unchecked):
    with pytest.raises(ValueError, match=f"Member 2 .*{message}"):
        jres.all_resistances([[(0, 1)], [(0, 1, 2)], bad, [(0, 1)]])
    with pytest.raises(ValueError, match=f"Member 'b' .*{message}"):
        jres.all_resistances({"a": GRAPH, "b": bad})


@pytest.mark.parametrize("p", [None, 1, (1, 2)])
def test_short_edge_indices_are_refused_as_by_batches(p):
    data = [np.array([[0, 1, 2], [1, 2, 3]]), np.array([[0, 1, 2, 3], [1, 2, 3, 4]])]
    for items in (data, iter(data[:1] * 600 + data[1:])):
        with pytest.raises(ValueError, match=r"shape \(2, 4\) and looks like an edge_index"):
            jres.all_resistances(items, p)
    assert len(jres.all_resistances([*data, np.array([[0, 1, 2]])], p)) == 3  # Then they are simplices after all.


def test_bad_arguments(unchecked):
    for p in (0, (), 1.5, "all", (1, -1), True):
        with pytest.raises(ValueError, match="p must be a degree"):
            jres.all_resistances([GRAPH], p)
    with pytest.raises(ValueError, match="Put it in a list"):
        jres.all_resistances(GRAPH)
    with pytest.raises(ValueError, match="read_all"):
        jres.all_resistances("file.txt")
    with pytest.raises(ValueError, match=r"Member 0 .*cut at max_dim=1"):
        jres.all_resistances([jres.Complex([(0, 1, 2)], max_dim=1)], 2)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(lambda K: jres.all_resistances([K]))(GRAPH)


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", 0)
    jres.all_resistances([GRAPH] * 3, progress=False)
    assert capsys.readouterr() == ("", "")
    jres.all_resistances([GRAPH] * 3)
    assert "3 of 3 complexes" in capsys.readouterr().err


def test_real_pseudomanifolds(data, without_plans):
    complexes = jres.read_all(data / "pseudomanifolds" / "1440.txt")
    results = jres.all_resistances(complexes)
    for name in list(complexes)[::7]:
        for p in (1, 2, 3):
            assert_relative(results[name][p], np.diag(reference.resistance_matrix(complexes[name], p)), 1e-12)


@pytest.mark.slow
def test_a_pivot_that_torsion_makes_tiny_is_not_taken_for_zero(without_plans):
    """Each of these has full rank, so every r is 1."""
    counts = range(2, 33, 3)
    for flip, end in itertools.product((1, -1), (0, 1)):
        data = [flip * np.array([*reference.bands(count), reference.ring(end * count)]) + 500 for count in counts]
        found = [result[2] for result in jres.all_resistances(data, 2)]
        for r in found:
            assert np.abs(r - 1).max() < 1e-12


@pytest.mark.slow
def test_without_the_kernels(monkeypatch):
    data = [reference.random_simplices(7, 2, 5 + i % 20, i).tolist() for i in range(70)]
    expected = jres.all_resistances(data)
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    jax.tree.map(reference.assert_close, jres.all_resistances(data), expected)
