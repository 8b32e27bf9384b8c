"""Eager calls share their compiled code, and give what an unpadded call gives."""

import gc
from pathlib import Path

import jax
import numpy as np
import pytest

import jres
from jres._jax import compilation
from jres._network.network import single
from jres._network.size_classes import Layout, in_size_class
from tests import public, reference
from tests.reference import assert_close

REAL_MAP_COUNT = compilation.map_count
NOT_COMPARED = {"ResistanceLayer", "fit_weights", "optimise_weights", "resistance_error"}
"""The layer is not padded, and the others depend on how each plan rounds."""


def rips(n, seed=0):
    return jres.rips_complex(np.random.default_rng(seed).random((n, 2)), (2 / n) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "p"), [(name, p) for p in (1, 2) for name in public.of_a_network(p) if name not in NOT_COMPARED]
)
@pytest.mark.enough("estimate_resistance-2", "kron_reduction-2", "sample_spanning_tree-2")
def test_every_quantity_is_the_same_with_padding(name, p):
    """`test_every_origin` shows as much for the cases that count as repeats here."""
    call, case = public.of_a_network(p)[name], public.case_of(reference.reweighted(jres.complete_complex(5, p), 0), p)
    unpadded = case._replace(net=case.net.replan(case.net.solver))  # A chosen solver is never padded.
    scale = 1 if (name, p) == ("kron_reduction", 2) else None  # These edges hold no cycle, so that is zero.
    for actual, expected in zip(jax.tree.leaves(call(case)), jax.tree.leaves(call(unpadded)), strict=True):
        assert_close(np.asarray(actual, float), np.asarray(expected, float), 1e-9, scale)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "call",
    [
        lambda K: jres.current_flow_closeness(jres.Network(K, 1)),
        lambda K: jres.current_flow_betweenness(jres.Network(K, 1)),
        lambda K: jres.resistance(jres.Network(jres.clique_complex(K), 2)),
        lambda K: jres.resistance_error(jres.Network(K, 1)),
        lambda K: jres.resistance_clusters(jres.Network(K, 1), 2),
        lambda K: jres.rewire(K, 1, 2),
        lambda K: jres.optimise_weights(jres.Network(K, 1), costs=np.linspace(1, 2, len(K.weights(1))), progress=False),
    ],
    ids=["closeness", "betweenness", "triangles", "error", "clusters", "rewire", "optimise"],
)
def test_another_small_graph_compiles_nothing(call, compilations):
    first, second = (jres.Complex(jres.grid_complex(shape, filled=True).simplices(1)) for shape in ((4, 5), (6, 7)))
    call(first)
    before = len(compilations)
    call(second)
    assert len(compilations) == before


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_larger_networks_share_a_few_programs(p, compilations):
    before = len(compilations)
    for n in range(300, 330, 3):
        K = reference.reweighted(rips(n, n), n)
        r = jres.resistance(jres.Network(K, p))
    assert len(compilations) - before <= 4
    assert_close(r, np.diag(reference.resistance_matrix(K, p)), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_padded_kernels_give_values_and_gradients_with_zeros(p):
    K = reference.reweighted(rips(300), 0)
    net = jres.Network(K, p, allow_zero=True)
    assert in_size_class(single(net), Layout()).plan.way == "kernels"

    w = np.asarray(net.weights) * (np.arange(len(net.weights)) % 7 > 0)
    b = reference.boundary(K, p)
    R = b.T @ reference.pinv(b * w @ b.T) @ b
    is_present = w > 0

    def total(w):
        return jres.resistance(net.with_weights(w))[is_present].sum()

    value, gradient = jax.value_and_grad(total)(w)
    assert_close(value, np.diag(R)[is_present].sum(), 1e-9)
    assert_close(gradient[is_present], -(R[is_present] ** 2).sum(axis=0)[is_present], 1e-9)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("side", [4, 20])
def test_a_warm_eager_call_on_an_accelerator_reads_only_its_report(side, monkeypatch):
    K = jres.grid_complex((side, side))
    with jres.planning_for("gpu"):
        net = jres.Network(K, 1)
    assert (in_size_class(single(net), Layout()) is None) == (side == 20)  # Padded levels would be launches.
    jres.resistance(net)

    read_shapes = []

    def as_array(x, *arguments, **options):
        if isinstance(x, jax.Array):
            read_shapes.append(x.shape)
        return np.array(x, *arguments, **options)

    with monkeypatch.context() as patch, jax.transfer_guard_host_to_device("disallow_explicit"):
        patch.setattr(np, "asarray", as_array)
        r = jres.resistance(net)
    assert read_shapes == [(3,)]
    assert_close(r, np.diag(reference.resistance_matrix(K, 1)))


def test_programs_may_be_dropped_in_the_middle_of_a_trace(monkeypatch):
    monkeypatch.setattr(compilation, "_MOST_PROGRAMS", 0)
    path = jres.Network(jres.grid_complex((6,)), 1)

    @jax.jit
    @jax.grad
    def gradient(w):
        net = path.with_weights(w)
        return jres.resistance(net).sum() + jres.kirchhoff_index(net)

    w = np.arange(1.0, 6.0)
    pairs_across = np.array([5, 8, 9, 8, 5])
    assert_close(gradient(w), -(1 + pairs_across) / w**2)


def slope(net):
    return jax.grad(lambda w: jres.kirchhoff_index(net.with_weights(w)))(net.weights)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
@pytest.mark.parametrize(
    ("call", "limit"),
    [(jres.resistance, "programs"), (jres.optimise_weights, "programs"), (jres.resistance, "maps"), (slope, "maps")],
)
@pytest.mark.enough("resistance-programs", "resistance-maps")
def test_old_programs_are_dropped(call, limit, monkeypatch, uncached):
    def map_count():
        gc.collect()
        return Path("/proc/self/maps").read_bytes().count(b"\n")

    def growth(sizes):
        before = map_count()
        for n in sizes:
            call(jres.Network(jres.grid_complex((n,)), 1, solver=jres.Dense()))
        return map_count() - before

    kept = growth(range(70, 74))
    if limit == "programs":
        monkeypatch.setattr(compilation, "_MOST_PROGRAMS", 2)
    else:
        monkeypatch.setattr(compilation, "_MOST_NEW_MAPS", kept // 4)
        monkeypatch.setattr(compilation, "map_count", REAL_MAP_COUNT)
        monkeypatch.setattr(compilation._programs, "fewest_maps", REAL_MAP_COUNT())  # noqa: SLF001
    assert growth(range(80, 88)) < kept / 2
