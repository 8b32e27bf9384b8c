"""The promise on concrete weights: a right answer, a better plan, or a warning."""

import contextlib
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from .._arrays import is_traced, known, to_device
from .._errors import AccuracyWarning, TooLargeError, warn
from .._solvers.dual_plan import DualPlan
from .._solvers.errors import energy_errors, resistance_errors, solve_errors
from .._solvers.iterative import Iterative
from .._solvers.stable import Stable
from .evaluate import Kernel, check_single, evaluate
from .network import Network

_Verdict = tuple[Network | None, float]
"""A better network if one was needed, and the estimated error that remains."""

# Networks are immutable, so each is judged once for as long as it lives.
_verdicts: dict[tuple[int, Kernel], _Verdict] = {}


def promised_error(net: Network) -> float:
    return 1e-9 if net.weights.dtype == np.float64 else 1e-3


def solve_error(net: Network) -> Float[Array, " m"]:
    return solve_errors(net._plan, net.weights).voltages


def inverse_error(net: Network) -> Float[Array, " m"]:
    return solve_errors(net._plan, net.weights).entries


def energy_error(net: Network) -> Float[Array, ""]:
    return energy_errors(net._plan, net.weights)


def overall_error(net: Network) -> Float[Array, ""]:
    return solve_errors(net._plan, net.weights).overall


def resistance_error(net: Network) -> Float[Array, " m"]:
    return resistance_errors(net._plan, net.weights)


def compute(kernel: Kernel, net: Network, *arrays: Any, estimate: Kernel = solve_error, **options: Any) -> Any:
    """`evaluate`, on a plan that is accurate if the weights are concrete."""
    return check_converged(net, evaluate(kernel, accurate(net, estimate), *arrays, **options))


def check_converged(net: Network, result: Any) -> Any:
    """An iteration that fails leaves NaN in the result. Where that is concrete, say so."""
    if (
        isinstance(net.solver, Iterative)
        and not is_traced(result)
        and any(np.isnan(x).any() for x in jax.tree.leaves(result))
    ):
        raise RuntimeError(f"{net.solver} did not converge. Raise max_steps or rtol, or use Sparse().")
    return result


def accurate(net: Network, estimate: Kernel = solve_error) -> Network:
    """The network itself, or a replanned one if its solver was left to us. Warns if neither will do."""
    check_single(net)
    if (weights := known(net.weights)) is None or is_traced(net._plan):
        return net
    if (key := (id(net), estimate)) not in _verdicts:
        with jax.core.eval_context():
            _verdicts[key] = _judge(net._replace(_weights=to_device(weights)), estimate)
        weakref.finalize(net, _verdicts.pop, key)
    better, error = _verdicts[key]
    if error > promised_error(net):
        warn(_advice(net, error), AccuracyWarning)
    return net if better is None else better._replace(_weights=net.weights)


def _judge(net: Network, estimate: Kernel) -> _Verdict:
    weights = np.asarray(net.weights)[np.asarray(net.mask)]
    if not (np.isfinite(weights) & (weights > 0)).all():  # they came out of traced code, so NaN is the answer
        return None, 0.0
    if isinstance(net.solver, Iterative) and not net._automatic:  # its tolerance is the caller's choice
        return None, 0.0

    def error_of(candidate: Network) -> float:
        return float(np.nan_to_num(evaluate(estimate, candidate), nan=np.inf, posinf=np.inf).max(initial=0))

    verdict: _Verdict = None, error_of(net)
    if net._automatic and verdict[1] > promised_error(net):
        for candidate in _alternatives(net):
            if (error := error_of(candidate)) < verdict[1]:
                verdict = candidate, error
            if error <= promised_error(net):
                break
    return verdict


def _alternatives(net: Network) -> Iterator[Network]:
    if isinstance(net._plan, DualPlan):
        yield net._replace(_plan=net._plan.primal)
    with contextlib.suppress(TooLargeError):
        yield net._replace(_rank=int(net.rank)).replan(Stable())


def _advice(net: Network, error: float) -> str:
    if net._automatic:
        cure = (
            "The network is too large for Stable(), which would cure it. Narrow the spread of the weights, "
            "drop the lightest simplices, or ask for chosen pairs"
        )
    elif isinstance(net.solver, Stable):
        cure = "The weights have moved too far from the plan: call net.replan()"
    else:
        cure = "Use solver=None or solver=jres.Stable()"
    return (
        f"The relative error may reach {min(error, 1):.0e} with {net.solver}, above {promised_error(net):.0e}. "
        f"{cure}. resistance_error(net) shows which simplices suffer."
    )
