"""The graph rule on dense blocks alone. Such sweeps need no analysis, so their edges may be traced."""

import dataclasses
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from ....._linalg.products import Table, add_at, take
from ..rules import Rule, divide
from ..sweeps import BackwardSweep, BySlot, Currents, Terms, Vectors
from .cholesky_root import CholeskyFirstRoot
from .root import GraphRoot
from .sweeps import StagedSweeps

_HARMLESS_ORDER = 32
"""Up to here even a hub that goes first loses no more than is promised."""


class _Ordered(NamedTuple):
    """What the sweeps have found, in the order of elimination that was chosen for it."""

    found: Any
    slot_at: Int[Array, " slots"]
    """The slot that is eliminated at each turn."""
    turn_of: Int[Array, " slots"]


class HubsLastSweeps(StagedSweeps):
    """Dense sweeps that choose their order on the device.

    The backward sweep subtracts up to k times its result at a vertex that had k neighbours of like weight when it was
    eliminated. A sparse order leaves such hubs to the end by itself. Here the vertices are sorted by that number.
    """

    def eliminate(self, terms: Terms) -> Any:
        slot_at = self._order(lax.stop_gradient(terms[: self.link_count]))
        turn_of = jnp.zeros_like(slot_at).at[slot_at].set(jnp.arange(self.slots, dtype=slot_at.dtype))
        order = _Ordered(None, slot_at, turn_of)
        return order._replace(found=self._in_turn(order).eliminate(self._with_slots_from(terms, slot_at)))

    def sweep_back(self, eliminated: Any, currents: Currents | None) -> BackwardSweep:
        currents = None if currents is None else Currents(*(take(x, eliminated.slot_at) for x in currents))
        values, saved, _ = self._in_turn(eliminated).sweep_back(eliminated.found, currents)
        return BackwardSweep(self._with_slots_from(values, eliminated.turn_of), eliminated._replace(found=saved))

    def tangent(self, saved: Any, direction: Terms) -> Terms:
        tangent = self._in_turn(saved).tangent(saved.found, self._with_slots_from(direction, saved.slot_at))
        return self._with_slots_from(tangent, saved.turn_of)

    def pivots(self, eliminated: Any) -> BySlot:
        return take(super().pivots(eliminated.found), eliminated.turn_of)

    def solve_lower(self, eliminated: Any, b: Vectors) -> Vectors:
        return take(super().solve_lower(eliminated.found, take(b, eliminated.slot_at)), eliminated.turn_of)

    def solve_upper(self, eliminated: Any, x: Vectors) -> Vectors:
        return take(super().solve_upper(eliminated.found, take(x, eliminated.slot_at)), eliminated.turn_of)

    @property
    def _root(self) -> GraphRoot:
        return cast(GraphRoot, self.stages[0])

    def _ends(self) -> tuple[Int[Array, " links"], Int[Array, " links"]]:
        """The inverse of `dense_addresses`. A link without an entry has the spare slot at both ends."""
        order, spare = self._root.order, self.slots - 1
        # No address is negative, so the division needs none of the corrections that `jnp.divmod` makes.
        later, column = lax.div(self.links, np.int32(order)), lax.rem(self.links, np.int32(order))
        earlier = later - lax.rem(later, np.int32(order)) + column
        return jnp.where(later < spare, later, spare), jnp.where(later < spare, earlier, spare)

    def _order(self, w: Terms) -> Int[Array, " slots"]:
        """Within each block, by a vertex's total weight over its heaviest. The spare slot stays last."""
        root = self._root
        entries = add_at(jnp.zeros_like(w, shape=self.entries), self.links, w)
        lower = entries[:-1].reshape(root.count, root.order, root.order)
        total = lower.sum(axis=1) + lower.sum(axis=2)
        heaviest = jnp.maximum(lower.max(axis=1), lower.max(axis=2))
        within_blocks = jnp.argsort(divide(total, heaviest), axis=1).astype(jnp.int32)
        first_slots = root.order * jnp.arange(root.count, dtype=jnp.int32)[:, None]
        return jnp.append(first_slots + within_blocks, jnp.int32(self.slots - 1))

    def _in_turn(self, order: _Ordered) -> StagedSweeps:
        """Plain dense sweeps, whose slots are the turns."""
        u, v = (take(order.turn_of, end) for end in self._ends())
        links = dense_addresses(u, v, self._root.count, self._root.order)
        return StagedSweeps(self.rule, self.slots, self.stages, links, None, self.entries)

    def _with_slots_from(self, terms: Terms, source: Int[Array, " slots"]) -> Terms:
        if len(terms) == self.link_count:
            return terms
        return jnp.concatenate([terms[: self.link_count], take(terms[self.link_count :], source)])


def dense_sweeps(ends: Int[Table, "*batch m 2"], real: Bool[Table, "*batch m"], count: int, order: int) -> StagedSweeps:
    """The graph rule on `count` dense blocks of one order. The ends of the edges are slots, and may be traced."""
    xp = ends.__array_namespace__()
    entries = count * order**2 + 1
    links = xp.where(real, dense_addresses(ends[..., 0], ends[..., 1], count, order), entries)
    kind = HubsLastSweeps if order > _HARMLESS_ORDER else StagedSweeps
    return kind(
        rule=Rule.GRAPH,
        slots=count * order + 1,
        stages=(GraphRoot(first_slot=0, first_entry=0, count=count, order=order),),
        links=links.astype(np.int32),
        diagonal=None,
        entries=entries,
    )


def with_cholesky_first(dense: StagedSweeps) -> StagedSweeps:
    """Dense sweeps that try the shortcut of `cholesky_root`."""
    (root,) = cast(tuple[GraphRoot], dense.stages)
    return dataclasses.replace(dense, stages=(CholeskyFirstRoot(0, 0, root.count, root.order),))


def dense_addresses(u: Int[Table, "..."], v: Int[Table, "..."], count: int, order: int) -> Int[Table, "..."]:
    """Where two slots' entry is stored. It is past the end for one slot twice, and for slots in different blocks."""
    xp = u.__array_namespace__()
    later, earlier = xp.maximum(u, v), xp.minimum(u, v)
    has_entry = (u != v) & (later // order == earlier // order) & (later < count * order)
    return xp.where(has_entry, later * order + earlier % order, count * order**2 + 1)
