"""The two entry points."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._arrays import Values, as_real, is_traced, known
from ..._errors import AccuracyWarning, check_option, check_positive, warn
from ..._linalg.calls import is_eager
from ..._network.checked import run
from ..._network.network import Network, single
from ..._quantities.boundaries import cocycle_basis
from ..._quantities.forms import check_bounding, checked
from ..._quantities.graphs import checked_pairs
from .constraints import check_region, region_of
from .descent import Method, Problem, descend
from .multiplicative import Multiplicative, logarithm
from .objectives import Cycles, Function, Largest, Misfit, Objective, Trace
from .optimum import Optimum, summarised, with_derivative
from .quasi_newton import QuasiNewton
from .region import Region
from .with_optax import WithOptax

Named = Literal["kirchhoff", "trace", "max"]

_FLOOR, _FLOAT32_FLOOR = 1e-9, 1e-3
_FIT_LOG_RANGE = 25.0


def optimise_weights(
    net: Network,
    objective: Named | Values | Callable[[Network], Any] = "kirchhoff",
    *,
    budget: Values | None = None,
    bounds: Any = None,
    costs: Values | None = None,
    groups: Values | None = None,
    max_steps: int = 2000,
    tolerance: float = 1e-6,
    optimiser: Any = None,
    progress: bool = True,
) -> Optimum:
    """Minimise an objective over the weights with Σ costs·w = budget, starting from the network's own.

    It works under `jit` and `vmap`. The value is differentiable once, by the envelope theorem, in the budget, the
    bounds, the costs and whatever the objective depends on.

    Args:
        net: of m simplices.
        objective: "kirchhoff" (p = 1), "trace" (tr (B W Bᵀ)⁺), "max" (the largest r), or (p−1)-cycles, one a row,
            whose total resistance is to fall. These are convex. Or any function from a network to a scalar.
        budget: one number, or one for each group. By default, what the present weights cost.
        bounds: `(lower, upper)`, each None, a number or of shape (m,). Equal bounds freeze a weight.
        costs: a number or of shape (m,); by default 1.
        groups: of shape (m,), integers from 0. Each group spends a budget of its own.
        max_steps: the most evaluations of the objective.
        tolerance: stop when gap ≤ tolerance · value or, for a function, when no allowed weights gain more than this
            share to first order.
        optimiser: for a function, an Optax optimiser of the log-weights. By default, L-BFGS on the weights.
        progress: report long runs on standard error, unless traced.

    Returns:
        An `Optimum`. A concrete run that ends without converging gives an `AccuracyWarning`.

    Raises:
        ValueError: if the problem is infeasible, with the cause. Traced, the result is NaN.

    Cost: one value and gradient a step.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)
        >>> best = jres.optimise_weights(net, budget=6.0, costs=[1.0, 4.0])
        >>> print(best.weights.round(2), best.converged)
        [2. 1.] True
    """
    _check(net, max_steps, tolerance)
    region = region_of(single(net), budget, bounds, costs, groups)
    check_region(single(net), region)
    if callable(objective):
        return _solved(Function(net, objective), _general(optimiser), region, max_steps, tolerance, progress)
    if optimiser is not None:
        raise ValueError("optimiser applies only where the objective is a function; convex ones have their own step.")
    return _solved(*_convex(net, objective), region, max_steps, tolerance, progress)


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
    """Minimise the mean of log²(r / target) over all positive weights, starting from the network's own.

    Args:
        net: of m simplices.
        target: the resistances to reach, of shape (m,) or one for each pair.
        pairs: on a graph, vertex positions of shape (..., 2). By default the simplices are fitted.
        max_steps: the most evaluations of the misfit.
        tolerance: stop when a step promises less than this share of the misfit, or the misfit is below 1e-5 times it.
        optimiser: an Optax optimiser of the log-weights. By default, L-BFGS on the weights.
        progress: report long runs on standard error, unless traced.

    Returns:
        An `Optimum`, which may be a local one. A concrete run that ends without converging gives an `AccuracyWarning`.

    Raises:
        ValueError: if a target is not positive and finite.

    Cost: one value and gradient a step.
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
    misfit = Misfit(net, targets, None if ends is None else jnp.asarray(ends))
    return _solved(
        misfit, _general(optimiser), _fitting_region(lax.stop_gradient(misfit)), max_steps, tolerance, progress
    )


def _check(net: Network, max_steps: Any, tolerance: Any) -> None:
    single(net)
    check_positive("max_steps", max_steps, integer=True)
    check_positive("tolerance", tolerance)
    if not len(net.weights):
        raise ValueError("The network has no simplices, so there are no weights to choose.")


def _general(optimiser: Any) -> Method:
    return QuasiNewton() if optimiser is None else WithOptax(optimiser)


def _convex(net: Network, objective: Any) -> tuple[Objective, Method]:
    core = single(net)
    if not isinstance(objective, str):
        cycles = checked(net, objective, "cycle")
        return Cycles(net, cycles, check_bounding(_complete(net), cycles)), Multiplicative()
    check_option("objective", objective, Named)
    if objective == "max":
        return Largest(net), QuasiNewton()
    if objective == "trace":  # above graphs the basis is found once, outside the loop
        null = None if core.cells.is_graph else run(cocycle_basis, _complete(net), check=None, rank=core.rank)
        return Trace(net, null, False), QuasiNewton(is_sum=True)
    if not core.cells.is_graph:
        raise ValueError(f'The Kirchhoff index needs a graph. For p={net.degree} use objective="trace".')
    if not is_traced(core.cells) and np.max(core.host_cells().component) > 0:
        raise ValueError('The graph is not connected, so its Kirchhoff index is infinite. Use objective="trace".')
    return Trace(net, None, True), QuasiNewton(is_sum=True)


def _complete(net: Network) -> Network:
    """With every simplex present, as it is during a descent."""
    return net.with_weights(np.ones(net.weights.shape, net.weights.dtype))


@jax.jit
def _fitting_region(misfit: Misfit) -> Region:
    w, mask = misfit.net.weights, misfit.net.mask
    centre = -jnp.mean(jnp.log(jnp.where(misfit.counted, misfit.target.astype(w.dtype), 1)), where=misfit.counted)
    lower, upper = (jnp.where(mask, jnp.exp(centre + side * _FIT_LOG_RANGE), 1) for side in (-1, 1))
    return Region(lower, upper, jnp.zeros_like(w), jnp.zeros(len(w), jnp.int32), jnp.zeros(1, w.dtype), True)


def _solved(
    objective: Objective, method: Method, region: Region, steps: int, tolerance: float, progress: bool
) -> Optimum:
    problem = _posed(_constant(objective), _constant(region), float(tolerance))
    loop = lax.stop_gradient(descend(method, problem, steps, progress))
    optimum = summarised(problem, loop)
    if (value := known(optimum.value)) is not None:
        if np.isnan(value):
            raise ValueError("The objective is not finite at the starting weights.")
        if not known(optimum.converged):
            _warn(float(value), float(np.asarray(known(optimum.gap))), int(np.asarray(known(optimum.steps))), steps)
    if is_eager() and not is_traced((objective, region)):  # under a trace, a function may close over tracers
        return optimum
    return with_derivative(optimum, loop.best, objective, region)


def _constant(tree: Any) -> Any:
    return jax.tree.map(lambda x: lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else x, tree)


@eqx.filter_jit
def _posed(objective: Objective, region: Region, tolerance: float) -> Problem:
    net = objective.net
    if objective.is_convex:  # what is free is then best at its upper bound
        region = dataclasses.replace(region, lower=jnp.where(region.costs > 0, region.lower, region.upper))
    floored = region.floored(_FLOOR if net.solver.float64 or net.weights.dtype == np.float64 else _FLOAT32_FLOOR)
    w: Float[Array, " m"] = jnp.where(net.mask, net.weights, 1)
    present = jnp.where(w == 0, jnp.where(w.max() > 0, w.mean(), 1), w) if single(net).method.allow_zero else w
    start = floored.scaled(logarithm(objective.rescaled(present)))
    return Problem(
        objective, region, floored, jnp.where(((present > 0) & (present < jnp.inf)).all(), start, jnp.nan), tolerance
    )


def _warn(value: float, gap: float, steps: int, max_steps: int) -> None:
    distance = f", within {gap / abs(value):.1e} of the optimum, relatively" if gap < np.inf and value else ""
    cure = "Raise max_steps or tolerance" if steps >= max_steps else "It made no more progress; raise tolerance"
    warn(f"The optimisation did not converge: it ended after {steps:,} steps{distance}. {cure}.", AccuracyWarning)
