"""A dense plan that finds r on the sparse pattern, in a kernel. A batch of weights then fills the vector registers."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._linalg.columns import Incidence
from .._linalg.constants import loaded
from .._linalg.fields import Field, field_at
from .._linalg.kernels import LANES, run_kernel
from .._linalg.products import short_sum
from .dense_plan import CholeskyPlan
from .estimates import Check
from .plan import Scalar, Weights
from .sparse.cost import costs_for
from .system import System
from .tiles.inversion import invert
from .tiles.pattern import Pattern
from .tiles.small import SMALL_ORDER, minimum_degree_fill
from .tiles.tables import QUICK_NANOSECONDS, patterns

Pairs = Float[Array, "m pairs"]
"""A number for each pair of faces of each cell, in the order of a lower triangle."""

_WIDEST_COLUMN = 8


class SelectedPlan(CholeskyPlan):
    """The pattern has a link for each pair of faces of each cell."""

    columns: Incidence
    pattern: Pattern = eqx.field(kw_only=True)

    def resistance(self, system: System) -> Weights:
        return field_at(_RESISTANCES, (self, _resistances(self, lax.stop_gradient(system.weights))), system.weights)

    def condition_for(self, system: System, check: Check) -> Scalar:
        if check is not Check.RESISTANCE:
            return self.condition(system)
        w, (first, second) = lax.stop_gradient(system.weights), np.tril_indices(self.columns.width)
        return jnp.sum(w[:, None] * self.energies(w)[:, first == second])

    def energies(self, w: Weights) -> Pairs:
        """The terms of each cᵀ M⁻¹ c, once each."""
        entries, (first, second) = loaded(self.columns.entries, w.dtype), np.tril_indices(self.columns.width)
        products = entries[:, first] * entries[:, second]
        terms = (w[:, None] * products).ravel()
        (inverse,) = run_kernel(
            invert, (terms.shape,), self.pattern, terms, blanks=(self.pattern.rows.shape,), lanes=LANES
        )
        return products * inverse.reshape(products.shape)


def with_selected_inverse(plan: CholeskyPlan) -> CholeskyPlan:
    """The plan itself, unless the kernel is quick."""
    columns: Any = plan.columns
    n = columns.n_rows
    if not plan.policy.has_kernels or n > SMALL_ORDER or columns.width > _WIDEST_COLUMN or not columns.filled.any():
        return plan
    pairs = np.transpose(np.tril_indices(columns.width))
    ends, real = columns.index[:, pairs].reshape(1, -1, 2), columns.filled[:, pairs].all(axis=2).reshape(1, -1)
    fill = minimum_degree_fill(ends, real, np.ones((1, n), bool))
    if fill.cost > max(QUICK_NANOSECONDS, costs_for(plan.policy, star_mesh=False).dense(n)):
        return plan
    slots = fill.slot[0].take(ends, mode="clip")
    slots[ends[..., 0] == ends[..., 1], 1] = n
    pattern = patterns(fill, fill.room, slots, real, np.array([n]))
    return SelectedPlan(columns, plan.coordinates, plan.policy, pattern=pattern.member(0))


def _resistances(plan: SelectedPlan, w: Weights) -> Weights:
    first, second = np.tril_indices(plan.columns.width)
    return short_sum(plan.energies(w) * (2 - (first == second)).astype(w.dtype)[None], 1)[:, 0]


_RESISTANCES = Field(lambda constants: constants[1], None, lambda constants, w: _resistances(constants[0], w))
