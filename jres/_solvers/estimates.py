"""Error estimates for any plan, from its answers to random currents."""

import enum
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._linalg.constants import loaded
from .._linalg.products import take

if TYPE_CHECKING:
    from .system import System
else:
    System = Any

_PROBES = 8  # as one block they cost little more than a single solve
_TRUSTED_POWER = 0.4
"""First-order estimates are trusted while errors stay below this power of the rounding error."""
# With so few probes a mean square can be off by a factor of about 30, and a root mean square by 8.
_VARIANCE_MARGIN, _MARGIN = 30, 8


class Check(enum.Enum):
    """What a quantity is made of, which decides how rounding errors reach it."""

    RESISTANCE = enum.auto()
    PAIRS = enum.auto()
    """`Plan.all_pairs`, or a part of them."""
    TRACE = enum.auto()
    """The potentials as a whole, as in sums over distant pairs."""
    DETERMINANT = enum.auto()
    VOLTAGES = enum.auto()
    ENERGY = enum.auto()
    """`Solves.energy`, where a small error of the solve enters squared."""
    ENTRIES = enum.auto()
    """Differences of entries of the inverse, where more digits cancel than in voltages."""


def gaussian_probes(length: int, dtype: Any) -> Float[Array, "length probes"]:
    return jax.random.normal(jax.random.key(0), (length, _PROBES), jnp.float32).astype(dtype)


def probed_errors(system: System, check: Check, condition: Float[Array, ""]) -> Float[Array, "..."]:
    """The voltages of random currents have variance r, and one step of refinement shows how wrong they are.

    Relative errors, one a cell, or one in all for `TRACE` and `ENERGY`.
    """
    plan, w, factor, eps = system.plan, system.weights, system.factor, float(jnp.finfo(system.dtype).eps)
    columns, unsigned = plan.columns, plan.columns.unsigned(w.dtype)

    def refine(current: Array, _: None) -> tuple[Array, list[Array]]:
        x = plan.substitute(factor, columns.apply(current))
        voltage, size = columns.apply_transpose(x), unsigned.apply_transpose(abs(x))
        return current - w[:, None] * voltage, [jnp.mean(y**2, axis=1) for y in (voltage, size)]

    currents = jnp.sqrt(w)[:, None] * gaussian_probes(len(w), w.dtype)
    (r, correction), (size, size_correction) = lax.scan(refine, currents, length=2)[1]
    # r ≥ b_i² / (B W Bᵀ)_ii on each face, which steadies so small a sample.
    r = jnp.clip(least_resistance(system), r, _VARIANCE_MARGIN * r)
    # Once a pivot is mostly rounding, refinement is blind to what it should have been.
    breakdown = jnp.where(eps * condition < eps**_TRUSTED_POWER, 0, eps * condition)
    real = system.unless_cut(system.cells.mask.astype(w.dtype)) > 0
    voltages = jnp.where(real, _MARGIN * jnp.sqrt(correction / r) + breakdown, 0)
    overall = jnp.where(real.any(), 2 * jnp.sqrt(size_correction.sum() / size.sum()) + breakdown, 0)
    if check is Check.ENERGY:
        worst = jnp.maximum(voltages.max(initial=0), overall)
        return jnp.where(worst < eps**_TRUSTED_POWER, worst**2, worst)
    if check in (Check.VOLTAGES, Check.DETERMINANT):
        return voltages
    return overall if check is Check.TRACE else voltages + jnp.where(real, 2 * eps * size / r, 0)


def least_resistance(system: System) -> Float[Array, " m"]:
    """A lower bound on each r."""
    boundary = system.cells.boundary
    if not boundary.n_rows:
        return jnp.zeros_like(system.weights)
    diagonal = take(boundary.gram_diagonal(system.weights), boundary.index)
    return jnp.where(diagonal > 0, loaded(boundary.entries, system.dtype) ** 2 / diagonal, 0).max(axis=1, initial=0)
