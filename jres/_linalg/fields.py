"""Derivatives of gradient fields, in both modes and to any order, from forward passes alone.

A gradient field is a map g = ∇φ from vectors to vectors, which may be pytrees, for some scalar function φ. The
resistances are one: they are the gradient of log det M with respect to the weights. Differentiating g along the
directions v₁, …, v_k gives

    u · Dᵏg(x)[v₁, …, v_k] = Dᵏ⁺¹φ(x)[u, v₁, …, v_k].

Partial derivatives commute, so the right side does not change when u is swapped with any v_i. The linear map
v_i ↦ Dᵏg(x)[v₁, …, v_k] is therefore its own transpose; for k = 1 it is the Hessian of φ. So reverse mode can apply the
forward derivative to the cotangent, and keeps no history of the loops that compute g.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from .._jax.calls import call_symmetric
from .products import added

Vector = Any
"""An array of floats, or a pytree of them."""


class Field(NamedTuple):
    """The ways to evaluate a gradient field g.

    Each takes `constants`, a pytree of whatever has been computed at the point x already, such as a factorisation.
    """

    value: Callable[[Any], Vector] | None
    """constants ↦ g(x). With None, that comes from `afresh`."""
    hessian_times: Callable[[Any, Vector], Vector] | None
    """(constants, v) ↦ Dg(x)[v]. With None, that comes from differentiating `afresh`."""
    afresh: Callable[[Any, Vector], Vector]
    """(constants, y) ↦ g(y) at any point y, for forward mode to differentiate. It must reuse nothing that depends on
    the point."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def field_at(field: Field, constants: Any, point: Vector, *directions: Vector) -> Vector:
    """Dᵏg(x)[v₁, …, v_k], the field at the point x differentiated along k directions. With none it is g(x).

    Tangents of `constants` are ignored, since the derivative with respect to the point accounts for them.
    """
    if not directions and field.value is not None:
        return field.value(constants)
    if len(directions) == 1 and field.hessian_times is not None:
        return field.hessian_times(constants, *directions)

    derivative = partial(field.afresh, constants)
    for direction in directions:
        derivative = partial(_directional_derivative, derivative, direction)
    return derivative(point)


def _directional_derivative(function: Callable[[Vector], Vector], direction: Vector, point: Vector) -> Vector:
    _, derivative = jax.jvp(function, (point,), (direction,))
    return derivative


def _field_at_jvp(field: Field, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Vector, Vector]:
    """The product rule, in which a change of the point adds a direction and a change of a direction replaces it:

        d(Dᵏg(x)[v₁, …, v_k]) = Dᵏ⁺¹g(x)[v₁, …, v_k, dx] + Σ_i Dᵏg(x)[the directions but v_i, dv_i].

    Each term is `field_at` again, so the rule serves every order, and each is a symmetric map of its tangent.
    """
    constants, point, *directions = primals
    _, point_tangent, *direction_tangents = tangents

    def along_one_more(operands: tuple[Any, ...], last_direction: Vector) -> Vector:
        return field_at(field, *operands, last_direction)

    terms = []
    if not _is_zero(point_tangent):
        terms.append(call_symmetric(along_one_more, (constants, point, *directions), _with_zeros(point_tangent, point)))
    for i, direction_tangent in enumerate(direction_tangents):
        if not _is_zero(direction_tangent):
            other_directions = directions[:i] + directions[i + 1 :]
            moved = _with_zeros(direction_tangent, point)
            terms.append(call_symmetric(along_one_more, (constants, point, *other_directions), moved))

    value = field_at(field, *primals)
    if not terms:
        return value, jax.tree.map(jnp.zeros_like, value)
    return value, jax.tree.map(lambda *leaves: added(leaves), *terms)


def _is_zero(tangent: Any) -> bool:
    return all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangent))


def _with_zeros(tangent: Any, like: Vector) -> Vector:
    return jax.tree.map(lambda leaf, x: jnp.zeros_like(x) if isinstance(leaf, SymbolicZero) else leaf, tangent, like)


field_at.defjvp(_field_at_jvp, symbolic_zeros=True)
