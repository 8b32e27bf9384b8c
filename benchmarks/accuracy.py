"""The largest errors of r and of its derivative, under `jit`, on networks that were planned for unit weights."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np

import jres

from . import extended, inputs
from .dense import by_pinv
from .harness import precisions, row, table
from .sparse import grounded

DRAWS = 3


def exact(K, p, w):
    """r and ∂ log r / ∂ log w, from 120 digits."""
    with mpmath.workdps(120):
        b = mpmath.matrix(grounded(K, p).toarray().tolist())
        form = np.array((b.T * (b * mpmath.diag(w.tolist()) * b.T) ** -1 * b).tolist(), float)
    return np.diag(form), -(form**2) * w / np.diag(form)[:, None]


def log_uniform(random, orders, size, dtype):
    return (10 ** random.uniform(-orders / 2, orders / 2, size)).astype(dtype)


def with_jacobian(resistance):
    return jax.jit(lambda w: (resistance(w), jax.jacrev(lambda t: jnp.log(resistance(w * jnp.exp(t))))(0 * w)))


def small():
    table(
        "Small complexes: the errors of r, and of its derivative",
        "work",
        "dtype",
        "spread",
        "`pinv`",
        "`Dense()`",
        "`None`",
    )
    triangles = np.random.default_rng(0).permutation(jres.complete_complex(8, 2).simplices(2))[:36]
    for name, simplices in (
        ("30 vertices, 70 edges", inputs.random_graph(30, 70).simplices(1)),
        ("36 triangles", triangles),
    ):
        for dtype in precisions():
            K, p, random = jres.Complex(simplices), simplices.shape[1] - 1, np.random.default_rng(0)
            nets = (jres.Network(K, p, solver=solver) for solver in (jres.Dense(), None))
            routes = [by_pinv(K, p), *(lambda w, net=net: jres.resistance(net.with_weights(w)) for net in nets)]
            routes = list(map(with_jacobian, routes))
            for orders in (8, 24):
                errors = []
                for w in log_uniform(random, orders, (DRAWS, len(simplices)), dtype):
                    r, jacobian = exact(K, p, w)
                    results = (map(np.asarray, route(w)) for route in routes)
                    errors.append([[abs(x / r - 1).max(), abs(dx - jacobian).max()] for x, dx in results])
                row(name, dtype, f"1e{orders}", *(f"{a:.0e}, {b:.0e}" for a, b in np.max(errors, axis=0)))


def large():
    table("Large graphs at a spread of 1e24", "graph", "dtype", "r", "forward mode", "reverse mode")

    @jax.jit
    def derivatives(net, w, signs, scale):
        r, linear = jax.linearize(lambda w: jres.resistance(net.with_weights(w)), w)
        return r, linear(w * signs) / r, jax.linear_transpose(linear, w)(scale * signs)[0] * w

    for name in filter(inputs.available, ("power", "PGP", "bunny", "grid 300²")):
        edges, random = inputs.load(name).simplices(1), np.random.default_rng(0)
        w, signs = log_uniform(random, 24, len(edges), np.float32), random.choice([-1.0, 1.0], len(edges))
        ends = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
        r, change = extended.resistances_and_derivative(ends, w, w * signs)
        for dtype in precisions():
            # The Jacobian is symmetric, so one reference serves both modes.
            actual = map(
                np.asarray, derivatives(jres.Network(jres.Complex(edges), 1), *(x.astype(dtype) for x in (w, signs, w)))
            )
            errors = next(actual) / r - 1, next(actual) - change / r, next(actual) - change * w
            row(name, dtype, *(f"{float(abs(error).max()):.0e}" for error in errors))


def main():
    small()
    if extended.AVAILABLE:
        large()
