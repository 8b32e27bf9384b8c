"""Where each entry of the factor lives in one flat array."""

from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from ..._linalg.columns import Incidence
from .schedule import Schedule
from .stage import BlockStage, Stage
from .tree import Indices

_CHUNK_ENTRIES = 2**19

AnyStage = TypeVar("AnyStage", bound=Stage)
AnyBlockStage = TypeVar("AnyBlockStage", bound=BlockStage)


class Layout:
    """Panels lie end to end, row by row: first their own slots, then their border.

    One spare slot and one spare entry come last, and hold 0. Padding points past them: a scatter drops it, and
    a gather reads the spare.
    """

    def __init__(self, pattern: sp.csr_array, schedule: Schedule) -> None:
        self.shapes = shapes = schedule.shapes
        counts = [shape.panels for shape in shapes]
        self._width = np.repeat([shape.width for shape in shapes], counts)
        entries = np.repeat([shape.entries // shape.panels for shape in shapes], counts)
        self._first_slot, self._first_entry = (np.cumsum(self._width) - self._width, np.cumsum(entries) - entries)
        self._first_panel = np.cumsum(counts) - counts
        self.slot, self.slots, self.entries = schedule.slot, int(self._width.sum()) + 1, int(entries.sum()) + 1
        # The panel of each slot. The spare slot and the padding past it get the last, only to stay in range.
        self._owner = np.append(np.repeat(np.arange(len(entries)), self._width), [len(entries) - 1] * 2)
        self._stride = self.slots + 1  # panel * stride + slot is one sortable key
        self._borders = self._find_borders(pattern, schedule)
        self._first_border = np.searchsorted(self._borders, np.arange(len(entries) + 1) * self._stride)

    def address(self, first: Int[np.ndarray, "..."], second: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The position of the entry that two slots share, in either order."""
        row, column = np.maximum(first, second), np.minimum(first, second)
        panel = self._owner[column]
        inside = self._row_start(panel, row) + column - self._first_slot[panel]
        return np.where(row >= self.slots - 1, self.entries, inside).astype(np.int32)

    def in_slots(self, tables: Incidence) -> Incidence:
        """The same matrix with slots for rows."""
        index = np.where(tables.filled, self.slot.take(tables.index, mode="clip"), self.slots)
        return Incidence(index.astype(np.int32), tables.entries, self.slots)

    def start_of(self, k: int) -> tuple[int, int]:
        """The first slot and the first entry of a stage."""
        return int(self._first_slot[self._first_panel[k]]), int(self._first_entry[self._first_panel[k]])

    def stage(self, kind: type[AnyStage], k: int) -> AnyStage:
        """Stage k, with targets for the pairs strictly below the diagonal."""
        shape = self.shapes[k]
        return kind(*self._tables(k, *np.tril_indices(shape.border, -1)), shape.width, *self.start_of(k))

    def block_stage(self, kind: type[AnyBlockStage], k: int) -> AnyBlockStage:
        shape = self.shapes[k]
        rows, columns = np.tril_indices(shape.border)
        unpack, member = (
            np.zeros((shape.border, shape.border), np.int32),
            np.arange(shape.batch, dtype=np.int32)[:, None],
        )
        unpack[rows, columns] = unpack[columns, rows] = np.arange(len(rows))
        pack = (member * shape.border**2 + rows * shape.border + columns).astype(np.int32).ravel()
        return kind(
            *self._tables(k, rows, columns), shape.width, *self.start_of(k), pack, member[:, None] * len(rows) + unpack
        )

    def _find_borders(self, pattern: sp.csr_array, schedule: Schedule) -> Indices:
        """Sorted keys panel * stride + slot. A border holds a panel's own neighbours and what its children pass up."""
        rows, columns = schedule.slot[np.array(pattern.nonzero())]
        pending = np.sort((self._owner[columns] * self._stride + rows)[rows > columns])
        # One sweep takes the longest run of panels in which none is the parent of another.
        parent = np.where(schedule.parent > np.arange(len(schedule.parent)), schedule.parent, len(schedule.parent))
        sweep_end = np.minimum.accumulate(parent[::-1])[::-1]
        stops = [int(sweep_end[0])]
        while stops[-1] < len(parent):
            stops.append(int(sweep_end[stops[-1]]))
        limits = np.array(stops) * self._stride
        inbox = [[part] for part in np.split(pending, np.searchsorted(pending, limits[:-1]))]

        # A sweep keeps what lies outside each panel as its border, and posts that to the sweep of the panel's parent.
        found = []
        for parts in inbox:
            keys = np.sort(np.concatenate(parts))
            panel, slot = np.divmod(keys, self._stride)
            outside = (self._owner[slot] != panel) & (np.diff(keys, prepend=-1) > 0)
            found.append(keys[outside])
            passed = np.sort(parent[panel[outside]] * self._stride + slot[outside])
            cuts = np.append(0, np.searchsorted(passed, limits))
            for k in np.flatnonzero(np.diff(cuts)):
                inbox[k].append(passed[cuts[k] : cuts[k + 1]])
        return np.concatenate(found)

    def _row_start(self, panel: Int[np.ndarray, "..."], slot: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        """The address at which a panel stores its row for this slot, be it its own or in its border."""
        in_border = np.searchsorted(self._borders, panel * self._stride + slot) - self._first_border[panel]
        row = np.where(self._owner[slot] == panel, slot - self._first_slot[panel], self._width[panel] + in_border)
        return self._first_entry[panel] + row * self._width[panel]

    def _tables(self, k: int, rows: Indices, columns: Indices) -> tuple[np.ndarray, np.ndarray]:
        """A stage's borders, and the addresses of these pairs within each."""
        shape, first = self.shapes[k], self._first_panel[k]
        starts = self._first_border[first : first + shape.panels + 1]
        border = np.full((shape.panels, shape.border), self.slots, np.int32)
        border[np.arange(shape.border) < np.diff(starts)[:, None]] = (
            self._borders[starts[0] : starts[-1]] % self._stride
        )

        targets = np.empty((shape.panels, len(rows)), np.int32)
        chunk = max(_CHUNK_ENTRIES // max(len(rows), 1), 1)
        for start in range(0, shape.panels if len(rows) else 0, chunk):
            targets[start : start + chunk] = self._targets(border[start : start + chunk], rows, columns)
        return border.reshape(shape.steps, shape.batch, shape.border), targets.reshape(shape.steps, -1)

    def _targets(self, border: Int[np.ndarray, "panels border"], rows: Indices, columns: Indices) -> np.ndarray:
        """`address` of each pair in a border. A border has few owners, so rows are looked up once an owner."""
        owner = self._owner[border]
        starts_run = np.diff(owner, axis=1, prepend=-1) != 0
        slots = border[starts_run.nonzero()[0]]
        row_start = np.where(slots == self.slots, self.entries, self._row_start(owner[starts_run, None], slots))
        run = np.cumsum(starts_run).reshape(border.shape) - 1
        by_column = row_start.astype(np.int32)[run] + (border - self._first_slot[owner]).astype(np.int32)[:, :, None]
        packed = by_column.reshape(len(border), -1).take(columns * border.shape[1] + rows, axis=1)
        return np.minimum(packed, self.entries)
