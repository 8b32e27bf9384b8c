"""Cholesky in a basis of heavy simplices."""

import dataclasses

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int
from scipy.sparse import csgraph

from .._errors import check_dense
from .._linalg.columns import Matrix
from .._topology.elimination import PRIME
from .dense_plan import CholeskyPlan
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Stable(Solver):
    """Full relative accuracy at any spread of weights.

    It picks a column basis F greedily by weight (for a graph, a maximum spanning tree) and factors C W Cᵀ,
    where C = B_SF⁻¹ B_S. A simplex then depends only on heavier ones, so the matrix is well conditioned once
    its diagonal is scaled.

    The plan depends on the order of the weights. If each weight then moves by a factor of at most t either
    way, the error can grow by t². `Network.replan()` plans again.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about 4 m rank² operations and m rank memory, for m simplices.
    """

    def _plan(self, problem: Problem) -> Plan:
        n_faces, m = problem.boundary.shape
        check_dense((len(problem.rows), m + n_faces), "Stable()", "Use Sparse(), and watch resistance_error.")
        order = np.argsort(-problem.weights, kind="stable")
        grounded = sp.csc_array(problem.boundary[problem.rows])
        if (np.diff(problem.boundary.indptr) == 2).all() and not problem.boundary.sum(axis=0).any():  # a graph
            inverse, log_determinant = _tree_paths(grounded, order), 0.0
            columns = (grounded.T.astype(np.int8) @ inverse.T).T
        else:
            reduced, log_determinant = _gauss_jordan(grounded, order)
            columns, inverse = reduced[:, :m], reduced[:, m:]
        coordinates = np.zeros((len(inverse), n_faces), inverse.dtype)
        coordinates[:, problem.rows] = inverse
        return CholeskyPlan(Matrix(columns), Matrix(coordinates), np.asarray(2 * log_determinant))


def _tree_paths(grounded: sp.csc_array, order: Int[np.ndarray, " m"]) -> Int[np.ndarray, "rank rank"]:
    """B_SF⁻¹ for a graph, up to the signs of its rows: column v marks the tree path from v to the ground."""
    n, m = grounded.shape
    ends = np.full((m, 2), n)
    entries = grounded.tocoo()
    ends[entries.col, (entries.data > 0).astype(int)] = entries.row
    graph = sp.csr_array((np.arange(1.0, m + 1), ends[order].T), shape=(n + 1, n + 1))
    visited, parent = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), n, directed=False)
    paths = np.zeros((n + 1, n), np.int8)
    for vertex in visited[1:]:
        paths[vertex] = paths[parent[vertex]]
        paths[vertex, vertex] = 1
    return paths[:n].T


def _gauss_jordan(grounded: sp.csc_array, order: Int[np.ndarray, " m"]) -> tuple[Float[np.ndarray, "rank _"], float]:
    """B_SF⁻¹ [B_S, I] and log |det B_SF|, where F takes independent columns in the given order.

    The same steps run modulo a prime, which tells the exact zeros from rounding errors.
    """
    rank = grounded.shape[0]
    values = np.hstack([grounded.toarray(), np.eye(rank)])
    residues = values.astype(np.int32)
    unused, log_determinant = np.ones(rank, bool), 0.0
    for column in order:
        rows = np.flatnonzero(residues[:, column])
        if not (candidates := rows[unused[rows]]).size:
            continue
        pivot = candidates[np.abs(values[candidates, column]).argmax()]
        unused[pivot] = False
        log_determinant += np.log(abs(values[pivot, column]))
        support, others = np.flatnonzero(residues[pivot]), rows[rows != pivot]
        values[pivot, support] /= values[pivot, column]
        scaled = residues[pivot, support].astype(np.int64) * pow(int(residues[pivot, column]), -1, PRIME) % PRIME
        residues[pivot, support] = scaled
        block = np.ix_(others, support)
        exact = (residues[block] - residues[others, column, None] * scaled) % PRIME
        values[block] = (values[block] - values[others, column, None] * values[pivot, support]) * (exact != 0)
        residues[block] = exact
    return values, log_determinant
