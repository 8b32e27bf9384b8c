"""Panels under the LDL rule: supernodal Cholesky, and selected inversion by Takahashi's recurrence in blocks.

A panel holds [−A; C], where A is a diagonal block of the matrix and C the negated rows below it. The dense root is a
panel with no border.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ....._linalg.cholesky import inverse_cholesky
from ....._linalg.products import add_at, dot, take
from ..sweeps import BySlot, Vectors
from .stage import Entries, PanelStage, Step, Store

# LAPACK is slow to start, so inside a loop it pays only on larger blocks than at the root.
_LEAST_LAPACK_ORDER = 128
_LEAST_LAPACK_ORDER_AT_ROOT = 64


class CholeskyStage(PanelStage):
    """The factor of a panel is [T; Y], where T is lower triangular with TᵀT = A⁻¹, and Y = C Tᵀ."""

    def eliminate(self, store: Store) -> Store:
        """The fill is C A⁻¹ Cᵀ = Y Yᵀ."""
        order = _LEAST_LAPACK_ORDER if self.border_size else _LEAST_LAPACK_ORDER_AT_ROOT

        def step(entries: Entries, i: Step) -> Entries:
            negated_block, c = self.read_top_and_bottom(entries, i)
            t = inverse_cholesky(-negated_block, order)
            entries = self._write(entries, i, t, dot(c, t.mT))
            _, y = self.read_top_and_bottom(entries, i)
            return self._add_fill(entries, i, dot(y, y.mT))

        return store._replace(entries=self.loop(step, store.entries))

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """A panel becomes [H; Q], where H = −T dA Tᵀ and Q = dC Tᵀ + Y H / 2. The fill moves by Q Yᵀ + Y Qᵀ."""

        def step(entries: Entries, i: Step) -> Entries:
            t, y = self.read_top_and_bottom(factor.entries, i)
            d_top, d_c = self.read_top_and_bottom(entries, i)
            symmetric = jnp.tril(d_top) + jnp.tril(d_top, -1).mT
            h = dot(dot(t, symmetric), t.mT)
            entries = self._write(entries, i, h, dot(d_c, t.mT) + dot(y, h) / 2)
            _, q = self.read_top_and_bottom(entries, i)
            half = dot(q, y.mT)
            return self._add_fill(entries, i, half + half.mT)

        return tangent._replace(entries=self.loop(step, tangent.entries))

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        """With the shares X = C A⁻¹ and the inverse Z on the border, a panel becomes [A⁻¹ + Xᵀ Z X; Z X]."""

        def step(entries: Entries, i: Step) -> Entries:
            t, y = self.read_top_and_bottom(entries, i)
            shares = dot(y, t)
            bottom = dot(take(entries, self.block_addresses(i)), shares)
            return self._write(entries, i, dot(t.mT, t) + dot(shares.mT, bottom), bottom)

        return store._replace(entries=self.loop(step, store.entries, reverse=True))

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        """The product rule on `sweep_back`, with d(A⁻¹) = Tᵀ H T and dX = (Q + Y H / 2) T."""

        def step(entries: Entries, i: Step) -> Entries:
            t, y = self.read_top_and_bottom(factor.entries, i)
            h, q = self.read_top_and_bottom(entries, i)
            _, bottom = self.read_top_and_bottom(values.entries, i)
            shares = dot(y, t)
            d_shares = dot(q + dot(y, h) / 2, t)
            block = self.block_addresses(i)
            d_bottom = dot(take(entries, block), shares) + dot(take(values.entries, block), d_shares)
            d_top = dot(t.mT, dot(h, t)) + dot(shares.mT, d_bottom) + dot(d_shares.mT, bottom)
            return self._write(entries, i, d_top, d_bottom)

        return tangent._replace(entries=self.loop(step, tangent.entries, reverse=True))

    def pivots(self, factor: Store) -> Float[Array, " own_slots"]:
        return take(factor.entries, self.diagonal_addresses()) ** -2

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Step) -> Vectors:
            t, y = self.read_top_and_bottom(factor.entries, i)
            b = self.write_rows(b, i, dot(t, self.read_rows(b, i)) / _diagonal(t))
            return add_at(b, self.border_at(i), dot(y, self.read_rows(b, i) * _diagonal(t)))

        return self.loop(step, b)

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> Vectors:
            t, y = self.read_top_and_bottom(factor.entries, i)
            rows = self.read_rows(x, i) / _diagonal(t) + dot(y.mT, take(x, self.border_at(i)))
            return self.write_rows(x, i, dot(t.mT, rows))

        return self.loop(step, x, reverse=True)

    def _write(self, entries: Entries, i: Step, top: Array, bottom: Array) -> Entries:
        return self.write_panels(entries, i, jnp.concatenate([top, bottom], axis=1))

    def _add_fill(self, entries: Entries, i: Step, fill: Float[Array, "per_step border border"]) -> Entries:
        return add_at(entries, self.targets_at(i), take(fill.ravel(), self.pack))


def _diagonal(t: Float[Array, "per_step width width"]) -> Float[Array, "per_step width 1"]:
    """D^-½. The rows of T, divided by it, are those of the inverse of the unit triangular factor."""
    return jnp.diagonal(t, axis1=1, axis2=2)[..., None]
