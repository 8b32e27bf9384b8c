"""A data set cut by size into a few shapes, with the padded tables of every member."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._policy import Policy
from .._solvers.cells import Cells
from .._solvers.graph.planning import batch_graph_plan
from .._solvers.plan import Plan
from .dataset import Dataset
from .stack import padded_plan
from .union import Indices, Union, sources

_SECONDS_TO_COMPILE = 2.0
_MOST_PASSES, _LEAST_PASSES, _SMALL_DATA = 1000, 10, 1000
"""Padding is weighed against compilation over a whole training run, which passes more often over a small data set."""
_SIZE_CLASSES = 64


class Bucket(NamedTuple):
    """Each table has a row for each member, and a last one that is all padding."""

    members: Indices
    cells: Cells
    plan: Plan
    weight_sources: Int[np.ndarray, "rows m"]


@functools.lru_cache(4)
def buckets(dataset: Dataset, batch_size: int, max_shapes: int, policy: Policy) -> list[Bucket]:
    union, result = dataset.union, []
    for members in _by_size(union, batch_size, max_shapes):
        rows = np.append(members, -1)
        m, n, rank = (
            int(counts[members].max(initial=1)) for counts in (union.cell_counts, union.face_counts, union.ranks)
        )
        cells = union.padded(rows, m, n)
        plan = batch_graph_plan(cells, policy) if cells.is_graph else padded_plan(cells, policy, rank)
        result.append(Bucket(members, cells, plan, sources(union.cell_counts, rows, m)))
    return result


def _seconds(union: Union) -> Float[np.ndarray, " members"]:
    """Roughly, for a value and a gradient. A graph with few edges a vertex has a sparse plan."""
    n, m = union.face_counts, union.cell_counts
    return 1.6e-7 * (n + m + np.maximum(m - 2 * n, 0) * n / 20) if union.cells.is_graph else 3e-8 * (n**2 + 4 * m)


def _by_size(union: Union, batch_size: int, max_shapes: int) -> list[Indices]:
    """Cut the members, sorted by size, wherever the padding saved outweighs one more compilation."""
    each = _seconds(union)
    order = np.argsort(each, kind="stable")
    ends = np.unique(np.linspace(0, len(order), _SIZE_CLASSES + 1).astype(int))
    # seconds[i, j] is for one bucket from end i to end j, in which all cost as much as the last.
    counts = ends - ends[:, None]
    counts += -counts % batch_size * (counts > batch_size)  # the last batch is padded too
    passes = np.clip(_MOST_PASSES * (_SMALL_DATA / len(order)) ** 2, _LEAST_PASSES, _MOST_PASSES)
    seconds = np.where(counts > 0, _SECONDS_TO_COMPILE + passes * counts * each[order[ends - 1]], np.inf)
    np.fill_diagonal(seconds, 0)

    # Each round allows one more bucket, and notes where the last one starts for every end.
    cheapest, starts = seconds[0], []
    for _ in range(max_shapes - 1):
        starts.append((cheapest[:, None] + seconds).argmin(axis=0))
        cheapest = (cheapest[:, None] + seconds).min(axis=0)
    cuts = itertools.accumulate(reversed(starts), lambda end, start: start[end], initial=len(ends) - 1)
    return [bucket for bucket in np.split(order, ends[sorted(cuts)]) if len(bucket)]
