"""Where each entry of a staged factor lives in one flat array, and the tables through which the stages find it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .fill import find_borders
from .pattern import Indices, Pattern, run_starts
from .schedule import Schedule

AnyIndices = Int[np.ndarray, "..."]

_TARGETS_AT_ONCE = 2**19
"""Targets are looked up in chunks, which bounds the memory of the intermediates."""


class StageTables(NamedTuple):
    first_slot: int
    first_entry: int
    border: Int[np.ndarray, "members steps per_step border"]
    """The slots of each panel's border."""
    targets: Int[np.ndarray, "members steps pairs"]
    """For each panel, the addresses of the lower triangle of the block on its border."""


class PanelStorage:
    """Panels lie end to end. Each is stored row by row: first the rows of its own slots, and then those of its border.

    One spare slot and one spare entry come last, and hold 0. Padding points past them, so that a scatter drops it
    and a gather, which clips, reads the spare.

    Every member has an array of this shape, with borders of its own. Slots and addresses count from its start.
    """

    def __init__(self, pattern: Pattern, schedule: Schedule) -> None:
        self._pattern = pattern
        self._shapes = schedule.shapes
        panel_counts = np.array([shape.panels for shape in self._shapes])
        self._panels = int(panel_counts.sum())
        self._first_panel = run_starts(panel_counts)
        self._width = np.repeat([shape.width for shape in self._shapes], panel_counts)
        panel_entries = np.repeat([shape.entries // shape.panels for shape in self._shapes], panel_counts)
        self._first_slot = run_starts(self._width)
        self._first_entry = run_starts(panel_entries)

        self.slots = int(self._width.sum()) + 1
        self.entries = int(panel_entries.sum()) + 1
        self.slot = pattern.by_member(schedule.slot, padding=self.slots)

        # The spare slot and the padding past it are given the last panel, only to keep every look-up in range.
        self._stride = self.slots + 1
        self._panel_of_slot = np.append(np.repeat(np.arange(self._panels), self._width), [self._panels - 1] * 2)

        # For the analysis of fill, the members' slots and panels are numbered one member after another.
        union_slot = pattern.member_of_row * self._stride + schedule.slot
        union_panel = (np.arange(pattern.members)[:, None] * self._panels + self._panel_of_slot).ravel()
        borders = find_borders(union_slot[pattern.union_ends], union_panel)
        self._border_slots = borders.row % self._stride
        self._border_keys = borders.group * self._stride + self._border_slots
        self._border_sizes = np.bincount(borders.group, minlength=pattern.members * self._panels)
        self._first_border = run_starts(self._border_sizes)

    def link_addresses(self) -> Int[np.ndarray, "members links"]:
        is_link = self._pattern.is_link
        member = is_link.nonzero()[0]
        first, second = self.slot[member[:, None], self._pattern.ends[is_link]].T
        addresses = np.full(is_link.shape, self.entries, np.int32)
        addresses[is_link] = self._address(member, np.maximum(first, second), np.minimum(first, second))
        return addresses

    def diagonal_addresses(self) -> Int[np.ndarray, "members slots"]:
        panel = self._panel_of_slot[: self.slots - 1]
        place = np.arange(self.slots - 1) - self._first_slot[panel]
        addresses = np.append(self._first_entry[panel] + place * (self._width[panel] + 1), self.entries)
        return np.tile(addresses.astype(np.int32), (self._pattern.members, 1))

    def stage_tables(self, k: int, with_diagonal: bool) -> StageTables:
        """For stage k. `with_diagonal` says whether its targets include each border slot's pair with itself."""
        shape, members = self._shapes[k], self._pattern.members
        first_panel = self._first_panel[k]
        member = np.repeat(np.arange(members), shape.panels)
        union_panel = member * self._panels + np.tile(first_panel + np.arange(shape.panels), members)

        place = np.arange(shape.border)
        is_real = place < self._border_sizes[union_panel, None]
        border = np.full(is_real.shape, self.slots, np.int32)
        border[is_real] = self._border_slots[(self._first_border[union_panel, None] + place)[is_real]]

        rows, columns = np.tril_indices(shape.border, 0 if with_diagonal else -1)
        targets = np.empty((len(border), len(rows)), np.int32)
        if len(rows):
            chunk = max(_TARGETS_AT_ONCE // len(rows), 1)
            for start in range(0, len(border), chunk):
                part = slice(start, start + chunk)
                blocks = self._transposed_blocks(member[part], border[part])
                targets[part] = blocks.take(columns * shape.border + rows, axis=1)

        return StageTables(
            first_slot=int(self._first_slot[first_panel]),
            first_entry=int(self._first_entry[first_panel]),
            border=border.reshape(members, shape.steps, shape.per_step, shape.border),
            targets=np.minimum(targets, self.entries).reshape(members, shape.steps, shape.per_step * len(rows)),
        )

    def _address(self, member: Indices, row: Indices, column: Indices) -> Indices:
        """Of the entry between two slots, where the row is the later."""
        panel = self._panel_of_slot[column]
        return self._row_start(member, panel, row) + column - self._first_slot[panel]

    def _row_start(self, member: AnyIndices, panel: AnyIndices, slot: AnyIndices) -> AnyIndices:
        """The address at which a panel stores its row for a slot, which is either its own or in its border."""
        union_panel = member * self._panels + panel
        found = np.searchsorted(self._border_keys, union_panel * self._stride + slot)
        row_in_border = self._width[panel] + found - self._first_border[union_panel]
        own_row = slot - self._first_slot[panel]
        row = np.where(self._panel_of_slot[slot] == panel, own_row, row_in_border)
        return self._first_entry[panel] + row * self._width[panel]

    def _transposed_blocks(
        self, member: Indices, border: Int[np.ndarray, "panels border"]
    ) -> Int[np.ndarray, "panels border_squared"]:
        """The address of each pair of slots in each border, column by column. Only the lower triangle is right.

        A border falls into a few runs of slots that belong to one later panel. The search for each row is made once
        for a run, and not once for each of its columns.
        """
        owner = self._panel_of_slot[border]
        starts_run = np.diff(owner, axis=1, prepend=-1) != 0
        border_of_run = starts_run.nonzero()[0]
        rows = border[border_of_run]
        row_starts = self._row_start(member[border_of_run, None], owner[starts_run, None], rows)
        row_starts = np.where(rows == self.slots, self.entries, row_starts).astype(np.int32)

        run_of_column = np.cumsum(starts_run).reshape(border.shape) - 1
        place_in_owner = (border - self._first_slot[owner]).astype(np.int32)
        by_column = row_starts[run_of_column] + place_in_owner[:, :, None]  # Its axes are panel, column and row.
        return by_column.reshape(len(border), -1)
