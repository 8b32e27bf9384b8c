import itertools

import equinox as eqx
import gudhi
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from tests import reference

simplex_lists = st.lists(st.lists(st.integers(-3, 6), min_size=1, max_size=5, unique=True), min_size=1, max_size=12)


@settings(max_examples=60)
@given(simplex_lists, st.none() | st.integers(0, 3))
def test_closure_is_every_subset_in_order(simplices, max_dim):
    K = jres.Complex(simplices, max_dim=max_dim)
    assert K.dim == min(max(map(len, simplices)) - 1, 9 if max_dim is None else max_dim)
    for p in range(K.dim + 1):
        expected = sorted({face for s in simplices for face in itertools.combinations(sorted(s), p + 1)})
        assert list(map(tuple, K.simplices(p).tolist())) == expected
        assert K.index([face[::-1] for face in expected]).tolist() == list(range(len(expected)))


@settings(max_examples=60)
@given(simplex_lists)
def test_betti_numbers_match_gudhi(simplices):
    tree = gudhi.SimplexTree()
    for simplex in simplices:
        tree.insert([vertex + 3 for vertex in simplex])
    tree.compute_persistence(homology_coeff_field=251, persistence_dim_max=True)
    K = jres.Complex(simplices)
    assert [K.betti(p) for p in range(K.dim + 1)] == tree.betti_numbers()


@pytest.mark.parametrize(("n", "count"), [(30, 380), (30, 900), (70, 2400)])
def test_rank_of_random_complexes_that_do_not_collapse(n, count):
    K = jres.Complex(reference.random_simplices(n, 2, count, 1))
    b = reference.boundary(K, 2)
    assert K.betti(2) == count - np.linalg.matrix_rank(b @ b.T, hermitian=True)


def test_elimination_that_fills_in_finishes_densely():
    import scipy.sparse as sp

    from jres._topology.elimination import pivots

    random = np.random.default_rng(0)
    matrix = random.integers(-1, 2, (90, 70)) @ random.integers(-1, 2, (70, 100))
    rows, columns = pivots(sp.csc_array(matrix)).T
    assert len(rows) == np.linalg.matrix_rank(matrix[np.ix_(rows, columns)]) == 70


def test_projective_plane_has_its_real_rank():
    K = jres.Complex(reference.PROJECTIVE_PLANE)
    assert [K.betti(p) for p in range(3)] == [1, 0, 0]
    assert K.betti(0, reduced=True) == 0


def test_large_simplices_are_cut_before_expanding():
    assert len(jres.Complex([range(24), range(20, 60)], max_dim=2).simplices(2)) == 2024 + 9880 - 4


def test_rows_too_wide_for_one_integer_key():
    simplices = np.arange(12 * 400).reshape(400, 12) % 4001
    K = jres.Complex(simplices[:, :7])
    assert K.simplices(6).tolist() == sorted(np.sort(simplices[:, :7]).tolist())


def test_very_wide_simplices_may_repeat():
    rows = [range(100), range(50, 150), range(100), [*range(99), 256]]
    assert len(jres.Complex(rows, max_dim=1).simplices(1)) == 2 * 4950 - 1225 + 99


@pytest.mark.parametrize("spread", [1, 1000])
def test_a_complex_and_the_array_that_it_came_from_leave_each_other_alone(spread):
    edges = spread * np.array([[2, 1], [1, 0]])
    K = jres.Complex(edges)
    assert edges.tolist() == [[2 * spread, spread], [spread, 0]]
    edges[:] = 7
    assert K.simplices(1).tolist() == [[0, spread], [spread, 2 * spread]]


def test_labels_of_every_kind():
    K = jres.Complex([("b", "a"), (2**70, -1), ((1, 0), (0, 1)), (np.int64(3), "a")])
    assert K.simplices(0)[:, 0].tolist() == [-1, 3, 2**70, "a", "b", (0, 1), (1, 0)]
    assert K.chain({("b", "a"): 2.0, ((0, 1), (1, 0)): 1}).tolist() == [0, 0, -2, 1]


def test_chain_sign_is_the_parity_of_the_order():
    K = jres.Complex([(0, 1, 2)])
    assert [float(K.chain({s: 1.0})[0]) for s in itertools.permutations(range(3))] == [1, -1, -1, 1, 1, -1]


def test_weights_follow_their_simplices():
    K = jres.Complex([(2, 1, 0), (3, 2), (1, 0), (0, 1)], [5, 6, 7, 7])
    assert [K.weights(p).tolist() for p in range(3)] == [[1] * 4, [7, 1, 1, 6], [5]]
    assert jres.Complex([(0, 1, 2)], {(2, 1): 4.0, 0: 3.0}).weights(1).tolist() == [1, 1, 4]
    assert jax.grad(lambda w: jres.Complex([(1, 2), (0, 1)], w).weights(1)[0])(np.ones(2)).tolist() == [0, 1]


@pytest.mark.parametrize("spread", [1, 10**12])
def test_index_with_compact_and_scattered_labels(spread):
    edges = np.random.default_rng(0).permutation(np.column_stack(np.triu_indices(30, 1)))[:200, ::-1] * spread
    K = jres.Complex(edges)
    assert K.simplices(1)[K.index(edges)].tolist() == edges[:, ::-1].tolist()
    for absent in ([(0, 30 * spread)], [(-1, spread)]):
        with pytest.raises(ValueError, match="not in the complex"):
            K.index(absent)


def test_gather_follows_the_callers_order_and_gives_loops_zero():
    K, edges = jres.Complex([("a", "b"), ("b", "c")]), [("c", "b"), ("b", "b"), ("a", "b")]
    assert jax.jit(lambda r: K.gather(r, edges))(np.array([[1.0, 2], [3, np.inf]])).tolist() == [
        [2, 0, 1],
        [np.inf, 0, 3],
    ]
    for call, message in [
        (lambda: K.index(edges), "self-loop: K.gather"),
        (lambda: K.gather([1, 2], [("x", "x")]), "not in the complex"),
        (lambda: K.gather([1, 2], [("a", "c")]), "not in the complex"),
        (lambda: K.gather([1, 2, 3], edges), "wrong length"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    "K",
    [reference.HOLED, jres.Complex([(0,), (1,)]), jres.Complex([("a", "b")], max_dim=3), jres.Complex([])],
    ids=repr,
)
def test_orbax_saves_and_restores(tmp_path, K):
    import orbax.checkpoint as orbax

    state = {"complex": reference.reweighted(K, 0), "step": np.ones(1)}
    with orbax.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "state", state)
        checkpointer.wait_until_finished()
        restored = checkpointer.restore(tmp_path / "state", state | {"complex": K})
    assert eqx.tree_equal(restored["complex"], state["complex"])


def test_complex_passes_through_jit():
    K = reference.reweighted(reference.HOLED, 0)
    r = jax.jit(lambda K: jres.resistance(jres.Network(K, 2)))(K)
    reference.assert_close(r, np.diag(reference.resistance_matrix(K, 2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jres.Complex([(0, 1), (2, 3, 2)]), r"\(2, 3, 2\) has a repeated vertex"),
        (lambda: jres.Complex([(0, 1, 2, 2)], max_dim=1), "repeated vertex"),
        (lambda: jres.Complex([(0, 1), ()]), "empty"),
        (lambda: jres.Complex([0, 1]), "tuple of labels"),
        (lambda: jres.Complex([(0, 1, 0.5)]), "not 0.5"),
        (lambda: jres.Complex(np.ones((2, 2))), "float64"),
        (lambda: jres.Complex([(0, 1)], [1, 2]), "wrong length"),
        (lambda: jres.Complex([(0, 1), (1, 0)], [1, 2]), "twice"),
        (lambda: jres.Complex([(0, 1)], {(0, 2): 1}), r"\(0, 2\) is not in"),
        (lambda: jres.Complex([(0, 1)], [1j]), "real"),
        (lambda: jres.Complex([range(40)]), "limit.*max_dim"),
        (lambda: jres.Complex([range(5000)], max_dim=2), "limit"),
        (lambda: jres.Complex([(0, 1)], max_dim=-1), "max_dim"),
        (lambda: jres.Complex([(0, 1)]).simplices(3), "out of range"),
        (lambda: jres.Complex([(0, 1, 2)], max_dim=1).betti(2), "cut at max_dim=1"),
        (lambda: jres.Complex([(0, 1)]).chain({(0, 1): 1, (0,): 1}), "one degree"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf, 1e-320])
def test_bad_weight_names_its_simplex(bad):
    K = jres.Complex([("a", "b"), ("b", "c")])
    for call in (
        lambda w: jres.Complex(K.simplices(1), w),
        lambda w: K.with_weights(1, w),
        jres.Network(K, 1).with_weights,
    ):
        with pytest.raises(ValueError, match=r"\('b', 'c'\) has weight"):
            call([1.0, bad])
