"""Many small complexes as one. A small complex costs far less in arithmetic than in calls to NumPy.

The vertices are numbered member by member. A complex sorts its simplices by their vertices, so each member is a slice
of every table, and has its own order there.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .closure import Table
from .labels import Labels, Ragged
from .skeleton import Skeleton

Indices = Int[np.ndarray, " _"]


class Member(NamedTuple):
    """For each degree up to its own dimension."""

    spans: list[slice]
    vertices: list[Table]
    faces: list[Table]


class DisjointUnion(NamedTuple):
    skeleton: Skeleton
    first_vertices: Indices
    """Of each member, and then the number of all."""

    @staticmethod
    def of_listed(listed: Ragged, stride: int, count: int, max_dim: int | None) -> "DisjointUnion":
        """The closure of simplices in which the vertex v of member i has the label i · stride + v."""
        skeleton = Skeleton(listed, max_dim)
        return DisjointUnion(skeleton, np.searchsorted(skeleton.labels.sorted, stride * np.arange(count + 1)))

    @staticmethod
    def of_tables(tables: list[Table], first_vertices: Indices, max_dim: int | None) -> "DisjointUnion":
        """The closure of increasing rows of vertex positions."""
        return DisjointUnion(Skeleton(tables, max_dim, Labels.of_sorted(np.arange(first_vertices[-1]))), first_vertices)

    @staticmethod
    def of_skeletons(skeletons: Sequence[Skeleton], max_dim: int | None) -> "DisjointUnion":
        """These are closed already, so their tables only need joining."""
        top = max(skeleton.dim for skeleton in skeletons)
        degrees = range((top if max_dim is None else min(top, max_dim)) + 1)
        counts = [np.array([skeleton.count(p) for skeleton in skeletons]) for p in range(max(len(degrees), 1))]
        starts = [np.append(0, np.cumsum(each)).astype(np.int32) for each in counts]

        def joined(tables: list[Table], p: int, named: int) -> Table:
            """Tables of p-simplices, whose entries name simplices of the degree `named`."""
            return np.concatenate(tables) + np.repeat(starts[named][:-1], counts[p])[:, None]

        vertices = [joined([skeleton.vertices(p) for skeleton in skeletons], p, 0) for p in degrees]
        faces = [
            joined([skeleton.faces(p) for skeleton in skeletons], p, p - 1) if p else vertices[0][:, :0]
            for p in degrees
        ]
        labels = Labels.of_sorted(np.arange(starts[0][-1]))
        return DisjointUnion(Skeleton.of_closure(labels, vertices, faces, max_dim, is_cut=False), starts[0])

    def starts(self, p: int) -> Indices:
        """The first p-simplex of each member, and then the number of all."""
        return np.searchsorted(self.skeleton.vertices(p)[:, 0], self.first_vertices).astype(np.int32)

    def counts(self, p: int) -> Indices:
        return np.diff(self.starts(p)).astype(int)

    def own_faces(self, p: int) -> Table:
        """The table of faces, in which each member counts them from its own first one."""
        return self.skeleton.faces(p) - np.repeat(self.starts(max(p - 1, 0))[:-1], self.counts(p))[:, None]

    def members(self) -> Iterator[Member]:
        degrees = range(self.skeleton.dim + 1)
        first_vertices = self.first_vertices[:-1].astype(np.int32)
        vertices = [self.skeleton.vertices(p) - np.repeat(first_vertices, self.counts(p))[:, None] for p in degrees]
        faces = [self.own_faces(p) for p in degrees]
        bounds = np.reshape([self.starts(p) for p in degrees], (len(degrees), len(self.first_vertices))).T.tolist()
        for begins, ends in itertools.pairwise(bounds):
            spans = [slice(begin, end) for begin, end in zip(begins, ends) if end > begin]
            yield Member(spans, sliced(vertices, spans), sliced(faces, spans))


def sliced(by_degree: list[np.ndarray], spans: list[slice]) -> list[np.ndarray]:
    return [array[span] for array, span in zip(by_degree, spans)]
