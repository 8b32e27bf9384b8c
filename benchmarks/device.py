"""For a machine with a card: the default device's results beside the CPU's, and then its speed beside `pinv`'s."""

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import batches, inputs
from .harness import precisions, row, table

TOLERANCE = {"float32": 1e-4, "float64": 1e-10}


def traced(edges, n):
    return lambda w: jres.Network.from_edges(*edges.T, w, num_nodes=n, both_directions=False)


def planned(K, p, **options):
    return jres.Network(jres.Complex(K.simplices(p)), p, **options).with_weights


def cases():
    """For each: its name, a function that plans it, its simplices, the orders of magnitude, and the share of zeros."""
    graph, grid, triangles = inputs.random_graph(128, 256), jres.grid_complex((80, 80)), inputs.load("120 triangles")
    cube = jres.Complex(jres.grid_complex((7, 7, 7), filled=True).simplices(2))
    yield "a small graph", lambda: planned(graph, 1), graph.simplices(1), 20, 0
    yield "the same, with zeros", lambda: planned(graph, 1, allow_zero=True), graph.simplices(1), 1, 0.3
    yield "traced edges", lambda: traced(graph.simplices(1), 128), graph.simplices(1), 1, 0.3
    yield "traced edges, uneven weights", lambda: traced(graph.simplices(1), 128), graph.simplices(1), 20, 0
    yield "grid 80²", lambda: planned(grid, 1), grid.simplices(1), 20, 0
    yield "120 triangles, uneven weights", lambda: planned(triangles, 2), triangles.simplices(2), 20, 0
    yield "the triangles of a cube", lambda: planned(cube, 2), cube.simplices(2), 1, 0
    yield "the same, with zeros", lambda: planned(cube, 2, allow_zero=True), cube.simplices(2), 1, 0.3


def results_on(device, plan, weights):
    """r, and the gradient of Σ log r in the log-weights, for a batch."""

    def loss(log_change, w):
        r = jres.resistance(with_weights(w * jnp.exp(log_change)))
        return jnp.sum(jnp.log(jnp.where(jnp.isinf(r), 1, r))), r

    with jax.default_device(device):
        with_weights, w = plan(), jnp.asarray(weights)
        gradient, r = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(jnp.zeros_like(w), w)
    return np.asarray(r, float), np.asarray(gradient, float)


def differences(plan, weights):
    devices = jax.devices()[0], jax.devices("cpu")[0]
    (r, gradient), (expected, expected_gradient) = (results_on(device, plan, weights) for device in devices)
    with np.errstate(invalid="ignore"):
        relative = np.where(r == expected, 0, np.abs(r / expected - 1))
    return relative.max(), np.abs(gradient - expected_gradient).max() / np.abs(expected_gradient).max()


def check():
    table(f"{jax.devices()[0].device_kind} beside the CPU", "work", "dtype", "r differs by", "gradient", "")
    random, failures = np.random.default_rng(0), 0
    for dtype in precisions():
        for name, plan, simplices, orders, zeros in cases():
            shape = 4, len(simplices)
            weights = 10 ** random.uniform(-orders / 2, orders / 2, shape) * (random.random(shape) >= zeros)
            errors = differences(plan, weights.astype(dtype))
            agrees = all(error <= TOLERANCE[dtype] for error in errors)  # NaN does not agree.
            failures += not agrees
            row(name, dtype, *(f"{error:.0e}" for error in errors), "agrees" if agrees else "**differs**")
    if failures:
        raise SystemExit(f"{failures} results differ from the CPU's. Please report this table.")


def main():
    if jax.default_backend() == "cpu":
        print("\nSkipped: JAX sees no card. Install it for yours, as in `pip install 'jax[cuda12]'`.")
        return
    check()
    batches.beside_peers()
