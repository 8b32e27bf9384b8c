"""What native loops need of XLA, and the gate that keeps them to the versions that give it."""

import re

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest

import jres
from jres._network.network import core_of
from tests import reference
from tests.reference import GRAPH, MESH, assert_close


def assert_native_and_in_place(loss, m, batch, index, calls):
    """Without the mark they would be ten times as slow, and with one copy a step the time would be quadratic."""
    gradient = jax.vmap(jax.grad(loss)) if batch else jax.grad(loss)
    program = jax.jit(gradient).lower(np.ones((*batch, m))).compile().as_text()
    bodies = dict(re.findall(r"^(%[\w.-]+) [^\n]*\{\n(.*?)^\}", program, re.MULTILINE | re.DOTALL))
    outermost = set(re.findall(r'to_apply=(%[\w.-]+).*inlineable="false",xla_cpu_small_call="true"', program))
    assert len(outermost) >= calls
    if batch:  # the loop over the members clears its arrays by copies, and XLA may give it a call of its own
        for link in ("to_apply", "body"):
            outermost |= {called for name in outermost for called in re.findall(link + r"=(%[\w.-]+)", bodies[name])}
    inner = "".join(bodies[name] for name in set(re.findall(r"body=(%[\w.-]+)", program)) - outermost)
    large = rf"f64\[({index.tile_count}|{index.capacity.groups}|{index.longest_border})(,\d+)+\]\S* "
    assert re.search(rf"f64\[{index.tile_count},", inner)
    assert not re.search(large + r"copy\(", inner)


@pytest.mark.mostly_slow
@pytest.mark.native
@pytest.mark.parametrize(
    ("way", "batch", "p"),
    [
        *(("tiles of 1", batch, p) for batch in ((), (200,)) for p in (2, 1)),
        ("tiles of 4", (), 1),
        ("tiles of 4", (200,), 2),
        ("tiles of 8", (), 1),
    ],
)
def test_the_sweeps_are_native_and_copy_no_large_array(planned, batch, p):
    net = planned(jres.grid_complex((20, 20)) if p == 1 else jres.grid_complex((4, 4, 4), filled=True), p)
    m = len(net.weights)

    def loss(w):
        return jres.resistance(net.with_weights(w)).var() + jres.bilinear(net.with_weights(w), jnp.ones(m))

    assert_native_and_in_place(loss, m, batch, core_of(net).plan.sweeps.index, calls=5)


@pytest.mark.mostly_slow
@pytest.mark.native
@pytest.mark.parametrize("way", ["tiles of 4", "tiles of 1"])
def test_operands_that_are_constant_or_the_same(planned):
    """XLA would abort the process if it moved one of them into the call."""
    net, R = planned(MESH), reference.resistance_matrix(MESH, 1)

    def along_itself(w):
        return jax.jvp(lambda w: jres.resistance(net.with_weights(w)), (w,), (w,))[1]

    @jax.jit
    def everything():
        looped = jax.lax.scan(lambda w, _: (w, along_itself(w)), jnp.ones(len(R)), length=2)[1]
        return -looped, -jax.vmap(along_itself)(jnp.ones((2, len(R))))

    for result in everything():
        assert_close(result, np.tile(np.diag(R), (2, 1)))


@pytest.mark.parametrize(
    ("version", "setting", "way"),
    [
        ("0.10.2", "", "native loops"),
        ("0.10.2", "0", "levels"),
        ("0.11.1", "", "levels"),
        ("0.10.2.dev1", "", "levels"),
        ("0.11.1", "1", "native loops"),
    ],
)
def test_the_gate_shows_in_repr(version, setting, way, monkeypatch):
    monkeypatch.setattr(jaxlib, "__version__", version)
    monkeypatch.setenv("JRES_NATIVE_LOOPS", setting)
    with jres.planning_for("cpu"):
        for net in (jres.Network(GRAPH, 1), jres.batches([GRAPH])[0].network):
            assert f"way={way!r}" in repr(net)
    with jres.planning_for("gpu"):
        assert "native" not in repr(jres.Network(GRAPH, 1))


def test_a_mistyped_setting_is_refused(monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "off")
    with pytest.raises(ValueError, match="JRES_NATIVE_LOOPS is 'off'"):
        jres.Network(GRAPH, 1)


@pytest.mark.parametrize("setting", ["0", "1"])
def test_only_a_native_plan_exports_the_attribute(setting, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", setting)
    net = jres.Network(GRAPH, 1)
    exported = jax.export.export(jax.jit(lambda w: jres.resistance(net.with_weights(w))))(net.weights)
    assert ("xla_cpu_small_call" in exported.mlir_module()) == (setting == "1")


@pytest.mark.slow
def test_a_network_that_a_quantity_plans_follows_the_callers(monkeypatch):
    K = jres.grid_complex((50, 50))
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    net = jres.Network(K, 1)
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "1")
    cycle, inside = K.chain({0: 1, 2499: -1}), np.arange(len(net.weights)) < 10

    def has_native_loops(net):
        program = jax.jit(lambda w: jres.capacitance(net.with_weights(w), cycle, inside=inside)).lower(net.weights)
        return "xla_cpu_small_call" in program.as_text()

    assert has_native_loops(jres.Network(K, 1))
    assert not has_native_loops(net)
