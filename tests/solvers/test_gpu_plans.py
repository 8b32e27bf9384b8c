"""A GPU's plans, run on the CPU."""

import functools
import re
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from benchmarks import device
from jres._linalg.components import are_connected
from jres._network.network import core_of
from jres._solvers import tuning
from jres._solvers.sparse.elimination.stages import cholesky_root
from tests import public, reference
from tests.reference import GRAPH, assert_close, assert_relative, exact_form, spread_weights

EDGES, B = GRAPH.simplices(1), reference.boundary(GRAPH, 1)


def from_edges(w, **options):
    with jres.planning_for("gpu"):
        return jres.Network.from_edges(*EDGES.T, w, num_nodes=12, both_directions=False, **options)


def test_the_context_nests_ends_and_checks_its_argument(unchecked):
    with jres.planning_for("tpu"):
        with jres.planning_for("gpu"):
            inner = jres.batches([GRAPH])[0].network
        outer = jres.stack([jres.Network(GRAPH, 1)])
    assert "planned_for='gpu'" in repr(inner)
    assert "planned_for='tpu'" in repr(outer)
    assert "planned_for" not in repr(jres.Network(GRAPH, 1))
    with pytest.raises(ValueError, match="backend must be one of"), jres.planning_for("cuda"):
        pass


def test_a_plan_follows_the_weights_and_not_the_default_device(monkeypatch):
    on_cpu = jres.Complex(EDGES, jax.device_put(np.ones(len(EDGES)), jax.devices("cpu")[0]))
    monkeypatch.setattr("jres._policy._default_device", lambda: mock.Mock(platform="gpu", memory_stats=dict))
    for net in (jres.Network(on_cpu, 1), jres.batches([on_cpu])[0].network, jres.stack([jres.Network(on_cpu, 1)])):
        assert core_of(net).plan.policy.backend == "cpu"
    assert "planned_for='gpu'" in repr(jres.batches([EDGES])[0].network)


@pytest.mark.parametrize("n", [1, 2, 3, 9, 10, 17])
def test_squaring_reaches_the_end_of_a_path(n):
    path = np.eye(n, k=1, dtype=bool)
    broken = path & (np.arange(n) != n // 2)[None]
    side = np.arange(n) < n // 2
    assert are_connected(jnp.array([path, broken])).tolist() == [[[True] * n] * n, (side[:, None] == side).tolist()]


def test_the_shortcut_is_accurate_up_to_where_it_gives_way():
    def logs(t, w):
        r = jres.resistance(from_edges(w * jnp.exp(t)))
        return jnp.log(r), r

    function = jax.jit(jax.jacrev(logs, has_aux=True))
    for orders in (0, 4, 6, 7, 8, 9, 10, 12, 16, 30):
        w = np.where((EDGES < 6).sum(axis=1) == 1, 10.0**-orders, 1) * spread_weights(len(EDGES), 1, orders)
        with jax.enable_x64(False):
            slopes, r = function(np.zeros(len(w), np.float32), w.astype(np.float32))
        R = exact_form(B, w.astype(np.float32))
        assert_relative(r, np.diag(R), 1e-6)
        assert_close(slopes, -(R**2) * w / np.diag(R)[:, None], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*public.ON_GRAPHS, "circuit", "harmonic_extension", "log_determinant"])
@pytest.mark.enough("kirchhoff_index", "pairwise_resistance", "circuit", "harmonic_extension", "log_determinant")
def test_the_shortcut_alone_serves_every_quantity(name, monkeypatch, uncached):
    """The exact sweeps are cut out, and an edge is absent."""
    call, w = public.of_a_network(1)[name], np.where(np.arange(len(EDGES)) == 3, 0, spread_weights(len(EDGES), 1, 0))

    def value_and_gradient(case, w):
        return jax.jit(jax.value_and_grad(lambda w: public.total(call(case.at(w)))))(w)

    case = public.case_of(GRAPH, 1, allow_zero=True)
    expected = value_and_gradient(case, w)  # A CPU's plan never reaches the function that is replaced next.
    uses = []
    monkeypatch.setattr(cholesky_root, "_or_exactly", lambda is_accurate, fast, exactly: uses.append(1) or fast)
    actual = value_and_gradient(case._replace(net=from_edges(w)), w.astype(np.float32))
    assert uses
    for ours, theirs in zip(actual, expected):
        assert_close(ours, theirs, 1e-4)


def test_no_float64_where_it_is_forbidden():
    def lowered(**options):
        return jax.jit(lambda w: jres.resistance(from_edges(w, **options))).lower(np.ones(len(EDGES), "f")).as_text()

    assert re.search(r"xf64\b", lowered())
    assert not re.search(r"xf64\b", lowered(float64=False))


@pytest.mark.slow
def test_a_large_plan_is_chosen_for_its_memory(monkeypatch):
    def table_bytes():
        with jres.planning_for("gpu"):
            net = jres.Network(jres.grid_complex((20, 20, 20)), 1, solver=jres.Sparse())
        return sum(leaf.nbytes for leaf in jax.tree.leaves(net))

    for_launches = table_bytes()
    monkeypatch.setattr(tuning, "SMALL_PLAN_BYTES", 0)
    assert table_bytes() < for_launches / 1.5


@pytest.mark.slow
@pytest.mark.repeats
def test_a_cube_of_fifty_fits_in_six_gigabytes():
    with jres.planning_for("gpu"):
        net = jres.Network(jres.grid_complex((50, 50, 50)), 1, solver=jres.Sparse(max_bytes=6e9))
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(net)) + 16 * core_of(net).plan.sweeps.entries < 6e9


def test_the_check_for_a_card_goes_on_past_failures_and_counts_them(monkeypatch, capsys):
    results = iter([1.0, 1.0, np.nan, 1.0, 1.01, 1.0])
    monkeypatch.setattr(device, "results", lambda *_: (np.full(3, next(results)), np.ones(3)))
    run = device.Run()
    comparison = functools.partial(device.compare_case, run, "float32", None, range(3), 1, 0)
    run.rows({"raises": lambda: 1 / 0, "agrees": comparison, "is NaN": comparison, "differs": comparison})
    assert ["failed" in line for line in capsys.readouterr().out.splitlines()] == [True, False, True, True]
    assert run.failures == 3
