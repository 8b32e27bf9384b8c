"""Dense() beside the usual recipe."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import lapack

import jres

from . import inputs, peers
from .harness import compiled, in_turn, installed, precisions, row, seconds, table, times

LARGE = "2,000 vertices, 8,000 edges"


def by_pinv(K, p):
    return functools.partial(peers.by_pinv, tables=peers.tables_of(inputs.boundary(K, p), basis=False))


def compare(label, name, p, solver):
    """Rows for r, and for the value and gradient of Σr²."""
    simplices = inputs.load(name).simplices(p)
    for dtype in precisions():
        K = jres.Complex(simplices)
        net, fresh = (
            jres.Network(K, p, solver=solver),
            inputs.weight_source(len(K.weights(p))),
        )
        routes = by_pinv(K, p), lambda w, net=net: jres.resistance(net.with_weights(w))
        for result, wrap in (("r", lambda f: f), ("value and gradient", with_gradient)):
            w = jnp.asarray(fresh())
            functions, compile_times = zip(*(compiled(wrap(f), w) for f in routes))
            if dtype == "float64":  # in float32 pinv cuts the rank at a guess
                np.testing.assert_allclose(*(jax.tree.leaves(f(w))[-1] for f in functions), rtol=1e-6)
            theirs, ours = in_turn(*((f, lambda fresh=fresh: jnp.asarray(fresh())) for f in functions), budget=2)
            row(
                label, dtype, result, seconds(theirs), seconds(ours), times(theirs / ours), *map(seconds, compile_times)
            )


def with_gradient(resistance):
    return jax.value_and_grad(lambda w: jnp.sum(resistance(w) ** 2))


def learned_adjacency():
    def by_inverse(a):
        links = (a + a.T) / 2
        inverse = jnp.linalg.inv(jnp.diag(links.sum(axis=1)) - links + 1 / len(a))
        return jnp.diag(inverse)[:, None] + jnp.diag(inverse) - 2 * inverse

    table("All pairs and their gradient on a traced 512 × 512 adjacency, in float32", "`inv`", "jres", "jres takes")
    with jax.enable_x64(False):
        fresh, routes = (
            inputs.weight_source(512, 512),
            (by_inverse, lambda a: jres.pairwise_resistance(jres.Network.from_adjacency(a))),
        )
        a = jnp.asarray(fresh())
        functions = [compiled(with_gradient(route), a)[0] for route in routes]
        np.testing.assert_allclose(*(f(a)[0] for f in functions), rtol=1e-2)
        theirs, ours = in_turn(*((f, lambda: jnp.asarray(fresh())) for f in functions))
    row(seconds(theirs), seconds(ours), times(ours / theirs))


def main():
    table("Beside pinv", "work", "dtype", "result", "`pinv`", "`Dense()`", "faster", "compile: `pinv`", "jres")
    compare(LARGE, LARGE, 1, jres.Dense())
    if inputs.available("email-Enron"):
        compare("email-Enron, p = 2", "email-Enron", 2, jres.Dense())
    learned_adjacency()

    table(f"Other routes to r on {LARGE}, in float64", "route", "time")
    K = inputs.load(LARGE)
    b, net = inputs.boundary(K, 1)[1:], jres.Network(K, 1)
    matrix, automatic = np.asfortranarray((b @ b.T).toarray()), compiled(jres.resistance, net)[0]
    routes = {
        f"`solver=None`, which chooses `{net.solver}`": lambda _: automatic(net),
        "LAPACK `potrf` + `potri` alone, the dense limit": lambda _: lapack.dpotri(
            lapack.dpotrf(matrix)[0], overwrite_c=True
        ),
    }
    for name, route in routes.items():
        row(name, seconds(in_turn((route, tuple), budget=1)[0]))

    if inputs.available("bunny") and installed("toponetx"):
        import toponetx

        table("Building the bunny from a list of triangles", "TopoNetX", "`Complex`", "faster")
        triangles = list(map(tuple, inputs.load("bunny").simplices(2).tolist()))
        theirs, ours = in_turn((toponetx.SimplicialComplex, triangles.copy), (jres.Complex, triangles.copy))
        row(seconds(theirs), seconds(ours), times(theirs / ours))
