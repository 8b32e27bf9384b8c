"""The compiled loop, which evaluates the objective once a step, keeps the best point and decides when to stop."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._arrays import is_traced
from ..._jax.compilation import Effort, filtered_jit
from ..._jax.mapped import varying_like
from ..._network.frame import effort_for
from ..._network.network import network_of, single
from ..._progress import Progress
from ..._solvers import Scalar
from .arithmetic import machine_epsilon, tree_where
from .objective import Point, unevaluated_point
from .problem import DescentMethod, WeightProblem

_STALLED_STEPS = 30
"""After so many steps that improve neither the value nor its lower bound, rounding is taken to be the cause."""

_MAX_RELAXATION = 1e4
"""A stalled run may relax its tolerance by at most this factor, so that a far stricter request is reported as unmet."""

_PATIENCE = 200
"""After so many steps without improvement a run ends, whether or not it has converged."""

_TIE_EPSILONS = 4
"""Values within this many machine epsilons of each other differ by rounding alone."""

_SHORT_STEP_EPSILONS = 256
"""A step of this many machine epsilons is short whatever the tolerance, since rounding alone can cause it."""

_SETTLED_STEPS = 5
"""So many short steps in a row show that the steps have died away. One alone may follow a rejected trial."""

_LONG_STEP = 1e-2
"""A step that changes a resistance by more than this share shows that the run is still far from its end."""

_SETTLED_GRADIENT = 0.03
"""The gradient has died away once its norm is this share of what it was at the last long step."""

_REPORT_GROWTH = 4
"""Between progress reports the step count grows by at most this factor, so that slow steps are reported early."""

_REPORTS_PER_RUN = 50
"""Later on the host resumes the loop about this often in a full run, which is too seldom to slow it."""

_FEW_CELLS = 256
"""Up to here two thousand unoptimised steps lose less time than the compiler would take to optimise them."""

_TIGHT_RTOL = 1e-9


class LoopState(NamedTuple):
    step_count: Int[Array, ""]
    last_improvement: Int[Array, ""]
    """The last step that lowered the value or raised its lower bound."""
    converged: Bool[Array, ""]
    short_step_count: Int[Array, ""]
    """How many steps in a row have been shorter than the tolerance."""
    reference_gradient_norm: Scalar
    """The gradient's norm at the last long step. At a corner the steps die away too, but the gradient does not."""
    best: Point
    """The point with the least value so far, holding the greatest lower bound that any point has given."""
    method_state: Any
    history: Float[Array, " steps"]
    """The best value after each step, and inf for the steps not yet taken."""

    @property
    def is_done(self) -> Bool[Array, ""]:
        has_failed = (self.step_count > 0) & ~jnp.isfinite(self.best.value)
        is_out_of_patience = self.step_count > self.last_improvement + _PATIENCE
        return self.converged | has_failed | is_out_of_patience


def descend(method: DescentMethod, problem: WeightProblem, max_steps: int, progress: bool) -> LoopState:
    """Run the method until it is done, or for `max_steps` steps."""
    loop = _initial_loop(method, problem, max_steps)
    if not progress or is_traced(loop):
        return _advance(method, problem, loop, until=max_steps)

    # The caller's function may close over tracers, and that shows only once it has been evaluated.
    loop = _advance(method, problem, loop, until=1)
    if is_traced(loop):
        return _advance(method, problem, loop, until=max_steps)
    return _advance_with_reports(method, problem, loop, max_steps)


def _advance_with_reports(method: DescentMethod, problem: WeightProblem, loop: LoopState, max_steps: int) -> LoopState:
    """Progress needs no callback: the host resumes the compiled loop in ever longer runs, and reports in between."""
    reporter = Progress()
    longest_run = 1 + max_steps // _REPORTS_PER_RUN
    previous_step = 0
    step = int(loop.step_count)
    while previous_step < step < max_steps:  # A loop that is done takes no more steps when it is resumed.
        reporter.update(f"step {step} of {max_steps}, objective {loop.best.value:.8g}")
        next_report = min(_REPORT_GROWTH * step, step + longest_run, max_steps)
        loop = _advance(method, problem, loop, until=next_report)
        previous_step = step
        step = int(loop.step_count)
    return loop


@partial(filtered_jit, effort=Effort.LEAST)
def _initial_loop(method: DescentMethod, problem: WeightProblem, max_steps: int) -> LoopState:
    dtype = problem.initial_weights.dtype
    loop = LoopState(
        step_count=jnp.int32(0),
        last_improvement=jnp.int32(0),
        converged=jnp.array(False),
        short_step_count=jnp.int32(0),
        reference_gradient_norm=jnp.zeros((), dtype),
        best=unevaluated_point(problem.initial_weights),
        method_state=method.initial_state(problem),
        history=jnp.full(max_steps, jnp.inf, dtype),
    )
    # The loop returns strongly typed arrays. If it started from weak types, resuming it would compile it again.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), loop)


def _advance(method: DescentMethod, problem: WeightProblem, loop: LoopState, until: int) -> LoopState:
    """Resume the loop until it is done or has taken `until` steps in all."""
    run_loop = _compiled_loop[effort_for(single(problem.objective.net), _FEW_CELLS)]
    # An array is traced where a Python integer would be static, so one compilation serves every limit.
    return run_loop(method, problem, loop, np.array(until, np.int32))


def _run_loop(
    method: DescentMethod, problem: WeightProblem, loop: LoopState, until: Int[Array | np.ndarray, ""]
) -> LoopState:
    def should_continue(loop: LoopState) -> Bool[Array, ""]:
        return ~loop.is_done & (loop.step_count < until)

    def take_step(loop: LoopState) -> LoopState:
        return _take_step(method, problem, loop)

    inputs = [leaf for leaf in jax.tree.leaves(problem) if eqx.is_inexact_array(leaf)]
    summary = varying_like(jnp.zeros((), problem.initial_weights.dtype), *inputs)
    return lax.while_loop(should_continue, take_step, varying_like(loop, summary))


_compiled_loop = {effort: filtered_jit(_run_loop, effort=effort) for effort in Effort}


def _take_step(method: DescentMethod, problem: WeightProblem, loop: LoopState) -> LoopState:
    """One step of the method, and the records that the stopping rules need."""
    result = method.step(problem, loop.method_state)
    best = _updated_best(loop.best, result.point)

    has_improved = (best.value < loop.best.value) | (best.lower_bound > loop.best.lower_bound)
    last_improvement = jnp.where(has_improved, loop.step_count, loop.last_improvement)
    has_stalled = loop.step_count > last_improvement + _STALLED_STEPS

    eps = machine_epsilon(result.next_step_size)
    is_short_step = result.next_step_size <= max(problem.tolerance, _SHORT_STEP_EPSILONS * eps)
    short_step_count = jnp.where(is_short_step, loop.short_step_count + 1, 0)
    is_long_step = result.next_step_size > _LONG_STEP
    reference_gradient_norm = jnp.where(is_long_step, result.point.gradient_norm, loop.reference_gradient_norm)
    has_small_gradient = best.gradient_norm <= _SETTLED_GRADIENT * reference_gradient_norm
    has_settled = (short_step_count >= _SETTLED_STEPS) & has_small_gradient

    tolerance = jnp.where(has_stalled, relaxed_tolerance(problem, eps), problem.tolerance).astype(best.value.dtype)
    meets_tolerance = problem.objective.has_converged(best, problem.region, tolerance, has_settled)
    return LoopState(
        step_count=loop.step_count + 1,
        last_improvement=last_improvement,
        converged=meets_tolerance & jnp.isfinite(best.value),
        short_step_count=short_step_count,
        reference_gradient_norm=reference_gradient_norm,
        best=best,
        method_state=result.state,
        history=loop.history.at[loop.step_count].set(best.value),
    )


def _updated_best(best: Point, new: Point) -> Point:
    """The better of two points, with the lesser value and the greater lower bound. A NaN in `new` is ignored."""
    # Near the optimum values differ by rounding alone, and the later point has the better gradient, so it wins a tie.
    rounding = _TIE_EPSILONS * machine_epsilon(new.value) * jnp.abs(new.value)
    is_no_worse = new.value <= best.value + rounding
    return tree_where(is_no_worse, new, best)._replace(
        value=jnp.fmin(new.value, best.value),
        lower_bound=jnp.fmax(new.lower_bound, best.lower_bound),
    )


def relaxed_tolerance(problem: WeightProblem, eps: float) -> float:
    """The tolerance for a run that rounding has stalled: what the dtype can attain, if that is near the one asked."""
    attainable = problem.objective.attainable_tolerance(eps)
    return float(np.clip(attainable, problem.tolerance, _MAX_RELAXATION * problem.tolerance))


def certified(problem: WeightProblem, loop: LoopState) -> LoopState:
    """The same end of a descent, with its best point evaluated again by tight solves if that is needed.

    A loose iterative solve underestimates every resistance, so the value that the descent saw is too low.
    """
    plan = single(problem.objective.net).plan
    if plan.tightened(_TIGHT_RTOL) is plan:
        return loop
    return _with_tight_solves(problem, loop)


@filtered_jit
def _with_tight_solves(problem: WeightProblem, loop: LoopState) -> LoopState:
    core = single(problem.objective.net)
    tight_net = network_of(core.replace(plan=core.plan.tightened(_TIGHT_RTOL)))
    objective = dataclasses.replace(problem.objective, net=tight_net)

    smoothing = objective.initial_smoothing(loop.best.weights)
    tight = objective.evaluate(loop.best.weights, problem.region, smoothing)
    best = loop.best._replace(value=tight.value)
    if not objective.is_convex:
        return loop._replace(best=best)
    # Only the descent knew a good smoothing. Its bound then rests on Dirichlet's principle, and so on no exact solve.
    lower_bound = tight.lower_bound if smoothing is None else jnp.maximum(best.lower_bound, tight.lower_bound)
    best = best._replace(lower_bound=lower_bound)
    tolerance = relaxed_tolerance(problem, machine_epsilon(best.value))
    return loop._replace(best=best, converged=loop.converged & (best.duality_gap <= tolerance * best.value))
