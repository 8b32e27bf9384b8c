"""The tables of the sweeps, for either rule and for each way to run them. They are built on the host, for a batch."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from ...._errors import TooLargeError
from ... import tuning
from ..symbolic import tile_tables
from ..symbolic.batch_schedule import fitted_schedule
from ..symbolic.costs import Costs
from ..symbolic.layout import PanelStorage
from ..symbolic.pattern import Pattern
from ..symbolic.schedule import Schedule, StageShape
from ..symbolic.supernodes import Supernodes
from ..symbolic.tile_tables import Capacity
from ..symbolic.tiles import Tiling, tiling_of
from .native.sweeps import NativeSweeps
from .native.tables import TileIndex, has_diagonal_tiles
from .rules import Rule
from .stages.cholesky_panels import CholeskyStage
from .stages.graph_panels import GraphPanelStage
from .stages.levels import LevelStage
from .stages.root import GraphRoot
from .stages.stage import Stage
from .stages.sweeps import LevelSweeps, StagedSweeps
from .sweeps import Sweeps

_MAX_ENTRIES = 2**31 - 2**16
"""Addresses are int32."""


class Placement(NamedTuple):
    """Sweeps, and the slot that each row has in them. Each table has the batch as its first axis."""

    sweeps: Sweeps
    slot: Int[np.ndarray, "*batch n"]

    def only_member(self) -> "Placement":
        """A batch of one, without that axis."""
        return jax.tree.map(lambda table: table[0], self)


class Candidate(NamedTuple):
    """A sparse elimination. Its cost and its size are known before any large table is built."""

    cost: float
    """For one member."""
    costs: Costs
    """The model that dense plans are to be priced by, for comparison."""
    is_native: bool
    bytes: int
    build: Callable[[], Placement]


def native_candidate(pattern: Pattern, tiling: Tiling, rule: Rule, costs: Costs, limit: float) -> Candidate:
    """Native loops in tables that are just long enough."""
    needed = _needed(pattern, tiling, rule)
    size = needed.bytes(tiling.width)

    def build() -> Placement:
        check_size(size, max(needed.tiles * tiling.width**2, needed.pairs), limit)
        tables = tile_tables.tile_tables(pattern, tiling, has_diagonal_tiles(rule, tiling.width))
        return Placement(NativeSweeps.on(TileIndex(tables, rule, tiling.width)), tiling.slot)

    return Candidate(tiling.cost, costs, is_native=True, bytes=size, build=build)


def native_batch_candidate(pattern: Pattern, tree: Supernodes, rule: Rule, costs: Costs) -> Candidate:
    """Native loops over single entries, with room for other members that `fitted` may put in the same shape."""
    tiling = tiling_of(pattern, tree, width=1)
    needed = _needed(pattern, tiling, rule)
    spare = tuning.SPARE_CAPACITY
    capacity = needed._replace(tiles=int(spare * needed.tiles), pairs=int(spare * needed.pairs))

    def build() -> Placement:
        return _native_within(pattern, tiling, rule, capacity)

    return Candidate(tiling.cost, costs, is_native=True, bytes=needed.bytes(width=1), build=build)


def staged_candidate(pattern: Pattern, schedule: Schedule, rule: Rule, costs: Costs, limit: float) -> Candidate:
    def build() -> Placement:
        check_size(schedule.bytes, schedule.entries, limit)
        return staged(pattern, schedule, rule)

    return Candidate(schedule.cost(costs), costs, is_native=False, bytes=schedule.bytes, build=build)


def fitted(template: Sweeps, pattern: Pattern, tree: Supernodes, by_levels: bool) -> Placement | None:
    """With the shapes of another batch's sweeps. None if a member has too much fill for them."""
    if isinstance(template, NativeSweeps):
        index = template.index
        tiling = tiling_of(pattern, tree, width=1)
        needed = _needed(pattern, tiling, index.rule)
        fits = index.may_be_complete or (needed.tiles <= index.capacity.tiles and needed.pairs <= index.capacity.pairs)
        return _native_within(pattern, tiling, index.rule, index.capacity) if fits else None
    if isinstance(template, LevelSweeps):
        schedule = fitted_schedule(pattern, tree, template.shapes, by_levels)
        return None if schedule is None else staged(pattern, schedule, template.rule)
    return None


def check_size(needed_bytes: float, entries: int, limit: float) -> None:
    otherwise = "use Iterative(), with estimate_resistance for all resistances"
    if needed_bytes > limit:
        raise TooLargeError(
            f"A sparse factor of {entries:,} entries needs {needed_bytes / 1e9:.3g} GB of memory, past the limit of "
            f"{limit / 1e9:.3g} GB. Raise that with Sparse(max_bytes=...), or {otherwise}."
        )
    if entries > _MAX_ENTRIES:
        raise TooLargeError(
            f"A sparse factor of {entries:,} entries is past the limit of {_MAX_ENTRIES:,}; {otherwise}."
        )


def _needed(pattern: Pattern, tiling: Tiling, rule: Rule) -> Capacity:
    """The most that any member has."""
    totals = tile_tables.border_starts(tiling.border_sizes, has_diagonal_tiles(rule, tiling.width))[:, -1]
    tiles, pairs = totals.max(axis=0).tolist()
    return Capacity(tiling.border_sizes.shape[1], tiles, max(pairs, 1), pattern.links)


def _native_within(pattern: Pattern, tiling: Tiling, rule: Rule, capacity: Capacity) -> Placement:
    tables = tile_tables.within(pattern, tiling, has_diagonal_tiles(rule, 1), capacity)
    index = TileIndex(tables, rule, width=1, may_be_complete=capacity.groups <= tuning.LARGEST_COMPLETE_ORDER)
    return Placement(NativeSweeps.on(index), tiling.slot)


def staged(pattern: Pattern, schedule: Schedule, rule: Rule) -> Placement:
    storage = PanelStorage(pattern, schedule)
    last = len(schedule.shapes) - 1
    stages = tuple(_stage(storage, k, shape, rule, is_last=k == last) for k, shape in enumerate(schedule.shapes))
    sweeps = StagedSweeps(
        rule=rule,
        slots=storage.slots,
        stages=stages,
        links=storage.link_addresses(),
        diagonal=storage.diagonal_addresses() if rule is Rule.LDL else None,
        entries=storage.entries,
    )
    if sweeps.has_only_levels:
        return Placement(LevelSweeps(rule=rule, slots=storage.slots, staged=sweeps), storage.slot)
    return Placement(sweeps, storage.slot)


def _stage(storage: PanelStorage, k: int, shape: StageShape, rule: Rule, is_last: bool) -> Stage:
    is_levels = shape.width == 1
    with_diagonal = rule is Rule.LDL or not is_levels
    tables = storage.stage_tables(k, with_diagonal)
    if rule is Rule.GRAPH and shape.is_root and is_last:
        return GraphRoot(first_slot=tables.first_slot, first_entry=tables.first_entry, count=1, order=shape.width)

    # `pair` numbers the entries of a symmetric block as its targets are numbered. Any other entry comes after those.
    rows, columns = np.tril_indices(shape.border, 0 if with_diagonal else -1)
    pair = np.full((shape.border, shape.border), len(rows), np.int32)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    if is_levels:
        by_column = tables.targets.reshape(*tables.border.shape[:-1], len(rows))
        padded = np.pad(by_column, [(0, 0)] * 3 + [(0, 1)], constant_values=storage.entries)
        return LevelStage(**tables._asdict(), width=1, rule=rule, blocks=padded[..., pair])

    panel = np.arange(shape.per_step, dtype=np.int32)
    pack = (panel[:, None] * shape.border**2 + rows * shape.border + columns).astype(np.int32).ravel()
    unpack = panel[:, None, None] * len(rows) + pair
    kind = GraphPanelStage if rule is Rule.GRAPH else CholeskyStage
    return kind(**tables._asdict(), width=shape.width, pack=pack[None], unpack=unpack[None])
