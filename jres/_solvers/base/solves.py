"""Solves with a factored matrix, and their derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._jax.calls import call_symmetric
from ..._jax.mapped import varying_like
from ..._linalg.columns import Columns, Matrix
from ..._linalg.implicit import Symmetric, implicit_solve

Weights = Float[Array, " m"]
Scalar = Float[Array, ""]
Both = tuple[Float[Array, "n k"], Float[Array, "m k"]]
"""On the rows and on the cells."""


class Sources(NamedTuple):
    """The right-hand sides b + C a, of which either part may be left out. In that sum, C a would lose digits."""

    into_rows: Float[Array, "n k"] | None = None
    along_cells: Float[Array, "m k"] | None = None


class Flow(NamedTuple):
    potentials: Float[Array, "n k"]
    """x = M⁻¹ (b + C a)."""
    voltages: Float[Array, "m k"]
    """Cᵀ x."""


def multiply(columns: Columns, w: Weights, x: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """M x = C W Cᵀ x."""
    return columns.apply(w[:, None] * columns.apply_transpose(x))


class Solves(eqx.Module):
    """The matrix M = C W Cᵀ at one weight vector, factored.

    Derivatives are implicit: M dx = db − dM x is solved with the same factor, which is never differentiated.
    """

    columns: Columns
    weights: Weights
    factor: PyTree
    substitute: Callable[[PyTree, Any], Any]
    """`Plan.substitute`. A bound method of an Equinox module is a pytree, so this carries the plan's tables."""
    largest_imbalance: float | None = eqx.field(static=True, default=None)
    """An energy is NaN if the work that goes in and the power that is spent differ by more than this share."""

    def flow(self, sources: Sources) -> Flow:
        b, a = sources
        if a is not None:
            b = self.columns.apply(a) if b is None else b + self.columns.apply(a)
        x = implicit_solve(_LAPLACIAN, self, varying_like(b, self.weights))
        return Flow(x, self.columns.apply_transpose(x))

    def potentials(self, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""
        return self.flow(Sources(b)).potentials

    def energy(self, b: Float[Array, "n k"]) -> Float[Array, " k"]:
        """bᵀ M⁻¹ b for each column."""
        return _energy(self, b)


class WholeSolves(Solves):
    """Its `substitute` takes b and a, and returns x and Cᵀ x. So nothing is rounded on the way between those.

    That map is symmetric, and its derivative is the same map of the currents that the change drives.
    """

    def flow(self, sources: Sources) -> Flow:
        (n, m), (b, a) = self.columns.shape, sources
        (k,) = {x.shape[1] for x in sources if x is not None}
        b = jnp.zeros((n, k), self.weights.dtype) if b is None else b
        a = jnp.zeros((m, k), self.weights.dtype) if a is None else a
        return Flow(*_whole_solve(self, varying_like((b, a), self.weights)))


_LAPLACIAN = Symmetric(
    multiply=lambda solves, x: multiply(solves.columns, solves.weights, x),
    substitute=lambda solves, b: solves.substitute(solves.factor, b),
)


@jax.custom_jvp
def _whole_solve(solves: WholeSolves, sources: Both) -> Both:
    return solves.substitute(solves.factor, sources)


@_whole_solve.defjvp
def _whole_solve_jvp(primals: tuple[WholeSolves, Both], tangents: tuple[WholeSolves, Both]) -> tuple[Both, Both]:
    """From b + C (a − W v) = 0 and v = Cᵀ x."""
    solves, (_, a) = primals
    d_solves, (d_b, d_a) = tangents
    x, voltages = _whole_solve(*primals)
    d_a -= d_solves.weights[:, None] * voltages
    if not isinstance(solves.columns, Matrix):  # Only a matrix that was computed on the device can move.
        return (x, voltages), call_symmetric(_whole_solve, solves, (d_b, d_a))

    w, d_columns = solves.weights[:, None], d_solves.columns
    d_b += d_columns.apply(a - w * voltages)
    # A heavy cell's voltage moves by dCᵀ x, and the solve takes nearly all of that back. So it is refined once.
    d_x, d_voltages = jnp.zeros_like(x), d_columns.apply_transpose(x)
    for _ in range(2):
        more_x, more_voltages = call_symmetric(_whole_solve, solves, (d_b, d_a - w * d_voltages))
        d_x, d_voltages = d_x + more_x, d_voltages + more_voltages
    return (x, voltages), (d_x, d_voltages)


def _energy_and_flow(solves: Solves, b: Array) -> tuple[Array, Flow]:
    """The energy as 2 bᵀx − xᵀMx. That is stationary at the solution, so the error of the solve enters squared."""
    x, voltages = solves.flow(Sources(b))
    work = jnp.sum(b * x, axis=0)
    power = jnp.sum(solves.weights[:, None] * voltages * voltages, axis=0)
    energy = 2 * work - power
    if solves.largest_imbalance is not None:
        energy = jnp.where(jnp.abs(work - power) <= solves.largest_imbalance * power, energy, jnp.nan)
    return energy, Flow(x, voltages)


@jax.custom_jvp
def _energy(solves: Solves, b: Array) -> Array:
    energy, _ = _energy_and_flow(solves, b)
    return energy


@_energy.defjvp
def _energy_jvp(primals: tuple[Solves, Array], tangents: tuple[Solves, Array]) -> tuple[Array, Array]:
    """For the same reason x may be held fixed, so the derivative needs no second solve."""
    energy, (x, voltages) = _energy_and_flow(*primals)
    d_solves, d_b = tangents
    d_energy = 2 * jnp.sum(d_b * x, axis=0) - jnp.sum(d_solves.weights[:, None] * voltages * voltages, axis=0)
    if isinstance(d_solves.columns, Matrix):
        currents = primals[0].weights[:, None] * voltages
        d_energy -= 2 * jnp.sum(currents * d_solves.columns.apply_transpose(x), axis=0)
    return energy, d_energy
