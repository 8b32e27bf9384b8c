import itertools

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import toponetx

import jres
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative, pinv, spread_weights

BOTH = pytest.mark.parametrize("solver", [jres.Dense(), jres.Sparse()], ids=repr)


def torus_of_squares(a, b):
    """Edge 2k leaves vertex k to the right, and edge 2k + 1 upwards."""
    k = np.arange(a * b).reshape(a, b)
    rows = np.stack([2 * k, 2 * np.roll(k, -1, 1) + 1, 2 * np.roll(k, -1, 0), 2 * k + 1], axis=-1)
    return sp.csc_array((np.tile([1, 1, -1, -1], a * b), (rows.ravel(), k.ravel().repeat(4))))


def sheaf(edges, twist):
    """Stalks of dimension 2. Without a twist every cycle of rotations closes, which leaves two global sections."""
    random = np.random.default_rng(0)
    frames, twists = random.uniform(0, 6, edges.max() + 1), twist * random.uniform(1, 2, len(edges))
    b = sp.lil_array((2 * len(frames), 2 * len(edges)))
    for e, (u, v) in enumerate(edges):
        for vertex, sign, angle in ((u, -1, frames[u] + twists[e]), (v, 1, frames[v])):
            c, s = np.cos(angle), np.sin(angle)
            b[2 * vertex : 2 * vertex + 2, 2 * e : 2 * e + 2] = sign * np.array([[c, -s], [s, c]])
    return b.tocsc()


def low_rank(rows, rank, columns):
    random = np.random.default_rng(0)
    return random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))


@pytest.mark.mostly_slow
@BOTH
def test_torus_of_squares(solver):
    rho = spread_weights(20, 1, 0)
    net = jres.Network.from_boundary(torus_of_squares(4, 5), 1 / rho, solver=solver)
    assert (net.rank, net.degree) == (19, None)
    assert_relative(jres.resistance(net), rho - rho**2 / rho.sum(), 1e-12)


def test_toponetx_cell_complex():
    b = toponetx.CellComplex([[0, 1, 2, 3], [0, 1, 4], [1, 2, 3, 0, 4], [5, 6, 7]], ranks=2).incidence_matrix(2)
    dense = b.toarray().astype(float)
    assert_close(jres.resistance(jres.Network.from_boundary(b)), np.diag(dense.T @ pinv(dense @ dense.T) @ dense))


@pytest.mark.mostly_slow
@BOTH
@pytest.mark.parametrize(
    "b",
    [
        sheaf(GRAPH.simplices(1), 0).toarray(),
        low_rank(12, 5, 30),
        np.array([[2, 4, 0, 1], [3, 6, 0, 0], [5, 10, 0, 1]]),
    ],
    ids=["sheaf", "low rank", "integers"],
)
def test_quantities_and_gradients(b, solver):
    w, a = spread_weights(b.shape[1], 1, 0), np.random.default_rng(0).normal(size=b.shape[1])
    net, inverse = jres.Network.from_boundary(b, solver=solver), pinv(b * w @ b.T)
    R, stray = b.T @ inverse @ b, b @ a + 1e-6 * scipy.linalg.null_space(b.T, rcond=1e-10)[:, 0]

    def quantities(w):
        at = net.with_weights(w)
        values = (
            jres.resistance(at),
            jres.boundary_resistance(at, np.array([b @ a, stray])),
            jres.pseudoinverse_trace(at),
        )
        total = values[0] @ a + values[1][0] + values[2] + jres.log_determinant(at)
        return total, (*values, jres.projection(at), jres.circuit(at, b @ a).current)

    gradient, (r, cycles, trace, projection, current) = jax.jit(jax.grad(quantities, has_aux=True))(w)
    assert net.rank == np.linalg.matrix_rank(b)
    assert_close(r, np.diag(R))
    assert_close(cycles, [a @ R @ a, np.inf])
    assert_close(trace, np.trace(inverse))
    assert_close(projection, w[:, None] * R)
    assert_close(current, w * (R @ a))
    assert_close(gradient, -(R**2) @ a - (R @ a) ** 2 - np.sum((inverse @ b) ** 2, axis=0) + np.diag(R))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("edges", "twist"), [(GRAPH.simplices(1), 1), (jres.grid_complex((28, 28)).simplices(1), 0)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sheaf_traces_sum_to_the_rank(dtype, edges, twist):
    b, w = sheaf(edges, twist), spread_weights(len(edges), 1, 0)
    net = jres.Network.from_boundary(b.astype(dtype), w.repeat(2))
    traces, tolerance = np.asarray(jres.resistance(net)).reshape(-1, 2).sum(axis=1), 1e4 * np.finfo(dtype).eps
    assert net.rank == b.shape[0] - 2 * (not twist)
    assert_relative(w @ traces, net.rank, 1e-10)
    if not twist:  # it is then two copies of the graph
        assert_relative(traces, 2 * np.diag(reference.resistance_matrix(jres.Complex(edges), 1, w)), tolerance)


def test_leverage_scores():
    b = low_rank(12, 5, 30)
    expected = np.sum(np.linalg.svd(b)[2][:5] ** 2, axis=0)
    assert_close(jres.resistance(jres.Network.from_boundary(b)), expected)
    assert_close(jres.resistance(jres.Network.from_boundary(b * np.geomspace(1e-6, 1e6, 12)[:, None])), expected)


def test_integers_get_their_exact_rank():
    fibonacci = [[1_346_269, 832_040], [832_040, 514_229]]  # the determinant is 1, and the condition 3e12
    assert jres.Network.from_boundary(fibonacci).rank == 2
    assert jres.Network.from_boundary(np.zeros((3, 2))).rank == 0


def test_an_incidence_matrix_is_a_graph():
    b = reference.boundary(GRAPH, 1)
    order = np.random.default_rng(0).permutation(b.shape[1])
    mixed = np.column_stack([b[:, order] * (-1) ** order, b[:, order[0]], np.zeros(12)])
    w = np.r_[0.5, np.ones(len(order) - 1), 0.5, 7]
    net, r = jres.Network.from_boundary(sp.coo_array(mixed), w), np.diag(reference.resistance_matrix(GRAPH, 1))[order]
    assert net.degree == 1
    assert_close(jres.resistance(net), [*r, r[0], 0])
    assert_close(jres.pairwise_resistance(net)[*GRAPH.simplices(1)[order].T], r)


def test_matrices_of_different_kinds_stack():
    matrices = [low_rank(4, 2, 6), torus_of_squares(2, 3).toarray()]
    batch = jres.stack(map(jres.Network.from_boundary, matrices))
    for r, b in zip(jres.unstack(batch, jax.vmap(jres.resistance)(batch)), matrices):
        assert_close(r, np.diag(b.T @ pinv(1.0 * b @ b.T) @ b))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jres.Network.from_boundary([[1, np.nan]]), r"nan at \(0, 1\)"),
        (lambda: jres.Network.from_boundary([1, 2]), "real matrix"),
        (lambda: jres.Network.from_boundary([[1, 2]], [1, -1]), r"position 1 has weight -1"),
        (lambda: jres.Network.from_boundary(low_rank(6, 3, 9), rank=4), "rank=4 is too high: only 3"),
        (lambda: jres.Network.from_boundary(np.zeros((2, 2)), rank=1), "rank=1 is too high: only 0"),
        (lambda: jres.Network.from_boundary(np.eye(2), rank=3), "integer from 0 to 2"),
        (lambda: jres.Network.from_boundary(low_rank(6, 3, 9), rank=2, solver=jres.Sparse()), "solver=None"),
        (lambda: jax.jit(lambda b: jres.Network.from_boundary(b, solver=jres.Sparse()))(np.eye(2)), "traced"),
        (lambda: jres.kirchhoff_index(jres.Network.from_boundary(list(itertools.permutations(range(3))))), "a graph"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("join", [jres.stack, lambda nets: jres.batches(nets)[0].network], ids=["stack", "batches"])
@pytest.mark.parametrize(
    ("other", "expected"),
    [(np.zeros((4, 0)), []), (np.zeros((0, 0)), []), (np.zeros((3, 2)), [0, 0]), (np.array([[1], [-1]]), [1])],
    ids=["no cells", "no faces", "empty columns", "an edge"],
)
def test_a_matrix_that_looks_like_a_graph_joins_any_other(join, other, expected):
    batch = join([jres.Network.from_boundary(other), jres.Network.from_boundary(np.ones((6, 1)), [4.0])])
    first, second = jres.unstack(batch, jax.vmap(jres.resistance)(batch))
    assert_close(first, expected)
    assert_close(second, [0.25])


def test_members_without_triangles_join_a_data_set():
    triangle = jres.Complex([(0, 1, 2)], [4.0])
    nothing = jres.Network.from_boundary(np.zeros((4, 0)))
    for other in (jres.Complex([(0,), (1,)]), jres.Complex([(0, 1)]), jres.Complex([]), nothing, []):
        ((indices, batch),) = jres.batches([other, triangle], 2)
        assert batch.mask.sum(axis=1)[np.argsort(indices)].tolist() == [0, 1]
        assert batch.weights[indices.argmax(), 0] == 4


def test_in_plain_jax_stable_needs_integers():
    with pytest.raises(ValueError, match="integers"), jres.planning_for("gpu"):
        jres.Network.from_boundary([[0.5, 2]], solver=jres.Stable())
