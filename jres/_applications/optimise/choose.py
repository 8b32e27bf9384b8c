"""The two entry points. They check the input, pair an objective with a method, and run the descent."""

from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._arrays import Values, as_real, is_traced, known, to_device
from ..._errors import AccuracyWarning, check_option, check_positive, warn
from ..._jax.calls import is_eager
from ..._network.checked import run
from ..._network.network import Network, in_own_size_class, single
from ..._network.size_classes import Layout, cut_to, padded_to
from ..._quantities.boundaries import cocycle_basis
from ..._quantities.forms import check_bounding, checked
from ..._quantities.graphs import checked_pairs
from ..._quantities.members import refuse_several_members
from .constraints import build_region, check_bounds, check_region
from .derivatives import with_derivatives
from .descent import certified, descend
from .largest_resistance import LargestResistance
from .multiplicative import Multiplicative
from .nonconvex import KnownPairs, Misfit, UserFunction, fitting_region
from .objective import Objective
from .optimum import Optimum, summarise
from .problem import DescentMethod, pose_problem
from .quasi_newton import QuasiNewton
from .region import Region
from .total_resistance import ComplexTrace, CycleResistance, GraphTrace
from .with_optax import WithOptax

Named = Literal["kirchhoff", "trace", "max"]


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

    It works under `jit` and `vmap`. The value and the weights are differentiable once, in both modes, in the budget,
    the bounds, the costs and whatever the objective depends on. A weight at zero or at a bound stays there. Where the
    optimum is not unique, the weights take the least change. For "max" their derivative is NaN.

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

    Cost: one value and gradient a step. A derivative of the weights takes some dozens of products with the Hessian.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)
        >>> best = jres.optimise_weights(net, budget=6.0, costs=[1.0, 4.0])
        >>> print(best.weights.round(2), best.converged)
        [2. 1.] True
    """
    _check_common_arguments(net, max_steps, tolerance)
    # A sum of traces with a budget for each group falls apart into each member's own problem.
    if isinstance(objective, str) and (objective != "trace" or groups is None):
        cure = ' Or use objective="trace", with a group for each member.'
        refuse_several_members(net, f'The objective "{objective}"', cure)
    core = single(net)
    layout = Layout(is_dense=not core.cells.is_graph)
    # A function of the caller's must see the caller's own network.
    padded = net if callable(objective) else in_own_size_class(net, layout)
    region = build_region(core, single(padded), budget=budget, bounds=bounds, costs=costs, groups=groups)
    check_region(core, region)
    if not callable(objective) and not isinstance(objective, str):
        objective = padded_to(checked(net, objective, "cycle"), single(padded).cells.boundary.n_rows)
    goal, method = _objective_and_method(padded, objective, optimiser)
    optimum = _minimise(goal, method, region, max_steps=max_steps, tolerance=tolerance, progress=progress)
    return optimum if padded is net else _without_padding(optimum, net)


def fit_weights(
    net: Network,
    target: Values,
    *,
    pairs: Values | None = None,
    bounds: Any = None,
    penalty: Callable[[Array], Any] | None = None,
    max_steps: int = 500,
    tolerance: float = 1e-8,
    optimiser: Any = None,
    progress: bool = True,
) -> Optimum:
    """Minimise the mean of log²(r / target) over positive weights, starting from the network's own.

    The value and the weights are differentiable once, as those of `optimise_weights` are.

    Args:
        net: of m simplices.
        target: the resistances to reach, of shape (m,) or one for each pair.
        pairs: on a graph, vertex positions of shape (..., 2). By default the simplices are fitted.
        bounds: as for `optimise_weights`.
        penalty: a smooth function from the weights to a scalar, which is added to the misfit. Few pairs cannot
            determine many weights, and need one of these two.
        max_steps: the most evaluations of the misfit.
        tolerance: stop when a step promises less than this share of the misfit, or the misfit is below 1e-5 times it.
        optimiser: an Optax optimiser of the log-weights. By default, L-BFGS on the weights.
        progress: report long runs on standard error, unless traced.

    Returns:
        An `Optimum`, which may be a local one. A concrete run that ends without converging gives an `AccuracyWarning`.

    Raises:
        ValueError: if a target is not positive and finite, or the bounds allow no weights.

    Cost: one value and gradient a step.
    """
    _check_common_arguments(net, max_steps, tolerance)
    if penalty is not None and not callable(penalty):
        raise ValueError(f"penalty must be a function from the weights to a scalar, not a {type(penalty).__name__}.")
    targets, vertex_pairs = _checked_targets(net, target, pairs)
    # A penalty must see the caller's own weights.
    padded = in_own_size_class(net, Layout()) if pairs is None and penalty is None else net
    if padded is not net:
        targets = to_device(padded_to(targets, len(padded.weights)))
    given = build_region(single(net), single(padded), budget=None, bounds=bounds, costs=0.0, groups=None)
    misfit = Misfit(padded, targets, vertex_pairs, given.lower, given.upper, penalty)
    region, method = fitting_region(misfit), _nonconvex_method(optimiser)
    check_bounds(single(net), given)
    optimum = _minimise(misfit, method, region, max_steps=max_steps, tolerance=tolerance, progress=progress)
    return optimum if padded is net else _without_padding(optimum, net)


def _without_padding(optimum: Optimum, net: Network) -> Optimum:
    weights, support = (cut_to(x, net.weights.shape, like=net.weights) for x in (optimum.weights, optimum.support))
    return optimum._replace(weights=weights, support=support)


def _check_common_arguments(net: Network, max_steps: Any, tolerance: Any) -> None:
    single(net)  # This refuses a batch.
    check_positive("max_steps", max_steps, integer=True)
    check_positive("tolerance", tolerance)
    if len(net.weights) == 0:
        raise ValueError(
            "The network has no simplices, so there are no weights to choose. "
            "Build it in a degree p in which the complex has some."
        )


def _objective_and_method(net: Network, objective: Any, optimiser: Any) -> tuple[Objective, DescentMethod]:
    """The objective that the caller's argument describes, and the method that suits it."""
    if callable(objective):
        return UserFunction(net, function=objective), _nonconvex_method(optimiser)
    if optimiser is not None:
        raise ValueError(
            "optimiser applies only where the objective is a function; named objectives and cycles have their own "
            "method. Leave optimiser out, or give the objective as a function of the network."
        )
    if not isinstance(objective, str):
        return _cycle_objective(net, objective), Multiplicative()

    check_option("objective", objective, Named)
    if objective == "max":
        return LargestResistance(net), QuasiNewton()
    if objective == "trace":
        return _trace_objective(net), QuasiNewton(is_resistance_sum=True)
    return _kirchhoff_objective(net), QuasiNewton(is_resistance_sum=True)


def _nonconvex_method(optimiser: Any) -> DescentMethod:
    return QuasiNewton() if optimiser is None else WithOptax(optimiser)


def _cycle_objective(net: Network, given_cycles: Any) -> Objective:
    cycles = checked(net, given_cycles, "cycle")
    bounding_tolerance = check_bounding(_with_unit_weights(net), cycles)
    return CycleResistance(net, cycles=cycles, bounding_tolerance=bounding_tolerance)


def _trace_objective(net: Network) -> Objective:
    core = single(net)
    if core.cells.is_graph:
        return GraphTrace(net, is_kirchhoff=False)
    # The null space does not depend on the weights, so its basis is found once, outside the loop.
    null_basis = run(cocycle_basis, _with_unit_weights(net), check=None, rank=core.rank)
    return ComplexTrace(net, null_basis=null_basis)


def _kirchhoff_objective(net: Network) -> Objective:
    core = single(net)
    if not core.cells.is_graph:
        raise ValueError(f'The Kirchhoff index needs a graph. For p={net.degree} use objective="trace".')
    if not is_traced(core.cells) and np.max(core.host_cells().component) > 0:
        raise ValueError('The graph is not connected, so its Kirchhoff index is infinite. Use objective="trace".')
    return GraphTrace(net, is_kirchhoff=True)


def _with_unit_weights(net: Network) -> Network:
    """The network with every simplex present, as it is during a descent, even where its own weight is zero."""
    return net.with_weights(np.ones(net.weights.shape, net.weights.dtype))


def _checked_targets(net: Network, target: Any, pairs: Any) -> tuple[Float[Array, "..."], Any]:
    """The targets and the pairs of `fit_weights`, as a `Misfit` holds them."""
    vertex_pairs = None if pairs is None else checked_pairs(net, pairs, "Fitting pairs")
    targets = as_real(target, "The targets")
    if vertex_pairs is None:
        _check_targets(targets, is_counted=net.mask, item="simplex")
        return targets, None
    _check_targets(targets, is_counted=np.ones(vertex_pairs.shape[:-1], bool), item="pair")
    return targets, KnownPairs.of(vertex_pairs) if isinstance(vertex_pairs, np.ndarray) else vertex_pairs


def _check_targets(targets: Float[Array, "..."], is_counted: Bool[Array | np.ndarray, "..."], item: str) -> None:
    """There must be a target for each item. Concrete ones must be positive and finite, unless they are padding."""
    if targets.shape != is_counted.shape:
        raise ValueError(
            f"The targets have the wrong length: expected shape {is_counted.shape}, one for each {item}, "
            f"but got {targets.shape}."
        )
    if is_traced((targets, is_counted)):
        return
    values = np.asarray(targets)[np.asarray(is_counted)]
    is_valid = (values > 0) & (values < np.inf)
    if not is_valid.all():
        raise ValueError(f"Every target resistance must be positive and finite, but one is {values[~is_valid][0]}.")


def _minimise(
    objective: Objective, method: DescentMethod, region: Region, *, max_steps: int, tolerance: float, progress: bool
) -> Optimum:
    """Descend on constant copies of the inputs, and then attach the derivatives."""
    problem = pose_problem(_without_derivatives(objective), _without_derivatives(region), float(tolerance))
    # Tracers that the caller's function closes over are not among its leaves, so the result is made constant too.
    loop = lax.stop_gradient(certified(problem, descend(method, problem, max_steps, progress)))
    optimum = summarise(problem, loop)
    _check_outcome(optimum, max_steps, is_iterative=single(objective.net).plan.has_tolerance)

    # Under a trace, a function may close over tracers even though no argument is traced.
    may_be_differentiated = not is_eager() or is_traced((objective, region))
    if may_be_differentiated:
        return with_derivatives(optimum, loop.best, objective, region)
    return optimum


def _without_derivatives(tree: Any) -> Any:
    """`stop_gradient` on the tracers alone. Other leaves, such as functions and Python numbers, must stay static."""

    def stop_if_traced(leaf: Any) -> Any:
        return lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf

    return jax.tree.map(stop_if_traced, tree)


def _check_outcome(optimum: Optimum, max_steps: int, is_iterative: bool) -> None:
    """Where the result is concrete, raise if the run failed and warn if it did not converge."""
    value = known(optimum.value)
    if value is None:
        return
    if np.isnan(value):
        raise ValueError(
            "The objective is not finite at the starting weights, which are the network's own, scaled to fit the "
            "budget and the bounds. Start from other weights, or change the objective or the bounds."
        )
    if known(optimum.converged):
        return

    gap = float(np.asarray(known(optimum.gap)))
    steps = int(np.asarray(known(optimum.steps)))
    outcome = f"it ended after {steps:,} steps"
    if gap < np.inf and value != 0:
        outcome += f", within a relative distance of {gap / abs(float(value)):.1e} from the optimum"
    cure = "Raise max_steps or tolerance" if steps >= max_steps else "It made no more progress; raise tolerance"
    if is_iterative:
        cure += ", or lower the solver's rtol"
    warn(f"The optimisation did not converge: {outcome}. {cure}.", AccuracyWarning)
