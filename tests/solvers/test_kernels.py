"""Each way of running the sweeps, forced onto graphs that are small enough for exact arithmetic."""

import re

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import jres
from jres._network.network import core_of
from jres._policy import current_policy
from jres._solvers.graph import planning
from jres._solvers.selected_plan import SelectedPlan
from jres._solvers.sparse.ordering import arithmetic, elimination_trees, nested_dissection, outside_in
from jres._solvers.sparse.tree import column_tree
from jres._solvers.system import System
from jres._solvers.tiles.grouping import fill_in_groups
from jres._solvers.tiles.small import minimum_degree_fill
from tests import reference
from tests.reference import GRAPH, assert_close, assert_relative, exact_form, seeds, spread_weights

pytestmark = pytest.mark.skipif(not current_policy().has_kernels, reason="kernels are off on this backend or version")

MESH = jres.Complex([*jres.grid_complex((5, 6)).simplices(1).tolist(), (0, 29), (40, 41), (41, 42), (40, 42), (50,)])
B, M = reference.boundary(MESH, 1), len(MESH.weights(1))
WIDTHS = pytest.mark.parametrize("width", [4, 1, 8, None], ids=lambda width: f"tiles of {width}" if width else "stages")


@pytest.fixture
def planned(width, monkeypatch):
    """Builds networks on tiles of this width, or on stages as a JAX without kernels would."""
    monkeypatch.setattr(planning, "cheapest_fill", lambda graph, tree: fill_in_groups(graph, tree, width))
    if width is None:
        monkeypatch.setattr("jres._policy._FIRST_UNTESTED_JAX", (0, 0))

    def build(K, **options):
        net = jres.Network(K, 1, solver=jres.Sparse(max_bytes=1e9, float64=False), **options)
        sweeps = core_of(net).plan.sweeps
        assert sweeps.pattern.width == width if width else sweeps.stages
        return net

    return build


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("dtype", "value_error", "slope_error"), [("float32", 1e-5, 1e-4), ("float64", 1e-13, 1e-12)])
@WIDTHS
def test_values_and_slopes_at_any_spread(planned, dtype, value_error, slope_error):
    net, w = planned(MESH), spread_weights(M, 24, 0).astype(dtype)

    def logs(t):
        return jnp.log(r := jres.resistance(net.with_weights(w * jnp.exp(t)))), r

    slopes, r = jax.jit(jax.jacrev(logs, has_aux=True))(0 * w)
    R = exact_form(B, w)
    assert_relative(r, np.diag(R), value_error)
    assert_close(slopes, -(R**2) * w / np.diag(R)[:, None], slope_error)


@pytest.mark.slow
@WIDTHS
def test_grounds_voltages_and_solves(planned):
    K = jres.grid_complex((5, 6))
    net, b, w = planned(K), reference.boundary(K, 1), spread_weights(49, 2, 0)

    @jax.jit
    def everything(w):
        index = jax.value_and_grad(lambda w: jres.kirchhoff_index(net.with_weights(w)))
        at = net.with_weights(w)
        return *index(w), jax.jacrev(lambda w: index(w)[1])(w), jres.project(at, np.eye(49)), jres.log_determinant(at)

    inverse = reference.pinv(b * w @ b.T)
    x, R = inverse @ b, b.T @ inverse @ b
    determinant = np.linalg.slogdet((b * w @ b.T)[1:, 1:])[1]
    expected = 30 * np.trace(inverse), -30 * np.sum(x**2, axis=0), 60 * R * (x.T @ x), R * w, determinant
    for actual, value in zip(everything(w), expected, strict=True):
        assert_close(actual, value)


@pytest.mark.slow
@WIDTHS
def test_zero_weights_split_groups(planned):
    net, random = planned(MESH, allow_zero=True), np.random.default_rng(0)
    weights = spread_weights((6, M), 2, 0) * (random.random((6, M)) < np.linspace(0, 0.9, 6)[:, None])
    for w, r in zip(weights, jax.vmap(lambda w: jres.resistance(net.with_weights(w)))(weights)):
        inverse = reference.pinv(B * w @ B.T)
        bounds = np.abs(B * w @ B.T @ inverse @ B - B).max(axis=0) < 1e-6
        assert_close(r, np.where(bounds, np.diag(B.T @ inverse @ B), np.inf))


def assert_native_and_in_place(loss, m, batch, pattern, kernels):
    """Without the mark they would be ten times as slow, and with one copy a step the time would be quadratic."""
    gradient = jax.vmap(jax.grad(loss)) if batch else jax.grad(loss)
    program = jax.jit(gradient).lower(np.ones((*batch, m))).compile().as_text()
    bodies = dict(re.findall(r"^(%[\w.-]+) [^\n]*\{\n(.*?)^\}", program, re.MULTILINE | re.DOTALL))
    outermost = set(re.findall(r'to_apply=(%[\w.-]+).*inlineable="false",xla_cpu_small_call="true"', program))
    assert len(outermost) >= kernels
    if batch:  # the loop over the members clears its arrays by copies, and XLA may give it a call of its own
        for link in ("to_apply", "body"):
            outermost |= {called for name in outermost for called in re.findall(link + r"=(%[\w.-]+)", bodies[name])}
    inner = "".join(bodies[name] for name in set(re.findall(r"body=(%[\w.-]+)", program)) - outermost)
    large = rf"f64\[({len(pattern.rows)}|{pattern.groups}|{pattern.longest_border})(,\d+)+\]\S* "
    assert re.search(rf"f64\[{len(pattern.rows)},", inner)
    assert not re.search(large + r"copy\(", inner)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("width", [4, 1, 8])
@pytest.mark.parametrize("batch", [(), (200,)])
def test_the_sweeps_are_native_and_copy_no_large_array(planned, batch):
    net = planned(jres.grid_complex((20, 20)))

    def loss(w):
        return jres.resistance(net.with_weights(w)).var() + jres.bilinear(net.with_weights(w), jnp.ones(760))

    assert_native_and_in_place(loss, 760, batch, core_of(net).plan.sweeps.pattern, 5)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("batch", [(), (200,)])
def test_the_selected_inverse_is_native_and_copies_no_large_array(batch):
    net = jres.Network(jres.torus_complex(5, 5), 2)
    plan = core_of(net).plan
    assert_native_and_in_place(
        lambda w: plan.resistance(System(core_of(net).cells, plan, w)).var(), 50, batch, plan.pattern, 2
    )


@pytest.mark.mostly_slow
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("batch", [(129,), (0,), (1,), (3, 5)])
def test_batches_that_do_not_fill_the_lanes(batch, p):
    K = GRAPH if p == 1 else reference.HOLED
    net, weights = jres.Network(K, p), spread_weights((*batch, len(K.weights(p))), 1, 0)
    function = jax.value_and_grad(lambda w: jres.resistance(net.with_weights(w)).sum())
    for _ in batch:
        function = jax.vmap(function)
    values, gradients = function(weights)
    assert gradients.shape == weights.shape
    for member in np.ndindex(batch):
        R = reference.resistance_matrix(K, p, weights[member])
        assert_close(np.asarray(values)[member], np.trace(R))
        assert_close(np.asarray(gradients)[member], -np.sum(R**2, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("graphs_outside", [True, False])
def test_many_weights_on_each_of_many_graphs(graphs_outside):
    data = [reference.random_simplices(n, 1, 2 * n, n) for n in (9, 14, 11)]
    ((indices, batch),) = jres.batches(data)
    weights = spread_weights((4, 28), 2, 0)

    def one(net, w):
        return jres.resistance(net.with_weights(w))

    axes = ((None, 0), (0, None))[:: 1 if graphs_outside else -1]
    r = np.moveaxis(jax.vmap(jax.vmap(one, axes[0]), axes[1])(batch, weights), int(not graphs_outside), 0)
    for i, rows in zip(indices, r):
        for w, row in zip(weights[:, : len(data[i])], rows):
            assert_close(row[: len(w)], np.diag(reference.resistance_matrix(jres.Complex(data[i]), 1, w)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("width", [4, 1])
def test_operands_that_are_constant_or_the_same(planned):
    """XLA would abort the process if it moved one of them into the call."""
    net, R = planned(MESH), reference.resistance_matrix(MESH, 1)

    def along_itself(w):
        return jax.jvp(lambda w: jres.resistance(net.with_weights(w)), (w,), (w,))[1]

    @jax.jit
    def everything():
        looped = jax.lax.scan(lambda w, _: (w, along_itself(w)), jnp.ones(M), length=2)[1]
        return -looped, -jax.vmap(along_itself)(jnp.ones((2, M)))

    for result in everything():
        assert_close(result, np.tile(np.diag(R), (2, 1)))


@pytest.mark.parametrize("mode", [jax.disable_jit, jax.debug_nans], ids=["disable_jit", "debug_nans"])
def test_kernels_run_in_debugging_modes(mode):
    with mode(True):
        r = jres.resistance(jres.Network(GRAPH, 1))
    assert_close(r, np.diag(reference.resistance_matrix(GRAPH, 1)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("width", [1, 4])
def test_powers_of_two_stay_exact(planned):
    net = planned(jres.Complex([(0, 1), (1, 2), (2, 3), (3, 4)]))
    assert jres.resistance(net.with_weights(np.float32([2, 2, 8, 0.5]))).tolist() == [0.5, 0.5, 0.125, 2]


def test_the_selected_inverse_has_the_dense_bound_and_shows_a_breakdown():
    K = jres.Complex(reference.random_simplices(7, 2, 24, 0))
    plan, w = core_of(jres.Network(K, 2)).plan, jnp.asarray(spread_weights(24, 3, 0))
    assert isinstance(plan, SelectedPlan)
    c = np.asarray(plan.columns.dense(float))
    matrix, on_diagonal = c * np.asarray(w) @ c.T, [0, 2, 5]
    condition = np.sum(np.asarray(w)[:, None] * np.asarray(plan.energies(w))[:, on_diagonal])
    assert_relative(condition, np.diag(matrix) @ np.diag(np.linalg.inv(matrix)), 1e-11)
    assert np.isnan(plan.energies(w.at[0].set(-1e9))).any()


def filled_borders(adjacent):
    filled, borders = adjacent.copy(), []
    for k in range(len(filled)):
        borders.append(later := k + 1 + np.flatnonzero(filled[k, k + 1 :]))
        filled[np.ix_(later, later)] = True
    return borders


@settings(max_examples=30)
@given(st.integers(2, 90), st.floats(0, 0.3), st.sampled_from([None, 1, 4, 8]), seeds)
def test_borders_match_boolean_elimination(n, density, width, seed):
    upper = np.triu(np.random.default_rng(seed).random((n, n)) < density, 1)
    graph, ends = sp.csr_array((upper | upper.T) * 1.0), np.argwhere(upper)
    if width:
        fill = fill_in_groups(graph, column_tree(graph, outside_in(graph)), width)
    else:
        fill = minimum_degree_fill(ends[None], np.ones((1, len(ends)), bool), np.ones((1, n), bool))
    assert len(set(fill.slot[0])) == n
    adjacent = np.zeros((fill.sizes.shape[1],) * 2, bool)
    adjacent[*np.sort(fill.slot[0][ends] // fill.width, axis=1).T] = True
    borders = filled_borders(adjacent)
    assert fill.sizes[0].tolist() == list(map(len, borders))
    assert fill.rows.tolist() == np.concatenate(borders).tolist()


def test_a_dense_core_is_ordered_from_outside():
    pytest.importorskip("pymetis")
    graph = sp.csr_array(nx.to_scipy_sparse_array(nx.barabasi_albert_graph(1500, 4, seed=0), dtype=float))
    assert arithmetic(elimination_trees(graph)[0]) < 0.9 * arithmetic(column_tree(graph, nested_dissection(graph)))


@pytest.mark.slow
def test_a_root_in_pieces_that_overlap(monkeypatch):
    monkeypatch.setattr("jres._solvers.graph.cropping._PIECEWISE_ORDER", 0)
    monkeypatch.setattr("jres._solvers.graph.cropping._PIECE", 100)
    K = jres.from_networkx(nx.random_regular_graph(4, 430, seed=0))
    w, b = spread_weights(860, 2, 0), reference.boundary(K, 1)

    def totals(w, ends):
        net = jres.Network.from_edges(*ends.T, w, num_nodes=430, both_directions=False)
        return (r := jres.resistance(net)).sum() + jres.kirchhoff_index(net), r

    gradient, r = jax.jit(jax.grad(totals, has_aux=True))(w, K.simplices(1))
    x = reference.pinv(b * w @ b.T) @ b
    assert_relative(r, np.diag(b.T @ x), 1e-10)
    assert_close(gradient, -np.sum((b.T @ x) ** 2, axis=0) - 430 * np.sum(x**2, axis=0))
