"""From an order of elimination and its fill to the tables of a `Pattern`, for a whole batch at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..._linalg.products import Table
from ..sparse.tree import Indices
from .pattern import Pattern

QUICK_NANOSECONDS = 4e5
"""Up to here groups of one are kept, since a batch of weights runs fastest on those."""
_CHUNK_PAIRS = 2**16
_NANOSECONDS = {1: (25.0, 15.0, 7.0), 4: (300.0, 50.0, 26.0), 8: (1200.0, 250.0, 110.0)}
"""By width, for both sweeps on a CPU: a group, a tile of its border, and a pair of those."""
_CACHED_ENTRIES = 2**19


class Room(NamedTuple):
    """The lengths of a pattern's tables."""

    tiles: int
    pairs: int

    @staticmethod
    def of(pattern: Pattern) -> "Room":
        return Room(pattern.rows.shape[-1], pattern.targets.shape[-1])

    def holds(self, other: "Room") -> bool:
        return other.tiles <= self.tiles and other.pairs <= self.pairs


class Fill(NamedTuple):
    """Which groups border which, for each member of a batch."""

    width: int
    slot: Int[np.ndarray, "members n"]
    """Of each vertex. A group has `width` slots."""
    sizes: Int[np.ndarray, "members groups"]
    """Of the borders."""
    rows: Indices
    """The borders end to end, each in rising order."""

    @property
    def room(self) -> Room:
        tiles, pairs = self.starts[:, -1].max(axis=0).tolist()
        return Room(tiles, max(pairs, 1))

    @property
    def starts(self) -> Int[np.ndarray, "members groups_and_one 2"]:
        own, tiles = self.width > 1, self.sizes.astype(np.int64) + 1
        lengths = np.stack([tiles, tiles * (tiles - 1) // 2 + own * tiles], axis=-1)
        first = np.tile([1 + own * self.sizes.shape[1], 0], (len(tiles), 1, 1))
        return np.concatenate([first, lengths], axis=1).cumsum(axis=1)

    @property
    def cost(self) -> float:
        return cost(self.width, self.sizes) / len(self.sizes)

    @property
    def bytes(self) -> int:
        """The tiles and their tangents in float64, and the targets on the host and on the device."""
        tiles, pairs = self.room
        return 16 * tiles * self.width**2 + 8 * pairs


def cost(width: int, sizes: Int[np.ndarray, "..."]) -> float:
    """Nanoseconds for borders of these sizes. Small tiles come slowly once a border's pairs outgrow the cache."""
    group, tile, pair = _NANOSECONDS[width]
    pairs = sizes * (sizes + 1.0) / 2
    spilled = np.minimum(pairs * width**2 / _CACHED_ENTRIES, 1)
    return float(np.sum(group + tile * sizes + (pair + 40 * spilled) * pairs))


def patterns(
    fill: Fill,
    room: Room,
    ends: Int[np.ndarray, "members m 2"],
    real: Bool[np.ndarray, "members m"],
    group_counts: Int[np.ndarray, " members"],
) -> Pattern:
    """One for each member, where `ends` are the slots of its edges."""
    (members, groups), width, starts = fill.sizes.shape, fill.width, fill.starts
    sizes = fill.sizes.ravel() + 1
    # From here on each border ends with the ground, which is the group after the last.
    rows = np.insert(fill.rows.astype(np.int64), np.cumsum(sizes - 1), groups)
    owner = np.repeat(np.arange(members * groups), sizes)
    member, place = owner // groups, np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[owner]
    keys, tile = owner * (groups + 1) + rows, (starts[:, :-1, 0].ravel()[owner] + place).astype(np.int32)
    row_table, targets = np.zeros((members, room.tiles), np.int32), np.zeros((members, room.pairs), np.int32)
    row_table[member, tile] = rows

    # Each tile pairs with the rest of its border, and the key of such a pair is the sum of two parts.
    counts, earlier_part = sizes[owner] - place - (width == 1), (member * groups + rows) * (groups + 1)
    first_target = starts[:, :-1, 1].ravel()[owner] + counts * (counts - 1) // 2 + member * room.pairs
    cuts = np.searchsorted(np.cumsum(counts), np.arange(_CHUNK_PAIRS, counts.sum(), _CHUNK_PAIRS))
    for j in np.split(np.arange(len(rows)), cuts):
        before, pair = np.cumsum(counts[j]) - counts[j], np.arange(counts[j].sum())
        wanted = np.repeat(earlier_part[j], counts[j]) + rows[np.repeat(j + (width == 1) - before, counts[j]) + pair]
        found = tile.take(np.searchsorted(keys, wanted), mode="clip")
        targets.ravel()[np.repeat(first_target[j] - before, counts[j]) + pair] = found
    if width > 1:
        targets.ravel()[first_target] = np.where(rows < groups, rows + 1, 0)

    (earlier, column), (later, row) = (np.divmod(slot, width) for slot in np.sort(ends[real], axis=1).T)
    found = tile.take(np.searchsorted(keys, (real.nonzero()[0] * groups + earlier) * (groups + 1) + later), mode="clip")
    links = np.zeros(real.shape, np.int32)
    links[real] = (np.where(earlier == later, earlier + 1, found) * width + row) * width + column
    link_counts = (real * np.arange(1, real.shape[1] + 1)).max(axis=1, initial=0)
    totals = np.stack([group_counts, link_counts], axis=1)
    return Pattern(totals.astype(np.int32), starts.astype(np.int32), row_table, targets, links, width)


def padded(pattern: Pattern, groups: int, links: int, room: Room) -> Pattern:
    """A pattern of single vertices in longer tables, on the host."""

    def longer(table: Table, length: int) -> np.ndarray:
        result = np.zeros((length, *table.shape[1:]), np.int32)
        result[: len(table)] = table
        return result

    return Pattern(
        np.asarray(pattern.counts),
        longer(pattern.starts, groups + 1),
        longer(pattern.rows, room.tiles),
        longer(pattern.targets, room.pairs),
        longer(pattern.links, links),
        pattern.width,
    )
