"""From the weights to r in one nest of loops under the LDL rule, which also assembles M and reads r, cell by cell."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, DTypeLike, Float, Int

from ....._jax.native import Index, added_to_item, item, loop, with_item
from ....._linalg.products import Table, added
from ....base.solves import Scalar
from ...symbolic.pattern import paired_places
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
    tiles, diagonal = _assembled(tables, tiles, w)
    inverse = swept_back(index, *eliminated(index, tiles, group_factors))

    # The inverse is stored as its lower triangle with half of its diagonal, so each entry counts twice.
    def read_slot(slot: Index, inverse_diagonal: BySlot) -> BySlot:
        return with_item(inverse_diagonal, slot, 2 * entry_of(inverse, index.entry_of_slot(slot)))

    inverse_diagonal = index.over_slots(read_slot, jnp.zeros_like(diagonal))

    def read_cell(cell: Index, r: ByCell) -> ByCell:
        from_faces = [square * item(inverse_diagonal, slot) for slot, square in _faces(tables, cell, w.dtype)]
        from_links = [2 * product * entry_of(inverse, entry) for entry, product in _links(tables, cell, w.dtype)]
        return with_item(r, cell, added(from_faces + from_links))

    return loop(0, tables.cell_count, read_cell, jnp.zeros_like(w)), diagonal * inverse_diagonal


def _assembled(tables: CellTables, tiles: Tiles, w: ByCell) -> tuple[Tiles, BySlot]:
    """The tiles of −M, with 1 on the diagonal of each row that is zero, and the diagonal of M as it is."""
    index = tables.tile_index

    def add_cell(cell: Index, state: tuple[Tiles, BySlot]) -> tuple[Tiles, BySlot]:
        tiles, diagonal = state
        for entry, product in _links(tables, cell, w.dtype):
            tiles = added_to_entry(tiles, entry, -product * item(w, cell))
        for slot, square in _faces(tables, cell, w.dtype):
            diagonal = added_to_item(diagonal, slot, square * item(w, cell))
        return tiles, diagonal

    zero_diagonal = jnp.zeros((index.slots, tiles.shape[-1]), tiles.dtype)
    tiles, diagonal = loop(0, tables.cell_count, add_cell, (tiles, zero_diagonal))

    def add_diagonal(slot: Index, tiles: Tiles) -> Tiles:
        own = item(diagonal, slot)
        return added_to_entry(tiles, index.entry_of_slot(slot), -jnp.where(own == 0, 1, own))

    return index.over_slots(add_diagonal, tiles), diagonal


def _faces(tables: CellTables, cell: Index, dtype: DTypeLike) -> Iterator[tuple[Index, Scalar]]:
    """The diagonal of c cᵀ, with its slots. Padding is 0, and its address is clamped."""
    slots = item(tables.slots, cell).astype(jnp.uint32)
    coefficients = item(tables.coefficients, cell).astype(dtype)
    return zip(slots, coefficients**2)


def _links(tables: CellTables, cell: Index, dtype: DTypeLike) -> Iterator[tuple[Entry, Scalar]]:
    """The entries of c cᵀ below its diagonal, with their places in the tiles."""
    coefficients = item(tables.coefficients, cell).astype(dtype)
    firsts, seconds = paired_places(len(coefficients))
    for pair, (first, second) in enumerate(zip(firsts.tolist(), seconds.tolist())):
        if first != second:
            entry = tables.tile_index.entry_of_link(cell * len(firsts) + pair)
            yield entry, coefficients[first] * coefficients[second]
