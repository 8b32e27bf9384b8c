"""The resistances of the members that the kernels have left over, by the usual plans."""

from collections.abc import Sequence

import jax
import numpy as np

from ..._complex import Complex, skeleton_of
from ..._jax.compilation import bounded_jit
from ..._network.batches import batches
from ..._network.network import Network
from ..._network.unstack import unstack
from ..._quantities.resistance import resistance

_LEAST_BATCH = 64
"""With fewer members, eager calls are done before a batch would be compiled."""

_LARGEST_RANK = 256
"""A batch is padded to its largest members, and on those the heavy basis is slow."""

_mapped_resistance = bounded_jit(jax.vmap(resistance))


def worth_a_batch(complexes: Sequence[Complex], p: int) -> list[int]:
    """The positions of the small ones, if they are many."""
    small = [i for i, K in enumerate(complexes) if _rank_bound(K, p) <= _LARGEST_RANK]
    return small if len(small) >= _LEAST_BATCH else []


def in_batches(complexes: Sequence[Complex], p: int) -> list[np.ndarray]:
    results: dict[int, np.ndarray] = {}
    for indices, batch in batches(complexes, p, max_shapes=2):
        results.update(zip(indices.tolist(), unstack(batch, _mapped_resistance(batch))))
    return [results[i].astype(K.weights(p).dtype) for i, K in enumerate(complexes)]


def alone(K: Complex, p: int) -> np.ndarray:
    return np.array(resistance(Network(K, p)))


def _rank_bound(K: Complex, p: int) -> int:
    skeleton = skeleton_of(K)
    return min(skeleton.count(p - 1), skeleton.count(p))
