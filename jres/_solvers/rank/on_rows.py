"""The kernels on some rows of B that are chosen on the device. B may be traced, and then has derivatives.

Whitening mixes the rows, and its rounding fills in the zeros of B. A light cell would be lost in what that adds to a
heavy one. The rows themselves keep their zeros, and the kernels widen for their condition as they do for the weights.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ... import _kernels as kernels
from ..._linalg.columns import Matrix
from ..._linalg.constants import loaded
from ..._linalg.fields import Field, field_at
from ..._linalg.products import added, dot
from ..base.cells import Cells
from ..base.estimates import Check
from ..base.plan import Plan
from ..base.solves import Scalar, Solves, Weights
from ..base.system import System
from ..sparse.elimination.kernel_sweeps import kernel_solves
from ..sparse.ldl.in_kernels import Inverted, log_product

Point = tuple[Float[Array, "m n"], Weights]
"""Cᵀ and w. log det M is a function of both."""


def independent_rows(null_vectors: Float[Array, "faces k"], nullity: Int[Array, ""]) -> Bool[Array, " faces"]:
    """A row basis, given the orthonormal columns that span ker Bᵀ or the projection onto that.

    As on the host, it drops one row after another, each where what is left of the null space is largest.
    """

    def drop(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        remaining, is_row = state
        lengths = jnp.sum(remaining**2, axis=1)
        row = lengths.argmax()
        direction = remaining[row] * lax.rsqrt(lengths[row])
        return remaining - jnp.outer(dot(remaining, direction), direction), is_row.at[row].set(False)

    start = lax.stop_gradient(null_vectors), jnp.ones_like(null_vectors[:, 0], bool)
    _, is_row = lax.fori_loop(0, nullity, drop, start)
    return is_row


def solves_on_rows(system: System, is_row: Bool[Array, " faces"]) -> Solves:
    """With B W Bᵀ on these rows, which must be independent. The others get the potential 0."""
    boundary, w, plan = system.cells.boundary, system.weights, system.plan
    assert plan.accuracy is not None
    if isinstance(plan, RowsPlan):
        columns = Matrix(jnp.where(is_row[:, None], boundary.dense(w.dtype), 0))
        on_rows = dataclasses.replace(plan, columns=columns)
        return on_rows.solves(w, on_rows.factor(w))
    kept = boundary.without_rows(~is_row)
    structure = kernels.Structure.of_cells(boundary.index, boundary.n_rows)
    structure = dataclasses.replace(structure, coefficients=loaded(kept.entries, w.dtype), accuracy=plan.accuracy)
    return kernel_solves(structure, kept, w, kernels.factor(structure, lax.stop_gradient(w)))


class RowsPlan(Plan):
    """C is dense. Whatever does not depend on the weights comes from the decomposition that found its rows."""

    columns: Matrix
    whitened: Plan
    wanted: kernels.Accuracy = eqx.field(static=True)

    @property
    def accuracy(self) -> kernels.Accuracy:
        return self.wanted

    def factor(self, w: Weights) -> Inverted:
        n, m = self.columns.shape
        every_row = jnp.broadcast_to(jnp.arange(n, dtype=np.int32), (m, n))
        structure = kernels.Structure.of_cells(every_row, n, kernels.Given.CELLS)
        coefficients = lax.stop_gradient(self.columns.entries.T)
        return Inverted.of(dataclasses.replace(structure, coefficients=coefficients, accuracy=self.wanted), w)

    def solves(self, w: Weights, factor: Inverted) -> Solves:
        return kernel_solves(factor.structure, self.columns, w, factor.factor)

    def substitute(self, factor: Inverted, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self.solves(factor.factor.terms, factor).potentials(b)

    def resistance(self, w: Weights, factor: Inverted) -> Weights:
        _, r = field_at(_GRADIENT, factor.structure, (self.columns.entries.T, w))
        return r

    def log_determinant(self, w: Weights, factor: Inverted) -> Scalar:
        """C differs from the row basis by a square factor that is free of the weights. Even ones show it."""
        even = (w > 0).astype(w.dtype)
        on_even_weights = self.whitened.log_determinant(even, self.whitened.factor(even))
        at_weights, at_even = (_log_determinant(factor.structure, (self.columns.entries.T, x)) for x in (w, even))
        return on_even_weights + (at_weights - at_even)

    def condition(self, w: Weights, factor: Inverted, check: Check) -> Scalar:
        return factor.error / (16 * jnp.finfo(w.dtype).eps)

    def errors(self, cells: Cells, w: Weights, factor: Inverted, check: Check) -> Float[Array, "..."]:
        return jnp.where(cells.mask, factor.error, 0)

    def known_projector(self) -> Float[Array, "faces faces"] | None:
        return self.whitened.known_projector()

    def known_cocycles(self) -> Float[Array, "faces faces"] | None:
        return self.whitened.known_cocycles()

    def doubt_of_rank(self, w: Weights) -> Weights | None:
        return self.whitened.doubt_of_rank(w)


def _gradient_at(structure: kernels.Structure, point: Point) -> Point:
    coefficients, w = point
    return kernels.invert_in_coefficients(dataclasses.replace(structure, coefficients=coefficients), w)


_GRADIENT = Field(value=None, hessian_times=None, afresh=_gradient_at)


@jax.custom_jvp
def _log_determinant(structure: kernels.Structure, point: Point) -> Scalar:
    _, w = point
    return log_product(kernels.pivots(structure, structure.table, w))


@_log_determinant.defjvp
def _log_determinant_jvp(primals: tuple[kernels.Structure, Point], tangents: Any) -> tuple[Scalar, Scalar]:
    _, d_point = tangents
    gradient = field_at(_GRADIENT, *primals)
    return _log_determinant(*primals), added(jnp.sum(x * dx) for x, dx in zip(gradient, d_point))
