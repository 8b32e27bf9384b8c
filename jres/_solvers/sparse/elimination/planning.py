"""What planning a sparse elimination yields, and the tables of the stages. They are built on the host, for a batch."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from ...._errors import TooLargeError
from ..symbolic.costs import Costs
from ..symbolic.layout import PanelStorage
from ..symbolic.pattern import Pattern
from ..symbolic.schedule import Schedule, StageShape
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
    bytes: int
    build: Callable[[], Placement]
    costs: Costs | None = None
    """For stages, the model that dense plans are to be priced by, for comparison."""


def staged_candidate(pattern: Pattern, schedule: Schedule, rule: Rule, costs: Costs, limit: float) -> Candidate:
    def build() -> Placement:
        check_size(schedule.bytes, schedule.entries, limit)
        return staged(pattern, schedule, rule)

    return Candidate(schedule.cost(costs), schedule.bytes, build, costs)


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
