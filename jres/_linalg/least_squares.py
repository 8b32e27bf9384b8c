"""A⁺ b for a symmetric A that is known only by its products, and may be singular or indefinite."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._jax.mapped import varying_like

Vector = Float[Array, " m"]

_LEAST_TOLERANCE = 1e-9
_TOLERANCE_IN_EPS = 8
_STEPS_PER_UNKNOWN = 10
_LEAST_STEP_LIMIT = 200


class _State(NamedTuple):
    steps: Int[Array, ""]
    solution: Vector
    residual: Vector
    direction: Vector
    squared_slope: Float[Array, ""]
    """‖A · residual‖²."""


def least_squares(multiply: Callable[[Vector], Vector], b: Vector) -> Vector:
    """By conjugate gradients on the normal equations, whose iterates never enter the null space. NaN if they stall."""
    size = jnp.abs(b).max()
    unit = b / jnp.where(size > 0, size, 1)  # Squares of the residuals would leave the range of float32.
    slope = multiply(unit)
    tolerance = max(_LEAST_TOLERANCE, _TOLERANCE_IN_EPS * float(jnp.finfo(b.dtype).eps))
    goal = tolerance**2 * jnp.sum(slope**2)
    most_steps = max(_STEPS_PER_UNKNOWN * len(b), _LEAST_STEP_LIMIT)

    def step(state: _State) -> _State:
        image = multiply(state.direction)
        length = state.squared_slope / jnp.sum(image**2)
        residual = state.residual - length * image
        slope = multiply(residual)
        squared_slope = jnp.sum(slope**2)
        direction = slope + squared_slope / state.squared_slope * state.direction
        return _State(state.steps + 1, state.solution + length * state.direction, residual, direction, squared_slope)

    start = varying_like(_State(jnp.int32(0), jnp.zeros_like(b), unit, slope, jnp.sum(slope**2)), slope)
    end = lax.while_loop(lambda state: (state.squared_slope > goal) & (state.steps < most_steps), step, start)
    return jnp.where(end.squared_slope <= goal, size * end.solution, jnp.nan)
