"""The stages in a row, behind the interface of all sweeps."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Int

from ....._jax.lanes import with_batch_last
from ....._linalg.products import Table, add_at, take
from ..rules import Rule
from ..sweeps import BackwardSweep, BySlot, Currents, Sweeps, Terms, Vectors
from .levels import LevelStage
from .root import GraphRoot
from .stage import Stage, Store


class BothSweeps(NamedTuple):
    factor: Store
    values: Store


class StagedSweeps(Sweeps):
    """The flat array ends with a spare entry that holds 0. Padding points past it."""

    stages: tuple[Stage, ...]
    links: Int[Table, "*batch links"]
    """Where each link is stored."""
    diagonal: Int[Table, "*batch slots"] | None
    """For the LDL rule, where each slot's diagonal entry is stored."""
    entries: int = eqx.field(static=True)

    @property
    def link_count(self) -> int:
        return self.links.shape[-1]

    @property
    def way(self) -> str:
        if self.is_dense:
            return "dense"
        return "levels" if self.has_only_levels else "panels"

    @property
    def is_dense(self) -> bool:
        return isinstance(self.stages[0], GraphRoot)

    @property
    def has_only_levels(self) -> bool:
        return all(isinstance(stage, LevelStage) for stage in self.stages)

    def eliminate(self, terms: Terms) -> Store:
        store = self._assemble(terms)
        for stage in self.stages:
            store = stage.eliminate(store)
        return store

    def sweep_back(self, eliminated: Store, currents: Currents | None) -> BackwardSweep:
        values = eliminated
        arrived = None if currents is None else currents.arrived
        for stage in reversed(self.stages):
            values = stage.sweep_back(values, arrived)
        return BackwardSweep(self._select(values), saved=BothSweeps(eliminated, values))

    def tangent(self, saved: BothSweeps, direction: Terms) -> Terms:
        tangent = self._assemble(direction)
        for stage in self.stages:
            tangent = stage.eliminate_tangent(saved.factor, tangent)
        for stage in reversed(self.stages):
            tangent = stage.sweep_back_tangent(saved.factor, saved.values, tangent)
        return self._select(tangent)

    def pivots(self, eliminated: Store) -> BySlot:
        spare = eliminated.entries[-1:]
        return jnp.concatenate([*(stage.pivots(eliminated) for stage in self.stages), spare])

    def solve_lower(self, eliminated: Store, b: Vectors) -> Vectors:
        for stage in self.stages:
            b = stage.solve_lower(eliminated, b)
        return b

    def solve_upper(self, eliminated: Store, x: Vectors) -> Vectors:
        for stage in reversed(self.stages):
            x = stage.solve_upper(eliminated, x)
        return x

    def _assemble(self, terms: Terms) -> Store:
        """The entries of −M. Conductances are that already, and under the LDL rule a link's term is M_ij + M_ji."""
        link_terms, slot_terms = jnp.split(terms, [self.link_count])
        if self.rule is Rule.LDL:
            link_terms, slot_terms = -link_terms / 2, -slot_terms
        entries = add_at(jnp.zeros_like(terms, shape=(self.entries, *terms.shape[1:])), self.links, link_terms)
        if self.diagonal is not None:
            return Store(add_at(entries, self.diagonal, slot_terms), None)
        return Store(entries, slot_terms if len(slot_terms) else None)

    def _select(self, store: Store) -> Terms:
        """The results where `_assemble` puts the terms."""
        slot_terms = store.ground if self.diagonal is None else take(store.entries, self.diagonal)
        link_terms = take(store.entries, self.links)
        return link_terms if slot_terms is None else jnp.concatenate([link_terms, slot_terms])


class LevelSweeps(Sweeps):
    """Stages of levels alone, which see a batch of weights as the last axis of their arrays."""

    staged: StagedSweeps

    @property
    def link_count(self) -> int:
        return self.staged.link_count

    @property
    def way(self) -> str:
        return self.staged.way

    def eliminate(self, terms: Terms) -> Store:
        has_ground = self.rule is Rule.GRAPH and len(terms) > self.link_count
        ground = jax.ShapeDtypeStruct((self.slots,), terms.dtype) if has_ground else None
        like = jax.ShapeDtypeStruct((self.staged.entries,), terms.dtype), ground
        return Store(*with_batch_last(StagedSweeps.eliminate, self.staged, terms, like=like))

    def sweep_back(self, eliminated: Store, currents: Currents | None) -> BackwardSweep:
        def sweep_back(staged: StagedSweeps, eliminated: Store, currents: Currents | None) -> tuple[Terms, Store]:
            terms, saved, _ = staged.sweep_back(eliminated, currents)
            return terms, saved.values

        has_slot_terms = self.rule is Rule.LDL or eliminated.ground is not None
        term_count = self.link_count + self.slots if has_slot_terms else self.link_count
        like = jax.ShapeDtypeStruct((term_count,), eliminated.entries.dtype), eliminated
        terms, values = with_batch_last(sweep_back, self.staged, eliminated, currents, like=like)
        return BackwardSweep(terms, saved=BothSweeps(eliminated, values))

    def tangent(self, saved: BothSweeps, direction: Terms) -> Terms:
        return with_batch_last(StagedSweeps.tangent, self.staged, saved, direction, like=direction)

    def pivots(self, eliminated: Store) -> BySlot:
        return self.staged.pivots(eliminated)

    def solve_lower(self, eliminated: Store, b: Vectors) -> Vectors:
        return with_batch_last(StagedSweeps.solve_lower, self.staged, eliminated, b, like=b)

    def solve_upper(self, eliminated: Store, x: Vectors) -> Vectors:
        return with_batch_last(StagedSweeps.solve_upper, self.staged, eliminated, x, like=x)
