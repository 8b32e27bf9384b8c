"""What plans that hold M in full have in common: a matrix T with TᵀT = M⁻¹, and all that follows from it.

Along a change V of the weights, M⁻¹ moves by −M⁻¹ (C V Cᵀ) M⁻¹. Computed so, that loses twice the digits that r does.
So every derivative here passes through the whitened change H = T (C V Cᵀ) Tᵀ, and M⁻¹ moves by −Tᵀ H T.
"""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._jax.blocks import map_blocks
from ..._jax.calls import call_symmetric
from ..._linalg.columns import Columns
from ..._linalg.products import dot
from ..base.plan import Plan
from ..base.solves import Flow, Scalar, Weights

Root = Float[Array, "rows n"]
"""T."""
Inverse = Float[Array, "n n"]

_GATHER_COST = 30
"""Gathering one entry costs about as much as this many multiply-adds of a matrix product."""


class DensePlan(Plan):
    """The factor is T."""

    @abc.abstractmethod
    def log_determinant_value(self, w: Weights, root: Root) -> Scalar:
        """It is never differentiated."""

    def substitute(self, factor: Root, b: Float[Array, "n j"]) -> Float[Array, "n j"]:
        return dot(factor.T, dot(factor, b))

    def log_determinant(self, w: Weights, factor: Root) -> Scalar:
        return _log_determinant(self, w, factor)

    def resistance(self, w: Weights, factor: Root) -> Weights:
        return _resistance(self, w, factor)

    def inverse_diagonal(self, w: Weights, factor: Root) -> Float[Array, " faces"]:
        return self.coordinates.quadratic(_inverse(self, w, factor))

    def inverse_times(self, w: Weights, factor: Root, columns: Columns) -> Flow:
        x = columns.apply_transpose(_inverse(self, w, factor)).T
        return Flow(x, self.columns.apply_transpose(x))


Arguments = tuple[DensePlan, Weights, Root]


def _whitened(columns: Columns, root: Root, v: Weights) -> Float[Array, "rows rows"]:
    return dot(dot(root, columns.gram(v)), root.T)


@jax.custom_jvp
def _log_determinant(plan: DensePlan, w: Weights, root: Root) -> Scalar:
    return plan.log_determinant_value(w, root)


@_log_determinant.defjvp
def _log_determinant_jvp(primals: Arguments, tangents: Arguments) -> tuple[Scalar, Scalar]:
    _, d_w, _ = tangents
    return _log_determinant(*primals), jnp.sum(_resistance(*primals) * d_w)


@jax.custom_jvp
def _moving_root(plan: DensePlan, w: Weights, root: Root) -> Root:
    """T as a function of w, for derivatives of higher order."""
    return root


@_moving_root.defjvp
def _moving_root_jvp(primals: Arguments, tangents: Arguments) -> tuple[Root, Root]:
    """dT = −H T / 2 keeps TᵀT equal to M⁻¹. It does not keep T triangular, which no derivative relies on."""
    plan, _, _ = primals
    _, d_w, _ = tangents
    root = _moving_root(*primals)
    return root, -dot(_whitened(plan.columns, root, d_w), root) / 2


@jax.custom_jvp
def _inverse(plan: DensePlan, w: Weights, root: Root) -> Inverse:
    return dot(root.T, root)


@_inverse.defjvp
def _inverse_jvp(primals: Arguments, tangents: Arguments) -> tuple[Inverse, Inverse]:
    plan, _, _ = primals
    _, d_w, _ = tangents
    root = _moving_root(*primals)
    return _inverse(*primals), -dot(root.T, dot(_whitened(plan.columns, root, d_w), root))


@jax.custom_jvp
def _resistance(plan: DensePlan, w: Weights, root: Root) -> Weights:
    """Either r = diag Cᵀ (TᵀT) C, or r = ‖T c‖² for each column c, whichever is cheaper."""
    columns = plan.columns
    n, m = columns.shape
    if _GATHER_COST * columns.gathered >= n**2:
        return columns.quadratic(dot(root.T, root))
    rows = root.T

    def block(which: Array) -> Array:
        return jnp.sum(columns.select(which).apply_transpose(rows) ** 2, axis=1)

    return map_blocks(block, m, n, plan.policy.cached_entries)


@_resistance.defjvp
def _resistance_jvp(primals: Arguments, tangents: Arguments) -> tuple[Weights, Weights]:
    """The Jacobian is −R ∘ R, which is symmetric. So reverse mode applies the same map, and stores nothing."""
    plan, _, _ = primals
    _, d_w, _ = tangents
    n, m = plan.columns.shape
    if _GATHER_COST * plan.columns.gathered * m < 3 * n**3:
        return _resistance(*primals), -call_symmetric(_squares_by_rows, (plan, _inverse(*primals)), d_w)
    return _resistance(*primals), -call_symmetric(_squares_by_products, (plan, _moving_root(*primals)), d_w)


def _squares_by_rows(operands: tuple[DensePlan, Inverse], v: Weights) -> Weights:
    """(R ∘ R) v, from a block of the columns of R at a time."""
    plan, inverse = operands

    def block(which: Array) -> Array:
        potentials = plan.columns.select(which).apply_transpose(inverse).T
        return dot(v, plan.columns.apply_transpose(potentials) ** 2)

    return map_blocks(block, len(v), len(v), plan.policy.cached_entries)


def _squares_by_products(operands: tuple[DensePlan, Root], v: Weights) -> Weights:
    """(R ∘ R) v as diag Cᵀ (Tᵀ H T) C."""
    plan, root = operands
    return plan.columns.quadratic(dot(root.T, dot(_whitened(plan.columns, root, v), root)))
