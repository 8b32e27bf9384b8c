"""Solves with a factored plan, and their derivatives."""

from functools import partial
from typing import Any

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
        return _energy_between(self, b, pairs)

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


@jax.custom_jvp
def _energy_between(solves: Solves, b: Array, pairs: Array) -> Array:
    if (half := solves.plan.half_solve(solves.factor, b)) is None:
        return _by_potentials(solves, b, pairs)
    return _squared_distances(*half, pairs, solves.plan.policy.cached_entries)


@_energy_between.defjvp
def _energy_between_jvp(primals: tuple[Solves, Array, Array], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    solves, b, pairs = primals

    def energies(w: Weights, b: Array) -> Array:
        return _by_potentials(Solves(solves.plan, w, lax.stop_gradient(solves.factor)), b, pairs)

    return jax.jvp(energies, (solves.weights, b), (tangents[0].weights, tangents[1]))


def _by_potentials(solves: Solves, b: Array, pairs: Array) -> Array:
    x, plan = solves.potentials(b), solves.plan
    powers = _squared_distances(plan.columns.apply_transpose(x), solves.weights, pairs, plan.policy.cached_entries)
    return 2 * _across(dot(b.T, x), pairs) - powers


def _squared_distances(
    points: Float[Array, "rows k"], metric: Float[Array, " rows"], pairs: Array, entries: int
) -> Array:
    """Between pairs of columns. They come from one product, unless two columns so nearly agree that it cancels."""
    gram, (u, v) = dot(points.T, metric[:, None] * points), pairs.T

    def block(which: Array) -> Array:
        ends = take(pairs, which)
        differences = take(points.T, ends[:, 0]) - take(points.T, ends[:, 1])
        return jnp.sum(metric[None] * differences * differences, axis=1)

    most = 1e3 if points.dtype == jnp.float64 else 16
    cancels = anywhere((u != v) & ~lax.stop_gradient(gram[u, u] + gram[v, v] <= most * _across(gram, pairs)))
    return lax.cond(cancels, lambda: map_blocks(block, len(pairs), len(metric), entries), lambda: _across(gram, pairs))


def _across(matrix: Float[Array, "k k"], pairs: Array) -> Array:
    u, v = pairs.T
    return (matrix[u, u] - matrix[v, u]) + (matrix[v, v] - matrix[u, v])
