"""The kernels.

XLA copies a whole array at each step if it cannot tell that every read of it comes before its update. So a loop that
updates the tiles takes nothing from them but the entries that it adds to.
"""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ...._linalg.kernels import Index, item, loop, with_item
from ...tiles.pattern import Border, Pattern
from ..blocks import over, reciprocal
from .arithmetic import Head, Tile, halves, product, total, turned

Tiles = Float[Array, "_tiles width width _lanes"]
Grouped = Float[Array, "groups width _columns _lanes"]
Terms = Float[Array, "terms _lanes"]


def eliminate(pattern: Pattern, terms: Terms) -> tuple[Tiles, Grouped]:
    """The shares that go to the borders, and the heads."""
    width, lanes, grounded = pattern.width, terms.shape[-1], len(terms) > len(pattern.links)

    def add_term(i: Index, place: tuple[Index, ...], tiles: Tiles) -> Tiles:
        entry = _entry(tiles, place) + item(terms, i)
        return lax.dynamic_update_slice(tiles, entry[None, None, None], (*place, jnp.uint32(0)))

    def step(k: Index, state: tuple[Tiles, Grouped, Tiles, Tiles]) -> tuple[Tiles, Grouped, Tiles, Tiles]:
        (tiles, heads, stars, earlier), border = state, pattern.border(k, grounded)

        def set_aside(i: Index, state: tuple[Tile, Tiles]) -> tuple[Tile, Tiles]:
            tile = item(tiles, border.first + i)
            return state[0] + tile, with_item(state[1], i, tile)

        leak, stars = loop(0, border.size, set_aside, (jnp.zeros_like(tiles[0]), stars))
        head = Head.of(turned(item(tiles, k + 1)), turned(total(leak, 0)))
        tiles, earlier = loop(0, border.size, partial(_add_fill, pattern, border, head, stars), (tiles, earlier))
        return tiles, with_item(heads, k, head.packed), stars, earlier

    tiles = jnp.zeros((len(pattern.rows), width, width, lanes), terms.dtype)
    heads = jnp.zeros((pattern.groups, width, Head.columns(width), lanes), terms.dtype)
    state = pattern.over_terms(grounded, add_term, tiles), heads, _room(pattern, tiles), _room(pattern, tiles)
    tiles, heads, *_ = pattern.over_groups(step, state)
    return with_item(tiles, jnp.uint32(0), jnp.zeros(tiles.shape[1:], tiles.dtype)), heads


def values(pattern: Pattern, terms: Terms, currents: Grouped | None = None) -> tuple[Terms]:
    """Both sweeps, in one array: each term's resistance, or its voltage under currents that `forward` passed on."""
    terms, parity = (terms, 1) if currents is None else (_in_lanes_of(currents, terms), -1)
    (tiles, heads), grounded = eliminate(pattern, terms), len(terms) > len(pattern.links)

    def step(k: Index, state: tuple[Tiles, Tiles]) -> tuple[Tiles, Tiles]:
        (tiles, beyond), border, head = state, pattern.border(k, grounded), Head(item(heads, k))
        beyond = loop(0, border.size, partial(_multiply, pattern, border, parity, tiles), beyond)

        def add_overlap(i: Index, overlap: Tile) -> Tile:
            return overlap + product(turned(item(tiles, border.first + i)), item(beyond, i))

        overlap = head.reach(loop(0, border.size, add_overlap, jnp.zeros_like(tiles[0])), on_right=True)
        sources = reciprocal(head.pivots) if currents is None else over(item(currents, k), head.pivots)
        within, common = head.back(sources, parity, overlap)

        def write(i: Index, tiles: Tiles) -> Tiles:
            return with_item(tiles, border.first + i, head.reach(item(beyond, i), on_right=True) + common)

        return loop(0, border.size, write, tiles if within is None else with_item(tiles, k + 1, within)), beyond

    tiles = pattern.over_groups(step, (tiles, _room(pattern, tiles)), reverse=True)[0]
    return (pattern.over_terms(grounded, lambda i, at, x: with_item(x, i, _entry(tiles, at)), jnp.zeros_like(terms)),)


def forward(pattern: Pattern, tiles: Tiles, heads: Grouped, b: Grouped) -> tuple[Grouped]:
    """The current that has reached each vertex when its turn comes."""

    def step(k: Index, state: tuple[Grouped, Grouped]) -> tuple[Grouped, Grouped]:
        border, head = pattern.border(k), Head(item(heads, k))
        arrived = head.reach(item(state[0], k))

        def pass_on(tile: Index, b: Grouped) -> Grouped:
            return with_item(b, row := pattern.row(tile), item(b, row) + product(item(tiles, tile), arrived))

        b = loop(border.first, border.first + border.size, pass_on, state[0])
        return b, with_item(state[1], k, head.reach(item(b, k)))

    return (pattern.over_groups(step, (_in_lanes_of(tiles, b),) * 2)[1],)


def backward(pattern: Pattern, tiles: Tiles, heads: Grouped, x: Grouped) -> tuple[Grouped]:
    """The transpose of `forward`."""

    def step(k: Index, x: Grouped) -> Grouped:
        def gather(tile: Index, rows: Tile) -> Tile:
            return rows + product(turned(item(tiles, tile)), item(x, pattern.row(tile)))

        border = pattern.border(k)
        rows = loop(border.first, border.first + border.size, gather, item(x, k))
        return with_item(x, k, Head(item(heads, k)).reach(rows, transposed=True))

    return (pattern.over_groups(step, _in_lanes_of(tiles, x), reverse=True),)


def _add_fill(
    pattern: Pattern, border: Border, head: Head, stars: Tiles, i: Index, state: tuple[Tiles, Tiles]
) -> tuple[Tiles, Tiles]:
    """Turn a border's tile i into shares, and add its fill with the tiles up to it."""
    star = head.reach(item(stars, i), transposed=True, on_right=True)
    left, right = halves(star, pivots := turned(head.pivots))
    tiles, earlier = with_item(state[0], border.first + i, over(star, pivots)), with_item(state[1], i, turned(left))

    def add(j: Index, target: Index, tiles: Tiles) -> Tiles:
        return with_item(tiles, target, item(tiles, target) + product(right, item(earlier, j)))

    return pattern.over_targets(border, i, add, tiles), earlier


def _multiply(pattern: Pattern, border: Border, parity: int, tiles: Tiles, i: Index, t: Tiles) -> Tiles:
    """Add to t = P R what the values between a border's tile i and those up to it give, in both directions."""
    own, zero = item(tiles, border.first + i), jnp.zeros(tiles.shape[1:], tiles.dtype)

    def add(j: Index, target: Index, state: tuple[Tile, Tiles]) -> tuple[Tile, Tiles]:
        between = item(tiles, target)
        earlier = item(state[1], j) + parity * product(turned(between), own)
        return state[0] + product(between, item(tiles, border.first + j)), with_item(state[1], j, earlier)

    row, t = pattern.over_targets(border, i, add, (zero, with_item(t, i, zero)))
    return with_item(t, i, item(t, i) + row)


def _entry(tiles: Tiles, place: tuple[Index, ...]) -> Float[Array, " lanes"]:
    return lax.dynamic_slice(tiles, (*place, jnp.uint32(0)), (1, 1, 1, tiles.shape[-1])).ravel()


def _room(pattern: Pattern, tiles: Tiles) -> Tiles:
    """For any one border."""
    return jnp.zeros((pattern.longest_border, *tiles.shape[1:]), tiles.dtype)


def _in_lanes_of(other: Array, x: Array) -> Array:
    return jnp.broadcast_to(x, (*x.shape[:-1], max(x.shape[-1], other.shape[-1])))
