"""The one way from a formula to its result. On concrete weights that is right, or comes with a warning.

The check has three steps, and stops at the first that is satisfied:

1. A bound on the error is computed along with the result. It is nearly free, but leans far too high.
2. The error is estimated by some solves.
3. If the solver was left to us, slower and more accurate plans and routes are estimated, and the best is taken.
"""

import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._arrays import is_traced, known, to_device
from .._errors import AccuracyWarning, warn
from .._solvers.cycle_space import DualPlan
from .._solvers.estimates import Check
from .._solvers.graph.plan import is_exact
from .._solvers.iterative import IterativePlan
from .._solvers.plan import Plan
from .._solvers.system import System
from .core import Core
from .frame import EVEN_SPREAD, Axis, Formula, Route, Task, framed, has_heavy_basis, usual_route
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
    if not _can_be_judged(core):
        return framed(task, usual_route(core, check), core, *arrays).result

    padded = None if layout is None else in_size_class(core, layout, arrays)
    if layout is None or padded is None:
        return _checked_result(task, net, core, arrays)
    result = _checked_result(task, net, padded, padded_arguments(arrays, padded, layout))
    return without_padding(result, core, layout)


def _checked_result(task: Task, net: Network, core: Core, arrays: tuple[Any, ...]) -> Any:
    """`core` is that of the network, or the same in its size class."""
    if task.check is None:
        result = framed(task, usual_route(core, None), core, *arrays).result
    else:
        result = _judged_result(task, net, core, arrays)
    if isinstance(core.plan, IterativePlan) and not is_traced(result):
        core.plan.check_converged(result)
    return result


def _judged_result(task: Task, net: Network, core: Core, arrays: tuple[Any, ...]) -> Any:
    check, weights = task.check, known(core.weights)
    assert check is not None
    assert weights is not None
    route = usual = usual_route(core, check)
    if route.heavy_basis == "if needed" and _is_even(weights[np.asarray(core.cells.mask) & (weights > 0)]):
        route = route._replace(heavy_basis="never")  # It would most likely be compiled for nothing.
    result, bound = _with_bound(task, route, core, arrays)
    if route != usual and bound is not None and np.isnan(bound):  # The pivots could not tell the rank after all.
        route = usual
        result, bound = _with_bound(task, route, core, arrays)
    if check is Check.ENERGY and is_traced(core.weights):
        # This is a call under `grad`. An energy's gradient has the error of the voltages, which that bound is not for.
        check, bound = Check.VOLTAGES, None

    promised = promised_error(net)
    if bound is not None and bound <= promised:
        return result
    verdict = _verdict(net, core, weights, route, check)
    if verdict.error > promised:
        warn(_advice(core, check, verdict.error, promised), AccuracyWarning)
    if verdict.plan is not core.plan or verdict.route != route:
        return framed(task, verdict.route, core.replace(plan=verdict.plan), *arrays).result
    return result


def estimated_errors(core: Core, route: Route, check: Check) -> Float[Array, "..."]:
    return framed(Task(System.errors, check, (("check", check),)), route, core).result


def _is_even(weights: Float[np.ndarray, " k"]) -> bool:
    return bool(weights.max(initial=0) < EVEN_SPREAD * float(weights.min(initial=np.inf)))


def _with_bound(task: Task, route: Route, core: Core, arrays: tuple[Any, ...]) -> tuple[Any, np.ndarray | None]:
    """The result, and the free bound if the host can read it."""
    result, bound = framed(task, route, core, *arrays, bounded=True)
    return result, None if bound is None else known(bound)


def _can_be_judged(core: Core) -> bool:
    """False if anything is unknown, or if traced code has made a weight bad, so that NaN is the right answer."""
    weights = known(core.weights)
    if weights is None or is_traced((core.cells, core.plan, core.members)):
        return False
    real = weights[np.asarray(core.cells.mask)]
    in_range = real >= 0 if core.method.allow_zero else real > 0
    return bool((np.isfinite(real) & in_range).all())


def _verdict(net: Network, core: Core, weights: Float[np.ndarray, " m"], route: Route, check: Check) -> Verdict:
    if core.plan.has_tolerance and not core.method.automatic:  # The caller has chosen that error.
        return Verdict(core.plan, route, 0.0)
    key = id(net), core.cells.boundary.shape, check
    if key not in _verdicts:
        with jax.core.eval_context():  # The estimates must be concrete even under `grad`.
            _verdicts[key] = _judge(core.replace(weights=to_device(weights)), route, check, promised_error(net))
        weakref.finalize(net, _verdicts.pop, key)
    return _verdicts[key]


def _judge(core: Core, usual: Route, check: Check, promised: float) -> Verdict:
    verdicts = []
    for plan, route in _alternatives(core, usual, check):
        errors = np.asarray(estimated_errors(core.replace(plan=plan), route, check))
        worst = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))
        verdicts.append(Verdict(plan, route, worst))
        if worst <= promised:
            break
    return min(verdicts, key=lambda verdict: verdict.error)


def _alternatives(core: Core, usual: Route, check: Check) -> Iterator[tuple[Plan, Route]]:
    """The usual plan and route and then, if the solver was left to us, ever slower and more accurate ones."""
    yield core.plan, usual
    if not core.method.automatic:
        return
    widest = usual._replace(in_float64=core.plan.policy.float64)
    if widest != usual:
        yield core.plan, widest
    if isinstance(core.plan, DualPlan):
        yield core.plan.primal, widest
    if has_heavy_basis(core) and not is_exact(core.plan, check):
        yield core.plan, widest._replace(heavy_basis="always")


def _advice(core: Core, check: Check, error: float, promised: float) -> str:
    method = core.method
    if method.whitening:
        cure = "Narrow the spread of the weights or, if the result is NaN, state the rank with rank=."
    elif not (method.automatic or method.guarded):
        cure = "Use solver=None or solver=jres.Stable()."
    elif not core.plan.policy.float64 and core.weights.dtype != np.float64:
        cure = "Leave float64=True, or narrow the spread of the weights."
    elif has_heavy_basis(core) or is_exact(core.plan, check):
        cure = "Narrow the spread of the weights."
    else:
        cure = (
            "The network is too large for Stable(), which would cure it, or its matrix is not of integers. Narrow the "
            "spread of the weights, drop the lightest simplices, or ask for chosen pairs."
        )
    if check is Check.RESISTANCE:
        cure += " resistance_error(net) shows which simplices suffer."
    return f"The relative error may reach {min(error, 1):.0e} with {method.solver}, above {promised:.0e}. {cure}"
