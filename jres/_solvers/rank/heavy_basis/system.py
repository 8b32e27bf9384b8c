"""Where the heavy basis can be had, and a network's system in it."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

from ...._errors import MAX_DENSE_ENTRIES, check_dense
from ...._linalg.columns import Incidence, Matrix
from ...._linalg.constants import holds_integers, zeroed
from ... import tuning
from ...base.cells import Cells
from ...base.plan import Plan
from ...base.system import LostCocycles, System
from ...dense.cholesky import CholeskyPlan
from .search import head_start
from .tableau import Elimination, finished, sizes_of

_ENTRIES_AT_ONCE = 2**15
_SMALL_ORDER = 96
"""Up to here the plainest loops are used. They compile much sooner, which every guarded program pays for."""
_MOST_TABLEAU_COLUMNS = 1024


def can_serve(cells: Cells, order: int) -> bool:
    return holds_integers(cells.boundary.entries) and order * sum(cells.boundary.shape) <= MAX_DENSE_ENTRIES


def check_servable(cells: Cells, order: int, what: str) -> None:
    if not holds_integers(cells.boundary.entries):
        raise ValueError(f"{what} needs a matrix of integers, whose zeros are exact. Use Dense() or Sparse().")
    cure = "Use Sparse(), and watch resistance_error."
    check_dense((order, sum(cells.boundary.shape)), what, cure)


def heavy_members_at_once(plan: Plan) -> int | None:
    """How much of a batch to take at once. An accelerator takes all small members, as do devices that may share them.

    Every call of a guarded program reserves the memory of the heavy basis, whether or not it is needed. If that is
    large, a CPU's allocator maps it afresh each time, and the page faults can take as long as all the usual work.
    """
    _, m = plan.columns.shape
    if plan.policy.accelerator or jax.device_count() > 1:
        return None if plan.rank_capacity <= tuning.SMALL_RANK else 1
    return max(_ENTRIES_AT_ONCE // (plan.rank_capacity * m), 1)


def in_heavy_basis(system: System, allow_zero: bool) -> System:
    """The same network with T C for its C, and T P for its P. Above graphs, its plan must still have all its rows."""
    columns, coordinates = _without_gaps(system)
    sizes = sizes_of(lax.stop_gradient(system.weights))
    order, m = columns.shape
    if order <= _SMALL_ORDER and m <= _MOST_TABLEAU_COLUMNS:
        start = Elimination.start(columns, coordinates, sizes.dtype)
    else:
        start = head_start(columns, coordinates, sizes, system.cells.rank)
    heavy = finished(start, sizes)
    heavy_columns, heavy_coordinates = heavy.columns.values.T, heavy.coordinates.values.T
    used = heavy.row_sizes[:, None] > 0
    heavy_plan = CholeskyPlan(
        columns=Matrix(jnp.where(used, heavy_columns, 0)),
        coordinates=Matrix(jnp.where(used, heavy_coordinates, 0)),
        policy=system.plan.policy,
        log_offset=2 * heavy.log_determinant,
        bordering_order=0 if system.plan.policy.accelerator else _SMALL_ORDER,
    )
    if not allow_zero or system.cells.is_graph:
        return System(system.cells, heavy_plan, system.weights, system.cut)

    # The unused rows of T vanish on every present cell. So they are new cocycles, and an absent cell on which one of
    # them does not vanish no longer bounds.
    cut = jnp.any(~used & (heavy_columns != 0), axis=0)
    is_row_used = coordinates.apply_transpose(used.astype(system.dtype))[:, 0] > 0
    return System(
        cells=dataclasses.replace(system.cells, in_basis=is_row_used),
        plan=heavy_plan,
        weights=jnp.where(cut, 0, system.weights),
        cut=cut,
        lost=LostCocycles(jnp.where(used, 0, heavy_coordinates).T, noise=jnp.zeros(len(is_row_used), system.dtype)),
    )


def _without_gaps(system: System) -> tuple[Incidence, Incidence]:
    """The plan's C and P. A sparse plan has padding between its rows, which would only slow the elimination."""
    cells, plan = system.cells, system.plan
    order = plan.rank_capacity
    if cells.is_graph or plan.columns.shape[0] <= order + 1:  # One spare row is not worth the code that drops it.
        return cast(Incidence, plan.columns), cast(Incidence, plan.coordinates)
    row = jnp.where(cells.in_basis, jnp.cumsum(cells.in_basis, dtype=jnp.int32) - 1, order)
    index = jnp.append(row, jnp.int32(order))[cells.boundary.index]
    columns = Incidence(index, zeroed(cells.boundary.entries, index == order), order)
    return columns, Incidence(row[:, None], cells.in_basis[:, None].astype(jnp.int8), order)
