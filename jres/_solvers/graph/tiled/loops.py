"""The kernels.

XLA copies a whole array at each step if it cannot tell that every read of it comes before its update. So a loop that
updates the tiles takes nothing from them but the entries that it adds to, and no step updates them twice.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ...._linalg.kernels import Index, added_to_item, item, loop, loop_down, with_item
from ...tiles.pattern import Border, Pattern
from ..blocks import over, reciprocal
from .arithmetic import Head, Tile, halves, product, total, turned
from .strips import Strips, Tiles, added_to_tile, in_strips, tile, whole, with_tile

Grouped = Float[Array, "groups width _columns _lanes"]
Terms = Float[Array, "terms _lanes"]
Place = tuple[Index, ...]


def eliminate(pattern: Pattern, blanks: Sequence[Array], terms: Terms) -> tuple[Tiles, Grouped]:
    """The shares that go to the borders, and the heads."""
    (tiles, heads), grounded = blanks, len(terms) > len(pattern.links)

    def add_term(i: Index, place: Place, tiles: Tiles) -> Tiles:
        entry = _entry(tiles, place) + item(terms, i)[None, None, None, None]
        return lax.dynamic_update_slice(tiles, entry, _address(tiles, place))

    def step(k: Index, state: tuple[Tiles, Grouped, Tiles, Tiles]) -> tuple[Tiles, Grouped, Tiles, Tiles]:
        (tiles, heads, stars, later), border = state, pattern.border(k, grounded)

        def set_aside(i: Index, state: tuple[Strips, Tiles]) -> tuple[Strips, Tiles]:
            star = item(tiles, border.first + i)
            return state[0] + star, with_item(state[1], i, star)

        leak, stars = loop(0, border.size, set_aside, (_nothing(tiles), stars))
        head = Head.of(turned(tile(tiles, k + 1)), turned(total(whole(leak), 0)))
        tiles, later = loop_down(border.size, partial(_add_fill, pattern, border, head, stars), (tiles, later))
        return tiles, with_item(heads, k, head.packed), stars, later

    state = pattern.over_terms(grounded, add_term, tiles), heads, _room(pattern, tiles), _room(pattern, tiles)
    tiles, heads, *_ = pattern.over_groups(step, state)
    return with_item(tiles, jnp.uint32(0), _nothing(tiles)), heads


def values(pattern: Pattern, blanks: Sequence[Array], terms: Terms, currents: Grouped | None = None) -> tuple[Terms]:
    """Both sweeps, in one array: each term's resistance, or its voltage under currents that `forward` passed on."""
    terms, parity = (terms, 1) if currents is None else (_in_lanes_of(currents, terms), -1)
    (tiles, heads), grounded = eliminate(pattern, blanks, terms), len(terms) > len(pattern.links)

    def step(k: Index, state: tuple[Tiles, Tiles]) -> tuple[Tiles, Tiles]:
        (tiles, beyond), border, head = state, pattern.border(k, grounded), Head(item(heads, k))
        beyond = loop_down(border.size, partial(_multiply, pattern, border, parity, tiles), beyond)

        def add_overlap(i: Index, overlap: Strips) -> Strips:
            return overlap + in_strips(product(turned(tile(tiles, border.first + i)), tile(beyond, i)))

        overlap = head.reach(whole(loop(0, border.size, add_overlap, _nothing(tiles))), on_right=True)
        sources = reciprocal(head.pivots) if currents is None else over(item(currents, k), head.pivots)
        within, common = head.back(sources, parity, overlap)

        def write(i: Index, tiles: Tiles) -> Tiles:
            return with_tile(tiles, border.first + i, head.reach(tile(beyond, i), on_right=True) + common)

        return loop(0, border.size, write, tiles if within is None else with_tile(tiles, k + 1, within)), beyond

    def read(i: Index, place: Place, results: Terms) -> Terms:
        return with_item(results, i, _entry(tiles, place).ravel())

    tiles = pattern.over_groups(step, (tiles, _room(pattern, tiles)), reverse=True)[0]
    return (pattern.over_terms(grounded, read, jnp.zeros_like(terms)),)


def forward(pattern: Pattern, _: Any, tiles: Tiles, heads: Grouped, b: Grouped) -> tuple[Grouped]:
    """The current that has reached each vertex when its turn comes."""

    def step(k: Index, state: tuple[Grouped, Grouped]) -> tuple[Grouped, Grouped]:
        border, head = pattern.border(k), Head(item(heads, k))
        arrived = head.reach(item(state[0], k))

        def pass_on(i: Index, b: Grouped) -> Grouped:
            return added_to_item(b, pattern.row(i), product(tile(tiles, i), arrived))

        b = loop(border.first, border.first + border.size, pass_on, state[0])
        return b, with_item(state[1], k, head.reach(item(b, k)))

    return (pattern.over_groups(step, (_in_lanes_of(tiles, b),) * 2)[1],)


def backward(pattern: Pattern, _: Any, tiles: Tiles, heads: Grouped, x: Grouped) -> tuple[Grouped]:
    """The transpose of `forward`."""

    def step(k: Index, x: Grouped) -> Grouped:
        def gather(i: Index, rows: Tile) -> Tile:
            return rows + product(turned(tile(tiles, i)), item(x, pattern.row(i)))

        border = pattern.border(k)
        rows = loop(border.first, border.first + border.size, gather, item(x, k))
        return with_item(x, k, Head(item(heads, k)).reach(rows, transposed=True))

    return (pattern.over_groups(step, _in_lanes_of(tiles, x), reverse=True),)


def _add_fill(
    pattern: Pattern, border: Border, head: Head, stars: Tiles, j: Index, state: tuple[Tiles, Tiles]
) -> tuple[Tiles, Tiles]:
    """Turn a border's tile j into shares, and add its fill with the tiles from it on."""
    star, pivots = head.reach(tile(stars, j), transposed=True, on_right=True), turned(head.pivots)
    own, onward = halves(star, pivots)
    tiles, later = with_tile(state[0], border.first + j, over(star, pivots)), with_tile(state[1], j, onward)
    own = turned(own)

    def add(i: Index, target: Index, tiles: Tiles) -> Tiles:
        return added_to_tile(tiles, target, product(tile(later, i), own))

    return pattern.over_targets(border, j, add, tiles), later


def _multiply(pattern: Pattern, border: Border, parity: int, tiles: Tiles, j: Index, t: Tiles) -> Tiles:
    """Add to t = P R what the values between a border's tile j and those from it on give, in both directions."""
    own = tile(tiles, border.first + j)

    def add(i: Index, target: Index, state: tuple[Strips, Tiles]) -> tuple[Strips, Tiles]:
        between = tile(tiles, target)
        row = state[0] + in_strips(product(turned(between), tile(tiles, border.first + i)))
        return row, added_to_tile(state[1], i, product(between, own))

    row, t = pattern.over_targets(border, j, add, (_nothing(tiles), with_item(t, j, _nothing(tiles))))
    return added_to_item(t, j, parity * row)


def _address(tiles: Tiles, place: Place) -> Place:
    (i, row, column), columns = place, tiles.shape[3]
    return i, column // columns, row, column % columns, jnp.uint32(0)


def _entry(tiles: Tiles, place: Place) -> Float[Array, "1 1 1 1 lanes"]:
    return lax.dynamic_slice(tiles, _address(tiles, place), (1, 1, 1, 1, tiles.shape[-1]))


def _nothing(tiles: Tiles) -> Strips:
    return jnp.zeros(tiles.shape[1:], tiles.dtype)


def _room(pattern: Pattern, tiles: Tiles) -> Tiles:
    """For any one border."""
    return jnp.zeros((pattern.longest_border, *tiles.shape[1:]), tiles.dtype)


def _in_lanes_of(other: Array, x: Array) -> Array:
    return jnp.broadcast_to(x, (*x.shape[:-1], max(x.shape[-1], other.shape[-1])))
