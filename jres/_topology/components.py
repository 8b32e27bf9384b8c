"""The connected components of a graph, and of a sparse matrix."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Int
from scipy.sparse import csgraph


def graph_components(edges: Int[np.ndarray, "m 2"], n: int) -> Int[np.ndarray, " n"]:
    """The connected component of each vertex, numbered in order of appearance."""
    graph = sp.csr_array((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(n, n))
    return csgraph.connected_components(graph, directed=False)[1]


def row_components(matrix: sp.csc_array) -> Int[np.ndarray, " rows"]:
    """Rows that share a column share a number. They are numbered in order of appearance."""
    return row_and_column_components(matrix)[: matrix.shape[0]]


def row_and_column_components(matrix: sp.csc_array) -> Int[np.ndarray, " rows_and_columns"]:
    """The component of each row and then of each column, numbered in that order."""
    n, m = matrix.shape
    graph = sp.csr_array((matrix.data, matrix.indices, np.append(np.zeros(n, int), matrix.indptr)), (n + m, n + m))
    return csgraph.connected_components(graph, directed=False)[1]
