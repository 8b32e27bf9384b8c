"""One command that checks a card. It builds the kernels, compares the card's results with the CPU's, and times it.

It needs only a checkout, CMake, nvcc and the required packages. Without a card a CPU stands in, at small sizes.
"""

import contextlib
import functools
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jres
from jres import _kernels
from tests import public

from . import builds, epochs, inputs
from .harness import in_turn, once, row, say, seconds, table, times

TOLERANCE = {"float32": 1e-4, "float64": 1e-10}
FUNCTION_TOLERANCE = 2e-3
"""Some of the functions iterate, and stop at a tolerance of 1e-4."""
DEADLINE = 420
"""No row starts after so many seconds."""
TIMED = {
    ("32 vertices, 64 edges", 1): (64, 1024, 16_384, 65_536),
    ("128 vertices, 256 edges", 1): (64, 1024, 8192),
    ("120 triangles", 2): (64, 4096),
}


class Run:
    """It goes on past a failure, and counts those."""

    def __init__(self):
        self.start, self.failures = time.perf_counter(), 0
        self.card, self.cpu = jax.devices()[0], jax.devices("cpu")[0]
        self.has_card = self.card.platform != "cpu"

    def attempt(self, work):
        """`work()` returns the cells of a row, and whether they are as they should be."""
        if time.perf_counter() - self.start > DEADLINE:
            return ["skipped, as time ran out"], True
        try:
            return work()
        except Exception as error:
            return [f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"], False

    def report(self, name, outcome):
        cells, is_right = outcome
        self.failures += not is_right
        row(name, *cells, "" if is_right else "**failed**")

    def rows(self, works, workers=1):
        """Compilation leaves Python's lock free, so rows that are not timed can share the cores."""
        with ThreadPoolExecutor(workers) as pool:
            for name, outcome in zip(works, pool.map(self.attempt, works.values())):
                self.report(name, outcome)

    @contextlib.contextmanager
    def on_card(self, dtype="float32"):
        with jax.enable_x64(dtype == "float64"), jax.default_device(self.card), jres.planning_for("gpu"):
            yield

    @contextlib.contextmanager
    def on_cpu(self, dtype="float32"):
        with jax.enable_x64(dtype == "float64"), jax.default_device(self.cpu), jres.planning_for("cpu"):
            yield


def build(run, folder, uses):
    def for_cpu():
        if not builds.are_installed():
            uses.enter_context(builds.using_kernels(builds.build(folder / "cpu")))
        return [_kernels.why_off() or "they run"], _kernels.why_off() is None

    def for_card():
        platform = "cuda" if run.has_card else "cpu"
        uses.enter_context(builds.using_blocks(builds.build(folder / "card", f"blocks_{platform}"), platform))
        return ["it agrees with plain JAX" if _kernels.blocks_are_on() else "it is off"], _kernels.blocks_are_on()

    table("The kernels", "for", "state", "")
    run.rows({"the CPU": for_cpu, "the card": for_card}, workers=2)


def function_with_gradient(name, p):
    call = (public.of_a_network(p) | public.ON_COMPLEXES)[name]
    case = public.case_of(inputs.random_graph(9, 16) if p == 1 else jres.complete_complex(5, 2), p)

    def loss(w):
        results = call(case.at(w, with_complex=name in public.ON_COMPLEXES))
        if name == "harmonic_basis":  # Any rotation of it is as good.
            results = jnp.sum(results**2, axis=-1) if results.shape[0] == len(w) else jnp.sum(results**2, axis=0)
        return public.total(results), results

    gradient, results = jax.jit(jax.grad(loss, has_aux=True))(jnp.asarray(inputs.weight_source(case.b.shape[1])()))
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(results)]).astype(float), np.asarray(gradient, float)


def compare_function(run, name, p):
    with run.on_card():
        found = function_with_gradient(name, p)
    with run.on_cpu():
        expected = function_with_gradient(name, p)
    errors = [np.abs(x - y).max(initial=0) / np.abs(y).max(initial=1) for x, y in zip(found, expected)]
    return [f"{error:.0e}" for error in errors], all(error <= FUNCTION_TOLERANCE for error in errors)  # NaN is not.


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


def results(plan, weights):
    """r, and the gradient of Σ log r in the log-weights, for a batch."""

    def loss(log_change, w):
        r = jres.resistance(with_weights(w * jnp.exp(log_change)))
        return jnp.sum(jnp.log(jnp.where(jnp.isinf(r), 1, r))), r

    with_weights, w = plan(), jnp.asarray(weights)
    gradient, r = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(jnp.zeros_like(w), w)
    return np.asarray(r, float), np.asarray(gradient, float)


def differences(found, expected):
    (r, gradient), (expected, expected_gradient) = found, expected
    with np.errstate(invalid="ignore"):
        relative = np.where(r == expected, 0, np.abs(r / expected - 1))
    return relative.max(), np.abs(gradient - expected_gradient).max() / np.abs(expected_gradient).max()


def compare_case(run, dtype, plan, simplices, orders, zeros):
    random, shape = np.random.default_rng(0), (4, len(simplices))
    weights = (10 ** random.uniform(-orders / 2, orders / 2, shape) * (random.random(shape) >= zeros)).astype(dtype)
    with run.on_card(dtype):
        found = results(plan, weights)
    with run.on_cpu(dtype):
        errors = differences(found, results(plan, weights))
    return [f"{error:.0e}" for error in errors], all(error <= TOLERANCE[dtype] for error in errors)


def compare(run):
    names = [(name, 1) for name in public.of_a_network(1) | public.ON_COMPLEXES]
    names += [(name, 2) for name in ("resistance", "log_determinant", "circuit", "kron_reduction")]
    hard_cases = [(dtype, *case) for dtype in TOLERANCE for case in cases()]
    if not run.has_card:
        names, hard_cases = [("pairwise_resistance", 1), ("harmonic_basis", 1), ("log_determinant", 2)], hard_cases[:1]
    works = {f"`{name}`, p = {p}": functools.partial(compare_function, run, name, p) for name, p in names}
    works |= {
        f"{name}, {dtype}": functools.partial(compare_case, run, dtype, *rest) for dtype, name, *rest in hard_cases
    }
    table(f"{run.card.device_kind} beside the CPU", "work", "the result differs by", "its gradient", "")
    run.rows(works, workers=min(8, os.cpu_count()))


def time_batch(run, name, p, count):
    with run.on_card():
        K = jres.Complex(inputs.load(name).simplices(p))
        sides = [epochs.on_one_topology(side, K, p, count) for side in ("inv", "jres")]
        with mock.patch.dict(os.environ, JRES_NATIVE_LOOPS="0"):
            sides.append(epochs.on_one_topology("jres", K, p, count))
        weights = jnp.asarray(inputs.weight_source(count, len(K.weights(p)))())
        work = [(functools.partial(side.step, weights), lambda side=side: side.batches[0][2]) for side in sides]
        losses = [step(tables())[0][0] for step, tables in work]
        inv, kernel, plain = in_turn(*work, budget=0.5)
    agree = all(np.allclose(loss, losses[0], rtol=1e-3) for loss in losses)
    return [seconds(inv), seconds(plain), seconds(kernel), times(inv / kernel)], agree


def time_mesh(run, side):
    durations, losses = [], []
    for place in (run.on_cpu, run.on_card):
        with place():
            net = jres.Network(jres.grid_complex((side, side)), 1)
            step = epochs.step_of(epochs.by_jres, shares_tables=True)
            ((loss, _), _), _ = once(step, net.weights[None], net)
            durations += list(in_turn((functools.partial(step, net.weights[None]), lambda net=net: net), budget=0.5))
            losses.append(np.asarray(loss))
    return [*map(seconds, durations), times(durations[0] / durations[1])], np.allclose(*losses, rtol=1e-3)


def time_all(run):
    timed = TIMED if run.has_card else {("32 vertices, 64 edges", 1): (4,)}
    table("Value and gradient in float32", "work", "`inv`", "plain JAX", "the kernel", "faster than `inv`", "")
    run.rows(
        {
            f"{count:,} × {name}": functools.partial(time_batch, run, name, p, count)
            for (name, p), counts in timed.items()
            for count in counts
        }
    )
    side = 300 if run.has_card else 4
    table("The same on a mesh", "work", "the CPU", "the card", "faster", "")
    run.rows({f"grid {side}²": functools.partial(time_mesh, run, side)})


def through_pytorch(run, device):
    """A scalar on the CPU stands beside the weights, and both get a gradient."""
    import torch

    K, count = inputs.load("32 vertices, 64 edges"), 1024 if run.has_card else 4
    columns = torch.tensor(inputs.boundary(K, 1)[1:].toarray(), dtype=torch.float32, device=device)
    w = torch.tensor(inputs.weight_source(count, 64)(), dtype=torch.float32, device=device, requires_grad=True)
    scale = torch.tensor(2.0, requires_grad=True)
    with run.on_card(), jax.default_device(jax.devices()[device.index or 0]):
        net = jres.Network(jres.Complex(K.simplices(1)), 1)
        by_jres = jres.to_torch(lambda w, scale, net: jax.vmap(epochs.by_jres, (0, None))(scale * w, net))

        def by_inv(w, scale, _):
            return (columns * (torch.linalg.inv(columns * (scale * w)[:, None] @ columns.T) @ columns)).sum(1)

        def gradients(resistance):
            return [x.cpu().numpy() for x in torch.autograd.grad(resistance(w, scale, net).sum(), (w, scale))]

        agree = all(np.allclose(x, y, rtol=1e-2) for x, y in zip(gradients(by_jres), gradients(by_inv)))
        theirs, ours = in_turn((gradients, lambda: by_inv), (gradients, lambda: by_jres), budget=0.5)
    return [seconds(theirs), seconds(ours), times(theirs / ours)], agree


def try_pytorch(run):
    try:
        import torch
    except ImportError:
        return say("\nPyTorch is not installed.")

    names = [f"cuda:{i}" for i in range(min(torch.cuda.device_count(), 2))] if run.has_card else ["cpu"]
    table("`to_torch`, value and gradient", "device", "`torch.linalg.inv`", "jres", "faster", "")
    run.rows({name: functools.partial(through_pytorch, run, torch.device(name)) for name in names})


def main():
    run = Run()
    if not run.has_card:
        say("\nJAX sees no card, so a CPU stands in, and its times mean nothing.")
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as uses:
        build(run, Path(folder), uses)
        compare(run)
        time_all(run)
        try_pytorch(run)
    say(f"\nThat took {time.perf_counter() - run.start:.0f} s.")
    if run.failures:
        raise SystemExit(f"{run.failures} rows have failed. Please report these tables.")
