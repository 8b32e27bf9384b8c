"""From the caller's budget, bounds, costs and groups to a `Region`. Whatever is concrete is checked."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Integer

from ..._arrays import Values, as_array, as_real, is_traced, known
from ..._jax.compilation import bounded_jit
from ..._network.core import Core
from ..._network.size_classes import padded_to
from ..._solvers import Weights
from .region import BUDGET_SLACK_EPSILONS, Mask, Region

_GROUP_LIMIT = 2**24
"""Every number up to the largest group's gets a budget, so a huge label, such as a hash, would exhaust the memory."""


class _Groups(NamedTuple):
    labels: Int[Array | np.ndarray, " m"]
    group_count: int


class _HostRegion(NamedTuple):
    """The arrays of a concrete `Region`, on the host."""

    lower: Float[np.ndarray, " m"]
    upper: Float[np.ndarray, " m"]
    costs: Float[np.ndarray, " m"]
    group: Int[np.ndarray, " m"]
    budgets: Float[np.ndarray, " groups"]

    def group_sum(self, x: Float[np.ndarray, " m"] | Bool[np.ndarray, " m"]) -> Float[np.ndarray, " groups"]:
        return np.bincount(self.group, weights=x, minlength=len(self.budgets))

    def cost_of(self, weights: Float[np.ndarray, " m"]) -> Float[np.ndarray, " groups"]:
        """What each group pays for these weights. One that costs nothing may be infinite."""
        return self.group_sum(self.costs * np.where(self.costs > 0, weights, 0))


def build_region(
    core: Core, padded: Core, *, budget: Values | None, bounds: Any, costs: Values | None, groups: Any
) -> Region:
    """The region that the arguments of `optimise_weights` describe. Only their forms are checked here.

    The arguments belong to `core`, and the region to `padded`, which is the same network or that in its size class.
    """
    given_lower, given_upper = _split_bounds(bounds)
    lower = _per_simplex(core, given_lower, "lower bounds", default=0.0)
    upper = _per_simplex(core, given_upper, "upper bounds", default=np.inf)
    unit_costs = _per_simplex(core, costs, "costs", default=1.0)

    budgets = None if budget is None else as_real(budget, "The budget")
    grouping = _read_groups(core, groups, budgets)
    if budgets is not None and budgets.ndim > 0:
        is_one_per_group = groups is not None and budgets.shape == (grouping.group_count,)
        if not is_one_per_group:
            raise ValueError(
                f"The budget must be one positive number, or one for each group, not of shape {budgets.shape}. "
                "For several budgets, give a flat array of them together with groups."
            )

    def with_padding(x: Any) -> Any:
        return x if padded is core or x.ndim == 0 else padded_to(x, len(padded.weights))

    return _assemble_region(
        weights=padded.weights,
        mask=padded.cells.mask,
        lower=with_padding(lower),
        upper=with_padding(upper),
        costs=with_padding(unit_costs),
        group=with_padding(grouping.labels),
        budgets=budgets,
        group_count=grouping.group_count,
        has_upper=given_upper is not None,
    )


def _split_bounds(bounds: Any) -> tuple[Any, Any]:
    """The lower and the upper bounds, each as it was given or None."""
    if bounds is None:
        return None, None
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(
            "bounds must be a pair (lower, upper), each of them None, a number, or one number for each simplex."
        )
    lower, upper = bounds
    return lower, upper


def _per_simplex(core: Core, given: Any, what: str, *, default: float) -> Float[Array, "..."]:
    """One number for all the simplices, or one for each."""
    values = as_real(default if given is None else given, f"The {what}")
    if values.shape not in ((), core.weights.shape):
        raise ValueError(
            f"The {what} have the wrong length: expected one number, or one for each simplex in shape "
            f"{core.weights.shape}, but got shape {values.shape}."
        )
    return values


def _read_groups(core: Core, given: Any, budgets: Float[Array, "..."] | None) -> _Groups:
    """Each simplex's group, and the number of groups."""
    if given is None:
        return _Groups(labels=np.zeros(core.weights.shape, np.int32), group_count=1)

    labels = as_array(given)
    if labels.shape != core.weights.shape or labels.dtype.kind not in "iu":
        raise ValueError(
            f"groups must hold one integer for each simplex, in shape {core.weights.shape}, "
            f"not {labels.dtype} of shape {labels.shape}."
        )
    count_groups = _count_traced_groups if is_traced(labels) else _count_concrete_groups
    group_count = count_groups(labels, budgets)
    return _Groups(labels=labels.astype(np.int32), group_count=group_count)


def _count_traced_groups(labels: Integer[Array, " m"], budgets: Float[Array, "..."] | None) -> int:
    """The number of groups fixes a shape, so it cannot be read from traced labels."""
    if budgets is None:
        return len(labels)  # This leaves room for every simplex to be a group of its own.
    if budgets.ndim == 0:
        raise ValueError(
            "With traced groups, as under jit or vmap, the number of groups cannot be read from them. "
            "Give an array of budgets, one for each group."
        )
    return len(budgets)


def _count_concrete_groups(labels: Integer[np.ndarray, " m"], budgets: Float[Array, "..."] | None) -> int:
    """The number of groups, once every label is known to lie below it."""
    smallest = int(labels.min())
    largest = int(labels.max())
    group_count = largest + 1 if budgets is None or budgets.ndim == 0 else len(budgets)
    if smallest < 0 or largest >= min(group_count, _GROUP_LIMIT):
        raise ValueError(
            f"groups must count from 0 and have a budget each, but run from {smallest} to {largest}. "
            "Number them 0, 1, 2 and so on, and give either one budget for each or a single number."
        )
    return group_count


@partial(bounded_jit, static_argnames=("group_count", "has_upper"))
def _assemble_region(
    *,
    weights: Weights,
    mask: Mask,
    lower: Float[Array, "..."],
    upper: Float[Array, "..."],
    costs: Float[Array, "..."],
    group: Int[Array, " m"],
    budgets: Float[Array, "..."] | None,
    group_count: int,
    has_upper: bool,
) -> Region:
    """Broadcast numbers to arrays in the weights' dtype, freeze the padding, and give each group its budget."""
    dtype = weights.dtype
    region = Region(
        lower=jnp.where(mask, lower.astype(dtype), 1),
        upper=jnp.where(mask, upper.astype(dtype), 1),
        costs=jnp.where(mask, costs.astype(dtype), 0),
        group=jnp.where(mask, group, 0),
        budgets=jnp.zeros(group_count, dtype),
        has_upper=has_upper,
    )
    if budgets is None:
        # Each group may spend what its present weights cost.
        group_budgets = region.group_sum(region.costs * jnp.where(mask, weights, 0))
    elif budgets.ndim == 0:
        # One number serves every group that has members. An empty group could not spend it.
        has_members = region.group_sum(mask.astype(dtype)) > 0
        group_budgets = jnp.where(has_members, budgets.astype(dtype), 0)
    else:
        group_budgets = budgets.astype(dtype)
    return dataclasses.replace(region, budgets=group_budgets)


def check_region(core: Core, region: Region) -> None:
    """Raise a `ValueError` that names the cause if no weights are allowed. A traced region passes unchecked."""
    host = _on_host(region)
    if host is None:
        return
    _check_bounds_and_costs(core, host)
    _check_budgets_are_positive(host)
    _check_budgets_can_be_spent(host)
    if not core.method.allow_zero:
        _check_no_weight_must_be_zero(core, host)


def check_bounds(core: Core, region: Region) -> None:
    """The same for a region that has bounds alone."""
    host = _on_host(region)
    if host is None:
        return
    _check_bounds_and_costs(core, host._replace(costs=np.ones_like(host.costs)))
    if not core.method.allow_zero:
        _check_no_weight_must_be_zero(core, host)


def _on_host(region: Region) -> _HostRegion | None:
    arrays: dict[str, Any] = {name: known(getattr(region, name)) for name in _HostRegion._fields}
    return None if any(array is None for array in arrays.values()) else _HostRegion(**arrays)


def _check_bounds_and_costs(core: Core, region: _HostRegion) -> None:
    def refuse(is_faulty: Bool[np.ndarray, " m"], cause: str, cure: str) -> None:
        if is_faulty.any():
            simplex = core.name(int(is_faulty.argmax()))
            raise ValueError(f"The bounds and costs are infeasible: the simplex {simplex} {cause}. {cure}.")

    # The first three tests negate what is valid, so that NaN fails them too.
    refuse(
        ~((region.lower >= 0) & (region.lower < np.inf)),
        cause="has a lower bound that is negative or not finite",
        cure="Use 0 for no lower bound",
    )
    refuse(
        ~(region.upper >= region.lower),
        cause="has an upper bound below its lower bound, or one that is NaN",
        cure="Give the bounds as (lower, upper), with inf for no upper bound",
    )
    refuse(
        ~((region.costs >= 0) & (region.costs < np.inf)),
        cause="has a cost that is negative or not finite",
        cure="Give it a finite cost of 0 or more",
    )
    refuse(
        (region.costs == 0) & (region.upper == np.inf),
        cause="costs nothing and has no upper bound, so its weight could grow for ever",
        cure="Give it a positive cost or an upper bound",
    )


def _check_budgets_are_positive(region: _HostRegion) -> None:
    """A budget of zero is allowed only for a group in which nothing costs anything."""
    is_positive = (region.budgets > 0) & (region.budgets < np.inf)
    has_costs = region.group_sum(region.costs > 0) > 0
    is_unused = ~has_costs & (region.budgets == 0)
    is_faulty = ~is_positive & ~is_unused
    if is_faulty.any():
        raise ValueError(f"The budget must be positive and finite, not {region.budgets[is_faulty.argmax()]}.")


def _check_budgets_can_be_spent(region: _HostRegion) -> None:
    """Each budget must lie between what its group's lower bounds cost and what its upper bounds cost."""
    least_cost = region.cost_of(region.lower)
    greatest_cost = region.cost_of(region.upper)
    slack = 1 + BUDGET_SLACK_EPSILONS * np.finfo(region.lower.dtype).eps
    is_too_small = least_cost > slack * region.budgets
    is_too_large = region.budgets > slack * greatest_cost
    is_faulty = is_too_small | is_too_large
    if not is_faulty.any():
        return

    group = int(is_faulty.argmax())
    subject = f"the budget of group {group}" if len(region.budgets) > 1 else "the budget"
    if is_too_small[group]:
        cause = f"the lower bounds cost already {least_cost[group]:.6g}"
        cure = "Raise the budget, or reduce the lower bounds"
    else:
        cause = f"the upper bounds cost only {greatest_cost[group]:.6g}"
        cure = "A budget must be spent in full, so reduce it, or raise the upper bounds"
    raise ValueError(f"The problem is infeasible: {subject} is {region.budgets[group]:.6g}, but {cause}. {cure}.")


def _check_no_weight_must_be_zero(core: Core, region: _HostRegion) -> None:
    """A weight must be zero if its upper bound is, or if the other lower bounds take its group's whole budget."""
    is_budget_exhausted = region.cost_of(region.lower) >= region.budgets
    is_starved = (region.lower == 0) & (region.costs > 0) & is_budget_exhausted[region.group]
    must_be_zero = (region.upper == 0) | is_starved
    if must_be_zero.any():
        simplex = core.name(int(must_be_zero.argmax()))
        raise ValueError(
            f"The bounds and the budget leave the simplex {simplex} no weight but zero, which is infeasible unless the "
            "network is built with allow_zero=True. Build it so, or loosen the bounds or the budget."
        )
