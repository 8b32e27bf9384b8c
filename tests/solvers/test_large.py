"""Paths that only larger inputs reach."""

import itertools
import re
import sys

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jres
from jres import _kernels
from jres._network.network import core_of
from jres._solvers.sparse.elimination import factor
from tests import reference
from tests.reference import assert_close, assert_relative

GRAPHS = {
    "mesh": lambda: nx.triangular_lattice_graph(30, 55),
    "nearly a tree": lambda: nx.compose(nx.random_labeled_tree(900, seed=0), nx.gnm_random_graph(900, 120, seed=0)),
    "expander": lambda: nx.random_regular_graph(8, 850, seed=0),
    "many parts": lambda: nx.disjoint_union_all([nx.wheel_graph(n) for n in range(1, 40)]),
}

pytestmark = pytest.mark.large


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
def test_values_gradients_and_solves(name):
    K = reference.reweighted(jres.from_networkx(GRAPHS[name]()), 0)
    R = reference.resistance_matrix(K, 1)
    a = np.random.default_rng(0).normal(size=len(R))

    @jax.jit
    def everything(net):
        r, pull_back = jax.vjp(lambda w: jres.resistance(net.with_weights(w)), net.weights)
        return r, pull_back(jnp.asarray(a))[0], jres.project(net, a)

    for solver in (jres.Sparse(), jres.Dense()) if name == "many parts" else (jres.Sparse(),):
        r, gradient, projected = everything(jres.Network(K, 1, solver=solver))
        assert_relative(r, np.diag(R), 1e-10)
        assert_close(gradient, -(R**2) @ a)
        assert_close(projected, K.weights(1) * (R @ a))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("n", "solver"), [(17, jres.Dense()), (34, jres.Dense()), (150, jres.Dense()), (400, jres.Sparse())]
)
def test_batches_of_any_order(n, solver):
    K = jres.from_networkx(nx.random_regular_graph(12, n, seed=0))
    net, weights = jres.Network(K, 1, solver=solver), reference.spread_weights((2, 6 * n), 2, 0)
    batch = jax.vmap(lambda w: jres.resistance(net.with_weights(w)))(weights)
    assert_relative(batch, [np.diag(reference.resistance_matrix(K, 1, w)) for w in weights], 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("p", [2, 3])
def test_tetrahedral_mesh_uses_its_cycles(p):
    K = reference.reweighted(jres.grid_complex((5, 5, 5), filled=True), 0)
    net, R = jres.Network(K, p, solver=jres.Sparse()), reference.resistance_matrix(K, p)
    assert "cycle space" in repr(net)
    assert_relative(jres.resistance(net), np.diag(R), 1e-10)
    assert_close(jax.grad(lambda w: jres.resistance(net.with_weights(w)).sum())(net.weights), -np.sum(R**2, axis=0))


def test_surfaces_with_and_without_a_cycle_together():
    parts = [
        jres.torus_complex(9, 9).simplices(2),
        np.array(reference.PROJECTIVE_PLANE),
        jres.sphere_complex(subdivisions=2).simplices(2),
    ]
    K = reference.reweighted(jres.Complex(np.concatenate([part + 100 * i for i, part in enumerate(parts)])), 0)
    assert_relative(
        jres.resistance(jres.Network(K, 2, solver=jres.Sparse())), np.diag(reference.resistance_matrix(K, 2)), 1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nearly a tree", "mesh"])
def test_stages_update_the_factor_in_place(name):
    """One copy a step would make the time quadratic."""
    with jres.planning_for("gpu"):
        net = jres.Network(jres.from_networkx(GRAPHS[name]()), 1, solver=jres.Sparse())
    gradient = jax.jit(jax.grad(lambda w, net: jres.resistance(net.with_weights(w)).var()))
    loops = gradient.lower(net.weights, net).compile().as_text().partition("ENTRY")[0]
    sweeps = core_of(net).plan.sweeps
    factor_type = rf"f64\[{getattr(sweeps, 'staged', sweeps).entries}(,1)?\]"
    assert re.search(factor_type, loops)
    assert not re.search(factor_type + r"\S* copy\(", loops)


@pytest.mark.slow
def test_kirchhoff_index_needs_no_dense_inverse():
    path = 2 - 2 * np.cos(np.pi * np.arange(150) / 150)
    eigenvalues = (path[:, None] + path).ravel()[1:]
    net = jres.Network(jres.grid_complex((150, 150)), 1)
    assert_relative(jres.kirchhoff_index(net), 150**2 * np.sum(1 / eigenvalues), 1e-10)


@pytest.mark.slow
def test_long_cycle_has_exact_pairs_and_an_exact_total():
    n = 60_000
    net = jres.Network(jres.Complex([*itertools.pairwise(range(n)), (0, n - 1)]), 1)
    assert_relative(jres.pairwise_resistance(net, [[0, 10_000]]), 10_000 * 50_000 / n, 1e-12)
    assert_relative(jres.kirchhoff_index(net), (n**3 - n) / 12, 1e-13)


@pytest.mark.slow
def test_pairs_that_share_vertices_take_fewer_solves(monkeypatch, uncached):
    solved = []

    def counting(solve):
        def counted(*arguments):
            """It counts as it runs, since a loop repeats what is traced once."""
            jax.debug.callback(lambda: solved.append(arguments[-1].shape[1]))
            return solve(*arguments)

        return counted

    # A solve is either a flow in the kernels, or starts with this half.
    monkeypatch.setattr(factor, "solve_lower", counting(factor.solve_lower))
    monkeypatch.setattr(_kernels, "flow", counting(_kernels.flow))
    K = reference.reweighted(jres.grid_complex((21, 21)), 0)
    net, b = jres.Network(K, 1), reference.boundary(K, 1)
    inverse = reference.pinv(b * np.asarray(net.weights) @ b.T)
    from_one = np.column_stack([np.arange(441), np.full(441, 30)])
    among_few = np.stack(np.meshgrid(*[np.arange(0, 441, 50)] * 2), axis=-1).reshape(-1, 2)
    unrelated = np.arange(60).reshape(30, 2)
    for pairs, solves in ((from_one, 0), (among_few, 9), (unrelated, 30)):
        sources = (np.eye(441)[pairs[:, 0]] - np.eye(441)[pairs[:, 1]]).T

        def total(w, pairs=pairs):
            return (r := jres.pairwise_resistance(net.with_weights(w), pairs)).sum(), r

        gradient, r = jax.jit(jax.grad(total, has_aux=True))(net.weights)
        assert_close(r, np.sum(sources * (inverse @ sources), axis=0))
        assert_close(gradient, -np.sum((b.T @ inverse @ sources) ** 2, axis=1))
        assert_close(total(net.weights)[1], r)
        jax.effects_barrier()
        solved.clear()
        jax.block_until_ready(jax.jit(total)(net.weights))
        jax.effects_barrier()
        assert sum(solved) == solves


@pytest.mark.slow
def test_chosen_vertices_that_are_far_closer_to_each_other_than_to_the_rest():
    w, vertices = np.where(np.arange(499) % 100 < 8, 1e9, 1.0), np.r_[0:9, 100:109]
    pairs = np.stack(np.meshgrid(vertices, vertices), axis=-1)
    expected = [[np.sum(1 / w[min(u, v) : max(u, v)]) for u in vertices] for v in vertices]
    assert_relative(
        jres.pairwise_resistance(jres.Network(jres.grid_complex((500,)), 1).with_weights(w), pairs), expected, 1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_the_accelerator_setting_gives_the_same_numbers_and_lowers(p):
    K = reference.reweighted(jres.torus_complex(22, 22), 0)
    with jres.planning_for("gpu"):
        net = jres.Network(K, p, solver=jres.Sparse())
    assert core_of(net).plan.policy.accelerator

    def total(w):
        return (r := jres.resistance(net.with_weights(w))).sum(), r

    traced, R = jax.jit(jax.grad(total, has_aux=True)).trace(net.weights), reference.resistance_matrix(K, p)
    gradient, r = traced.lower().compile()(net.weights)
    assert_relative(r, np.diag(R), 1e-10)
    assert_close(gradient, -np.sum(R**2, axis=0))
    for platform in ("cuda", "tpu"):
        assert "lapack" not in traced.lower(lowering_platforms=(platform,)).as_text()


def test_eager_calls_on_small_graphs_share_compiled_code():
    before = None
    for n in range(5, 12):
        net = jres.Network(jres.Complex([*itertools.pairwise(range(n)), (0, n - 1)]), 1)
        assert_relative(jres.resistance(net), np.full(n, (n - 1) / n), 1e-13)
        assert_close(np.asarray(jres.pairwise_resistance(net))[0], np.arange(n) * (n - np.arange(n)) / n)
        compiled = len(jax.devices()[0].client.live_executables())
        assert before is None or compiled <= before
        before = compiled


def test_choice_shows_in_repr():
    with jres.planning_for("gpu"):
        assert "Stable(), way='dense'" in repr(jres.Network(jres.complete_complex(700), 1))
    assert "Sparse()" in repr(jres.Network(jres.grid_complex((60, 60)), 1))
    assert "Stable()" in repr(jres.Network(reference.two_cliques(5, 1e-12), 1))


def test_what_cannot_fit_is_refused(monkeypatch):
    K = jres.grid_complex((140, 140))
    for solver in (jres.Dense(), jres.Eigh()):
        with pytest.raises(jres.TooLargeError, match=r"GB.*limit.*Sparse"):
            jres.Network(K, 1, solver=solver)
    with pytest.raises(jres.TooLargeError, match=r"GB.*limit.*Sparse"), jres.planning_for("gpu"):
        jres.Network(jres.torus_complex(80, 80), 2, solver=jres.Stable())
    with pytest.raises(ValueError, match=r"needs 0\.0\d+ GB.*Iterative"):
        jres.Network(K, 1, solver=jres.Sparse(max_bytes=1e6))
    for function in (jres.resistance_matrix, jres.projection, jres.pairwise_resistance):
        with pytest.raises(ValueError, match="limit"):
            function(jres.Network(K, 1))
    monkeypatch.setattr("jres._policy.host_memory", lambda: 1e6)
    assert jres.Network(K, 1).solver == jres.Iterative()


@pytest.mark.slow
def test_iterative_reports_failure_to_converge():
    net = jres.Network(jres.grid_complex((20, 20)), 1, solver=jres.Iterative(max_steps=3))
    with pytest.raises(RuntimeError, match="did not converge"):
        jres.pairwise_resistance(net, [[0, 399]])
    assert np.isnan(jax.jit(jres.pairwise_resistance)(net, np.array([[0, 399]]))).all()
    with pytest.raises(ValueError, match="factorisation"):
        jres.log_determinant(net)
    with pytest.raises(ValueError, match="estimate_resistance"):
        jres.resistance(jres.Network(jres.grid_complex((300, 300)), 1, solver=jres.Iterative()))


@pytest.mark.slow
@pytest.mark.parametrize(("K", "p"), [(jres.grid_complex((30, 30)), 1), (jres.grid_complex((5, 5, 5), filled=True), 2)])
def test_plans_do_without_metis(K, p, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    r = jres.resistance(jres.Network(K, p, solver=jres.Sparse()))
    assert_close(r, np.diag(reference.resistance_matrix(K, p)))
