"""A data set as padded batches of a few shapes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._arrays import Values, is_traced, to_device
from .._complex import Complex, on_host
from .._errors import check_positive
from .._policy import current_policy
from .._solvers import Method, Sparse, choose
from .buckets import Bucket, Request, buckets
from .core import Core
from .dataset import all_weights, analysed, with_weights_in_own_order
from .dataset_items import checked_degrees, holds_any, in_own_order, naming_item, reusable
from .network import Network, network_of
from .stack import member_cores
from .union import Union
from .weight_order import follow_complexes


class Batch(NamedTuple):
    """A padded network, and the positions of its members in the data set. Any further members are padding."""

    indices: Int[np.ndarray, " members"]
    network: Any
    """A `Network`, or for a sequence of degrees a dict from each degree to one."""


class _Degree(NamedTuple):
    """One degree of a data set, before it is cut into batches."""

    request: Request
    weights: Any
    """Those of all the members, end to end."""
    placed: Any
    """An array of the caller's, to whose device the batches go."""


def batches(
    data: Iterable[Any],
    p: int | Iterable[int] = 1,
    *,
    weights: Iterable[Values | Mapping[Any, Any] | None] | Mapping[int, Any] | None = None,
    batch_size: int = 128,
    max_shapes: int = 8,
    key: PRNGKeyArray | None = None,
    num_nodes: int | Iterable[int] | None = None,
    allow_zero: bool = False,
    float64: bool = True,
) -> list[Batch]:
    """Sort a data set by size into padded batches of at most `max_shapes` shapes, each compiled once.

    Args:
        data: networks, complexes, or lists of simplices such as edge lists. Complexes, and lists with integer
            labels, are analysed all at once, which is fastest. Each member has the order of its own `Complex`.
            A mapping gives its values.
        p: the degree, for items that are not yet networks. With a sequence of degrees each `network` is a dict
            `{p: Network}` of the same members, in which the padded simplices of one degree are the padded faces of the
            next.
        weights: for lists of simplices, the weights of each list, in its order or by simplex. They may be traced.
            With a sequence of degrees, a mapping from degree to those. There the weights may instead be one for each
            simplex of that degree, in the order of the item's own `Complex`. Their lengths must tell which.
        batch_size: the most members in a batch.
        max_shapes: the most shapes.
        key: shuffles the members within each shape, and the batches. The shapes stay as they are.
        num_nodes: for lists of simplices, the number of vertices of each or of all. Vertex v is then at position v,
            whether or not it has an edge.
        allow_zero, float64: as for `Network`.

    Returns:
        Pairs of `indices` into the data and a padded `network`, for `jax.vmap`. A short batch is filled up with empty
        members, which come last and have no index.

    Raises:
        ValueError: for a bad item, which it names, or one that is plainly an `edge_index` of shape (2, m). Also for
            weights by degree that can be read in two orders.

    Cost: about linear in the total size, on the host. The analysis of the last few data sets is remembered.

    Examples:
        >>> ((indices, batch),) = jres.batches([[(0, 1), (1, 2)], [(0, 1)]])
        >>> indices.tolist(), batch.mask.tolist()
        ([1, 0], [[True, False], [True, True]])
        >>> ((_, nets),) = jres.batches([[(0, 1, 2)], [(0, 1)]], (1, 2))
        >>> nets[1].mask.shape, nets[2].face_mask.shape
        ((2, 3), (2, 3))
    """
    check_positive("batch_size", batch_size, integer=True)
    check_positive("max_shapes", max_shapes, integer=True)
    if is_traced(key):
        raise ValueError("batches shuffles on the host, so its key cannot be traced. Call it outside jit.")
    items = [reusable(item) for item in (data.values() if isinstance(data, Mapping) else data)]
    is_aligned = isinstance(p, Iterable)
    given_by_degree: dict[Any, list[Any]]
    given_by_degree = _weights_by_degree(items, p, weights) if is_aligned else {p: _listed(items, weights)}
    if not items:
        return []

    num_nodes = reusable(num_nodes)
    degrees = [
        _read_degree(items, each, given, num_nodes, allow_zero=allow_zero, float64=float64, is_aligned=is_aligned)
        for each, given in given_by_degree.items()
    ]
    with jax.core.eval_context():  # A concrete key must stay so under a trace.
        random = None if key is None else np.random.default_rng(np.asarray(jax.random.key_data(key)))
    placed = next((degree.placed for degree in degrees if degree.placed is not None), None)

    result = []
    for bucket in buckets(tuple(degree.request for degree in degrees), batch_size, max_shapes):
        whole = [core.leaves(degree.weights) for core, degree in zip(bucket.cores, degrees)]
        for rows in _rows_of_batches(bucket, batch_size, random):
            on_the_host = [[table.take(rows, axis=0, mode="wrap") for table in tables] for tables in whole]
            moved = to_device(on_the_host, like=placed, shapes_recur=random is not None)
            networks = [network_of(core.structure.unflatten(leaves)) for core, leaves in zip(bucket.cores, moved)]
            members = bucket.members[rows[rows >= 0]]
            result.append(Batch(members, dict(zip(given_by_degree, networks)) if is_aligned else networks[0]))
    return result if random is None else [result[i] for i in random.permutation(len(result))]


def _listed(items: Sequence[Any], weights: Any) -> list[Any]:
    """One entry for each item."""
    given = [None] * len(items) if weights is None else list(weights)
    if len(given) != len(items):
        raise ValueError(f"The weights have the wrong length: {len(given)} arrays for {len(items)} items.")
    return given


def _weights_by_degree(items: Sequence[Any], degrees: Any, weights: Any) -> dict[Any, list[Any]]:
    degrees = checked_degrees(degrees)
    if holds_any(items, Network):
        raise ValueError("A Network has one degree. For a sequence of degrees pass complexes, or lists of simplices.")
    weights = {} if weights is None else weights
    if not isinstance(weights, Mapping) or not weights.keys() <= set(degrees):
        raise ValueError(f"With the degrees {degrees}, weights must be a mapping from some of them to their weights.")
    return {p: _listed(items, weights.get(p)) for p in degrees}


def _read_degree(
    items: Sequence[Any],
    p: int,
    given: Sequence[Any],
    num_nodes: Any,
    *,
    allow_zero: bool,
    float64: bool,
    is_aligned: bool,
) -> _Degree:
    # Items that are networks already bring their own degree, precision and method.
    networks = [item for item in items if isinstance(item, Network)] if holds_any(items, Network) else []
    cores = member_cores(networks, degree=1 if len(networks) == len(items) else p) if networks else []
    if cores:
        as_members = iter(cores)
        items = [network_of(next(as_members)) if isinstance(item, Network) else item for item in items]
    degree, share = (cores[0].degree, cores[0].share) if cores else (p, 1.0)
    if len(cores) == len(items):
        float64 = float64 and any(core.method.solver.float64 for core in cores)
    elif (degree, share) != (p, 1.0):
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degree} and {p}.")

    dataset = on_host(analysed, "batches")(items, p, num_nodes)
    follow = follow_complexes(dataset, items, p, given) if is_aligned else None
    as_listed, ordered = list(given), {}
    for number, own in enumerate(given):
        in_order = None if own is None else naming_item(number, in_own_order, items[number], p, own, follow)
        if in_order is not None:
            as_listed[number], ordered[number] = None, in_order
    weights = all_weights(dataset, items, p, as_listed, allow_zero)
    weights = with_weights_in_own_order(dataset, weights, ordered, allow_zero)

    own_method = Method(Sparse(), automatic=True, guarded=_any_uneven(weights, dataset.union), allow_zero=allow_zero)
    methods = tuple(dict.fromkeys([own_method, *(core.method for core in cores)]))
    placed = _placed_array(items, given, cores)
    return _Degree(Request(dataset, current_policy(float64, placed), methods, degree, share), weights, placed)


def _placed_array(items: Sequence[Any], given: Sequence[Any], cores: Sequence[Core]) -> Any:
    """The first weights that the caller has, if there are any. The batches go to their device."""
    candidates = [given[0]]
    if cores:
        candidates.append(cores[0].weights)
    elif isinstance(items[0], Complex):
        candidates.append(items[0])
    arrays = jax.tree.leaves(candidates)
    return arrays[0] if arrays else None


def _rows_of_batches(bucket: Bucket, batch_size: int, random: np.random.Generator | None) -> Iterator[np.ndarray]:
    """The bucket's rows for each of its batches. A short last batch is filled up with row −1, which is all padding."""
    count = len(bucket.members)
    size = min(batch_size, count)
    order = np.arange(count) if random is None else random.permutation(count)
    filling = np.full(-count % size, -1)
    yield from np.append(order, filling).reshape(-1, size)


def _any_uneven(weights: Any, union: Union) -> bool:
    """Whether the weights within any one member are uneven."""
    if is_traced(weights) or not choose.is_uneven(weights):
        return False
    return any(choose.is_uneven(member) for member in np.split(weights, np.cumsum(union.cell_counts)))
