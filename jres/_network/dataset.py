"""A data set as one union of cells. The last few are remembered, so that a new epoch costs little."""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Sequence, Sized
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import as_weights, is_traced
from .._complex import Complex, skeleton_of
from .._topology.labels import Ragged, flatten
from .._topology.skeleton import Skeleton
from .network import Network, core_of
from .sources import cells_of_complex
from .stack import joined_weights
from .union import Indices, Union

_REMEMBERED = 4
_LONGEST_PLAUSIBLE_ROW = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset:
    union: Union
    positions: Indices
    """Where each listed simplex stands among the cells of the union; −1 for one of another degree."""


@dataclasses.dataclass(frozen=True)
class _Content:
    """Items that compare by a digest of their topology."""

    digest: bytes
    items: Any = dataclasses.field(compare=False)


def analysed(items: Sequence[Any], p: int, num_nodes: Any) -> Dataset:
    _refuse_edge_indices(items, p)
    sizes = _vertex_counts(num_nodes, len(items))
    if (joined := _joined_listing(items)) is not None:
        try:
            return _together(_Content(_digest(*joined[0], joined[1], sizes), (*joined, sizes)), p)
        except ValueError:  # one by one, the error names the item and its own labels
            pass
    parts = [_for_item(i, _part, item, p, None if sizes is None else int(sizes[i])) for i, item in enumerate(items)]
    return _one_by_one(_Content(_digest(*(digest for digest, *_ in parts)), [rest for _, *rest in parts]), p)


def all_weights(dataset: Dataset, items: Sequence[Any], p: int, given: Sequence[Any], allow_zero: bool) -> Any:
    """The weights of the cells of the union, which may be traced."""
    own = [isinstance(item, Network | Complex) for item in items]
    if all(w is None for w in given) and not any(own):
        return np.ones(dataset.union.cell_counts.sum(), jax.dtypes.canonicalize_dtype(float))
    parts = [_for_item(i, _item_weights, item, p, w) for i, (item, w) in enumerate(zip(items, given))]
    stops = np.cumsum([len(part) for part in parts])

    def name(position: int) -> str:
        i = int(np.searchsorted(stops, position, side="right"))
        within = position - int(stops[i]) + len(parts[i])
        return f"{f'at position {within}' if own[i] else flatten(items[i]).simplex(within)} of item {i}"

    positions = dataset.positions
    foreign = np.repeat(own, [len(part) for part in parts])
    listed: Any = as_weights(joined_weights(parts), positions.shape, name, ~foreign, allow_zero=allow_zero)
    listed = listed if is_traced(listed) else np.asarray(listed)
    source, kept = np.full(dataset.union.cell_counts.sum() + 1, len(positions)), positions >= 0
    source[positions] = np.arange(len(positions))
    xp = jnp if is_traced(listed) else np
    weights = xp.concatenate([listed, np.ones(1, listed.dtype)])[source]
    clash = kept & (source[positions] != np.arange(len(positions))) & (weights[positions] != listed)
    if xp is jnp:
        return weights.at[positions].add(jnp.where(clash, jnp.nan, 0).astype(weights.dtype))[:-1]
    if clash.any():
        raise ValueError(
            f"The simplex {name(int(clash.argmax()))} is given twice, with different weights. "
            "List it once; conductances in parallel add."
        )
    return weights[:-1]


def _item_weights(item: Any, p: int, given: Any) -> Any:
    if isinstance(item, Network | Complex):
        if given is not None:
            raise ValueError("It has weights of its own; change them with with_weights.")
        return item.weights if isinstance(item, Network) else item.weights(p)
    if hasattr(given, "keys"):
        given = Complex(item, given, max_dim=None)
        return np.array([given.weights(len(simplex) - 1)[given.index([simplex])[0]] for simplex in item])
    weights = (
        np.ones(len(item), np.float32)
        if given is None
        else jnp.asarray(given)
        if is_traced(given)
        else np.asarray(given)
    )
    if weights.shape != (len(item),):
        raise ValueError(f"The weights have the wrong length: shape {weights.shape} for {len(item)} simplices.")
    return weights


def _for_item(position: int, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except ValueError as error:
        raise type(error)(f"Item {position} of the data: {error}") from None


def _joined_listing(items: Sequence[Any]) -> tuple[Ragged, Indices] | None:
    """All the simplices and each item's count, if the items are lists with integer labels."""
    if any(not isinstance(item, Sized) for item in items):
        return None
    arrays = all(isinstance(item, np.ndarray) and item.shape[1:] == items[0].shape[1:] for item in items)
    try:
        listed = flatten(np.concatenate(items) if arrays else list(itertools.chain.from_iterable(items)))
    except ValueError:
        return None
    if listed.labels.dtype == object or not 0 <= listed.labels.min(initial=0) <= listed.labels.max(
        initial=0
    ) < 2**62 // len(items):
        return None
    return listed, np.array([len(item) for item in items])


@functools.lru_cache(_REMEMBERED)
def _together(content: _Content, p: int) -> Dataset:
    (labels, sizes), counts, vertex_counts = content.items
    member = np.repeat(np.repeat(np.arange(len(counts)), counts), sizes)
    lone = np.zeros(len(counts), int) if vertex_counts is None else vertex_counts
    if vertex_counts is not None and (labels >= vertex_counts[member]).any():
        raise ValueError("A vertex is out of range.")
    stride = max(labels.max(initial=0) + 1, lone.max())
    listed = Ragged(labels + stride * member, sizes)
    vertices = np.arange(lone.sum()) + np.repeat(stride * np.arange(len(lone)) - np.cumsum(lone) + lone, lone)
    skeleton = Skeleton(Ragged(np.append(listed.labels, vertices), np.append(sizes, np.ones_like(vertices))), p)
    owner, p = skeleton.labels.sorted // stride, skeleton.checked_degree(p, lowest=1)
    parts = (np.bincount(owner[skeleton.vertices(q)[:, 0]], minlength=len(counts)) for q in (p, p - 1))
    return Dataset(Union.of_parts(cells_of_complex(skeleton, p), *parts), _positions(skeleton, listed, p))


def _part(item: Any, p: int, n: int | None) -> tuple[bytes, Any, Ragged | None]:
    """A digest of the item, its skeleton or its cells, and its listed simplices."""
    if isinstance(item, Network | Complex):
        if n is not None:
            raise ValueError("num_nodes is for lists of simplices; a complex or a network has its vertices already.")
        if isinstance(item, Complex):
            skeleton_of(item).checked_degree(p, lowest=1)
            return skeleton_of(item).digest, skeleton_of(item), None
        cells = core_of(item).host_cells()
        return _digest(*jax.tree.leaves(cells)), cells, None
    listed = everything = flatten(item)
    if n is not None:
        if listed.labels.dtype == object or ((listed.labels < 0) | (listed.labels >= n)).any():
            raise ValueError(
                f"With num_nodes={n} its vertices must be integers from 0 to {n - 1}; one is out of range."
            )
        everything = Ragged(np.append(listed.labels, np.arange(n)), np.append(listed.sizes, np.ones(n, int)))
    skeleton = Skeleton(everything, p)
    return (
        _digest(skeleton.digest, _positions(skeleton, listed, skeleton.checked_degree(p, lowest=1))),
        skeleton,
        listed,
    )


@functools.lru_cache(_REMEMBERED)
def _one_by_one(content: _Content, p: int) -> Dataset:
    members = [cells_of_complex(part, p) if isinstance(part, Skeleton) else part for part, _ in content.items]
    union, positions = Union.of(members), []
    for (part, listed), count, stop in zip(content.items, union.cell_counts, np.cumsum(union.cell_counts)):
        own = np.arange(count) if listed is None else _positions(part, listed, p)
        positions.append(np.where(own < 0, -1, own + stop - count))
    return Dataset(union, np.concatenate(positions))


def _positions(skeleton: Skeleton, listed: Ragged, p: int) -> Indices:
    location = skeleton.locate(listed)
    return np.where(location.degree == p, location.position, -1)


def _digest(*parts: Any) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(np.shape(part)).encode())
        digest.update(np.ascontiguousarray(part).tobytes() if isinstance(part, np.ndarray) else b"")
    return digest.digest()


def _vertex_counts(num_nodes: Any, members: int) -> Indices | None:
    if num_nodes is None:
        return None
    counts = np.full(members, num_nodes) if isinstance(num_nodes, Integral) else np.asarray(list(num_nodes))
    if counts.shape != (members,) or counts.dtype.kind not in "iu" or counts.min() < 0:
        raise ValueError(f"num_nodes must be one count of vertices, or one for each of the {members} items.")
    return counts.astype(np.int64)


def _refuse_edge_indices(items: Sequence[Any], p: int) -> None:
    """Two rows of an array could be two simplices, but not if they are long, ragged or repeat their vertices."""
    shapes = [tuple(getattr(item, "shape", ())) for item in items]
    if len(shapes) == 2 and all(len(shape) == 1 for shape in shapes):
        raise ValueError("The data looks like one edge_index. Pass a list of graphs, each as edge_index.T.")
    ragged = all(shape[:1] == (2,) for shape in shapes) and len(set(shapes)) > 1
    for i, (item, shape) in enumerate(zip(items, shapes)):
        if isinstance(item, jax.core.Tracer):
            raise ValueError(
                "batches plans on the host, so only weights may be traced. For edges use Network.from_edges."
            )
        if len(shape) == 2 and shape[0] == 2 and shape[1] > 2:
            first, second = (set(row) for row in np.asarray(item).tolist())
            long = shape[1] > p + 1 and (ragged or shape[1] > max(_LONGEST_PLAUSIBLE_ROW, p + 2))
            if long or min(len(first), len(second)) < shape[1] or (p == 1 and first == second):
                raise ValueError(
                    f"Item {i} of the data has shape {shape} and looks like an edge_index. Pass its transpose, with "
                    "one edge a row; or, if it is two simplices, a list of two tuples."
                )
