"""Running a formula on the network's linear system at trial weights, with one factorisation for value and gradient."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax

from ..._network.frame import Formula, Task, framed, usual_route
from ..._network.network import Network, single
from ..._solvers import Check, Scalar, System, Weights
from .arithmetic import reciprocal_or_zero


def run_formula(formula: Formula, net: Network, weights: Weights, *arrays: Any, **options: Any) -> Any:
    """`formula(system, *arrays, **options)` for the network at these weights.

    It runs in float64 where that is allowed, because the duality gap is only as close as the gradient is exact.
    """
    core = single(net).replace(weights=weights)
    # Given a check that it meets exactly, a plan may stay in float32. Asking for no check keeps it in float64.
    route_check = None if core.plan.is_exact(Check.TRACE) else Check.TRACE
    route = usual_route(core, route_check)
    task = Task(formula, Check.TRACE, options=tuple(options.items()))
    return framed(task, route, core, *arrays).result


def conducting_share(net: Network) -> float:
    """The part of its weight that each simplex conducts, as when an edge is listed in both directions.

    A formula's system has the weights w · share. By the chain rule, its gradients are multiplied by the same factor.
    """
    return single(net).share


def as_function_of_weights(formula: Callable[[System], Any], system: System) -> Callable[[Weights], Any]:
    """The formula as a function to differentiate at `system.weights`. At any other weights it is wrong.

    The system is factored here, outside the differentiation, and the function reuses that factor.
    """
    factor = system.factor

    def at_weights(weights: Weights) -> Any:
        return formula(dataclasses.replace(system, weights=weights, known_factor=factor))

    return at_weights


def value_and_gradient(formula: Callable[[System], Scalar], system: System) -> tuple[Scalar, Weights]:
    """A scalar formula, and its gradient in the system's weights."""
    return jax.value_and_grad(as_function_of_weights(formula, system))(system.weights)


def resistances_or_bound(system: System) -> Weights:
    """r, or its upper bound 1/w under an iterative plan, where each r would take a solve."""
    if system.plan.has_tolerance:
        return reciprocal_or_zero(system.weights)
    return system.resistance()
