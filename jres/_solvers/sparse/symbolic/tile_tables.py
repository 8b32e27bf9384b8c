"""The index tables that native loops read, for a whole batch at once.

All tiles lie in one array. Tile 0 is spare. Then each group in turn has its diagonal tile, if groups have those, and
its border. That ends with one more tile, whose first row belongs to the ground.

Eliminating a group adds fill between every two tiles of its border. The tile on which that lands is their target.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .pattern import Indices, Pattern, places_in_runs
from .tiles import Tiling

GROUP_COUNT, LINK_COUNT, IS_COMPLETE = range(3)
"""The places in `TileTables.counts`. They share one table because each table is a transfer to the device."""
_PAIRS_AT_ONCE = 2**16
"""Targets are looked up in chunks that stay in the cache."""


class TileTables(NamedTuple):
    """Each table has the batch as its first axis while the host builds it."""

    counts: Int[Any, "*batch 3"]
    """The real groups, the real links, and 1 if the member is stored as a complete matrix; see `within`."""
    starts: Int[Any, "*batch groups_and_one 2"]
    """Each border's first tile, and its first entry in `targets`.

    A complete matrix has in place of the second the tile from which its groups can be counted back: one of t tiles
    starts t (t + 1) / 2 before that.
    """
    later_groups: Int[Any, "*batch tiles"]
    """For each tile of a border, the later group that its rows belong to."""
    targets: Int[Any, "*batch pairs"]
    """For each tile of a border, from the last to the first, its targets with itself and with the tiles after it.

    Those lie in one later border, in rising order, so a loop over them streams through memory. A tile has no target
    with itself unless groups have diagonal tiles.
    """
    links: Int[Any, "*batch links"]
    """Where each link is stored, counted in single entries."""


class Capacity(NamedTuple):
    """The lengths of the tables. Networks with the same capacity share compiled code."""

    groups: int
    tiles: int
    pairs: int
    links: int

    @staticmethod
    def of(tables: TileTables) -> "Capacity":
        return Capacity(
            groups=tables.starts.shape[-2] - 1,
            tiles=tables.later_groups.shape[-1],
            pairs=tables.targets.shape[-1],
            links=tables.links.shape[-1],
        )

    def bytes(self, width: int) -> int:
        """For one member: the tiles and their tangents in float64, and the targets on the host and on the device."""
        return 16 * self.tiles * width**2 + 8 * self.pairs


def border_starts(border_sizes: Int[np.ndarray, "members groups"], diagonal: bool) -> Int[np.ndarray, "members _ 2"]:
    """`TileTables.starts`, where `diagonal` says whether groups have diagonal tiles. Its last row has the totals."""
    tiles = border_sizes.astype(np.int64) + 1
    pairs = tiles * (tiles + 1) // 2 if diagonal else tiles * (tiles - 1) // 2
    first = np.tile([1 + diagonal, 0], (len(border_sizes), 1, 1))
    steps = np.stack([tiles + diagonal, pairs], axis=-1)
    return np.concatenate([first, steps], axis=1).cumsum(axis=1)


def tile_tables(pattern: Pattern, tiling: Tiling, diagonal: bool, capacity: Capacity | None = None) -> TileTables:
    """Tables that are just long enough for every member, unless a capacity is given that holds them all."""
    starts = border_starts(tiling.border_sizes, diagonal)
    tile_count, pair_count = starts[:, -1].max(axis=0) if capacity is None else (capacity.tiles, capacity.pairs)
    tiles = _BorderTiles(tiling, starts)

    later_groups = np.zeros((pattern.members, tile_count), np.int32)
    later_groups[tiles.member, tiles.address] = tiles.later_group

    member, earlier, later = _link_slots(pattern, tiling)
    earlier_group, column = np.divmod(earlier, tiling.width)
    later_group, row = np.divmod(later, tiling.width)
    in_border = tiles.find(tiles.key_of_group(member, earlier_group) + later_group)
    on_diagonal = starts[member, earlier_group, 0] - 1
    tile = np.where(earlier_group == later_group, on_diagonal, in_border)
    links = np.zeros(pattern.is_link.shape, np.int32)
    links[pattern.is_link] = (tile * tiling.width + row) * tiling.width + column

    # A loop over the links runs as far as the last real one. Padding before that lands on the spare tile.
    link_counts = (pattern.is_link * np.arange(1, pattern.links + 1)).max(axis=1, initial=0)
    counts = np.stack([tiling.group_counts, link_counts, np.zeros_like(link_counts)], axis=1)
    targets = _targets(tiles, starts, max(int(pair_count), 1), diagonal)
    return TileTables(counts.astype(np.int32), starts.astype(np.int32), later_groups, targets, links)


def lengthened(tables: TileTables, capacity: Capacity) -> TileTables:
    """The tables of one matrix, padded to a capacity that holds them. The loops stop before the padding."""

    def to_length(table: Any, length: int) -> np.ndarray:
        longer = np.zeros((length, *table.shape[1:]), np.int32)
        longer[: len(table)] = table
        return longer

    return TileTables(
        counts=np.asarray(tables.counts),
        starts=to_length(tables.starts, capacity.groups + 1),
        later_groups=to_length(tables.later_groups, capacity.tiles),
        targets=to_length(tables.targets, capacity.pairs),
        links=to_length(tables.links, capacity.links),
    )


def within(pattern: Pattern, tiling: Tiling, diagonal: bool, capacity: Capacity) -> TileTables:
    """Tables of a given capacity, for groups of one row, however much fill the members have.

    A member whose fill does not fit is stored as a complete matrix, in which each row borders all later ones. The
    loops compute its targets and need no table of them. It is slow, but it keeps the shapes and so the compiled code.
    """
    needed = border_starts(tiling.border_sizes, diagonal)[:, -1]
    overflows = (needed[:, 0] > capacity.tiles) | (needed[:, 1] > capacity.pairs)
    fitting = tiling._replace(
        border_sizes=np.where(overflows[:, None], 0, tiling.border_sizes),
        border_groups=tiling.border_groups[np.repeat(~overflows, tiling.border_sizes.sum(axis=1))],
    )
    tables = tile_tables(pattern, fitting, diagonal, capacity)

    if not overflows.any():
        return tables

    later_rows = np.maximum(tiling.group_counts[:, None] - 1 - np.arange(capacity.groups), 0)
    first_tiles = border_starts(later_rows, diagonal)[..., 0]
    member, earlier, later = _link_slots(pattern, tiling)
    links = np.zeros_like(tables.links)
    links[pattern.is_link] = first_tiles[member, earlier] + (later - earlier - 1)

    tables.counts[overflows, IS_COMPLETE] = 1
    tables.starts[overflows, :, 0] = first_tiles[overflows]
    most_tiles = tiling.group_counts[overflows, None] + diagonal
    tables.starts[overflows, :, 1] = 1 + most_tiles * (most_tiles + 1) // 2
    tables.links[overflows] = links[overflows]
    return tables


def complete_tile_count(groups: int) -> int:
    """The tiles of a complete matrix: the spare, the diagonal, and each border with its tile for the ground."""
    return 1 + groups + groups * (groups + 1) // 2


class _BorderTiles:
    """Every tile of every border of the batch, in the order of storage. The ground is the group after the last."""

    def __init__(self, tiling: Tiling, starts: Int[np.ndarray, "members groups_and_one 2"]) -> None:
        self.groups = tiling.border_sizes.shape[1]
        sizes = tiling.border_sizes.ravel()
        self.later_group = np.insert(tiling.border_groups.astype(np.int64), np.cumsum(sizes), self.groups)
        self.owner = np.repeat(np.arange(len(sizes)), sizes + 1)
        self.member = self.owner // self.groups

        place = places_in_runs(sizes + 1)
        self.tiles_after = sizes[self.owner] - place
        self.address = (starts[:, :-1, 0].ravel()[self.owner] + place).astype(np.int32)
        self._keys = self.owner * (self.groups + 1) + self.later_group

    def key_of_group(self, member: Indices, group: Indices) -> Indices:
        """Add a later group to this, and it is the key of the tile between the two. Keys rise with the addresses."""
        return (member * self.groups + group) * (self.groups + 1)

    def find(self, keys: Indices) -> Indices:
        """The addresses of these tiles. Searching only the stretch that holds them keeps a chunk in the cache."""
        if not len(keys):
            return keys
        first, last = np.searchsorted(self._keys, [keys.min(), keys.max()])
        return self.address.take(first + np.searchsorted(self._keys[first:last], keys), mode="clip")


def _targets(tiles: _BorderTiles, starts: np.ndarray, length: int, diagonal: bool) -> Int[np.ndarray, "members length"]:
    targets = np.zeros((len(starts), length), np.int32)
    flat_targets = targets.ravel()

    # From a border's last tile backwards, the runs of targets grow by one each. So they start at triangular numbers.
    first_partner = 0 if diagonal else 1
    counts = tiles.tiles_after + 1 - first_partner
    run_start = tiles.member * length + starts[:, :-1, 1].ravel()[tiles.owner] + counts * (counts - 1) // 2
    key_of_own_group = tiles.key_of_group(tiles.member, tiles.later_group)

    cuts = np.searchsorted(np.cumsum(counts), np.arange(_PAIRS_AT_ONCE, counts.sum(), _PAIRS_AT_ONCE))
    for chunk in np.split(np.arange(len(counts)), cuts):
        repeats = counts[chunk]
        place = places_in_runs(repeats)
        partner = np.repeat(chunk + first_partner, repeats) + place
        keys = np.repeat(key_of_own_group[chunk], repeats) + tiles.later_group[partner]
        flat_targets[np.repeat(run_start[chunk], repeats) + place] = tiles.find(keys)

    if diagonal:  # A tile's target with itself is its group's diagonal tile. The ground has none, and takes the spare.
        diagonal_tile = starts[tiles.member, tiles.later_group, 0] - 1
        flat_targets[run_start] = np.where(tiles.later_group < tiles.groups, diagonal_tile, 0)
    return targets


def _link_slots(pattern: Pattern, tiling: Tiling) -> tuple[Indices, Indices, Indices]:
    """The member, the earlier slot and the later slot of each real link."""
    member = pattern.is_link.nonzero()[0]
    first, second = tiling.slot[member[:, None], pattern.ends[pattern.is_link]].T
    return member, np.minimum(first, second), np.maximum(first, second)
