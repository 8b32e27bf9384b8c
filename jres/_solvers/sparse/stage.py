"""The loops of the sparse plan, each over one flat array that it updates in place."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._linalg.cholesky import inverse_cholesky, triangular_gram
from ..._linalg.products import Table, add_at, dot, take

Store = Float[Array, " entries"]
Vectors = Float[Array, "n k"]

# LAPACK is slow to start, so inside a loop it pays only on larger blocks than at the root.
_BORDERING_ORDER, _ROOT_BORDERING_ORDER = 128, 64


class Stage(eqx.Module):
    """A loop over batches of panels. A panel [A; C] is a diagonal block of M and the rows below it.

    `eliminate` overwrites it with [T; Y], where TᵀT = A⁻¹ and Y = C Tᵀ. `invert` overwrites that with the
    same entries of M⁻¹.

    A step reads back what it has just written before it scatters. Otherwise XLA may fuse a read of the old
    array into the scatter, and then copy the whole array at every step.
    """

    border: Int[Table, "steps batch border"]
    """The rows of C."""
    targets: Int[Table, "steps batch*pairs"]
    """Where the lower triangle of the block on those rows is stored."""
    pack: Int[Table, " batch*pairs"]
    unpack: Int[Table, "batch border border"]
    """From full symmetric blocks to their lower triangles, and back."""
    width: int = eqx.field(static=True)
    first_slot: int = eqx.field(static=True)
    first_entry: int = eqx.field(static=True)

    def eliminate(self, store: Store) -> Store:
        def step(store: Store, i: Array, targets: Array) -> Store:
            a, c = self._read(store, i)
            t = inverse_cholesky(a, _BORDERING_ORDER if c.size else _ROOT_BORDERING_ORDER)
            store = self._write(store, i, t, dot(c, t.mT))
            y = self._read(store, i)[1]
            return add_at(store, targets, -take(dot(y, y.mT).ravel(), self.pack))

        return self._loop(step, store, self.targets)

    def invert(self, store: Store) -> Store:
        def step(store: Store, i: Array, targets: Array) -> Store:
            t, y = self._read(store, i)
            x = dot(y, t)
            product = dot(take(store, take(targets, self.unpack)), x)
            return self._write(store, i, triangular_gram(t) + dot(x.mT, product), -product)

        return self._loop(step, store, self.targets, reverse=True)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """Overwrite [dA; dC] with [H; Q], where H = T dA Tᵀ and Q = dC Tᵀ − Y H / 2. Then d(YYᵀ) = QYᵀ + YQᵀ."""

        def step(tangent: Store, i: Array, targets: Array) -> Store:
            (t, y), (da, dc) = self._read(factor, i), self._read(tangent, i)
            h = dot(dot(t, jnp.tril(da) + jnp.tril(da, -1).mT), t.mT)
            tangent = self._write(tangent, i, h, dot(dc, t.mT) - dot(y, h) / 2)
            half = dot(self._read(tangent, i)[1], y.mT)
            return add_at(tangent, targets, -take((half + half.mT).ravel(), self.pack))

        return self._loop(step, tangent, self.targets)

    def invert_tangent(self, factor: Store, inverse: Store, tangent: Store) -> Store:
        """Overwrite [H; Q] with the derivative of M⁻¹."""

        def step(tangent: Store, i: Array, targets: Array) -> Store:
            (t, y), (h, q), block = self._read(factor, i), self._read(tangent, i), take(targets, self.unpack)
            x, dx = dot(y, t), dot(q - dot(y, h) / 2, t)
            product = dot(take(tangent, block), x) + dot(take(inverse, block), dx)
            top = dot(x.mT, product) - dot(dx.mT, self._read(inverse, i)[1]) - dot(t.mT, dot(h, t))
            return self._write(tangent, i, top, -product)

        return self._loop(step, tangent, self.targets, reverse=True)

    def forward(self, store: Store, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Array, border: Array) -> Vectors:
            t, y = self._read(store, i)
            b = self._write_rows(b, i, dot(t, self._read_rows(b, i)))
            return add_at(b, border, -dot(y, self._read_rows(b, i)))

        return self._loop(step, b, self.border)

    def backward(self, store: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Array, border: Array) -> Vectors:
            t, y = self._read(store, i)
            return self._write_rows(x, i, dot(t.mT, self._read_rows(x, i) - dot(y.mT, take(x, border))))

        return self._loop(step, x, self.border, reverse=True)

    def _loop(self, step: Callable[..., Array], start: Array, table: Array, reverse: bool = False) -> Array:
        def body(count: Array, carry: Array) -> Array:
            i = len(table) - 1 - count if reverse else count
            return step(carry, i, lax.dynamic_index_in_dim(table, i, keepdims=False, allow_negative_indices=False))

        return lax.fori_loop(0, len(table), body, start)

    def _read(self, store: Store, i: Array) -> tuple[Array, Array]:
        _, batch, border = self.border.shape
        size = batch * (self.width + border) * self.width
        panels = lax.dynamic_slice_in_dim(store, self.first_entry + i * size, size, allow_negative_indices=False)
        panels = panels.reshape(batch, -1, self.width)
        return panels[:, : self.width], panels[:, self.width :]

    def _write(self, store: Store, i: Array, top: Array, bottom: Array) -> Store:
        flat = jnp.concatenate([top, bottom], axis=1).ravel()
        return lax.dynamic_update_slice(store, flat, [self.first_entry + i * flat.size], allow_negative_indices=False)

    def _read_rows(self, x: Vectors, i: Array) -> Float[Array, "batch width k"]:
        batch = self.border.shape[1]
        rows = lax.dynamic_slice_in_dim(x, self.first_slot + i * batch * self.width, batch * self.width)
        return rows.reshape(batch, self.width, x.shape[1])

    def _write_rows(self, x: Vectors, i: Array, rows: Float[Array, "batch width k"]) -> Vectors:
        count = len(rows) * self.width
        return lax.dynamic_update_slice_in_dim(x, rows.reshape(count, x.shape[1]), self.first_slot + i * count, 0)
