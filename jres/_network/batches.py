"""Batches of different networks."""

import itertools
from collections.abc import Iterable, Sequence, Sized
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Int

from .._complex import Complex, skeleton_of
from .._errors import check_option, check_positive
from .._solvers.choice import is_uneven
from .._topology.labels import Ragged, flatten
from .network import Network
from .padding import DisjointUnion, Indices, pad, padded_shape, union_of_networks, union_of_parts

Axes = Literal["simplices", "faces", "pairs"]

_SECONDS_TO_COMPILE = 0.5
_SECONDS_PER_ENTRY = 1.2e-8
_SIZE_CLASSES = 64


class Batch(NamedTuple):
    """A padded network, and the positions of its members in the data set. Any further members are padding."""

    indices: Int[np.ndarray, " members"]
    network: Network


def stack(networks: Iterable[Network]) -> Network:
    """Pad networks of one degree into one pytree, for `jax.vmap`.

    Real simplices and vertices come first, as `mask` and `face_mask` show, and padding gives exact zeros.
    The batch uses `Dense()`, or `Stable()` if any member does.

    Cost: every member costs as much as the largest.
    """
    union = union_of_networks(list(networks))
    members = np.arange(len(union.face_counts))
    return pad(union, members, padded_shape(union, members))


def unstack(batch: Network, values: ArrayLike, *, on: Axes = "simplices") -> list[np.ndarray]:
    """Each member's values without their padding, as NumPy arrays.

    `values` has shape (members, m, ...) on "simplices", (members, n, ...) on "faces", and (members, n, n, ...)
    on "pairs".
    """
    check_option("on", on, Axes)
    tables = (
        np.asarray(batch._boundary.sign)[..., 0] if on == "simplices" else np.asarray(batch._witnesses.component) + 1
    )
    mask, values = tables != 0, np.asarray(values)  # the masks, without a call to the device
    expected = mask.shape + mask.shape[1:] * (on == "pairs")
    if mask.ndim != 2 or values.shape[: len(expected)] != expected:
        raise ValueError(f"Values on the {on} of a batch need a shape that starts {expected}, not {values.shape}.")
    return [x[:k, :k] if on == "pairs" else x[:k] for x, k in zip(values, mask.sum(axis=1).tolist())]


def batches(
    data: Iterable[Any],
    p: int = 1,
    *,
    weights: Iterable[ArrayLike] | None = None,
    batch_size: int = 128,
    max_shapes: int = 8,
) -> list[Batch]:
    """Sort a data set by size into padded batches of at most `max_shapes` shapes, each compiled once.

    Args:
        data: networks, complexes, or lists of simplices such as edge lists. Lists with integer labels are
            analysed all at once, which is fastest. Each member has the order of its own `Complex`.
        p: the degree, for items that are not yet networks.
        weights: for lists of simplices, the weights of each list.

    Cost: O(total size) on the host.
    """
    check_positive("batch_size", batch_size, integer=True)
    check_positive("max_shapes", max_shapes, integer=True)
    items = list(data)
    item_weights = [None] * len(items) if weights is None else list(weights)
    if len(item_weights) != len(items):
        raise ValueError(f"The weights have the wrong length: {len(item_weights)} arrays for {len(items)} items.")
    if not items:
        return []
    union = _analyse_together(items, p, item_weights) or union_of_networks(
        [_as_network(i, item, p, w) for i, (item, w) in enumerate(zip(items, item_weights))]
    )
    result = []
    for bucket in _buckets(union, max_shapes):
        shape, size = padded_shape(union, bucket), min(batch_size, len(bucket))
        for members in np.split(bucket, range(size, len(bucket), size)):
            filled = np.pad(members, (0, size - len(members)), constant_values=-1)
            result.append(Batch(members, pad(union, filled, shape)))
    return result


def _as_network(position: int, item: Any, p: int, weights: Any) -> Network:
    try:
        if not isinstance(item, Network | Complex):
            return Network(Complex(item, weights, max_dim=p), p)
        if weights is not None:
            raise ValueError("It has weights of its own; change them with with_weights.")
        return item if isinstance(item, Network) else Network(item, p)
    except ValueError as error:
        raise ValueError(f"Item {position} of the data: {error}") from None


def _analyse_together(items: Sequence[Any], p: int, weights: Sequence[Any]) -> DisjointUnion | None:
    """The disjoint union of lists of simplices. None means that they need to be taken one by one."""
    if any(not isinstance(item, Sized) for item in items):
        return None
    try:
        counts = [len(item) for item in items]
        arrays = all(isinstance(item, np.ndarray) and item.shape[1:] == items[0].shape[1:] for item in items)
        labels, sizes = flatten(np.concatenate(items) if arrays else list(itertools.chain.from_iterable(items)))
        if labels.dtype == object or not 0 <= labels.min() <= labels.max() < 2**62 // len(items):
            return None
        joined = None
        if any(w is not None for w in weights):
            if any(np.shape(w) != (count,) for w, count in zip(weights, counts)):
                return None
            if is_uneven(joined := np.concatenate(weights)) and any(is_uneven(np.asarray(w)) for w in weights):
                return None
        stride = labels.max() + 1
        labels = labels + np.repeat(np.repeat(stride * np.arange(len(items)), counts), sizes)
        K = Complex(Ragged(labels, sizes), joined, max_dim=p)
        return union_of_parts(K, skeleton_of(K).checked_degree(p, lowest=1), K.simplices(0)[:, 0] // stride, len(items))
    except ValueError:  # one by one, the error names the item and its own labels
        return None


def _buckets(union: DisjointUnion, max_shapes: int) -> list[Indices]:
    """Cut the members, sorted by size, wherever the padding saved outweighs one more compilation."""
    size = union.face_counts**2 + 4 * union.simplex_counts
    order = np.argsort(size, kind="stable")
    ends = np.unique(np.linspace(0, len(order), _SIZE_CLASSES + 1).astype(int))
    counts = ends - ends[:, None]
    seconds = np.where(counts > 0, _SECONDS_TO_COMPILE + _SECONDS_PER_ENTRY * counts * size[order[ends - 1]], np.inf)
    np.fill_diagonal(seconds, 0)

    cheapest, starts = seconds[0], []
    for _ in range(max_shapes - 1):
        starts.append((cheapest[:, None] + seconds).argmin(axis=0))
        cheapest = (cheapest[:, None] + seconds).min(axis=0)
    cuts = itertools.accumulate(reversed(starts), lambda end, start: start[end], initial=len(ends) - 1)
    return [bucket for bucket in np.split(order, ends[sorted(cuts)]) if len(bucket)]
