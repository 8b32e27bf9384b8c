"""Label propagation, Kron reduction, centrality, capacitance, hypergraphs and clusters."""

import itertools

import cvxpy
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, HOLED, assert_close, assert_relative, pinv

KNOWN, VALUES = np.array([7, 0, 3, 10]), np.random.default_rng(0).normal(size=(2, 4))
WAYS = {
    "graph": (1, None),
    "triangles": (2, None),
    "dense graph": (1, jres.Dense()),
    "planned triangles": (2, jres.Sparse()),
    "planned graph": (1, jres.Iterative()),
}


def extension_matrix(b, w):
    laplacian, rest = b * w @ b.T, np.setdiff1d(np.arange(len(b)), KNOWN)
    matrix = np.eye(len(b))[:, KNOWN]
    matrix[rest] = -pinv(laplacian[np.ix_(rest, rest)]) @ laplacian[np.ix_(rest, KNOWN)]
    return matrix


def schur(b, w):
    return extension_matrix(b, w).T @ (b * w @ b.T) @ extension_matrix(b, w)


def assert_derivative(function, expected, w, tolerance=1e-7):
    """Reverse mode under `jit` and `vmap`, beside central differences of the reference."""
    direction, probe = (np.random.default_rng(1).normal(size=x.shape) for x in (w, expected(w)))
    gradient = jax.jit(jax.vmap(jax.grad(lambda w: jnp.sum(function(w) * probe))))(w[None])[0]
    change = expected(w * (1 + 1e-5 * direction)) - expected(w * (1 - 1e-5 * direction))
    assert_close(gradient @ (w * direction), np.sum(change * probe) / 2e-5, tolerance)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("way", WAYS)
def test_extension_and_reduction(way, monkeypatch):
    if way.startswith("planned"):
        monkeypatch.setattr("jres._quantities.extension._DENSE_FACES", 0)
    (p, solver), K = WAYS[way], reference.reweighted(HOLED, 0)
    net, b, w = jres.Network(K, p, solver=solver), reference.boundary(K, p), np.asarray(K.weights(p))
    assert_close(jres.harmonic_extension(net, KNOWN, VALUES), VALUES @ extension_matrix(b, w).T, 1e-9)
    assert_close(jres.kron_reduction(net, KNOWN), schur(b, w), 1e-9)
    assert_derivative(
        lambda w: jres.harmonic_extension(net.with_weights(w), KNOWN, VALUES),
        lambda w: VALUES @ extension_matrix(b, w).T,
        w,
    )


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_traced_positions_and_zero_weights(p):
    net, b = jres.Network(HOLED, p, allow_zero=True), reference.boundary(HOLED, p)
    w = reference.spread_weights(b.shape[1], 1, 0) * (np.arange(b.shape[1]) % 3 > 0)
    positions = np.array([KNOWN, [7, 0, 3, 3], [7, 0, 3, -1], [7, 0, 3, 99]])
    matrices = jax.jit(jax.vmap(jres.kron_reduction, (None, 0)))(net.with_weights(w), positions)
    assert_close(matrices[0], schur(b, w), scale=1 if p == 2 else None)  # On triangles it is zero.
    assert np.isnan(matrices[1:]).all()


@pytest.mark.slow
def test_reduction_keeps_the_resistances_at_any_spread():
    net, b = jres.Network(GRAPH, 1), reference.boundary(GRAPH, 1)
    w, pairs = reference.spread_weights(b.shape[1], 24, 0), np.transpose(np.triu_indices(4, 1))
    links = -np.asarray(jres.kron_reduction(net.with_weights(w), KNOWN))[*pairs.T]
    small = reference.boundary(jres.complete_complex(4), 1)
    expected = reference.exact_form(b, w, np.eye(12)[:, KNOWN] @ small)
    assert_relative(np.diag(reference.exact_form(small, links)), np.diag(expected), 1e-13)


@pytest.mark.slow
def test_a_large_grid_extends_linearly_and_has_the_resistance_of_its_sides():
    K = jres.grid_complex((150, 200))
    net, column = jres.Network(K, 1), np.arange(30_000) % 200
    known = np.flatnonzero((column == 0) | (column == 199))
    x = np.asarray(jax.jit(jres.harmonic_extension)(net, known, column[known] / 199))
    assert_close(x, column / 199)
    assert_relative(1 / np.sum(np.diff(x[K.simplices(1)]) ** 2), 199 / 150, 1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: jres.harmonic_extension(net, [1, 1], [0, 1]), "repeated"),
        (lambda net: jres.harmonic_extension(net, [1, 12], [0, 1]), "out of range"),
        (lambda net: jres.harmonic_extension(net, [1, 2], np.ones((2, 3))), "transpose"),
        (lambda net: jres.kron_reduction(net, [True, False]), "flatnonzero"),
        (lambda net: jres.capacitance(net, np.zeros(12), [0, 1]), "boolean mask"),
        (lambda net: jres.current_flow_closeness(jres.Network(HOLED, 2)), "needs a graph"),
        (lambda net: jres.resistance_clusters(net, 13), "only 12"),
        (lambda net: jres.hypergraph_resistance(["ab"], [("a", "z")]), "'z' is in no"),
        (lambda net: jres.hypergraph_resistance(["ab"], [("a", "b")], [0]), "positive"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(jres.Network(GRAPH, 1))


def by_networkx(name, w, K=GRAPH):
    graph = jres.to_networkx(K.with_weights(1, w))
    values = getattr(nx, f"{name}_centrality")(graph, weight="weight", solver="full")
    return np.array([values[v] for v in K.simplices(0)[:, 0].tolist()])


@pytest.mark.parametrize("name", ["current_flow_closeness", "current_flow_betweenness"])
@pytest.mark.parametrize(
    "solver", [None, *(pytest.param(s, marks=pytest.mark.slow) for s in (jres.Dense(), jres.Eigh()))]
)
def test_centrality_matches_networkx(name, solver):
    net, w = jres.Network(GRAPH, 1, solver=solver), np.asarray(reference.reweighted(GRAPH, 0).weights(1))
    assert_close(getattr(jres, name)(net.with_weights(w)), by_networkx(name, w))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["current_flow_closeness", "current_flow_betweenness"])
def test_centrality_gradients_and_batches(name):
    function, net, w = (
        getattr(jres, name),
        jres.Network(GRAPH, 1),
        np.asarray(reference.reweighted(GRAPH, 0).weights(1)),
    )
    assert_derivative(lambda w: function(net.with_weights(w)), lambda w: by_networkx(name, w), w)
    path, apart = jres.grid_complex((4,)), jres.Complex([(0, 1), (1, 2), (3, 4)])
    values = jax.vmap(function)(jres.stack([net, jres.Network(path, 1), jres.Network(apart, 1)]))
    assert_close(values[1], np.pad(by_networkx(name, np.ones(3), path), (0, 8)))
    assert_close(values[2], np.eye(12)[1] / 6 * name.endswith("betweenness"))


def capacitance_by_cvxpy(b, w, cycle, inside):
    x = cvxpy.Variable(len(b))
    rules = [cycle @ x == 1, b[:, inside].T @ x == 0]
    return np.array(cvxpy.Problem(cvxpy.Minimize(w @ cvxpy.square(b.T @ x)), rules).solve("CLARABEL"))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
def test_capacitance_matches_its_definition(p):
    K = reference.reweighted(HOLED, 0)
    net, b, w = jres.Network(K, p), reference.boundary(K, p), np.asarray(K.weights(p))
    inside, chain = np.arange(len(w)) % 6 == 0, np.random.default_rng(0).normal(size=len(w))
    hole = np.asarray(K.chain({0: 1, 10: -1} if p == 1 else {(0, 1): 1, (1, 2): 1, (2, 0): 1}))
    cycles = np.array([b @ chain, b @ (chain * inside), hole])
    assert_close(
        jres.capacitance(net, cycles, inside), [capacitance_by_cvxpy(b, w, cycles[0], inside), np.inf, 0], 1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_capacitance_when_all_is_traced(p):
    net, b = jres.Network(HOLED, p), reference.boundary(HOLED, p)
    w, inside = reference.spread_weights(b.shape[1], 1, 0), np.arange(b.shape[1]) % 6 == 0
    cycle = b @ np.random.default_rng(0).normal(size=len(w))
    assert_derivative(
        lambda w: jax.jit(jres.capacitance)(net.with_weights(w), cycle, inside),
        lambda w: capacitance_by_cvxpy(b, w, cycle, inside),
        w,
        1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_hypergraph_resistance_matches_its_definition(x64):
    random = np.random.default_rng(0)
    edges = [random.choice(12, random.integers(2, 6), replace=False).tolist() for _ in range(14)]
    w, pairs = random.uniform(0.5, 2, 15), [(0, 5), (3, 11), (2, 9)]
    expected, slopes = [], np.zeros(15)
    for u, v in pairs:
        x = cvxpy.Variable(12)
        spans = cvxpy.hstack([cvxpy.max(x[edge]) - cvxpy.min(x[edge]) for edge in edges])
        problem = cvxpy.Problem(cvxpy.Minimize(w[:14] @ cvxpy.square(cvxpy.pos(spans))), [x[u] - x[v] == 1])
        expected.append(1 / problem.solve("CLARABEL"))
        slopes[:14] -= (spans.value * expected[-1]) ** 2

    def function(w):
        return jres.hypergraph_resistance([*edges, "ab"], [*pairs, (4, 4), (0, "a")], w)

    with jax.enable_x64(x64):
        assert_relative(function(w), [*expected, 0, np.inf], 1e-6 if x64 else 1e-5)
        assert_close(jax.jit(jax.grad(lambda w: function(w)[:3].sum()))(w), slopes, 1e-4)


def planted(sizes, p, within, across):
    random, block = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    every = np.array(list(itertools.combinations(range(len(block)), p + 1)))
    chance = np.where(np.ptp(block[every], axis=1) == 0, within, across)
    lower = itertools.combinations(range(len(block)), p)
    return jres.Complex([*lower, *every[random.random(len(every)) < chance].tolist()]), block


def test_clusters_recover_blocks_of_a_graph():
    K, block = planted([20, 30, 25], 1, 0.5, 0.04)
    assert jres.resistance_clusters(jres.Network(K, 1), 3).tolist() == block.tolist()


@pytest.mark.slow
def test_clusters_recover_blocks_that_only_triangles_show():
    K, block = planted([9, 11, 10], 2, 0.7, 0.02)
    assert len(K.weights(1)) == 30 * 29 // 2
    groups, ends = np.asarray(jres.resistance_clusters(jres.Network(K, 2), 3)), block[K.simplices(1)]
    inner = ends[:, 0] == ends[:, 1]
    assert len(set(zip(groups[inner], ends[inner, 0]))) == len(set(groups[inner])) == 3
