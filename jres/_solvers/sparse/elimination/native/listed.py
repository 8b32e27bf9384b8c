"""From the weights to r in one native call, which runs through the lists of `symbolic.listing` and back.

Forwards, the terms add up to the lower triangle of M, and the updates eliminate it. That leaves the pivots d, and
log det M = Σ log d. Backwards, the same two lists carry the gradient of that sum to the weights, where it is r.

Where most borders have only an entry or two, the loops of `loops` spend their time starting and ending. These do not.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ....._jax.lanes import Shapes
from ....._jax.native import Index, added_to_item, item, loop, loop_down
from ....._linalg.products import Table, window, with_window
from ...symbolic.listing import TERM_COUNT, TERMS_AT_ONCE, UPDATE_COUNT, Listing
from ...symbolic.tile_tables import GROUP_COUNT
from ..rules import divide, ldl_pivot, reciprocal
from .tables import TileIndex, read

ByCell = Float[Array, "m _lanes"]
BySlot = Float[Array, "slots _lanes"]
Entries = Float[Array, "_entries _lanes"]
Entry = Float[Array, " _lanes"]

_CLEARED_AT_ONCE = 64


class ListedTables(NamedTuple):
    listing: Listing
    tile_index: TileIndex
    """Only a member that is stored as a complete matrix needs it."""


class Resistances(NamedTuple):
    values: Float[Array, " m"]
    row_conditions: Float[Array, " slots"]
    """M_ii (M⁻¹)_ii."""


class _Update(NamedTuple):
    """The addresses in `x[target] -= x[left] * x[right] / x[pivot]`."""

    target: Index
    left: Index
    right: Index
    pivot: Index


def workspace_shapes(index: TileIndex) -> Shapes:
    """For the matrix, with a copy of its diagonal at the end, and for the gradient. Of one size, they share bounds."""
    shape = (index.tile_count + 2 * index.slots,)
    return shape, shape


def resistances(tables: ListedTables, workspace: Sequence[Entries], w: ByCell) -> tuple[Array, ...]:
    """The fields of `Resistances`, and then the workspace, which may hold anything."""
    index = tables.tile_index
    on_diagonal = slice(index.tile_count, index.tile_count + index.slots)
    matrix, gradient = _with_clear_tiles(index, workspace)

    def add_term(entry: Index, cell: Index, coefficient: Array, matrix: Entries) -> Entries:
        return added_to_item(matrix, entry, coefficient * item(w, cell))

    # A row that is left out gets an infinite pivot, which passes nothing on.
    is_left_out = tables.listing.is_left_out[:, None]
    empty_diagonal = jnp.where(is_left_out, jnp.inf, jnp.zeros_like(matrix[on_diagonal]))
    matrix = _over_terms(tables, add_term, with_window(matrix, jnp.uint32(on_diagonal.start), empty_diagonal))
    # If the diagonal were set aside in an array of its own, XLA would copy the whole matrix to read it late.
    matrix = with_window(matrix, jnp.uint32(on_diagonal.stop), matrix[on_diagonal])
    factor = _eliminated(tables, matrix)

    diagonal, pivots = factor[on_diagonal.stop :], factor[on_diagonal]
    inverse_pivots = reciprocal(ldl_pivot(-pivots))
    gradient = with_window(gradient, jnp.uint32(on_diagonal.start), inverse_pivots)
    gradient = _swept_back(tables, factor, inverse_pivots, gradient)

    def read_term(entry: Index, cell: Index, coefficient: Array, r: ByCell) -> ByCell:
        return added_to_item(r, cell, coefficient * item(gradient, entry))

    r = _over_terms(tables, read_term, jnp.zeros_like(w))
    row_conditions = jnp.where(is_left_out, 0, diagonal * gradient[on_diagonal])
    return r, row_conditions, factor, gradient


def _with_clear_tiles(index: TileIndex, arrays: Sequence[Entries]) -> list[Entries]:
    """With zeros in the tiles that this member uses. Those are mostly few beside the room for a complete matrix."""
    length = min(_CLEARED_AT_ONCE, index.tile_count)

    def clear(block: Index, arrays: list[Entries]) -> list[Entries]:
        return [with_window(x, block * length, jnp.zeros_like(x[:length])) for x in arrays]

    used = index.border(jnp.uint32(index.capacity.groups)).first_tile
    return loop(0, (used + length - 1) // length, clear, list(arrays))


def _eliminated(tables: ListedTables, matrix: Entries) -> Entries:
    def find_fill(update: _Update, matrix: Entries) -> Entry:
        return item(matrix, update.left) * divide(item(matrix, update.right), item(matrix, update.pivot))

    def subtract_fill(update: _Update, fill: Entry, matrix: Entries) -> Entries:
        return added_to_item(matrix, update.target, -fill)

    return _over_updates(tables, find_fill, subtract_fill, matrix, reverse=False)


def _swept_back(tables: ListedTables, factor: Entries, inverse_pivots: BySlot, gradient: Entries) -> Entries:
    """The chain rule for each update."""

    def at_target(update: _Update, gradient: Entries) -> Entry:
        return item(gradient, update.target)

    def pass_back(update: _Update, slope: Entry, gradient: Entries) -> Entries:
        inverse_pivot = item(inverse_pivots, update.pivot - tables.tile_index.tile_count)
        left_share = item(factor, update.left) * inverse_pivot
        right_share = item(factor, update.right) * inverse_pivot
        gradient = added_to_item(gradient, update.left, -slope * right_share)
        gradient = added_to_item(gradient, update.right, -slope * left_share)
        return added_to_item(gradient, update.pivot, slope * left_share * right_share)

    return _over_updates(tables, at_target, pass_back, gradient, reverse=True)


def _over_terms(tables: ListedTables, step: Callable[[Index, Index, Array, Array], Array], state: Array) -> Array:
    """`state = step(entry, cell, coefficient, state)` for every term, and for a little of the padding."""

    @jax.jit  # It is traced once for all the terms of a block.
    def on_term(term: Int[Array, " 3"], state: Array) -> Array:
        entry, cell, coefficient = term
        return step(entry.astype(jnp.uint32), cell.astype(jnp.uint32), coefficient.astype(state.dtype), state)

    def on_block(block: Index, state: Array) -> Array:
        for term in _row(tables.listing.terms, block, 3 * TERMS_AT_ONCE).reshape(-1, 3):
            state = on_term(term, state)
        return state

    blocks = (read(tables.listing.counts, TERM_COUNT) + TERMS_AT_ONCE - 1) // TERMS_AT_ONCE
    return loop(0, blocks, on_block, state)


def _over_updates(
    tables: ListedTables,
    fetch: Callable[[_Update, Entries], Entry],
    apply: Callable[[_Update, Entry, Entries], Entries],
    x: Entries,
    reverse: bool,
) -> Entries:
    """`x = apply(update, fetch(update, x), x)` for every update."""

    def replay(count: Index, update_at: Callable[[Index], _Update], x: Entries) -> Entries:
        def in_turn(i: Index) -> _Update:
            return update_at(count - 1 - i if reverse else i)

        # Each step fetches for the next one, after its own writes. If it read first, XLA would copy all of x.
        def step(i: Index, state: tuple[Entries, Entry]) -> tuple[Entries, Entry]:
            x, fetched = state
            x = apply(in_turn(i), fetched, x)
            return x, fetch(in_turn(i + 1), x)

        x, _ = loop(0, count, step, (x, fetch(in_turn(jnp.uint32(0)), x)))
        return x

    def listed(i: Index) -> _Update:
        return _Update(*_row(tables.listing.updates, i, 4).astype(jnp.uint32))

    x = replay(read(tables.listing.counts, UPDATE_COUNT), listed, x)
    if not tables.tile_index.may_be_complete:
        return x
    return _over_complete_runs(tables.tile_index, replay, x, reverse)


def _over_complete_runs(index: TileIndex, replay: Callable[..., Entries], x: Entries, reverse: bool) -> Entries:
    """The updates of a member that is stored as a complete matrix, in one run for each entry. Any other has none.

    One loop visits every place of every column, since two would be slower to compile. Places past the end are empty.
    """
    diagonal_start = index.tile_count
    places = index.capacity.groups

    def on_place(position: Index, x: Entries) -> Entries:
        slot, place = jnp.divmod(position, jnp.uint32(places))
        border = index.border(slot)
        entry = border.first_tile + place
        row = slot + 1 + place
        diagonal_tile = index.border(row).diagonal_tile

        def update_at(distance: Index) -> _Update:
            target = jnp.where(distance == 0, diagonal_start + row, diagonal_tile + distance)
            return _Update(target, left=entry + distance, right=entry, pivot=diagonal_start + slot)

        entries_from_here = jnp.maximum(border.size, place) - place
        return replay(entries_from_here, update_at, x)

    positions = jnp.where(index.is_complete(), read(index.tables.counts, GROUP_COUNT) * places, 0)
    return loop_down(positions, on_place, x) if reverse else loop(0, positions, on_place, x)


def _row(flat_list: Table, i: Index, length: int) -> Int[Array, " _length"]:
    """Row i of a list whose rows, all of this length, lie end to end."""
    return window(flat_list, i * length, length)
