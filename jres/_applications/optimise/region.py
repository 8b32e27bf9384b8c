"""The weights that are allowed: each within its bounds, and each group spending its budget."""

import dataclasses
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._solvers.plan import Scalar, Weights

ByGroup = Float[Array, " groups"]

_LOG_RANGE = 60.0


class Region(eqx.Module):
    """Padding is frozen at 1, and costs nothing. Without a budget nothing costs anything."""

    lower: Weights
    upper: Weights
    costs: Weights
    group: Int[Array, " m"]
    budgets: ByGroup
    has_upper: bool = eqx.field(static=True)

    @staticmethod
    @partial(jax.jit, static_argnums=(7, 8))
    def of(
        w: Weights,
        mask: Bool[Array, " m"],
        lower: Array,
        upper: Array,
        costs: Array,
        group: Int[Array, " m"],
        budget: Array | None,
        count: int,
        has_upper: bool,
    ) -> "Region":
        """From numbers or arrays. Without a budget, each group may spend what the weights w cost."""
        lower, upper = (jnp.where(mask, x.astype(w.dtype), 1) for x in (lower, upper))
        costs = jnp.where(mask, costs.astype(w.dtype), 0)
        region = Region(lower, upper, costs, jnp.where(mask, group, 0), jnp.zeros(count, w.dtype), has_upper)
        spent = region.total(region.costs * jnp.where(mask, w, 0))
        if budget is not None:  # one number serves every group that has members
            spent = jnp.where(budget.ndim or region.total(mask.astype(w.dtype)) > 0, budget.astype(w.dtype), 0 * spent)
        return dataclasses.replace(region, budgets=spent)

    def total(self, x: Weights) -> ByGroup:
        count = len(self.budgets)
        return x.sum(keepdims=True) if count == 1 else jax.ops.segment_sum(x, self.group, count)

    def largest(self, x: Weights) -> ByGroup:
        count = len(self.budgets)
        return x.max(keepdims=True) if count == 1 else jax.ops.segment_max(x, self.group, count)

    def ratio(self, above: Weights, below: Weights) -> Weights:
        """Of two sums over each weight's group; 0 where the second is 0."""
        return quotient(self.total(above), self.total(below))[self.group]

    @property
    def spare(self) -> ByGroup:
        return jnp.maximum(self.budgets - self.total(self.costs * self.lower), 0)

    @property
    def even(self) -> Weights:
        """The weight that each would get if the spare budget were shared evenly."""
        return quotient(self.spare, self.total(jnp.where(self.upper > self.lower, self.costs, 0)))[self.group]

    @property
    def is_feasible(self) -> Bool[Array, ""]:
        slack = 1 + 16 * jnp.finfo(self.budgets.dtype).eps
        most = self.total(self.costs * jnp.where(self.costs > 0, self.upper, 0))
        met = (self.total(self.costs * self.lower) <= slack * self.budgets) & (self.budgets <= slack * most)
        ordered = (self.lower >= 0) & (self.lower <= self.upper) & (self.costs >= 0)
        return met.all() & ordered.all() & ((self.group >= 0) & (self.group < len(self.budgets))).all()

    def floored(self, share: float) -> "Region":
        """No weight falls below this share of an even one, so that the system stays solvable."""
        floor = share * jnp.where(self.costs > 0, self.even, jnp.where(self.lower > 0, 0, self.upper))
        return dataclasses.replace(self, lower=jnp.clip(floor, self.lower, self.upper))

    def scaled(self, logs: Weights) -> Weights:
        """The allowed weights that are proportional to exp(logs) in each group, where no bound stands in the way."""
        paid = (self.costs > 0) & (self.upper > self.lower)
        top = lax.stop_gradient(self.largest(jnp.where(paid, logs, -jnp.inf)))[self.group]
        shares = jnp.exp(jnp.maximum(logs - jnp.where(paid, top, logs), -_LOG_RANGE))
        return self.spent(jnp.where(paid, 0, jnp.exp(jnp.where(paid, 0, logs))), jnp.where(paid, shares, 0))

    def spent(self, base: Weights, rate: Weights) -> Weights:
        """base + t · rate within the bounds, with the t for each group that spends its budget.

        Following Bitran and Hax, a round finds t as if the free weights had no bounds, and pins those on the side
        that is overstepped most.
        """
        State = tuple[Array, Array, Array]

        def solved(base: Weights, rate: Weights, free: Array, pinned: Weights) -> Weights:
            left = self.budgets - self.total(self.costs * jnp.where(free, base, pinned))
            t = quotient(left, self.total(jnp.where(free, self.costs * rate, 0)))[self.group]
            return jnp.where(free, base + t * rate, pinned)

        def pin(state: State) -> State:
            w = solved(*lax.stop_gradient((base, rate)), *state[1:])
            allowed = jnp.clip(w, self.lower, self.upper)
            excess = self.total(self.costs * (w - allowed))[self.group]
            stuck = state[1] & (((w > allowed) & (excess >= 0)) | ((w < allowed) & (excess <= 0)))
            return stuck.any(), state[1] & ~stuck, allowed

        free = (self.upper > self.lower) & jnp.ones_like(base + rate, bool)
        _, free, pinned = lax.while_loop(
            lambda state: state[0], pin, (free.any(), free, self.lower + jnp.zeros_like(base))
        )
        return jnp.clip(solved(base, rate, free, lax.stop_gradient(pinned)), self.lower, self.upper)

    def most(self, gain: Weights) -> Scalar:
        """The largest Σ gain · w over the region. It is the dual's value, so a rounded price cannot make it too low."""
        price = self.prices(gain)
        net = gain - price[self.group] * self.costs
        reach = jnp.where(self.costs > 0, self.lower + quotient(self.spare[self.group], self.costs), jnp.inf)
        highest = jnp.minimum(self.upper, reach)
        return jnp.sum(price * self.spare) + jnp.sum(gain * self.lower + jnp.maximum(net, 0) * (highest - self.lower))

    def prices(self, gain: Weights) -> ByGroup:
        """The gain for each unit of cost at which a group's budget runs out, if the best buys come first."""
        paid = (self.costs > 0) & (self.upper > self.lower)
        worth = jnp.where(paid, quotient(gain, self.costs), -jnp.inf)
        if self.has_upper:
            room = jnp.where(paid, self.costs * (self.upper - self.lower), 0)
            share = jnp.minimum(quotient(room, self.spare[self.group]), 1)
            order = jnp.lexsort((-worth, self.group))
            before = jnp.cumsum(totals := self.total(share)) - totals
            bought = jnp.zeros_like(share).at[order].set(jnp.cumsum(share[order])) - before[self.group]
            last = jnp.minimum(totals, 1)[self.group] - 4 * jnp.finfo(gain.dtype).eps * (1 + before[self.group])
            worth = jnp.where(paid & (bought >= last), worth, -jnp.inf)
        price = self.largest(worth)
        return jnp.where(price == -jnp.inf, 0, price)


def quotient(a: Array, b: Array) -> Array:
    """a / b, or 0 where b is not positive."""
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)
