"""Steps that eliminate single vertices, with no matrix product."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._linalg.products import add_at, added, short_sum, take
from ..sparse.stage import Stage, Step, Vectors
from .blocks import over, reciprocal
from .store import Store

Star = Float[Array, "batch _neighbours"]
Pivots = Float[Array, "batch 1"]


class ColumnStage(Stage):
    """A panel is a vertex's pivot and its conductances. `targets` leaves out the diagonal."""

    def eliminate(self, store: Store) -> Store:
        def halves(i: Step, pivot: Pivots, star: Star) -> tuple[Star]:
            # Split evenly between the two factors of the fill, the pivot lets neither underflow.
            return (star * _inverse_root(pivot),)

        return self._up(halves, store)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        def halves(i: Step, d_pivot: Pivots, d_star: Star) -> tuple[Star, Star]:
            pivot, star = self._read(factor, i)
            return star * _inverse_root(pivot), (d_star - over(d_pivot, pivot) * star / 2) * _inverse_root(pivot)

        return self._up(halves, tangent)

    def back(self, store: Store, currents: Vectors | None) -> Store:
        def row(store: Store, i: Step) -> Star:
            star = self._read(store, i)[1]
            shares = over(star, pivot := _sum(star))
            if currents is not None:
                return over(self.read_rows(currents, i), pivot) + self._times(shares, store, i, -1)
            t = self._times(shares, store, i, 1)
            return reciprocal(pivot) + t - _sum(shares * t) / 2

        return self._back(row, store)

    def back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        def row(tangent: Store, i: Step) -> Star:
            (pivot, star), d_star = self._read(factor, i), self._read(tangent, i)[1]
            shares, d_pivot = over(star, pivot), _sum(d_star)
            moved = self._times(over(d_star - d_pivot * shares, pivot), values, i, 1)
            t = self._times(shares, tangent, i, 1) + moved
            return t - over(over(d_pivot, pivot), pivot) - _sum(shares * (t + moved)) / 2

        return self._back(row, tangent)

    def forward(self, factor: Store, b: Vectors) -> Vectors:
        def step(state: tuple[Vectors, Array], i: Step) -> tuple[Vectors, Array]:
            # The next step's rows are read ahead, so that the scatter reads nothing of the array that it updates.
            b = add_at(state[0], self.border_of(i), self._shares(factor, i) * state[1])
            return b, self.read_rows(b, i + 1)

        return self.loop(step, (b, self.read_rows(b, jnp.int32(0))))[0]

    def backward(self, factor: Store, x: Vectors) -> Vectors:
        def rows(x: Vectors, i: Step) -> Array:
            return self.read_rows(x, i) + _sum(self._shares(factor, i) * take(x, self.border_of(i)))

        return self._delayed(rows, self.write_rows, x, self.read_rows(x, self._last))

    def pivots(self, factor: Store) -> Vectors:
        steps, batch, border = self.border.shape
        return factor.entries[self.first_entry : self.first_entry + steps * batch * (border + 1) : border + 1]

    def _shares(self, factor: Store, i: Step) -> Float[Array, "batch border 1"]:
        top, bottom = self.read(factor.entries, i)
        return over(bottom, top)

    def _up(self, halves: Callable[[Step, Pivots, Star], tuple[Star, ...]], store: Store) -> Store:
        """Each step adds the last one's fill and then writes its own pivots, so that no read fuses with a scatter."""

        def step(i: Step, state: tuple[Store, tuple[Star, ...]]) -> tuple[Store, tuple[Star, ...]]:
            store = self._add_fill(state[0], jnp.maximum(i - 1, 0), *zip(state[1], reversed(state[1])))
            star = self._read(store, i := jnp.minimum(i, self._last))[1]
            store = self._write(store, i, _sum(star), star)
            return store, halves(i, *self._read(store, i))

        nothing = tuple(map(jnp.zeros_like, halves(self._last, *self._read(store, self._last))))
        return lax.fori_loop(jnp.int32(0), jnp.int32(len(self.border) + 1), step, (store, nothing))[0]

    def _back(self, row: Callable[[Store, Step], Star], store: Store) -> Store:
        def write(store: Store, i: Step, star: Star) -> Store:
            return self._write(store, i, jnp.zeros_like(star, shape=(len(star), 1)), star)

        return self._delayed(row, write, store, self._read(store, self._last)[1])

    def _delayed(self, compute: Callable[[Any, Step], Array], write: Callable[..., Any], array: Any, now: Array) -> Any:
        return self.delayed_loop(lambda array, i: (array, compute(array, i)), write, array, now, reverse=True)

    @property
    def _last(self) -> Step:
        return jnp.int32(len(self.border) - 1)

    def _read(self, store: Store, i: Step) -> tuple[Pivots, Star]:
        pivot, star = (x[:, :, 0] for x in self.read(store.entries, i))
        return pivot, star if store.ground is None else jnp.concatenate([star, self.read_rows(store.ground, i)], 1)

    def _write(self, store: Store, i: Step, pivot: Pivots, star: Star) -> Store:
        border = self.border.shape[2]
        entries = self.write(store.entries, i, pivot[:, :, None], star[:, :border, None])
        ground = None if store.ground is None else self.write_rows(store.ground, i, star[:, border:])
        return store._replace(entries=entries, ground=ground)

    def _add_fill(self, store: Store, i: Step, *factors: tuple[Star, Star]) -> Store:
        """Add Σ a bᵀ between the neighbours."""
        border = self.border.shape[2]
        later, earlier = np.tril_indices(border, -1)
        fill = added(_columns(a, later) * _columns(b, earlier) for a, b in factors).ravel()
        store = store._replace(entries=add_at(store.entries, self.targets_of(i), fill))
        if store.ground is None:
            return store
        leak = added(a[:, :border] * b[:, border:] for a, b in factors)
        return store._replace(ground=add_at(store.ground, self.border_of(i), leak))

    def _times(self, weights: Star, store: Store, i: Step, parity: int) -> Star:
        """The weights times the matrix of the values between the neighbours."""
        border, addresses = self.border.shape[2], self._addresses(store, i)
        own = weights[:, :border]
        signed = own[:, :, None] if parity > 0 else own[:, :, None] * (1 - 2 * np.tri(border, dtype=own.dtype)[None])
        t = _sum(signed * take(store.entries, addresses))[:, 0]
        if store.ground is None:
            return t
        ground = take(store.ground, self.border_of(i))
        return jnp.concatenate([t + parity * weights[:, border:] * ground, _sum(own * ground)], axis=1)

    def _addresses(self, store: Store, i: Step) -> Int[Array, "batch border border"]:
        """`targets` as full blocks. The diagonal points past the end."""
        _, batch, border = self.border.shape
        later, earlier = np.tril_indices(border, -1)
        pair = np.full((border, border), len(later))
        pair[later, earlier] = np.arange(len(later))
        targets = self.targets_of(i).reshape(batch, len(later))
        padded = jnp.pad(targets, ((0, 0), (0, 1)), constant_values=len(store.entries))
        return _columns(padded, np.minimum(pair, pair.T))


def _sum(x: Array) -> Array:
    return short_sum(x, 1)


def _columns(x: Array, index: Int[np.ndarray, "..."]) -> Array:
    return jnp.take(x, index.astype(np.int32), axis=1, mode="clip")


def _inverse_root(pivot: Pivots) -> Pivots:
    return jnp.where(pivot > 0, lax.rsqrt(jnp.where(pivot > 0, pivot, 1)), 0)
