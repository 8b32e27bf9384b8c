"""The arithmetic of eliminating one row, which every way of running the sweeps repeats.

The sweeps store the negated matrix, so the entries c of a Laplacian's column are conductances. The **forward sweep**
takes the rows in order. It finds a row's pivot d, divides its column into the shares p = c / d, and adds the fill
c_i p_j between every two later rows i and j. The **backward sweep** takes the rows in reverse. It multiplies the
results among a row's later neighbours by the shares, t = (border block) p, and finds the row's own results from t.

The two rules differ only in the pivot and in that last step:

    rule     pivot d              backward sweep
    GRAPH    the column's sum     r(k, x) = 1/d + t_x − ½ p·t
    LDL      the diagonal entry   Z(k, x) = t_x, and Z(k, k) = 1/d + p·t

The first is the elimination of Grassmann, Taksar and Heyman, and gives the resistances r. Its forward sweep never
subtracts, and the term that its backward sweep subtracts is at most the number of neighbours times the result. So it is
accurate whatever the weights. The second is Takahashi's recurrence for entries of the inverse Z = M⁻¹.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Values = Float[Array, "..."]


class Rule(enum.Enum):
    GRAPH = enum.auto()
    """For a Laplacian. A pivot of 0 marks the last vertex of a component, which is all that zero weights need."""
    LDL = enum.auto()
    """For any positive definite matrix."""


class Recurrence(NamedTuple):
    """A backward sweep. Each row finds s = source + quadratic · p·t, and adds that to t or keeps it as its diagonal."""

    parity: int
    """1 if the results are symmetric, and −1 if they are antisymmetric."""
    quadratic: float
    on_diagonal: bool


RESISTANCES = Recurrence(parity=1, quadratic=-0.5, on_diagonal=False)
"""The graph rule, with the source 1/d."""
VOLTAGES = Recurrence(parity=-1, quadratic=0.0, on_diagonal=False)
"""v(k, x) = y/d + t_x on a graph, where y is the current that has reached k. No potentials are ever subtracted."""
INVERSE = Recurrence(parity=1, quadratic=1.0, on_diagonal=True)
"""The LDL rule, with the source 1/d."""


def recurrence_of(rule: Rule, has_currents: bool = False) -> Recurrence:
    if has_currents:
        return VOLTAGES
    return RESISTANCES if rule is Rule.GRAPH else INVERSE


def ldl_pivot(stored_diagonal: Values) -> Values:
    """A pivot that is not positive means that rounding has destroyed the matrix. NaN then shows in every result."""
    return jnp.where(stored_diagonal < 0, -stored_diagonal, jnp.nan)


@jax.custom_jvp
def divide(x: Values, pivot: Values) -> Values:
    """x / pivot, or 0 where the pivot is 0."""
    return x * jnp.where(pivot == 0, 0, 1 / pivot)


@divide.defjvp
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """JAX's own rule squares the pivot, which can leave the range of float32."""
    x, pivot = primals
    d_x, d_pivot = tangents
    quotient = divide(x, pivot)
    return quotient, divide(d_x - quotient * d_pivot, pivot)


def reciprocal(pivot: Values) -> Values:
    return divide(jnp.ones_like(pivot), pivot)


def fill_factors(column: Values, pivot: Values) -> tuple[Values, Values]:
    """Two vectors whose outer product is the fill c cᵀ / d. They are c / (d s) and c s.

    The shares c / d alone may underflow where the fill itself would not. With s near 1/√d each factor has half of the
    division, and because s is a power of two it adds no rounding.
    """
    limits = jnp.finfo(pivot.dtype)
    bias = limits.maxexp - 1
    bits = lax.bitcast_convert_type(lax.stop_gradient(pivot), np.dtype(f"uint{limits.bits}"))
    # If the pivot's stored exponent is e, that of its inverse square root is bias − (e − bias) / 2.
    exponent = (3 * bias - (bits >> limits.nmant)) >> 1
    scale = lax.bitcast_convert_type(exponent << limits.nmant, pivot.dtype)
    return divide(column, pivot * scale), column * scale


def tangent_source(recurrence: Recurrence, pivot: Values, d_pivot: Values, shares_dot_moved: Values) -> Values:
    """The source for the derivative of the backward sweep.

    With R for the border block and t = p R, the sweep computes s = 1/d + quadratic · p·t. Its derivative obeys the same
    recurrence, with dp R added to t and with −dd/d² + quadratic · p·(dp R) in place of 1/d. So one routine serves both.

    Args:
        shares_dot_moved: p·(dp R).
    """
    return recurrence.quadratic * shares_dot_moved - divide(divide(d_pivot, pivot), pivot)
