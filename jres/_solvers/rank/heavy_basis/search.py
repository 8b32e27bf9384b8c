"""A head start on a large matrix: the elimination on T alone, which takes the cells from the heaviest down.

Each step transforms the next few columns, and updates only the rows that change. Unless there is much torsion, the
basis that it finds is final.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from ...._jax.mapped import anywhere, varying_like
from ...._linalg import modular
from ...._linalg.columns import Incidence
from ...._linalg.products import take, window
from .tableau import Elimination, Sizes, Tableau

_CANDIDATES = 16
"""How many columns a step tests. Late in the search most depend on heavier ones, and are passed over together."""
_ROWS_AT_ONCE = 32


class _Basis(NamedTuple):
    """Its last two fields are those of `Elimination`."""

    values: Float[Array, "n n"]
    """Tᵀ."""
    residues: UInt32[Array, "n n"]
    """Tᵀ modulo the prime."""
    row_sizes: Float[Array, " n"]
    log_determinant: Float[Array, ""]

    @property
    def used(self) -> Bool[Array, " n"]:
        return self.row_sizes > 0


class _Search(NamedTuple):
    position: Int[Array, ""]
    """How many columns have been dealt with, from the heaviest down."""
    basis: _Basis


class _Update(NamedTuple):
    position: Int[Array, ""]
    values: Float[Array, "n n"]
    residues: UInt32[Array, "n n"]


def head_start(columns: Incidence, coordinates: Incidence, sizes: Sizes, rank: Int[Array, ""]) -> Elimination:
    basis = _find_basis(columns, sizes, rank)
    elimination = Elimination(
        columns=Tableau(*_transformed(basis, columns)),
        coordinates=Tableau(*_transformed(basis, coordinates)),
        row_sizes=basis.row_sizes,
        log_determinant=basis.log_determinant,
        may_go_on=jnp.array(True),
    )
    return elimination._replace(may_go_on=elimination.has_pivot(sizes))


@jax.jit
def _find_basis(columns: Incidence, sizes: Sizes, rank: Int[Array, ""]) -> _Basis:
    """For the cells of positive weight. `rank` is an upper bound on theirs, which lets the search stop early."""
    n, m = columns.shape
    present = jnp.sum(sizes > 0, dtype=jnp.int32)
    heaviest_first = jnp.pad(jnp.argsort(-sizes).astype(jnp.int32), (0, _CANDIDATES))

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
        size = jnp.where(found, take(sizes, heaviest_first[position + first]), 0)
        position = jnp.minimum(position + jnp.where(found, first + 1, _CANDIDATES), m)
        return _Search(position, _pivot(basis, values[first], residues[first], row, size))

    start = _Basis(
        values=jnp.eye(n, dtype=sizes.dtype),
        residues=jnp.eye(n, dtype=jnp.uint32),
        row_sizes=jnp.zeros(n, sizes.dtype),
        log_determinant=jnp.zeros((), sizes.dtype),
    )
    return lax.while_loop(is_unfinished, step, varying_like(_Search(jnp.int32(0), start), sizes)).basis


@jax.jit
def _transformed(basis: _Basis, columns: Incidence) -> tuple[Float[Array, "k n"], UInt32[Array, "k n"]]:
    """(T C)ᵀ with its exact zeros, and its residues."""

    def add_entry(total: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        row, coefficient = entry
        return modular.add(total, modular.multiply(take(basis.residues, row), coefficient[:, None])), None

    coefficients = modular.residues_of(jnp.asarray(columns.entries))
    zero = jnp.zeros_like(basis.residues, shape=(len(coefficients), len(basis.used)))
    residues, _ = lax.scan(add_entry, zero, (jnp.asarray(columns.index).T, coefficients.T))
    return jnp.where(residues != 0, columns.apply_transpose(basis.values), 0), residues


def _pivot(basis: _Basis, column: Array, residues: Array, row: Array, size: Float[Array, ""]) -> _Basis:
    """Turn this column of T C into the unit vector of `row`. A size of 0 says that no column was found.

    The pivot's row of T is divided by the pivot, and from every other row i that is subtracted `column[i]` times.
    """
    n, found = len(column), size > 0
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
    return _Basis(end.values, end.residues, jnp.where(is_pivot_row, size, basis.row_sizes), log_determinant)
