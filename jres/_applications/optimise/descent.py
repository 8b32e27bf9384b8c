"""The compiled loop, which evaluates the objective once a step."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._arrays import is_traced
from ..._linalg.calls import QUICK_COMPILATION
from ..._network.frame import compiles_quickly
from ..._network.network import single
from ..._progress import Progress
from ..._solvers.plan import Scalar, Weights
from .objectives import Objective, Point
from .region import Region

_STALLED_STEPS, _PATIENCE = 30, 200
"""After so many steps that improve neither the value nor its bound, rounding is taken to be the cause; a run ends."""
_LONG_STRIDE, _CALM_STEPS, _FLATTENED = 1e-2, 5, 0.03


class Problem(NamedTuple):
    objective: Objective
    region: Region
    floored: Region
    """The part of the region that the steps keep to."""
    start: Weights
    tolerance: float


class Method(eqx.Module):
    @abc.abstractmethod
    def start(self, problem: Problem, blank: Point) -> Any:
        """The state before the first step."""

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> tuple[Any, Point, Scalar]:
        """The next state, the point just evaluated, and the largest relative change of an r that comes next, or inf."""


class Loop(NamedTuple):
    step: Int[Array, ""]
    improved: Int[Array, ""]
    """The last step that gained anything."""
    converged: Bool[Array, ""]
    calm: Int[Array, ""]
    """How many steps in a row have been shorter than the tolerance."""
    steepness: Scalar
    """After the last long step. At a corner the steps die away too, but this does not."""
    best: Point
    """With the greatest bound so far."""
    state: Any
    history: Float[Array, " steps"]

    @property
    def is_done(self) -> Bool[Array, ""]:
        failed = (self.step > 0) & ~jnp.isfinite(self.best.value)
        return self.converged | failed | (self.step > self.improved + _PATIENCE)


def descend(method: Method, problem: Problem, steps: int, progress: bool) -> Loop:
    """Run until done. Progress needs no callback: the host resumes the compiled loop in ever longer runs."""
    loop = _begin(method, problem, steps)
    if not progress or is_traced(loop) or is_traced(loop := _advance(method, problem, loop, 1)):
        return _advance(method, problem, loop, steps)
    reporter, step = Progress(), 0
    while step < (step := int(loop.step)) < steps:
        reporter.update(f"step {step} of {steps}, objective {loop.best.value:.8g}")
        loop = _advance(method, problem, loop, min(4 * step, step + 1 + steps // 50, steps))
    return loop


def chosen(condition: Bool[Array, ""], new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


@eqx.filter_jit
def _begin(method: Method, problem: Problem, steps: int) -> Loop:
    w = problem.start
    infinity, zero = jnp.full((), jnp.inf, w.dtype), jnp.int32(0)
    blank = Point(w, infinity, infinity, jnp.zeros_like(w), jnp.ones_like(w), -infinity)
    loop = Loop(
        zero, zero, jnp.array(False), zero, 0 * w[0], blank, method.start(problem, blank), jnp.full(steps, infinity)
    )
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), loop)  # weak types would compile twice


def _advance(method: Method, problem: Problem, loop: Loop, until: int) -> Loop:
    compiled = _eagerly if compiles_quickly(single(problem.objective.net)) else _traceably
    return compiled(method, problem, loop, np.array(until, np.int32))


def _steps(method: Method, problem: Problem, loop: Loop, until: Int[Array | np.ndarray, ""]) -> Loop:
    def body(loop: Loop) -> Loop:
        state, point, stride = method.step(problem, loop.state)
        old, eps = loop.best, float(jnp.finfo(stride.dtype).eps)
        # Near the optimum values differ by rounding alone, and the later point has the better slope.
        level = point.value <= old.value + 4 * eps * jnp.abs(point.value)
        value, bound = jnp.fmin(point.value, old.value), jnp.fmax(point.bound, old.bound)
        best = chosen(level, point, old)._replace(value=value, bound=bound)
        improved = jnp.where((value < old.value) | (bound > old.bound), loop.step, loop.improved)
        calm = jnp.where(stride <= max(problem.tolerance, 256 * eps), loop.calm + 1, 0)
        steepness = jnp.where(stride > _LONG_STRIDE, point.steepness, loop.steepness)
        has_settled = (calm >= _CALM_STEPS) & (best.steepness <= _FLATTENED * steepness)
        lenient = np.clip(problem.objective.resolution(eps), problem.tolerance, 1e4 * problem.tolerance)
        tolerance = jnp.where(loop.step > improved + _STALLED_STEPS, float(lenient), problem.tolerance).astype(
            value.dtype
        )
        met = problem.objective.is_met(best, problem.region, tolerance, has_settled) & jnp.isfinite(value)
        return Loop(loop.step + 1, improved, met, calm, steepness, best, state, loop.history.at[loop.step].set(value))

    return lax.while_loop(lambda loop: ~loop.is_done & (loop.step < until), body, loop)


_traceably = eqx.filter_jit(_steps)
_eagerly = eqx.filter_jit(_steps, compiler_options=QUICK_COMPILATION)  # type: ignore[call-overload, unused-ignore]
