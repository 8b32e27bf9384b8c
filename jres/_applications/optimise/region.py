"""The feasible region: each weight lies within its bounds, and each group spends its budget."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, machine_epsilon

ByGroup = Float[Array, " groups"]
Mask = Bool[Array, " m"]

BUDGET_SLACK_EPSILONS = 16
"""A budget may miss what its bounds cost by this many machine epsilons, because that cost is a rounded sum."""

_LOG_RANGE = 60.0
"""When weights are scaled, none starts more than e⁶⁰ below its group's largest, so none underflows in float32."""

_CUMULATIVE_SUM_EPSILONS = 4
"""The rounding allowed for in a running total, in machine epsilons relative to its size."""


class _Pegging(NamedTuple):
    """The state of the loop in `Region.project`."""

    has_changed: Bool[Array, ""]
    """Whether the last round fixed a weight, so that another round is needed."""
    is_free: Mask
    fixed_weights: Weights
    """The values of the weights that are no longer free. Its other entries are not read."""


class Region(eqx.Module):
    """The weights with lower ≤ w ≤ upper and, in each group, Σ costs·w = budget.

    Padding is frozen at 1 and costs nothing. A problem without a budget has costs and budgets of zero.
    """

    lower: Weights
    upper: Weights
    costs: Weights
    group: Int[Array, " m"]
    """The position in `budgets` of each weight's group."""
    budgets: ByGroup
    has_upper: bool = eqx.field(static=True)
    """Whether upper bounds were given. Without them, `knapsack_multipliers` needs no sort."""

    def group_sum(self, x: Weights) -> ByGroup:
        group_count = len(self.budgets)
        if group_count == 1:  # A plain reduction is cheaper than a scatter.
            return x.sum(keepdims=True)
        return jax.ops.segment_sum(x, self.group, group_count)

    def group_max(self, x: Weights) -> ByGroup:
        group_count = len(self.budgets)
        if group_count == 1:
            return x.max(keepdims=True)
        return jax.ops.segment_max(x, self.group, group_count)

    def group_ratio(self, numerator: Weights, denominator: Weights) -> Weights:
        """For each weight, Σ numerator / Σ denominator over its group, or 0 where the second sum is 0."""
        ratios = divide_or_zero(self.group_sum(numerator), self.group_sum(denominator))
        return ratios[self.group]

    @property
    def is_movable(self) -> Mask:
        """False for the weights that equal bounds have frozen."""
        return self.upper > self.lower

    @property
    def is_budgeted(self) -> Mask:
        """True for the weights that compete for a budget: they can move, and they cost something."""
        return (self.costs > 0) & self.is_movable

    @property
    def spare_budgets(self) -> ByGroup:
        """What is left of each budget once the lower bounds are paid for."""
        return jnp.maximum(self.budgets - self.group_sum(self.costs * self.lower), 0)

    @property
    def even_weights(self) -> Weights:
        """What each weight would get if its group's spare budget raised all movable weights equally."""
        movable_costs = jnp.where(self.is_movable, self.costs, 0)
        return divide_or_zero(self.spare_budgets, self.group_sum(movable_costs))[self.group]

    @property
    def is_feasible(self) -> Bool[Array, ""]:
        """Whether any weights are allowed. For concrete input, `constraints.check_region` names the cause if not."""
        slack = 1 + BUDGET_SLACK_EPSILONS * machine_epsilon(self.budgets)
        paid_upper = jnp.where(self.costs > 0, self.upper, 0)  # A cost of 0 times a bound of inf would be NaN.
        least_cost = self.group_sum(self.costs * self.lower)
        greatest_cost = self.group_sum(self.costs * paid_upper)

        can_spend_budget = (least_cost <= slack * self.budgets) & (self.budgets <= slack * greatest_cost)
        has_valid_limits = (self.lower >= 0) & (self.lower <= self.upper) & (self.costs >= 0)
        has_valid_group = (self.group >= 0) & (self.group < len(self.budgets))
        return can_spend_budget.all() & has_valid_limits.all() & has_valid_group.all()

    def with_floor(self, fraction: float) -> "Region":
        """The part of the region where no weight is below this fraction of an even one, so the system stays solvable.

        A weight that costs nothing has no even share. Its upper bound stands in, unless it is already kept from zero.
        """
        costless_scale = jnp.where(self.lower > 0, 0, self.upper)
        scale = jnp.where(self.costs > 0, self.even_weights, costless_scale)
        return dataclasses.replace(self, lower=jnp.clip(fraction * scale, self.lower, self.upper))

    def scale_to_budget(self, log_weights: Weights) -> Weights:
        """The feasible weights that are proportional to exp(log_weights) in each group, but for those at a bound.

        Weights that compete for no budget are only clipped to their bounds.
        """
        is_budgeted = self.is_budgeted

        # As in a softmax, the group's largest logarithm is subtracted so that exp cannot overflow.
        group_largest = lax.stop_gradient(self.group_max(jnp.where(is_budgeted, log_weights, -jnp.inf)))
        shift = jnp.where(is_budgeted, group_largest[self.group], log_weights)
        proportions = jnp.exp(jnp.maximum(log_weights - shift, -_LOG_RANGE))

        unscaled = jnp.exp(jnp.where(is_budgeted, 0, log_weights))
        base = jnp.where(is_budgeted, 0, unscaled)
        rate = jnp.where(is_budgeted, proportions, 0)
        return self.project(base, rate)

    def project(self, base: Weights, rate: Weights) -> Weights:
        """clip(base + t · rate, lower, upper), with the t for each group that spends its budget.

        With rate = costs / h, this is the feasible point nearest to `base` in the norm Σ h Δw², and t is the budget's
        Lagrange multiplier, up to sign.

        It uses Bitran and Hax's variable fixing, or pegging. A round finds t as if the free weights had no bounds, and
        then fixes those on the side, lower or upper, that is overstepped most. It ends when a round fixes nothing.
        """
        # Reverse mode cannot pass through a while loop. So the loop only finds the active set, from constants, and one
        # more solve after it carries the derivative.
        constant_base = lax.stop_gradient(base)
        constant_rate = lax.stop_gradient(rate)

        def fix_violators(state: _Pegging) -> _Pegging:
            unbounded = self._spend_on_free(constant_base, constant_rate, state.is_free, state.fixed_weights)
            clipped = jnp.clip(unbounded, self.lower, self.upper)
            net_overshoot = self.group_sum(self.costs * (unbounded - clipped))[self.group]
            fix_at_upper = (unbounded > clipped) & (net_overshoot >= 0)
            fix_at_lower = (unbounded < clipped) & (net_overshoot <= 0)
            newly_fixed = state.is_free & (fix_at_upper | fix_at_lower)
            return _Pegging(has_changed=newly_fixed.any(), is_free=state.is_free & ~newly_fixed, fixed_weights=clipped)

        # A loop's state must keep its type, sharding included, so it starts from arrays that are like the inputs.
        is_free = self.is_movable & jnp.ones_like(base + rate, bool)
        fixed_weights = self.lower + jnp.zeros_like(base)
        initial = _Pegging(has_changed=is_free.any(), is_free=is_free, fixed_weights=fixed_weights)
        final = lax.while_loop(lambda state: state.has_changed, fix_violators, initial)

        weights = self._spend_on_free(base, rate, final.is_free, lax.stop_gradient(final.fixed_weights))
        return jnp.clip(weights, self.lower, self.upper)

    def _spend_on_free(self, base: Weights, rate: Weights, is_free: Mask, fixed_weights: Weights) -> Weights:
        """base + t · rate for the free weights, whatever their bounds, with the t that spends each group's budget."""
        unspent = self.budgets - self.group_sum(self.costs * jnp.where(is_free, base, fixed_weights))
        cost_per_unit_t = self.group_sum(jnp.where(is_free, self.costs * rate, 0))
        t = divide_or_zero(unspent, cost_per_unit_t)[self.group]
        return jnp.where(is_free, base + t * rate, fixed_weights)

    def maximise_linear(self, gain: Weights) -> Scalar:
        """The largest Σ gain·w over the region, which is a continuous knapsack problem in each group.

        What is returned is the value of its Lagrangian dual at the multipliers λ:

            Σ λ·spare + Σ gain·lower + Σ max(gain − λ costs, 0) (highest − lower)

        That is an upper bound for any λ, so a rounded multiplier cannot make it too low.
        """
        multipliers = self.knapsack_multipliers(gain)
        reduced_gain = gain - multipliers[self.group] * self.costs

        # No weight can exceed what the whole spare budget buys. This keeps the dual finite without upper bounds.
        spare_budgets = self.spare_budgets
        with_whole_budget = self.lower + divide_or_zero(spare_budgets[self.group], self.costs)
        affordable = jnp.where(self.costs > 0, with_whole_budget, jnp.inf)
        highest = jnp.minimum(self.upper, affordable)

        budget_terms = multipliers * spare_budgets
        weight_terms = gain * self.lower + jnp.maximum(reduced_gain, 0) * (highest - self.lower)
        return jnp.sum(budget_terms) + jnp.sum(weight_terms)

    def knapsack_multipliers(self, gain: Weights) -> ByGroup:
        """The budgets' Lagrange multipliers in `maximise_linear`, or 0 for a group with nothing to choose.

        The greedy solution raises weights to their upper bounds in order of gain per unit of cost. The multiplier is
        that ratio for the weight at which the budget runs out. Without upper bounds, that is the very first.
        """
        gain_per_cost = jnp.where(self.is_budgeted, divide_or_zero(gain, self.costs), -jnp.inf)
        if self.has_upper:
            gain_per_cost = jnp.where(self._exhausts_budget(gain_per_cost), gain_per_cost, -jnp.inf)
        multipliers = self.group_max(gain_per_cost)
        return jnp.where(multipliers == -jnp.inf, 0, multipliers)

    def _exhausts_budget(self, gain_per_cost: Weights) -> Mask:
        """True for the weight at which the greedy order runs out of budget, and for all later ones in its group."""
        is_budgeted = self.is_budgeted

        # Costs are counted in fractions of the group's spare budget, at most 1 each. One running total can then serve
        # all groups, whatever their scales, and an infinite upper bound does no harm.
        cost_to_fill = jnp.where(is_budgeted, self.costs * (self.upper - self.lower), 0)
        fractions = jnp.minimum(divide_or_zero(cost_to_fill, self.spare_budgets[self.group]), 1)
        group_totals = self.group_sum(fractions)
        in_earlier_groups = (jnp.cumsum(group_totals) - group_totals)[self.group]

        greedy_order = jnp.lexsort((-gain_per_cost, self.group))
        running_total = jnp.zeros_like(fractions).at[greedy_order].set(jnp.cumsum(fractions[greedy_order]))
        fraction_spent = running_total - in_earlier_groups

        fraction_available = jnp.minimum(group_totals, 1)[self.group]
        rounding = _CUMULATIVE_SUM_EPSILONS * machine_epsilon(gain_per_cost) * (1 + in_earlier_groups)
        return is_budgeted & (fraction_spent >= fraction_available - rounding)


def single_group_region(lower: Weights, upper: Weights, costs: Weights, budget: float, *, has_upper: bool) -> Region:
    """A region in which all the weights share one budget."""
    return Region(
        lower=lower,
        upper=upper,
        costs=costs,
        group=jnp.zeros(len(lower), jnp.int32),
        budgets=jnp.full(1, budget, lower.dtype),
        has_upper=has_upper,
    )
