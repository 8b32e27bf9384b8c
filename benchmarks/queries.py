"""Chosen pairs, beside JAXScape."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.sparse import BCOO

import jres

from . import inputs
from .harness import installed, median_seconds, once, row, seconds, table, times


def compare(name):
    import jaxscape
    from jaxscape.solvers import CholmodSolver

    K = inputs.load(name)
    vertices = np.random.default_rng(0).choice(len(K.weights(0)), 4, replace=False)
    pairs = np.stack(np.meshgrid(vertices, vertices), axis=-1)
    fresh, distance = inputs.weight_source(len(K.weights(1))), jaxscape.ResistanceDistance(solver=CholmodSolver())

    def graph(weights):
        return jaxscape.Graph(BCOO.from_scipy_sparse(jres.to_scipy(K, weights)))

    def theirs(graph):
        return distance.nodes_to_nodes_distance(graph, jnp.asarray(vertices))

    net, ours = jres.Network(K, 1), jax.jit(lambda net: jres.pairwise_resistance(net, pairs))
    (expected, their_first), (r, our_first) = once(theirs, graph(net.weights)), once(ours, net)
    their_time, our_time = (
        median_seconds(theirs, lambda: graph(fresh())),
        median_seconds(ours, lambda: net.with_weights(fresh())),
    )
    cells = (
        seconds(their_time),
        seconds(our_time),
        times(their_time / our_time),
        seconds(their_first),
        seconds(our_first),
    )
    row(name, *cells, f"{np.abs(r - expected).max() / r.max():.0e}")


def main():
    if installed("jaxscape", "cholespy"):
        headings = "JAXScape with CHOLMOD", "jres", "faster", "first call: JAXScape", "jres", "difference"
        table("All pairs of 4 chosen vertices", "graph", *headings)
        for name in filter(inputs.available, ("power", "4elt", "bunny", "grid 300²")):
            compare(name)
