"""The interface that every way of running the sweeps meets. Plans call it through `factor`."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, DTypeLike, Float

from ...._kernels import Accuracy, Factor, Structure
from .rules import Rule, divide

Terms = Float[Array, "terms *lanes"]
"""A number for each link, which may be followed by a number for each slot.

They are variables of M in which the backward sweep finds the gradient of log det M. On a graph they are conductances:
a slot's belongs to its link with the ground, and those are left out if there is no ground. Under the LDL rule a slot's
number is added to the diagonal.
"""
BySlot = Float[Array, "slots *lanes"]
Vectors = Float[Array, "slots *k"]


class Currents(NamedTuple):
    sources: BySlot
    """What flows into each vertex of a grounded graph."""
    arrived: BySlot
    """L⁻¹ times that."""


class BackwardSweep(NamedTuple):
    values: Terms
    saved: Any
    """Whatever `Sweeps.tangent` needs."""
    scale: Float[Array, ""] | None = None
    """What the terms were multiplied by before they were saved, if anything."""


class Sweeps(eqx.Module):
    """An order of elimination and its fill.

    A slot is a position in that order. Some are padding, and the last one is a spare that always holds 0.
    """

    rule: Rule = eqx.field(static=True)
    slots: int = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def link_count(self) -> int: ...

    @property
    @abc.abstractmethod
    def way(self) -> str:
        """How the sweeps run, in the words that `repr` of a network shows."""

    @property
    def is_dense(self) -> bool:
        """Whether they hold every pair of slots in a block, and nothing else."""
        return False

    @property
    def accuracy(self) -> Accuracy | None:
        """As `Plan.accuracy`."""
        return None

    def for_results_in(self, dtype: DTypeLike) -> "Sweeps":
        return self

    def in_kernels(self, eliminated: Any) -> tuple[Structure, Factor] | None:
        """The factor as the kernels hold it, if they do."""
        return None

    def lengthened(self, rows: int, links: int) -> "Sweeps | None":
        """The same sweeps in tables for so many rows and links, whose shapes many matrices share.

        None unless they skip the padding.
        """
        return None

    @abc.abstractmethod
    def eliminate(self, terms: Terms) -> Any:
        """The forward sweep, which factors M = L D Lᵀ."""

    @abc.abstractmethod
    def sweep_back(self, eliminated: Any, currents: Currents | None) -> BackwardSweep:
        """The rule's results at the terms. Given currents, the voltages across the terms instead, in either sign."""

    def both_sweeps(self, terms: Terms, currents: Currents | None) -> BackwardSweep | None:
        """`sweep_back` straight from terms of any size, if there is a way that needs no factor and no scaling."""
        return None

    @abc.abstractmethod
    def tangent(self, saved: Any, direction: Terms) -> Terms:
        """The derivative of the rule's results along a change of the terms."""

    @abc.abstractmethod
    def pivots(self, eliminated: Any) -> BySlot:
        """The diagonal of D."""

    def spurious_pivots(self, eliminated: Any) -> Float[Array, " _"] | None:
        """Any factors of the product of the pivots that are not part of det M."""
        return None

    @abc.abstractmethod
    def solve_lower(self, eliminated: Any, b: Vectors) -> Vectors:
        """L⁻¹ b. On a graph that is the current that has reached each vertex when its turn comes."""

    @abc.abstractmethod
    def solve_upper(self, eliminated: Any, x: Vectors) -> Vectors:
        """L⁻ᵀ x."""

    def solve(self, eliminated: Any, b: Vectors) -> Vectors:
        """L⁻ᵀ D⁻¹ L⁻¹ b."""
        half = self.solve_lower(eliminated, b)
        return self.solve_upper(eliminated, divide(half, self.pivots(eliminated)[:, None]))
