"""Solves with a factored plan, and their derivatives."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from .._linalg.blocks import map_blocks
from .._linalg.mapped import anywhere
from .._linalg.products import dot, take
from .plan import Plan, Weights


class Solves(eqx.Module):
    """A plan at one weight vector, factored. Derivatives are implicit: they solve with the same factor."""

    plan: Plan
    weights: Weights
    factor: PyTree

    def potentials(self, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""
        multiply = partial(self.plan.multiply, self.weights)
        return lax.custom_linear_solve(multiply, b, lambda _, b: self.plan.substitute(self.factor, b), symmetric=True)

    def voltages(self, b: Float[Array, "n k"]) -> Float[Array, "m k"]:
        """Cᵀ M⁻¹ b."""
        return self.plan.columns.apply_transpose(self.potentials(b))

    def energy_between(self, b: Float[Array, "n k"], pairs: Int[Array, "pairs 2"]) -> Float[Array, " pairs"]:
        """The `energy` of the differences between these columns, from one solve a column."""
        x = self.potentials(b)
        products, voltages = dot(b.T, x), self.plan.columns.apply_transpose(x)
        gram, (u, v) = dot(voltages.T, self.weights[:, None] * voltages), pairs.T

        def across(matrix: Array) -> Array:
            return (matrix[u, u] - matrix[v, u]) + (matrix[v, v] - matrix[u, v])

        def pair_by_pair() -> Array:
            def block(which: Array) -> Array:
                ends = take(pairs, which)
                drops = take(voltages.T, ends[:, 0]) - take(voltages.T, ends[:, 1])
                return dot(drops * drops, self.weights)

            return map_blocks(block, len(pairs), len(self.weights), self.plan.policy.cached_entries)

        # Two columns that nearly agree cancel in the products. The powers then come from their differences.
        most = 1e3 if x.dtype == jnp.float64 else 16
        cancels = anywhere((u != v) & ~lax.stop_gradient(gram[u, u] + gram[v, v] <= most * across(gram)))
        return 2 * across(products) - lax.cond(cancels, pair_by_pair, lambda: across(gram))

    def energy(self, b: Float[Array, "n k"]) -> Float[Array, " k"]:
        """bᵀ M⁻¹ b for each column."""
        return _energy(self, b)


def _energy_terms(solves: Solves, b: Array) -> tuple[Array, Array, Array]:
    x = solves.potentials(b)
    voltages = solves.plan.columns.apply_transpose(x)
    # 2 bᵀx − xᵀMx is stationary at the solution, so the error of the solve enters squared.
    return 2 * jnp.sum(b * x, axis=0) - jnp.sum(solves.weights[:, None] * voltages * voltages, axis=0), x, voltages


@jax.custom_jvp
def _energy(solves: Solves, b: Array) -> Array:
    return _energy_terms(solves, b)[0]


@_energy.defjvp
def _energy_jvp(primals: tuple[Solves, Array], tangents: tuple[Solves, Array]) -> tuple[Array, Array]:
    energy, x, voltages = _energy_terms(*primals)
    dw, db = tangents[0].weights, tangents[1]
    return energy, 2 * jnp.sum(db * x, axis=0) - jnp.sum(dw[:, None] * voltages * voltages, axis=0)
