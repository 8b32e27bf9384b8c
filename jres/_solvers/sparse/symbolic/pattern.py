"""The sparsity patterns of a batch of symmetric matrices."""

import dataclasses
import functools

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Int

Indices = Int[np.ndarray, " _"]


@dataclasses.dataclass(frozen=True, eq=False)
class Pattern:
    """A link joins two different rows whose entry may be nonzero: on a graph, an edge. Links may repeat.

    The analysis treats the batch as one block-diagonal matrix, the union, in which the real rows of the members
    follow each other without padding.
    """

    ends: Int[np.ndarray, "members links 2"]
    """The two rows of each link, counted within its member."""
    is_link: Bool[np.ndarray, "members links"]
    """False for padding, whose ends mean nothing."""
    is_row: Bool[np.ndarray, "members n"]
    """False for padding, which comes after a member's real rows."""

    @property
    def members(self) -> int:
        return len(self.is_row)

    @property
    def rows(self) -> int:
        """The rows of a member, padding included."""
        return self.is_row.shape[1]

    @property
    def links(self) -> int:
        """The links of a member, padding included."""
        return self.is_link.shape[1]

    @functools.cached_property
    def sizes(self) -> Int[np.ndarray, " members"]:
        """How many real rows each member has."""
        return self.is_row.sum(axis=1)

    @functools.cached_property
    def member_of_row(self) -> Indices:
        """For each row of the union."""
        return np.repeat(np.arange(self.members), self.sizes)

    @functools.cached_property
    def union_ends(self) -> Int[np.ndarray, "real_links 2"]:
        """The real links, as rows of the union."""
        member_of_link = self.is_link.nonzero()[0]
        return self.ends[self.is_link] + run_starts(self.sizes)[member_of_link, None]

    @functools.cached_property
    def adjacency(self) -> sp.csr_array:
        """The union's symmetric matrix of ones, with an empty diagonal."""
        first, second = self.union_ends.T.astype(np.int32)
        rows = np.concatenate([first, second])
        columns = np.concatenate([second, first])
        size = len(self.member_of_row)
        matrix = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        matrix.data[:] = 1  # Repeated links have been added up.
        return matrix

    def by_member(self, values: Indices, padding: int) -> Int[np.ndarray, "members n"]:
        """Spread one value for each row of the union over the padded rows of the members."""
        table = np.full(self.is_row.shape, padding, np.int32)
        table[self.is_row] = values
        return table


def run_starts(lengths: Indices) -> Indices:
    """Where each run starts, if runs of these lengths lie end to end."""
    return np.cumsum(lengths) - lengths


def places_in_runs(lengths: Indices) -> Indices:
    """The place of each item within its run: 0, 1, 0, 1, 2 for the lengths 2 and 3."""
    return np.arange(lengths.sum()) - np.repeat(run_starts(lengths), lengths)


def sorted_distinct(keys: Indices) -> Indices:
    """As `numpy.unique`, which is several times slower on long arrays of integers."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def grown(least: int, needed: int, factor: int) -> int:
    """The first of the sizes least, least · factor, least · factor², … that is at least `needed`."""
    while least < needed:
        least *= factor
    return least


def paired_places(width: int) -> tuple[Indices, Indices]:
    """Every two places in a column of this width, in the order of their links.

    A single place is paired with itself, as padding, since there must be at least one link.
    """
    first, second = np.tril_indices(width, -1 if width > 1 else 0)
    return first, second
