"""The choice among the ways to run the sweeps, for either rule, and for one matrix or a batch. It runs on the host."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from ..._errors import TooLargeError
from ..._policy import Policy
from ..symbolic import tile_tables
from ..symbolic.batch_schedule import batch_schedule, class_schedule, fitted_schedule
from ..symbolic.costs import Costs, stage_costs
from ..symbolic.layout import Layout
from ..symbolic.ordering import candidate_trees
from ..symbolic.pattern import Pattern, grown
from ..symbolic.schedule import Schedule, StageShape, best_schedule, level_schedule
from ..symbolic.supernodes import Supernodes, operation_count, typical_border
from ..symbolic.tile_tables import Capacity
from ..symbolic.tiles import Tiling, cheapest_tiling, tiling_of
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
_FASTEST_TILED_BORDER = 600
"""Tiles beat panels wherever the typical border is shorter than this."""
_LONGEST_TILED_BORDER = 1000
"""Beyond this their long sums lose digits."""
_SPARE_CAPACITY = 1.5
"""A batch has room for this much more fill, for the networks that `stack` may pad to its shape."""
_LARGEST_COMPLETE_ORDER = 2048
"""Beyond this, clearing the workspace of a complete matrix would take longer than the sweeps of a sparse one."""
# The least class of capacity has room for this much fill, which most sparse matrices stay within.
_ENTRIES_PER_LINK = 8
_USUAL_ENTRIES = 2**16
_PAIRS_PER_TILE = 16
_LARGEST_CLASS_BYTES = 2**29
_LARGEST_CLASS_COST = 1e8
"""Levels do run their padding. Past this many nanoseconds, a few calls would take as long as a compilation."""
_SMALL_PLAN_BYTES = 1e9
"""Up to here an accelerator's plan is chosen for its launches, and beyond it for its memory."""
_MOST_LEVEL_OPERATIONS = 2e6
"""With more arithmetic than this, panels always beat levels."""
_LEVEL_PREFERENCE = 2.0
"""Panels must be this many times as fast on one weight vector, since levels are far faster on a batch of them."""


class Placement(NamedTuple):
    """Sweeps, and the slot that each row has in them. For a batch, each table has one more axis in front."""

    sweeps: Sweeps
    slot: Int[np.ndarray, "*batch n"]


class Candidate(NamedTuple):
    """The best sparse elimination. Its cost and its size are known before any large table is built."""

    cost: float
    """For one member."""
    costs: Costs
    """The model that dense plans are to be priced by, for comparison."""
    is_native: bool
    bytes: int
    build: Callable[[], Placement]


def plan_one(pattern: Pattern, rule: Rule, policy: Policy, max_bytes: float | None = None) -> Candidate:
    """For a pattern with one member."""
    limit = max_bytes or policy.max_bytes
    trees = candidate_trees(pattern, shallow=not policy.native_loops)
    tree = min(trees, key=operation_count)
    costs = _costs(rule, policy)

    schedule = None
    if policy.native_loops and typical_border(tree) <= _LONGEST_TILED_BORDER:
        unpadded_entries = int(tree.border.sum())
        check_size(8 * unpadded_entries, unpadded_entries, limit)
        tiling = cheapest_tiling(pattern, tree)
        if typical_border(tree) > _FASTEST_TILED_BORDER:
            schedule = best_schedule(trees, costs)
        if schedule is None or tiling.cost <= 0.75 * schedule.cost(costs):
            return _native_candidate(pattern, tiling, rule, costs, limit)

    if schedule is None:
        schedule = best_schedule(trees, costs)
    if policy.accelerator and schedule.bytes > min(limit, _SMALL_PLAN_BYTES):
        schedule = min(schedule, best_schedule(trees, costs.for_little_memory()), key=lambda option: option.bytes)
    if operation_count(tree) <= _MOST_LEVEL_OPERATIONS:
        levels = level_schedule(tree, costs.for_batch_of_weights())
        if levels.cost(costs) <= _LEVEL_PREFERENCE * schedule.cost(costs):
            schedule, costs = levels, costs.for_batch_of_weights()

    def build() -> Placement:
        check_size(schedule.bytes, schedule.entries, limit)
        return _only_member(_staged(pattern, schedule, rule))

    return Candidate(schedule.cost(costs), costs, is_native=False, bytes=schedule.bytes, build=build)


def plan_many(pattern: Pattern, rule: Rule, policy: Policy) -> Candidate:
    """For a batch. Each member has an order and tables of its own, and all have one shape."""
    tree = _best_tree(pattern, policy)
    costs = _costs(rule, policy)
    if not policy.native_loops:
        costs = costs.for_batch_of_networks()
        schedule = batch_schedule(pattern, tree, costs, by_levels=policy.accelerator)
        build = partial(_staged, pattern, schedule, rule)
        return Candidate(schedule.cost(costs), costs, is_native=False, bytes=schedule.bytes, build=build)

    tiling = tiling_of(pattern, tree, width=1)
    tiles, pairs = _needed(tiling, rule)
    capacity = Capacity(pattern.rows, int(_SPARE_CAPACITY * tiles), int(_SPARE_CAPACITY * pairs), pattern.links)
    build = partial(_native_within, pattern, tiling, rule, capacity)
    return Candidate(tiling.cost, costs, is_native=True, bytes=_native_bytes(tiles, pairs, width=1), build=build)


def plan_like(template: Sweeps, pattern: Pattern, policy: Policy) -> Placement | None:
    """For a batch, with the shapes of another batch's sweeps. None if a member has too much fill for them."""
    if isinstance(template, NativeSweeps):
        index = template.index
        tiling = tiling_of(pattern, _best_tree(pattern, policy), width=1)
        tiles, pairs = _needed(tiling, index.rule)
        fits = index.may_be_complete or (tiles <= index.capacity.tiles and pairs <= index.capacity.pairs)
        return _native_within(pattern, tiling, index.rule, index.capacity) if fits else None
    if isinstance(template, LevelSweeps):
        schedule = fitted_schedule(pattern, _best_tree(pattern, policy), template.shapes, policy.accelerator)
        return None if schedule is None else _staged(pattern, schedule, template.rule)
    return None


def in_capacity_class(sweeps: Sweeps, rows: int, links: int) -> Sweeps | None:
    """The same sweeps in longer tables, for at most so many rows and links, whose shapes many matrices share.

    None unless they are native loops, which skip the padding, and the longer tables are still small.
    """
    if not isinstance(sweeps, NativeSweeps):
        return None
    width, needed = sweeps.index.width, sweeps.index.capacity

    usual_tiles = max(min(_ENTRIES_PER_LINK * links, _USUAL_ENTRIES) // width, 1)
    capacity = Capacity(
        groups=grown(rows if width == 1 else 2 * rows // width, needed.groups, 2),
        tiles=grown(usual_tiles, needed.tiles, 2),
        pairs=grown(_PAIRS_PER_TILE * usual_tiles, needed.pairs, 4),
        links=links,
    )
    if _native_bytes(capacity.tiles, capacity.pairs, width) > _LARGEST_CLASS_BYTES:
        return None
    return NativeSweeps.on(TileIndex(tile_tables.lengthened(sweeps.index.tables, capacity), sweeps.rule, width))


def levels_in_class(pattern: Pattern, rule: Rule, policy: Policy) -> Placement | None:
    """For one padded matrix, in shapes that many share, without native loops. None if padding costs too much."""
    costs = _costs(rule, policy)
    if pattern.rows * costs.step(1) > _LARGEST_CLASS_COST:
        return None
    costs = dataclasses.replace(costs, work=1.0)  # On any device, it is the host that fills the padded tables.
    schedule = class_schedule(pattern, min(candidate_trees(pattern), key=operation_count))
    if schedule.cost(costs) > _LARGEST_CLASS_COST:
        return None
    return _only_member(_staged(pattern, schedule, rule))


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


def _costs(rule: Rule, policy: Policy) -> Costs:
    return stage_costs(graph_rule=rule is Rule.GRAPH, accelerator=policy.accelerator, step_entries=policy.step_entries)


def _best_tree(pattern: Pattern, policy: Policy) -> Supernodes:
    return min(candidate_trees(pattern, shallow=policy.accelerator), key=operation_count)


def _only_member(placement: Placement) -> Placement:
    return jax.tree.map(lambda table: table[0], placement)


def _needed(tiling: Tiling, rule: Rule) -> tuple[int, int]:
    """The most tiles, and the most targets, that any member has."""
    totals = tile_tables.border_starts(tiling.border_sizes, has_diagonal_tiles(rule, tiling.width))[:, -1]
    tiles, pairs = totals.max(axis=0).tolist()
    return tiles, max(pairs, 1)


def _native_bytes(tiles: int, pairs: int, width: int) -> int:
    """The tiles and their tangents in float64, and the targets on the host and on the device."""
    return 16 * tiles * width**2 + 8 * pairs


def _native_candidate(pattern: Pattern, tiling: Tiling, rule: Rule, costs: Costs, limit: float) -> Candidate:
    tiles, pairs = _needed(tiling, rule)
    size = _native_bytes(tiles, pairs, tiling.width)

    def build() -> Placement:
        check_size(size, max(tiles * tiling.width**2, pairs), limit)
        tables = tile_tables.tile_tables(pattern, tiling, has_diagonal_tiles(rule, tiling.width))
        return _only_member(Placement(NativeSweeps.on(TileIndex(tables, rule, tiling.width)), tiling.slot))

    return Candidate(tiling.cost, costs, is_native=True, bytes=size, build=build)


def _native_within(pattern: Pattern, tiling: Tiling, rule: Rule, capacity: Capacity) -> Placement:
    tables = tile_tables.within(pattern, tiling, has_diagonal_tiles(rule, 1), capacity)
    index = TileIndex(tables, rule, width=1, may_be_complete=capacity.groups <= _LARGEST_COMPLETE_ORDER)
    return Placement(NativeSweeps.on(index), tiling.slot)


def _staged(pattern: Pattern, schedule: Schedule, rule: Rule) -> Placement:
    layout = Layout(pattern, schedule)
    last = len(schedule.shapes) - 1
    stages = tuple(_stage(layout, k, shape, rule, is_last=k == last) for k, shape in enumerate(schedule.shapes))
    staged = StagedSweeps(
        rule=rule,
        slots=layout.slots,
        stages=stages,
        links=layout.link_addresses(),
        diagonal=layout.diagonal_addresses() if rule is Rule.LDL else None,
        entries=layout.entries,
    )
    if staged.way == "levels":
        return Placement(LevelSweeps(rule=rule, slots=layout.slots, staged=staged), layout.slot)
    return Placement(staged, layout.slot)


def _stage(layout: Layout, k: int, shape: StageShape, rule: Rule, is_last: bool) -> Stage:
    is_levels = shape.width == 1
    with_diagonal = rule is Rule.LDL or not is_levels
    tables = layout.stage_tables(k, with_diagonal)
    if rule is Rule.GRAPH and shape.is_root and is_last:
        return GraphRoot(first_slot=tables.first_slot, first_entry=tables.first_entry, count=1, order=shape.width)

    # `pair` numbers the entries of a symmetric block as its targets are numbered. Any other entry comes after those.
    rows, columns = np.tril_indices(shape.border, 0 if with_diagonal else -1)
    pair = np.full((shape.border, shape.border), len(rows), np.int32)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    if is_levels:
        by_column = tables.targets.reshape(*tables.border.shape[:-1], len(rows))
        padded = np.pad(by_column, [(0, 0)] * 3 + [(0, 1)], constant_values=layout.entries)
        return LevelStage(**tables._asdict(), width=1, rule=rule, blocks=padded[..., pair])

    panel = np.arange(shape.per_step, dtype=np.int32)
    pack = (panel[:, None] * shape.border**2 + rows * shape.border + columns).astype(np.int32).ravel()
    unpack = panel[:, None, None] * len(rows) + pair
    kind = GraphPanelStage if rule is Rule.GRAPH else CholeskyStage
    return kind(**tables._asdict(), width=shape.width, pack=pack[None], unpack=unpack[None])
