"""The sweeps of a graph whose hubs are split, as `symbolic.hubs` describes, behind the links of the original graph.

A tie conducts so much more than all the links below it that the voltage across it is lost to rounding. The graph rule
is accurate at any spread of weights, so the results are those of the graph with its hubs whole.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Int

from ...._kernels import Accuracy, Factor, Structure
from ...._linalg.products import Table
from ..elimination.sweeps import BackwardSweep, BySlot, Currents, Sweeps, Terms, Vectors

_ROUNDING_MARGIN = 8
"""A tie's resistance changes a result by at most the rounding error divided by this."""


class TiedFactor(NamedTuple):
    eliminated: Any
    ties: Float[Array, " ties"]


class TiedSweeps(Sweeps):
    """The copies have slots too, which to the plan are padding."""

    split: Sweeps
    tie_loads: Int[Table, "*batch ties"]

    @property
    def link_count(self) -> int:
        return self.split.link_count - self.tie_loads.shape[-1]

    @property
    def way(self) -> str:
        return "panels" if self.split.is_dense else self.split.way  # Its links are not those of a dense plan.

    @property
    def accuracy(self) -> Accuracy | None:
        return self.split.accuracy

    def for_results_in(self, dtype: DTypeLike) -> Sweeps:
        return dataclasses.replace(self, split=self.split.for_results_in(dtype))

    def in_kernels(self, eliminated: TiedFactor) -> tuple[Structure, Factor] | None:
        return self.split.in_kernels(eliminated.eliminated)

    def eliminate(self, terms: Terms) -> TiedFactor:
        heaviest = lax.stop_gradient(terms[: self.link_count]).max()
        ties = heaviest * self.tie_loads.astype(terms.dtype) * (_ROUNDING_MARGIN / float(jnp.finfo(terms.dtype).eps))
        return TiedFactor(self.split.eliminate(self._with_ties(terms, ties)), ties)

    def sweep_back(self, eliminated: TiedFactor, currents: Currents | None) -> BackwardSweep:
        values, saved, _ = self.split.sweep_back(eliminated.eliminated, currents)
        return BackwardSweep(self._without_ties(values), saved)

    def tangent(self, saved: Any, direction: Terms) -> Terms:
        unmoved = jnp.zeros_like(direction, shape=self.tie_loads.shape)
        return self._without_ties(self.split.tangent(saved, self._with_ties(direction, unmoved)))

    def pivots(self, eliminated: TiedFactor) -> BySlot:
        return self.split.pivots(eliminated.eliminated)

    def spurious_pivots(self, eliminated: TiedFactor) -> Float[Array, " ties"]:
        """Nearly every spanning tree holds all the ties, so they are factors of the determinant."""
        return eliminated.ties

    def solve_lower(self, eliminated: TiedFactor, b: Vectors) -> Vectors:
        return self.split.solve_lower(eliminated.eliminated, b)

    def solve_upper(self, eliminated: TiedFactor, x: Vectors) -> Vectors:
        return self.split.solve_upper(eliminated.eliminated, x)

    def solve(self, eliminated: TiedFactor, b: Vectors) -> Vectors:
        return self.split.solve(eliminated.eliminated, b)

    def _with_ties(self, terms: Terms, ties: Float[Array, " ties"]) -> Float[Array, " _"]:
        return jnp.concatenate([terms[: self.link_count], ties, terms[self.link_count :]])

    def _without_ties(self, values: Terms) -> Float[Array, " _"]:
        return jnp.concatenate([values[: self.link_count], values[self.split.link_count :]])
