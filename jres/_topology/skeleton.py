"""A complex without its weights."""

import hashlib
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int

from .basis import Basis, forest_basis, forest_on_most_triangles, higher_basis
from .closure import Rows, Table, closure, face_signs, increasing, row_bytes, row_keys
from .components import graph_components
from .labels import Label, Labels, Ragged


class Location(NamedTuple):
    """Where listed simplices stand in a complex. The position of an absent one is -1."""

    degree: Int[np.ndarray, " simplices"]
    position: Int[np.ndarray, " simplices"]
    sign: Int[np.ndarray, " simplices"]


class Skeleton:
    """Labels, simplices and faces, with exact bases found on demand.

    It compares by content, so that it can be a static field of a pytree.
    """

    def __init__(self, given: Ragged | list[Table], max_dim: int | None, labels: Labels | None = None) -> None:
        """From listed simplices; or from increasing rows of positions among `labels`, each of which is a vertex."""
        if isinstance(given, Ragged):
            labels = Labels(given.labels)
            given = _increasing_tables(given, labels)
        assert labels is not None
        vertices = [np.arange(len(labels.sorted), dtype=np.int32)[:, None]] if len(labels.sorted) else []
        is_cut = max_dim is not None and any(rows.shape[1] > max_dim + 1 for rows in given)
        self._hold(labels, *closure(vertices + given, max_dim), max_dim, is_cut)

    @classmethod
    def of_closure(
        cls, labels: Labels, vertices: list[Table], faces: list[Table], max_dim: int | None, is_cut: bool
    ) -> "Skeleton":
        """From what `closure` gives."""
        skeleton = object.__new__(cls)
        cls._hold(skeleton, labels, vertices, faces, max_dim, is_cut)
        return skeleton

    def _hold(
        self, labels: Labels, vertices: list[Table], faces: list[Table], max_dim: int | None, is_cut: bool
    ) -> None:
        self.labels, self.max_dim, self.is_cut = labels, max_dim, is_cut
        self._vertices, self._faces = vertices, faces
        self.dim = len(vertices) - 1
        self._bases: dict[int, Basis] = {}
        self._keys: dict[int, np.ndarray] = {}

    def checked_degree(self, p: int, lowest: int = 0) -> int:
        """The degree above the top is empty, unless `max_dim` cut simplices from it. Higher ones are refused."""
        highest = self.dim if self.is_cut else max(self.dim + 1, self.max_dim or 0)
        if not isinstance(p, Integral) or not lowest <= p <= highest:
            cut = f", being cut at max_dim={self.max_dim}" if self.is_cut else ""
            raise ValueError(
                f"The degree p={p!r} is out of range: it must be an integer from {lowest} to {highest}. "
                f"The complex has dimension {self.dim}{cut}."
            )
        return int(p)

    def vertices(self, p: int) -> Rows:
        """The p-simplices, as rows of vertex positions."""
        return self._vertices[p] if 0 <= p <= self.dim else np.zeros((0, p + 1), np.int32)

    def faces(self, p: int) -> Rows:
        """The positions of each p-simplex's faces; column i has the sign (-1)^i."""
        return self._faces[p] if 0 <= p <= self.dim else np.zeros((0, p + 1), np.int32)

    def count(self, p: int) -> int:
        return len(self.vertices(p))

    def name(self, p: int, position: int) -> tuple[Label, ...]:
        return tuple(self.labels.sorted[self.vertices(p)[position]].tolist())

    def boundary(self, p: int) -> sp.csc_array:
        return boundary_matrix(self.faces(p), self.count(p - 1))

    @cached_property
    def component(self) -> Int[np.ndarray, " vertices"]:
        """The connected component of each vertex, numbered in order of appearance."""
        return graph_components(self.vertices(1), self.count(0))

    def basis(self, p: int) -> Basis:
        """Independent rows and columns of B_p, as many of each as its rank."""
        if p not in self._bases:
            if not 1 <= p <= self.dim:
                self._bases[p] = Basis(np.zeros(0, np.int64), np.zeros(0, np.int64))
            elif p == 1:
                self._bases[p] = forest_basis(self.vertices(1), self.component)
            else:
                self._bases[p] = higher_basis(self.boundary(p), cleared=self._cleared(p))
        return self._bases[p]

    def _cleared(self, p: int) -> Int[np.ndarray, " rank"]:
        """A column basis of B_{p−1}. Its rows of B_p depend on the others."""
        columns = self.basis(p - 1).columns
        return forest_on_most_triangles(self.vertices(1), self.faces(2), columns) if p == 2 else columns

    def rank(self, p: int) -> int:
        return len(self.basis(p).rows)

    def locate(self, listed: Ragged) -> Location:
        """The degree, position and orientation of each listed simplex."""
        vertices = self.labels.positions(listed.labels)
        position, sign = np.full(len(listed.sizes), -1), np.ones(len(listed.sizes), np.int64)
        for which, rows in Ragged(vertices, listed.sizes).tables():
            if rows.shape[1] - 1 <= self.dim:
                position[which] = self.find(increasing(rows))
                first, second = np.triu_indices(rows.shape[1], 1)
                sign[which] = 1 - 2 * ((rows[:, first] > rows[:, second]).sum(axis=1) % 2)
        return Location(listed.sizes - 1, position, sign)

    def find(self, rows: Rows) -> Int[np.ndarray, " simplices"]:
        """The position of each increasing row of vertex positions, or -1."""
        p, n = rows.shape[1] - 1, self.count(0)
        if np.array_equal(rows, self.vertices(p)):
            return np.arange(len(rows))
        if p not in self._keys:
            self._keys[p] = _searchable(self.vertices(p), n)
        found = np.searchsorted(self._keys[p], _searchable(rows, n)).clip(max=self.count(p) - 1)
        return np.where((self.vertices(p)[found] == rows).all(axis=1), found, -1)

    @cached_property
    def digest(self) -> bytes:
        labels = self.labels.sorted
        digest = hashlib.blake2b(repr(labels.tolist()).encode() if labels.dtype == object else labels.tobytes())
        digest.update(repr((self.max_dim, self.is_cut, [len(rows) for rows in self._vertices])).encode())
        for rows in self._vertices:
            digest.update(rows.tobytes())
        return digest.digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Skeleton) and self.digest == other.digest


def boundary_matrix(faces: Rows, n_faces: int) -> sp.csc_array:
    """The sparse boundary matrix of a table of faces."""
    count, size = faces.shape
    signs = np.tile(face_signs(size).astype(float), count)
    return sp.csc_array((signs, faces.flatten(), np.arange(count + 1) * size), shape=(n_faces, count))


def _increasing_tables(given: Ragged, labels: Labels) -> list[Table]:
    """One table of vertex positions for each size."""
    tables = []
    for which, listed in Ragged(labels.positions(given.labels), given.sizes).tables():
        tables.append(rows := increasing(listed))
        if (repeats := (rows[:, 1:] == rows[:, :-1]).any(axis=1)).any():
            simplex = given.simplex(which[repeats.argmax()])
            raise ValueError(f"The simplex {simplex} has a repeated vertex. List each vertex once.")
    return tables


def _searchable(rows: Rows, n: int) -> np.ndarray:
    """Keys that compare as the rows do: integers if they fit, and otherwise bytes."""
    return row_keys(rows, n) if max(n, 2) ** rows.shape[1] < 2**63 else row_bytes(rows)
