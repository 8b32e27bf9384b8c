"""Edge arrays and adjacency matrices as records."""

import numpy as np
from jaxtyping import Float, Int, Shaped

from .._topology.closure import unique_rows
from .._topology.labels import Ragged
from .records import Records, notice


def edge_records(
    edges: Shaped[np.ndarray, "m 2"], weights: Float[np.ndarray, " m"] | None, vertices: Shaped[np.ndarray, " n"]
) -> Records:
    """The edges, then the vertices, so that lone ones survive."""
    simplices = Ragged.of_tables(edges, vertices[:, None])
    return Records(
        simplices, None if weights is None else np.append(weights, np.ones(len(vertices))), simplices.sizes == 2
    )


def adjacency_records(
    entries: Int[np.ndarray, "m 2"],
    weights: Float[np.ndarray, " m"] | None,
    vertices: Int[np.ndarray, " n"],
    lines: Int[np.ndarray, " m"] | None = None,
) -> Records:
    """The entries of a matrix. A symmetric one lists each edge twice, which deserves no notice."""
    kept = np.ones(len(entries), bool)
    off_diagonal = entries[:, 0] != entries[:, 1]
    if weights is not None and _is_laplacian(weights[~off_diagonal], weights[off_diagonal]):
        notice("The matrix looks like a Laplacian, so the weights are its negated entries off the diagonal.")
        weights, kept = 0 - weights, off_diagonal

    distinct, identity = unique_rows(np.sort(entries, axis=1))
    side = np.sign(entries[:, 0] - entries[:, 1])
    upper, lower = (
        np.bincount(identity, (side == s) * (1 if weights is None else weights), len(distinct)) for s in (-1, 1)
    )
    if np.array_equal(upper, lower):
        kept = kept & (side >= 0)
    elif (side > 0).any() and (side < 0).any():
        notice("The matrix is not symmetric. Directions are ignored.")
    records = edge_records(entries[kept], None if weights is None else weights[kept], vertices)
    records.lines = None if lines is None else lines[kept].tolist()
    return records


def _is_laplacian(diagonal: Float[np.ndarray, " n"], others: Float[np.ndarray, " m"]) -> bool:
    return bool((diagonal > 0).any() and (others < 0).any() and (others <= 0).all())
