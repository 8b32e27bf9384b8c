"""Stages of panels under the graph rule. `blocks` has the mathematics of a panel, and this moves it in and out.

Here a panel has a row for each of its vertices, and the ground, if there is one, is the last column of its border.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ....._linalg.products import add_at, dot, take
from ..rules import RESISTANCES, Rule, divide, reciprocal, recurrence_of, tangent_source
from ..sweeps import BySlot, Vectors
from .blocks import (
    BlockFactor,
    Square,
    ToBorder,
    eliminate_panel,
    eliminate_panel_tangent,
    row_sums,
    sweep_panel_back,
)
from .stage import PanelStage, Step, Store


class _Stored(NamedTuple):
    """What one step writes."""

    panels: Float[Array, "per_step height width"]
    ground: Float[Array, "per_step width"] | None


class GraphPanelStage(PanelStage):
    def eliminate(self, store: Store) -> Store:
        def step(store: Store, i: Step) -> tuple[Store, _Stored]:
            factor, conductances = eliminate_panel(*self._read(store, i))
            shares = divide(conductances, factor.pivots)
            store = self._add_fill(store, i, dot(shares.mT, conductances))
            return store, self._pack_factor(factor, shares)

        return self._sweep(step, store, reverse=False)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """With the border's shares P and Q = dC − ½ dD P, the fill moves by Pᵀ Q + Qᵀ P."""

        def step(tangent: Store, i: Step) -> tuple[Store, _Stored]:
            panel, shares = self._read_factor(factor, i)
            d_panel, d_conductances = eliminate_panel_tangent(panel, shares, *self._read(tangent, i))
            d_shares = divide(d_conductances - d_panel.pivots * shares, panel.pivots)
            half = dot(shares.mT, d_conductances - d_panel.pivots * shares / 2)
            tangent = self._add_fill(tangent, i, half + half.mT)
            return tangent, self._pack_factor(d_panel, d_shares)

        return self._sweep(step, tangent, reverse=False)

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        recurrence = recurrence_of(Rule.GRAPH, has_currents=currents is not None)

        def step(store: Store, i: Step) -> tuple[Store, _Stored]:
            panel, shares = self._read_factor(store, i)
            if currents is None:
                sources = reciprocal(panel.pivots)
            else:
                sources = divide(self.read_rows(currents, i)[..., None], panel.pivots)
            t = dot(shares, self._border_block(store, i, recurrence.parity))
            return store, self._pack_results(*sweep_panel_back(recurrence, panel, shares, sources, t))

        return self._sweep(step, store, reverse=True)

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        def step(tangent: Store, i: Step) -> tuple[Store, _Stored]:
            panel, shares = self._read_factor(factor, i)
            d_panel, d_shares = self._read_factor(tangent, i)
            within, to_border = self._read(values, i)

            # These are dP R, on the panel and on its border.
            moved_within = dot(d_panel.shares, within) + dot(d_shares, to_border.mT)
            moved_on_border = dot(d_panel.shares, to_border) + dot(d_shares, self._border_block(values, i, 1))
            shares_dot_moved = row_sums(panel.shares * moved_within) + row_sums(shares * moved_on_border)

            sources = tangent_source(RESISTANCES, panel.pivots, d_panel.pivots, shares_dot_moved)
            d_t = dot(shares, self._border_block(tangent, i, 1)) + moved_on_border
            results = sweep_panel_back(RESISTANCES, panel, shares, sources, d_t, moved_within)
            return tangent, self._pack_results(*results)

        return self._sweep(step, tangent, reverse=True)

    def pivots(self, factor: Store) -> Float[Array, " own_slots"]:
        return take(factor.entries, self.diagonal_addresses())

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Step) -> Vectors:
            panel, shares = self._read_factor(factor._replace(ground=None), i)
            b = self.write_rows(b, i, dot(panel.inverse, self.read_rows(b, i)))
            return add_at(b, self.border_at(i), dot(shares.mT, self.read_rows(b, i)))

        return self.loop(step, b)

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> Vectors:
            panel, shares = self._read_factor(factor._replace(ground=None), i)
            rows = self.read_rows(x, i) + dot(shares, take(x, self.border_at(i)))
            return self.write_rows(x, i, dot(panel.inverse.mT, rows))

        return self.loop(step, x, reverse=True)

    def _sweep(self, step: Callable[[Store, Step], tuple[Store, _Stored]], store: Store, reverse: bool) -> Store:
        return self.loop_with_late_writes(step, self._read_stored, self._write_stored, store, reverse)

    def _read_stored(self, store: Store, i: Step) -> _Stored:
        ground = None if store.ground is None else self.read_rows(store.ground, i)
        return _Stored(self.read_panels(store.entries, i), ground)

    def _write_stored(self, store: Store, i: Step, stored: _Stored) -> Store:
        store = store._replace(entries=self.write_panels(store.entries, i, stored.panels))
        if store.ground is None or stored.ground is None:
            return store
        return store._replace(ground=self.write_rows(store.ground, i, stored.ground))

    def _read(self, store: Store, i: Step) -> tuple[Square, ToBorder]:
        """Conductances or results, within the panel and to its border."""
        top, bottom = self.read_top_and_bottom(store.entries, i)
        if store.ground is not None:
            bottom = jnp.concatenate([bottom, self.read_rows(store.ground, i)[:, None]], axis=1)
        return top.mT, bottom.mT

    def _pack_results(self, within: Square, to_border: ToBorder) -> _Stored:
        panels = jnp.concatenate([within.mT, to_border[..., : self.border_size].mT], axis=1)
        return _Stored(panels, self._ground_column(to_border))

    def _pack_factor(self, factor: BlockFactor, border_shares: ToBorder) -> _Stored:
        """The shares, the pivots and U fit in one square, since the shares and U are triangular and U's diagonal is 1.

        The border's shares are reshaped and not transposed. They then lie as the products need them, and a CPU would
        take twice as long over a transposed left factor.
        """
        square = factor.shares if factor.inverse is None else factor.shares + factor.inverse
        square = jnp.where(jnp.eye(self.width, dtype=bool)[None], factor.pivots, square)
        bottom = border_shares[..., : self.border_size].reshape(self.per_step, self.border_size, self.width)
        return _Stored(jnp.concatenate([square.mT, bottom], axis=1), self._ground_column(border_shares))

    def _read_factor(self, store: Store, i: Step) -> tuple[BlockFactor, ToBorder]:
        """Undo `_pack_factor`."""
        top, bottom = self.read_top_and_bottom(store.entries, i)
        border_shares = bottom.reshape(self.per_step, self.width, self.border_size)
        if store.ground is not None:
            border_shares = jnp.concatenate([border_shares, self.read_rows(store.ground, i)[..., None]], axis=-1)
        factor = BlockFactor(
            pivots=jnp.diagonal(top, axis1=1, axis2=2)[..., None],
            shares=jnp.tril(top, -1).mT,
            inverse=jnp.where(jnp.eye(self.width, dtype=bool)[None], 1, jnp.triu(top)).mT,
        )
        return factor, border_shares

    def _ground_column(self, to_border: ToBorder) -> Float[Array, "per_step width"] | None:
        has_ground = to_border.shape[-1] > self.border_size
        return to_border[..., self.border_size] if has_ground else None

    def _add_fill(self, store: Store, i: Step, fill: Square) -> Store:
        """The diagonal of the fill lands on entries that the graph rule never reads."""
        size = self.border_size
        lower_triangles = take(fill[:, :size, :size].ravel(), self.pack)
        store = store._replace(entries=add_at(store.entries, self.targets_at(i), lower_triangles))
        if store.ground is None:
            return store
        return store._replace(ground=add_at(store.ground, self.border_at(i), fill[:, size, :size]))

    def _border_block(self, store: Store, i: Step, parity: int) -> Float[Array, "per_step border border"]:
        """The results among each panel's border."""
        block = take(store.entries, self.block_addresses(i))
        if parity < 0:  # Each stored voltage is that from the earlier slot to the later.
            block = jnp.triu(block) - jnp.tril(block)
        if store.ground is None:
            return block
        to_ground = take(store.ground, self.border_at(i))[..., None]
        corner = jnp.zeros_like(to_ground, shape=(self.per_step, 1, 1))
        return jnp.block([[block, to_ground], [parity * to_ground.mT, corner]])
