"""The shape of sparse plans: on a CPU, for an accelerator, and without METIS."""

import sys
from unittest import mock

import jax
import jax.numpy as jnp
from jax.extend.core import jaxprs_in_params

import jres
from jres._policy import planning_for

from . import inputs
from .harness import compiled, in_turn, once, row, seconds, table, times


def sequential_steps(jaxpr):
    """How often the bodies of all loops run, nested ones included."""
    total = 0
    for equation in jaxpr.eqns:
        assert equation.primitive.name != "while", "the length of this loop is not known"
        inner = max(map(sequential_steps, jaxprs_in_params(equation.params)), default=0)
        total += equation.params["length"] * (1 + inner) if equation.primitive.name == "scan" else inner
    return total


def steps_for(K, accelerator):
    with planning_for(accelerator=accelerator):
        return sequential_steps(jax.make_jaxpr(jres.resistance)(jres.Network(K, 1)).jaxpr)


def timed(K):
    net, plan = once(lambda: jres.Network(K, 1))
    fresh = inputs.weight_source(len(net.weights))
    return plan, (compiled(jres.resistance, net)[0], lambda: net.with_weights(jnp.asarray(fresh())))


def main():
    headings = "steps: CPU", "accelerator", "plan", "without METIS", "run", "without METIS", "slower"
    table("Sequential loop steps, and the cost of SciPy's order", "graph", *headings)
    for name in filter(inputs.available, ("power", "PGP", "bunny", "grid 300²", "grid 30³")):
        K = inputs.load(name)
        plan, side = timed(K)
        with mock.patch.dict(sys.modules, pymetis=None):
            other_plan, other_side = timed(K)
        run, other_run = in_turn(side, other_side, budget=1)
        steps = (f"{steps_for(K, accelerator):,}" for accelerator in (False, True))
        row(name, *steps, *map(seconds, (plan, other_plan, run, other_run)), times(other_run / run))
