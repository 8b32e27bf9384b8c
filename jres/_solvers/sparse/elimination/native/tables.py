"""The index tables of `symbolic.tile_tables` on the device, and the loops that walk through them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ....._jax.native import Index, item, loop, loop_down
from ....._linalg.products import Table
from ...symbolic.tile_tables import GROUP_COUNT, IS_COMPLETE, LINK_COUNT, Capacity, TileTables, complete_tile_count
from ..rules import Rule
from .tiles import Entry


class Border(NamedTuple):
    """A group's tiles with later groups."""

    group: Index
    first_tile: Index
    size: Index
    """How many tiles the loops visit. That of the ground counts only if there is a ground."""
    ground: Index
    """The place of the ground's tile, which comes last."""
    first_target: Index

    @property
    def diagonal_tile(self) -> Index:
        """If groups have those."""
        return self.first_tile - 1

    @property
    def last(self) -> Index:
        """The place of the last tile that the loops visit. If they visit none, it is the ground's, which is unused."""
        return jnp.maximum(self.size, 1) - 1


def has_diagonal_tiles(rule: Rule, width: int) -> bool:
    """A single vertex of a graph has no entry with itself, since its pivot is the sum of its column."""
    return rule is Rule.LDL or width > 1


class TileIndex(eqx.Module):
    tables: TileTables
    rule: Rule = eqx.field(static=True)
    width: int = eqx.field(static=True)
    may_be_complete: bool = eqx.field(static=True, default=False)
    """Whether the loops are prepared for a member of a batch that is stored as a complete matrix."""

    @property
    def capacity(self) -> Capacity:
        return Capacity.of(self.tables)

    @property
    def slots(self) -> int:
        """Those of the groups, and the spare."""
        return self.capacity.groups * self.width + 1

    @property
    def tile_count(self) -> int:
        capacity = self.capacity
        return max(capacity.tiles, complete_tile_count(capacity.groups)) if self.may_be_complete else capacity.tiles

    @property
    def longest_border(self) -> int:
        """A bound from the shapes alone, since a border of b tiles has about b²/2 targets."""
        capacity = self.capacity
        return capacity.groups if self.may_be_complete else min(capacity.groups, math.isqrt(2 * capacity.pairs) + 1)

    def has_ground(self, terms: Array) -> bool:
        return self.rule is Rule.GRAPH and len(terms) > self.capacity.links

    def border(self, group: Index, has_ground: bool = False) -> Border:
        first_tile, first_target = read(self.tables.starts, group)
        next_first_tile, _ = read(self.tables.starts, group + 1)
        ground = next_first_tile - (1 + self._diagonal_tiles) - first_tile
        size = ground + 1 if has_ground else ground
        return Border(group, first_tile, size, ground, first_target)

    def later_group(self, border: Border, i: Index) -> Index:
        """The group that the rows of a border's tile i belong to."""
        listed = read(self.tables.later_groups, border.first_tile + i)
        return jnp.where(self.is_complete(), border.group + 1 + i, listed) if self.may_be_complete else listed

    def over_groups(self, step: Callable[[Index, Any], Any], state: Any, reverse: bool = False) -> Any:
        """`state = step(group, state)` for every real group."""
        count = read(self.tables.counts, GROUP_COUNT)
        return loop_down(count, step, state) if reverse else loop(0, count, step, state)

    def over_targets(self, border: Border, j: Index, step: Callable[[Index, Index, Any], Any], state: Any) -> Any:
        """`state = step(i, target, state)` for the tiles i ≥ j of a border that have a target with its tile j."""
        first_partner = j + (1 - self._diagonal_tiles)
        # From the border's last tile backwards, runs of targets grow by one each. So they start at triangular numbers.
        run_length = border.ground + 1 - first_partner
        shorter_runs = (run_length * (run_length - 1)) >> 1
        run_start = border.first_target + shorter_runs
        if self.may_be_complete:
            # In a complete matrix the targets are all the tiles of one later group, and groups shrink by one each.
            is_complete = self.is_complete()
            run_start = jnp.where(is_complete, border.first_target - shorter_runs - run_length, run_start)
        shift = run_start - first_partner

        def on_tile(i: Index, state: Any) -> Any:
            target = read(self.tables.targets, shift + i)
            if self.may_be_complete:
                target = jnp.where(is_complete, shift + i, target)
            return step(i, target, state)

        return loop(first_partner, border.size, on_tile, state)

    def over_terms(self, terms: Array, step: Callable[[Index, Entry, Any], Any], state: Any) -> Any:
        """`state = step(i, entry, state)` for each real term i and the entry that it is stored in."""
        link_count = self.capacity.links

        def on_link(link: Index, state: Any) -> Any:
            return step(link, self.entry_of_link(link), state)

        def on_slot(slot: Index, state: Any) -> Any:
            return step(link_count + slot, self.entry_of_slot(slot), state)

        state = loop(0, read(self.tables.counts, LINK_COUNT), on_link, state)
        if len(terms) == link_count:
            return state
        return loop(0, read(self.tables.counts, GROUP_COUNT) * self.width, on_slot, state)

    def entry_of_link(self, link: Index) -> Entry:
        address, width = read(self.tables.links, link), self.width
        return Entry(address // width**2, address // width % width, address % width)

    def entry_of_slot(self, slot: Index) -> Entry:
        """Its diagonal under the LDL rule, and its link with the ground under the graph rule."""
        group, place = slot // self.width, slot % self.width
        border = self.border(group)
        if self.rule is Rule.LDL:
            return Entry(border.diagonal_tile, place, place)
        return Entry(border.first_tile + border.ground, jnp.uint32(0), place)

    def is_complete(self) -> Array:
        return read(self.tables.counts, IS_COMPLETE) == 1

    @property
    def _diagonal_tiles(self) -> int:
        """How many each group has, which is 1 or 0."""
        return int(has_diagonal_tiles(self.rule, self.width))


def read(table: Table, i: Index | int) -> Array:
    """Row i of a table, as indices."""
    return item(table, jnp.asarray(i, jnp.uint32)).astype(jnp.uint32)
