"""Sparse Cholesky factorisation, selected inversion and solves, stage by stage."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.constants import loaded
from ..._linalg.fields import Field, field_at
from ..._linalg.products import Table, add_at, take
from ..estimates import Check, gaussian_probes, probed_errors
from ..plan import Plan, Scalar, Weights
from ..system import System
from .cholesky import CholeskyStage
from .stage import Entries, Vectors

Terms = Float[Array, " terms"]
"""[w; s], standing for the matrix C W Cᵀ + diag s."""


class SparsePlan(Plan):
    stages: tuple[CholeskyStage, ...]
    pair_cells: Int[Table, " pairs"]
    """For each pair of faces of each cell: the cell, ..."""
    pair_addresses: Int[Table, " pairs"]
    """... where their entry of M is stored, ..."""
    pair_products: Table
    """... the product of their coefficients, ..."""
    pair_copies: Int[Table, " pairs"]
    """... and how often that entry stands in M."""
    diagonal: Int[Table, " n"]
    idle: Bool[Table, " n"]
    entries: int = eqx.field(static=True)

    def factor(self, w: Weights) -> Entries:
        return self.eliminate(self.terms(w))

    def substitute(self, factor: Entries, b: Vectors) -> Vectors:
        x = self._forward(factor, b)
        for stage in reversed(self.stages):
            x = stage.backward(factor, x)
        return x

    def condition(self, system: System) -> Scalar:
        """Σ M_ii (M⁻¹)_ii, estimated from half a solve."""
        probes = gaussian_probes(self.columns.shape[0], system.dtype)
        scaled = jnp.sqrt(self.columns.gram_diagonal(system.weights))[:, None] * probes
        return jnp.sum(self._forward(system.factor, scaled) ** 2) / probes.shape[1]

    def errors(self, system: System, check: Check) -> Float[Array, "..."]:
        """The solves show all but a breakdown, which the pivots alone show."""
        pivots = jnp.sum(self.columns.gram_diagonal(system.weights) * take(system.factor, self.diagonal) ** 2)
        return probed_errors(system, check, pivots)

    def resistance(self, system: System) -> Weights:
        return _selected_inverse(self, system.weights, system.factor)[: len(system.weights)]

    def inverse_diagonal(self, system: System) -> Float[Array, " faces"]:
        diagonal = _selected_inverse(self, system.weights, system.factor)[len(system.weights) :]
        return self.coordinates.apply_transpose(diagonal[:, None])[:, 0]

    def log_determinant(self, system: System) -> Scalar:
        return _log_determinant(self, system.weights, system.factor)

    def terms(self, w: Weights) -> Terms:
        return jnp.concatenate([w, self.idle.astype(w.dtype)])

    def assemble(self, terms: Terms) -> Entries:
        store = add_at(jnp.zeros(self.entries, terms.dtype), self.diagonal, terms[self.columns.shape[1] :])
        values = take(terms, self.pair_cells) * loaded(self.pair_products, terms.dtype)
        return add_at(store, self.pair_addresses, values)

    def select(self, inverse: Entries) -> Terms:
        """diag CᵀZC and diag Z: the adjoint of `assemble`."""
        coefficients = loaded(self.pair_products, inverse.dtype) * self.pair_copies.astype(inverse.dtype)
        r = jnp.zeros(self.columns.shape[1], inverse.dtype)
        r = add_at(r, self.pair_cells, coefficients * take(inverse, self.pair_addresses))
        return jnp.concatenate([r, take(inverse, self.diagonal)])

    def eliminate(self, terms: Terms) -> Entries:
        store = self.assemble(terms)
        for stage in self.stages:
            store = stage.eliminate(store)
        return store

    def invert(self, store: Entries) -> Entries:
        for stage in reversed(self.stages):
            store = stage.invert(store)
        return store

    def _forward(self, factor: Entries, b: Vectors) -> Vectors:
        for stage in self.stages:
            b = stage.forward(factor, b)
        return b


Inverted = tuple[SparsePlan, Entries, Entries]


def _selected_inverse(plan: SparsePlan, w: Weights, factor: Entries) -> Terms:
    """r and diag M⁻¹, which together are the gradient of log det M."""
    return field_at(_SELECTED_INVERSE, (plan, factor, plan.invert(factor)), plan.terms(w))


def _hessian_times(constants: Inverted, direction: Terms) -> Terms:
    plan, factor, inverse = constants
    tangent = plan.assemble(direction)
    for stage in plan.stages:
        tangent = stage.eliminate_tangent(factor, tangent)
    for stage in reversed(plan.stages):
        tangent = stage.invert_tangent(factor, inverse, tangent)
    return plan.select(tangent)


def _afresh(constants: Inverted, terms: Terms) -> Terms:
    plan = constants[0]
    return plan.select(plan.invert(plan.eliminate(terms)))


_SELECTED_INVERSE = Field(lambda constants: constants[0].select(constants[2]), _hessian_times, _afresh)


@jax.custom_jvp
def _log_determinant(plan: SparsePlan, w: Weights, factor: Entries) -> Scalar:
    return -2 * jnp.log(take(factor, plan.diagonal[:-1])).sum()


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[SparsePlan, Weights, Entries], tangents: Any) -> tuple[Scalar, Scalar]:
    plan, w, factor = primals
    r = _selected_inverse(plan, w, lax.stop_gradient(factor))[: len(w)]
    return _log_determinant(*primals), jnp.sum(r * tangents[1])
