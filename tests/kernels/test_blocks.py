"""Plans for a GPU with the CUDA kernel, whose steps a CPU takes in its place."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from benchmarks import builds, inputs
from jres._kernels import blocks
from tests import exact, public, reference
from tests.reference import assert_close, assert_relative

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not installed")]
GRAPH = jres.Complex([(0, 1, 2), (3, 4, 5), (2, 3), (0, 5), (6, 7)], max_dim=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = builds.build(tmp_path_factory.mktemp("blocks"), "blocks_cpu")
    with builds.using_blocks(folder, "cpu"):
        yield folder


@pytest.fixture(autouse=True)
def _for_a_gpu(folder):
    with jres.planning_for("gpu"):
        yield


def in_the_kernel(function, *arguments):
    """The results, of a program that calls the kernel."""
    program = jax.jit(function).lower(*arguments).compile()
    assert "jres_block" in program.as_text()
    return program(*arguments)


@pytest.mark.parametrize(
    ("name", "p"),
    [("resistance", 1), ("pairwise_resistance", 1), ("log_determinant", 1), ("resistance", 2), ("log_determinant", 2)],
)
def test_values_and_gradients_with_zeros_and_uneven_weights(name, p):
    K = jres.Complex(GRAPH.simplices(1)[:8]) if p == 1 else jres.complete_complex(5, 2)
    case = public.case_of(K, p, allow_zero=True)
    m = case.b.shape[1]
    weights = np.stack([reference.spread_weights(m, orders, 0) for orders in (1, 6, 24)])
    weights[0, 1] = 0

    def results(w):
        value = public.of_a_network(p)[name](case.at(w))
        return jnp.exp(value) if name == "log_determinant" else value

    found, jacobians = in_the_kernel(jax.vmap(lambda w: (results(w), jax.jacrev(results)(w))), weights)
    for w, value, jacobian in zip(weights, found, jacobians):
        expected, slopes = exact.values_and_slopes(name, case, w)
        assert_relative(value, expected, 1e-10)
        in_logarithms = np.where(w > 0, w, 1) / np.where(expected > 0, expected, 1)[..., None]
        assert_close(jacobian * in_logarithms, np.moveaxis(slopes, 0, -1) * in_logarithms, 1e-9, scale=1)


def test_a_hub_among_128_vertices_in_float32_at_the_ends_of_its_range():
    spokes = np.column_stack([np.zeros(127, int), np.arange(1, 128)])
    K = jres.Complex(np.vstack([spokes, inputs.random_graph(128, 200).simplices(1)]))
    w = reference.spread_weights(len(K.weights(1)), 1, 0)
    form = reference.resistance_matrix(K, 1, w)
    signs = np.cos(np.arange(len(w), dtype=np.float32))
    with jax.enable_x64(False):
        net = jres.Network(jres.Complex(K.simplices(1)), 1, float64=False)

        def r_and_slope(w):
            return jax.jvp(lambda w: jres.resistance(net.with_weights(w)), (w,), (w * signs,))

        scales = np.array([[1e-30], [1], [1e30]])
        r, slope = jax.device_get(in_the_kernel(jax.vmap(r_and_slope), np.float32(scales * w)))
    assert_relative(scales * r, np.tile(np.diag(form), (3, 1)), 1e-5)
    assert_close(slope / r, np.tile(-(form**2) @ (w * signs) / np.diag(form), (3, 1)), 1e-4, scale=1)


def test_a_flat_batch_with_a_cut_edge_padding_and_a_bad_member():
    senders, receivers = np.array([[0, 1, 2, 2, 4, 5, 6, 7, 8, 0], [1, 2, 0, 3, 5, 6, 4, 8, 9, 0]])
    w = np.array([1, 1, 1, 0, 2, 2, 2, 1, -1, 5.0])

    def resistance(w, senders, receivers, n_node):
        sizes = {"num_nodes": 12, "n_node": n_node, "max_nodes": 4}
        return jres.resistance(jres.Network.from_edges(senders, receivers, w, both_directions=False, **sizes))

    r = in_the_kernel(resistance, w, senders, receivers, np.array([4, 3, 3]))
    np.testing.assert_allclose(r, [2 / 3] * 3 + [np.inf] + [1 / 3] * 3 + [np.nan] * 2 + [0], rtol=1e-14)


def test_second_derivatives_and_solves_stay_in_plain_jax():
    net, w = jres.Network(GRAPH, 1), reference.spread_weights(9, 2, 0)
    form = reference.resistance_matrix(GRAPH, 1, w)
    hessian = in_the_kernel(jax.hessian(lambda w: jres.resistance(net.with_weights(w))[0] ** 2), w)
    expected = 2 * np.outer(form[0] ** 2, form[0] ** 2) + 4 * form[0, 0] * form[0][:, None] * form * form[0]
    assert_close(hessian, expected)
    assert_close(jres.resistance_matrix(net.with_weights(w)), form)


def test_it_can_be_turned_off(monkeypatch):
    assert "cuda_kernel=True" in repr(jres.Network(GRAPH, 1))
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    net = jres.Network(GRAPH, 1)
    assert "cuda_kernel=False" in repr(net)
    assert "jres_block" not in jax.jit(jres.resistance).lower(net).as_text()


def test_a_kernel_that_differs_is_not_used(folder, monkeypatch):
    monkeypatch.setattr(blocks, "_both_ways", lambda *_: [(jnp.ones(2), jnp.array([1, 1.01]))])
    with builds.using_blocks(folder, "cpu"), pytest.warns(RuntimeWarning, match="differs from plain JAX"):
        assert "cuda_kernel=False" in repr(jres.Network(GRAPH, 1))


@pytest.mark.large
def test_the_command_for_a_card_needs_no_extras(tmp_path):
    hidden = "networkx", "pymetis", "pandas", "optax", "torch", "mpmath", "gmpy2", "pytest", "charset_normalizer"
    hide = f"import runpy, sys; sys.modules.update(dict.fromkeys({hidden}))"
    program = f"{hide}; runpy.run_module('benchmarks', run_name='__main__')"
    command = [sys.executable, "-c", program, "device", "--output", tmp_path / "card.md"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "card.md").read_text("utf-8") == done.stdout
    assert "| 4 × 32 vertices, 64 edges |" in done.stdout
