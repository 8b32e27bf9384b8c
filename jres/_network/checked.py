"""The one way from a formula to its result. On concrete weights that is right, or comes with a warning."""

import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._arrays import is_traced, known, to_device
from .._errors import AccuracyWarning, warn
from .._solvers.estimates import Check
from .._solvers.plan import Plan
from .._solvers.system import System
from .core import Core
from .frame import EVEN_SPREAD, Axis, Formula, Route, Task, framed, has_heavy_basis, usual_route
from .network import Network, single
from .size_classes import cropped, in_size_class


class Verdict(NamedTuple):
    """The most accurate way that was found, and the estimate of its error."""

    plan: Plan
    route: Route
    error: float


# Networks are immutable, so each is judged once for as long as it lives.
_verdicts: dict[tuple[int, Check], Verdict] = {}


def promised_error(net: Network) -> float:
    return 1e-9 if net.weights.dtype == np.float64 else 1e-3


def run(
    formula: Formula,
    net: Network,
    *arrays: Any,
    check: Check | None,
    axes: tuple[Axis, ...] | None = None,
    **options: Any,
) -> Any:
    """`formula(system, *arrays, **options)`, compiled.

    Concrete weights get a free bound on the error with it. Only if that is too high is the error estimated, and only
    if that is too high is there another attempt.
    """
    core, task = single(net), Task(formula, check, tuple(options.items()), axes)
    route, weights = usual_route(core, check), _judgeable_weights(core)
    if weights is None or check is None:
        return framed(task, route, core, *arrays)[0]
    present = weights[np.asarray(core.cells.mask)]
    if route.heavy_basis == "if needed" and present.max(initial=0) < EVEN_SPREAD * float(present.min(initial=np.inf)):
        route = route._replace(heavy_basis="never")  # it would be compiled for nothing
    if check is Check.ENERGY and is_traced(core.weights):  # a gradient has the error of the voltages
        check = Check.VOLTAGES

    padded = in_size_class(core) if axes is not None and core.plan.is_exact(check) else None
    result, bound = framed(task, route, padded or core, *arrays, bounded=True)
    result = result if padded is None else cropped(result, core, axes or ())
    free = known(bound) if bound is not None and check is task.check else None
    if free is None or not free <= promised_error(net):
        verdict = _verdict(net, weights, route, check)
        if verdict.error > promised_error(net):
            warn(_advice(core, check, verdict.error, promised_error(net)), AccuracyWarning)
        if verdict.plan is not core.plan or verdict.route != route:
            core = core.replace(plan=verdict.plan)
            result = framed(task, verdict.route, core, *arrays)[0]
    if not is_traced(result):
        core.plan.check_result(result)
    return result


def estimated_errors(core: Core, route: Route, check: Check) -> Float[Array, "..."]:
    return framed(Task(_errors, check, (("check", check),)), route, core)[0]


def _errors(system: System, check: Check) -> Float[Array, "..."]:
    return system.plan.errors(system, check)


def _judgeable_weights(core: Core) -> Float[np.ndarray, " m"] | None:
    """None if anything is unknown, or if traced code made a weight bad, so that NaN is the answer."""
    if (weights := known(core.weights)) is None or is_traced((core.cells, core.plan, core.members)):
        return None
    real = weights[np.asarray(core.cells.mask)]
    return weights if (np.isfinite(real) & ((real >= 0) if core.method.allow_zero else (real > 0))).all() else None


def _verdict(net: Network, weights: Float[np.ndarray, " m"], route: Route, check: Check) -> Verdict:
    core = single(net)
    if core.plan.has_tolerance and not core.method.automatic:  # that is the caller's choice
        return Verdict(core.plan, route, 0.0)
    if (key := (id(net), check)) not in _verdicts:
        with jax.core.eval_context():
            _verdicts[key] = _judge(core.replace(weights=to_device(weights)), route, check, promised_error(net))
        weakref.finalize(net, _verdicts.pop, key)
    return _verdicts[key]


def _judge(core: Core, usual: Route, check: Check, promised: float) -> Verdict:
    verdicts = []
    for plan, route in _ways(core, usual, check):
        errors = np.asarray(estimated_errors(core.replace(plan=plan), route, check))
        verdicts.append(Verdict(plan, route, float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))))
        if verdicts[-1].error <= promised:
            break
    return min(verdicts, key=lambda verdict: verdict.error)


def _ways(core: Core, usual: Route, check: Check) -> Iterator[tuple[Plan, Route]]:
    """The usual way and then, if the solver was left to us, ever slower and more accurate ones."""
    yield core.plan, usual
    if core.method.automatic:
        widest = usual._replace(in_float64=core.plan.policy.float64)
        if widest != usual:
            yield core.plan, widest
        yield from ((plan, widest) for plan in core.plan.alternatives())
        if has_heavy_basis(core) and not core.plan.is_exact(check):
            yield core.plan, widest._replace(heavy_basis="always")


def _advice(core: Core, check: Check, error: float, promised: float) -> str:
    method = core.method
    if not core.plan.policy.float64 and core.weights.dtype != np.float64 and (method.automatic or method.guarded):
        cure = "Leave float64=True, or narrow the spread of the weights"
    elif not (method.automatic or method.guarded):
        cure = "Use solver=None or solver=jres.Stable()"
    elif has_heavy_basis(core) or core.plan.is_exact(check):
        cure = "Narrow the spread of the weights"
    else:
        cure = (
            "The network is too large for Stable(), which would cure it, or its matrix is not of integers. Narrow the "
            "spread of the weights, drop the lightest simplices, or ask for chosen pairs"
        )
    shown = " resistance_error(net) shows which simplices suffer." * (check is Check.RESISTANCE)
    return (
        f"The relative error may reach {min(error, 1):.0e} with {method.solver}, above {promised:.0e}. {cure}.{shown}"
    )
