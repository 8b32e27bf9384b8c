"""A data set cut by size into a few buckets, each of which is padded to one shape."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._linalg.products import Table
from .._policy import Policy
from .._solvers import Method, choose
from .core import Core
from .dataset import Dataset
from .padding import least_shape, padded
from .union import Indices, Union, gather

_SECONDS_TO_COMPILE = 2.0
_SECONDS_TO_COMPILE_GUARDED = 6.0
"""Above graphs, a program in plain JAX holds the heavy basis too."""
# Padding is weighed against compilation over a whole training run, which passes more often over a small data set.
_MOST_PASSES = 1000
_LEAST_PASSES = 10
_SMALL_DATA = 1000
_QUANTILES = 64
"""A bucket starts and ends at one of this many quantiles of the members' sizes."""


class Request(NamedTuple):
    """One degree of a data set, and how it is to be planned."""

    dataset: Dataset
    policy: Policy
    methods: tuple[Method, ...]
    """Those of its members, each once."""
    degree: int | None
    share: float


class FlatCore(NamedTuple):
    """The `Core` of a whole bucket, taken apart. Building one anew would be much of a shuffle's work.

    Each table has a row for each member, and a last one that is all padding, to fill a short batch.
    """

    weight_sources: Int[np.ndarray, "members m"]
    tables: list[np.ndarray]
    structure: jax.tree_util.PyTreeDef

    def leaves(self, weights: Float[Table, " cells"]) -> list[Table]:
        """With these weights, which are those of the whole data set."""
        return [gather(weights, self.weight_sources, fill=1), *self.tables]


class Bucket(NamedTuple):
    members: Indices
    cores: list[FlatCore]
    """One for each degree."""


@functools.lru_cache(4)  # This is enough for a training, a validation and a test set.
def buckets(requests: tuple[Request, ...], batch_size: int, max_shapes: int) -> list[Bucket]:
    """All degrees are grouped alike. The cells of one are the faces of the next, so they get the same padding too."""
    seconds_for_each = sum(_seconds_for_each(request.dataset.union, request.policy) for request in requests)
    seconds_to_compile = sum(
        _SECONDS_TO_COMPILE if request.dataset.union.cells.is_graph else _SECONDS_TO_COMPILE_GUARDED
        for request in requests
    )
    groups = _grouped_by_size(np.asarray(seconds_for_each), seconds_to_compile, batch_size, max_shapes)
    return [Bucket(members, [_flat_core(request, members) for request in requests]) for members in groups]


def _flat_core(request: Request, members: Indices) -> FlatCore:
    union = request.dataset.union
    shape, solver = least_shape(union, members), choose.solver_for_batch(request.methods)
    cells, plan, weight_sources = padded(union, np.append(members, -1), shape, request.policy, solver=solver)
    method = choose.method_of_batch(request.methods, cells, plan)
    core = Core(np.empty(weight_sources.shape), cells, plan, method, request.degree, share=request.share)
    (_, *tables), structure = jax.tree.flatten(core)
    return FlatCore(weight_sources, tables, structure)


def _seconds_for_each(union: Union, policy: Policy) -> Float[np.ndarray, " members"]:
    """Roughly, for a value and a gradient."""
    n, m = union.face_counts, union.cell_counts
    if not union.cells.is_graph:
        ranks = union.ranks
        return 5e-8 * (n + m) + 1e-9 * ranks * m if policy.kernels else 3e-8 * (ranks**2 + 4 * m)
    fill = np.maximum(m - 2 * n, 0) * n / 20  # A graph with few edges a vertex has next to none.
    return 1.6e-7 * (n + m + fill)


def _grouped_by_size(
    seconds_for_each: Float[np.ndarray, " members"], seconds_to_compile: float, batch_size: int, max_shapes: int
) -> list[Indices]:
    """Sort the members by size, and cut wherever the padding saved outweighs one more compilation."""
    order = np.argsort(seconds_for_each, kind="stable")
    quantiles = np.unique(np.linspace(0, len(order), _QUANTILES + 1).astype(int))
    passes = np.clip(_MOST_PASSES * (_SMALL_DATA / len(order)) ** 2, _LEAST_PASSES, _MOST_PASSES)

    # Entry (i, j) is for one bucket from quantile i to quantile j, in which every member costs as much as the last.
    counts = quantiles - quantiles[:, None]
    counts = np.where(counts > batch_size, counts + -counts % batch_size, counts)  # The last batch is filled up.
    running = passes * counts * seconds_for_each[order[quantiles - 1]]
    bucket_seconds = np.where(counts > 0, seconds_to_compile + running, np.inf)
    np.fill_diagonal(bucket_seconds, 0)

    # Dynamic programming: each round allows one more bucket, and notes where the last one starts for every end.
    least_seconds = bucket_seconds[0]
    last_starts = []
    for _ in range(max_shapes - 1):
        with_one_more = least_seconds[:, None] + bucket_seconds
        last_starts.append(with_one_more.argmin(axis=0))
        least_seconds = with_one_more.min(axis=0)

    cuts = [len(quantiles) - 1]
    for starts in reversed(last_starts):
        cuts.append(starts[cuts[-1]])
    return [group for group in np.split(order, quantiles[sorted(cuts)]) if len(group)]
