"""`Network.boundary` and `abs`, for each way to make a network."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import HOLED, assert_close

REAL = np.array([[0.5, 0, 0, 1.25], [-2, 0, 3, 0], [0, 0, 0.1, -1]])
SENDERS, RECEIVERS = np.array([0, 2, 1, 3, 4]), np.array([1, 0, 1, 4, 3])
OF_EDGES = np.eye(5)[:, RECEIVERS] - np.eye(5)[:, SENDERS]


def of_edges(senders=SENDERS, **options):
    return jres.Network.from_edges(senders, RECEIVERS, num_nodes=5, both_directions=False, **options)


def matrices(B):
    n, m = B.shape
    return B @ np.eye(m), (B.T @ np.eye(n)).T, abs(B) @ np.eye(m), (abs(B.T) @ np.eye(n)).T


@pytest.mark.parametrize(
    ("build", "argument", "expected"),
    [
        (lambda w: jres.Network(HOLED, 2).with_weights(w), HOLED.weights(2), reference.boundary(HOLED, 2)),
        (lambda _: jres.Network(HOLED, 4), 0.0, reference.boundary(HOLED, 4)),
        (jres.Network.from_boundary, REAL, REAL),
        (of_edges, SENDERS, OF_EDGES),
        (lambda senders: of_edges(senders, n_node=[3, 2], max_nodes=3), SENDERS, OF_EDGES),
        (jres.Network.from_adjacency, np.eye(3, k=1), reference.boundary(jres.complete_complex(3), 1)),
    ],
    ids=["complex", "empty", "matrix", "edges", "flat batch", "adjacency"],
)
def test_it_is_the_boundary_matrix(build, argument, expected):
    def function(argument):
        return matrices(build(argument).boundary)

    for results in (function(argument), jax.jit(function)(argument)):
        np.testing.assert_array_equal(results, [expected, expected, abs(expected), abs(expected)])


def test_padding_is_zero_whatever_the_vector_holds_there():
    complexes = [jres.Complex([(0, 1, 2)]), jres.complete_complex(4, 2)]
    batch = jres.stack([jres.Network(K, 2) for K in complexes])
    b = reference.boundary(complexes[0], 2)

    def both(B, on_cells, on_faces):
        return B @ on_cells, abs(B).T @ on_faces

    vectors = np.where(batch.mask, 2.0, np.nan), np.where(batch.face_mask, 3.0, np.inf)
    down, up = jax.jit(jax.vmap(lambda net, *x: both(net.boundary, *x)))(batch, *vectors)
    assert_close(down[0], np.pad(2 * b[:, 0], (0, down.shape[1] - 3)))
    assert_close(up, np.where(batch.mask, 9.0, 0))
    assert_close(jax.vmap(both)(batch.boundary, *vectors)[0], down)
    gradient = jax.vmap(jax.grad(lambda x, net: (abs(net.boundary) @ x).sum()))(vectors[0], batch)
    assert_close(gradient, np.where(batch.mask, 3.0, 0))
    with pytest.raises(ValueError, match=r"batch.*vmap"):
        batch.boundary @ vectors[0][0]


def test_a_traced_matrix_has_a_gradient_in_every_entry():
    x, y = np.arange(1.0, 5), np.arange(2.0, 5)
    gradient = jax.grad(lambda B: jnp.dot(y, jres.Network.from_boundary(B).boundary @ x))(REAL)
    assert_close(gradient, np.outer(y, x))


def test_an_edge_out_of_range_spoils_its_own_member():
    degrees = jax.jit(lambda senders: abs(of_edges(senders, n_node=[3, 2], max_nodes=3).boundary) @ np.ones(5))
    np.testing.assert_array_equal(degrees(np.array([0, 2, 1, 9, 4])), [2, 1, 1, np.nan, np.nan])


def test_abs_needs_a_single_matrix():
    K = reference.reweighted(HOLED, 0)
    operator = jres.coboundary(K, 1, adjoint=True, format="operator")
    assert_close(abs(operator) @ np.eye(operator.shape[1]), abs(jres.coboundary(K, 1, adjoint=True)))
    for kind in ("up", "hodge"):
        with pytest.raises(ValueError, match="single sparse matrix"):
            abs(jres.laplacian(K, 1, kind=kind, format="operator"))
