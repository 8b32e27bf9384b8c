"""The dense blocks at the top of a graph's plan. A dense plan has nothing else."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ....._linalg.products import dot, with_window
from ..rules import RESISTANCES, Rule, divide, reciprocal, recurrence_of, tangent_source
from ..sweeps import BySlot, Vectors
from . import blocks
from .blocks import BlockFactor, Rows
from .stage import Stage, Store


class GraphRoot(Stage):
    """Separate blocks of one order, each stored in full. The ground, if there is one, is their outside."""

    count: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    """One that `symbolic.blocking` gives."""

    def eliminate(self, store: Store) -> Store:
        pivots, rows, inverse_tiles = blocks.eliminate_block(self._read_upper(store))
        return store._replace(root=BlockFactor(pivots, divide(rows, pivots), inverse_tiles))

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        return tangent._replace(root=blocks.eliminate_block_tangent(factor.root, self._read_upper(tangent)))

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        recurrence = recurrence_of(Rule.GRAPH, has_currents=currents is not None)
        pivots = store.root.pivots
        sources = reciprocal(pivots) if currents is None else divide(self._rows(currents)[..., None], pivots)
        return self._write(store, blocks.sweep_block_back(recurrence, store.root, sources), recurrence.parity)

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        block, d_block = factor.root, tangent.root
        resistances = self._with_ground(self._squares(values), values)
        moved = dot(d_block.shares[..., : self.order], resistances)  # This is dP R, but for the ground's share.
        if values.ground is not None:
            moved = moved.at[..., :-1].add(d_block.shares[..., -1:] * resistances[..., -1:].mT)
        sources = tangent_source(RESISTANCES, block.pivots, d_block.pivots, blocks.row_sums(block.shares * moved))
        return self._write(tangent, blocks.sweep_block_back(RESISTANCES, block, sources, moved), parity=1)

    def pivots(self, factor: Store) -> Float[Array, " own_slots"]:
        return lax.collapse(factor.root.pivots, 0, 3)

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        return self._with_rows(b, blocks.solve_block_lower(factor.root, self._rows(b)))

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        return self._with_rows(x, blocks.solve_block_upper(factor.root, self._rows(x)))

    def _squares(self, store: Store) -> Float[Array, "count order order"]:
        return store.entries[self.first_entry : -1].reshape(self.count, self.order, self.order)

    def _read_upper(self, store: Store) -> Rows:
        """The store has its conductances below the diagonal, and `blocks` wants them above."""
        return self._with_ground(self._squares(store).mT, store)

    def _with_ground(self, squares: Float[Array, "count order order"], store: Store) -> Rows:
        if store.ground is None:
            return squares
        return jnp.concatenate([squares, self._rows(store.ground)[..., None]], axis=-1)

    def _write(self, store: Store, results: Float[Array, "count columns columns"], parity: int) -> Store:
        """The store wants their transpose, which is the results times their parity."""
        n = self.order
        entries = with_window(store.entries, jnp.int32(self.first_entry), parity * results[:, :n, :n].ravel())
        ground = None if store.ground is None else self._with_rows(store.ground, results[:, :n, n])
        return Store(entries, ground)

    def _rows(self, x: Vectors) -> Float[Array, "count order *k"]:
        return x[self.first_slot : -1].reshape(self.count, self.order, *x.shape[1:])

    def _with_rows(self, x: Vectors, rows: Float[Array, "count order *k"]) -> Vectors:
        return with_window(x, jnp.int32(self.first_slot), lax.collapse(rows, 0, 2))
