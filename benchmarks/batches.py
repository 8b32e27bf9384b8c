"""Graphs beside `pinv` and `inv`: many weight vectors on one topology, and an epoch of a real data set."""

import jax

import jres

from . import epochs, inputs
from .harness import in_new_process, in_turn, precisions, row, seconds, table, times

CASES = [("32 vertices, 64 edges", 1, 1024), ("128 vertices, 256 edges", 1, 256), ("120 triangles", 2, 256)]


def enzymes():
    return [jres.Complex(edges) for edges in inputs.enzymes().edges]


def bunnies():
    """In a new process, which can still split the CPU into devices."""
    jax.config.update("jax_num_cpu_devices", 2)
    table("16 weight vectors on the bunny", "dtype", "one", "sixteen", "for each", "sharded over two", "for each")
    mesh = jax.make_mesh((2,), ("batch",), devices=jax.devices("cpu"))
    for dtype in precisions():
        net = jres.Network(jres.Complex(inputs.load("bunny").simplices(1)), 1)
        one, many = (inputs.weight_source(*batch, len(net.weights)) for batch in ((), (16,)))

        def resistance(w, net):
            return jres.resistance(net.with_weights(w))

        def side(function, fresh, sharding=None, net=net):
            function = jax.jit(function)
            function(jax.device_put(fresh(), sharding), net)
            return lambda w: function(w, net), lambda: jax.device_put(fresh(), sharding)

        mapped, sharding = jax.vmap(resistance, (0, None)), jax.NamedSharding(mesh, jax.P("batch"))
        alone, *together = in_turn(side(resistance, one), side(mapped, many), side(mapped, many, sharding), budget=6)
        row(dtype, seconds(alone), *(cell for time in together for cell in (seconds(time), times(time / alone / 16))))


def beside_peers():
    epochs.start_table("Graphs, and many weights on one topology")
    for name, p, count in CASES:
        with jax.enable_x64(False):
            K = jres.Complex(inputs.load(name).simplices(p))
            sides = [epochs.on_one_topology(side, K, p, count) for side in epochs.SIDES]
            epochs.compare(f"{count:,} × {name}", sides, [K] * count, p)
    if inputs.available("ENZYMES"):
        epochs.compare_on_data_set("an epoch of ENZYMES", enzymes, 1)
        epochs.first_epochs({"ENZYMES": (enzymes, 1)})


def main():
    beside_peers()
    if inputs.available("bunny"):
        in_new_process(bunnies)
