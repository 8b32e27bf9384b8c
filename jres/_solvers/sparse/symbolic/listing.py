"""The assembly and the elimination of each member of a batch, written out as two flat lists.

The lists address one array for each member. It starts with the tiles of `tile_tables`, which must be single entries of
a matrix with a diagonal. The diagonal itself is kept after all the tiles, in the order of the slots.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Int8

from .pattern import Indices, paired_places, places_in_runs
from .tile_tables import GROUP_COUNT, IS_COMPLETE, Capacity, TileTables

TERM_COUNT, UPDATE_COUNT = range(2)
"""The places in `Listing.counts`."""
TERMS_AT_ONCE = 4
"""A loop takes so many terms in each step, since a step costs more than a term does."""


class Listing(NamedTuple):
    """The numbers of each list lie end to end, since XLA copies a table with short rows one number at a time."""

    counts: Int[Any, "*batch 2"]
    """The terms and the updates that are not padding."""
    terms: Int[Any, "*batch _"]
    """For every two places in a column of C: the entry of M that they add to, the cell, and their product.

    Padding adds 0 to the spare tile.
    """
    updates: Int[Any, "*batch _"]
    """In the order of elimination: an entry, the two entries whose product it loses, and the pivot that divides that.

    A member that is stored as a complete matrix has none.
    """
    is_left_out: Bool[Any, "*batch slots"]
    """Which slots are no rows of M. At first those are the padding."""


def listing_of(
    tables: TileTables,
    slots: Int[np.ndarray, "members m width"],
    coefficients: Int8[np.ndarray, "members m width"],
    diagonal_start: int,
) -> Listing:
    """For the matrix C whose entries lie in these slots. Its shapes follow from those of the arguments alone."""
    members, m, width = slots.shape
    capacity = Capacity.of(tables)
    # Each member's lists are copied before they are read, so narrow integers save time as well as memory.
    is_small = max(diagonal_start + capacity.groups, m) < 2**15
    dtype = np.int16 if is_small else np.int32

    def by_member(member: Indices, rows: np.ndarray, length: int) -> tuple[Indices, np.ndarray]:
        counts = np.bincount(member, minlength=members)
        table = np.zeros((members, length, rows.shape[1]), dtype)
        table[member, places_in_runs(counts)] = rows
        return counts, table.reshape(members, -1)

    blocks = math.ceil(m * math.comb(width + 1, 2) / TERMS_AT_ONCE)
    term_counts, terms = by_member(*_terms(tables, slots, coefficients, diagonal_start), blocks * TERMS_AT_ONCE)
    update_counts, updates = by_member(*_updates(tables, diagonal_start), capacity.pairs)
    return Listing(
        counts=np.stack([term_counts, update_counts], axis=1).astype(np.int32),
        terms=terms,
        updates=updates,
        is_left_out=np.arange(capacity.groups + 1) >= tables.counts[:, GROUP_COUNT, None],
    )


def _terms(
    tables: TileTables, slots: np.ndarray, coefficients: np.ndarray, diagonal_start: int
) -> tuple[Indices, Int[np.ndarray, "terms 3"]]:
    """Those of all members end to end, and the member of each. Each cell has a link for every two of its places."""
    members, m, width = slots.shape
    linked_firsts, linked_seconds = paired_places(width)
    link_entries = tables.links.reshape(members, m, -1)

    # Each place is also paired with itself, on the diagonal.
    firsts = np.concatenate([linked_firsts, np.arange(width)])
    seconds = np.concatenate([linked_seconds, np.arange(width)])
    entries = np.concatenate([link_entries, diagonal_start + slots], axis=-1)
    products = coefficients[..., firsts].astype(int) * coefficients[..., seconds]
    if width == 1:  # Its one link is padding.
        products[..., 0] = 0

    is_term = products != 0
    member, cell, _ = is_term.nonzero()
    return member, np.stack([entries[is_term], cell, products[is_term]], axis=1)


def _updates(tables: TileTables, diagonal_start: int) -> tuple[Indices, Int[np.ndarray, "updates 4"]]:
    """Those of all members end to end, and the member of each."""
    first_tiles, first_targets = np.moveaxis(tables.starts, -1, 0)
    is_listed = tables.counts[:, IS_COMPLETE] == 0
    border_sizes = np.diff(first_tiles) - 2  # Two of a slot's tiles are those of the diagonal and of the ground.
    border_sizes = (border_sizes * is_listed[:, None]).ravel()

    # Each entry of a border has a run of updates: one with itself, and one with each entry after it.
    owner = np.repeat(np.arange(len(border_sizes)), border_sizes)
    member, slot = np.divmod(owner, Capacity.of(tables).groups)
    place = places_in_runs(border_sizes)
    entry = first_tiles[member, slot] + place
    run_lengths = border_sizes[owner] - place
    run_starts = first_targets[member, slot] + run_lengths * (run_lengths + 1) // 2

    member, slot, entry, run_starts = (np.repeat(x, run_lengths) for x in (member, slot, entry, run_starts))
    distance = places_in_runs(run_lengths)
    on_diagonal = diagonal_start + tables.later_groups[member, entry]
    target = np.where(distance == 0, on_diagonal, tables.targets[member, run_starts + distance])
    return member, np.stack([target, entry + distance, entry, diagonal_start + slot], axis=1)
