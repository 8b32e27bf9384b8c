"""The search direction of L-BFGS, under bounds and budgets.

This is Bertsekas's two-metric projection. Weights that press on a bound form the active set, and take a plain
projected gradient step, scaled by the Hessian's diagonal. The others are free, and take the L-BFGS step within the
subspace that keeps every budget spent.

As usual, s is a step, y is the change of the gradient over it, and H is the estimate of the inverse Hessian. D is the
inverse of the Hessian's estimated diagonal on the free weights, and zero on the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._solvers import Scalar, Weights
from .arithmetic import divide_or_zero, reciprocal_or_zero
from .objective import Point
from .region import Mask, Region

_MEMORY_SIZE = 24
"""The number of pairs (s, y) that are kept. A pair costs a few vector operations, and a step costs a factorisation."""

_ACTIVE_STEP_FRACTION = 0.1
"""A weight is active if the gradient step takes it to a bound within this fraction of the largest move.

One that has farther to go stays free, so that its move is coordinated with the others.
"""

_ACTIVE_MOBILITY = 1e-6
"""The last projection moves active weights this much less readily. They stay put, unless a budget needs them."""

_MIN_COSINE = 1e-3
"""A pair is used only if the cosine between s and y, in the diagonal metric, is above this. That keeps H positive."""

_DEFAULT_SCALING = 0.5
"""γ when no pair is usable. D suits one weight that moves alone, so a step that moves them all is damped."""


class Memory(NamedTuple):
    """The latest correction pairs (s, y), one a row. The newest comes first, and zeros fill the rest."""

    steps: Float[Array, "memory m"]
    gradient_changes: Float[Array, "memory m"]

    def with_pair(self, step: Weights, gradient_change: Weights) -> "Memory":
        """With this pair as the newest, and without the oldest."""
        return Memory(
            steps=jnp.roll(self.steps, 1, axis=0).at[0].set(step),
            gradient_changes=jnp.roll(self.gradient_changes, 1, axis=0).at[0].set(gradient_change),
        )


def empty_memory(weights: Weights) -> Memory:
    zeros = jnp.zeros((_MEMORY_SIZE, len(weights)), weights.dtype)
    return Memory(steps=zeros, gradient_changes=zeros)


class SearchDirection(NamedTuple):
    step: Weights
    inverse_metric: Weights
    """The inverse of the diagonal metric in which the step is to be projected on the region."""


class _Pairs(NamedTuple):
    """The input of the two-loop recursion. A scan hands its body one row of each field."""

    step: Float[Array, "*memory m"]
    gradient_change: Float[Array, "*memory m"]
    rho: Float[Array, "*memory"]
    """1 / sᵀy, or 0 for a pair that is to be skipped."""


def search_direction(region: Region, point: Point, hessian_diagonal: Weights, memory: Memory) -> SearchDirection:
    """−H ∇f on the free weights, and the projected gradient step on the active set."""
    weights = point.weights
    inverse_diagonal = reciprocal_or_zero(jnp.where(region.is_movable, hessian_diagonal, 0))

    # The projection removes any multiple of the costs from the gradient. Near the optimum that is nearly all of it, so
    # an estimate is subtracted first, which keeps the projection from losing the remainder to cancellation.
    multipliers = region.group_ratio(point.gradient * weights, region.costs * weights)
    gradient = point.gradient - region.costs * multipliers
    projected_weights = region.project(weights - inverse_diagonal * gradient, rate=region.costs * inverse_diagonal)

    is_active = _active_set(region, point, projected_weights)
    preconditioner = jnp.where(is_active, 0, inverse_diagonal)
    free_step = -_inverse_hessian_times(gradient, region, memory, hessian_diagonal, preconditioner)
    return SearchDirection(
        step=jnp.where(is_active, projected_weights - weights, free_step),
        inverse_metric=jnp.where(is_active, _ACTIVE_MOBILITY * inverse_diagonal, inverse_diagonal),
    )


def _active_set(region: Region, point: Point, projected_weights: Weights) -> Mask:
    """The weights that the projected gradient step leaves on a bound, and that were near it already."""
    is_on_bound = (projected_weights <= region.lower) | (projected_weights >= region.upper)
    move_sizes = jnp.abs(projected_weights - point.weights) * point.resistances
    is_near = move_sizes <= _ACTIVE_STEP_FRACTION * jnp.max(move_sizes)
    return is_on_bound & is_near


def _inverse_hessian_times(
    gradient: Weights, region: Region, memory: Memory, hessian_diagonal: Weights, preconditioner: Weights
) -> Weights:
    """H ∇f on the free weights, where `preconditioner` is D.

    The active set changes from step to step. So the memory holds whole vectors, and they are reduced to the present
    subspace here.
    """

    def reduce_gradient(vector: Weights) -> Weights:
        """v − c (cᵀD v) / (cᵀD c) in each group, for the costs c: a gradient less the part that the budgets absorb."""
        scaled_costs = region.costs * preconditioner
        multipliers = region.group_ratio(scaled_costs * vector, scaled_costs * region.costs)
        return jnp.where(preconditioner > 0, vector - region.costs * multipliers, 0)

    def reduce_step(step: Weights) -> Weights:
        """The nearest step, in the diagonal metric, that moves only free weights and leaves every budget spent."""
        return preconditioner * reduce_gradient(step * hessian_diagonal)

    steps = jax.vmap(reduce_step)(memory.steps)
    gradient_changes = jax.vmap(reduce_gradient)(memory.gradient_changes)

    # The curvature condition sᵀy > 0, with a margin. The empty rows of the memory fail it too.
    curvatures = jnp.sum(steps * gradient_changes, axis=1)
    squared_change_norms = jnp.sum(gradient_changes * preconditioner[None] * gradient_changes, axis=1)
    squared_step_norms = jnp.sum(steps * hessian_diagonal[None] * steps, axis=1)
    is_usable = curvatures > _MIN_COSINE * jnp.sqrt(squared_change_norms) * jnp.sqrt(squared_step_norms)
    rho = divide_or_zero(is_usable.astype(gradient.dtype), curvatures)

    # The initial estimate is H₀ = γ D, with γ = sᵀy / yᵀD y from the newest usable pair.
    scalings = divide_or_zero(curvatures, squared_change_norms)
    scaling = jnp.where(is_usable.any(), scalings[is_usable.argmax()], _DEFAULT_SCALING)

    pairs = _Pairs(step=steps, gradient_change=gradient_changes, rho=rho)
    return _two_loop_recursion(reduce_gradient(gradient), pairs, initial_diagonal=scaling * preconditioner)


def _two_loop_recursion(gradient: Weights, pairs: _Pairs, initial_diagonal: Weights) -> Weights:
    """H ∇f, by the two-loop recursion of L-BFGS.

    Starting from q = ∇f, it computes

        from the newest pair to the oldest:   α = ρ sᵀq,   q ← q − α y
        in between:                           z = H₀ q
        from the oldest pair to the newest:   β = ρ yᵀz,   z ← z + (α − β) s
    """

    def first_loop(q: Weights, pair: _Pairs) -> tuple[Weights, Scalar]:
        alpha = pair.rho * jnp.sum(pair.step * q)
        return q - alpha * pair.gradient_change, alpha

    def second_loop(z: Weights, pair_and_alpha: tuple[_Pairs, Scalar]) -> tuple[Weights, None]:
        pair, alpha = pair_and_alpha
        beta = pair.rho * jnp.sum(pair.gradient_change * z)
        return z + (alpha - beta) * pair.step, None

    q, alphas = lax.scan(first_loop, gradient, pairs)
    z, _ = lax.scan(second_loop, initial_diagonal * q, (pairs, alphas), reverse=True)
    return z
