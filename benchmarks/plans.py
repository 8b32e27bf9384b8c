"""Sparse plans with METIS, and with SciPy's order in its place."""

import sys
from unittest import mock

import jax.numpy as jnp

import jres

from . import inputs
from .harness import compiled, in_turn, once, row, seconds, table, times


def timed(K):
    net, plan = once(lambda: jres.Network(K, 1))
    fresh = inputs.weight_source(len(net.weights))
    return plan, (compiled(jres.resistance, net)[0], lambda: net.with_weights(jnp.asarray(fresh())))


def main():
    headings = "plan", "without METIS", "run", "without METIS", "slower"
    table("The cost of SciPy's order", "graph", *headings)
    for name in filter(inputs.available, ("power", "PGP", "bunny", "grid 300²", "grid 30³")):
        K = inputs.load(name)
        plan, side = timed(K)
        with mock.patch.dict(sys.modules, pymetis=None):
            other_plan, other_side = timed(K)
        run, other_run = in_turn(side, other_side, budget=1)
        row(name, *map(seconds, (plan, other_plan, run, other_run)), times(other_run / run))
