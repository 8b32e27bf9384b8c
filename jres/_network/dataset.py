"""A data set as one union of cells, and its weights in the order of those cells.

There are two ways to analyse the topology. Complexes, or lists of simplices with integer labels, are relabelled into
one large complex and analysed together, which is fastest. Anything else is analysed one item at a time. Either way the
last few results are remembered, so that a new epoch costs little.

The "listed" simplices are those of all the items in the user's order, which is also the order of the user's weights. A
list may repeat a simplex or hold other degrees than p. A network or a complex lists exactly its p-simplices.
"""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._arrays import as_weights, is_tensor, is_traced
from .._complex import Complex, skeleton_of
from .._linalg.products import Table
from .._solvers import Cells, places_in_runs
from .._topology.disjoint import DisjointUnion
from .._topology.labels import Ragged, flatten
from .._topology.skeleton import Skeleton
from .dataset_items import checked_vertex_counts, holds_any, item_weights, naming_item, refuse_edge_indices
from .network import Network, core_of
from .sources import cells_of_complex
from .stack import joined_weights
from .union import Indices, Union

_Value = TypeVar("_Value")

# This is enough for a training, a validation and a test set in four degrees, and it bounds the caches' memory.
_REMEMBERED_DATASETS = 12
# The labels of all the items are shifted into disjoint ranges below this bound, well clear of overflow in int64.
_SHIFTED_LABEL_BOUND = 2**62
# Another library's object is read by itself, since its items may not be simplices.
_PLAIN_CONTAINERS = list, tuple, set, frozenset, np.ndarray, jax.Array


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    """The topology of a data set. It compares by identity, so that it is a cheap key for later caches."""

    union: Union
    positions: Indices
    """The position of each listed simplex among the cells of the union, or −1 for one of another degree."""


@dataclasses.dataclass(frozen=True)
class _CacheKey(Generic[_Value]):
    """Carries arrays, which cannot be hashed, into a cached function. Only the digest of their topology is compared."""

    digest: bytes
    value: _Value = dataclasses.field(compare=False)


class JoinedLists(NamedTuple):
    """Items that are all lists of simplices with integer labels, end to end."""

    listed: Ragged
    simplex_counts: Indices
    """How many simplices each item lists."""
    vertex_counts: Indices | None
    """Each item's `num_nodes`, if that was given."""


class _ItemTopology(NamedTuple):
    """One item, read far enough to know whether it has been seen before."""

    digest: bytes
    structure: Skeleton | Cells
    """The cells of a network, or the skeleton of anything else."""
    listed: Ragged | None
    """The simplices of a list. It is None for a network or a complex."""


def analysed(items: Sequence[Any], p: int, num_nodes: Any) -> Dataset:
    """The union of the items' cells of degree p. While it is remembered, the same topology gives the same object."""
    refuse_edge_indices(items, p)
    vertex_counts = checked_vertex_counts(num_nodes, len(items))

    joined = joined_lists(items, vertex_counts)
    if joined is not None:
        digest = _digest(joined.listed.labels, joined.listed.sizes, joined.simplex_counts, vertex_counts)
        try:
            return _analysed_together(_CacheKey(digest, joined), p)
        except ValueError:
            # This error would show shifted labels. Going one by one finds it again, with the item and its own labels.
            pass

    if vertex_counts is None and all(_has_degree(item, p) for item in items):
        skeletons = [skeleton_of(item) for item in items]
        return _complexes_together(_CacheKey(_digest(*(skeleton.digest for skeleton in skeletons)), skeletons), p)

    topologies = []
    for item_number, item in enumerate(items):
        n_vertices = None if vertex_counts is None else int(vertex_counts[item_number])
        topologies.append(naming_item(item_number, _item_topology, item, p, n_vertices))
    digest = _digest(*(topology.digest for topology in topologies))
    return _analysed_one_by_one(_CacheKey(digest, topologies), p)


def all_weights(
    dataset: Dataset, items: Sequence[Any], p: int, given: Sequence[Any], allow_zero: bool
) -> Float[Table, " cells"]:
    """The checked weights of the cells of the union. They are a NumPy array, unless some are traced.

    `given` has the user's weights for each item, or None.
    """
    if all(weights is None for weights in given) and not holds_any(items, Network | Complex):
        default_dtype = jax.dtypes.canonicalize_dtype(float)
        return np.ones(dataset.union.cell_counts.sum(), default_dtype)

    weights_by_item = [
        naming_item(item_number, item_weights, item, p, weights)
        for item_number, (item, weights) in enumerate(zip(items, given))
    ]
    listed_counts = [len(weights) for weights in weights_by_item]
    describe = functools.partial(_describe_simplex, items, listed_counts)

    # Networks and complexes have checked their own weights, by their own rule for zeros.
    has_own_weights = [isinstance(item, Network | Complex) for item in items]
    needs_check = ~np.repeat(has_own_weights, listed_counts)
    unchecked = joined_weights(weights_by_item)
    listed_weights: Table = as_weights(unchecked, dataset.positions.shape, describe, needs_check, allow_zero=allow_zero)
    if not is_traced(listed_weights):
        listed_weights = np.asarray(listed_weights)
    return _in_cell_order(dataset, listed_weights, describe)


def with_weights_in_own_order(
    dataset: Dataset, weights: Float[Table, " cells"], replaced: Mapping[int, Any], allow_zero: bool
) -> Float[Table, " cells"]:
    """With the weights of some items replaced, by the item's number. Those have one for each of its cells."""
    if not replaced:
        return weights
    bounds = np.append(0, np.cumsum(dataset.union.cell_counts)).tolist()
    by_item: list[Any] = [weights[start:stop] for start, stop in itertools.pairwise(bounds)]
    for number, own in replaced.items():
        check = functools.partial(
            as_weights, own, by_item[number].shape, "at position {}".format, allow_zero=allow_zero
        )
        by_item[number] = naming_item(number, check)
    return joined_weights(by_item)


def _describe_simplex(items: Sequence[Any], listed_counts: Sequence[int], listed_position: int) -> str:
    """The words that follow "The simplex" in an error message about this listed simplex."""
    item_ends = np.cumsum(listed_counts)
    item_number = int(np.searchsorted(item_ends, listed_position, side="right"))
    item_start = int(item_ends[item_number]) - listed_counts[item_number]
    position_in_item = listed_position - item_start

    item = items[item_number]
    if isinstance(item, Network | Complex):
        return f"at position {position_in_item} of item {item_number}"
    return f"{flatten(item).simplex(position_in_item)} of item {item_number}"


def _in_cell_order(
    dataset: Dataset, listed_weights: Float[Table, " listed"], describe: Callable[[int], str]
) -> Float[Table, " cells"]:
    """Move the weights from the listed simplices to their cells. A cell that is only a face of one gets the weight 1.

    A simplex that is listed twice must have the same weight both times. If not, that is an error, or NaN when traced.
    """
    positions = dataset.positions
    n_listed = len(positions)
    n_cells = dataset.union.cell_counts.sum()
    traced = is_traced(listed_weights)
    xp = jnp if traced else np

    # Each cell reads a listed weight, or else the 1 that is appended to them. One spare cell at the end takes the
    # simplices of other degrees, whose position is −1.
    source_of_cell = np.full(n_cells + 1, n_listed)
    source_of_cell[positions] = np.arange(n_listed)
    listed_then_one = xp.concatenate([listed_weights, np.ones(1, listed_weights.dtype)])
    cell_weights = listed_then_one[source_of_cell]

    has_degree_p = positions >= 0
    is_overwritten = has_degree_p & (source_of_cell[positions] != np.arange(n_listed))
    conflicts = is_overwritten & (cell_weights[positions] != listed_weights)
    if traced:
        nan_at_conflicts = jnp.where(conflicts, jnp.nan, 0).astype(cell_weights.dtype)
        cell_weights = cell_weights.at[positions].add(nan_at_conflicts)
    elif conflicts.any():
        raise ValueError(
            f"The simplex {describe(int(conflicts.argmax()))} is given twice, with different weights. "
            "List it once. If the two are conductances in parallel, give their sum."
        )
    return cell_weights[:-1]


def joined_lists(items: Sequence[Any], vertex_counts: Indices | None) -> JoinedLists | None:
    """The items end to end, or None unless all are lists whose labels are integers that can be shifted apart."""
    one_of_each_kind = dict(zip(map(type, items), items)).values()
    if not all(isinstance(item, _PLAIN_CONTAINERS) or is_tensor(item) for item in one_of_each_kind):
        return None

    are_arrays = all(isinstance(item, np.ndarray) for item in one_of_each_kind)
    try:
        listed = flatten(_end_to_end(items, are_arrays))
    except ValueError:
        return None  # Going one by one will name the item at fault.

    labels = listed.labels
    if labels.dtype == object:
        return None
    if labels.min(initial=0) < 0 or labels.max(initial=0) >= _SHIFTED_LABEL_BOUND // len(items):
        return None
    simplex_counts = np.fromiter(map(len, items), np.int64)
    return JoinedLists(listed, simplex_counts, vertex_counts)


def _end_to_end(items: Sequence[Any], are_arrays: bool) -> Any:
    """One array if all the simplices have one size, and otherwise a list."""
    if are_arrays:
        with contextlib.suppress(ValueError):
            return np.concatenate(items)
    return list(itertools.chain.from_iterable(items))


def shifted_apart(joined: JoinedLists) -> tuple[Ragged, int]:
    """The simplices of one complex, in which the vertex v of item i has the label i · stride + v, and that stride.

    A complex sorts its simplices by their labels, so each item's come out together and in that item's own order.
    """
    listed, simplex_counts, vertex_counts = joined
    item_of_simplex = np.repeat(np.arange(len(simplex_counts)), simplex_counts)
    item_of_label = np.repeat(item_of_simplex, listed.sizes)
    stride = int(listed.labels.max(initial=0)) + 1
    if vertex_counts is not None:
        if (listed.labels >= vertex_counts[item_of_label]).any():
            raise ValueError("A vertex is out of range. Each must be less than its item's num_nodes.")
        stride = max(stride, int(vertex_counts.max()))
    return Ragged(listed.labels + stride * item_of_label, listed.sizes), stride


@functools.lru_cache(_REMEMBERED_DATASETS)
def _analysed_together(key: _CacheKey[JoinedLists], p: int) -> Dataset:
    """Analyse all the items as one complex."""
    joined = key.value
    n_items = len(joined.simplex_counts)
    shifted, stride = shifted_apart(joined)
    declared = np.zeros(n_items, int) if joined.vertex_counts is None else joined.vertex_counts
    declared_vertices = places_in_runs(declared) + stride * np.repeat(np.arange(n_items), declared)
    whole = DisjointUnion.of_listed(_with_vertices(shifted, declared_vertices), stride, n_items, p)
    p = whole.skeleton.checked_degree(p, lowest=1)
    return Dataset(_union_of_parts(whole, p), _cell_positions(whole.skeleton, shifted, p))


@functools.lru_cache(_REMEMBERED_DATASETS)
def _complexes_together(key: _CacheKey[list[Skeleton]], p: int) -> Dataset:
    union = _union_of_parts(DisjointUnion.of_skeletons(key.value, p), p)
    return Dataset(union, np.arange(union.cell_counts.sum()))


def _union_of_parts(whole: DisjointUnion, p: int) -> Union:
    return Union.of_parts(cells_of_complex(whole.skeleton, p), whole.counts(p), whole.counts(p - 1))


def _with_vertices(simplices: Ragged, vertices: Indices) -> Ragged:
    """The simplices and then each vertex as a simplex of its own, so that isolated vertices are in the complex too."""
    labels = np.append(simplices.labels, vertices)
    sizes = np.append(simplices.sizes, np.ones_like(vertices))
    return Ragged(labels, sizes)


def _item_topology(item: Any, p: int, n_vertices: int | None) -> _ItemTopology:
    """Check one item and take its digest. The costly search for a basis waits until the cache has been asked."""
    if not isinstance(item, Network | Complex):
        return _list_topology(item, p, n_vertices)
    if n_vertices is not None:
        raise ValueError(
            "num_nodes is for lists of simplices; a complex or a network has its vertices already. Leave num_nodes out."
        )

    if isinstance(item, Complex):
        skeleton = skeleton_of(item)
        if not _has_degree(item, p):
            skeleton.checked_degree(p, lowest=1)
        return _ItemTopology(skeleton.digest, skeleton, listed=None)
    cells = core_of(item).host_cells()
    return _ItemTopology(_digest(*jax.tree.leaves(cells)), cells, listed=None)


def _has_degree(item: Any, p: int) -> bool:
    """Whether it is a complex whose p-simplices are known. As one member among many, it may well have none."""
    if not isinstance(item, Complex) or not isinstance(p, Integral) or p < 1:
        return False
    skeleton = skeleton_of(item)
    return p <= skeleton.dim or not skeleton.is_cut


def _list_topology(simplices: Any, p: int, n_vertices: int | None) -> _ItemTopology:
    listed = flatten(simplices)
    if n_vertices is None:
        skeleton = Skeleton(listed, p)
    else:
        labels = listed.labels
        if labels.dtype == object or (labels < 0).any() or (labels >= n_vertices).any():
            raise ValueError(
                f"With num_nodes={n_vertices} its vertices must be integers from 0 to {n_vertices - 1}, but one is out "
                "of range. Raise num_nodes, or leave it out to use any labels."
            )
        skeleton = Skeleton(_with_vertices(listed, np.arange(n_vertices)), p)

    p = skeleton.checked_degree(p, lowest=1)
    # The same complex listed in another order takes its weights in another order, so the digest covers that too.
    digest = _digest(skeleton.digest, _cell_positions(skeleton, listed, p))
    return _ItemTopology(digest, skeleton, listed)


@functools.lru_cache(_REMEMBERED_DATASETS)
def _analysed_one_by_one(key: _CacheKey[list[_ItemTopology]], p: int) -> Dataset:
    """Find the cells of each item, and join them."""
    members = []
    positions = []
    first_cell = 0
    for _, structure, listed in key.value:
        cells = cells_of_complex(structure, p) if isinstance(structure, Skeleton) else structure
        _, n_cells = cells.boundary.shape
        if listed is None:
            local_positions = np.arange(n_cells)
        else:
            assert isinstance(structure, Skeleton)
            local_positions = _cell_positions(structure, listed, p)

        members.append(cells)
        positions.append(np.where(local_positions < 0, -1, first_cell + local_positions))
        first_cell += n_cells
    return Dataset(Union.of(members), np.concatenate(positions))


def _cell_positions(skeleton: Skeleton, listed: Ragged, p: int) -> Indices:
    """The position of each listed simplex among the p-simplices of the skeleton, or −1 for one of another degree."""
    location = skeleton.locate(listed)
    return np.where(location.degree == p, location.position, -1)


def _digest(*parts: Any) -> bytes:
    """A hash of bytes, NumPy arrays and Nones. Shapes go in too, so that the same data cut differently differs."""
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        if isinstance(part, bytes):
            digest.update(part)
        else:
            digest.update(repr(np.shape(part)).encode())
        if isinstance(part, np.ndarray):
            narrow = _narrowed(part)
            digest.update(narrow.dtype.char.encode())
            digest.update(narrow.tobytes())
    return digest.digest()


def _narrowed(array: np.ndarray) -> np.ndarray:
    """Most labels fit a byte, and hashing all eight of theirs would be much of a new epoch's work."""
    if array.dtype.kind != "i" or array.min(initial=0) < 0:
        return array
    return array.astype(np.min_scalar_type(array.max(initial=0)))
