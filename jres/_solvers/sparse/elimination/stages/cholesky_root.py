"""A shortcut through a dense graph for a GPU, where the results are wanted in float32.

The sweeps launch several kernels for each vertex, and cuSOLVER's Cholesky launches a few in all. Cholesky subtracts,
but in float64 it has 29 bits to spare. So each operation is first done that way, together with a bound on its error.
Only if the bound fails, for any member of a batch, do the exact sweeps run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ....._jax.calls import call_in_float64
from ....._jax.mapped import anywhere
from ....._linalg.cholesky import inverse_cholesky
from ....._linalg.components import are_connected
from ....._linalg.products import dot
from ..sweeps import BySlot, Vectors
from .blocks import Rows
from .root import GraphRoot
from .stage import Store

Square = Float[Array, "count order order"]
ByVertex = Bool[Array, "count order"]

_WANTED_ERROR = 1e-7
"""About the rounding of a float32."""


class _Inverse(NamedTuple):
    """Of the Laplacian without the rows that would have a pivot of 0."""

    root: Square
    """T, with TᵀT the inverse. The rows that are left out are zero."""
    inverse_root_pivots: Float[Array, "count order 1"]
    """The diagonal of T, with 1 for those rows."""
    is_kept: ByVertex


class CholeskyFirstRoot(GraphRoot):
    """Its forward sweep leaves the conductances as they are. Each operation factors them, and XLA shares that work."""

    def eliminate(self, store: Store) -> Store:
        """Only find the pivots that are not 0: all but the last of each component that has no ground."""
        conductances = self._read_upper(store)
        connected = are_connected(conductances[..., : self.order] > 0)
        reaches_ground = (conductances[..., self.order :] > 0).any(axis=-1)
        is_later = ~jnp.tri(self.order, dtype=bool)[None]
        return store._replace(root=(connected & (is_later | reaches_ground[:, None])).any(axis=-1))

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        return tangent

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        has_ground = store.ground is not None
        if currents is None:
            results, is_accurate = self._attempt(lambda inverse: _resistances(inverse, has_ground), store)
        else:
            rows = self._rows(currents)[..., None]
            results, is_accurate = self._attempt(lambda inverse, y: _voltages(inverse, y, has_ground), store, rows)
        fast = self._write(store, results, parity=1 if currents is None else -1)
        return _or_exactly(is_accurate, fast, lambda: self._exact.sweep_back(self._exact.eliminate(store), currents))

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        def exactly() -> Store:
            eliminated = self._exact.eliminate(factor)
            d_eliminated = self._exact.eliminate_tangent(eliminated, tangent)
            return self._exact.sweep_back_tangent(eliminated, values, d_eliminated)

        results, is_accurate = self._attempt(_resistance_tangents, factor, self._read_upper(tangent))
        return _or_exactly(is_accurate, self._write(tangent, results, parity=1), exactly)

    def pivots(self, factor: Store) -> Float[Array, " own_slots"]:
        pivots, is_accurate = self._attempt(_pivots, factor)
        return _or_exactly(is_accurate, pivots, lambda: self._exact.pivots(self._exact.eliminate(factor)))

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        rows, is_accurate = self._attempt(_solve_lower, factor, self._rows(b))
        fast = self._with_rows(b, rows)
        return _or_exactly(is_accurate, fast, lambda: self._exact.solve_lower(self._exact.eliminate(factor), b))

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        rows, is_accurate = self._attempt(_solve_upper, factor, self._rows(x))
        fast = self._with_rows(x, rows)
        return _or_exactly(is_accurate, fast, lambda: self._exact.solve_upper(self._exact.eliminate(factor), x))

    @property
    def _exact(self) -> GraphRoot:
        return GraphRoot(self.first_slot, self.first_entry, self.count, self.order)

    def _attempt(self, operation: Callable[..., Array], store: Store, *arrays: Array) -> tuple[Array, Bool[Array, ""]]:
        """`operation(inverse, *arrays)` in float64, and whether it can be trusted."""

        def in_float64(conductances: Rows, is_kept: ByVertex, *arrays: Array) -> tuple[Array, Array]:
            identity = jnp.eye(self.order, dtype=conductances.dtype)[None]
            laplacian = _laplacian(conductances)
            both_kept = is_kept[:, :, None] & is_kept[:, None]
            root = jax.vmap(inverse_cholesky)(jnp.where(both_kept, laplacian, identity))
            inverse = _Inverse(jnp.where(both_kept, root, 0), _diagonal(root), is_kept)
            # This is the free bound of every Cholesky plan, 2 ε Σ M_ii (M⁻¹)_ii. A breakdown makes it NaN.
            condition = jnp.sum(_diagonal(laplacian).mT * inverse.root**2, axis=(1, 2))
            is_accurate = jnp.all(2 * jnp.finfo(root.dtype).eps * condition <= _WANTED_ERROR)
            return operation(inverse, *arrays), is_accurate

        return call_in_float64(in_float64, self._read_upper(store), store.root, *arrays, result=store.entries.dtype)


def _or_exactly(is_accurate: Bool[Array, ""], fast: Any, exactly: Callable[[], Any]) -> Any:
    return lax.cond(anywhere(~is_accurate), exactly, lambda: fast)


def _laplacian(conductances: Rows) -> Square:
    """A last column, where there is one, leads to the ground."""
    order = conductances.shape[1]
    links = conductances[..., :order] + conductances[..., :order].mT
    degrees = links.sum(axis=-1, keepdims=True) + conductances[..., order:].sum(axis=-1, keepdims=True)
    return jnp.where(jnp.eye(order, dtype=bool)[None], degrees, -links)


def _diagonal(square: Square) -> Float[Array, "count order 1"]:
    return jnp.diagonal(square, axis1=1, axis2=2)[..., None]


def _on_differences(form: Square, has_ground: bool) -> Array:
    """A symmetric form at e_u − e_v for all pairs. The ground is one more vertex, on which the form vanishes."""
    if has_ground:
        form = jnp.pad(form, ((0, 0), (0, 1), (0, 1)))
    one_way = _diagonal(form) - form
    return one_way + one_way.mT


def _resistances(inverse: _Inverse, has_ground: bool) -> Array:
    return _on_differences(dot(inverse.root.mT, inverse.root), has_ground)


def _resistance_tangents(inverse: _Inverse, d_conductances: Rows) -> Array:
    """The inverse moves by −Tᵀ (T dM Tᵀ) T. In that order the products lose no more digits than r does."""
    root = inverse.root
    whitened = dot(dot(root, _laplacian(d_conductances)), root.mT)
    has_ground = d_conductances.shape[2] > d_conductances.shape[1]
    return -_on_differences(dot(root.mT, dot(whitened, root)), has_ground)


def _voltages(inverse: _Inverse, arrived: Float[Array, "count order 1"], has_ground: bool) -> Array:
    potentials = dot(inverse.root.mT, inverse.inverse_root_pivots * arrived)
    if has_ground:
        potentials = jnp.pad(potentials, ((0, 0), (0, 1), (0, 0)))
    return potentials - potentials.mT


def _pivots(inverse: _Inverse) -> Float[Array, " own_slots"]:
    return jnp.where(inverse.is_kept, inverse.inverse_root_pivots[..., 0] ** -2, 0).ravel()


def _solve_lower(inverse: _Inverse, b: Float[Array, "count order k"]) -> Float[Array, "count order k"]:
    """L⁻¹ = D^½ T. A row whose pivot is 0 gets 0, which is all that is ever made of it."""
    return dot(inverse.root, b) / inverse.inverse_root_pivots


def _solve_upper(inverse: _Inverse, x: Float[Array, "count order k"]) -> Float[Array, "count order k"]:
    return dot(inverse.root.mT, x / inverse.inverse_root_pivots)
