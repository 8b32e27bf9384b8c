"""Supernodes: rows with much the same border, which are stored and eliminated together."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .pattern import Indices

PanelCost = Callable[[Any, Any], Any]
"""The cost of a supernode from its width and the size of its border, which may be numbers or arrays."""


class Supernodes(NamedTuple):
    """An elimination tree whose nodes are sets of rows. Children come before their parents."""

    rows: Indices
    """The rows of the union, supernode by supernode, in the order of elimination."""
    width: Indices
    """How many rows each supernode eliminates."""
    border: Indices
    """How many later rows each one touches."""
    parent: Indices
    """The number of supernodes stands for no parent."""


def operation_count(columns: Supernodes) -> float:
    """Σ border² over single columns, to which the arithmetic of a sweep is proportional."""
    return float(np.sum(columns.border**2.0))


def amalgamate(columns: Supernodes, cost_of: PanelCost) -> Supernodes:
    """Relaxed amalgamation: a child joins its parent wherever one padded panel costs less than two."""
    last_column = _last_column_of_supernode(columns, cost_of)
    last_columns, supernode, width = np.unique(last_column, return_inverse=True, return_counts=True)
    supernode_or_none = np.append(supernode, len(last_columns))
    return Supernodes(
        rows=columns.rows[np.argsort(supernode, kind="stable")],
        width=width,
        border=columns.border[last_columns],
        parent=supernode_or_none[columns.parent[last_columns]],
    )


def _last_column_of_supernode(columns: Supernodes, cost_of: PanelCost) -> Indices:
    n = len(columns.parent)

    # A column whose border is the next column and that column's border merges with it for free. Such runs are the
    # fundamental supernodes, and they spare the loop below most of its steps.
    next_is_parent = columns.parent == np.arange(1, n + 1)
    next_has_the_rest = columns.border == np.append(columns.border[1:], -2) + 1
    ends_run = ~(next_is_parent & next_has_the_rest)
    run_ends = np.flatnonzero(ends_run)
    runs = len(run_ends)
    run_of_column = np.cumsum(ends_run) - ends_run
    parent_run = np.append(run_of_column, runs)[columns.parent[run_ends]]

    run_widths = np.diff(run_ends, prepend=-1)
    width = run_widths.tolist()
    border = columns.border[run_ends].tolist()
    cost = cost_of(run_widths, columns.border[run_ends]).tolist()
    merged_into = np.arange(runs)
    for child, parent in enumerate(parent_run.tolist()):
        if parent == runs:
            continue
        merged_cost = cost_of(width[child] + width[parent], border[parent])
        if merged_cost < cost[child] + cost[parent]:
            merged_into[child] = parent
            cost[parent] = merged_cost
            width[parent] += width[child]

    # Pointer jumping follows each chain of merges to its end.
    while (merged_into != merged_into[merged_into]).any():
        merged_into = merged_into[merged_into]
    return run_ends[merged_into[run_of_column]]
