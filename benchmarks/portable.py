"""The batches again on a CPU without the kernels, as an installation without a compiler runs them."""

import os
from unittest import mock

import jax
import jax.numpy as jnp

import jres

from . import batches, complexes, first_calls, inputs
from .harness import compiled, in_turn, row, seconds, table


def grids():
    """Around 400 vertices the order changes from minimum degree to nested dissection."""
    table("128 values and gradients on a grid, in float32", "grid", "way", "time")
    with jax.enable_x64(False):
        for shape in ((20, 19), (20, 20), (20, 21), (30, 30), (45, 45), (60, 60)):
            net = jres.Network(jres.grid_complex(shape), 1)
            w = jnp.asarray(inputs.weight_source(128, len(net.weights))())
            program, _ = compiled(jax.vmap(jax.value_and_grad(complexes.jres_loss), (0, None)), w, net)
            (time,) = in_turn((lambda w, program=program, net=net: program(w, net), w.copy), budget=1)
            row(" × ".join(map(str, shape)), repr(net).partition("way=")[2].split("'")[1], seconds(time))


def main():
    with mock.patch.dict(os.environ, JRES_NATIVE_LOOPS="0"):
        batches.beside_peers()
        complexes.beside_peers()
        grids()
        first_calls.report_long_loop(600)
