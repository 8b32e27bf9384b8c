"""The product with a graph's Laplacian, from lists of each vertex's neighbours.

Edge by edge, the product scatters one current to both ends, and those scatters take most of its time. Here a vertex
gathers the potentials of a few neighbours at once, so that only their sum is scattered, and in order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..._linalg.products import Table, add_at, added, take
from ..base.cells import Cells
from ..base.solves import Weights
from ..sparse.symbolic.pattern import places_in_runs, run_starts
from .conjugate_gradients import Vectors

_WIDTH = 4
"""The neighbours in one list. Longer lists would be mostly padding on a sparse graph."""


class Neighbours(NamedTuple):
    """A vertex has as many lists as its degree needs. The last is padded with the vertex itself, which adds nothing."""

    vertex: Int[Table, " lists"]
    neighbour: Int[Table, "width lists"]
    edge: Int[Table, "width lists"]

    @staticmethod
    def of(cells: Cells) -> "Neighbours":
        n = cells.boundary.n_rows
        edges = np.flatnonzero(cells.mask)
        ends = cells.boundary.index[edges]

        # An edge is listed at both its ends. These half-edges are sorted by the vertex that lists them.
        by_vertex = np.argsort(ends.ravel(), kind="stable")
        degrees = np.bincount(ends.ravel(), minlength=n)
        list_counts = -(-degrees // _WIDTH)
        own_list, place = np.divmod(places_in_runs(degrees), _WIDTH)
        which_list = np.repeat(run_starts(list_counts), degrees) + own_list

        vertex = np.repeat(np.arange(n, dtype=np.int32), list_counts)
        neighbour = np.tile(vertex, (_WIDTH, 1))
        neighbour[place, which_list] = ends[:, ::-1].ravel()[by_vertex]
        edge = np.zeros_like(neighbour)
        edge[place, which_list] = edges[by_vertex // 2]
        return Neighbours(vertex, neighbour, edge)

    def laplacian(self, w: Weights) -> Callable[[Vectors], Vectors]:
        """The map x ↦ L x. It takes differences of potentials first, so a constant in x cancels exactly."""
        conductances = take(w, self.edge)[..., None]

        def multiply(x: Vectors) -> Vectors:
            own = take(x, self.vertex)
            currents = (conductances[i] * (own - take(x, self.neighbour[i])) for i in range(_WIDTH))
            return add_at(jnp.zeros_like(x), self.vertex, added(currents))

        return multiply
