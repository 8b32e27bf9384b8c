"""Chosen pairs, beside JAXScape and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.experimental.sparse import BCOO
from scipy.sparse.linalg import splu

import jres

from . import inputs
from .harness import compiled, in_turn, installed, once, precisions, row, seconds, table, times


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
    their_time, our_time = in_turn((theirs, lambda: graph(fresh())), (ours, lambda: net.with_weights(fresh())))
    cells = (
        seconds(their_time),
        seconds(our_time),
        times(their_time / our_time),
        seconds(their_first),
        seconds(our_first),
    )
    row(name, *cells, f"{np.abs(r - expected).max() / r.max():.0e}")


def on_a_grid():
    table("Grid 100², factorisation included", "work", "dtype", "beside", "its time", "jres", "jres takes")
    vertices = np.random.default_rng(0).choice(np.arange(1, 10_000), 57, replace=False)
    from_one, among = (
        np.stack(np.broadcast_arrays(0, np.arange(10_000)), -1),
        np.stack(np.meshgrid(vertices, vertices), -1),
    )
    b, fresh = inputs.boundary(jres.grid_complex((100, 100)), 1)[1:], inputs.weight_source(19_800)
    units = sp.eye_array(9999, format="csc")[:, vertices - 1].toarray()

    def by_splu(laplacian):
        inverse = splu(laplacian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(units)[vertices - 1]
        return np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse

    for dtype in precisions():
        net = jres.Network(jres.grid_complex((100, 100)), 1)
        functions = (
            jres.kirchhoff_index,
            *(lambda net, x=x: jres.pairwise_resistance(net, x) for x in (from_one, among)),
        )
        total, one, chosen = ((compiled(f, net)[0], lambda net=net: net.with_weights(fresh())) for f in functions)
        np.testing.assert_allclose(chosen[0](net), by_splu(sp.csc_array(b @ b.T)), rtol=1e-5, atol=1e-12)
        scipy = by_splu, lambda: sp.csc_array(b * fresh() @ b.T)
        for work, name, sides in (
            ("one vertex against all", "`kirchhoff_index`", (total, one)),
            ("all pairs of 57 vertices", "SciPy's `splu`", (scipy, chosen)),
        ):
            theirs, ours = in_turn(*sides, budget=1.5)
            row(work, dtype, name, seconds(theirs), seconds(ours), times(ours / theirs))


def main():
    on_a_grid()
    if installed("jaxscape", "cholespy"):
        headings = "JAXScape with CHOLMOD", "jres", "faster", "first call: JAXScape", "jres", "difference"
        table("All pairs of 4 chosen vertices", "graph", *headings)
        for name in filter(inputs.available, ("power", "4elt", "bunny", "grid 300²")):
            compare(name)
