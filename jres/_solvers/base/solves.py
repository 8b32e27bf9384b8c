"""Solves with a factored matrix, and their derivatives."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._jax.mapped import varying_like
from ..._linalg.columns import Columns, Matrix
from ..._linalg.implicit import Symmetric, implicit_solve

Weights = Float[Array, " m"]
Scalar = Float[Array, ""]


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
    substitute: Callable[[PyTree, Array], Array]
    """`Plan.substitute`. A bound method of an Equinox module is a pytree, so this carries the plan's tables."""

    def potentials(self, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""
        return implicit_solve(_LAPLACIAN, self, varying_like(b, self.weights))

    def voltages(self, b: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ M⁻¹ b."""
        return self.columns.apply_transpose(self.potentials(b))

    def energy(self, b: Float[Array, "n k"]) -> Float[Array, " k"]:
        """bᵀ M⁻¹ b for each column."""
        return _energy(self, b)


_LAPLACIAN = Symmetric(
    multiply=lambda solves, x: multiply(solves.columns, solves.weights, x),
    substitute=lambda solves, b: solves.substitute(solves.factor, b),
)


def _energy_and_solution(solves: Solves, b: Array) -> tuple[Array, Array, Array]:
    """The energy as 2 bᵀx − xᵀMx. That is stationary at the solution, so the error of the solve enters squared."""
    x = solves.potentials(b)
    voltages = solves.columns.apply_transpose(x)
    energy = 2 * jnp.sum(b * x, axis=0) - jnp.sum(solves.weights[:, None] * voltages * voltages, axis=0)
    return energy, x, voltages


@jax.custom_jvp
def _energy(solves: Solves, b: Array) -> Array:
    energy, _, _ = _energy_and_solution(solves, b)
    return energy


@_energy.defjvp
def _energy_jvp(primals: tuple[Solves, Array], tangents: tuple[Solves, Array]) -> tuple[Array, Array]:
    """For the same reason x may be held fixed, so the derivative needs no second solve."""
    energy, x, voltages = _energy_and_solution(*primals)
    d_solves, d_b = tangents
    d_energy = 2 * jnp.sum(d_b * x, axis=0) - jnp.sum(d_solves.weights[:, None] * voltages * voltages, axis=0)
    if isinstance(d_solves.columns, Matrix):  # Only a matrix that was computed on the device can move.
        currents = primals[0].weights[:, None] * voltages
        d_energy -= 2 * jnp.sum(currents * d_solves.columns.apply_transpose(x), axis=0)
    return energy, d_energy
