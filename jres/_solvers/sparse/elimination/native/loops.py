"""The sweeps and the solves, each as one nest of native loops. `rules` has the recurrences.

A tile of a border has a row for each slot of the later group, and a column for each of the group's own.

XLA copies a whole array at each step if it cannot tell that every read of it comes before its update. So a loop that
updates the tiles reads nothing from them but the entries that it adds to, and no step updates them twice. That is why a
border is first copied into a small buffer.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ....._jax.native import Index, added_to_item, item, loop, loop_down, with_item
from ..rules import Rule, divide, fill_factors, reciprocal, recurrence_of
from .groups import GroupFactor, eliminate_group, sweep_group_back
from .tables import Border, TileIndex, has_diagonal_tiles
from .tiles import (
    Entry,
    Strips,
    Tile,
    Tiles,
    added_to_entry,
    added_to_tile,
    entry_of,
    from_strips,
    product,
    tile,
    to_strips,
    total,
    transposed,
    with_tile,
    zero_strips,
)

ByGroup = Float[Array, "groups width _columns _lanes"]
Terms = Float[Array, "terms _lanes"]


class _ForwardState(NamedTuple):
    tiles: Tiles
    group_factors: ByGroup
    columns: Tiles
    """A buffer for the present group's border, as it was before the group was eliminated."""
    right_factors: Tiles
    """A buffer for the second of the two factors of that border's fill."""


def forward_sweep(index: TileIndex, workspace: Sequence[Array], terms: Terms) -> tuple[Tiles, ByGroup]:
    """`eliminated`, from the terms."""
    tiles, group_factors = workspace

    def add_term(i: Index, entry: Entry, tiles: Tiles) -> Tiles:
        return added_to_entry(tiles, entry, item(terms, i))

    tiles = index.over_terms(terms, add_term, tiles)
    return eliminated(index, tiles, group_factors, index.has_ground(terms))


def both_sweeps(index: TileIndex, workspace: Sequence[Array], terms: Terms) -> tuple[Terms]:
    """The result at each term. The backward sweep overwrites the factor, so that one array serves both."""
    return backward_sweep(index, None, terms, *forward_sweep(index, workspace, terms))


def backward_sweep(
    index: TileIndex, _: Any, terms: Terms, tiles: Tiles, group_factors: ByGroup, currents: ByGroup | None = None
) -> tuple[Terms]:
    """`swept_back`, at each term. Only the shape of the terms is read."""
    if currents is not None:
        tiles, group_factors = (_broadcast_lanes(x, like=currents) for x in (tiles, group_factors))
    terms = _broadcast_lanes(terms, like=tiles)
    tiles = swept_back(index, tiles, group_factors, index.has_ground(terms), currents)

    def read_term(i: Index, entry: Entry, values: Terms) -> Terms:
        return with_item(values, i, entry_of(tiles, entry))

    return (index.over_terms(terms, read_term, jnp.zeros_like(terms)),)


def eliminated(
    index: TileIndex, tiles: Tiles, group_factors: ByGroup, has_ground: bool = False
) -> tuple[Tiles, ByGroup]:
    """The tiles, whose borders then hold the shares, and the packed factor of each group."""

    def eliminate(group: Index, state: _ForwardState) -> _ForwardState:
        border = index.border(group, has_ground)
        columns, outside = _copy_border(index.rule, border, state.tiles, state.columns)
        factor = eliminate_group(index.rule, transposed(tile(state.tiles, border.diagonal_tile)), outside)
        group_factors = with_item(state.group_factors, group, factor.packed)
        if index.rule is Rule.LDL:  # Reading the pivot back keeps XLA from finding it again from the old tiles.
            factor = GroupFactor(item(group_factors, group))
        tiles, right_factors = _eliminate_border(index, border, factor, columns, (state.tiles, state.right_factors))
        return _ForwardState(tiles, group_factors, columns, right_factors)

    state = _ForwardState(tiles, group_factors, _border_buffer(index, tiles), _border_buffer(index, tiles))
    state = index.over_groups(eliminate, state)
    # Padding has been added to the spare tile, and must read 0 from it later.
    return with_item(state.tiles, jnp.uint32(0), zero_strips(tiles)), state.group_factors


def swept_back(
    index: TileIndex, tiles: Tiles, group_factors: ByGroup, has_ground: bool = False, currents: ByGroup | None = None
) -> Tiles:
    """The tiles with the results in place of the factor. The diagonal of the LDL rule comes out halved."""
    recurrence = recurrence_of(index.rule, has_currents=currents is not None)

    def sweep_back(group: Index, state: tuple[Tiles, Tiles]) -> tuple[Tiles, Tiles]:
        tiles, t = state
        border = index.border(group, has_ground)
        factor = GroupFactor(item(group_factors, group))
        multiply = partial(_multiply_border_block, index, border, recurrence.parity, tiles)
        with_targets = border.size
        if not has_diagonal_tiles(index.rule, index.width):  # The last tile has no target, as in the forward sweep.
            with_targets = border.last
            t = with_item(t, border.last, zero_strips(tiles))
        t, half_overlap = loop_down(with_targets, multiply, (t, zero_strips(tiles)))
        half_overlap = from_strips(half_overlap)
        overlap = factor.times_u(transposed(half_overlap) + recurrence.parity * half_overlap)
        sources = reciprocal(factor.pivots) if currents is None else divide(item(currents, group), factor.pivots)
        results = sweep_group_back(recurrence, factor, sources, overlap)

        def write_border_tile(i: Index, tiles: Tiles) -> Tiles:
            values = factor.times_u(tile(t, i))
            if results.to_outside is not None:
                values += results.to_outside
            return with_tile(tiles, border.first_tile + i, values)

        if results.diagonal_tile is not None:
            tiles = with_tile(tiles, border.diagonal_tile, results.diagonal_tile)
        return loop(0, border.size, write_border_tile, tiles), t

    tiles, _ = index.over_groups(sweep_back, (tiles, _border_buffer(index, tiles)), reverse=True)
    return tiles


def solve_lower(index: TileIndex, _: Any, tiles: Tiles, group_factors: ByGroup, b: ByGroup) -> tuple[ByGroup]:
    """L⁻¹ b: each group finds y = U b, and passes its shares of y on to its border."""

    def step(group: Index, state: tuple[ByGroup, ByGroup]) -> tuple[ByGroup, ByGroup]:
        b, solution = state
        border = index.border(group)
        factor = GroupFactor(item(group_factors, group))
        y = factor.u_times(item(b, group))

        def pass_on(i: Index, b: ByGroup) -> ByGroup:
            return added_to_item(b, index.later_group(border, i), product(tile(tiles, border.first_tile + i), y))

        b = loop(0, border.size, pass_on, b)
        # Here y is found again from the updated array, since a late use of the old one would make XLA copy it.
        return b, with_item(solution, group, factor.u_times(item(b, group)))

    b = _broadcast_lanes(b, like=tiles)
    _, solution = index.over_groups(step, (b, b))
    return (solution,)


def solve_upper(index: TileIndex, _: Any, tiles: Tiles, group_factors: ByGroup, x: ByGroup) -> tuple[ByGroup]:
    """L⁻ᵀ x: from the last group to the first, x ← Uᵀ (x + its shares times x on its border)."""

    def step(group: Index, x: ByGroup) -> ByGroup:
        border = index.border(group)

        def gather(i: Index, rows: Tile) -> Tile:
            shares = tile(tiles, border.first_tile + i)
            return rows + product(transposed(shares), item(x, index.later_group(border, i)))

        rows = loop(0, border.size, gather, item(x, group))
        return with_item(x, group, GroupFactor(item(group_factors, group)).u_transposed_times(rows))

    return (index.over_groups(step, _broadcast_lanes(x, like=tiles), reverse=True),)


def _copy_border(rule: Rule, border: Border, tiles: Tiles, buffer: Tiles) -> tuple[Tiles, Tile]:
    """The buffer with a border in it, and the column `outside` that `eliminate_group` takes."""

    def copy(i: Index, state: tuple[Tiles, Strips]) -> tuple[Tiles, Strips]:
        buffer, sums = state
        strips = item(tiles, border.first_tile + i)
        return with_item(buffer, i, strips), sums + strips if rule is Rule.GRAPH else sums

    buffer, sums = loop(0, border.size, copy, (buffer, zero_strips(tiles)))
    return buffer, transposed(total(from_strips(sums), 0))


def _eliminate_border(
    index: TileIndex, border: Border, factor: GroupFactor, columns: Tiles, state: tuple[Tiles, Tiles]
) -> tuple[Tiles, Tiles]:
    """Turn a border into shares and add its fill, from the last tile to the first.

    The state holds the tiles, and the right factors of the fill for those of the border that have had their turn.
    """
    pivots = transposed(factor.pivots)

    def find_shares(j: Index, state: tuple[Tiles, Tiles]) -> tuple[Tiles, Tiles, Tile]:
        tiles, right_factors = state
        column = factor.times_u_transposed(tile(columns, j))
        left, right = fill_factors(column, pivots)
        tiles = with_tile(tiles, border.first_tile + j, divide(column, pivots))
        return tiles, with_tile(right_factors, j, right), transposed(left)

    def add_fill(j: Index, state: tuple[Tiles, Tiles]) -> tuple[Tiles, Tiles]:
        tiles, right_factors, left = find_shares(j, state)

        def add(i: Index, target: Index, tiles: Tiles) -> Tiles:
            return added_to_tile(tiles, target, product(tile(right_factors, i), left))

        return index.over_targets(border, j, add, tiles), right_factors

    if has_diagonal_tiles(index.rule, index.width):
        return loop_down(border.size, add_fill, state)
    # The last tile has no target. On a short border, starting its loops would be a large part of the time.
    tiles, right_factors, _ = find_shares(border.last, state)
    return loop_down(border.last, add_fill, (tiles, right_factors))


def _multiply_border_block(
    index: TileIndex, border: Border, parity: int, tiles: Tiles, j: Index, state: tuple[Tiles, Strips]
) -> tuple[Tiles, Strips]:
    """One block column of t = (border block) p: the results between a border's tile j and the tiles from it on.

    Only the lower triangle of the block is stored, so each of its tiles is used twice, once transposed. A diagonal
    tile is used twice too, which is why it holds half of its diagonal. The part of pᵀ t that comes from the transposed
    uses is added up on the way, and the other part is its transpose.
    """
    t, half_overlap = state
    own_shares = tile(tiles, border.first_tile + j)

    def add(i: Index, target: Index, state: tuple[Strips, Tiles]) -> tuple[Strips, Tiles]:
        own_t, t = state
        between = tile(tiles, target)
        own_t += to_strips(product(transposed(between), tile(tiles, border.first_tile + i)))
        return own_t, added_to_tile(t, i, product(between, own_shares))

    t = with_item(t, j, zero_strips(tiles))
    own_t, t = index.over_targets(border, j, add, (zero_strips(tiles), t))
    half_overlap += to_strips(product(transposed(own_shares), from_strips(own_t)))
    return added_to_item(t, j, parity * own_t), half_overlap


def _border_buffer(index: TileIndex, tiles: Tiles) -> Tiles:
    return jnp.zeros((index.longest_border, *tiles.shape[1:]), tiles.dtype)


def _broadcast_lanes(x: Array, like: Array) -> Array:
    """An array that all members share has one lane. It needs them all if it is to be updated from one that does not."""
    return jnp.broadcast_to(x, (*x.shape[:-1], max(x.shape[-1], like.shape[-1])))
