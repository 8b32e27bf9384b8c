"""The graph rule on dense blocks of vertices, tile by tile, so that nearly all of the work is in matrix products.

A block of n vertices has its conductances, and later its shares P, strictly above the diagonal: row k holds those to
later vertices. Column n, where there is one, is the outside, which stands for everything beyond the block.

A panel is a block with a border. It is eliminated as a block whose outside is the sum over the border. That yields
U = (I − Pᵀ)⁻¹, the inverse of its unit triangular factor, and the border then needs only products with U. A block is
in turn eliminated as a row of narrower panels, its tiles, each of which has the rest of the block as its border. So the
functions for blocks and for panels call each other, down to small blocks, whose rows `leaves` takes one by one.

All arrays have a batch of independent blocks as their first axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ....._linalg.products import dot, short_sum, window, with_window
from ...symbolic.blocking import blocking
from ..rules import Recurrence, divide
from . import leaves

Square = Float[Array, "batch n n"]
Column = Float[Array, "batch n 1"]
Rows = Float[Array, "batch n columns"]
ToBorder = Float[Array, "batch n border"]
Position = Int[Array, ""]

_SHORT_ROW = 128
"""A longer sum needs the library's tree of partial sums, to keep its digits in float32."""


class BlockFactor(NamedTuple):
    """An eliminated block, or the derivative of one."""

    pivots: Column
    shares: Rows
    inverse: Any
    """U for a panel. For a block, its diagonal tiles one below the other. None for tiles of one, or a derivative."""

    @property
    def tile(self) -> int:
        return 1 if self.inverse is None else self.inverse.shape[-1]


class EliminatedRows(NamedTuple):
    pivots: Column
    rows: Rows
    """Each as it stands when its turn comes."""
    inverse_tiles: Float[Array, "batch n tile"] | None


def eliminate_block(matrix: Rows) -> EliminatedRows:
    """The forward sweep, looking left: each tile first collects the fill of all earlier rows.

    Columns after the outside count for no pivot, but undergo the same row operations.
    """
    n = matrix.shape[1]
    tile = blocking(n).tile
    if tile == 1:
        return EliminatedRows(*leaves.eliminate(matrix), None)

    def step(state: tuple[Column, Rows], start: Position) -> tuple[tuple[Column, Rows], Array]:
        pivots, rows = state
        is_later = _is_later(matrix, start, tile)
        shares_received = divide(window(rows, start, tile, -1), pivots)
        fill = dot(shares_received.mT, rows)
        own_rows = jnp.where(is_later, window(matrix, start, tile, 1) + fill, 0)
        outside = row_sums(jnp.where(_is_beyond(matrix, start, tile), own_rows, 0))
        (own_pivots, _, inverse), _ = eliminate_panel(window(own_rows, start, tile, -1), outside)
        own_rows = jnp.where(is_later, dot(inverse, own_rows), 0)
        return (with_window(pivots, start, own_pivots, 1), with_window(rows, start, own_rows, 1)), inverse

    empty = jnp.zeros_like(matrix[..., :1]), jnp.zeros_like(matrix)
    (pivots, rows), inverses = lax.scan(step, empty, _tile_starts(n, tile))
    return EliminatedRows(pivots, rows, _stack_tiles(inverses))


def eliminate_panel(within: Square, to_border: ToBorder) -> tuple[BlockFactor, ToBorder]:
    """The panel's factor, and each vertex's conductances to the border when its turn comes."""
    n = within.shape[-1]
    # The row operations that eliminate the block turn an identity beside it into U.
    identity = jnp.broadcast_to(jnp.eye(n, dtype=within.dtype), within.shape)
    pivots, rows, _ = eliminate_block(jnp.concatenate([within, row_sums(to_border), identity], axis=-1))
    inverse = rows[..., n + 1 :]
    return BlockFactor(pivots, divide(rows[..., :n], pivots), inverse), dot(inverse, to_border)


def eliminate_block_tangent(factor: BlockFactor, d_matrix: Rows) -> BlockFactor:
    """The derivatives of the pivots and of the shares.

    A row c adds the fill d p pᵀ, which moves by p qᵀ + q pᵀ, where q = dc − ½ dd p. The loop finds the rows q.
    """
    n, tile = d_matrix.shape[1], factor.tile

    def step(q: Rows, start: Position) -> tuple[Rows, Array]:
        is_later = _is_later(d_matrix, start, tile)
        is_beyond = _is_beyond(d_matrix, start, tile)
        shares = window(factor.shares, start, tile, 1)
        shares_received = window(factor.shares, start, tile, -1)
        q_received = window(q, start, tile, -1)
        d_fill = dot(shares_received.mT, q)
        d_fill += dot(q_received.mT, factor.shares)
        d_rows = jnp.where(is_later, window(d_matrix, start, tile, 1) + d_fill, 0)
        d_outside = row_sums(jnp.where(is_beyond, d_rows, 0))
        own = _tile_as_panel(factor, start)
        outside_shares = row_sums(jnp.where(is_beyond, shares, 0))
        d_own, _ = eliminate_panel_tangent(own, outside_shares, window(d_rows, start, tile, -1), d_outside)
        d_pivots = d_own.pivots
        d_rows += dot(d_own.shares.mT, own.pivots * shares)
        d_rows = jnp.where(is_later, dot(own.inverse, d_rows), 0)
        return with_window(q, start, d_rows - d_pivots * shares / 2, 1), d_pivots

    if tile == 1:
        d_pivots, q = leaves.eliminate_tangent(factor.shares, d_matrix)
    else:
        q, d_pivot_tiles = lax.scan(step, jnp.zeros_like(d_matrix), _tile_starts(n, tile))
        d_pivots = _stack_tiles(d_pivot_tiles)
    return BlockFactor(d_pivots, divide(q - d_pivots * factor.shares / 2, factor.pivots), None)


def eliminate_panel_tangent(
    factor: BlockFactor, border_shares: ToBorder, d_within: Square, d_to_border: ToBorder
) -> tuple[BlockFactor, ToBorder]:
    """The derivative of `eliminate_panel`. Since dU = U dPᵀ U, the conductances U C move by U (dC + dPᵀ U C)."""
    d_matrix = jnp.concatenate([d_within, row_sums(d_to_border)], axis=-1)
    d_pivots, d_shares, _ = eliminate_block_tangent(_panel_as_block(factor, border_shares), d_matrix)
    d_shares = d_shares[..., :-1]
    conductances = factor.pivots * border_shares
    return BlockFactor(d_pivots, d_shares, None), dot(factor.inverse, d_to_border + dot(d_shares.mT, conductances))


def sweep_block_back(
    recurrence: Recurrence, factor: BlockFactor, sources: Column, known_t: Rows | None = None
) -> Float[Array, "batch columns columns"]:
    """The results between all pairs of a block's vertices and its outside.

    Args:
        sources: 1/d for resistances, and y/d for voltages.
        known_t: anything that is to be added to t = P R.
    """
    batch, n, columns = factor.shares.shape
    tile = factor.tile
    if tile == 1:
        return leaves.sweep_back(recurrence, factor.shares, sources, known_t)

    def step(results: Array, start: Position) -> tuple[Array, None]:
        is_beyond = _is_beyond(factor.shares, start, tile)
        shares = window(factor.shares, start, tile, 1)
        own_sources = window(sources, start, tile, 1)
        own_known_t = None if known_t is None else window(known_t, start, tile, 1)
        border_shares = jnp.where(is_beyond, shares, 0)
        t = dot(border_shares, results)
        if own_known_t is not None:
            t += own_known_t

        t_within = None if own_known_t is None else window(own_known_t, start, tile, -1)
        panel = _tile_as_panel(factor, start)
        within, beyond = sweep_panel_back(recurrence, panel, border_shares, own_sources, t, t_within)
        rows = with_window(jnp.where(is_beyond, beyond, 0), start, within, -1)

        results = with_window(results, start, recurrence.parity * rows.mT, -1)
        return with_window(results, start, rows, 1), None

    empty = jnp.zeros_like(sources, shape=(batch, columns, columns))
    results, _ = lax.scan(step, empty, _tile_starts(n, tile), reverse=True)
    return results


def sweep_panel_back(
    recurrence: Recurrence,
    factor: BlockFactor,
    border_shares: ToBorder,
    sources: Column,
    t_on_border: ToBorder,
    t_within: Square | None = None,
) -> tuple[Square, ToBorder]:
    """The results among a panel's vertices, and from them to its border.

    A vertex's result to a vertex of the border has two parts. One is Uᵀ t, and the other is the same for the whole
    border. The second is the result to the outside, if the panel is swept as a block.

    Args:
        sources: as for `sweep_block_back`.
        t_on_border: the border's shares times the results among the border, plus any other known part of t there.
        t_within: any known part of t on the panel itself.
    """
    n = border_shares.shape[1]
    varying = dot(factor.inverse.mT, t_on_border)

    # The varying part reaches t and p·t through the border's shares. The block is told of it as known terms.
    known_t = recurrence.parity * dot(border_shares, varying.mT)
    if t_within is not None:
        known_t += t_within
    if recurrence.quadratic:
        sources += recurrence.quadratic * row_sums(border_shares * varying)

    known_t = jnp.pad(known_t, ((0, 0), (0, 0), (0, 1)))
    results = sweep_block_back(recurrence, _panel_as_block(factor, border_shares), sources, known_t)
    return results[:, :n, :n], varying + results[:, :n, n:]


def solve_block_lower(factor: BlockFactor, b: Float[Array, "batch n k"]) -> Float[Array, "batch n k"]:
    """U b."""
    tile = factor.tile

    def step(b: Array, start: Position) -> tuple[Array, None]:
        rows = window(b, start, tile, 1)
        if factor.inverse is not None:
            rows = dot(window(factor.inverse, start, tile, 1), rows)
        b += dot(_shares_to_later_tiles(factor, start).mT, rows)
        return with_window(b, start, rows, 1), None

    b, _ = lax.scan(step, b, _tile_starts(b.shape[1], tile))
    return b


def solve_block_upper(factor: BlockFactor, x: Float[Array, "batch n k"]) -> Float[Array, "batch n k"]:
    """Uᵀ x."""
    tile = factor.tile

    def step(x: Array, start: Position) -> tuple[Array, None]:
        rows = window(x, start, tile, 1) + dot(_shares_to_later_tiles(factor, start), x)
        if factor.inverse is not None:
            rows = dot(window(factor.inverse, start, tile, 1).mT, rows)
        return with_window(x, start, rows, 1), None

    x, _ = lax.scan(step, x, _tile_starts(x.shape[1], tile), reverse=True)
    return x


def row_sums(rows: Rows) -> Column:
    return short_sum(rows, 2) if rows.shape[2] <= _SHORT_ROW else rows.sum(axis=2, keepdims=True)


def _shares_to_later_tiles(factor: BlockFactor, start: Position) -> Float[Array, "batch tile n"]:
    n = factor.shares.shape[1]
    shares = window(factor.shares, start, factor.tile, 1)
    return jnp.where(_is_beyond(factor.shares, start, factor.tile), shares, 0)[..., :n]


def _is_later(matrix: Rows, start: Position, tile: int) -> Bool[Array, "1 tile columns"]:
    """For each row of a tile, the columns after it."""
    column = jnp.arange(matrix.shape[-1], dtype=jnp.int32)[None, None]
    row = start + jnp.arange(tile, dtype=jnp.int32)[None, :, None]
    return column > row


def _is_beyond(matrix: Rows, start: Position, tile: int) -> Bool[Array, "1 1 columns"]:
    """The border of a tile: the vertices after it, and the outside."""
    column = jnp.arange(matrix.shape[-1], dtype=jnp.int32)[None, None]
    return (column >= start + tile) & (column <= matrix.shape[1])


def _tile_as_panel(factor: BlockFactor, start: Position) -> BlockFactor:
    pivots, shares, inverse = jax.tree.map(lambda x: window(x, start, factor.tile, 1), factor)
    return BlockFactor(pivots, window(shares, start, factor.tile, -1), inverse)


def _panel_as_block(factor: BlockFactor, border_shares: ToBorder) -> BlockFactor:
    """The border becomes the outside, and U is cut down to its diagonal tiles."""
    n = factor.shares.shape[-1]
    tile = blocking(n).tile
    shares = jnp.concatenate([factor.shares, row_sums(border_shares)], axis=-1)
    if tile == 1:
        return BlockFactor(factor.pivots, shares, None)
    tiles = [factor.inverse[:, start : start + tile, start : start + tile] for start in range(0, n, tile)]
    return BlockFactor(factor.pivots, shares, jnp.concatenate(tiles, axis=1))


def _tile_starts(n: int, tile: int) -> Int[Array, " tiles"]:
    return jnp.arange(0, n, tile, dtype=jnp.int32)


def _stack_tiles(tiles: Float[Array, "tiles batch tile k"]) -> Float[Array, "batch n k"]:
    return lax.collapse(jnp.moveaxis(tiles, 0, 1), 1, 3)
