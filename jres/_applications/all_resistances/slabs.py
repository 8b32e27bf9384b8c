"""Some members of a data set end to end, as one boundary matrix for each degree."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..._complex import Complex, skeleton_of, weights_of
from ..._network.dataset import joined_lists, shifted_apart
from ..._solvers import run_starts
from ..._topology.labels import flatten
from ..._topology.skeleton import Skeleton

Indices = Int[np.ndarray, " _"]

_MOST_FACES = 2**23
"""A bound on the faces of the listed simplices, with repeats, above which a slab of several members is split."""


class SlabTooLargeError(Exception):
    """The members have too many faces to be closed together."""


class Degree(NamedTuple):
    """The p-simplices of all the members, each member's together and in its own order."""

    faces: Int[np.ndarray, "cells width"]
    """The positions of each simplex's faces among those of the slab. Column i has the sign (−1)^i."""
    cell_counts: Indices
    weights: Float[np.ndarray, " cells"]
    """In float64."""
    dtypes: list[np.dtype]
    """Of each member's own weights, and so of its result."""


class Slab(NamedTuple):
    dimensions: Indices
    faces: list[Int[np.ndarray, "_ _"]]
    """As in `Degree`, for each degree from 0."""
    counts: list[Indices]
    """For each degree, the simplices of each member."""
    members: Sequence[Any]

    @staticmethod
    def of(members: Sequence[Any], max_dim: int | None) -> "Slab":
        """Lists of simplices are closed only up to `max_dim`."""
        joined = joined_lists(members, vertex_counts=None)
        if joined is None:
            return _of_skeletons([_skeleton(member, max_dim) for member in members], members)

        sizes = joined.listed.sizes.astype(float)
        faces_of_each = 2.0 ** np.minimum(sizes, 64)
        if max_dim is not None:
            faces_of_each = np.minimum(faces_of_each, sizes ** min(max_dim + 1, 64))
        if len(members) > 1 and faces_of_each.sum() > _MOST_FACES:
            raise SlabTooLargeError
        shifted, stride = shifted_apart(joined)
        union = Skeleton(shifted, max_dim)
        member_of_vertex = union.labels.sorted // stride
        degrees = range(union.dim + 1)
        counts = [np.bincount(member_of_vertex[union.vertices(p)[:, 0]], minlength=len(members)) for p in degrees]
        dimensions = sum((count > 0 for count in counts), start=np.full(len(members), -1))
        return Slab(dimensions, [union.faces(p) for p in degrees], counts, members)

    def degree(self, p: int, default_dtype: np.dtype) -> Degree:
        is_there = p < len(self.faces)
        faces = self.faces[p] if is_there else np.zeros((0, p + 1), np.int32)
        counts = self.counts[p] if is_there else np.zeros(len(self.members), int)
        if not any(isinstance(member, Complex) for member in self.members):
            return Degree(faces, counts, np.ones(len(faces)), [default_dtype] * len(counts))
        weights = list(self._weights(p, counts, default_dtype))
        return Degree(faces, counts, np.concatenate(weights, dtype=float), [w.dtype for w in weights])

    def _weights(self, p: int, counts: Indices, default_dtype: np.dtype) -> Iterator[np.ndarray]:
        for member, count in zip(self.members, counts.tolist()):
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


def _of_skeletons(skeletons: Sequence[Skeleton], members: Sequence[Any]) -> Slab:
    dimensions = np.array([skeleton.dim for skeleton in skeletons])
    faces, counts = [], []
    for p in range(dimensions.max() + 1):
        tables = [skeleton.faces(p) for skeleton in skeletons]
        counts.append(np.array([len(table) for table in tables]))
        if p == 0:
            faces.append(np.zeros((counts[0].sum(), 0), np.int32))
        else:
            first_face = np.repeat(run_starts(counts[p - 1]), counts[p])
            faces.append(np.concatenate(tables) + first_face[:, None])
    return Slab(dimensions, faces, counts, members)
