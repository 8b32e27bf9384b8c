"""Plans that hold M in full."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._linalg.blocks import map_blocks
from .._linalg.calls import call_symmetric
from .._linalg.cholesky import inverse_cholesky, triangular_gram
from .._linalg.columns import Columns
from .._linalg.products import Table, dot
from .._linalg.spectral import eigh
from .plan import Plan, Scalar, Weights
from .system import System

Factor = Float[Array, "k n"]
Inverse = Float[Array, "n n"]

_GATHER_COST = 30
"""Gathering one entry costs about as much as this many multiply-adds of a matrix product."""


class DensePlan(Plan):
    """The factor is a matrix T with TᵀT = M⁻¹."""

    @abc.abstractmethod
    def invert(self, factor: Factor) -> Inverse:
        """TᵀT."""

    @abc.abstractmethod
    def log_determinant_from(self, w: Weights, factor: Factor) -> Scalar: ...

    def substitute(self, factor: Factor, b: Float[Array, "n j"]) -> Float[Array, "n j"]:
        return dot(factor.T, dot(factor, b))

    def resistance(self, system: System) -> Weights:
        return _resistance(self, system.weights, system.factor)

    def inverse_diagonal(self, system: System) -> Float[Array, " faces"]:
        return self.coordinates.quadratic(_inverse(self, system.weights, system.factor))

    def inverse_times(self, system: System, columns: Columns) -> Float[Array, "n k"]:
        return columns.apply_transpose(_inverse(self, system.weights, system.factor)).T

    def log_determinant(self, system: System) -> Scalar:
        return _log_determinant(self, system.weights, system.factor)

    def pairs_are_cheap(self, count: int) -> bool:
        return count >= self.coordinates.shape[1]


class CholeskyPlan(DensePlan):
    log_offset: Scalar | None = None
    """log det B_S W B_Sᵀ − log det M, where P does more than select rows."""

    def factor(self, w: Weights) -> Factor:
        gram = self.columns.gram(w)
        return inverse_cholesky(jnp.where((gram == 0) & jnp.eye(len(gram), dtype=bool), 1, gram))

    def invert(self, factor: Factor) -> Inverse:
        return triangular_gram(factor)

    def condition(self, system: System) -> Scalar:
        """Σ M_ii (M⁻¹)_ii."""
        return dot(jnp.sum(system.factor**2, axis=0), self.columns.gram_diagonal(system.weights))

    def log_determinant_from(self, w: Weights, factor: Factor) -> Scalar:
        return (0 if self.log_offset is None else self.log_offset) - 2 * jnp.log(jnp.diagonal(factor)).sum()


class EighPlan(DensePlan):
    """C = B, so M is singular and its inverse is the pseudoinverse."""

    rows: Int[Table, " rank"]
    rank: int = eqx.field(static=True)

    def factor(self, w: Weights) -> Factor:
        values, vectors = eigh(self.columns.gram(w))
        nullity = len(values) - self.rank
        return vectors[:, nullity:].T * jax.lax.rsqrt(values[nullity:, None])

    def invert(self, factor: Factor) -> Inverse:
        return dot(factor.T, factor)

    def condition(self, system: System) -> Scalar:
        return jnp.sum(self.columns.gram_diagonal(system.weights)) * jnp.sum(system.factor[0] ** 2)

    def log_determinant_from(self, w: Weights, factor: Factor) -> Scalar:
        return jnp.log(eigh(self.columns.gram(w)[self.rows][:, self.rows])[0]).sum()


# In the rules below the factor belongs to w and is a constant; w alone carries the derivative.
Arguments = tuple[DensePlan, Weights, Factor]


@jax.custom_jvp
def _log_determinant(plan: DensePlan, w: Weights, factor: Factor) -> Scalar:
    return plan.log_determinant_from(w, factor)


@_log_determinant.defjvp
def _log_determinant_jvp(primals: Arguments, tangents: Arguments) -> tuple[Scalar, Scalar]:
    return _log_determinant(*primals), jnp.sum(_resistance(*primals) * tangents[1])


@jax.custom_jvp
def _root(plan: DensePlan, w: Weights, factor: Factor) -> Factor:
    """A square root T of M⁻¹. Its derivative keeps it one, but does not keep it triangular."""
    return factor


@_root.defjvp
def _root_jvp(primals: Arguments, tangents: Arguments) -> tuple[Factor, Factor]:
    root = _root(*primals)
    return root, -dot(_whitened(primals[0].columns, root, tangents[1]), root) / 2


def _whitened(columns: Columns, root: Factor, v: Weights) -> Float[Array, "k k"]:
    """T (C V Cᵀ) Tᵀ. Derivatives pass through this, since M⁻¹ (C V Cᵀ) M⁻¹ loses twice the digits that r does."""
    return dot(dot(root, columns.gram(v)), root.T)


@jax.custom_jvp
def _inverse(plan: DensePlan, w: Weights, factor: Factor) -> Inverse:
    return plan.invert(factor)


@_inverse.defjvp
def _inverse_jvp(primals: Arguments, tangents: Arguments) -> tuple[Inverse, Inverse]:
    root = _root(*primals)
    return _inverse(*primals), -dot(root.T, dot(_whitened(primals[0].columns, root, tangents[1]), root))


@jax.custom_jvp
def _resistance(plan: DensePlan, w: Weights, factor: Factor) -> Weights:
    columns, rows = plan.columns, factor.T
    n, m = columns.shape
    if _GATHER_COST * columns.gathered >= n**2:
        return columns.quadratic(plan.invert(factor))

    def block(i: Array) -> Array:
        return jnp.sum(columns.select(i).apply_transpose(rows) ** 2, axis=1)

    return map_blocks(block, m, n, plan.policy.cached_entries)


@_resistance.defjvp
def _resistance_jvp(primals: Arguments, tangents: Arguments) -> tuple[Weights, Weights]:
    """The Jacobian is −R ∘ R."""
    plan = primals[0]
    n, m = plan.columns.shape
    if _GATHER_COST * plan.columns.gathered * m < 3 * n**3:
        return _resistance(*primals), -call_symmetric(_squares_by_rows, (plan, _inverse(*primals)), tangents[1])
    return _resistance(*primals), -call_symmetric(_squares_by_products, (plan, _root(*primals)), tangents[1])


def _squares_by_rows(operands: tuple[DensePlan, Inverse], v: Weights) -> Weights:
    plan, inverse = operands

    def block(i: Array) -> Array:
        return dot(v, plan.columns.apply_transpose(plan.columns.select(i).apply_transpose(inverse).T) ** 2)

    return map_blocks(block, len(v), len(v), plan.policy.cached_entries)


def _squares_by_products(operands: tuple[DensePlan, Factor], v: Weights) -> Weights:
    plan, root = operands
    return plan.columns.quadratic(dot(root.T, dot(_whitened(plan.columns, root, v), root)))
