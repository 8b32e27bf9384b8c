"""Factorisation, selected inversion and solves, each a few loops over one flat array."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._linalg.calls import call_symmetric
from ..._linalg.cholesky import BORDERING_ORDER, inverse_cholesky, triangular_gram
from ..._linalg.columns import Incidence
from ..._linalg.products import add_at, dot, take
from ..plan import Plan, Scalar, Weights

Store = Float[Array, " entries"]
Vectors = Float[Array, "n k"]


class Stage(eqx.Module):
    """A loop over batches of panels. A panel [A; C] is a diagonal block of M and the rows below it.

    `eliminate` overwrites it with [T; Y], where TᵀT = A⁻¹ and Y = C Tᵀ. `invert` overwrites that with the
    same entries of M⁻¹.
    """

    border: Int[Array, "steps batch border"]
    """The rows of C."""
    targets: Int[Array, "steps batch pairs"]
    """Where the lower triangle of the block on those rows is stored."""
    pack: Int[Array, " pairs"]
    unpack: Int[Array, "border border"]
    width: int = eqx.field(static=True)
    first_slot: int = eqx.field(static=True)
    first_entry: int = eqx.field(static=True)

    def eliminate(self, store: Store) -> Store:
        def step(store: Store, i: Array, targets: Array) -> Store:
            a, c = self._read(store, i)
            # LAPACK, one block at a time, wins once blocks are large enough to hide the loop.
            t = lax.map(inverse_cholesky, a) if self.width > BORDERING_ORDER else jax.vmap(inverse_cholesky)(a)
            y = dot(c, t.mT)
            update = jax.vmap(take, (0, None))(dot(y, y.mT).reshape(len(y), -1), self.pack)
            return add_at(self._write(store, i, t, y), targets, -update)

        return self._loop(step, store, self.targets)

    def invert(self, store: Store) -> Store:
        def step(store: Store, i: Array, targets: Array) -> Store:
            t, y = self._read(store, i)
            x = dot(y, t)
            below = -dot(take(store, jax.vmap(take, (0, None))(targets, self.unpack)), x)
            return self._write(store, i, jax.vmap(triangular_gram)(t) - dot(x.mT, below), below)

        return self._loop(step, store, self.targets, reverse=True)

    def forward(self, store: Store, b: Vectors) -> Vectors:
        def step(b: Vectors, i: Array, border: Array) -> Vectors:
            t, y = self._read(store, i)
            own = dot(t, self._read_rows(b, i))
            return add_at(self._write_rows(b, i, own), border, -dot(y, own))

        return self._loop(step, b, self.border)

    def backward(self, store: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Array, border: Array) -> Vectors:
            t, y = self._read(store, i)
            return self._write_rows(x, i, dot(t.mT, self._read_rows(x, i) - dot(y.mT, take(x, border))))

        return self._loop(step, x, self.border, reverse=True)

    def _loop(self, step: Callable[..., Array], start: Array, table: Array, reverse: bool = False) -> Array:
        inputs = jnp.arange(len(table), dtype=jnp.int32), table
        return lax.scan(lambda carry, x: (step(carry, *x), None), start, inputs, reverse=reverse)[0]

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


class SparsePlan(Plan):
    columns: Incidence
    coordinates: Incidence
    stages: tuple[Stage, ...]
    pairs: Int[Array, "m pairs"]
    """Where the entry of M is stored, for each pair of faces of a simplex."""
    diagonal: Int[Array, " n"]
    entries: int = eqx.field(static=True)

    def factor(self, w: Weights) -> Store:
        return self._factor_shifted(w, self.padding(w.dtype))

    def substitute(self, factor: Store, b: Vectors) -> Vectors:
        for stage in self.stages:
            b = stage.forward(factor, b)
        for stage in reversed(self.stages):
            b = stage.backward(factor, b)
        return b

    def resistance(self, w: Weights) -> tuple[Weights, Scalar]:
        r, diagonal = self._selected(w)
        return r, lax.stop_gradient(jnp.sum(self.columns.gram_diagonal(w) * diagonal))

    def inverse_diagonal(self, w: Weights) -> Float[Array, " faces"]:
        return self.coordinates.apply_transpose(self._selected(w)[1][:, None])[:, 0]

    def log_determinant(self, w: Weights) -> Scalar:
        return _log_determinant(self, w)

    def _selected(self, w: Weights) -> list[Array]:
        return jnp.split(_gradient(self, jnp.concatenate([w, self.padding(w.dtype)])), [len(w)])

    def _pair_signs(self) -> tuple[Int[Array, "m pairs"], Int[np.ndarray, " pairs"]]:
        """The product of the signs of each pair of faces, and how often the pair occurs in the symmetric M."""
        first, second = np.tril_indices(self.columns.sign.shape[1])
        return self.columns.sign[:, first] * self.columns.sign[:, second], (2 - (first == second)).astype(np.int8)

    def _factor_shifted(self, w: Weights, shift: Float[Array, " n"]) -> Store:
        store = add_at(jnp.zeros(self.entries, w.dtype), self.diagonal, shift)
        store = add_at(store, self.pairs, w[:, None] * self._pair_signs()[0])
        for stage in self.stages:
            store = stage.eliminate(store)
        return store


def _selected_inverse(plan: SparsePlan, values: Float[Array, " m+n"]) -> Float[Array, " m+n"]:
    """r and diag M⁻¹: the gradient of log det(C W Cᵀ + diag s) with respect to values = [w; s]."""
    store = plan._factor_shifted(*jnp.split(values, [len(plan.pairs)]))
    for stage in reversed(plan.stages):
        store = stage.invert(store)
    signs, copies = plan._pair_signs()
    return jnp.concatenate([jnp.sum(signs * copies * take(store, plan.pairs), axis=1), take(store, plan.diagonal)])


_gradient = jax.custom_jvp(_selected_inverse)


@_gradient.defjvp
def _gradient_jvp(primals: tuple[SparsePlan, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    """A Hessian is symmetric, so reverse mode can run forwards too, and keep no history of the loops."""

    def hessian_times(operands: tuple[SparsePlan, Array], v: Array) -> Array:
        plan, values = operands
        return jax.jvp(lambda values: _selected_inverse(plan, values), (values,), (v,))[1]

    return _gradient(*primals), call_symmetric(hessian_times, primals, tangents[1])


@jax.custom_jvp
def _log_determinant(plan: SparsePlan, w: Weights) -> Scalar:
    return -2 * jnp.log(take(plan.factor(w), plan.diagonal[:-1])).sum()


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[SparsePlan, Weights], tangents: tuple[Any, Weights]) -> tuple[Scalar, Scalar]:
    plan, w = primals
    return _log_determinant(plan, w), jnp.sum(plan.resistance(w)[0] * tangents[1])
