"""Compiled descent loops on the log-weights."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import is_traced
from .._errors import import_extra
from .._progress import Progress
from .._solvers.plan import Scalar, Weights
from .tasks import Budgeted, Fit


class Best(NamedTuple):
    """The best point so far, and the greatest lower bound on the optimum so far."""

    weights: Weights
    value: Scalar
    slope: Weights
    lower_bound: Scalar

    def update(self, weights: Weights, value: Scalar, slope: Weights, lower_bound: Scalar | float) -> "Best":
        improves = value < self.value
        weights, slope = jnp.where(improves, weights, self.weights), jnp.where(improves, slope, self.slope)
        return Best(weights, jnp.fmin(value, self.value), slope, jnp.fmax(lower_bound, self.lower_bound))


class Loop(NamedTuple):
    step: Int[Array, ""]
    done: Bool[Array, ""]
    best: Best
    state: Any
    history: Float[Array, " steps"]


class Multiplicative(eqx.Module):
    """For f(w) = Σ yᵀ(B W Bᵀ)⁺y under a budget: the step w ← w √(−∇f), with momentum on log w.

    The plain step never raises f, and is exact on a tree. Momentum restarts whenever it does raise f.
    """

    task: Budgeted
    tolerance: float

    def start(self, logs: Weights) -> Any:
        return logs, logs, jnp.zeros((), logs.dtype), jnp.full((), jnp.inf, logs.dtype)

    def step(self, state: Any, best: Best) -> tuple[Any, Best, Array]:
        ahead, previous, run, last_value = state
        weights = self.task.feasible(ahead)
        value, slope = jax.value_and_grad(self.task.loss)(weights)
        gain = jnp.maximum(-slope, 0)
        # Scaling the potentials gives a feasible point of the dual, however inexact they are.
        work = (value + jnp.sum(weights * gain)) / 2
        best = best.update(weights, value, slope, work * (work / (self.task.total() * gain.max())))

        stepped = jnp.log(self.task.feasible(jnp.log(weights) + jnp.log(gain / gain.max()) / 2))
        overshot = (run > 1) & ~(value <= last_value * (1 + 4 * jnp.finfo(value.dtype).eps))
        stepped, run = jnp.where(overshot, previous, stepped), jnp.where(overshot, 0, run)
        state = stepped + run / (run + 3) * (stepped - previous), stepped, run + 1, value
        return state, best, ~(best.value - best.lower_bound > self.tolerance * best.value) | ~jnp.isfinite(best.value)


class Optax(eqx.Module):
    """Any Optax optimiser; by default L-BFGS."""

    task: Budgeted | Fit
    tolerance: float
    optimiser: Any

    def _transformation(self) -> Any:
        optax = import_extra("optax", "optimise")
        return optax.with_extra_args_support(self.optimiser or optax.lbfgs())

    def start(self, logs: Weights) -> Any:
        return logs, self._transformation().init(logs), jnp.zeros((), logs.dtype)

    def step(self, state: Any, best: Best) -> tuple[Any, Best, Array]:
        logs, inner, steepest = state
        weights, pull_back = jax.vjp(self.task.feasible, logs)
        value, slope = jax.value_and_grad(self.task.loss)(weights)
        (gradient,) = pull_back(slope)
        updates, inner = self._transformation().update(
            gradient, inner, logs, value=value, grad=gradient, value_fn=lambda x: self.task.loss(self.task.feasible(x))
        )
        steepness = jnp.abs(gradient).max()
        steepest = jnp.maximum(steepness, steepest)
        done = ~(steepness > self.tolerance * steepest)
        return (logs + updates, inner, steepest), best.update(weights, value, slope, -jnp.inf), done


Method = Multiplicative | Optax


def descend(method: Method, steps: int, progress: bool) -> Loop:
    """Run until done. Progress needs no callback: the host resumes the compiled loop in ever longer runs."""
    loop = _begin(method, steps)
    if not progress or is_traced(loop) or is_traced(loop := _advance(method, loop, np.array(1, np.int32))):
        return _advance(method, loop, np.array(steps, np.int32))
    reporter = Progress()
    while not loop.done and (step := int(loop.step)) < steps:
        loop = _advance(method, loop, np.array(min(4 * step, step + 1 + steps // 50, steps), np.int32))
        reporter.update(f"step {loop.step} of {steps}, objective {loop.best.value:.8g}")
    return loop


@eqx.filter_jit
def _begin(method: Method, steps: int) -> Loop:
    logs = method.task.first_logs()
    infinity, unknown = jnp.full((), jnp.inf, logs.dtype), jnp.zeros_like(logs)
    best = Best(unknown, infinity, unknown, -infinity)
    loop = Loop(jnp.int32(0), jnp.array(False), best, method.start(logs), jnp.full(steps, infinity))
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), loop)  # weak types would compile twice


@eqx.filter_jit
def _advance(method: Method, loop: Loop, until: Int[Array, ""]) -> Loop:
    def body(loop: Loop) -> Loop:
        state, best, done = method.step(loop.state, loop.best)
        return Loop(loop.step + 1, done, best, state, loop.history.at[loop.step].set(best.value))

    return lax.while_loop(lambda loop: ~loop.done & (loop.step < until), body, loop)
