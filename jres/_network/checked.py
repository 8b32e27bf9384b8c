"""The one way from a formula to its result. On concrete weights that is right, or comes with a warning.

The check has three steps, and stops at the first that is satisfied:

1. A bound on the error is computed along with the result. It is nearly free, but leans far too high.
   If the guard asks for the heavy basis, the host calls again with that, so it is compiled only where it is needed.
2. The error is estimated by some solves.
3. If the solver was left to us, slower and more accurate plans and routes are estimated, and the best is taken.
"""

import weakref
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._arrays import concrete, is_traced
from .._errors import AccuracyWarning, warn
from .._solvers import Check, Plan, Route, System, choose
from .core import Core
from .frame import Axis, Formula, Report, Task, framed, usual_route
from .network import Network, single
from .size_classes import Layout, in_size_class, padded_arguments, without_padding


class Verdict(NamedTuple):
    """The most accurate plan and route that was found, and the estimate of its error."""

    plan: Plan
    route: Route
    error: float


# Networks are immutable, so each is judged once for as long as it lives. The key holds its `id`.
_verdicts: dict[tuple[int, tuple[int, int], Check], Verdict] = {}


def promised_error(net: Network) -> float:
    return 1e-9 if net.weights.dtype == np.float64 else 1e-3


def run(
    formula: Formula,
    net: Network,
    *arrays: Any,
    check: Check | None,
    axes: tuple[Axis, ...] | None = None,
    layout: Layout | None = None,
    **options: Any,
) -> Any:
    """`formula(system, *arrays, **options)`, compiled and checked. `Task` describes `check` and `axes`.

    With a `layout`, an eager call may run in the network's size class.
    """
    core = single(net)
    task = Task(formula, check, tuple(options.items()), axes)
    if concrete(core.weights) is None or is_traced((core.cells, core.plan, core.members)):
        return framed(task, usual_route(core, check), core, *arrays).result

    padded = None if layout is None else in_size_class(core, layout, arrays)
    if layout is None or padded is None:
        return _checked_result(task, net, core, arrays)
    result = _checked_result(task, net, padded, padded_arguments(arrays, padded, layout))
    return without_padding(result, core, layout)


def _checked_result(task: Task, net: Network, core: Core, arrays: tuple[Any, ...]) -> Any:
    """`core` is that of the network, or the same in its size class."""
    route = usual_route(core, task.check)
    if task.check is None and route.heavy_basis == "never" and not core.plan.has_tolerance:
        return framed(task, route, core, *arrays).result

    outcome = framed(task, route, core, *arrays, reported=True)
    report = Report.of(outcome)
    if report is None:  # A transformation is tracing the other arguments, so the guard must run on the device.
        has_branch = route.heavy_basis == "if needed"
        outcome = framed(task, route, core, *arrays) if has_branch else outcome
    elif report.has_bad_weights:  # Traced code has made them, and NaN is the right answer.
        return outcome.result
    elif report.needs_heavy_basis:
        route = route._replace(heavy_basis="always")
        outcome = framed(task, route, core, *arrays, reported=True)
        report = Report.of(outcome)

    result = outcome.result
    if task.check is not None:
        verdict = _verdict_unless_bounded(net, core, route, task.check, None if report is None else report.bound)
        if verdict is not None and (verdict.plan is not core.plan or verdict.route != route):
            result = framed(task, verdict.route, core.replace(plan=verdict.plan), *arrays).result
    if not is_traced(result):
        core.plan.check_converged(result)
    return result


def _verdict_unless_bounded(
    net: Network, core: Core, route: Route, check: Check, bound: float | None
) -> Verdict | None:
    """None if the bound keeps the promise. Otherwise the best way that there is, with a warning if that falls short."""
    if check is Check.ENERGY and is_traced(core.weights) and core.plan.accuracy is None:
        # This is a call under `grad`. An energy's gradient has the error of the voltages, which that bound is not for.
        check, bound = Check.VOLTAGES, None
    promised = promised_error(net)
    if bound is not None and bound <= promised:
        return None
    verdict = _verdict(net, core, route, check)
    if verdict.error > promised:
        warn(_advice(core, check, verdict.error, promised), AccuracyWarning)
    return verdict


def _estimated_errors(core: Core, route: Route, check: Check) -> Float[Array, "..."]:
    return framed(Task(System.errors, check, (("check", check),)), route, core).result


def _verdict(net: Network, core: Core, route: Route, check: Check) -> Verdict:
    if core.plan.has_tolerance and not core.method.automatic:  # The caller has chosen that error.
        return Verdict(core.plan, route, 0.0)
    key = id(net), core.cells.boundary.shape, check
    if key not in _verdicts:
        constant = core.replace(weights=concrete(core.weights))
        with jax.core.eval_context():  # The estimates must be concrete even under `grad`.
            _verdicts[key] = _judge(constant, route, check, promised_error(net))
        weakref.finalize(net, _verdicts.pop, key)
    return _verdicts[key]


def _judge(core: Core, usual: Route, check: Check, promised: float) -> Verdict:
    verdicts = []
    slower_ways = choose.slower_ways(core.cells, core.plan, core.method, usual, check)
    for plan, route in [(core.plan, usual), *slower_ways]:
        errors = np.asarray(_estimated_errors(core.replace(plan=plan), route, check))
        worst = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))
        verdicts.append(Verdict(plan, route, worst))
        if worst <= promised:
            break
    return min(verdicts, key=lambda verdict: verdict.error)


def _advice(core: Core, check: Check, error: float, promised: float) -> str:
    method = core.method
    if method.whitening:
        cure = "Narrow the spread of the weights or, if the result is NaN, state the rank with rank=."
    elif not (method.automatic or method.guarded):
        cure = "Use solver=None or solver=jres.Stable()."
    elif not core.plan.policy.float64 and core.weights.dtype != np.float64:
        cure = "Leave float64=True, or narrow the spread of the weights."
    elif choose.has_heavy_basis(core.cells, core.plan, method) or core.plan.is_exact(check):
        cure = "Narrow the spread of the weights."
    else:
        cure = (
            "The network is too large for Stable(), which would cure it, or its matrix is not of integers. Narrow the "
            "spread of the weights, drop the lightest simplices, or ask for chosen pairs."
        )
    if check is Check.RESISTANCE:
        cure += " resistance_error(net) shows which simplices suffer."
    return f"The relative error may reach {min(error, 1):.0e} with {method.solver}, above {promised:.0e}. {cure}"
