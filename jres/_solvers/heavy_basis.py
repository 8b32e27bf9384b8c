"""A basis of heavy cells, chosen on the device, in which M is well conditioned at any spread of the weights.

Gauss–Jordan elimination takes the heaviest column that still has an entry in an unused row, until there is none. It
finds T such that T C is the identity on those columns. Every other column of T C then has entries only in the rows of
heavier ones, so T M Tᵀ is dominated by its diagonal.

That argument needs the zeros of T C to be exact. So the same steps also run modulo a prime, where nothing rounds, and
an entry whose residue is 0 is set to 0.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._errors import MAX_DENSE_ENTRIES, check_dense
from .._linalg import modular
from .._linalg.columns import Columns, Incidence, Matrix
from .._linalg.constants import holds_integers, zeroed
from .._linalg.mapped import anywhere
from .._linalg.products import take, window
from .cells import Cells
from .dense import CholeskyPlan
from .plan import Plan
from .row_basis import RowBasisPlan
from .system import LostCocycles, System

_CANDIDATES = 16
"""How many columns a step tests. Late in the search most depend on heavier ones, and are passed over together."""
_ROWS_AT_ONCE = 32
_ENTRIES_AT_ONCE = 2**15
_SMALL_ORDER = 64
"""Up to here the plainest loops are used. They compile much sooner, which every guarded program pays for."""


class HeavyBasis(NamedTuple):
    values: Float[Array, "n n"]
    """Tᵀ."""
    residues: UInt32[Array, "n n"]
    """Tᵀ modulo the prime."""
    used: Bool[Array, " n"]
    """The rows of T that belong to a column of the basis. The others vanish on every present cell."""
    log_determinant: Float[Array, ""]
    """log |det T⁻¹|."""


class _Search(NamedTuple):
    position: Int[Array, ""]
    """How many columns have been dealt with, from the heaviest down."""
    basis: HeavyBasis


class _Update(NamedTuple):
    position: Int[Array, ""]
    values: Float[Array, "n n"]
    residues: UInt32[Array, "n n"]


def can_serve(cells: Cells, order: int) -> bool:
    return holds_integers(cells.boundary.entries) and order * sum(cells.boundary.shape) <= MAX_DENSE_ENTRIES


def check_servable(cells: Cells, order: int, what: str) -> None:
    if not holds_integers(cells.boundary.entries):
        raise ValueError(f"{what} needs a matrix of integers, whose zeros are exact. Use Dense() or Sparse().")
    cure = "Use Sparse(), and watch resistance_error."
    check_dense((order, sum(cells.boundary.shape)), what, cure)


def order_of(plan: Plan) -> int:
    """The order of the matrices that the search works on."""
    return plan.rank_capacity if isinstance(plan, RowBasisPlan) else plan.columns.shape[0]


def heavy_members_at_once(plan: Plan) -> int | None:
    """How much of a batch to take at once. An accelerator takes all of it.

    Every call of a guarded program reserves the memory of the heavy basis, whether or not it is needed. If that is
    large, a CPU's allocator maps it afresh each time, and the page faults can take as long as all the usual work.
    """
    if plan.policy.accelerator:
        return None
    _, m = plan.columns.shape
    return max(_ENTRIES_AT_ONCE // (order_of(plan) * m), 1)


def in_heavy_basis(system: System, allow_zero: bool) -> System:
    """The same network with T C for its C, and T P for its P. Above graphs, its plan must still have all its rows."""
    columns, coordinates = _without_gaps(system)
    basis = _find_basis(columns, lax.stop_gradient(system.weights), system.cells.rank)
    used = basis.used[:, None]
    heavy_columns = _transformed(basis, columns)[0].T
    heavy_coordinates = _transformed(basis, coordinates)[0].T
    heavy_plan = CholeskyPlan(
        columns=Matrix(jnp.where(used, heavy_columns, 0)),
        coordinates=Matrix(jnp.where(used, heavy_coordinates, 0)),
        policy=system.plan.policy,
        log_offset=2 * basis.log_determinant,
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


def _without_gaps(system: System) -> tuple[Columns, Columns]:
    """The plan's C and P. A sparse plan has padding between its rows, which would only slow the search."""
    cells, plan = system.cells, system.plan
    order = order_of(plan)
    if order == plan.columns.shape[0]:
        return plan.columns, plan.coordinates
    row = jnp.where(cells.in_basis, jnp.cumsum(cells.in_basis, dtype=jnp.int32) - 1, order)
    index = jnp.append(row, jnp.int32(order))[cells.boundary.index]
    columns = Incidence(index, zeroed(cells.boundary.entries, index == order), order)
    return columns, Incidence(row[:, None], cells.in_basis[:, None].astype(jnp.int8), order)


@jax.jit
def _find_basis(columns: Incidence, w: Float[Array, " m"], rank: Int[Array, ""]) -> HeavyBasis:
    """For the cells of positive weight. `rank` is an upper bound on theirs, which lets the search stop early."""
    n, m = columns.shape
    present = jnp.sum(w > 0, dtype=jnp.int32)
    heaviest_first = jnp.pad(jnp.argsort(-w).astype(jnp.int32), (0, _CANDIDATES))

    def is_unfinished(search: _Search) -> Array:
        return anywhere((search.position < present) & (search.basis.used.sum(dtype=rank.dtype) < rank))

    def step(search: _Search) -> _Search:
        position, basis = search
        values, residues = _transformed(basis, columns.select(window(heaviest_first, position, _CANDIDATES)))
        is_present = position + jnp.arange(_CANDIDATES, dtype=jnp.int32) < present
        may_be_pivot = (residues != 0) & ~basis.used[None] & is_present[:, None]
        found = may_be_pivot.any()
        first = may_be_pivot.any(axis=1).argmax().astype(jnp.int32)
        row = jnp.where(may_be_pivot[first], jnp.abs(values[first]), -1).argmax()
        position = jnp.minimum(position + jnp.where(found, first + 1, _CANDIDATES), m)
        return _Search(position, _pivot(basis, values[first], residues[first], row, found))

    # Under `shard_map`, the state of the loop must start out varying wherever the weights do.
    zero = jnp.zeros_like(w, shape=())
    identity = jnp.eye(n, dtype=w.dtype) + zero
    start = HeavyBasis(identity, identity.astype(jnp.uint32), used=identity[0] < 0, log_determinant=zero)
    return lax.while_loop(is_unfinished, step, _Search(zero.astype(jnp.int32), start)).basis


@jax.jit
def _transformed(basis: HeavyBasis, columns: Incidence) -> tuple[Float[Array, "k n"], UInt32[Array, "k n"]]:
    """(T C)ᵀ with its exact zeros, and its residues."""

    def add_entry(total: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        row, coefficient = entry
        return modular.add(total, modular.multiply(take(basis.residues, row), coefficient[:, None])), None

    coefficients = modular.residues_of(jnp.asarray(columns.entries))
    zero = jnp.zeros_like(basis.residues, shape=(len(coefficients), len(basis.used)))
    residues, _ = lax.scan(add_entry, zero, (jnp.asarray(columns.index).T, coefficients.T))
    return jnp.where(residues != 0, columns.apply_transpose(basis.values), 0), residues


def _pivot(basis: HeavyBasis, column: Array, residues: Array, row: Array, found: Bool[Array, ""]) -> HeavyBasis:
    """Turn this column of T C into the unit vector of `row`, unless no column was found.

    The pivot's row of T is divided by the pivot, and from every other row i that is subtracted `column[i]` times.
    """
    n = len(column)
    is_pivot_row = (jnp.arange(n, dtype=row.dtype) == row) & found
    pivot = jnp.where(found, column[row], 1)
    lead = jnp.where(found, basis.values[:, row] / pivot, 0)
    lead_residues = jnp.where(found, modular.multiply(basis.residues[:, row], modular.invert(residues[row])), 0)
    negated_residues = modular.negate(residues)

    log_determinant = basis.log_determinant + jnp.log(jnp.abs(pivot))

    def updated(values: Array, residues: Array, own: Array, own_residues: Array) -> tuple[Array, Array]:
        """Some rows of Tᵀ, given their entries of `lead`."""
        residues = modular.add(residues, modular.multiply(own_residues[:, None], negated_residues[None]))
        residues = jnp.where(is_pivot_row[None], own_residues[:, None], residues)
        values = jnp.where(is_pivot_row[None], own[:, None], values - own[:, None] * column[None])
        return jnp.where(residues != 0, values, 0), residues

    if n <= _SMALL_ORDER:
        values, residues = updated(basis.values, basis.residues, lead, lead_residues)
        return HeavyBasis(values, residues, basis.used | is_pivot_row, log_determinant)

    # Only the rows of Tᵀ where the pivot's row of T has an entry change, and those are mostly few.
    chunk = _ROWS_AT_ONCE
    changes = lead_residues != 0
    (changing_rows,) = jnp.nonzero(changes, size=n, fill_value=n)
    changing_rows = jnp.pad(changing_rows, (0, chunk), constant_values=n)

    def update(state: _Update) -> _Update:
        rows = window(changing_rows, state.position, chunk)
        values, residues = updated(
            *(take(array, rows) for array in (state.values, state.residues, lead, lead_residues))
        )
        # The barrier keeps XLA from fusing the reads into the scatters, which would make it copy both matrices.
        values, residues = lax.optimization_barrier((values, residues))
        return _Update(
            position=state.position + chunk,
            values=state.values.at[rows].set(values, mode="drop"),
            residues=state.residues.at[rows].set(residues, mode="drop"),
        )

    count = changes.sum(dtype=jnp.int32)
    start = _Update(jnp.int32(0), basis.values, basis.residues)
    end = lax.while_loop(lambda state: anywhere(state.position < count), update, start)
    return HeavyBasis(end.values, end.residues, basis.used | is_pivot_row, log_determinant)
