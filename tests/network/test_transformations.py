import re
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import GRAPH, SOLVERS, assert_close

M = len(GRAPH.weights(1))


def test_new_weights_never_recompile():
    chex.clear_trace_counter()
    function = jax.jit(chex.assert_max_traces(jres.resistance, n=1))
    net = jres.Network(GRAPH, 1)
    assert_close(function(net), 2 * function(net.with_weights(2 * np.ones(M, int))))
    function(net.with_weights(reference.spread_weights(M, 24, 0)))
    function(jres.Network(jres.Complex(GRAPH.simplices(1) + 7), 1))


def test_tables_are_arguments_and_not_constants():
    net = jres.Network(jres.grid_complex((100, 100)), 1)
    assert len(jax.jit(jres.resistance).lower(net).as_text()) < 300_000


@pytest.mark.slow
@pytest.mark.parametrize("solver", [jres.Dense(), jres.Eigh()], ids=repr)
def test_two_batched_calls_do_not_hang(solver):
    net = jres.Network(jres.grid_complex((8, 16)), 1, solver=solver)
    weights = reference.spread_weights((128, len(net.weights)), 1, 0)

    def loss(a, b):
        return jnp.sum(a * jres.resistance(net.with_weights(a))) + jnp.sum(b * jres.resistance(net.with_weights(b)))

    assert_close(jax.jit(jax.vmap(loss))(weights, weights[::-1]), np.full(128, 2 * 127))
    assert_close(jax.jit(jax.vmap(jax.grad(loss, (0, 1))))(weights, weights[::-1]), np.zeros((2, *weights.shape)))


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_bad_traced_weights_spoil_only_their_member(solver):
    net, weights = jres.Network(GRAPH, 1, solver=solver), np.ones((5, M))
    weights[1:, 3] = 0, -1, np.nan, np.inf
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(lambda w: jres.resistance(net.with_weights(w)).sum())))(
        weights
    )
    R = reference.resistance_matrix(GRAPH, 1)
    assert_close(values[0], np.trace(R))
    assert_close(gradients[0], -np.sum(R**2, axis=0))
    assert np.isnan(values[1:]).all()
    assert np.isnan(gradients[1:]).all()


def test_a_masked_bad_member_leaves_shared_gradients_whole():
    net, offsets = jres.Network(GRAPH, 1), jnp.array([0.0, -5.0])

    def loss(shared):
        return jnp.nansum(jax.vmap(lambda offset: jres.resistance(net.with_weights(shared + offset)))(offsets))

    assert_close(jax.grad(loss)(jnp.ones(M)), -np.sum(reference.resistance_matrix(GRAPH, 1) ** 2, axis=0))


@pytest.mark.parametrize(
    ("given", "result"), [(jnp.int32, np.float64), (jnp.float16, np.float32), (jnp.bfloat16, np.float32)]
)
def test_weights_are_promoted(given, result):
    net = jres.Network(GRAPH, 1)

    def function(w):
        return jres.resistance(net.with_weights(w))

    for r in (function(jnp.ones(M, given)), jax.jit(function)(jnp.ones(M, given))):
        assert r.dtype == result
        assert_close(r, np.diag(reference.resistance_matrix(GRAPH, 1)), 1e-6)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("solver", [jres.Dense(), jres.Sparse()], ids=repr)
def test_hessian_with_x64_off(solver):
    R = reference.resistance_matrix(GRAPH, 1)
    with jax.enable_x64(False):
        net = jres.Network(jres.Complex(GRAPH.simplices(1)), 1, solver=solver)
        hessian = jax.hessian(lambda w: jres.resistance(net.with_weights(w)).sum())(net.weights)
    assert_close(hessian, 2 * R * (R @ R), 1e-6)


def everything(net):
    key, a = jax.random.key(0), net.weights
    source = jnp.zeros(12).at[jnp.array([0, 5])].set(jnp.array([1.0, -1.0]))
    results = [
        *(function(net) for function in (jres.resistance, jres.resistance_error, jres.projection, jres.commute_time)),
        *(function(net) for function in (jres.kirchhoff_index, jres.resistance_embedding)),
        jres.distance(net, jnp.stack([a, 2 * a])),
        jres.boundary_resistance(net, source),
        jres.circuit(net, source).potential,
        jres.estimate_resistance(net, key, epsilon=0.9),
        jres.sample_spanning_tree(net, key),
        jres.ResistanceLayer(2, 1, key=key)(net).simplex,
    ]
    return sum(result.sum(dtype=a.dtype) for result in results)


def operators(K):
    results = [
        jres.laplacian(K, 1),
        jres.spectrum(K, 0),
        jres.harmonic_basis(K, 1),
        jres.kook_lee(K, (0, 5)).resistance,
    ]
    results += [jres.pseudoinverse(jres.boundary(K, 1, adjoint=True)), jres.kook_lee_matrix(K, 1)]
    return sum(result.sum() for result in results)


def assert_lowers_for_cuda(function, *arguments, multiplies=True):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in "".join(re.findall(r"custom_call @\w+", text))
    assert "lapack" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products or not multiplies
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, *SOLVERS, jres.Dense(float64=False)], ids=repr)
@pytest.mark.enough("Iterative()", "Eigh()", "Dense(float64=False)")
def test_quantities_lower_for_cuda(solver):
    with jax.enable_x64(False), jres.planning_for("gpu"):
        net = jres.Network(jres.Complex(GRAPH.simplices(1)), 1, solver=solver)
        assert_lowers_for_cuda(
            jax.vmap(jax.value_and_grad(lambda w: everything(net.with_weights(w)))), jnp.ones((2, M))
        )


@pytest.mark.slow
def test_other_paths_lower_for_cuda():
    with jres.planning_for("gpu"):
        assert_lowers_for_cuda(jax.value_and_grad(lambda w: operators(GRAPH.with_weights(1, w))), jnp.ones(M))
        assert_lowers_for_cuda(jres.optimise_weights, jres.Network(jres.complete_complex(60), 1))
        gradient = jax.grad(lambda w, net: jres.log_determinant(net.with_weights(w)))
        for K, p in ((jres.grid_complex((12, 12, 12)), 1), (jres.torus_complex(30, 30), 2)):
            net = jres.Network(K, p, solver=jres.Sparse())
            assert_lowers_for_cuda(gradient, net.weights, net, multiplies=p == 1)


@pytest.mark.slow
def test_importing_changes_no_setting():
    script = "import jax; before = dict(jax.config.values); from jres import *; "
    script += "assert before.items() <= jax.config.values.items()"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: jres.Network(GRAPH, 0), "out of range"),
        (lambda net: jres.Network(GRAPH, 3), "out of range"),
        (lambda net: net.with_weights(np.ones(3)), "wrong length"),
        (lambda net: net.with_weights(np.ones((2, M))), "vmap"),
        (lambda net: jres.project(net, np.ones(3)), "wrong length"),
        (lambda net: jres.project(net, np.full(M, np.nan)), "not finite"),
        (lambda net: jres.projection(net, space="chains"), "space must be one of"),
        (lambda net: jres.pairwise_resistance(net, [[0, 12]]), "12 is out of range"),
        (lambda net: jres.pairwise_resistance(net, [["a", "b"]]), "K.index"),
        (lambda net: jres.kirchhoff_index(jres.Network(reference.HOLED, 2)), "needs a graph"),
        (lambda net: jres.resistance(jres.stack([net, net])), "vmap"),
        (lambda net: jax.jit(jres.Network.replan)(net), "outside jit"),
    ],
)
def test_bad_input_names_its_cause(call, message, unchecked):
    with pytest.raises(ValueError, match=message):
        call(jres.Network(GRAPH, 1))


def test_errors_name_a_networks_own_simplices_after_jit():
    identity, complexes = (
        jax.jit(lambda net: net),
        [jres.Complex([labels]) for labels in ("abc", "xyz") for labels in [tuple(labels)]],
    )
    for K, name in zip(complexes, (r"\('a', 'b'\)", r"\('x', 'y'\)")):
        with pytest.raises(ValueError, match=name):
            identity(jres.Network(K, 1)).with_weights([-1, 1, 1])


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("p", "solver"), [(1, None), (1, jres.Dense()), (2, None), (1, jres.Sparse())])
def test_export_takes_a_symbolic_batch_with_x64_off(p, solver, monkeypatch):
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    with jax.enable_x64(False):
        K = jres.Complex(reference.random_simplices(7, p, 15, 0))
        net = jres.Network(K, p, solver=solver)
        function = jax.vmap(jax.value_and_grad(lambda w: jres.resistance(net.with_weights(w)).sum()))
        batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, 15"), np.float32)
        values, gradients = jax.export.export(jax.jit(function))(batch).call(np.ones((3, 15), np.float32))
    R = reference.resistance_matrix(K, p)
    assert_close(values, np.full(3, np.trace(R)), 1e-5)
    assert_close(gradients[2], -np.sum(R**2, axis=0), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2])
def test_the_uses_lower_for_cuda_and_tpu(p):
    with jres.planning_for("gpu"):
        net = jres.Network(reference.HOLED, p)
    inside, cycle = np.arange(len(net.weights)) % 6 == 0, reference.boundary(reference.HOLED, p)[:, 1]

    def uses(net):
        results = [
            jres.kron_reduction(net, [0, 3]),
            jres.capacitance(net, cycle, inside),
            jres.resistance_clusters(net, 2),
        ]
        centralities = (jres.current_flow_closeness, jres.current_flow_betweenness) if p == 1 else ()
        return *results, *(f(net) for f in centralities), jres.optimise_weights(net, "max", bounds=(0, 2)).value

    assert_lowers_for_cuda(uses, net)
    assert "lapack" not in jax.jit(uses).trace(net).lower(lowering_platforms=("tpu",)).as_text()
