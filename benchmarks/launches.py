"""What a GPU would launch, wait for and allocate, in float32 and with `solver=None`. It needs no card."""

import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jres
from jres._network.frame import Task, framed, usual_route
from jres._network.network import single
from jres._network.size_classes import Layout, in_size_class
from jres._solvers import Check, System

from . import builds, cuda, inputs
from .harness import row, seconds, table


def resistance(w, net):
    return jres.resistance(net.with_weights(w))


def with_gradient(function):
    return jax.value_and_grad(lambda w, *rest: jnp.sum(function(w, *rest) ** 2))


def one_topology(name, p, batch, function, **options):
    net = jres.Network(jres.Complex(inputs.load(name).simplices(p)), p, **options)
    if not batch:
        return function, net.weights, net
    return jax.vmap(function, (0, None)), np.ones((batch, len(net.weights)), np.float32), net


def largest_enzymes_batch(p=1, **options):
    graphs = inputs.enzymes().edges
    data = graphs if p == 1 else [jres.clique_complex(jres.Complex(edges), 2) for edges in graphs]
    batch = max((net for _, net in jres.batches(data, p, **options)), key=lambda net: net.weights.shape[1])
    return jax.vmap(with_gradient(resistance)), batch.weights, batch


def traced_graphs(float64=True):
    def all_pairs(w, senders, receivers):
        net = jres.Network.from_edges(senders, receivers, w, num_nodes=128, both_directions=False, float64=float64)
        return jres.pairwise_resistance(net)

    ends = np.zeros((32, 512), np.int32)
    return jax.vmap(with_gradient(all_pairs)), np.ones(ends.shape, np.float32), ends, ends


def flat_batch():
    def on_edges(w, senders, receivers, n_node):
        options = {"num_nodes": 2048, "both_directions": True, "n_node": n_node, "max_nodes": 64}
        return jres.resistance(jres.Network.from_edges(senders, receivers, w, **options))

    ends = np.zeros(8192, np.int32)
    return with_gradient(on_edges), np.ones(ends.shape, np.float32), ends, ends, np.zeros(64, np.int32)


def eager_call():
    """The program that an eager call compiles, with its report."""
    net = jres.Network(jres.grid_complex((20, 20)), 1)
    core = in_size_class(single(net), Layout()) or single(net)
    task = Task(System.resistance, Check.RESISTANCE)
    return lambda core: framed(task, usual_route(core, task.check), core, reported=True), core


def optimisation():
    return jres.optimise_weights, jres.Network(inputs.random_graph(50, 150), 1)


SMALL, MEDIUM = "32 vertices, 64 edges", "128 vertices, 256 edges"
CASES = {
    "1,024 × 32 vertices: r": (SMALL, lambda: one_topology(SMALL, 1, 1024, resistance)),
    "1,024 × 32 vertices: gradient": (SMALL, lambda: one_topology(SMALL, 1, 1024, with_gradient(resistance))),
    "1,024 × 128 vertices: r": (MEDIUM, lambda: one_topology(MEDIUM, 1, 1024, resistance)),
    "1,024 × 128 vertices: gradient": (MEDIUM, lambda: one_topology(MEDIUM, 1, 1024, with_gradient(resistance))),
    "ENZYMES, the largest batch: gradient": ("ENZYMES", largest_enzymes_batch),
    "the same, allowing zeros": ("ENZYMES", lambda: largest_enzymes_batch(allow_zero=True)),
    "32 traced graphs of 128 vertices: all pairs, gradient": (SMALL, traced_graphs),
    "the same, with `float64=False`": (SMALL, lambda: traced_graphs(float64=False)),
    "a flat batch of 64 traced graphs: gradient": (SMALL, flat_batch),
    "grid 20²: r": (SMALL, lambda: (jres.resistance, jres.Network(jres.grid_complex((20, 20)), 1))),
    "the same, called eagerly": (SMALL, eager_call),
    "the bunny: r": ("bunny", lambda: one_topology("bunny", 1, 0, resistance)),
    "grid 50³: r": ("grid 50³", lambda: one_topology("grid 50³", 1, 0, resistance)),
    "256 × 120 triangles: gradient": (SMALL, lambda: one_topology("120 triangles", 2, 256, with_gradient(resistance))),
    "ENZYMES at p = 2, the largest batch: gradient": ("ENZYMES", lambda: largest_enzymes_batch(p=2)),
    "email-Enron at p = 2: r": ("email-Enron", lambda: one_topology("email-Enron", 2, 0, resistance)),
    "`optimise_weights` on 50 vertices: one step": (SMALL, optimisation),
}


IN_BLOCKS = [
    "1,024 × 32 vertices: gradient",
    "1,024 × 128 vertices: gradient",
    "ENZYMES, the largest batch: gradient",
    "the same, allowing zeros",
    "32 traced graphs of 128 vertices: all pairs, gradient",
    "a flat batch of 64 traced graphs: gradient",
]


def report(name):
    _, build = CASES[name]
    with jax.enable_x64(False), jres.planning_for("gpu"):
        return cuda.report(*build())


def main():
    if not cuda.is_installed():
        print("\nSkipped: the launches need the CUDA compiler, which `make launches` installs.")
        return
    if shutil.which("nvcc"):
        with (
            tempfile.TemporaryDirectory() as folder,
            builds.using_blocks(builds.build(Path(folder), "blocks_cuda"), "cuda"),
        ):
            show("With the CUDA kernel", [*IN_BLOCKS, *(name for name in CASES if name.startswith("256 ×"))])
    with mock.patch.dict(os.environ, JRES_NATIVE_LOOPS="0"):
        show("In plain JAX", CASES)


def show(title, names):
    headings = "launches", "in float64", "open loops", "branches", "scratch", "arguments", "compile"
    table(f"{title}, what an A100 would launch", "work", *headings)
    for name in names:
        if inputs.available(CASES[name][0]):
            found = report(name)
            counts = (f"{x:,}" for x in (found.launches, found.in_float64, found.open_loops, found.branches))
            memory = (f"{x / 1e6:,.0f} MB" for x in (found.scratch_bytes, found.argument_bytes))
            row(name, *counts, *memory, seconds(found.compile_seconds))
