"""Groups for one graph, from its elimination tree."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..sparse.ordering import arithmetic
from ..sparse.tree import Indices, Supernodes, amalgamate
from .tables import QUICK_NANOSECONDS, Fill, cost

_BATCH_PREFERENCE = 2.0
_WIDE_BORDER = 400


def typical_border(tree: Supernodes) -> float:
    """The mean over the arithmetic, and not over the vertices."""
    return float(np.sum(tree.border**3.0) / max(arithmetic(tree), 1))


def cheapest_fill(graph: sp.csr_array, tree: Supernodes) -> Fill:
    singly = cost(1, tree.border)
    if singly > QUICK_NANOSECONDS:
        widths = (4, 8) if typical_border(tree) > _WIDE_BORDER else (4,)
        best = min((fill_in_groups(graph, tree, width) for width in widths), key=lambda x: x.cost)
        if singly > _BATCH_PREFERENCE * best.cost:
            return best
    return fill_in_groups(graph, tree, 1)


def fill_in_groups(graph: sp.csr_array, tree: Supernodes, width: int) -> Fill:
    return _fill(graph, np.argsort(tree.rows) if width == 1 else _in_groups(graph, tree, width), width)


def _in_groups(graph: sp.csr_array, tree: Supernodes, width: int) -> Indices:
    """The slots. Each supernode is padded to whole groups.

    Within it, vertices follow their first neighbours to be eliminated. A border then meets it in a few runs, which
    halves the work on a mesh.
    """
    nodes, position = amalgamate(tree, partial(_pairs_of_tiles, width)), np.argsort(tree.rows)
    first_neighbour = position.copy()
    np.minimum.at(first_neighbour, graph.indices, np.repeat(position, np.diff(graph.indptr)))
    owner, padding = np.repeat(np.arange(len(nodes.width)), nodes.width), -nodes.width % width
    rows, slot = nodes.rows[np.lexsort((first_neighbour[nodes.rows], owner))], np.empty_like(owner)
    slot[rows] = np.arange(len(owner)) + (np.cumsum(padding) - padding)[owner]
    return slot


def _pairs_of_tiles(width: int, vertices: Any, border: Any) -> Any:
    """The work of a supernode, where a group counts as eight pairs and a tile as three."""
    groups, tiles = -(-vertices // width), border / width + 1
    return groups * (8 + tiles * (3 + tiles / 2) + (groups - 1) * (tiles / 2 + (2 * groups - 1) / 12))


def _fill(graph: sp.csr_array, slot: Indices, width: int) -> Fill:
    """A border holds a group's own neighbours, and what its children pass on to the first group of theirs."""
    groups, (u, v) = int(slot.max()) // width + 1, slot[np.array(graph.nonzero())] // width
    later = sp.csr_array((np.ones(np.sum(u < v)), (u[u < v], v[u < v])), shape=(groups, groups))
    own, inherited, borders = later.indices.tolist(), dict[int, set[int]](), []
    for group, (start, stop) in enumerate(itertools.pairwise(later.indptr.tolist())):
        borders.append(border := sorted(inherited.pop(group, set()).union(own[start:stop])))
        if len(border) > 1:
            inherited.setdefault(border[0], set()).update(border[1:])
    rows = np.fromiter(itertools.chain.from_iterable(borders), np.intp)
    return Fill(width, slot[None], np.array([list(map(len, borders))]), rows)
