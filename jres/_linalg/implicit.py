"""A solve with a symmetric matrix, differentiated implicitly: M dx = db − dM x is solved with the same factor.

`lax.custom_linear_solve` does the same, but its derivative fails the checks of `shard_map`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from .._jax.calls import call_symmetric

Vectors = Float[Array, "n k"]


class Symmetric(NamedTuple):
    """A matrix M, as two functions of a pytree of operands. They must close over no tracer."""

    multiply: Callable[[Any, Vectors], Vectors]
    """M x. Its derivative in the operands is that of M."""
    substitute: Callable[[Any, Vectors], Vectors]
    """M⁻¹ b. It is never differentiated."""


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_solve(matrix: Symmetric, operands: Any, b: Vectors) -> Vectors:
    return matrix.substitute(operands, b)


@implicit_solve.defjvp
def _implicit_solve_jvp(matrix: Symmetric, primals: Any, tangents: Any) -> tuple[Vectors, Vectors]:
    operands, b = primals
    d_operands, d_b = tangents
    x = implicit_solve(matrix, operands, b)
    _, d_product = jax.jvp(lambda operands: matrix.multiply(operands, x), (operands,), (d_operands,))
    return x, call_symmetric(partial(implicit_solve, matrix), operands, d_b - d_product)
