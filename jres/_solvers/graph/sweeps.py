"""The way up and the way back through all the stages of a plan, and their derivatives."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.fields import Field, field_at
from ..._linalg.products import Table, add_at, take
from ..sparse.stage import Vectors
from .blocks import over
from .columns import ColumnStage
from .panels import PanelStage
from .root import Root
from .store import Store

Terms = Float[Array, "terms *lanes"]
"""A number for each link and then, if there is a ground, for each slot."""
Currents = Float[Array, " slots"]
WayBack = tuple[Store, Terms]
"""The values on all the pairs that are stored, and on the links alone."""

_UNSCALED_EXPONENT = 40


class Sweeps(eqx.Module):
    """An order of elimination, and the pairs of vertices that conductances go in on and results come out on.

    One spare slot and one spare entry come last, and hold 0. Padding points past them.
    """

    stages: tuple[ColumnStage | PanelStage | Root, ...]
    links: Int[Table, "*batch links"]
    """Where each pair is stored."""
    slots: int = eqx.field(static=True)
    entries: int = eqx.field(static=True)
    in_lanes: bool = eqx.field(static=True)
    """Whether a batch of weights is best kept on the last axis, where every gather moves a contiguous row."""

    @property
    def is_dense(self) -> bool:
        """Whether the root is all there is."""
        return type(self.stages[0]) is Root


class Factor(NamedTuple):
    store: Store
    scale: Float[Array, "*lanes"]
    """The power of two that the conductances were multiplied by."""


def dense_sweeps(ends: Int[Table, "*batch m 2"], real: Bool[Table, "*batch m"], count: int, order: int) -> Sweeps:
    """For `count` blocks of this order, with the ends of the edges as slots. They may be traced."""
    xp, entries = ends.__array_namespace__(), count * order**2 + 1
    links = xp.where(real, dense_addresses(ends[..., 0], ends[..., 1], count, order), entries)
    return Sweeps((Root(count, order, 0, 0),), links.astype("int32"), count * order + 1, entries, False)


def dense_addresses(u: Int[Table, "..."], v: Int[Table, "..."], count: int, order: int) -> Int[Table, "..."]:
    """Where two slots' entry is stored; past the end for one slot twice, and for slots in different blocks."""
    xp = u.__array_namespace__()
    later, earlier = xp.maximum(u, v), xp.minimum(u, v)
    linked = (u != v) & (later // order == earlier // order) & (later < count * order)
    return xp.where(linked, later * order + earlier % order, count * order**2 + 1)


def _along_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap` would move a batch to the front of each loop's array. This keeps it at the back where that is faster."""
    laned = custom_vmap(function := jax.jit(function))  # quantities then share one trace

    @laned.def_vmap
    def rule(size: Any, batched: list[Any], sweeps: Sweeps, *arrays: Any) -> tuple[Any, Any]:
        if any(jax.tree.leaves(batched[0])):
            results = jax.vmap(function, jax.tree.map(lambda b: 0 if b else None, batched))(sweeps, *arrays)
        else:

            def at_back(x: Array, is_batched: bool) -> Array:
                return jnp.moveaxis(x, 0, -1) if is_batched else jnp.broadcast_to(x[..., None], (*x.shape, size))

            results = laned(sweeps, *jax.tree.map(at_back, list(arrays), batched[1:]))
            results = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)
        return results, jax.tree.map(lambda _: True, results)

    return functools.wraps(function)(lambda sweeps, *arrays: (laned if sweeps.in_lanes else function)(sweeps, *arrays))


@_along_lanes
def eliminate(sweeps: Sweeps, conductances: Terms) -> Factor:
    scale = _centring(lax.stop_gradient(conductances))
    store = _assemble(sweeps, conductances * scale[None])
    for stage in sweeps.stages:
        store = stage.eliminate(store)
    return Factor(store, scale)


def resistances(sweeps: Sweeps, conductances: Terms, factor: Factor, way_back: WayBack | None = None) -> Terms:
    """The resistance across each link and to the ground. Together they are the gradient of the log-determinant."""
    return field_at(_RESISTANCES, (sweeps, factor, *(way_back or go_back(sweeps, factor, None))), conductances)


@jax.custom_jvp
def log_determinant(sweeps: Sweeps, conductances: Terms, factor: Factor) -> Float[Array, ""]:
    d = pivots(sweeps, factor)
    return jnp.sum(jnp.log(jnp.where(d > 0, d, factor.scale)) - jnp.log(factor.scale))


@log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Sweeps, Terms, Factor], tangents: Any) -> tuple[Array, Array]:
    sweeps, conductances, factor = primals
    gradient = resistances(sweeps, conductances, lax.stop_gradient(factor))
    return log_determinant(*primals), jnp.sum(gradient * tangents[1])


@jax.custom_jvp
def energy(
    sweeps: Sweeps, conductances: Terms, factor: Factor, sources: Currents, arrived: Currents
) -> Float[Array, ""]:
    """The power of constant currents into the ground, given what `forward` makes of them.

    Its gradient comes from voltages that never were potentials, and so never cancel.
    """
    return jnp.sum(arrived * over(arrived, pivots(sweeps, factor))) * factor.scale


@energy.defjvp
def _energy_jvp(primals: tuple[Sweeps, Terms, Factor, Currents, Currents], tangents: Any) -> tuple[Array, Array]:
    sweeps, conductances, *constants = primals
    squares = field_at(_SQUARED_VOLTAGES, (sweeps, *constants), conductances)
    return energy(*primals), -jnp.sum(squares * tangents[1])


@jax.jit
def forward(sweeps: Sweeps, factor: Factor, b: Vectors) -> Vectors:
    """The current that has reached each vertex when its turn comes."""
    for stage in sweeps.stages:
        b = stage.forward(factor.store, b)
    return b


@jax.jit
def backward(sweeps: Sweeps, factor: Factor, arrived: Vectors) -> Vectors:
    """Potentials, which are 0 on the ground, or else at the last vertex of each component."""
    x = over(arrived, pivots(sweeps, factor)[:, None])
    for stage in reversed(sweeps.stages):
        x = stage.backward(factor.store, x)
    return x * factor.scale


def pivots(sweeps: Sweeps, factor: Factor) -> Float[Array, " slots"]:
    """Of the scaled conductances."""
    return jnp.concatenate([*(stage.pivots(factor.store) for stage in sweeps.stages), factor.store.entries[-1:]])


def _centring(conductances: Terms) -> Float[Array, "*lanes"]:
    """1, unless conductances come near the ends of float32's range, where fill would underflow or sums overflow."""
    if conductances.dtype == jnp.float64:
        return jnp.ones_like(conductances, shape=conductances.shape[1:])
    high = jnp.frexp(conductances.max(axis=0, initial=0))[1]
    low = jnp.frexp(jnp.where(conductances > 0, conductances, np.float32(np.inf)).min(axis=0, initial=np.inf))[1]
    shift = jnp.where(jnp.maximum(high, -low) > _UNSCALED_EXPONENT, jnp.clip(-(high + low) // 2, -126, 126), 0)
    return lax.bitcast_convert_type((shift.astype(jnp.int32) + 127) << 23, jnp.float32)


def _assemble(sweeps: Sweeps, terms: Terms) -> Store:
    links, ground = jnp.split(terms, [len(sweeps.links)])
    entries = add_at(jnp.zeros_like(terms, shape=(sweeps.entries, *terms.shape[1:])), sweeps.links, links)
    return Store(entries, ground if len(ground) else None)


def _select(sweeps: Sweeps, store: Store, scale: Float[Array, "*lanes"]) -> Terms:
    links = take(store.entries, sweeps.links)
    return (links if store.ground is None else jnp.concatenate([links, store.ground])) * scale[None]


@_along_lanes
def go_back(sweeps: Sweeps, factor: Factor, currents: Vectors | None) -> WayBack:
    """Resistances, or the voltages of currents that `forward` has passed on."""
    store = factor.store
    for stage in reversed(sweeps.stages):
        store = stage.back(store, currents)
    return store, _select(sweeps, store, factor.scale)


@_along_lanes
def _tangent(sweeps: Sweeps, factor: Factor, values: Store, direction: Terms) -> Terms:
    tangent = _assemble(sweeps, direction * factor.scale[None])
    for stage in sweeps.stages:
        tangent = stage.eliminate_tangent(factor.store, tangent)
    for stage in reversed(sweeps.stages):
        tangent = stage.back_tangent(factor.store, values, tangent)
    return _select(sweeps, tangent, factor.scale)


def _resistances_afresh(constants: Any, conductances: Terms) -> Terms:
    sweeps = _without_lanes(constants[0])
    return go_back(sweeps, eliminate(sweeps, conductances), None)[1]


def _without_lanes(sweeps: Sweeps) -> Sweeps:
    """JAX recurses for ever when it batches the derivative of a function with a batching rule like ours."""
    return dataclasses.replace(sweeps, in_lanes=False)


def _squared_voltages(constants: Any) -> Terms:
    sweeps, factor, _, arrived = constants
    return go_back(sweeps, factor, arrived)[1] ** 2


def _squared_voltages_afresh(constants: Any, conductances: Terms) -> Terms:
    sweeps, sources = _without_lanes(constants[0]), constants[2]
    factor = eliminate(sweeps, conductances)
    return _squared_voltages((sweeps, factor, sources, forward(sweeps, factor, sources[:, None])[:, 0]))


_RESISTANCES = Field(
    lambda constants: constants[3], lambda constants, v: _tangent(*constants[:3], v), _resistances_afresh
)
_SQUARED_VOLTAGES = Field(_squared_voltages, None, _squared_voltages_afresh)
