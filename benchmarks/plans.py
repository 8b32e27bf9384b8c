"""The shape of sparse plans: on a CPU, for an accelerator, and without METIS."""

import re
import sys
from unittest import mock

import jax.numpy as jnp

import jres
from jres._network.network import core_of
from jres._policy import planning_for

from . import inputs
from .harness import compiled, in_turn, once, row, seconds, table, times


def sequential_steps(program):
    """How often the bodies of all loops run, nested ones included, from the text of a compiled program."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%[\w.-]+) [^\n]*\{\n(.*?)^\}", program, re.MULTILINE | re.DOTALL))

    def steps(name):
        total = 0
        for line in bodies[name].splitlines():
            if " while(" in line:
                count = int(re.search(r'"known_trip_count":\{"n":"(\d+)"', line)[1])
                total += count * (1 + steps(re.search(r"body=(%[\w.-]+)", line)[1]))
            elif " call(" in line or " conditional(" in line:
                total += max(steps(called) for called in re.findall(r"%[\w.-]+", line) if called in bodies)
        return total

    return steps(re.search(r"^ENTRY (%[\w.-]+)", program, re.MULTILINE)[1])


def steps_for(K, accelerator):
    """A CPU's loops are native, and their lengths are in the plan: each group and each pair of tiles, both ways."""
    with planning_for(accelerator=accelerator):
        net = jres.Network(K, 1)
    if (pattern := getattr(core_of(net).plan.sweeps, "pattern", None)) is not None:
        return 2 * (pattern.groups + len(pattern.targets))
    return sequential_steps(compiled(jres.resistance, net)[0].as_text())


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
