"""The factor of a matrix and what follows from it, however its sweeps run: scaling, solves and derivatives.

The backward sweep returns the gradient of log det M in the terms, which on a graph is r. So `fields` can differentiate
it in both modes from `Sweeps.tangent` alone.

The factor is a constant throughout. Functions that have a derivative take the terms again, only to carry it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ...._jax.mapped import varying_like
from ...._linalg.fields import Field, field_at
from .rules import divide, reciprocal
from .sweeps import BackwardSweep, BySlot, Currents, Sweeps, Terms, Vectors

Scalar = Float[Array, ""]

_UNSCALED_EXPONENT = 40
"""Terms between 2⁻⁴⁰ and 2⁴⁰ are far enough from the ends of float32's range to be left as they are."""
_MANTISSA_BITS, _BIAS = 23, 127
"""A float32 stores its exponent above so many bits, and with this added to it."""


class ScaledFactor(NamedTuple):
    eliminated: Any
    scale: Scalar
    """The power of two that the terms were multiplied by."""
    terms: Terms
    """As they were before that."""


# The sweeps are compiled functions so that all the quantities of a program share one trace of each.


@jax.jit
def eliminate(sweeps: Sweeps, terms: Terms) -> ScaledFactor:
    scale = _centring_scale(lax.stop_gradient(terms))
    return ScaledFactor(sweeps.eliminate(terms * scale), scale, terms)


@jax.jit
def sweep_back(sweeps: Sweeps, factor: ScaledFactor, currents: Currents | None = None) -> BackwardSweep:
    if (direct := sweeps.both_sweeps(factor.terms, currents)) is not None:
        return direct
    values, saved, _ = sweeps.sweep_back(factor.eliminated, currents)
    return BackwardSweep(values * factor.scale, saved, factor.scale)


@jax.jit
def solve_lower(sweeps: Sweeps, factor: ScaledFactor, b: Vectors) -> Vectors:
    """L⁻¹ b, the first half of a solve."""
    return sweeps.solve_lower(factor.eliminated, varying_like(b, factor.scale))


@jax.jit
def finish_solve(sweeps: Sweeps, factor: ScaledFactor, half: Vectors) -> Vectors:
    """L⁻ᵀ D⁻¹ times the first half. On a graph that is 0 on the ground, or else at each component's last vertex."""
    divided = divide(half, sweeps.pivots(factor.eliminated)[:, None])
    return sweeps.solve_upper(factor.eliminated, divided) * factor.scale


@jax.jit
def solve(sweeps: Sweeps, factor: ScaledFactor, b: Vectors) -> Vectors:
    return sweeps.solve(factor.eliminated, varying_like(b, factor.scale)) * factor.scale


def inverse_pivots(sweeps: Sweeps, factor: ScaledFactor) -> BySlot:
    """The diagonal of D⁻¹, with 0 where the pivot is 0."""
    return reciprocal(sweeps.pivots(factor.eliminated)) * factor.scale


def selected_inverse(
    sweeps: Sweeps, terms: Terms, factor: ScaledFactor, backward: BackwardSweep | None = None
) -> Terms:
    """The gradient of log det M: resistances under the graph rule, and entries of M⁻¹ under the LDL rule.

    Pass the backward sweep if it has been run already.
    """
    if backward is None:
        backward = sweep_back(sweeps, factor)
    return field_at(_SELECTED_INVERSE, _Swept(sweeps, backward), terms)


@jax.custom_jvp
def log_determinant(sweeps: Sweeps, terms: Terms, factor: ScaledFactor) -> Scalar:
    """Σ log d over the pivots that are not 0."""

    def log_product(pivots: Array) -> Scalar:
        return jnp.sum(jnp.log(jnp.where(pivots == 0, factor.scale, pivots)) - jnp.log(factor.scale))

    total = log_product(sweeps.pivots(factor.eliminated))
    spurious = sweeps.spurious_pivots(factor.eliminated)
    return total if spurious is None else total - log_product(spurious)


@log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[Sweeps, Terms, ScaledFactor], tangents: Any) -> tuple[Array, Array]:
    sweeps, terms, factor = primals
    _, d_terms, _ = tangents
    gradient = selected_inverse(sweeps, terms, lax.stop_gradient(factor))
    return log_determinant(*primals), jnp.sum(gradient * d_terms)


@jax.custom_jvp
def power(sweeps: Sweeps, terms: Terms, factor: ScaledFactor, sources: BySlot, arrived: BySlot) -> Scalar:
    """bᵀ M⁻¹ b on a grounded graph, for constant currents b = `sources`, where `arrived` is L⁻¹ b.

    Its gradient is minus the squared voltages. Those come from their own backward sweep, and not as differences of
    potentials, so that nothing cancels.
    """
    return jnp.sum(arrived * divide(arrived, sweeps.pivots(factor.eliminated))) * factor.scale


@power.defjvp
def _power_jvp(primals: tuple[Sweeps, Terms, ScaledFactor, BySlot, BySlot], tangents: Any) -> tuple[Array, Array]:
    sweeps, terms, factor, sources, arrived = primals
    d_terms = tangents[1]
    squared_voltages = field_at(_SQUARED_VOLTAGES, _Driven(sweeps, factor, sources, arrived), terms)
    return power(*primals), -jnp.sum(squared_voltages * d_terms)


def _centring_scale(terms: Terms) -> Scalar:
    """1, unless terms come near the ends of float32's range, where fill would underflow or sums overflow.

    Then it is the power of two that puts the largest and the least of them equally far from 1.
    """
    if terms.dtype == jnp.float64:
        return jnp.ones_like(terms, shape=())
    sizes = jnp.abs(terms)
    highest = _exponent(sizes.max(initial=0))
    lowest = _exponent(jnp.where(sizes > 0, sizes, np.float32(np.inf)).min(initial=np.inf))
    is_extreme = jnp.maximum(highest, -lowest) > _UNSCALED_EXPONENT
    exponent = jnp.where(is_extreme, jnp.clip(-(highest + lowest) // 2, -126, 126), 0)
    return lax.bitcast_convert_type((exponent.astype(jnp.int32) + _BIAS) << _MANTISSA_BITS, jnp.float32)


def _exponent(size: Scalar) -> Int[Array, ""]:
    """As from `jnp.frexp`, for a normal number. That is slow to trace, which every first call would pay for."""
    return (lax.bitcast_convert_type(size, jnp.int32) >> _MANTISSA_BITS) - _BIAS + 1


class _Swept(NamedTuple):
    """The constants of the selected inverse as a field."""

    sweeps: Sweeps
    backward: BackwardSweep


def _known_inverse(swept: _Swept) -> Terms:
    return swept.backward.values


@jax.jit
def _inverse_tangent(swept: _Swept, direction: Terms) -> Terms:
    _, saved, scale = swept.backward
    if scale is None:
        return swept.sweeps.tangent(saved, direction)
    return swept.sweeps.tangent(saved, direction * scale) * scale


def _inverse_afresh(swept: _Swept, terms: Terms) -> Terms:
    return sweep_back(swept.sweeps, eliminate(swept.sweeps, terms)).values


_SELECTED_INVERSE = Field(value=_known_inverse, hessian_times=_inverse_tangent, afresh=_inverse_afresh)


class _Driven(NamedTuple):
    """The constants of the squared voltages as a field."""

    sweeps: Sweeps
    factor: ScaledFactor
    sources: BySlot
    arrived: BySlot


def _squared_voltages(driven: _Driven) -> Terms:
    return sweep_back(driven.sweeps, driven.factor, Currents(driven.sources, driven.arrived)).values ** 2


def _squared_voltages_afresh(driven: _Driven, terms: Terms) -> Terms:
    factor = eliminate(driven.sweeps, terms)
    arrived = solve_lower(driven.sweeps, factor, driven.sources[:, None])[:, 0]
    return _squared_voltages(driven._replace(factor=factor, arrived=arrived))


_SQUARED_VOLTAGES = Field(value=_squared_voltages, hessian_times=None, afresh=_squared_voltages_afresh)
