"""Plans that hold M in full."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._linalg.blocks import CACHED_ENTRIES, map_blocks
from .._linalg.calls import call_symmetric
from .._linalg.cholesky import Square, inverse_cholesky, triangular_gram
from .._linalg.columns import Columns, Incidence
from .._linalg.products import Table, dot
from .._linalg.spectral import eigh
from .plan import Plan, Scalar, Weights

_GATHER_COST = 30
"""Gathering one entry costs about as much as this many multiply-adds of a matrix product."""


class DensePlan(Plan):
    """The factor is a matrix T with TᵀT = M⁻¹."""

    @abc.abstractmethod
    def invert(self, factor: Square) -> Square:
        """TᵀT."""

    @abc.abstractmethod
    def log_determinant_from(self, w: Weights, factor: Square) -> Scalar: ...

    def substitute(self, factor: Square, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return dot(factor.T, dot(factor, b))

    def resistance(self, w: Weights) -> tuple[Weights, Scalar]:
        factor = self.factor(fixed := lax.stop_gradient(w))
        return _resistance(self, w, factor), self.condition(fixed, factor)

    def inverse(self, w: Weights) -> Square:
        return _inverse(self, w, self.factor(lax.stop_gradient(w)))

    def inverse_diagonal(self, w: Weights) -> Float[Array, " faces"]:
        return self.coordinates.quadratic(self.inverse(w))

    def inverse_times(self, w: Weights, columns: Columns) -> Float[Array, "n k"]:
        return columns.apply_transpose(self.inverse(w)).T

    def log_determinant(self, w: Weights) -> Scalar:
        return _log_determinant(self, w, self.factor(lax.stop_gradient(w)))


class CholeskyPlan(DensePlan):
    log_offset: Float[Table, ""]
    """log det B_S W B_Sᵀ − log det M, which the weights do not change."""

    def factor(self, w: Weights) -> Square:
        gram = self.columns.gram(w)
        return inverse_cholesky(jnp.where((gram == 0) & jnp.eye(len(gram), dtype=bool), 1, gram))

    def invert(self, factor: Square) -> Square:
        return triangular_gram(factor)

    def condition(self, w: Weights, factor: Square) -> Scalar:
        return jnp.sum(factor**2 * self.columns.gram_diagonal(w))

    def log_determinant_from(self, w: Weights, factor: Square) -> Scalar:
        return self.log_offset.astype(w.dtype) - 2 * jnp.log(jnp.diagonal(factor)).sum()


class EighPlan(DensePlan):
    """C = B, so M is singular and its inverse is the pseudoinverse."""

    rows: Int[Table, " rank"]
    rank: int = eqx.field(static=True)

    def factor(self, w: Weights) -> Square:
        values, vectors = eigh(self.columns.gram(w))
        nullity = len(values) - self.rank
        return (vectors[:, nullity:] * lax.rsqrt(values[nullity:])).T

    def invert(self, factor: Square) -> Square:
        return dot(factor.T, factor)

    def condition(self, w: Weights, factor: Square) -> Scalar:
        return jnp.sum(self.columns.gram_diagonal(w)) * jnp.sum(factor[0] ** 2)

    def log_determinant_from(self, w: Weights, factor: Square) -> Scalar:
        return jnp.log(eigh(self.columns.gram(w)[self.rows][:, self.rows])[0]).sum()


# In the three rules below the factor belongs to w and is a constant; w alone carries the derivative.
Arguments = tuple[DensePlan, Weights, Square]


@jax.custom_jvp
def _log_determinant(plan: DensePlan, w: Weights, factor: Square) -> Scalar:
    return plan.log_determinant_from(w, factor)


@_log_determinant.defjvp
def _log_determinant_jvp(primals: Arguments, tangents: Arguments) -> tuple[Scalar, Scalar]:
    return _log_determinant(*primals), jnp.sum(_resistance(*primals) * tangents[1])


@jax.custom_jvp
def _inverse(plan: DensePlan, w: Weights, factor: Square) -> Square:
    return plan.invert(factor)


@_inverse.defjvp
def _inverse_jvp(primals: Arguments, tangents: Arguments) -> tuple[Square, Square]:
    inverse = _inverse(*primals)
    return inverse, -dot(dot(inverse, primals[0].columns.gram(tangents[1])), inverse)


@jax.custom_jvp
def _resistance(plan: DensePlan, w: Weights, factor: Square) -> Weights:
    columns = plan.columns
    n, m = columns.shape
    if isinstance(columns, Incidence) and _GATHER_COST * columns.index.size < n**2:
        rows = factor.T
        return map_blocks(lambda i: jnp.sum(columns.select(i).apply_transpose(rows) ** 2, axis=1), m, n, CACHED_ENTRIES)
    return columns.quadratic(plan.invert(factor))


@_resistance.defjvp
def _resistance_jvp(primals: Arguments, tangents: Arguments) -> tuple[Weights, Weights]:
    operands = primals[0].columns, _inverse(*primals)
    return _resistance(*primals), -call_symmetric(_squared_resistance_matrix_times, operands, tangents[1])


def _squared_resistance_matrix_times(operands: tuple[Columns, Square], v: Weights) -> Weights:
    """(R ∘ R) v = diag(Cᵀ M⁻¹ (C V Cᵀ) M⁻¹ C), without forming R."""
    columns, inverse = operands
    n, m = columns.shape
    if isinstance(columns, Incidence) and _GATHER_COST * columns.index.size * m < 2 * n**3:

        def block(i: Array) -> Array:
            return dot(v, columns.apply_transpose(columns.select(i).apply_transpose(inverse).T) ** 2)

        return map_blocks(block, m, m, CACHED_ENTRIES)
    return columns.quadratic(dot(dot(inverse, columns.gram(v)), inverse))
