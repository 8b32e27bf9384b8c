"""A shallow spanning forest of a graph, which bounds the error of an iterative solve.

The error's energy is that of the currents which the residual drives. By Thomson's principle that is at most the energy
of any other flow with the same sources, such as the one that keeps to the forest.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.sparse import csgraph

from ..._linalg.products import Table, add_at, take
from ..base.cells import Cells
from ..base.solves import Scalar, Weights


class SpanningForest(NamedTuple):
    parent: Int[Table, " n"]
    """A root's points past the end."""
    edge_to_parent: Int[Table, " n"]
    depth: Int[Table, ""]

    @staticmethod
    def of(cells: Cells) -> "SpanningForest":
        """By breadth-first search from the vertices that the row basis leaves out."""
        n, _ = cells.boundary.shape
        edges = np.flatnonzero(cells.mask)
        u, v = cells.boundary.index[edges].T.astype(np.int32)
        graph = sp.csr_array((np.ones(len(edges)), (u, v)), shape=(n, n))
        roots = np.flatnonzero(~cells.in_basis)
        options = {"directed": False, "unweighted": True, "min_only": True, "return_predecessors": True}
        depths, parent, _ = csgraph.dijkstra(graph, indices=roots, **options)

        edge_to_parent = np.zeros(n, np.int32)
        for child, other in ((u, v), (v, u)):
            leads_up = parent[child] == other
            edge_to_parent[child[leads_up]] = edges[leads_up]
        return SpanningForest(
            np.where(parent < 0, n, parent).astype(np.int32), edge_to_parent, np.array(depths.max(), np.int32)
        )

    def largest_resistance(self, w: Weights) -> Scalar:
        """A bound on the resistance between any two vertices of a tree. It is infinite if an edge weighs 0."""
        is_root = self.parent == len(self.parent)
        lightest = jnp.where(is_root, jnp.inf, take(w, self.edge_to_parent)).min()
        return 2 * self.depth.astype(w.dtype) / lightest

    def energy(self, w: Weights, sources: Float[Array, "n k"]) -> Scalar:
        """Of the flows from these sources to the roots, over all columns. It is not finite if an edge weighs 0."""

        def one_level_up(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            moving, flows = state
            return add_at(jnp.zeros_like(moving), self.parent, moving), flows + moving

        _, flows = lax.fori_loop(jnp.int32(0), self.depth, one_level_up, (sources, jnp.zeros_like(sources)))
        is_root = self.parent == len(sources)
        return jnp.sum(jnp.where(is_root, 0, jnp.sum(flows**2, axis=1) / take(w, self.edge_to_parent)))
