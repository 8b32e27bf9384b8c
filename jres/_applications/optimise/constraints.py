"""From the caller's budget, bounds, costs and groups to a region. What is concrete is checked."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ..._arrays import as_array, as_real, is_traced, known
from ..._network.core import Core
from .region import Region


def region_of(core: Core, budget: Any, bounds: Any, costs: Any, groups: Any) -> Region:
    if bounds is not None and (not hasattr(bounds, "__len__") or len(bounds) != 2):
        raise ValueError("bounds must be a pair (lower, upper), each of them None, a number or one number a simplex.")
    lower, upper = (None, None) if bounds is None else bounds
    tables = [
        _for_each(core, default if given is None else given, what)
        for given, default, what in (
            (lower, 0.0, "lower bounds"),
            (upper, np.inf, "upper bounds"),
            (costs, 1.0, "costs"),
        )
    ]
    total = None if budget is None else as_real(budget, "The budget")
    group, count = _groups(core, groups, total)
    if total is not None and total.shape not in ((), (count,) * (groups is not None)):
        raise ValueError(f"The budget must be one positive number, or one for each group, not of shape {total.shape}.")
    return Region.of(core.weights, core.cells.mask, *tables, group, total, count, upper is not None)


def check_region(core: Core, region: Region) -> None:
    """Name the cause where no weights are allowed."""
    tables = [known(x) for x in (region.lower, region.upper, region.costs, region.group, region.budgets)]
    if any(table is None for table in tables):
        return
    lower, upper, costs, group, budgets = (np.asarray(table) for table in tables)
    least, most = (np.bincount(group, costs * np.where(costs > 0, x, 0), len(budgets)) for x in (lower, upper))
    slack, paid = 1 + 16 * np.finfo(lower.dtype).eps, np.bincount(group, costs > 0, len(budgets)) > 0
    faults = {
        "has a lower bound that is negative or not finite": ~((lower >= 0) & (lower < np.inf)),
        "has an upper bound below its lower bound": ~(upper >= lower),
        "has a cost that is negative or not finite": ~((costs >= 0) & (costs < np.inf)),
        "costs nothing and has no upper bound, so its weight could grow for ever": (costs == 0) & (upper == np.inf),
    }
    for cause, at in faults.items():
        if at.any():
            raise ValueError(f"The bounds and costs are infeasible: the simplex {core.name(int(at.argmax()))} {cause}.")
    for g in np.flatnonzero(~((budgets > 0) & (budgets < np.inf)) & (paid | (budgets != 0))):
        raise ValueError(f"The budget must be positive and finite, not {budgets[g]}.")
    for g in np.flatnonzero((least > slack * budgets) | (budgets > slack * most)):
        side, spent = ("lower", least[g]) if least[g] > budgets[g] else ("upper", most[g])
        raise ValueError(
            f"The problem is infeasible: the budget{f' of group {g}' * (len(budgets) > 1)} is {budgets[g]:.6g}, but "
            f"the {side} bounds cost {'already' if side == 'lower' else 'only'} {spent:.6g}."
        )
    zero = (upper == 0) | ((lower == 0) & (costs > 0) & (least >= budgets)[group])
    if zero.any() and not core.method.allow_zero:
        raise ValueError(
            f"The bounds and the budget leave the simplex {core.name(int(zero.argmax()))} no weight but zero, which is "
            "infeasible unless the network is built with allow_zero=True."
        )


def _for_each(core: Core, given: Any, what: str) -> Float[Array, "..."]:
    values = as_real(given, f"The {what}")
    if values.shape not in ((), core.weights.shape):
        raise ValueError(
            f"The {what} have the wrong length: expected one number or shape {core.weights.shape}, not {values.shape}."
        )
    return values


def _groups(core: Core, given: Any, budget: Array | None) -> tuple[Any, int]:
    """Each simplex's group, and their number."""
    if given is None:
        return np.zeros(core.weights.shape, np.int32), 1
    group = as_array(given)
    if group.shape != core.weights.shape or group.dtype.kind not in "iu":
        raise ValueError(f"groups must hold one integer for each simplex, not {group.dtype} of shape {group.shape}.")
    if is_traced(group):
        if budget is not None and not budget.ndim:
            raise ValueError("With traced groups, give an array of budgets: its length is their number.")
        return group.astype(np.int32), len(group) if budget is None else len(budget)
    count = len(budget) if budget is not None and budget.ndim else int(group.max()) + 1
    if group.min() < 0 or group.max() >= min(count, 2**24):
        raise ValueError(
            f"groups must count from 0 and have a budget each, but run from {group.min()} to {group.max()}."
        )
    return group.astype(np.int32), count
