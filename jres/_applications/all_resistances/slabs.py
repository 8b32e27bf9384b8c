"""Some members of a data set as one complex, whose resistances the kernels find on the host. Nothing is compiled."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ... import _kernels as kernels
from ..._complex import Complex, skeleton_of, weights_of
from ..._network.dataset import joined_lists, shifted_apart
from ..._topology.disjoint import DisjointUnion
from ..._topology.labels import flatten
from ..._topology.skeleton import Skeleton

_MOST_FACES = 2**23
"""A bound on the faces of the listed simplices, with repeats, above which a slab of several members is split."""
_MOST_ROWS = 2048
"""A member with more faces than this gains enough from a plan to pay for compiling it."""


class SlabTooLargeError(Exception):
    """The members have too many faces to be closed together."""


class Weights(NamedTuple):
    values: Float[np.ndarray, " cells"]
    """In float64."""
    dtypes: list[np.dtype]
    """Of each member's own weights, and so of its result."""


class Slab(NamedTuple):
    union: DisjointUnion
    members: Sequence[Any]

    @staticmethod
    def of(members: Sequence[Any], max_dim: int | None) -> "Slab":
        """Lists of simplices are closed only up to `max_dim`."""
        joined = joined_lists(members, vertex_counts=None)
        if joined is None:
            skeletons = [_skeleton(member, max_dim) for member in members]
            return Slab(DisjointUnion.of_skeletons(skeletons, max_dim), members)

        sizes = joined.listed.sizes.astype(float)
        faces_of_each = 2.0 ** np.minimum(sizes, 64)
        if max_dim is not None:
            faces_of_each = np.minimum(faces_of_each, sizes ** min(max_dim + 1, 64))
        if len(members) > 1 and faces_of_each.sum() > _MOST_FACES:
            raise SlabTooLargeError
        return Slab(DisjointUnion.of_listed(*shifted_apart(joined), len(members), max_dim), members)

    def weights(self, p: int, default_dtype: np.dtype) -> Weights:
        if not any(isinstance(member, Complex) for member in self.members):
            return Weights(np.ones(self.union.skeleton.count(p)), [default_dtype] * len(self.members))
        weights = list(self._weights_by_member(p, default_dtype))
        return Weights(np.concatenate(weights, dtype=float), [w.dtype for w in weights])

    def resistances(self, p: int, weights: Weights) -> tuple[Float[np.ndarray, " cells"], Bool[np.ndarray, " members"]]:
        """r, and the members that it holds. Those are the small ones, and without the kernels only the empty ones."""
        cell_counts, face_counts = self.union.counts(p), self.union.counts(p - 1)
        if kernels.why_off() is not None:
            return np.zeros(len(weights.values)), cell_counts == 0
        is_small = face_counts <= _MOST_ROWS
        accuracy = kernels.Accuracy.of(np.result_type(*set(weights.dtypes)))
        rows = np.where(is_small, face_counts, 0)
        r = kernels.resistances(self.union.own_faces(p), weights.values, self.union.starts(p), rows, accuracy)
        return r, is_small | (cell_counts == 0)

    def _weights_by_member(self, p: int, default_dtype: np.dtype) -> Iterator[np.ndarray]:
        for member, count in zip(self.members, self.union.counts(p).tolist()):
            if not isinstance(member, Complex):
                yield np.ones(count, default_dtype)
            elif count:
                yield np.asarray(weights_of(member, p))
            else:  # An empty array on the device would take far longer.
                own = jax.tree.leaves(member)
                yield np.zeros(0, np.promote_types(own[-1].dtype, np.float32) if own else default_dtype)


def _skeleton(member: Any, max_dim: int | None) -> Skeleton:
    if not isinstance(member, Complex):
        return Skeleton(flatten(member), max_dim)
    skeleton = skeleton_of(member)
    if skeleton.is_cut and max_dim is not None:
        skeleton.checked_degree(max_dim, lowest=1)
    return skeleton
