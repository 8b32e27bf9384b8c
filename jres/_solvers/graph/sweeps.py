"""The way up and the way back, however a plan runs them, with their scaling and their derivatives."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._linalg.fields import Field, field_at
from ..sparse.stage import Vectors
from .blocks import over

Terms = Float[Array, " terms"]
"""A number for each link and then, if there is a ground, for each slot."""
Currents = Float[Array, " slots"]
WayBack = tuple[Any, Terms]
"""What the derivative needs, and the values."""

_UNSCALED_EXPONENT = 40


class Sweeps(eqx.Module):
    """An order of elimination, and the links: pairs of vertices that conductances go in on and results come out on."""

    slots: int = eqx.field(static=True)
    """The last one is spare, and holds 0."""

    @property
    def is_dense(self) -> bool:
        return False

    @abc.abstractmethod
    def eliminate(self, conductances: Terms) -> Any: ...

    @abc.abstractmethod
    def back(self, eliminated: Any, currents: Currents | None) -> WayBack: ...

    @abc.abstractmethod
    def tangent(self, kept: Any, direction: Terms) -> Terms:
        """The derivative of the resistances, from what `back` kept."""

    @abc.abstractmethod
    def forward(self, eliminated: Any, b: Vectors) -> Vectors: ...

    @abc.abstractmethod
    def backward(self, eliminated: Any, x: Vectors) -> Vectors:
        """The transpose of `forward`."""

    @abc.abstractmethod
    def pivots(self, eliminated: Any) -> Currents: ...


class Factor(NamedTuple):
    eliminated: Any
    scale: Float[Array, ""]
    """The power of two that the conductances were multiplied by."""


@jax.jit  # so that quantities share one trace
def eliminate(sweeps: Sweeps, conductances: Terms) -> Factor:
    scale = _centring(lax.stop_gradient(conductances))
    return Factor(sweeps.eliminate(conductances * scale), scale)


@jax.jit
def go_back(sweeps: Sweeps, factor: Factor, currents: Currents | None) -> WayBack:
    """Resistances, or the voltages of currents that `forward` has passed on."""
    kept, values = sweeps.back(factor.eliminated, currents)
    return kept, values * factor.scale


def resistances(sweeps: Sweeps, conductances: Terms, factor: Factor, way_back: WayBack | None = None) -> Terms:
    """The resistance across each link and to the ground. Together they are the gradient of the log-determinant."""
    return field_at(_RESISTANCES, (sweeps, factor.scale, *(way_back or go_back(sweeps, factor, None))), conductances)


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
    return sweeps.forward(factor.eliminated, b)


@jax.jit
def backward(sweeps: Sweeps, factor: Factor, arrived: Vectors) -> Vectors:
    """Potentials, which are 0 on the ground, or else at the last vertex of each component."""
    return sweeps.backward(factor.eliminated, over(arrived, pivots(sweeps, factor)[:, None])) * factor.scale


def pivots(sweeps: Sweeps, factor: Factor) -> Currents:
    """Of the scaled conductances."""
    return sweeps.pivots(factor.eliminated)


def _centring(conductances: Terms) -> Float[Array, ""]:
    """1, unless conductances come near the ends of float32's range, where fill would underflow or sums overflow."""
    if conductances.dtype == jnp.float64:
        return jnp.ones_like(conductances, shape=())
    high = jnp.frexp(conductances.max(initial=0))[1]
    low = jnp.frexp(jnp.where(conductances > 0, conductances, np.float32(np.inf)).min(initial=np.inf))[1]
    shift = jnp.where(jnp.maximum(high, -low) > _UNSCALED_EXPONENT, jnp.clip(-(high + low) // 2, -126, 126), 0)
    return lax.bitcast_convert_type((shift.astype(jnp.int32) + 127) << 23, jnp.float32)


@jax.jit
def _tangent(sweeps: Sweeps, scale: Float[Array, ""], kept: Any, direction: Terms) -> Terms:
    return sweeps.tangent(kept, direction * scale) * scale


def _resistances_afresh(constants: Any, conductances: Terms) -> Terms:
    return go_back(constants[0], eliminate(constants[0], conductances), None)[1]


def _squared_voltages(constants: Any) -> Terms:
    sweeps, factor, _, arrived = constants
    return go_back(sweeps, factor, arrived)[1] ** 2


def _squared_voltages_afresh(constants: Any, conductances: Terms) -> Terms:
    sweeps, _, sources, _ = constants
    factor = eliminate(sweeps, conductances)
    return _squared_voltages((sweeps, factor, sources, forward(sweeps, factor, sources[:, None])[:, 0]))


_RESISTANCES = Field(
    lambda constants: constants[3], lambda constants, v: _tangent(*constants[:3], v), _resistances_afresh
)
_SQUARED_VOLTAGES = Field(_squared_voltages, None, _squared_voltages_afresh)
