"""The sweeps as a few stages of wide, padded steps: for accelerators, for dense graphs, and for large dense cores."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Bool, Int

from ..._linalg.products import Table, add_at, take
from ..sparse.stage import Vectors
from .columns import ColumnStage
from .panels import PanelStage
from .root import Root
from .store import Store
from .sweeps import Currents, Sweeps, Terms


class StagedSweeps(Sweeps):
    """One spare entry comes last, and holds 0. Padding points past it."""

    stages: tuple[ColumnStage | PanelStage | Root, ...]
    links: Int[Table, "*batch links"]
    """Where each pair is stored."""
    entries: int = eqx.field(static=True)

    @property
    def is_dense(self) -> bool:
        return type(self.stages[0]) is Root

    def eliminate(self, conductances: Terms) -> Store:
        store = self._assemble(conductances)
        for stage in self.stages:
            store = stage.eliminate(store)
        return store

    def back(self, eliminated: Store, currents: Currents | None) -> tuple[tuple[Store, Store], Terms]:
        values = eliminated
        for stage in reversed(self.stages):
            values = stage.back(values, currents)
        return (eliminated, values), self._select(values)

    def tangent(self, kept: tuple[Store, Store], direction: Terms) -> Terms:
        (factor, values), tangent = kept, self._assemble(direction)
        for stage in self.stages:
            tangent = stage.eliminate_tangent(factor, tangent)
        for stage in reversed(self.stages):
            tangent = stage.back_tangent(factor, values, tangent)
        return self._select(tangent)

    def forward(self, eliminated: Store, b: Vectors) -> Vectors:
        for stage in self.stages:
            b = stage.forward(eliminated, b)
        return b

    def backward(self, eliminated: Store, x: Vectors) -> Vectors:
        for stage in reversed(self.stages):
            x = stage.backward(eliminated, x)
        return x

    def pivots(self, eliminated: Store) -> Currents:
        return jnp.concatenate([*(stage.pivots(eliminated) for stage in self.stages), eliminated.entries[-1:]])

    def _assemble(self, terms: Terms) -> Store:
        links, ground = jnp.split(terms, [len(self.links)])
        entries = add_at(jnp.zeros_like(terms, shape=self.entries), self.links, links)
        return Store(entries, ground if len(ground) else None)

    def _select(self, store: Store) -> Terms:
        links = take(store.entries, self.links)
        return links if store.ground is None else jnp.concatenate([links, store.ground])


def dense_sweeps(ends: Int[Table, "*batch m 2"], real: Bool[Table, "*batch m"], count: int, order: int) -> StagedSweeps:
    """For `count` blocks of this order, with the ends of the edges as slots. They may be traced."""
    xp, entries = ends.__array_namespace__(), count * order**2 + 1
    links = xp.where(real, dense_addresses(ends[..., 0], ends[..., 1], count, order), entries)
    return StagedSweeps(count * order + 1, (Root(count, order, 0, 0),), links.astype("int32"), entries)


def dense_addresses(u: Int[Table, "..."], v: Int[Table, "..."], count: int, order: int) -> Int[Table, "..."]:
    """Where two slots' entry is stored; past the end for one slot twice, and for slots in different blocks."""
    xp = u.__array_namespace__()
    later, earlier = xp.maximum(u, v), xp.minimum(u, v)
    linked = (u != v) & (later // order == earlier // order) & (later < count * order)
    return xp.where(linked, later * order + earlier % order, count * order**2 + 1)
