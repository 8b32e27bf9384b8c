"""Error estimates for any plan, from its answers to random currents."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._linalg.columns import Incidence
from .._linalg.products import take
from .dual_plan import DualPlan
from .plan import Plan, Scalar, Weights

_PROBES = 8
_TRUSTED_POWER = 0.4
"""First-order estimates are trusted while errors stay below this power of the rounding error."""


class Errors(NamedTuple):
    """Relative errors."""

    voltages: Weights
    entries: Weights
    """Of r as read from entries of the inverse, where more digits cancel."""
    overall: Scalar
    """Of the potentials as a whole, which governs sums over distant pairs."""


def solve_errors(plan: Plan, w: Weights) -> Errors:
    """The voltages of random currents have variance r, and one step of refinement shows how wrong they are."""
    columns, factor, eps = plan.columns, plan.factor(w), jnp.finfo(w.dtype).eps
    noise = jax.random.normal(jax.random.key(0), (len(w), _PROBES), jnp.float32).astype(w.dtype)
    unsigned = columns.unsigned()

    def refine(current: Array, _: None) -> tuple[Array, list[Array]]:
        x = plan.substitute(factor, columns.apply(current))
        voltage, size = columns.apply_transpose(x), unsigned.apply_transpose(abs(x))
        return current - w[:, None] * voltage, [jnp.mean(y**2, axis=1) for y in (voltage, size)]

    (r, correction), (size, size_correction) = lax.scan(refine, jnp.sqrt(w)[:, None] * noise, length=2)[1]
    if isinstance(columns, Incidence):  # r ≥ 1/M_ii on each face, which steadies so small a sample
        at_least = columns.sign**2 / take(columns.gram_diagonal(w) + plan.padding(w.dtype), columns.index)
        r = jnp.clip(at_least.max(axis=1, initial=0), r, 30 * r)
    # Once a pivot is mostly rounding, refinement is blind to what it should have been.
    lost = eps * plan.condition(w, factor)
    breakdown = jnp.where(lost < eps**_TRUSTED_POWER, 0, lost)
    real = unsigned.apply_transpose(jnp.ones((columns.shape[0], 1), w.dtype))[:, 0] > 0
    voltages = jnp.where(real, 8 * jnp.sqrt(correction / r) + breakdown, 0)
    overall = jnp.where(real.any(), 2 * jnp.sqrt(size_correction.sum() / size.sum()) + breakdown, 0)
    return Errors(voltages, voltages + jnp.where(real, 2 * eps * size / r, 0), overall)


def energy_errors(plan: Plan, w: Weights) -> Scalar:
    """The relative error of `System.energy`, where a small error of the solve enters squared."""
    errors = solve_errors(plan, w)
    worst = jnp.maximum(errors.voltages.max(initial=0), errors.overall)
    return jnp.where(worst < jnp.finfo(w.dtype).eps ** _TRUSTED_POWER, worst**2, worst)


def resistance_errors(plan: Plan, w: Weights) -> Weights:
    """The relative error of each r. The dual form subtracts, which magnifies it where w r is small."""
    if not isinstance(plan, DualPlan):
        return solve_errors(plan, w).entries
    in_cycles = plan.dual.resistance(1 / w)[0] / w
    return (solve_errors(plan.dual, 1 / w).entries * in_cycles + jnp.finfo(w.dtype).eps) / jnp.abs(1 - in_cycles)
