"""The complexes of a data set, which are closed many at a time."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from .._arrays import as_weights
from .._complex import Complex, Weighted, checked_max_dim, complex_of
from .._errors import TooLargeError
from .._topology.disjoint import DisjointUnion, sliced
from .._topology.labels import Labels, Ragged, label_array
from .._topology.skeleton import Skeleton
from .records import Membership, Name, Records, merged

_BLOCK_COST = 2**21
"""Roughly how many vertices the faces of one union may list."""


def to_complexes(records: Records, members: Membership, max_dim: int | None) -> dict[Name, Complex]:
    """What `to_complex` would give for each member, with one notice of each kind for them all."""
    max_dim = checked_max_dim(max_dim)
    labels, owners, positions = _numbered(records, members)
    tables = merged(records, list(positions.tables()), max_dim)
    table_owners = [owners[rows[:, 0]] for rows, _ in tables]
    first_vertex = np.searchsorted(owners, np.arange(len(members.names) + 1))

    # A simplex of k vertices has 2^k faces, which list about k 2^k vertices.
    sizes = records.simplices.sizes
    costs = np.bincount(members.of_simplices, sizes * 2.0 ** sizes.clip(max=30), len(members.names))
    block_starts = np.flatnonzero(np.diff(np.cumsum(costs) // _BLOCK_COST, prepend=-1))

    complexes: list[Complex] = []
    on_device: dict[bytes, Float[Array, " _"]] = {}
    for start, stop in itertools.pairwise([*block_starts.tolist(), len(members.names)]):
        low, high = first_vertex[start], first_vertex[stop]
        block = []
        for (rows, weights), owner in zip(tables, table_owners):
            within = slice(*np.searchsorted(owner, [start, stop]))
            if len(rows[within]):
                block.append((rows[within] - np.int32(low), None if weights is None else weights[within]))
        try:
            parts = list(_split(block, labels[low:high], first_vertex[start : stop + 1] - low, max_dim))
        except TooLargeError as error:
            raise TooLargeError(f"in {members.names[start + int(costs[start:stop].argmax())]!r}: {error}") from None
        complexes += [_with_shared_weights(skeleton, weights, on_device) for skeleton, weights in parts]
    return dict(zip(members.names, complexes))


def _numbered(records: Records, members: Membership) -> tuple[Shaped[np.ndarray, " n"], Int[np.ndarray, " n"], Ragged]:
    """The label and the member of each vertex of the union, and the simplices as positions among those vertices."""
    listed, sizes = records.labelled()
    owners = np.repeat(members.of_simplices, sizes)
    if records.vertices is not None and members.of_vertices is not None:
        listed = np.concatenate([listed, records.vertices])
        owners = np.concatenate([owners, members.of_vertices])
    labels = Labels(listed)
    base = max(len(labels.sorted), 1)
    keys = owners * np.int64(base) + labels.positions(listed)
    vertices = Labels(keys)
    positions = vertices.positions(keys[: sizes.sum()])
    return labels.sorted[vertices.sorted % base], vertices.sorted // base, Ragged(positions, sizes)


def _split(
    tables: list[Weighted], labels: Shaped[np.ndarray, " n"], first_vertex: Int[np.ndarray, " _"], max_dim: int | None
) -> Iterator[tuple[Skeleton, list[Float[np.ndarray, " _"]]]]:
    """Close a union, and give the skeleton and the weights of each member."""
    whole = DisjointUnion.of_tables([rows for rows, _ in tables], first_vertex, max_dim)
    union = whole.skeleton
    weights = [np.ones(union.count(p)) for p in range(union.dim + 1)]
    is_cut = np.zeros(len(first_vertex) - 1, bool)
    for rows, values in tables:
        if (p := rows.shape[1] - 1) > union.dim:
            is_cut[np.searchsorted(first_vertex, rows[:, 0], side="right") - 1] = True
        elif values is not None and (values != 1).any():
            weights[p][union.find(rows)] = values

    for (spans, vertices, faces), cut in zip(whole.members(), is_cut.tolist()):
        own = labels[spans[0]] if spans else labels[:0]
        if own.dtype == object:  # Another member's labels may be text, where this one's are integers.
            own = label_array(own.tolist(), any_label=True)
        yield Skeleton.of_closure(Labels.of_sorted(own), vertices, faces, max_dim, cut), sliced(weights, spans)


def _with_shared_weights(
    skeleton: Skeleton, weights: list[Float[np.ndarray, " _"]], on_device: dict[bytes, Float[Array, " _"]]
) -> Complex:
    """Moving an array to the device costs more than all the rest, so equal weights are moved once."""
    checked = []
    for p, values in enumerate(weights):
        if (key := values.tobytes()) not in on_device:
            on_device[key] = as_weights(values, values.shape, functools.partial(skeleton.name, p))
        checked.append(on_device[key])
    return complex_of(skeleton, tuple(checked))
