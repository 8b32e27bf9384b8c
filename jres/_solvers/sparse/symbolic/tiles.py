"""The factor as small square tiles, which is how native loops store it.

Rows go in groups of 1, 4 or 8. A group has a tile for each later group that it borders. Fill then lands on whole
tiles, and the loops over them need no padding.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .fill import column_borders, find_borders
from .pattern import Indices, Pattern, places_in_runs, run_starts
from .supernodes import Supernodes, amalgamate

_CACHED_ENTRIES = 2**19
_SPILLED_NANOSECONDS = 40
"""What a pair of tiles takes in addition, once the pairs of one border outgrow the cache."""


class _Nanoseconds(NamedTuple):
    """The measured time of both sweeps on a CPU."""

    group: float
    tile: float
    pair_of_tiles: float


_NANOSECONDS = {1: _Nanoseconds(25, 15, 7), 4: _Nanoseconds(300, 50, 26), 8: _Nanoseconds(1200, 250, 110)}


class Tiling(NamedTuple):
    """Which groups border which, in each member of a batch. Slots and groups count from each member's start."""

    width: int
    """The slots of a group."""
    slot: Int[np.ndarray, "members n"]
    """The position of each row in the order of elimination. Slots that no row has are padding."""
    group_counts: Int[np.ndarray, " members"]
    border_sizes: Int[np.ndarray, "members groups"]
    border_groups: Indices
    """All borders end to end, each in rising order."""

    @property
    def cost(self) -> float:
        """Nanoseconds for an average member."""
        return sweep_cost(self.width, self.border_sizes) / len(self.border_sizes)


def sweep_cost(width: int, border_sizes: Int[np.ndarray, "..."]) -> float:
    """Nanoseconds for both sweeps over groups whose borders have this many tiles."""
    time = _NANOSECONDS[width]
    pairs = border_sizes * (border_sizes + 1.0) / 2
    spilled = np.minimum(pairs * width**2 / _CACHED_ENTRIES, 1)
    each_pair = time.pair_of_tiles + _SPILLED_NANOSECONDS * spilled
    return float(np.sum(time.group + time.tile * border_sizes + each_pair * pairs))


def tiling_of(pattern: Pattern, columns: Supernodes, width: int) -> Tiling:
    """The tiling with groups of this width, in the order of a column tree."""
    if width == 1:
        union_slot = np.argsort(columns.rows)
        borders = column_borders(pattern, columns)
    else:
        union_slot = _slots_in_groups(pattern, columns, width)
        borders = find_borders(union_slot[pattern.union_ends] // width, np.arange(union_slot.max() // width + 1))
    union_group = union_slot // width
    group_count = int(union_group.max(initial=-1)) + 1

    # No group straddles two members, so each member's groups are a run of the union's.
    member_of_group = np.empty(group_count, int)
    member_of_group[union_group] = pattern.member_of_row
    group_counts = np.bincount(member_of_group, minlength=pattern.members)
    first_group = run_starts(group_counts)

    padded_count = max(int(group_counts.max()), -(-pattern.rows // width))
    border_sizes = np.zeros((pattern.members, padded_count), int)
    border_sizes[member_of_group, places_in_runs(group_counts)] = np.bincount(borders.group, minlength=group_count)
    return Tiling(
        width=width,
        slot=pattern.by_member(union_slot - width * first_group[pattern.member_of_row], padding=0),
        group_counts=group_counts,
        border_sizes=border_sizes,
        border_groups=borders.row - first_group[member_of_group[borders.group]],
    )


def _slots_in_groups(pattern: Pattern, columns: Supernodes, width: int) -> Indices:
    """The slot of each row of the union, when every supernode is padded to whole groups."""
    supernodes = amalgamate(columns, partial(_supernode_cost, width))
    supernode_at = np.repeat(np.arange(len(supernodes.width)), supernodes.width)

    # Within a supernode, rows are sorted by their first neighbour to be eliminated. An earlier border then meets the
    # supernode in a few runs, and so in few tiles. That halves the work on a mesh.
    adjacency = pattern.adjacency
    turn = np.argsort(columns.rows)
    first_neighbour = turn.copy()
    np.minimum.at(first_neighbour, adjacency.indices, np.repeat(turn, np.diff(adjacency.indptr)))
    rows = supernodes.rows[np.lexsort((first_neighbour[supernodes.rows], supernode_at))]

    padding_before = run_starts(-supernodes.width % width)
    slot = np.empty_like(rows)
    slot[rows] = np.arange(len(rows)) + padding_before[supernode_at]
    return slot


def _supernode_cost(width: int, rows: Any, border: Any) -> Any:
    """In pairs of tiles, where a group counts as eight pairs and a tile of its border as three."""
    groups = -(-rows // width)
    tiles = border / width + 1
    outside = 8 + tiles * (3 + tiles / 2)
    # With j later groups of its own, a border has j·tiles + j²/2 more pairs. This is the mean of that over j.
    inside = (groups - 1) * (tiles / 2 + (2 * groups - 1) / 12)
    return groups * (outside + inside)
