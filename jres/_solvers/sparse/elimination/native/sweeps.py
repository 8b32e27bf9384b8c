"""The native loops behind the interface of all sweeps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, DTypeLike, Float

from ....._jax.lanes import Shapes
from ....._jax.native import LANES, run_natively
from ....._linalg.columns import Incidence
from .... import tuning
from ....base.solves import Weights
from ...symbolic.listing import Listing, listing_of
from ...symbolic.pattern import grown
from ...symbolic.tile_tables import Capacity, lengthened
from ..rules import Rule
from ..sweeps import BackwardSweep, BySlot, Sweeps, Terms, Vectors
from . import listed, loops
from .groups import GroupFactor
from .tables import TileIndex
from .tiles import strips_shape


class TiledFactor(NamedTuple):
    terms: Terms
    """For r alone, one call makes both sweeps from these, which is quicker than copying the tiles."""
    tiles: Float[Array, "tiles strips width _columns"]
    group_factors: Float[Array, "groups width columns"]
    """Only solves and pivots need these two. Where there are none, XLA drops the call that makes them."""


class NativeSweeps(Sweeps):
    index: TileIndex

    @staticmethod
    def on(index: TileIndex) -> "NativeSweeps":
        return NativeSweeps(rule=index.rule, slots=index.slots, index=index)

    @property
    def link_count(self) -> int:
        return self.index.capacity.links

    @property
    def way(self) -> str:
        return "native loops"

    def lengthened(self, rows: int, links: int) -> Sweeps | None:
        width, needed = self.index.width, self.index.capacity
        usual_tiles = max(min(tuning.ENTRIES_PER_LINK * links, tuning.USUAL_ENTRIES) // width, 1)
        capacity = Capacity(
            groups=grown(rows if width == 1 else 2 * rows // width, needed.groups, 2),
            tiles=grown(usual_tiles, needed.tiles, 2),
            pairs=grown(tuning.PAIRS_PER_TILE * usual_tiles, needed.pairs, 4),
            links=links,
        )
        if capacity.bytes(width) > tuning.LARGEST_CLASS_BYTES:
            return None
        return NativeSweeps.on(TileIndex(lengthened(self.index.tables, capacity), self.rule, width))

    def eliminate(self, terms: Terms) -> TiledFactor:
        shapes = self._factor_shapes(terms.dtype)
        tiles, group_factors = self._run(loops.forward_sweep, terms, results=shapes, workspace=shapes)
        return TiledFactor(terms, tiles, group_factors)

    def sweep_back(self, eliminated: TiledFactor, currents: BySlot | None) -> BackwardSweep:
        terms = eliminated.terms
        if currents is None and not self.index.has_ground(terms):
            return BackwardSweep(self._both_sweeps(terms), saved=terms)
        # A grounded graph is solved with too, so its factor is there already.
        by_group = () if currents is None else (self._by_group(currents[:, None]),)
        (values,) = self._run(loops.backward_sweep, *eliminated, *by_group, results=(terms.shape,))
        return BackwardSweep(values, saved=terms)

    def tangent(self, saved: Terms, direction: Terms) -> Terms:
        """JAX differentiates the loops themselves. One pass with both arrays is faster than saving the first."""
        _, tangent = jax.jvp(self._both_sweeps, (saved,), (direction,))
        return tangent

    def pivots(self, eliminated: TiledFactor) -> BySlot:
        return jnp.pad(eliminated.group_factors[..., 0].ravel(), (0, 1))

    def solve_lower(self, eliminated: TiledFactor, b: Vectors) -> Vectors:
        return self._solve(loops.solve_lower, eliminated, b)

    def solve_upper(self, eliminated: TiledFactor, x: Vectors) -> Vectors:
        return self._solve(loops.solve_upper, eliminated, x)

    def listing(self, columns: Incidence) -> Listing:
        """On the host, for a batch under the LDL rule whose cells each have a link for every two of their places."""
        return listing_of(self.index.tables, columns.index, columns.entries, diagonal_start=self.index.tile_count)

    def resistances(self, listing: Listing, w: Weights) -> listed.Resistances:
        """Straight from the weights; see `listed`."""
        tables = listed.ListedTables(listing, self.index)
        values, row_conditions = run_natively(
            listed.resistances,
            tables,
            w,
            result_shapes=(w.shape, (self.slots,)),
            workspace_shapes=listed.workspace_shapes(self.index),
            keeps_workspace=True,
            lanes=LANES,
        )
        return listed.Resistances(values, row_conditions)

    def _both_sweeps(self, terms: Terms) -> Terms:
        workspace = self._factor_shapes(terms.dtype)
        (values,) = self._run(loops.both_sweeps, terms, results=(terms.shape,), workspace=workspace)
        if self.rule is Rule.GRAPH:
            return values
        links, half_diagonal = jnp.split(values, [self.link_count])
        return jnp.concatenate([links, 2 * half_diagonal])

    def _solve(self, solve: Callable[..., Any], eliminated: TiledFactor, b: Vectors) -> Vectors:
        if not b.shape[1]:
            return b
        by_group = self._by_group(b)
        (x,) = self._run(solve, eliminated.tiles, eliminated.group_factors, by_group, results=(by_group.shape,))
        spare = b[-1:]
        return jnp.concatenate([x.reshape(-1, b.shape[1]), spare])

    def _by_group(self, b: Vectors) -> Float[Array, "groups width k"]:
        return b[:-1].reshape(self.index.capacity.groups, self.index.width, b.shape[1])

    def _factor_shapes(self, dtype: DTypeLike) -> Shapes:
        width = self.index.width
        tiles = (self.index.tile_count, *strips_shape(width, dtype))
        group_factors = (self.index.capacity.groups, width, GroupFactor.packed_columns(width))
        return tiles, group_factors

    def _run(self, nest: Callable[..., Any], *arrays: Array, results: Shapes, workspace: Shapes = ()) -> list[Array]:
        return run_natively(
            nest, self.index, *arrays, result_shapes=results, workspace_shapes=workspace, lanes=self._lanes
        )

    @property
    def _lanes(self) -> int:
        """Tiles fill the vector registers by themselves. Single entries need a batch to do that."""
        return LANES if self.index.width == 1 else 1
