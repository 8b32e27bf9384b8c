"""A graph's pattern with each hub split into a tree of copies, so that no sum in its elimination is long.

The fill of a hub's n neighbours is added to the hub's entries one term at a time. Equal terms all round the same way,
so that loses n roundings. If each copy holds only a few of the neighbours and passes their sum to its parent, the same
elimination adds the terms as a tree, and loses about log n. A copy is joined to its parent by a link called a tie.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .ordering import best_tree
from .pattern import Indices, Pattern

_LEAST_HUB_DEGREE = 256
_LINKS_PER_COPY = 64
_SMALL_DEGREE = 64
_DEGREE_RATIO = 32
"""A link counts towards a hub if its other end has a small degree, or one that is this many times smaller.

Between hubs of like degree the matrix is dense, and copies would multiply the work.
"""


class SplitPattern(NamedTuple):
    pattern: Pattern
    """A member's copies follow its own rows, and its ties follow all the links."""
    tie_loads: Int[np.ndarray, "members ties"]
    """How many of the hub's links lie below each tie. Padding has 0."""


class _SplitMember(NamedTuple):
    ends: Int[np.ndarray, "links 2"]
    ties: Int[np.ndarray, "ties 2"]
    loads: Indices


def degrees(pattern: Pattern) -> Indices:
    """For each row of the union. Repeated links all count."""
    return np.bincount(pattern.union_ends.ravel(), minlength=len(pattern.member_of_row))


def with_hubs_split(pattern: Pattern) -> SplitPattern | None:
    """None if there is no hub."""
    candidates = np.unique(pattern.member_of_row[degrees(pattern) > _LEAST_HUB_DEGREE])
    members = {i: _split_member(pattern, i) for i in candidates.tolist()}
    most_ties = max((len(member.ties) for member in members.values()), default=0)
    if not most_ties:
        return None

    ends = np.pad(pattern.ends, ((0, 0), (0, most_ties), (0, 0)))
    loads = np.zeros((pattern.members, most_ties), np.int32)
    for i, member in members.items():
        ends[i, : pattern.links + len(member.ties)] = np.concatenate([member.ends, member.ties])
        loads[i, : len(member.loads)] = member.loads
    is_tie = loads > 0
    is_row = np.arange(pattern.rows + most_ties) < (pattern.sizes + is_tie.sum(axis=1))[:, None]
    return SplitPattern(Pattern(ends, np.concatenate([pattern.is_link, is_tie], axis=1), is_row), loads)


def _split_member(pattern: Pattern, i: int) -> _SplitMember:
    alone = Pattern(pattern.ends[i, None], pattern.is_link[i, None], pattern.is_row[i, None])
    ends = alone.ends[0].copy()
    degree = degrees(alone)

    # Each end of each link is looked at as a possible hub, with the other end as its neighbour.
    link, side = np.nonzero(np.stack([alone.is_link[0]] * 2, axis=1))
    hub, neighbour = ends[link, side], ends[link, 1 - side]
    counts = degree[neighbour] <= np.maximum(_SMALL_DEGREE, degree[hub] // _DEGREE_RATIO)
    counts &= np.bincount(hub[counts], minlength=len(degree))[hub] > _LEAST_HUB_DEGREE
    if not counts.any():
        return _SplitMember(ends, np.zeros((0, 2), int), np.zeros(0, int))

    # A copy takes neighbours that are eliminated at about the same time, so that it adds next to no fill.
    # That needs an ordering of its own, unless the copies are so few that all could join a separator unnoticed.
    chosen = np.flatnonzero(counts)
    turn = np.arange(len(degree))
    if len(chosen) / _LINKS_PER_COPY > len(degree) ** 0.5:
        turn = np.argsort(best_tree(alone).rows)
    chosen = chosen[np.lexsort((turn[neighbour[chosen]], hub[chosen]))]

    ties, loads = [], []
    next_row = len(degree)
    for own in np.split(chosen, np.flatnonzero(np.diff(hub[chosen])) + 1):
        parent = next_row + np.arange(len(own)) // _LINKS_PER_COPY
        ends[link[own], side[own]] = parent
        load = np.bincount(parent - next_row)
        while len(load):  # Each round ties one level of copies to the next, and the last level to the hub itself.
            copies = next_row + np.arange(len(load))
            next_row += len(load)
            is_top = len(load) <= _LINKS_PER_COPY
            group = np.arange(len(load)) // _LINKS_PER_COPY
            parent = np.full(len(load), hub[own[0]]) if is_top else next_row + group
            ties.append(np.stack([copies, parent], axis=1))
            loads.append(load)
            load = load[:0] if is_top else np.bincount(group, load).astype(int)
    return _SplitMember(ends, np.concatenate(ties), np.concatenate(loads))
