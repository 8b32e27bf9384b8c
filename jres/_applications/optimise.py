"""Choosing the weights."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._arrays import as_real, is_traced
from .._errors import check_option, check_positive
from .._network.evaluate import check_single, evaluate
from .._network.network import Network
from .._quantities.boundaries import boundary_basis
from .._quantities.forms import boundary_resistance, check_bounding, checked
from .._quantities.graphs import checked_pairs, kirchhoff_index, pairwise_resistance
from .._quantities.resistance import resistance
from .._quantities.totals import pseudoinverse_trace, total_energy
from .descent import Loop, Multiplicative, Optax, Scalar, Weights, descend

Total = Literal["kirchhoff", "trace"]

_FLOOR, _FLOAT32_FLOOR = 1e-9, 1e-3
_FIT_LOG_RANGE = 25.0


class Optimum(NamedTuple):
    """The result of `optimise_weights` or `fit_weights`."""

    weights: Weights
    """Positive, so that `with_weights` accepts them. A weight whose optimum is zero is tiny."""
    value: Scalar
    gap: Scalar
    """A certified bound on value − optimum for the convex objectives, and `inf` for the others."""
    support: Bool[Array, " m"]
    """False where the weight is heading for zero."""
    steps: Int[Array, ""]
    history: Float[Array, " max_steps"]
    """The best value after each step. It stays level after the last."""


def optimise_weights(
    net: Network,
    objective: Total | ArrayLike | Callable[[Network], Scalar] = "kirchhoff",
    *,
    budget: ArrayLike | None = None,
    max_steps: int = 2000,
    tolerance: float = 1e-6,
    optimiser: Any = None,
    progress: bool = True,
) -> Optimum:
    """Minimise an objective over weights that sum to `budget`, from the network's own. It can be vmapped.

    Args:
        objective: "kirchhoff" (p = 1), "trace" (tr (B W Bᵀ)⁺), or (p−1)-cycles, one a row, whose total
            resistance is to fall. These are convex. Or a function from a network to a scalar, which needs Optax.
        budget: by default, the sum of the present weights.
        tolerance: stop when gap ≤ tolerance · value or, for a function, when the gradient has fallen so far.
        optimiser: for a function, an Optax optimiser of the log-weights. By default L-BFGS.
        progress: report long runs on standard error, unless traced.

    Cost: one value and gradient a step.
    """
    logs = _start(net, max_steps, tolerance)
    budget = (
        jnp.sum(net.weights, where=net.mask) if budget is None else as_real(budget, "The budget").astype(logs.dtype)
    )
    if budget.shape or not (is_traced(budget) or 0 < float(budget) < np.inf):
        raise ValueError(f"The budget must be one positive number, not {budget}.")
    feasible = eqx.Partial(_spend, net.mask, budget, _FLOOR if net.solver.float64 else _FLOAT32_FLOOR)
    method: Optax | Multiplicative
    if callable(objective):
        loss = eqx.Partial(_at_weights, net, objective)
        method = Optax(loss, feasible, optimiser, jnp.asarray(tolerance))
    elif optimiser is not None:
        raise ValueError("optimiser applies only where the objective is a function; convex ones have their own step.")
    else:
        loss = eqx.Partial(_at_weights, net, _convex(net, objective))
        method = Multiplicative(loss, feasible, budget, jnp.asarray(tolerance))
    loop = descend(method, logs, max_steps, progress)
    return _optimum(loop, net.mask & _in_support(loss, loop.best.weights, net.mask))


def fit_weights(
    net: Network,
    target: ArrayLike,
    *,
    pairs: ArrayLike | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-8,
    optimiser: Any = None,
    progress: bool = True,
) -> Optimum:
    """Minimise the mean of log²(r / target), for the simplices or for `pairs` of vertices. It needs Optax.

    There is no budget. The other arguments and the cost are as for `optimise_weights`.
    """
    logs = _start(net, max_steps, tolerance)
    if pairs is not None:
        pairs = checked_pairs(net, pairs, "Fitting pairs")
    counted = net.mask if pairs is None else jnp.ones(np.shape(pairs)[:-1], bool)
    target = as_real(target, "The targets")
    if target.shape != counted.shape:
        raise ValueError(f"The targets have the wrong length: expected shape {counted.shape}, but got {target.shape}.")
    target = jnp.where(counted, target, 1).astype(logs.dtype)
    if not is_traced(target) and not ((target > 0) & (target < np.inf)).all():
        raise ValueError("Every target resistance must be positive and finite.")
    loss = eqx.Partial(_at_weights, net, eqx.Partial(_misfit, target, counted, pairs))
    # r scales as 1/w, so the best common factor is known.
    logs += _log_ratios(target, counted, pairs, net).sum() / counted.sum()
    method = Optax(loss, eqx.Partial(_near, logs), optimiser, jnp.asarray(tolerance))
    return _optimum(descend(method, logs, max_steps, progress), net.mask)


def _start(net: Network, max_steps: int, tolerance: float) -> Weights:
    check_single(net)
    check_positive("max_steps", max_steps, integer=True)
    check_positive("tolerance", tolerance)
    if not len(net.weights):
        raise ValueError("The network has no simplices, so there are no weights to choose.")
    return jnp.log(jnp.where(net.mask, jnp.where(net.weights > 0, net.weights, jnp.nan), 1))


def _convex(net: Network, objective: Any) -> Callable[[Network], Scalar]:
    if not isinstance(objective, str):
        check_bounding(net, cycles := checked(net, objective, "cycle"))
        return eqx.Partial(_total_resistance, cycles)
    check_option("objective", objective, Total)
    if objective == "trace" and net.degree > 1:  # the basis is found once, outside the loop
        return eqx.Partial(_total_energy, evaluate(boundary_basis, lax.stop_gradient(net)))
    if objective == "kirchhoff" and net.degree > 1:
        raise ValueError(f'The Kirchhoff index needs a graph. For p={net.degree} use objective="trace".')
    if objective == "kirchhoff" and not is_traced(net) and np.asarray(net._witnesses.component).max() > 0:
        raise ValueError('The graph is not connected, so its Kirchhoff index is infinite. Use objective="trace".')
    return kirchhoff_index if objective == "kirchhoff" else pseudoinverse_trace


def _at_weights(net: Network, objective: Callable[[Network], Scalar], weights: Weights) -> Scalar:
    return objective(net.with_weights(weights))


def _total_resistance(cycles: Array, net: Network) -> Scalar:
    return boundary_resistance(net, cycles).sum()


def _total_energy(columns: Array, net: Network) -> Scalar:
    return evaluate(total_energy, net, columns)


def _log_ratios(target: Array, counted: Array, pairs: Any, net: Network) -> Array:
    r = resistance(net) if pairs is None else pairwise_resistance(net, pairs)
    return jnp.log(jnp.where(counted, r, 1) / target)


def _misfit(target: Array, counted: Array, pairs: Any, net: Network) -> Scalar:
    return jnp.sum(_log_ratios(target, counted, pairs, net) ** 2) / counted.sum()


def _spend(mask: Array, budget: Scalar, floor: float, logs: Weights) -> Weights:
    """Shares of the budget, none below `floor` times the mean, so that the system stays solvable."""
    shares = jnp.maximum(jax.nn.softmax(logs, where=mask), floor / mask.sum()) * mask
    return jnp.where(mask, budget * shares / shares.sum(), 1)


def _near(start: Weights, logs: Weights) -> Weights:
    return jnp.exp(jnp.clip(logs, start - _FIT_LOG_RANGE, start + _FIT_LOG_RANGE))


@eqx.filter_jit
def _in_support(loss: Callable[[Weights], Scalar], weights: Weights, mask: Array) -> Bool[Array, " m"]:
    """At an optimum, either a weight or the excess of its slope over the common one is zero. Pick the smaller."""
    slope, total = jax.grad(loss)(weights), jnp.sum(weights, where=mask)
    common = jnp.sum(weights * slope) / total
    excess = jnp.nan_to_num((slope - common) / jnp.abs(common))
    return weights / total * mask.sum() >= jnp.clip(excess, 1e-6, 1e-2)


def _optimum(loop: Loop, support: Array) -> Optimum:
    weights, value, lower_bound = loop.best
    if not is_traced(value) and not np.isfinite(value):
        raise ValueError("The objective is not finite at the starting weights.")
    value = jnp.where(value < jnp.inf, value, jnp.nan)
    gap = jnp.maximum(value - lower_bound, 0) + 4 * jnp.finfo(value.dtype).eps * jnp.abs(value)
    return Optimum(weights, value, gap, support, loop.step, jnp.where(jnp.isinf(loop.history), value, loop.history))
