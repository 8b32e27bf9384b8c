"""The interface that every way of running the sweeps meets. Plans call it through `factor`."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

from .rules import Rule

Terms = Float[Array, "terms *lanes"]
"""A number for each link, which may be followed by a number for each slot.

Under the graph rule a slot's number belongs to its link with the ground, and they are left out if there is no ground.
Under the LDL rule it belongs to the diagonal.
"""
BySlot = Float[Array, "slots *lanes"]
Vectors = Float[Array, "slots *k"]


class BackwardSweep(NamedTuple):
    values: Terms
    saved: Any
    """Whatever `Sweeps.tangent` needs."""


class Sweeps(eqx.Module):
    """An order of elimination and its fill. Terms go in as entries of the negated matrix; see `rules`.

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
    def runs_padding(self) -> bool:
        """As for `Plan`."""
        return False

    @property
    def has_copies(self) -> bool:
        """Whether some slots are copies of hubs, which the matrix does not have."""
        return False

    def lengthened(self, rows: int, links: int) -> "Sweeps | None":
        """The same sweeps in tables for so many rows and links, whose shapes many matrices share.

        None unless they skip the padding, and the longer tables are still small.
        """
        return None

    @abc.abstractmethod
    def eliminate(self, terms: Terms) -> Any:
        """The forward sweep, which factors M = L D Lᵀ."""

    @abc.abstractmethod
    def sweep_back(self, eliminated: Any, currents: BySlot | None) -> BackwardSweep:
        """The rule's results at the terms. Given the currents that `solve_lower` found, their voltages instead."""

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
