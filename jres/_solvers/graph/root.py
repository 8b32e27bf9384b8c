"""The dense blocks at the top of a plan. A dense plan has nothing else."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._linalg.products import dot, with_window
from ..sparse.stage import Vectors
from . import blocks
from .blocks import Block, Rows, over, reciprocal
from .store import Store


class Root(eqx.Module):
    """Separate blocks of one order, each stored in full. The order is one that `blocks.tiling` gives."""

    count: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    first_slot: int = eqx.field(static=True)
    first_entry: int = eqx.field(static=True)

    def eliminate(self, store: Store) -> Store:
        pivots, rows, reach = blocks.eliminate_rows(self._read(store), blocks.tiling(self.order)[1])
        return store._replace(root=Block(pivots, over(rows, pivots), reach))

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        return tangent._replace(root=blocks.eliminate_rows_tangent(factor.root, self._read(tangent)))

    def back(self, store: Store, currents: Vectors | None) -> Store:
        pivots, parity = store.root.pivots, 1 if currents is None else -1
        sources = reciprocal(pivots) if currents is None else over(self._rows(currents)[..., None], pivots)
        return self._write(store, blocks.back_through_rows(store.root, sources, parity), parity)

    def back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        block, d_block, known = factor.root, tangent.root, self._read(values, symmetric=True)
        moved = dot(d_block.shares[..., : self.order], known)
        if values.ground is not None:
            moved = moved.at[..., :-1].add(d_block.shares[..., -1:] * known[..., -1:].mT)
        sources = blocks.tangent_sources(block.pivots, d_block.pivots, (block.shares, moved))
        return self._write(tangent, blocks.back_through_rows(block, sources, 1, moved), 1)

    def forward(self, factor: Store, b: Vectors) -> Vectors:
        return self._with_rows(b, blocks.forward(factor.root, self._rows(b)))

    def backward(self, factor: Store, x: Vectors) -> Vectors:
        return self._with_rows(x, blocks.backward(factor.root, self._rows(x)))

    def pivots(self, factor: Store) -> Vectors:
        return lax.collapse(factor.root.pivots, 0, 3)

    def _read(self, store: Store, symmetric: bool = False) -> Rows:
        squares = store.entries[self.first_entry : -1].reshape(self.count, self.order, self.order)
        squares = squares if symmetric else squares.mT
        return squares if store.ground is None else jnp.concatenate([squares, self._rows(store.ground)[..., None]], -1)

    def _write(self, store: Store, values: Float[Array, "count columns columns"], parity: int) -> Store:
        n = self.order
        entries = with_window(store.entries, jnp.int32(self.first_entry), parity * values[:, :n, :n].ravel())
        return Store(entries, None if store.ground is None else self._with_rows(store.ground, values[:, :n, n]))

    def _rows(self, x: Vectors) -> Float[Array, "count order *k"]:
        return x[self.first_slot : -1].reshape(self.count, self.order, *x.shape[1:])

    def _with_rows(self, x: Vectors, rows: Float[Array, "count order *k"]) -> Vectors:
        return with_window(x, jnp.int32(self.first_slot), lax.collapse(rows, 0, 2))
