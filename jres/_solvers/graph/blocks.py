"""The two sweeps on dense blocks of vertices, tile by tile, so that nearly all the work is in matrix products.

A block of n vertices has its conductances and shares strictly above the diagonal. Column n, where there is
one, stands for everything outside the block.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.products import dot, short_sum, window, with_window
from .cropping import cropped_dot, from_earlier, from_later

Square = Float[Array, "batch n n"]
Column = Float[Array, "batch n 1"]
Rows = Float[Array, "batch n columns"]
Outward = Float[Array, "batch n border"]

_LOOP_ORDER = 48  # up to here one plain loop beats tiles
_TILES = (4000, 256), (768, 128), (_LOOP_ORDER, 32)
"""The order of the tiles, for blocks above each order."""
_SHORT_ROW = 128  # a longer sum needs the library's tree, to keep its digits in float32


class Block(NamedTuple):
    """Eliminated vertices, or the derivative of that."""

    pivots: Column
    """d, which is 0 for the last vertex of a component."""
    shares: Rows
    """P."""
    reach: Any
    """U = (I − Pᵀ)⁻¹, how much of each earlier vertex arrives at a vertex: its diagonal tiles, or None for 1s."""


@jax.custom_jvp
def over(x: Float[Array, "..."], pivot: Float[Array, "..."]) -> Float[Array, "..."]:
    """x / pivot, or 0 where the pivot is 0. JAX's own derivative squares the pivot, which leaves float32's range."""
    return x * jnp.where(pivot > 0, 1 / pivot, 0)


@over.defjvp
def _over_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    quotient = over(*primals)
    return quotient, over(tangents[0] - quotient * tangents[1], primals[1])


def reciprocal(pivot: Float[Array, "..."]) -> Float[Array, "..."]:
    return over(jnp.ones_like(pivot), pivot)


def tiling(order: int) -> tuple[int, int]:
    """The least order from this one up that splits evenly at every level, and the order of its tiles."""
    if order <= _LOOP_ORDER:
        return order, 1
    count = -(-order // next(tile for least, tile in _TILES if order > least))
    tile = -(-order // count)
    tile = tiling(tile)[0] if tile > _LOOP_ORDER else tile + -tile % 4
    return count * tile, tile


def eliminate_panel(links: Square, outward: Outward) -> tuple[Block, Outward]:
    """Eliminate vertices that have a border. Returns them with all of U, and their conductances to it by then."""
    n = links.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(n, dtype=links.dtype), links.shape)
    pivots, rows, _ = eliminate_rows(jnp.concatenate([links, _total(outward), identity], axis=-1), _leaf(n))
    reach = rows[..., n + 1 :]
    return Block(pivots, over(rows[..., :n], pivots), reach), dot(reach, outward)


def eliminate_rows(matrix: Rows, tile: int) -> tuple[Column, Rows, Float[Array, "batch n tile"] | None]:
    """The pivots, each row as it is when its turn comes, and the tiles of U. Columns past n ride along."""
    n = matrix.shape[1]

    def step(state: tuple[Array, Array], start: Array) -> tuple[tuple[Array, Array], Array | None]:
        pivots, rows = state
        later, outside = _masks(matrix, start, tile)
        received = from_earlier([(over(window(rows, start, tile, -1), pivots), rows)], start)
        block = jnp.where(later, window(matrix, start, tile, 1) + received, 0)
        reach: Any = None
        pivot = _total(jnp.where(outside, block, 0))
        if tile > 1:
            (pivot, _, reach), _ = eliminate_panel(window(block, start, tile, -1), pivot)
            block = jnp.where(later, cropped_dot(reach, block, first_column=start), 0)
        return (with_window(pivots, start, pivot, 1), with_window(rows, start, block, 1)), reach

    (pivots, rows), reach = lax.scan(step, (jnp.zeros_like(matrix[..., :1]), jnp.zeros_like(matrix)), _starts(n, tile))
    return pivots, rows, None if reach is None else _end_to_end(reach)


def eliminate_panel_tangent(
    block: Block, outward: Outward, d_links: Square, d_outward: Outward
) -> tuple[Block, Outward]:
    """The derivative of `eliminate_panel`, where `outward` holds the shares that go to the border."""
    pivots, shares, _ = eliminate_rows_tangent(_in_leaves(block, outward), _joined(d_links, d_outward))
    shares = shares[..., :-1]
    return Block(pivots, shares, None), dot(block.reach, d_outward + dot(shares.mT, block.pivots * outward))


def eliminate_rows_tangent(block: Block, d_matrix: Rows) -> Block:
    """The derivatives of the pivots and the shares. Row i sends d p pᵀ, which moves by p qᵀ + q pᵀ."""
    n, tile = d_matrix.shape[1], _tile(block)

    def step(halves: Array, start: Array) -> tuple[Array, Array]:
        here, (later, outside) = _tile_of(block, start), _masks(d_matrix, start, tile)
        own, own_halves = (window(x, start, tile, -1) for x in (block.shares, halves))
        received = from_earlier([(own, halves), (own_halves, block.shares)], start)
        rows, p = jnp.where(later, window(d_matrix, start, tile, 1) + received, 0), window(block.shares, start, tile, 1)
        pivot = _total(jnp.where(outside, rows, 0))
        if tile > 1:
            leak = _total(jnp.where(outside, p, 0))
            (pivot, within, _), _ = eliminate_panel_tangent(here, leak, window(rows, start, tile, -1), pivot)
            rows += cropped_dot(within.mT, here.pivots * p, first_column=start)
            rows = jnp.where(later, cropped_dot(here.reach, rows, first_column=start), 0)
        return with_window(halves, start, rows - pivot * p / 2, 1), pivot

    halves, pivots = lax.scan(step, jnp.zeros_like(d_matrix), _starts(n, tile))
    pivots = _end_to_end(pivots)
    return Block(pivots, over(halves - pivots * block.shares / 2, block.pivots), None)


def back_through_panel(
    block: Block,
    outward: Outward,
    sources: Column,
    parity: int,
    beyond: Outward,
    within: Square | None = None,
    first: Int[Array, ""] | None = None,
) -> tuple[Square, Outward]:
    """The values among a panel's vertices and from them to its border.

    Args:
        outward: the shares that go to the border.
        sources: 1/d for resistances, and y/d for voltages.
        parity: 1 for resistances, which are symmetric, and −1 for voltages.
        beyond: the part of t on the border that is known: those shares times the border's own values.
        within: any known part of t on the panel.
        first: the first column that belongs to the border. Results before it mean nothing.
    """
    n = outward.shape[1]
    # Seen from within, the border is one more vertex, but for these terms.
    arrived = cropped_dot(block.reach.mT, beyond, first_column=first)
    known = parity * cropped_dot(outward, arrived.mT, first_row=first) + (0 if within is None else within)
    if parity > 0:
        sources -= _total(outward * arrived) / 2
    values = back_through_rows(_in_leaves(block, outward), sources, parity, jnp.pad(known, ((0, 0), (0, 0), (0, 1))))
    return values[:, :n, :n], arrived + values[:, :n, n:]


def back_through_rows(
    block: Block, sources: Column, parity: int, known: Rows | None = None
) -> Float[Array, "batch columns columns"]:
    """The values between all pairs of a block's vertices. The arguments are as for `back_through_panel`."""
    (batch, n, columns), tile = block.shares.shape, _tile(block)

    def step(values: Array, start: Array) -> tuple[Array, None]:
        p, source = window(block.shares, start, tile, 1), window(sources, start, tile, 1)
        outside = _masks(block.shares, start, tile)[1]
        outward = jnp.where(outside, p, 0) if tile > 1 else p
        terms = None if known is None else window(known, start, tile, 1)
        t = from_later(outward, values, start, n) + (0 if terms is None else terms)
        if tile > 1:
            terms = None if terms is None else window(terms, start, tile, -1)
            within, rows = back_through_panel(_tile_of(block, start), outward, source, parity, t, terms, start + tile)
            rows = with_window(jnp.where(outside, rows, 0), start, within, -1)
        else:
            rows = jnp.where(outside, source + t - (_total(p * t) / 2 if parity > 0 else 0), 0)
        return with_window(with_window(values, start, parity * rows.mT, -1), start, rows, 1), None

    return lax.scan(step, jnp.zeros_like(sources, shape=(batch, columns, columns)), _starts(n, tile), reverse=True)[0]


def tangent_sources(pivots: Column, d_pivots: Column, *pairs: tuple[Array, Array]) -> Column:
    """The derivative of the way back is the way back again, with dP R known and with these sources.

    Each pair holds some columns of P and of dP R.
    """
    return -over(over(d_pivots, pivots), pivots) - sum(_total(shares * moved) for shares, moved in pairs) / 2


def forward(block: Block, b: Float[Array, "batch n k"]) -> Float[Array, "batch n k"]:
    """U b."""
    n, tile = b.shape[1], _tile(block)

    def step(b: Array, start: Array) -> tuple[Array, None]:
        rows = window(b, start, tile, 1)
        rows = rows if block.reach is None else dot(window(block.reach, start, tile, 1), rows)
        return with_window(b + dot(_onward(block, start).mT, rows), start, rows, 1), None

    return lax.scan(step, b, _starts(n, tile))[0]


def backward(block: Block, x: Float[Array, "batch n k"]) -> Float[Array, "batch n k"]:
    """Uᵀ x."""
    n, tile = x.shape[1], _tile(block)

    def step(x: Array, start: Array) -> tuple[Array, None]:
        rows = window(x, start, tile, 1) + dot(_onward(block, start), x)
        rows = rows if block.reach is None else dot(window(block.reach, start, tile, 1).mT, rows)
        return with_window(x, start, rows, 1), None

    return lax.scan(step, x, _starts(n, tile), reverse=True)[0]


def _onward(block: Block, start: Int[Array, ""]) -> Float[Array, "batch tile n"]:
    """The shares that go from a tile to the block's later vertices."""
    n, tile = block.shares.shape[1], _tile(block)
    return jnp.where(_masks(block.shares, start, tile)[1], window(block.shares, start, tile, 1), 0)[..., :n]


def _masks(
    rows: Rows, start: Int[Array, ""], tile: int
) -> tuple[Bool[Array, "1 tile columns"], Bool[Array, "1 1 columns"]]:
    """For a tile of rows: the columns after each row, and the vertices after the tile."""
    column = jnp.arange(rows.shape[-1], dtype=jnp.int32)[None, None]
    later = column > start + jnp.arange(tile, dtype=jnp.int32)[None, :, None]
    return later, (column >= start + tile) & (column <= rows.shape[1])


def _tile_of(block: Block, start: Int[Array, ""]) -> Block:
    pivots, shares, reach = jax.tree.map(lambda x: window(x, start, _tile(block), 1), block)
    return Block(pivots, window(shares, start, _tile(block), -1), reach)


def _in_leaves(block: Block, outward: Outward) -> Block:
    """A panel with its border as one more column, and U cut down to the tiles that its own loop takes."""
    n = block.shares.shape[-1]
    leaves = [slice(i, i + _leaf(n)) for i in range(0, n, _leaf(n))]
    reach = jnp.concatenate([block.reach[:, leaf, leaf] for leaf in leaves], axis=1) if _leaf(n) > 1 else None
    return Block(block.pivots, _joined(block.shares, outward), reach)


def _leaf(n: int) -> int:
    return tiling(n)[1]


def _tile(block: Block) -> int:
    return 1 if block.reach is None else block.reach.shape[-1]


def _starts(n: int, tile: int) -> Int[Array, " tiles"]:
    return jnp.arange(0, n, tile, dtype=jnp.int32)


def _end_to_end(tiles: Float[Array, "tiles batch tile k"]) -> Float[Array, "batch n k"]:
    return lax.collapse(jnp.moveaxis(tiles, 0, 1), 1, 3)


def _joined(links: Square, outward: Outward) -> Rows:
    return jnp.concatenate([links, _total(outward)], axis=-1)


def _total(rows: Rows) -> Column:
    return short_sum(rows, 2) if rows.shape[2] <= _SHORT_ROW else rows.sum(axis=2, keepdims=True)
