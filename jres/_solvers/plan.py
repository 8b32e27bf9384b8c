"""What every solver provides on the device."""

import abc
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._linalg.blocks import map_blocks
from .._linalg.columns import Columns

Weights = Float[Array, " m"]
Scalar = Float[Array, ""]

_MAX_SOLVED_ENTRIES = 10**10


class Plan(eqx.Module):
    """The system M = C W Cᵀ, where C = P B is the boundary matrix in the solver's own coordinates.

    Then R = Cᵀ M⁻¹ C, and Pᵀ M⁻¹ P is a generalised inverse of B W Bᵀ. Rows of C that are zero are padding,
    and have 1 on the diagonal of M.
    """

    columns: Columns
    coordinates: Columns

    @abc.abstractmethod
    def factor(self, w: Weights) -> Any:
        """Whatever `substitute` needs. It is never differentiated."""

    @abc.abstractmethod
    def substitute(self, factor: Any, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""

    @abc.abstractmethod
    def log_determinant(self, w: Weights) -> Scalar:
        """log det B_S W B_Sᵀ, for the row basis S."""

    @abc.abstractmethod
    def condition(self, w: Weights, factor: Any) -> Scalar:
        """How much the factorisation magnified rounding errors, as far as the factor alone shows."""

    def padding(self, dtype: jnp.dtype) -> Float[Array, " n"]:
        return (self.columns.gram_diagonal(jnp.ones(self.columns.shape[1], dtype)) == 0).astype(dtype)

    def multiply(self, w: Weights, x: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M x, off the padding."""
        return self.columns.apply(w[:, None] * self.columns.apply_transpose(x))

    def system(self, w: Weights) -> "System":
        return System(self, w, self.factor(lax.stop_gradient(w)))

    def resistance(self, w: Weights) -> tuple[Weights, Scalar]:
        """r, and a bound on its relative error in units of the rounding error."""
        return self._energies(w, self.columns), jnp.asarray(jnp.inf, w.dtype)

    def inverse_diagonal(self, w: Weights) -> Float[Array, " faces"]:
        """diag Pᵀ M⁻¹ P."""
        return self._energies(w, self.coordinates)

    def inverse_times(self, w: Weights, columns: Columns) -> Float[Array, "n k"]:
        """M⁻¹ times a constant matrix, in full."""
        return self.system(w).solve(columns.dense(w.dtype))

    def _energies(self, w: Weights, columns: Columns) -> Float[Array, " k"]:
        count, height = columns.shape[1], len(w)
        if count * height > _MAX_SOLVED_ENTRIES:
            raise ValueError(
                f"Without a factorisation this takes {count:,} solves on {height:,} simplices, past the limit of "
                f"{_MAX_SOLVED_ENTRIES:,} for their product. Use estimate_resistance (--epsilon), or chosen pairs."
            )
        system = self.system(w)

        def block(which: Array) -> Array:
            return system.energy(columns.apply(jax.nn.one_hot(which, count, dtype=w.dtype, axis=0)))

        return map_blocks(block, count, height)


class System(eqx.Module):
    """A plan at one weight vector, factored. Derivatives are implicit: they solve with the same factor."""

    plan: Plan
    weights: Weights
    factor: Any

    def solve(self, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""
        multiply = partial(self.plan.multiply, self.weights)
        return lax.custom_linear_solve(multiply, b, lambda _, b: self.plan.substitute(self.factor, b), symmetric=True)

    def energy(self, b: Float[Array, "n k"]) -> Float[Array, " k"]:
        """bᵀ M⁻¹ b for each column."""
        return _energy(self, b)


def _energy_terms(system: System, b: Array) -> tuple[Array, Array, Array]:
    x = system.solve(b)
    squares = system.plan.columns.apply_transpose(x) ** 2
    # 2 bᵀx − xᵀMx is stationary at the solution, so the error of the solve enters squared.
    return 2 * jnp.sum(b * x, axis=0) - jnp.sum(system.weights[:, None] * squares, axis=0), x, squares


@jax.custom_jvp
def _energy(system: System, b: Array) -> Array:
    return _energy_terms(system, b)[0]


@_energy.defjvp
def _energy_jvp(primals: tuple[System, Array], tangents: tuple[System, Array]) -> tuple[Array, Array]:
    energy, x, squares = _energy_terms(*primals)
    dw, db = tangents[0].weights, tangents[1]
    return energy, 2 * jnp.sum(db * x, axis=0) - jnp.sum(dw[:, None] * squares, axis=0)
