"""From the weights to r in one nest of loops under the LDL rule, which also assembles M and reads r, cell by cell."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int

from ....._jax.native import Index, item, loop, with_item
from ....._linalg.products import Table, added
from .loops import eliminated, swept_back
from .tables import TileIndex
from .tiles import Entry, Tiles, added_to_entry, entry_of

ByCell = Float[Array, "m _lanes"]
BySlot = Float[Array, "slots _lanes"]


class CellTables(NamedTuple):
    """A matrix of integers, in which each cell in turn has a link for every two places of its column."""

    tile_index: TileIndex
    slots: Int[Table, "m width"]
    coefficients: Int[Table, "m width"]
    cell_count: Int[Table, ""]
    """The cells up to the last that is not padding."""


class Resistances(NamedTuple):
    values: Float[Array, " m"]
    row_conditions: Float[Array, " slots"]
    """M_ii (M⁻¹)_ii."""


def resistances(tables: CellTables, workspace: Sequence[Array], w: ByCell) -> tuple[ByCell, BySlot]:
    """The fields of `Resistances`."""
    index = tables.tile_index
    tiles, group_factors = workspace
    tiles, diagonal = _with_unit_padding(index, _assembled(tables, tiles, w))
    inverse = swept_back(index, *eliminated(index, tiles, group_factors))

    # The inverse is stored as its lower triangle with half of its diagonal, so each entry counts twice.
    def read_cell(cell: Index, r: ByCell) -> ByCell:
        terms = (product * entry_of(inverse, entry) for entry, product in _pairs_of_faces(tables, cell, w.dtype))
        return with_item(r, cell, 2 * added(terms))

    def read_condition(slot: Index, conditions: BySlot) -> BySlot:
        half_inverse = entry_of(inverse, index.entry_of_slot(slot))
        return with_item(conditions, slot, 2 * half_inverse * item(diagonal, slot))

    r = loop(0, tables.cell_count, read_cell, jnp.zeros_like(w))
    return r, index.over_slots(read_condition, jnp.zeros_like(diagonal))


def _assembled(tables: CellTables, tiles: Tiles, w: ByCell) -> Tiles:
    """The tiles of −M."""

    def add_cell(cell: Index, tiles: Tiles) -> Tiles:
        for entry, product in _pairs_of_faces(tables, cell, w.dtype):
            tiles = added_to_entry(tiles, entry, -product * item(w, cell))
        return tiles

    return loop(0, tables.cell_count, add_cell, tiles)


def _with_unit_padding(index: TileIndex, tiles: Tiles) -> tuple[Tiles, BySlot]:
    """The tiles with 1 on the diagonal of each row of M that is zero, and that diagonal as it was."""

    def read(slot: Index, diagonal: BySlot) -> BySlot:
        return with_item(diagonal, slot, -entry_of(tiles, index.entry_of_slot(slot)))

    def fill(slot: Index, tiles: Tiles) -> Tiles:
        is_padding = item(diagonal, slot) == 0
        return added_to_entry(tiles, index.entry_of_slot(slot), -is_padding.astype(tiles.dtype))

    diagonal = index.over_slots(read, jnp.zeros((index.slots, tiles.shape[-1]), tiles.dtype))
    return index.over_slots(fill, tiles), diagonal


def _pairs_of_faces(tables: CellTables, cell: Index, dtype: DTypeLike) -> Iterator[tuple[Entry, Float[Array, ""]]]:
    """The lower triangle of c cᵀ, with its places in the tiles. Padding is 0, and its address is clamped."""
    slots = item(tables.slots, cell).astype(jnp.uint32)
    coefficients = item(tables.coefficients, cell).astype(dtype)
    for slot, coefficient in zip(slots, coefficients):
        yield tables.tile_index.entry_of_slot(slot), coefficient * coefficient

    firsts, seconds = np.tril_indices(len(slots), -1)
    for pair, (first, second) in enumerate(zip(firsts.tolist(), seconds.tolist())):
        yield tables.tile_index.entry_of_link(cell * len(firsts) + pair), coefficients[first] * coefficients[second]
