"""Factorisation, selected inversion and solves, stage by stage."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.calls import call_symmetric
from ..._linalg.columns import Incidence
from ..._linalg.products import Table, add_at, dot, take
from ..plan import Plan, Scalar, Weights
from .stage import Stage, Store, Vectors

Terms = Float[Array, " m+n"]
"""[w; s], standing for the matrix C W Cᵀ + diag s."""


class SparsePlan(Plan):
    columns: Incidence
    stages: tuple[Stage, ...]
    pairs: Int[Table, "m pairs"]
    """Where the entry of M is stored, for each pair of faces of a simplex."""
    pair_signs: Int[Table, "m pairs"]
    diagonal: Int[Table, " n"]
    idle: Bool[Table, " n"]
    entries: int = eqx.field(static=True)

    def padding(self, dtype: jnp.dtype) -> Float[Array, " n"]:
        return self.idle.astype(dtype)

    def factor(self, w: Weights) -> Store:
        return self._eliminate(self._terms(w))

    def substitute(self, factor: Store, b: Vectors) -> Vectors:
        for stage in self.stages:
            b = stage.forward(factor, b)
        for stage in reversed(self.stages):
            b = stage.backward(factor, b)
        return b

    def condition(self, w: Weights, factor: Store) -> Scalar:
        return jnp.sum(self.columns.gram_diagonal(w) * take(factor, self.diagonal) ** 2)

    def resistance(self, w: Weights) -> tuple[Weights, Scalar]:
        r, diagonal = jnp.split(_selected_inverse(self, self._terms(w)), [len(w)])
        return r, lax.stop_gradient(jnp.sum(self.columns.gram_diagonal(w) * diagonal))

    def inverse_diagonal(self, w: Weights) -> Float[Array, " faces"]:
        return self.coordinates.apply_transpose(_selected_inverse(self, self._terms(w))[len(w) :, None])[:, 0]

    def log_determinant(self, w: Weights) -> Scalar:
        return _log_determinant(self, w)

    def _terms(self, w: Weights) -> Terms:
        return jnp.concatenate([w, self.padding(w.dtype)])

    def _assemble(self, terms: Terms) -> Store:
        w, shift = jnp.split(terms, [len(self.pairs)])
        store = add_at(jnp.zeros(self.entries, w.dtype), self.diagonal, shift)
        return add_at(store, self.pairs, w[:, None] * self.pair_signs)

    def _select(self, inverse: Store) -> Terms:
        """diag CᵀZC and diag Z: the adjoint of `_assemble`."""
        first, second = np.tril_indices(self.columns.index.shape[1])
        copies = jnp.asarray(2 - (first == second), inverse.dtype)
        return jnp.concatenate([dot(take(inverse, self.pairs) * self.pair_signs, copies), take(inverse, self.diagonal)])

    def _eliminate(self, terms: Terms) -> Store:
        store = self._assemble(terms)
        for stage in self.stages:
            store = stage.eliminate(store)
        return store

    def _invert(self, store: Store) -> Store:
        for stage in reversed(self.stages):
            store = stage.invert(store)
        return store


@jax.custom_jvp
def _selected_inverse(plan: SparsePlan, terms: Terms) -> Terms:
    """r and diag M⁻¹, which together are the gradient of log det M."""
    return plan._select(plan._invert(plan._eliminate(terms)))


@_selected_inverse.defjvp
def _selected_inverse_jvp(primals: tuple[SparsePlan, Terms], tangents: tuple[Any, Terms]) -> tuple[Terms, Terms]:
    """A Hessian is symmetric, so reverse mode runs forwards too, and keeps no history of the loops."""
    plan, terms = primals
    factor = plan._eliminate(terms)
    inverse = plan._invert(factor)
    return plan._select(inverse), call_symmetric(_hessian_times, (plan, factor, inverse), tangents[1])


def _hessian_times(operands: tuple[SparsePlan, Store, Store], direction: Terms) -> Terms:
    plan, factor, inverse = operands
    tangent = plan._assemble(direction)
    for stage in plan.stages:
        tangent = stage.eliminate_tangent(factor, tangent)
    for stage in reversed(plan.stages):
        tangent = stage.invert_tangent(factor, inverse, tangent)
    return plan._select(tangent)


@jax.custom_jvp
def _log_determinant(plan: SparsePlan, w: Weights) -> Scalar:
    return -2 * jnp.log(take(plan.factor(w), plan.diagonal[:-1])).sum()


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[SparsePlan, Weights], tangents: tuple[Any, Weights]) -> tuple[Scalar, Scalar]:
    plan, w = primals
    return _log_determinant(plan, w), jnp.sum(plan.resistance(w)[0] * tangents[1])
