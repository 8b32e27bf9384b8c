"""The system of the cells that are present, where a weight may be zero.

A graph needs only its components, and the r of a surface only its cycles. Any other matrix loses rank in ways that only
arithmetic can find. For a matrix of integers the kernels do that exactly, modulo a prime.
Otherwise it takes three steps:

1. Factor M₁ + ε diag M₁, where every present column of M₁ is scaled to length 1. A row that now depends on earlier
   ones has a pivot of about ε, and every other row a far larger one. Dropping those rows leaves a row basis.
2. Substitute back from random values in the dropped rows. That gives random vectors on which every present cell
   vanishes. An absent cell on which they do not vanish no longer bounds, and its r is infinite.
3. The true weights are then factored as always, without the dropped rows.

The weights enter the first two steps only as present or absent, so their spread cannot blur the decision. Both ways of
deciding wrongly are checked, and the system then says that it is not to be trusted.
"""

import dataclasses

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from ... import _kernels as kernels
from ..._linalg.columns import Incidence
from ..._linalg.components import first_of_component
from ..._linalg.constants import loaded
from ..._linalg.probes import scattered_values
from ..._linalg.products import Table, take
from ..base.cells import Cells
from ..base.plan import Plan
from ..base.row_basis import RowBasisPlan
from ..base.solves import Sources, Weights
from ..base.system import LostCocycles, System
from ..sparse.cycle_space import ClosedFormPlan
from ..sparse.graph.complete import have_one_label
from ..sparse.graph.plan import GraphPlan
from ..sparse.ldl.in_kernels import KernelLdlPlan

_SHIFT = 3e-14
"""ε. It is well above the rounding of a pivot in float64, so that no pivot is negative."""
_LEAST_PIVOT = 1e-7
"""As a share of its diagonal entry. It lies midway, in digits, between the two kinds of pivot."""
_LARGEST_RESIDUAL = 1e-6
"""Of a null vector on a present cell, where the random values are about 1."""
_GAP = 1e-8, 1e-5
"""Values of the null vectors between these two are neither rounding nor of ordinary size."""
_LARGEST_SHIFT_SHARE = 1e-2
_LARGEST_PLAIN_ENTRY = 2
_NULL_VECTORS = 2
_LARGEST_RANDOM_VALUE = 2**16
_NOISE_MARGIN = 100
"""A boundary may take many cells to fill, and their residuals add up."""


def graph_without_absent(cells: Cells, plan: Plan, w: Weights) -> System:
    cells = cells.with_components(_first_of_component(cells, plan, jnp.where(cells.mask, lax.stop_gradient(w), 0)))
    cut = cells.mask & _joins_components(cells, plan)
    return System(cells, plan.regrounded(cells), jnp.where(cut, 0, w), cut)


def surface_without_absent(cells: Cells, plan: ClosedFormPlan, w: Weights) -> System:
    """For r alone, which needs no row basis."""
    cut = cells.mask & plan.disjoint.cut(w)
    return System(cells, plan, jnp.where(cut, 0, w), cut)


def integers_without_absent(cells: Cells, plan: KernelLdlPlan, w: Weights) -> System:
    cut, is_dropped = plan.losses(w)
    reduced = plan.without_rows(is_dropped)

    # The lost cocycles are random in the dropped rows, and harmonic elsewhere. Whole numbers have exact voltages.
    values = jnp.round(_LARGEST_RANDOM_VALUE * scattered_values(len(is_dropped), _NULL_VECTORS, w.dtype))
    in_dropped_rows = jnp.where(is_dropped[:, None], values / _LARGEST_RANDOM_VALUE, 0)
    unit_weights = (w > 0).astype(w.dtype)
    currents = unit_weights[:, None] * plan.columns.apply_transpose(in_dropped_rows)
    finest = reduced.for_results_in(jnp.float64)
    in_kept_rows = finest.solves(unit_weights, finest.factor(unit_weights)).flow(Sources(along_cells=currents))
    null_vectors = plan.coordinates.apply_transpose(in_dropped_rows - in_kept_rows.potentials)
    residual = jnp.abs(unit_weights[:, None] * cells.boundary.apply_transpose(null_vectors)).max(initial=0)
    noise = _NOISE_MARGIN * jnp.maximum(residual, jnp.finfo(w.dtype).eps * jnp.abs(null_vectors).max(axis=1))

    assert isinstance(reduced.coordinates, Incidence)
    return System(
        cells=dataclasses.replace(cells, in_basis=reduced.coordinates.filled[:, 0]),
        plan=reduced,
        weights=jnp.where(cut, 0, w),
        cut=cut,
        lost=LostCocycles(null_vectors, noise),
    )


def matrix_without_absent(cells: Cells, plan: RowBasisPlan, w: Weights, has_fallback: bool) -> System:
    """With `has_fallback`, the caller can turn to the exact heavy basis if the system is not trusted."""
    is_present = cells.mask & (w > 0)
    is_absent = cells.mask & ~is_present
    if w.dtype != jnp.float64:  # The two kinds of pivot are not far enough apart in float32.
        return System(cells, plan, w, cut=jnp.zeros_like(is_absent), is_trusted=~is_absent.any())

    squared_lengths = jnp.sum(loaded(cells.boundary.entries, w.dtype) ** 2, axis=1)
    unit_weights = jnp.where(cells.mask, 1 / squared_lengths, 0)
    full_diagonal = plan.columns.gram_diagonal(unit_weights)
    is_row = full_diagonal > 0
    present_weights = jnp.where(is_present, unit_weights, 0)
    diagonal = plan.columns.gram_diagonal(present_weights)
    pivots, solve_upper = plan.shifted_factor(present_weights, _SHIFT)
    is_dropped = is_row & is_absent.any() & ((diagonal == 0) | (pivots < _LEAST_PIVOT * diagonal))

    # One more vector tests the rows that are kept. If z is what row k substitutes back to, then its pivot is
    # zᵀM₁z + ε zᵀ diag(M₁) z. Unless the row is dependent after all, the shift's share of that is tiny.
    values = scattered_values(len(diagonal), 1 + _NULL_VECTORS, w.dtype)
    row_scale = jnp.where(is_row, lax.rsqrt(full_diagonal), 0)
    in_kept_rows = jnp.where(is_row & ~is_dropped, values[:, 0] * lax.rsqrt(pivots), 0)
    in_dropped_rows = jnp.where(is_dropped[:, None], values[:, 1:] * row_scale[:, None], 0)
    solution = solve_upper(jnp.concatenate([in_kept_rows[:, None], in_dropped_rows], axis=1))
    shift_share = _SHIFT * jnp.sum(diagonal * solution[:, 0] ** 2)
    null_vectors = solution[:, 1:]

    # On the present cells the null vectors vanish but for rounding, unless a row was dropped that is independent.
    on_cells = jnp.abs(plan.columns.apply_transpose(null_vectors)).sum(axis=1) * jnp.sqrt(unit_weights)
    residual = jnp.where(is_present, on_cells, 0).max(initial=_SHIFT)
    cut = is_absent & (on_cells > jnp.sqrt(residual))  # That is midway, in digits, between rounding and 1.
    is_clear = (residual <= _LARGEST_RESIDUAL) & (shift_share <= _LARGEST_SHIFT_SHARE)
    if has_fallback:
        # A true value can be as small as a residual. Large coefficients get there at once. Small ones need a long
        # chain, as of Möbius bands, along which a null vector halves again and again, and so passes through the gap.
        on_rows = jnp.abs(null_vectors).sum(axis=1) * jnp.sqrt(full_diagonal)
        is_clear &= jnp.abs(cells.boundary.entries).max() <= _LARGEST_PLAIN_ENTRY
        is_clear &= residual <= _GAP[0]
        is_clear &= ~jnp.any((on_rows > _GAP[0]) & (on_rows < _GAP[1]))
        is_clear &= ~jnp.any((on_cells > _NOISE_MARGIN * residual) & (on_cells < _GAP[1]))

    reduced = plan.without_rows(is_dropped)
    assert isinstance(reduced.coordinates, Incidence)
    face_diagonal = cells.boundary.gram_diagonal(unit_weights)
    noise = jnp.where(face_diagonal > 0, _NOISE_MARGIN * residual * lax.rsqrt(face_diagonal), 0)
    return System(
        cells=dataclasses.replace(cells, in_basis=reduced.coordinates.filled[:, 0]),
        plan=reduced,
        weights=jnp.where(cut, 0, w),
        cut=cut,
        lost=LostCocycles(plan.coordinates.apply_transpose(null_vectors), noise),
        is_trusted=is_clear | ~is_absent.any(),
    )


def _joins_components(cells: Cells, plan: Plan) -> Bool[Table, " m"]:
    component = cells.component
    if not cells.boundary.n_rows:
        return jnp.zeros_like(cells.mask)
    if isinstance(plan, GraphPlan) and plan.is_complete:
        return ~have_one_label(component, plan.policy)
    first, second = (take(component, ends) for ends in cells.boundary.index.T)
    return first != second


def _first_of_component(cells: Cells, plan: Plan, w: Weights) -> Int[Array, " faces"]:
    if plan.accuracy is not None and cells.boundary.n_rows:
        ends = plan.ends(cells) if isinstance(plan, GraphPlan) else cells.boundary.index
        return kernels.components(ends, cells.boundary.n_rows, w)
    is_present = w > 0
    if isinstance(plan, GraphPlan) and plan.is_dense and plan.policy.accelerator:
        return plan.first_of_dense_component(is_present)
    return first_of_component(jnp.asarray(cells.boundary.index), is_present, cells.boundary.n_rows)
