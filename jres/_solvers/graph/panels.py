"""Steps that eliminate several vertices with one border, by matrix products."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.products import add_at, dot, take, with_window
from ..sparse.stage import BlockStage, Step, Vectors
from .blocks import (
    Block,
    Outward,
    Square,
    back_through_panel,
    eliminate_panel,
    eliminate_panel_tangent,
    over,
    reciprocal,
    tangent_sources,
)
from .store import Store

Panels = tuple[Array, Any]
"""What one step stores: its entries, and its part of the ground's if there is one."""


class PanelStage(BlockStage):
    """The factor of a panel holds its shares, with the pivots and U in the other half of the diagonal block."""

    def eliminate(self, store: Store) -> Store:
        def step(store: Store, i: Step) -> tuple[Store, Panels]:
            block, outward = eliminate_panel(*self._read(store, i))
            shares = over(outward, block.pivots)
            return self._add_fill(store, i, dot(shares.mT, outward)), self._as_factor(store, block, shares)

        return self._sweep(step, store, reverse=False)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        def step(tangent: Store, i: Step) -> tuple[Store, Panels]:
            block, shares = self._read_factor(factor, i)
            d_block, d_outward = eliminate_panel_tangent(block, shares, *self._read(tangent, i))
            d_shares = over(d_outward - d_block.pivots * shares, block.pivots)
            half = dot(shares.mT, d_outward - d_block.pivots * shares / 2)
            return self._add_fill(tangent, i, half + half.mT), self._as_factor(tangent, d_block, d_shares)

        return self._sweep(step, tangent, reverse=False)

    def back(self, store: Store, currents: Vectors | None) -> Store:
        parity = 1 if currents is None else -1

        def step(store: Store, i: Step) -> tuple[Store, Panels]:
            block, shares = self._read_factor(store, i)
            pivots = block.pivots
            sources = reciprocal(pivots) if currents is None else over(self.read_rows(currents, i)[..., None], pivots)
            beyond = dot(shares, self._mesh(store, i, parity))
            return store, self._as_values(store, *back_through_panel(block, shares, sources, parity, beyond))

        return self._sweep(step, store, reverse=True)

    def back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        def step(tangent: Store, i: Step) -> tuple[Store, Panels]:
            (block, shares), (d_block, d_shares) = self._read_factor(factor, i), self._read_factor(tangent, i)
            inner, outer = self._read(values, i)
            within = dot(d_block.shares, inner) + dot(d_shares, outer.mT)
            moved = dot(d_block.shares, outer) + dot(d_shares, self._mesh(values, i, 1))
            sources = tangent_sources(block.pivots, d_block.pivots, (block.shares, within), (shares, moved))
            beyond = dot(shares, self._mesh(tangent, i, 1)) + moved
            return tangent, self._as_values(tangent, *back_through_panel(block, shares, sources, 1, beyond, within))

        return self._sweep(step, tangent, reverse=True)

    def forward(self, factor: Store, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Step) -> Vectors:
            block, shares = self._read_factor(factor._replace(ground=None), i)
            b = self.write_rows(b, i, dot(block.reach, self.read_rows(b, i)))
            return add_at(b, self.border_of(i), dot(shares.mT, self.read_rows(b, i)))

        return self.loop(step, b)

    def backward(self, factor: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> Vectors:
            block, shares = self._read_factor(factor._replace(ground=None), i)
            rows = self.read_rows(x, i) + dot(shares, take(x, self.border_of(i)))
            return self.write_rows(x, i, dot(block.reach.mT, rows))

        return self.loop(step, x, reverse=True)

    def pivots(self, factor: Store) -> Vectors:
        steps, batch, border = self.border.shape
        panel, row = jnp.divmod(jnp.arange(steps * batch * self.width, dtype=jnp.int32), self.width)
        return take(factor.entries, self.first_entry + (panel * (self.width + border) + row) * self.width + row)

    def _read(self, store: Store, i: Step) -> tuple[Square, Outward]:
        top, bottom = self.read(store.entries, i)
        if store.ground is not None:
            bottom = jnp.concatenate([bottom, self.read_rows(store.ground, i)[:, None]], axis=1)
        return top.mT, bottom.mT

    def _sweep(self, step: Callable[[Store, Step], tuple[Store, Panels]], store: Store, reverse: bool) -> Store:
        def write(store: Store, i: Step, panels: Panels) -> Store:
            entries = with_window(store.entries, self.first_entry + i * panels[0].size, panels[0].ravel())
            ground = None if store.ground is None else self.write_rows(store.ground, i, panels[1])
            return store._replace(entries=entries, ground=ground)

        start = jnp.int32(len(self.border) - 1 if reverse else 0)
        unchanged = jnp.concatenate(self.read(store.entries, start), axis=1)
        pending = unchanged, None if store.ground is None else self.read_rows(store.ground, start)
        return self.delayed_loop(step, write, store, pending, reverse)

    def _as_values(self, store: Store, inner: Square, outer: Outward) -> Panels:
        border = self.border.shape[2]
        panels = jnp.concatenate([inner.mT, outer[..., :border].mT], axis=1)
        return panels, None if store.ground is None else outer[..., border]

    def _read_factor(self, store: Store, i: Step) -> tuple[Block, Outward]:
        """The factor lies as the products need it, since a CPU takes twice as long over a transposed left factor."""
        packed, bottom = self.read(store.entries, i)
        shares = bottom.reshape(len(bottom), self.width, bottom.shape[1])
        if store.ground is not None:
            shares = jnp.concatenate([shares, self.read_rows(store.ground, i)[..., None]], axis=-1)
        reach = jnp.where(jnp.eye(self.width, dtype=bool)[None], 1, jnp.triu(packed))
        return Block(jnp.diagonal(packed, axis1=1, axis2=2)[..., None], jnp.tril(packed, -1).mT, reach.mT), shares

    def _as_factor(self, store: Store, block: Block, shares: Outward) -> Panels:
        _, batch, border = self.border.shape
        packed = block.shares if block.reach is None else block.shares + block.reach
        packed = jnp.where(jnp.eye(self.width, dtype=bool)[None], block.pivots, packed)
        panels = jnp.concatenate([packed.mT, shares[..., :border].reshape(batch, border, self.width)], axis=1)
        return panels, None if store.ground is None else shares[..., border]

    def _add_fill(self, store: Store, i: Step, fill: Square) -> Store:
        """The diagonal of the fill lands where no step reads it."""
        border = self.border.shape[2]
        entries = add_at(store.entries, self.targets_of(i), take(fill[:, :border, :border].ravel(), self.pack))
        ground = None if store.ground is None else add_at(store.ground, self.border_of(i), fill[:, border, :border])
        return store._replace(entries=entries, ground=ground)

    def _mesh(self, store: Store, i: Step, parity: int) -> Float[Array, "batch border border"]:
        mesh = take(store.entries, take(self.targets_of(i), self.unpack))
        if parity < 0:
            mesh = jnp.triu(mesh) - jnp.tril(mesh)
        if store.ground is None:
            return mesh
        ground = take(store.ground, self.border_of(i))[..., None]
        return jnp.block([[mesh, ground], [parity * ground.mT, jnp.zeros_like(ground, shape=(len(ground), 1, 1))]])
