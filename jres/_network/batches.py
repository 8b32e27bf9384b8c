"""A data set as padded batches of a few shapes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._arrays import Values, is_traced, to_device
from .._complex import Complex, on_host
from .._errors import check_positive
from .._policy import current_policy
from .._solvers.batch import batch_method, wants_cholesky
from .._solvers.choice import is_uneven
from .._solvers.solver import Method
from .._solvers.sparse import Sparse
from .buckets import Bucket, buckets
from .core import Core
from .dataset import all_weights, analysed
from .network import Network, network_of
from .stack import member_cores
from .union import Union, gather


class Batch(NamedTuple):
    """A padded network, and the positions of its members in the data set. Any further members are padding."""

    indices: Int[np.ndarray, " members"]
    network: Network


def batches(
    data: Iterable[Any],
    p: int = 1,
    *,
    weights: Iterable[Values | Mapping[Any, Any]] | None = None,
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
        p: the degree, for items that are not yet networks.
        weights: for lists of simplices, the weights of each list, in its order or by simplex. They may be traced.
        batch_size: the most members in a batch.
        max_shapes: the most shapes.
        key: shuffles the members within each shape, and the batches. The shapes stay as they are.
        num_nodes: for lists of simplices, the number of vertices of each or of all. Vertex v is then at position v,
            whether or not it has an edge.
        allow_zero, float64: as for `Network`.

    Returns:
        Pairs of `indices` into the data and a padded `network`, for `jax.vmap`.

    Raises:
        ValueError: for a bad item, which it names, or one that is plainly an `edge_index` of shape (2, m).

    Cost: about linear in the total size, on the host. The analysis of the last four data sets is remembered.

    Examples:
        >>> ((indices, batch),) = jres.batches([[(0, 1), (1, 2)], [(0, 1)]])
        >>> indices.tolist(), batch.mask.tolist()
        ([1, 0], [[True, False], [True, True]])
    """
    check_positive("batch_size", batch_size, integer=True)
    check_positive("max_shapes", max_shapes, integer=True)
    if is_traced(key):
        raise ValueError("batches shuffles on the host, so its key cannot be traced. Call it outside jit.")
    items = [_reusable(item) for item in data]
    given = [None] * len(items) if weights is None else list(weights)
    if len(given) != len(items):
        raise ValueError(f"The weights have the wrong length: {len(given)} arrays for {len(items)} items.")
    if not items:
        return []

    # Items that are networks already bring their own degree, precision and method.
    networks = [item for item in items if isinstance(item, Network)]
    cores = member_cores(networks, degree=1 if len(networks) == len(items) else p) if networks else []
    as_members = iter(cores)
    items = [network_of(next(as_members)) if isinstance(item, Network) else item for item in items]
    degree, share = (cores[0].degree, cores[0].share) if cores else (p, 1.0)
    if len(cores) == len(items):
        float64 = float64 and any(core.method.solver.float64 for core in cores)
    elif (degree, share) != (p, 1.0):
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degree} and {p}.")

    dataset = on_host(analysed, "batches")(items, p, num_nodes)
    joined = all_weights(dataset, items, p, given, allow_zero)
    own_method = Method(Sparse(), automatic=True, guarded=_any_uneven(joined, dataset.union), allow_zero=allow_zero)
    methods = [own_method, *(core.method for core in cores)]
    placed = _placed_array(items, given, cores)
    random = None if key is None else np.random.default_rng(np.asarray(jax.random.key_data(key)))

    indices, batch_cores = [], []
    policy = current_policy(float64, placed)
    for bucket in buckets(dataset, batch_size, max_shapes, policy, cholesky=wants_cholesky(methods)):
        method = batch_method(methods, bucket.tables.cells, bucket.tables.plan)
        for rows in _rows_of_batches(bucket, batch_size, random):
            cells, plan, weight_sources = jax.tree.map(itemgetter(rows), bucket.tables)
            indices.append(bucket.members[rows[rows >= 0]])
            batch_cores.append(Core(gather(joined, weight_sources, fill=1), cells, plan, method, degree, share=share))

    batch_cores = to_device(batch_cores, like=placed)  # One transfer for them all is much faster than one for each.
    result = [Batch(members, network_of(core)) for members, core in zip(indices, batch_cores)]
    return result if random is None else [result[i] for i in random.permutation(len(result))]


def _reusable(item: Any) -> Any:
    """An item is read more than once, so an iterator becomes a list."""
    is_iterator = isinstance(item, Iterable) and not isinstance(item, Sized | Network | Complex)
    return list(item) if is_iterator else item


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
    yield from np.pad(order, (0, -count % size), constant_values=-1).reshape(-1, size)


def _any_uneven(weights: Any, union: Union) -> bool:
    """Whether the weights within any one member are uneven."""
    if is_traced(weights) or not is_uneven(weights):
        return False
    return any(is_uneven(member) for member in np.split(weights, np.cumsum(union.cell_counts)))
