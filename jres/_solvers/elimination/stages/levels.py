"""Stages that eliminate single columns, many at a time, by either rule. `rules` has the recurrences.

A step is a few gathers, sums and scatters, with no matrix product. So every array may have further axes at the back,
for a batch of weights; see `_linalg.lanes`.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...._linalg.products import add_at, added, short_sum, take
from ..rules import Recurrence, Rule, divide, fill_factors, ldl_pivot, reciprocal, recurrence_of, tangent_source
from ..sweeps import BySlot, Vectors
from .stage import LoopStage, Step, Store

PerColumn = Float[Array, "batch 1 *lanes"]
PerNeighbour = Float[Array, "batch _neighbours *lanes"]
"""For each slot of each column's border, and then for the ground if there is one."""
FillFactors = tuple[PerNeighbour, PerNeighbour]


class Columns(NamedTuple):
    """The entries of one step. The graph rule never reads the diagonal."""

    diagonal: PerColumn
    neighbours: PerNeighbour


class LevelStage(LoopStage):
    """The factor of a column is the column itself, as it stands when its turn comes. Its pivot follows from that."""

    rule: Rule = eqx.field(static=True)

    def eliminate(self, store: Store) -> Store:
        def factors(store: Store, i: Step) -> list[FillFactors]:
            columns = self._read(store, i)
            return [fill_factors(columns.neighbours, self._pivots(columns))]

        return self._add_all_fill(factors, store)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """The fill c cᵀ / d moves by p qᵀ + q pᵀ, where q = dc − ½ dd p."""

        def factors(tangent: Store, i: Step) -> list[FillFactors]:
            columns, d_columns = self._read(factor, i), self._read(tangent, i)
            pivots = self._pivots(columns)
            q = d_columns.neighbours - divide(self._pivot_tangents(d_columns), pivots) * columns.neighbours / 2
            left, _ = fill_factors(columns.neighbours, pivots)
            _, right = fill_factors(q, pivots)
            return [(left, right), (right, left)]

        return self._add_all_fill(factors, tangent)

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        recurrence = recurrence_of(self.rule, has_currents=currents is not None)

        def step(store: Store, i: Step) -> tuple[Store, Columns]:
            columns = self._read(store, i)
            pivots = self._pivots(columns)
            shares = divide(columns.neighbours, pivots)
            sources = reciprocal(pivots) if currents is None else divide(self.read_rows(currents, i), pivots)
            t = self._border_block_times(store, i, shares, recurrence.parity)
            return store, _results(recurrence, sources, shares, t)

        return self.loop_with_late_writes(step, self._read, self._write, store, reverse=True)

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        recurrence = recurrence_of(self.rule)

        def step(tangent: Store, i: Step) -> tuple[Store, Columns]:
            columns, d_columns = self._read(factor, i), self._read(tangent, i)
            pivots, d_pivots = self._pivots(columns), self._pivot_tangents(d_columns)
            shares = divide(columns.neighbours, pivots)
            d_shares = divide(d_columns.neighbours - d_pivots * shares, pivots)
            moved = self._border_block_times(values, i, d_shares, parity=1)
            sources = tangent_source(recurrence, pivots, d_pivots, _sum(shares * moved))
            d_t = self._border_block_times(tangent, i, shares, parity=1) + moved
            return tangent, _results(recurrence, sources, shares, d_t)

        return self.loop_with_late_writes(step, self._read, self._write, tangent, reverse=True)

    def pivots(self, factor: Store) -> Float[Array, "own_slots *lanes"]:
        count, height = self.steps * self.batch, 1 + self.border_size
        entries = factor.entries[self.first_entry : self.first_entry + count * height]
        entries = entries.reshape(count, height, *entries.shape[1:])
        ground = None if factor.ground is None else factor.ground[self.first_slot : self.first_slot + count, None]
        return self._pivots(_as_columns(entries, ground))[:, 0]

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        def step(state: tuple[Vectors, Array], i: Step) -> tuple[Vectors, Array]:
            b, own_rows = state
            b = add_at(b, self.border_at(i), self._border_shares(factor, i) * own_rows)
            return b, self.read_rows(b, i + 1)  # They are read ahead, for the reason that `stage` gives.

        b, _ = self.loop(step, (b, self.read_rows(b, jnp.int32(0))))
        return b

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> tuple[Vectors, Array]:
            from_border = _sum(self._border_shares(factor, i) * take(x, self.border_at(i)))
            return x, self.read_rows(x, i) + from_border

        return self.loop_with_late_writes(step, self.read_rows, self.write_rows, x, reverse=True)

    def _pivots(self, columns: Columns) -> PerColumn:
        return _sum(columns.neighbours) if self.rule is Rule.GRAPH else ldl_pivot(columns.diagonal)

    def _pivot_tangents(self, d_columns: Columns) -> PerColumn:
        return _sum(d_columns.neighbours) if self.rule is Rule.GRAPH else -d_columns.diagonal

    def _border_shares(self, factor: Store, i: Step) -> Float[Array, "batch border 1 *lanes"]:
        """With an axis for the right-hand sides of a solve. The ground's share is not needed, as its potential is 0."""
        columns = self._read(factor, i)
        return divide(columns.neighbours, self._pivots(columns))[:, : self.border_size, None]

    def _read(self, store: Store, i: Step) -> Columns:
        ground = None if store.ground is None else self.read_rows(store.ground, i)
        return _as_columns(self.read_panels(store.entries, i)[:, :, 0], ground)

    def _write(self, store: Store, i: Step, columns: Columns) -> Store:
        border, ground = jnp.split(columns.neighbours, [self.border_size], axis=1)
        panels = jnp.concatenate([columns.diagonal, border], axis=1)[:, :, None]
        store = store._replace(entries=self.write_panels(store.entries, i, panels))
        return store if store.ground is None else store._replace(ground=self.write_rows(store.ground, i, ground))

    def _add_all_fill(self, factors_at: Callable[[Store, Step], list[FillFactors]], store: Store) -> Store:
        """The forward loop. Each step adds its fill, and then reads ahead the factors of the next step's."""

        def step(state: tuple[Store, list[FillFactors]], i: Step) -> tuple[Store, list[FillFactors]]:
            store, factors = state
            store = self._add_fill(store, i, factors)
            return store, factors_at(store, jnp.minimum(i + 1, self.steps - 1))

        store, _ = self.loop(step, (store, factors_at(store, jnp.int32(0))))
        return store

    def _add_fill(self, store: Store, i: Step, factors: list[FillFactors]) -> Store:
        """Add Σ a bᵀ, over the pairs of factors, to the block on each column's border."""
        later, earlier = self._target_pairs()
        fill = added(_select(a, later) * _select(b, earlier) for a, b in factors)
        targets = self.targets_at(i).reshape(self.batch, len(later))
        store = store._replace(entries=add_at(store.entries, targets, fill))
        if store.ground is None:
            return store
        to_ground = added(a[:, : self.border_size] * b[:, self.border_size :] for a, b in factors)
        return store._replace(ground=add_at(store.ground, self.border_at(i), to_ground))

    def _border_block_times(self, store: Store, i: Step, shares: PerNeighbour, parity: int) -> PerNeighbour:
        """t_x = Σ_j p_j R(j, x), where R holds the results among each column's neighbours."""
        border_shares, ground_share = jnp.split(shares, [self.border_size], axis=1)
        block = take(store.entries, self._block_addresses(i, past_end=len(store.entries)))
        if parity < 0:  # Each stored voltage is that from the earlier slot to the later.
            signs = 1 - 2 * np.tri(self.border_size, dtype=block.dtype)
            block *= signs.reshape(1, *signs.shape, *[1] * (block.ndim - 3))
        t = _sum(border_shares[:, :, None] * block)[:, 0]
        if store.ground is None:
            return t
        to_ground = take(store.ground, self.border_at(i))
        return jnp.concatenate([t + parity * ground_share * to_ground, _sum(border_shares * to_ground)], axis=1)

    def _target_pairs(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """The later and the earlier place in the border of each target. Only the LDL rule needs the diagonal."""
        later, earlier = np.tril_indices(self.border_size, 0 if self.rule is Rule.LDL else -1)
        return later, earlier

    def _block_addresses(self, i: Step, past_end: int) -> Int[Array, "batch border border"]:
        """The targets as full symmetric blocks. A diagonal that has none points past the end, and so reads 0."""
        later, earlier = self._target_pairs()
        pair = np.full((self.border_size, self.border_size), len(later))
        pair[later, earlier] = pair[earlier, later] = np.arange(len(later))
        targets = self.targets_at(i).reshape(self.batch, len(later))
        return _select(jnp.pad(targets, ((0, 0), (0, 1)), constant_values=past_end), pair)


def _results(recurrence: Recurrence, sources: PerColumn, shares: PerNeighbour, t: PerNeighbour) -> Columns:
    own = sources + recurrence.quadratic * _sum(shares * t) if recurrence.quadratic else sources
    return Columns(own, t) if recurrence.on_diagonal else Columns(jnp.zeros_like(own), own + t)


def _as_columns(entries: Float[Array, "batch height *lanes"], ground: PerColumn | None) -> Columns:
    neighbours = entries[:, 1:] if ground is None else jnp.concatenate([entries[:, 1:], ground], axis=1)
    return Columns(entries[:, :1], neighbours)


def _sum(x: Array) -> Array:
    """Over the neighbours, keeping the axis."""
    return short_sum(x, 1)


def _select(x: Array, places: Int[np.ndarray, "..."]) -> Array:
    return jnp.take(x, places.astype(np.int32), axis=1, mode="clip")
