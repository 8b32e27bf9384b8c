"""Compiled descent loops on the weights."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import is_traced
from .._errors import import_extra
from .._progress import Progress

Weights = Float[Array, " m"]
Scalar = Float[Array, ""]


class Best(NamedTuple):
    """The best point so far, and the greatest lower bound on the optimum so far."""

    weights: Weights
    value: Scalar
    lower_bound: Scalar

    def update(self, weights: Weights, value: Scalar, lower_bound: Scalar | float = -jnp.inf) -> "Best":
        improves = value < self.value
        return Best(
            jnp.where(improves, weights, self.weights),
            jnp.fmin(value, self.value),
            jnp.fmax(lower_bound, self.lower_bound),
        )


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

    objective: Callable[[Weights], Scalar]
    feasible: Callable[[Weights], Weights]
    """From log-weights to positive weights that spend the budget."""
    budget: Scalar
    tolerance: Scalar

    def start(self, logs: Weights) -> Any:
        return logs, logs, jnp.zeros((), logs.dtype), jnp.full((), jnp.inf, logs.dtype)

    def step(self, state: Any, best: Best) -> tuple[Any, Best, Array]:
        ahead, previous, run, last_value = state
        weights = self.feasible(ahead)
        value, gradient = jax.value_and_grad(self.objective)(weights)
        gain = jnp.maximum(-gradient, 0)
        # Scaling the potentials gives a feasible point of the dual, however inexact they are.
        work = (value + jnp.sum(weights * gain)) / 2
        best = best.update(weights, value, work * (work / (self.budget * gain.max())))

        stepped = jnp.log(self.feasible(jnp.log(weights) + jnp.log(gain / gain.max()) / 2))
        overshot = (run > 1) & ~(value <= last_value * (1 + 4 * jnp.finfo(value.dtype).eps))
        stepped, run = jnp.where(overshot, previous, stepped), jnp.where(overshot, 0, run)
        state = stepped + run / (run + 3) * (stepped - previous), stepped, run + 1, value
        return (state, best, ~(best.value - best.lower_bound > self.tolerance * best.value) | ~jnp.isfinite(best.value))


class Optax(eqx.Module):
    """Any Optax optimiser on the log-weights; by default L-BFGS."""

    objective: Callable[[Weights], Scalar]
    feasible: Callable[[Weights], Weights]
    optimiser: Any
    tolerance: Scalar

    def _transformation(self) -> Any:
        optax = import_extra("optax", "optimise")
        return optax.with_extra_args_support(self.optimiser or optax.lbfgs())

    def start(self, logs: Weights) -> Any:
        return logs, self._transformation().init(logs), jnp.zeros((), logs.dtype)

    def step(self, state: Any, best: Best) -> tuple[Any, Best, Array]:
        logs, inner, steepest = state

        def loss(logs: Weights) -> Scalar:
            return self.objective(self.feasible(logs)).astype(logs.dtype)

        value, gradient = jax.value_and_grad(loss)(logs)
        updates, inner = self._transformation().update(gradient, inner, logs, value=value, grad=gradient, value_fn=loss)
        slope = jnp.abs(gradient).max()
        steepest = jnp.maximum(slope, steepest)
        done = ~(slope > self.tolerance * steepest)
        return (logs + updates, inner, steepest), best.update(self.feasible(logs), value), done


def descend(method: Multiplicative | Optax, logs: Weights, steps: int, progress: bool) -> Loop:
    """Run until done. Progress needs no callback: the host resumes the compiled loop in ever longer runs."""
    infinity = jnp.full((), jnp.inf, logs.dtype)
    best = Best(jnp.full_like(logs, jnp.nan), infinity, -infinity)
    loop = Loop(jnp.int32(0), jnp.array(False), best, method.start(logs), jnp.full(steps, infinity))
    loop = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), loop)  # weak types would compile twice
    if progress and not is_traced((method, loop)) and not is_traced(loop := _advance(method, loop, jnp.int32(1))):
        reporter = Progress()
        while not loop.done and (step := int(loop.step)) < steps:
            loop = _advance(method, loop, jnp.int32(min(2 * step, step + 1 + steps // 100, steps)))
            reporter.update(f"step {loop.step} of {steps}, objective {loop.best.value:.8g}")
        return loop
    return _advance(method, loop, jnp.int32(steps))


@eqx.filter_jit
def _advance(method: Multiplicative | Optax, loop: Loop, until: Int[Array, ""]) -> Loop:
    def body(loop: Loop) -> Loop:
        state, best, done = method.step(loop.state, loop.best)
        return Loop(loop.step + 1, done, best, state, loop.history.at[loop.step].set(best.value))

    return lax.while_loop(lambda loop: ~loop.done & (loop.step < until), body, loop)
