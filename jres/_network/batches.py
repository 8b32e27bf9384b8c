"""A data set as padded batches of a few shapes."""

from collections.abc import Iterable, Sized
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from .._arrays import Values, is_traced, to_device
from .._complex import Complex, on_host
from .._errors import check_positive
from .._policy import current_policy
from .._solvers.choice import is_uneven
from .._solvers.dense import Dense
from .._solvers.solver import Method
from .._solvers.stable import Stable
from .buckets import buckets
from .core import Core
from .dataset import all_weights, analysed
from .network import Network
from .stack import batch_method, member_cores
from .union import Union, gather


class Batch(NamedTuple):
    """A padded network, and the positions of its members in the data set. Any further members are padding."""

    indices: Int[np.ndarray, " members"]
    network: Network


def batches(
    data: Iterable[Any],
    p: int = 1,
    *,
    weights: Iterable[Values] | None = None,
    batch_size: int = 128,
    max_shapes: int = 8,
    key: PRNGKeyArray | None = None,
    num_nodes: int | Iterable[int] | None = None,
    allow_zero: bool = False,
    float64: bool = True,
) -> list[Batch]:
    """Sort a data set by size into padded batches of at most `max_shapes` shapes, each compiled once.

    Args:
        data: networks, complexes, or lists of simplices such as edge lists. Lists with integer labels are
            analysed all at once, which is fastest. Each member has the order of its own `Complex`.
        p: the degree, for items that are not yet networks.
        weights: for lists of simplices, the weights of each list. They may be traced.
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
    items = [
        item if isinstance(item, Sized | Network | Complex) or not isinstance(item, Iterable) else list(item)
        for item in data
    ]
    given = [None] * len(items) if weights is None else list(weights)
    if len(given) != len(items):
        raise ValueError(f"The weights have the wrong length: {len(given)} arrays for {len(items)} items.")
    if not items:
        return []
    networks = [item for item in items if isinstance(item, Network)]
    cores = member_cores(networks) if networks else []
    degree, share = (cores[0].degree, cores[0].share) if cores else (p, 1.0)
    if len(cores) < len(items) and (degree, share) != (p, 1.0):
        raise ValueError(f"Stacked networks must have one degree, but these have degrees {degree} and {p}.")

    dataset = on_host(analysed, "batches")(items, p, num_nodes)
    joined = all_weights(dataset, items, p, given, allow_zero)
    float64 = float64 and (len(cores) < len(items) or any(core.method.solver.float64 for core in cores))
    solver = Stable if _any_uneven(joined, dataset.union) else Dense
    methods = [*(core.method for core in cores), Method(solver(), True, False, allow_zero)]
    random = None if key is None else np.random.default_rng(np.asarray(jax.random.key_data(key)))
    indices, members = [], []
    for bucket in buckets(dataset, batch_size, max_shapes, current_policy(float64)):
        method = batch_method(methods, bucket.cells, bucket.plan.columns.shape[0], float64)
        count = len(bucket.members)
        size, order = min(batch_size, count), np.arange(count) if random is None else random.permutation(count)
        for chosen in np.split(order, range(size, count, size)):
            rows = np.pad(chosen, (0, size - len(chosen)), constant_values=-1)
            cells, plan = jax.tree.map(lambda table, rows=rows: table[rows], (bucket.cells, bucket.plan))
            indices.append(bucket.members[chosen])
            members.append(
                Core(gather(joined, bucket.weight_sources[rows], 1), cells, plan, method, degree, share=share)
            )
    own = cores[0].weights if cores else items[0] if isinstance(items[0], Complex) else None
    first = next(iter(jax.tree.leaves([given[0], own])), None)  # the batches go to its device
    result = [Batch(*pair) for pair in zip(indices, map(Network, to_device(members, like=first)))]
    return result if random is None else [result[i] for i in random.permutation(len(result))]


def _any_uneven(weights: Any, union: Union) -> bool:
    if is_traced(weights) or not is_uneven(weights):
        return False
    return any(map(is_uneven, np.split(weights, np.cumsum(union.cell_counts))))
