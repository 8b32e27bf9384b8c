"""Error estimates for any plan, from its answers to random currents."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._linalg.constants import loaded
from ..._linalg.products import take
from .. import tuning
from .cells import Cells
from .solves import Scalar, Solves, Weights

_PROBES = 8
"""As one block, this many cost little more than a single solve."""
# With so few probes a mean square can be off by a factor of about 30, and a root mean square by 8.
_MEAN_SQUARE_MARGIN = 30
_MARGIN = 8
_TRUSTED_POWER = 0.4
"""First-order estimates are trusted while errors stay below this power of the rounding error."""


class Check(enum.Enum):
    """What a quantity is made of, which decides how rounding errors reach it."""

    RESISTANCE = enum.auto()
    PAIRS = enum.auto()
    """The resistances between all pairs of vertices, or some of them."""
    TRACE = enum.auto()
    """The potentials as a whole, as in sums over distant pairs."""
    DETERMINANT = enum.auto()
    VOLTAGES = enum.auto()
    ENERGY = enum.auto()
    """`Solves.energy`, where a small error of the solve enters squared."""
    ENTRIES = enum.auto()
    """Differences of entries of the inverse, where more digits cancel than in voltages."""


class _MeanSquares(NamedTuple):
    """Over the probes, for each cell."""

    voltage: Weights
    potential: Weights
    """Of the sum of the potentials' absolute values on the cell's faces, which is what cancels in its voltage."""


def wanted_error_in(dtype: Any) -> float:
    """What a quick way may err by, for results of this dtype, before a slower one takes over."""
    return tuning.FLOAT64_ERROR if dtype == jnp.float64 else tuning.FLOAT32_ERROR


def is_even(w: Weights) -> Bool[Array, ""]:
    """Whether the positive weights are so alike that only B itself can make M ill conditioned."""
    return w.max() <= tuning.EVEN_SPREAD * jnp.where(w > 0, w, jnp.inf).min()


def gaussian_probes(length: int, dtype: Any) -> Float[Array, "length probes"]:
    return jax.random.normal(jax.random.key(0), (length, _PROBES), jnp.float32).astype(dtype)


def probed_errors(cells: Cells, solves: Solves, check: Check, condition: Scalar) -> Float[Array, "..."]:
    """Relative errors: one for each cell, or one in all for `TRACE` and `ENERGY`.

    If each cell is driven by a random current of variance w, the voltages have variance r. One step of iterative
    refinement then shows how wrong those voltages are.
    """
    w, columns = solves.weights, solves.columns
    eps = float(jnp.finfo(w.dtype).eps)
    trusted = eps**_TRUSTED_POWER
    unsigned = columns.unsigned(w.dtype)

    def refine(currents: Array, _: None) -> tuple[Array, _MeanSquares]:
        x = solves.substitute(solves.factor, columns.apply(currents))
        voltages = columns.apply_transpose(x)
        sizes = unsigned.apply_transpose(jnp.abs(x))
        return currents - w[:, None] * voltages, _MeanSquares(jnp.mean(voltages**2, axis=1), jnp.mean(sizes**2, axis=1))

    currents = jnp.sqrt(w)[:, None] * gaussian_probes(len(w), w.dtype)
    _, squares = lax.scan(refine, currents, length=2)
    r, correction = squares.voltage
    size, size_correction = squares.potential
    r = jnp.clip(least_resistance(cells, w), r, _MEAN_SQUARE_MARGIN * r)  # The bound steadies so small a sample.

    # Once a pivot is mostly rounding, refinement is blind to what it should have been.
    breakdown = jnp.where(eps * condition < trusted, 0, eps * condition)
    of_voltages = jnp.where(cells.mask, _MARGIN * jnp.sqrt(correction / r) + breakdown, 0)
    of_potentials = jnp.where(cells.mask.any(), 2 * jnp.sqrt(size_correction.sum() / size.sum()) + breakdown, 0)
    match check:
        case Check.VOLTAGES | Check.DETERMINANT:
            return of_voltages
        case Check.TRACE:
            return of_potentials
        case Check.ENERGY:
            worst = jnp.maximum(of_voltages.max(initial=0), of_potentials)
            return jnp.where(worst < trusted, worst**2, worst)
        case _:  # These are differences of entries of the inverse, each of which is rounded.
            return of_voltages + jnp.where(cells.mask, 2 * eps * size / r, 0)


def least_resistance(cells: Cells, w: Weights) -> Weights:
    """A lower bound on each r: for each face i of the cell, r ≥ b_i² / (B W Bᵀ)_ii."""
    boundary = cells.boundary
    if not boundary.n_rows:
        return jnp.zeros_like(w)
    diagonal = take(boundary.gram_diagonal(w), boundary.index)
    bounds = jnp.where(diagonal > 0, loaded(boundary.entries, w.dtype) ** 2 / diagonal, 0)
    return bounds.max(axis=1, initial=0)
