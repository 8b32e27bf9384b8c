"""The plan for a dense real matrix that may be traced, or whose singular values are too far apart for Cholesky.

Each call scales the rows and columns of B to length 1, B̃ = D B E, and takes the decomposition B̃ = U Σ Vᵀ of the cells
that are present. That shows the rank. With only the real singular values kept, P = Σ⁻¹ Uᵀ D makes C = P B = Vᵀ E⁻¹,
which is as well conditioned as can be.

P is a constant, and C = P B carries the derivative in B. That is exact to any order while the rank stays the same,
because R depends only on the row space of B, and P B has the same one for any P that loses no rank.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._errors import check_dense
from ..._kernels import Accuracy
from ..._linalg.cholesky import inverse_cholesky
from ..._linalg.columns import Columns, Incidence, Matrix
from ..._linalg.products import dot, with_value
from ..._linalg.spectral import log_abs_determinant, orthonormal_basis, svd
from ..._linalg.validity import substitute
from ..._policy import Policy
from ..._topology.singular_values import error_of_decomposition, is_negligible, kinds_of
from ..base.cells import Cells
from ..base.estimates import Check
from ..base.plan import Plan
from ..base.problem import Whitening
from ..base.solves import Flow, Scalar, Weights
from ..base.system import LostCocycles, System
from ..dense.cholesky import CholeskyPlan
from .on_rows import RowsPlan, independent_rows

_NOISE_MARGIN = 16
_CLEAR_GAP = 1e-5
"""If what was left out is this far below what was kept, any good row basis has the same row space."""


class WhitenedPlan(Plan):
    """Dense Cholesky of C W Cᵀ. JAX differentiates it as it stands, so that derivatives in C are found too."""

    boundary: Float[Array, "faces m"]
    kernel: Float[Array, "faces faces"]
    """Orthonormal columns that span ker Bᵀ, and then zeros. It is a constant."""
    null_vectors: Float[Array, "faces faces"]
    """The left singular vectors that were not kept, and zeros in place of the others."""
    is_kept: Bool[Array, " n"]
    sure_rows: Float[Array, "n m"]
    possible_rows: Float[Array, "n m"]
    """C without the singular values that are in doubt, and with all of them. Only `doubt_of_rank` reads these."""

    def factor(self, w: Weights) -> Float[Array, "n n"]:
        return lax.stop_gradient(self._root(w))

    def substitute(self, factor: Float[Array, "n n"], b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return dot(factor.T, dot(factor, b))

    def resistance(self, w: Weights, factor: Float[Array, "n n"]) -> Weights:
        return jnp.sum(dot(self._root(w), self.columns.dense(w.dtype)) ** 2, axis=0)

    def inverse_times(self, w: Weights, factor: Float[Array, "n n"], columns: Columns) -> Flow:
        x = self.substitute(self._root(w), columns.dense(w.dtype))
        return Flow(x, self.columns.apply_transpose(x))

    def condition(self, w: Weights, factor: Float[Array, "n n"], check: Check) -> Scalar:
        return lax.stop_gradient(dot(jnp.sum(factor**2, axis=0), self.columns.gram_diagonal(w)))

    def worst_row_condition(self, w: Weights, factor: Float[Array, "n n"], check: Check) -> Scalar:
        conditions = lax.stop_gradient(jnp.sum(factor**2, axis=0) * self.columns.gram_diagonal(w))
        return jnp.where(jnp.isnan(conditions), jnp.inf, conditions).max()

    def log_determinant(self, w: Weights, factor: Float[Array, "n n"]) -> Scalar:
        """B_S = A C for the square matrix A = B_S Cᵀ (C Cᵀ)⁻¹, so log det B_S W B_Sᵀ = log det M + 2 log |det A|."""
        c = self.columns.dense(w.dtype)
        is_row = independent_rows(self.null_vectors, len(self.null_vectors) - self.is_kept.sum())
        (rows,) = jnp.nonzero(is_row, size=len(c), fill_value=0)
        across = jnp.where(self.is_kept[:, None], dot(self.boundary[rows], c.T), 0)
        log_a = log_abs_determinant(self._padded(across)) - log_abs_determinant(self._padded(dot(c, c.T)))
        return 2 * log_a - 2 * jnp.log(jnp.diagonal(self._root(w))).sum()

    def known_cocycles(self) -> Float[Array, "faces faces"]:
        return self.kernel

    def known_projector(self) -> Float[Array, "faces faces"]:
        """The Euclidean projection onto im B, with its derivative in B.

        As B moves, Z = K − Pᵀ (C Cᵀ)⁻¹ C Bᵀ K goes on spanning ker Bᵀ, where K is what spans it here.
        """
        c = self.columns.dense(self.boundary.dtype)
        root = inverse_cholesky(self._padded(dot(c, c.T)))
        correction = self.substitute(root, dot(c, dot(self.boundary.T, self.kernel)))
        # The correction is zero but for rounding, which P would magnify. So only its derivative is kept.
        moved = self.kernel - self.coordinates.apply_transpose(correction - lax.stop_gradient(correction))
        is_padding = (self.kernel == 0).all(axis=0)
        orthonormal = dot(moved, inverse_cholesky(dot(moved.T, moved) + jnp.diag(is_padding).astype(c.dtype)).T)
        return jnp.eye(len(moved), dtype=c.dtype) - dot(orthonormal, orthonormal.T)

    def doubt_of_rank(self, w: Weights) -> Weights:
        """Each further row of C can only raise r."""

        def resistance_with(c: Float[Array, "n m"]) -> Weights:
            is_padding = jnp.diag(~c.any(axis=1)).astype(w.dtype)
            return jnp.sum(dot(inverse_cholesky(Matrix(c).gram(w) + is_padding), c) ** 2, axis=0)

        least, most = resistance_with(self.sure_rows), resistance_with(self.possible_rows)
        is_in_doubt = (self.sure_rows != self.possible_rows).any()
        return jnp.where(is_in_doubt & (most > 0), jnp.abs(most - least) / least, 0)

    def _root(self, w: Weights) -> Float[Array, "n n"]:
        return inverse_cholesky(self._padded(self.columns.gram(w)))

    def _padded(self, square: Float[Array, "n n"]) -> Float[Array, "n n"]:
        return square + jnp.diag(~self.is_kept).astype(square.dtype)


class _Scaled(NamedTuple):
    matrix: Float[Array, "faces m"]
    """D B E, over the bound on its singular values. D and E come from the present cells."""
    row_scale: Float[Array, " faces"]


class _Decomposition(NamedTuple):
    left: Float[Array, "faces faces"]
    values: Float[Array, " faces"]
    is_zero: Bool[Array, " faces"]
    is_in_doubt: Bool[Array, " faces"]


def placeholder_plan(cells: Cells, policy: Policy) -> Plan:
    """What such a network stores. It holds only the policy: its C and P are empty, so that B is not stored twice."""
    n, m = cells.boundary.shape
    check_dense((n, max(n, m)), "The singular value decomposition of this matrix", "Use a smaller matrix.")

    def no_rows(columns: int) -> Incidence:
        return Incidence(np.zeros((columns, 1), np.int32), np.zeros((columns, 1), np.int8), 0)

    return CholeskyPlan(no_rows(m), no_rows(n), policy)


def whitened_system(
    cells: Cells, policy: Policy, whitening: Whitening, w: Weights, accuracy: Accuracy | None
) -> System:
    """It is not trusted if an entry of B is not finite, or if the arithmetic cannot see a rank that was stated.

    With an accuracy, the kernels are to reach that.
    """
    n, m = cells.boundary.shape
    given = cells.boundary.dense(w.dtype)
    is_finite = jnp.isfinite(given).all()
    boundary = substitute(is_finite, given, 0.0)
    constant = lax.stop_gradient(boundary)
    is_present = cells.mask & (w > 0)
    is_absent = cells.mask & ~is_present
    eps = max(whitening.eps, float(jnp.finfo(w.dtype).eps))
    floor = error_of_decomposition(n, m, float(jnp.finfo(w.dtype).eps))

    scaled, row_scale = _scaled(constant, cells.mask, eps)
    left, values, is_zero, is_in_doubt = _decomposed(jnp.where(is_present[None], scaled, 0), eps, floor)
    # The cells' rank is that of the whole matrix, or a bound on it. Absent cells can only lower it.
    is_kept = (jnp.arange(n, dtype=cells.rank.dtype) < cells.rank) & (values > floor)
    if whitening.finds_rank:
        is_clear = jnp.asarray(True)
        is_kept &= ~is_zero
    else:
        is_in_doubt &= is_absent.any()
        is_kept &= ~(is_absent.any() & is_zero)
        # Arithmetic in float32 may be too coarse to see a singular value that is known to be there.
        is_clear = (is_kept.sum() == cells.rank) | is_absent.any() | (w.dtype == jnp.float64)
    # The kept vectors go first, in case a real value is smaller than one that is noise.
    order = jnp.argsort(~is_kept, stable=True)
    left, values, is_kept, is_in_doubt = left[:, order], values[order], is_kept[order], is_in_doubt[order]
    null_vectors = jnp.where(is_kept[None], 0, left)

    # On the present cells the null vectors vanish but for the singular values that were left out.
    residual = jnp.where(is_kept, 0, values).max(initial=floor)
    cut = is_absent & (jnp.linalg.norm(dot(null_vectors.T, scaled), axis=0) > jnp.sqrt(residual))
    least_kept = jnp.where(is_kept, values, 1).min()
    noise = jnp.minimum(_NOISE_MARGIN * residual / least_kept, jnp.sqrt(residual))

    # P is made to vanish on ker Bᵀ. Changes of B that would raise the rank then have no effect, as in `pinv`.
    cocycles = row_scale[:, None] * null_vectors
    kernel = jnp.where(is_kept[None, ::-1], 0, orthonormal_basis(cocycles[:, ::-1]))
    whitening_matrix = jnp.where(is_kept[:, None], left.T / values[:, None], 0) * row_scale[None]
    k = min(n, m)
    coordinates = (whitening_matrix - dot(dot(whitening_matrix, kernel), kernel.T))[:k]
    # Quantities that read B itself get it without what was found to be noise, so that they see the same rank.
    boundary -= jnp.where(cut[None], 0, dot(kernel, dot(kernel.T, constant)))

    columns = Matrix(dot(coordinates, boundary))
    all_rows = dot(left.T * row_scale[None], jnp.where(cut[None], 0, constant)) / values[:, None]
    readings = (jnp.where(rows[:k, None], all_rows[:k], 0) for rows in (is_kept & ~is_in_doubt, is_kept | is_in_doubt))
    whitened = WhitenedPlan(
        columns, Matrix(coordinates), policy, boundary, kernel, null_vectors, is_kept[:k], *readings
    )
    is_cut_off = residual > jnp.maximum(_CLEAR_GAP * least_kept, floor)
    plan = whitened if accuracy is None else _on_own_rows(whitened, constant, is_cut_off, accuracy)
    return System(
        cells=dataclasses.replace(cells, boundary=Incidence.of_dense(boundary), in_basis=is_kept),
        plan=plan,
        weights=jnp.where(cut, 0, w),
        cut=cut,
        lost=LostCocycles(cocycles, noise * row_scale),
        is_trusted=is_finite & is_clear,
    )


def _on_own_rows(whitened: WhitenedPlan, given: Float[Array, "faces m"], is_cut_off: Array, accuracy: Accuracy) -> Plan:
    """P selects a row basis, and still vanishes on ker Bᵀ. Unless B has been cut off, C is exactly those rows."""
    n, k = len(given), len(whitened.is_kept)
    is_row = independent_rows(whitened.null_vectors, n - whitened.is_kept.sum())
    (rows,) = jnp.nonzero(is_row, size=k, fill_value=n)
    selection = (rows[:, None] == jnp.arange(n, dtype=rows.dtype)[None]).astype(given.dtype)
    coordinates = selection - dot(dot(selection, whitened.kernel), whitened.kernel.T)
    projected = dot(coordinates, whitened.boundary)
    columns = with_value(projected, jnp.where(is_cut_off, projected, dot(selection, given)))
    return RowsPlan(Matrix(columns), Matrix(coordinates), whitened.policy, whitened, accuracy)


def _decomposed(matrix: Float[Array, "faces m"], eps: float, floor: float) -> _Decomposition:
    n, m = matrix.shape
    # Zero columns give the decomposition a full set of left vectors.
    left, values, right = svd(jnp.pad(matrix, ((0, 0), (0, max(n - m, 0)))))
    noise = jnp.where(matrix != 0, jnp.abs(matrix).max(axis=0, keepdims=True), 0)
    sensitivities = jnp.sum(jnp.abs(left) * dot(noise, jnp.abs(right[:, :m]).T), axis=0)
    return _Decomposition(left, values, *kinds_of(values, sensitivities, eps, floor))


def _scaled(boundary: Float[Array, "faces m"], mask: Bool[Array, " m"], eps: float) -> _Scaled:
    """As `_topology.ranks` scales on the host. A negligible row is set to zero, and keeps a scale of 1."""

    def inverse_lengths(matrix: Array, axis: int) -> Array:
        largest = jnp.abs(matrix).max(initial=jnp.finfo(matrix.dtype).tiny)
        lengths = jnp.linalg.norm(matrix / largest, axis=axis, keepdims=True)
        return jnp.where(is_negligible(lengths, eps), 0, 1 / lengths / largest)

    matrix = jnp.where(mask[None], boundary * inverse_lengths(boundary, axis=0), 0)
    row_scale = inverse_lengths(matrix, axis=1)
    matrix *= row_scale
    bound = jnp.sqrt(dot(jnp.abs(matrix), jnp.abs(matrix).sum(axis=0)).max(initial=1))
    return _Scaled(matrix / bound, jnp.where(row_scale > 0, row_scale, 1)[:, 0])
