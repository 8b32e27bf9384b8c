"""Experiments on weights, in float32. A first call starts in a new process."""

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import inputs, peers
from .first_calls import start
from .harness import in_new_process, in_turn, once, row, seconds, table, times

FIT_STEPS = 20


def optimise(net):
    return jres.optimise_weights(net, "trace", progress=False)


def small_complexes():
    """Of 7 to 11 vertices, with about half of all triangles."""
    random = np.random.default_rng(0)
    triangles = [jres.complete_complex(7 + i % 5, 2).simplices(2) for i in range(50)]
    return [jres.Complex(each[random.random(len(each)) < 0.5]) for each in triangles]


def first_pinv():
    start()
    K = inputs.random_graph(50, 150)
    tables = peers.tables_of(inputs.boundary(K, 1), basis=False)
    step = jax.jit(jax.value_and_grad(lambda w, tables: (peers.by_pinv(w, tables) ** 2).sum()))
    return once(step, K.weights(1), tables)[1]


def first_optimum():
    start()
    K = inputs.random_graph(50, 150)
    return once(lambda: jres.optimise_weights(jres.Network(K, 1), progress=False))[1]


def sweep():
    start()
    complexes = small_complexes()
    return once(lambda: [optimise(jres.Network(K, 2)) for K in complexes])[1]


def notebook():
    """Ten different first calls on 20 vertices."""
    start()
    K = jres.clique_complex(inputs.random_graph(20, 70))

    def cells():
        graph, triangles = jres.Network(K, 1), jres.Network(K, 2)
        return [
            jres.resistance(graph),
            jres.resistance(triangles),
            jres.pairwise_resistance(graph),
            jres.kirchhoff_index(graph),
            jres.log_determinant(graph),
            jres.projection(triangles),
            jres.circuit(graph, K.chain({0: 1, 19: -1})),
            jres.current_flow_closeness(graph),
            jax.grad(lambda w: jres.kirchhoff_index(graph.with_weights(w)))(graph.weights),
            jres.optimise_weights(graph, progress=False),
        ]

    return once(cells)[1]


def warm(*functions):
    for function in functions:
        once(function)
    return in_turn(*[(lambda function: function(), lambda function=function: function) for function in functions])


def eager_beside_jit():
    net = jres.Network(small_complexes()[2], 2)
    jitted = jax.jit(optimise)
    return warm(lambda: jitted(net), lambda: optimise(net))


def raster():
    """A graph of 100 × 100 cells, and all pairs of 30 sites on it."""
    sites = np.random.default_rng(0).choice(100 * 100, 30, replace=False)
    return jres.Network(jres.grid_complex((100, 100)), 1), sites[np.column_stack(np.triu_indices(30, 1))]


def on_a_raster():
    net, pairs = raster()
    true_weights = np.exp(np.random.default_rng(0).normal(size=net.weights.shape))
    target = jres.pairwise_resistance(net.with_weights(true_weights), pairs)

    def misfit(w, pairs):
        return jnp.mean(jnp.log(jres.pairwise_resistance(net.with_weights(w), pairs) / target) ** 2)

    with_constants = jax.jit(jax.value_and_grad(lambda w: misfit(w, pairs)))
    with_argument = jax.jit(jax.value_and_grad(misfit))
    fit = jax.jit(lambda net: jres.fit_weights(net, target, pairs=pairs, max_steps=FIT_STEPS))
    constants, argument, fitting = warm(
        lambda: with_constants(net.weights), lambda: with_argument(net.weights, pairs), lambda: fit(net)
    )
    return constants, argument, fitting / int(fit(net).steps)


def main():
    def compare(work, peer, theirs, ours):
        row(work, peer, seconds(theirs), seconds(ours), times(ours / theirs))

    table("Experiments on weights", "work", "beside", "that", "jres", "takes")
    firsts = [[in_new_process(work) for work in (first_pinv, first_optimum, sweep, notebook)] for _ in range(3)]
    pinv, *ours = np.min(firsts, axis=0)
    names = "a first optimum on 50 vertices", "the optima of 50 small complexes at p = 2", "ten different first calls"
    for name, time in zip(names, ours):
        compare(name, "a first `pinv` with its gradient", pinv, time)
    with jax.enable_x64(False):
        compare("a warm eager optimum at p = 2", "the same under `jit`", *eager_beside_jit())
        constants, argument, step = on_a_raster()
    compare("value and gradient of 435 pairs on a raster, traced", "the same as constants", constants, argument)
    compare("a step of `fit_weights` on them", "that value and gradient", constants, step)
