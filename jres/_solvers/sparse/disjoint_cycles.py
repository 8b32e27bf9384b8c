"""Resistances in closed form where no two cycles share a cell, as on any surface.

A cell in no cycle has r = 1/w. Within a cycle, a cell lies in parallel with all the others in series:

    1/r_j = w_j + 1 / Σ_{i ≠ j} 1/w_i

The lightest cell of each cycle is kept out of that sum. So its weight may be zero, and the subtraction of a cell's own
term, which no longer dominates, cancels no digits of the result.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.products import add_at, sums_by_label
from ..base.solves import Weights


class DisjointCycles(NamedTuple):
    """Their coefficients are ±1. The cells that lie in none form one more group, which comes last."""

    of_cell: Int[Array, " m"]
    n_cycles: int

    def cut(self, w: Weights) -> Bool[Array, " m"]:
        """An absent cell still bounds only if the whole rest of its cycle is present."""
        is_absent = w == 0
        if not self.n_cycles:
            return is_absent
        return is_absent & (~self._is_in_cycle | (self._sum(is_absent.astype(w.dtype)) > 1))

    def resistance(self, w: Weights) -> Weights:
        """r, with any finite number for cut cells."""
        conductance = w + self._rest_in_series(w) if self.n_cycles else w
        return 1 / jnp.where(conductance > 0, conductance, 1)

    def _rest_in_series(self, w: Weights) -> Weights:
        """For each cell, the conductance of the rest of its cycle."""
        constant = lax.stop_gradient(w)
        position = jnp.arange(len(w), dtype=jnp.int32)
        is_lightest = position == self._least(jnp.where(constant == self._least(constant), position, len(w)))
        lightest = self._sum(jnp.where(is_lightest, w, 0))
        next_lightest = self._least(jnp.where(is_lightest, jnp.inf, constant))
        conducts = self._is_in_cycle & (next_lightest > 0)

        # In units of the next lightest weight, the terms 1/w are at most 1, so their sum cannot overflow.
        unit = jnp.where(conducts, next_lightest, 1)
        is_summed = conducts & ~is_lightest
        terms = jnp.where(is_summed, unit / jnp.where(is_summed, w, 1), 0)
        total = jnp.where(conducts, self._sum(terms), 1)

        beside_lightest = unit / total
        beside_others = lightest / (1 + lightest / unit * (total - terms))
        return jnp.where(conducts, jnp.where(is_lightest, beside_lightest, beside_others), 0)

    @property
    def _is_in_cycle(self) -> Bool[Array, " m"]:
        return self.of_cell < self.n_cycles

    def _least(self, x: Array) -> Array:
        """For each cell, over its group."""
        return jax.ops.segment_min(x, self.of_cell, self.n_cycles + 1)[self.of_cell]

    def _sum(self, x: Float[Array, " m"]) -> Float[Array, " m"]:
        """For each cell, over its group. Only float64 has the digits to add a long cycle one term at a time."""
        if x.dtype == jnp.float64:
            return add_at(jnp.zeros_like(x, shape=self.n_cycles + 1), self.of_cell, x)[self.of_cell]
        return sums_by_label(x, self.of_cell, self.n_cycles + 1)[self.of_cell]
