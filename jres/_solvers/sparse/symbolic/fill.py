"""Fill: the entries that elimination creates where the matrix has none.

Row i of the factor has an entry in every column on the tree paths from its own links up to i. Taken in postorder,
each of those paths adds new nodes only until it meets the next. Following Gilbert, Ng and Peyton, that cuts all the
entries of the factor into disjoint paths. `column_tree` counts the nodes on them, and `find_borders` lists them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .pattern import Indices, Pattern, places_in_runs, sorted_distinct
from .supernodes import Supernodes
from .tree import ancestors_at, common_ancestors, depths, elimination_forest


class Borders(NamedTuple):
    """The entries of the factor below its diagonal blocks, sorted by group and then by row."""

    group: Indices
    row: Indices


class _Paths(NamedTuple):
    """Each path gives a row an entry in every node from `start` up to `stop`, which is left out."""

    row: Indices
    start: Indices
    stop: Indices


def column_tree(pattern: Pattern, order: Indices) -> Supernodes:
    """The elimination tree with one row a node, and the size of each border, in time linear in the links.

    The order is rearranged into a postorder, which has the same fill.
    """
    n = len(order)
    earlier, later = _ordered_ends(np.argsort(order)[pattern.union_ends])
    forest = elimination_forest(earlier, later, n)
    paths = _disjoint_paths(forest.parent, forest.position[earlier], later, forest.position)

    # With +1 where a path starts and −1 where it stops, the sum over a subtree counts the paths through its root.
    marks = np.bincount(paths.start, minlength=n) - np.bincount(paths.stop, minlength=n)
    marks_before = np.append(0, np.cumsum(marks))
    subtree_end = np.arange(1, n + 1)
    border = marks_before[subtree_end] - marks_before[subtree_end - forest.subtree_size]

    rows = order[np.argsort(forest.position)]
    return Supernodes(rows=rows, width=np.ones_like(rows), border=border, parent=forest.parent)


def find_borders(ends: Int[np.ndarray, "links 2"], group_of_row: Indices) -> Borders:
    """The later rows that each group touches when its turn comes, where a group's rows are eliminated together.

    Args:
        ends: the two rows of each link, numbered in the order of elimination.
        group_of_row: it never falls from one row to the next.
    """
    earlier, later = _ordered_ends(ends)
    between_groups = group_of_row[earlier] != group_of_row[later]
    earlier = earlier[between_groups]
    later = later[between_groups]

    # Many groups may be padding. Only those with a link become nodes of the tree.
    is_linked = np.zeros(group_of_row.max(initial=0) + 1, bool)
    is_linked[group_of_row[earlier]] = is_linked[group_of_row[later]] = True
    groups = np.flatnonzero(is_linked)
    node_of_row = (np.cumsum(is_linked) - 1)[group_of_row]

    forest = elimination_forest(node_of_row[earlier], node_of_row[later], len(groups))
    position_of_row = forest.position.take(node_of_row, mode="clip") if len(groups) else node_of_row
    nodes, rows = _entries(forest.parent, position_of_row[earlier], later, position_of_row)
    group_at_position = groups[np.argsort(forest.position)]
    return _sorted_borders(group_at_position[nodes], rows, len(group_of_row))


def _disjoint_paths(parent: Indices, link_nodes: Indices, link_rows: Indices, node_of_row: Indices) -> _Paths:
    """For links that each join a node of a postordered tree to a row of one of its ancestors."""
    n = max(len(parent), 1)
    row, start = np.divmod(sorted_distinct(link_rows.astype(np.int64) * n + link_nodes), n)

    # A path stops where it meets the row's next one. The last path of a row runs on to the row's own node.
    is_last = np.diff(row, append=-1) != 0
    following = np.where(is_last, node_of_row[row], np.roll(start, -1))
    return _Paths(row, start, common_ancestors(parent, start, following))


def _entries(parent: Indices, link_nodes: Indices, link_rows: Indices, node_of_row: Indices) -> tuple[Indices, Indices]:
    """The node and the row of every entry on the disjoint paths."""
    paths = _disjoint_paths(parent, link_nodes, link_rows, node_of_row)
    depth = depths(parent)
    lengths = depth[paths.start] - depth[paths.stop]
    starts = np.repeat(paths.start, lengths)
    return ancestors_at(depth, starts, depth[starts] - places_in_runs(lengths)), np.repeat(paths.row, lengths)


def _sorted_borders(groups: Indices, rows: Indices, row_count: int) -> Borders:
    return Borders(*np.divmod(np.sort(groups * row_count + rows), max(row_count, 1)))


def _ordered_ends(ends: Int[np.ndarray, "links 2"]) -> tuple[Indices, Indices]:
    first, second = ends.T
    return np.minimum(first, second), np.maximum(first, second)
