"""Dense() beside the usual recipe."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from scipy.linalg import lapack

import jres

from . import inputs
from .harness import compiled, installed, median_seconds, once, row, seconds, table, times

LARGE = "2,000 vertices, 8,000 edges"
CASES = [(LARGE, 1, (), 4, 4), ("email-Enron", 2, (), 5, 4), ("32 vertices, 64 edges", 1, (1024,), 7, 4)]


def by_pinv(K, p):
    """What users write today: L by scatter, pinv, and r by gather."""
    b = inputs.boundary(K, p)
    faces, signs = b.indices.reshape(-1, p + 1), b.data.reshape(-1, p + 1)
    entries, products = (faces[:, :, None], faces[:, None, :]), signs[:, :, None] * signs[:, None, :]

    def resistance(w):
        signed = products.astype(w.dtype)
        matrix = jnp.zeros((b.shape[0],) * 2, w.dtype).at[entries].add(w[:, None, None] * signed)
        return jnp.sum(jnp.linalg.pinv(matrix, hermitian=True)[entries] * signed, axis=(1, 2))

    return resistance


def measure(resistance, shape, gradient):
    function = jax.value_and_grad(lambda w: jnp.sum(resistance(w) ** 2)) if gradient else resistance
    fresh = inputs.weight_source(*shape)
    function, compile_time = compiled(jax.vmap(function) if len(shape) > 1 else function, jnp.ones(shape))
    result = jax.tree.leaves(function(fresh()))[-1]
    return result, median_seconds(function, lambda: jnp.asarray(fresh())), compile_time


def main():
    table("Beside pinv", "work", "result", "pinv", "`Dense()`", "faster", "target", "compile: pinv", "jres")
    baseline = {}
    for name, p, batch, *targets in (case for case in CASES if inputs.available(case[0])):
        K = inputs.load(name)
        net = jres.Network(K, p, solver=jres.Dense())
        shape, label = (*batch, len(net.weights)), f"{name}, p = {p}" if p > 1 else f"1,024 × {name}" if batch else name
        for gradient, target in enumerate(targets):
            expected, theirs, their_compile = measure(by_pinv(K, p), shape, gradient)
            result, ours, our_compile = measure(
                lambda w, net=net: jres.resistance(net.with_weights(w)), shape, gradient
            )
            np.testing.assert_allclose(result, expected, rtol=1e-6)
            baseline[name, gradient] = theirs
            cells = seconds(theirs), seconds(ours), times(theirs / ours), f"{target}×"
            row(label, "value and gradient" if gradient else "r", *cells, seconds(their_compile), seconds(our_compile))

    table(f"Other routes on {LARGE}", "route", "time", "faster than pinv")
    K = inputs.load(LARGE)
    b, net, graph = inputs.boundary(K, 1)[1:], jres.Network(K, 1), jres.to_networkx(K)
    matrix, automatic = np.asfortranarray((b @ b.T).toarray()), compiled(jres.resistance, net)[0]
    routes = {
        "LAPACK `potrf` + `potri` alone, the dense limit": lambda _: lapack.dpotri(
            lapack.dpotrf(matrix)[0], overwrite_c=True
        ),
        f"`solver=None`, which chooses `{net.solver}`": lambda _: automatic(net),
        "NetworkX `resistance_distance`, all pairs": lambda _: len(nx.resistance_distance(graph)),
    }
    for name, route in routes.items():
        row(name, seconds(time := median_seconds(route, tuple)), times(baseline[LARGE, 0] / time))

    if inputs.available("bunny") and installed("toponetx"):
        import toponetx

        table("Building the bunny from a list of triangles", "TopoNetX", "`Complex`", "faster", "target")
        triangles = list(map(tuple, inputs.load("bunny").simplices(2).tolist()))
        theirs, ours = once(toponetx.SimplicialComplex, triangles)[1], median_seconds(jres.Complex, triangles.copy)
        row(seconds(theirs), seconds(ours), times(theirs / ours), "20×")
