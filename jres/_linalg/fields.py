"""Derivatives of gradient fields, in both modes and to any order, from forward passes alone.

Every derivative of a gradient is a symmetric form, so it is its own transpose in each argument. Reverse mode
then runs forwards too, and keeps no history of the loops.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .calls import call_symmetric

Vector = Float[Array, " k"]


class Field(NamedTuple):
    """The gradient of some function. Its constants hold what has been computed at the point already."""

    value: Callable[[Any], Vector]
    """From the constants."""
    hessian_times: Callable[[Any, Vector], Vector] | None
    """From the constants and a direction."""
    afresh: Callable[[Any, Vector], Vector]
    """The value at any point, for forward mode to differentiate."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def field_at(field: Field, constants: Any, point: Vector, *directions: Vector) -> Vector:
    """The field at this point, differentiated along each of the directions."""
    if not directions:
        return field.value(constants)
    if len(directions) == 1 and field.hessian_times:
        return field.hessian_times(constants, *directions)
    function = partial(field.afresh, constants)
    for direction in directions:
        function = partial(_along, function, direction)
    return function(point)


def _along(function: Callable[[Vector], Vector], direction: Vector, point: Vector) -> Vector:
    return jax.jvp(function, (point,), (direction,))[1]


def _field_at_jvp(field: Field, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Vector, Vector]:
    constants, point, *directions = primals
    # A change of the point adds a direction, and a change of a direction replaces it.
    kept = [directions, *(directions[:i] + directions[i + 1 :] for i in range(len(directions)))]
    terms = [
        call_symmetric(lambda operands, v: field_at(field, *operands, v), (constants, point, *others), tangent)
        for others, tangent in zip(kept, tangents[1:])
        if not isinstance(tangent, SymbolicZero)
    ]
    value = field_at(field, *primals)
    return value, sum(terms[1:], terms[0]) if terms else jax.numpy.zeros_like(value)


field_at.defjvp(_field_at_jvp, symbolic_zeros=True)
