"""Choosing the weights."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_real, is_traced
from .._errors import check_option, check_positive
from .._network.checked import run
from .._network.network import Network, single
from .._quantities.boundaries import boundary_basis
from .._quantities.forms import boundary_resistance, check_bounding, checked
from .._quantities.graphs import checked_pairs, kirchhoff_index
from .._quantities.totals import pseudoinverse_trace, total_energy
from .._solvers.estimates import Check
from .._solvers.plan import Scalar, Weights
from .descent import Loop, Method, Multiplicative, Optax, descend
from .tasks import Budgeted, Fit

Total = Literal["kirchhoff", "trace"]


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
    objective: Total | Values | Callable[[Network], Scalar] = "kirchhoff",
    *,
    budget: Values | None = None,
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
    _check(net, max_steps, tolerance)
    total = None if budget is None else as_real(budget, "The budget")
    if total is not None and (total.shape or not (is_traced(total) or 0 < float(total) < np.inf)):
        raise ValueError(f"The budget must be one positive number, not {budget}.")
    if callable(objective):
        return _optimum(Optax(Budgeted(net, objective, total), tolerance, optimiser), max_steps, progress)
    if optimiser is not None:
        raise ValueError("optimiser applies only where the objective is a function; convex ones have their own step.")
    return _optimum(Multiplicative(Budgeted(net, _convex(net, objective), total), tolerance), max_steps, progress)


def fit_weights(
    net: Network,
    target: Values,
    *,
    pairs: Values | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-8,
    optimiser: Any = None,
    progress: bool = True,
) -> Optimum:
    """Minimise the mean of log²(r / target), for the simplices or for `pairs` of vertices. It needs Optax.

    There is no budget. The other arguments and the cost are as for `optimise_weights`.
    """
    _check(net, max_steps, tolerance)
    ends = None if pairs is None else checked_pairs(net, pairs, "Fitting pairs")
    targets, shape = as_real(target, "The targets"), net.weights.shape if ends is None else ends.shape[:-1]
    if targets.shape != shape:
        raise ValueError(f"The targets have the wrong length: expected shape {shape}, but got {targets.shape}.")
    if not is_traced((targets, counted := net.mask if ends is None else np.ones(shape, bool))):
        values = np.asarray(targets)[np.asarray(counted)]
        if not ((values > 0) & (values < np.inf)).all():
            raise ValueError("Every target resistance must be positive and finite.")
    return _optimum(Optax(Fit(net, targets, ends), tolerance, optimiser), max_steps, progress)


def _check(net: Network, max_steps: int, tolerance: float) -> None:
    single(net)
    check_positive("max_steps", max_steps, integer=True)
    check_positive("tolerance", tolerance)
    if not len(net.weights):
        raise ValueError("The network has no simplices, so there are no weights to choose.")


def _convex(net: Network, objective: Any) -> Callable[[Network], Scalar]:
    if not isinstance(objective, str):
        check_bounding(net, cycles := checked(net, objective, "cycle"))
        return eqx.Partial(_total_resistance, cycles)
    check_option("objective", objective, Total)
    if objective == "trace" and net.degree != 1:  # the basis is found once, outside the loop
        return eqx.Partial(_total_energy, run(boundary_basis, lax.stop_gradient(net), check=None))
    if objective == "kirchhoff" and net.degree != 1:
        raise ValueError(f'The Kirchhoff index needs a graph. For p={net.degree} use objective="trace".')
    if objective == "kirchhoff" and not is_traced(net) and net.rank < net.face_mask.sum() - 1:
        raise ValueError('The graph is not connected, so its Kirchhoff index is infinite. Use objective="trace".')
    return kirchhoff_index if objective == "kirchhoff" else pseudoinverse_trace


def _total_resistance(cycles: Array, net: Network) -> Scalar:
    return boundary_resistance(net, cycles).sum()


def _total_energy(columns: Array, net: Network) -> Scalar:
    return run(total_energy, net, columns, check=Check.TRACE)


def _optimum(method: Method, max_steps: int, progress: bool) -> Optimum:
    optimum = _summarise(method.task, descend(method, max_steps, progress))
    if not is_traced(optimum) and np.isnan(optimum.value):
        raise ValueError("The objective is not finite at the starting weights.")
    return optimum


@eqx.filter_jit
def _summarise(task: Budgeted | Fit, loop: Loop) -> Optimum:
    weights, value, slope, lower_bound = loop.best
    value, weights = (jnp.where(value < jnp.inf, x, jnp.nan) for x in (value, weights))
    gap = jnp.maximum(value - lower_bound, 0) + 4 * jnp.finfo(value.dtype).eps * jnp.abs(value)
    history = jnp.where(jnp.isinf(loop.history), value, loop.history)
    return Optimum(weights, value, gap, task.support(weights, slope), loop.step, history)
