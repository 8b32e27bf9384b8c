"""Exact, well-conditioned row and column bases of boundary matrices.

On a graph, a vertex of the highest degree is left out of each component. Higher up there are three steps:

1. Clearing. The boundary of a boundary is zero, so the faces in a spanning tree of the degree below depend on the
   others. The tree whose faces lie in the most simplices leaves the shortest rows.
2. Collapses. A face that lies in just one remaining simplex is independent of all the rest. On a mesh this settles
   nearly everything, with no arithmetic.
3. What is left is a signed graph if it does not branch, and a spanning forest serves. Anything else is eliminated
   modulo a prime.

Rows are exchanged afterwards only where those that were dropped are large or fractional multiples of the rest.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .collapse import unbranched_rows
from .components import row_components
from .elimination import pivots

_MAX_PIVOTING_WORK = 1e10
_MAX_COCYCLE_ENTRIES = 2**25
_LEAST_COEFFICIENT = 1e-11
"""Anything less is rounding, in a cocycle whose free values are about 1."""
_HARMLESS_COEFFICIENT = 4.5
"""Where no cocycle has a larger one, other rows would be no better conditioned. It is no integer, to avoid ties."""
_LARGEST_FRACTION = 0.999
"""Anything between this and 1 is taken for a rounded 1."""


class Basis(NamedTuple):
    """Rows S and columns F of a matrix B, both increasing, with B[S, F] invertible and as large as can be."""

    rows: Int[np.ndarray, " rank"]
    columns: Int[np.ndarray, " rank"]


def ungrounded(edges: Int[np.ndarray, "m 2"], component: Int[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    """A row basis for a graph: all but one vertex of highest degree in each component."""
    n = len(component)
    merit, kept = np.zeros(component.max(initial=-1) + 1, np.int64), np.ones(n, bool)
    np.maximum.at(merit, component, np.bincount(edges.ravel(), minlength=n) * n + np.arange(n))
    kept[merit % max(n, 1)] = False
    return kept


def forest_basis(edges: Int[np.ndarray, "m 2"], component: Int[np.ndarray, " n"]) -> Basis:
    """For a graph with sorted edges: search breadth first from the ground of each component."""
    n, roots = len(component), np.flatnonzero(~ungrounded(edges, component))
    links = np.concatenate([edges, np.stack([roots, np.full_like(roots, n)], axis=1)])
    graph = sp.csr_array((np.ones(len(links)), links.T.astype(np.int32)), shape=(n + 1, n + 1))
    parent = csgraph.breadth_first_order(graph, n, directed=False)[1][:n].astype(np.int64)
    rows = np.flatnonzero(parent != n)
    keys = np.minimum(rows, parent[rows]) * n + np.maximum(rows, parent[rows])
    return Basis(rows, np.searchsorted(edges[:, 0].astype(np.int64) * n + edges[:, 1], np.sort(keys)))


def forest_on_most_triangles(
    edges: Int[np.ndarray, "m 2"], sides: Int[np.ndarray, "triangles 3"], shallow_forest: Int[np.ndarray, " rank"]
) -> Int[np.ndarray, " rank"]:
    """The edges of the spanning forest whose rows of B_2 are longest. `sides` has the edges of each triangle.

    Clearing those rows leaves the sparsest ones, which have the least fill. Ties go to the shallow forest, so that a
    surface keeps the good conditioning which that gives.
    """
    triangle_counts = np.bincount(sides.ravel(), minlength=len(edges))
    merit = 2 * triangle_counts
    merit[shallow_forest] += 1

    # Each edge costs its place in the order of merit. No two are then tied, and a cost tells its edge.
    by_merit = np.argsort(-merit, kind="stable")
    costs = np.arange(1.0, len(edges) + 1)
    n = edges.max() + 1
    graph = sp.csr_array((costs, edges[by_merit].T.astype(np.int32)), shape=(n, n))
    chosen_costs = csgraph.minimum_spanning_tree(graph).data
    return by_merit[chosen_costs.astype(np.intp) - 1]


def higher_basis(boundary: sp.csc_array, cleared: Int[np.ndarray, " k"]) -> Basis:
    """A basis of B_p. `cleared` is a column basis of B_{p-1}; as ∂∂ = 0, those rows depend on the rest."""
    is_candidate = np.bincount(boundary.indices, minlength=boundary.shape[0]) > 0
    is_candidate[cleared] = False
    candidates = np.flatnonzero(is_candidate)
    matrix = sp.csc_array(boundary[candidates])
    basis = Basis(*np.sort(pivots(matrix), axis=0).T)
    return Basis(candidates[_well_conditioned_rows(matrix, basis)], basis.columns)


def cocycles(matrix: sp.csc_array, basis: Basis, free: Float[np.ndarray, "nullity k"]) -> Float[np.ndarray, "faces k"]:
    """The vectors z with Bᵀz = 0 that take the values `free` off the row basis."""
    z = np.zeros((matrix.shape[0], free.shape[1]))
    z[np.delete(np.arange(len(z)), basis.rows)] = free
    if len(basis.rows):
        columns = matrix[:, basis.columns]
        z[basis.rows] = -splu(sp.csc_array(columns[basis.rows].T)).solve(columns.T @ z)
    return z


def _well_conditioned_rows(matrix: sp.csc_array, basis: Basis) -> Int[np.ndarray, " rank"]:
    """A row basis of which the other rows are small multiples. The cocycles hold those multiples.

    Elimination alone can leave cond(B_S B_Sᵀ) four orders of magnitude higher on random complexes. In real complexes
    the cocycles live on many small patches that share no cell, so each patch is treated by itself.
    """
    is_kept = np.zeros(matrix.shape[0], bool)
    is_kept[basis.rows] = True
    spare_rows = np.flatnonzero(~is_kept)
    # Where nothing branches, the rows are the edges of a graph. Their multiples are then at most 2 already.
    is_branched = ~unbranched_rows(matrix)[spare_rows]
    if not is_branched.any():
        return basis.rows

    # A random cocycle is not zero wherever any cocycle is not.
    free_values = np.random.default_rng(0).uniform(1, 2, len(spare_rows)) * is_branched
    random = cocycles(matrix, basis, free_values[:, None])[:, 0]
    support = np.flatnonzero(abs(random) > _LEAST_COEFFICIENT)
    patch_of_support = row_components(sp.csc_array(sp.csr_array(matrix)[support]))
    by_patch = support[np.argsort(patch_of_support, kind="stable")]
    patches = np.split(by_patch, np.cumsum(np.bincount(patch_of_support))[:-1])
    patches = [rows for rows in patches if 0 < len(rows) * np.sum(~is_kept[rows]) ** 2 <= _MAX_PIVOTING_WORK]
    spares = [rows[~is_kept[rows]] for rows in patches]
    widest = max(map(len, spares), default=0)
    if not 0 < matrix.shape[0] * widest <= _MAX_COCYCLE_ENTRIES:
        return basis.rows

    # One solve finds a cocycle in every patch at once.
    free = np.zeros((matrix.shape[0], widest))
    for rows in spares:
        free[rows, np.arange(len(rows))] = 1
    all_cocycles = cocycles(matrix, basis, free[spare_rows])
    for rows, spare in zip(patches, spares):
        dropped = _rows_to_drop(all_cocycles[rows, : len(spare)], np.flatnonzero(~is_kept[rows]))
        is_kept[rows] = True
        is_kept[rows[dropped]] = False
    return np.flatnonzero(is_kept)


def _rows_to_drop(multiples: Float[np.ndarray, "rows k"], dropped: Int[np.ndarray, " k"]) -> Int[np.ndarray, " k"]:
    """For one patch, whose cocycles are these columns. On the rows that are dropped so far, they form an identity.

    Small multiples keep M well conditioned. Whole ones make det M the count of the spanning trees, and not that count
    times the square of an integer. If we cannot have both, the conditioning comes first.
    """
    exchanged, dropped = multiples, dropped.copy()
    while abs(exchanged).max() < _HARMLESS_COEFFICIENT:
        sizes = np.where(abs(exchanged) > _LEAST_COEFFICIENT, abs(exchanged), np.inf)
        row, column = np.unravel_index(sizes.argmin(), sizes.shape)
        if sizes[row, column] > _LARGEST_FRACTION:
            return dropped
        # Exchanging at a fraction multiplies that integer by the fraction, so this loop ends.
        new_cocycle = exchanged[:, column] / exchanged[row, column]
        exchanged = exchanged - np.outer(new_cocycle, exchanged[row])
        exchanged[:, column] = new_cocycle
        dropped[column] = row

    # The rows on which the cocycles are largest are small multiples of the rest.
    orthonormal, _ = np.linalg.qr(multiples)
    _, order = scipy.linalg.qr(orthonormal.T, mode="r", pivoting=True, check_finite=False)
    return order[: len(dropped)]
