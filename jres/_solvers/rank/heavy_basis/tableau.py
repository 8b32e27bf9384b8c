"""The elimination on all of T C at once. It does more arithmetic than `search`, but compiles far sooner."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, UInt32

from ...._jax.mapped import anywhere, varying_like
from ...._linalg import modular
from ...._linalg.columns import Incidence
from ...._linalg.products import window

_LEAST_GAIN = 4
"""A cell replaces one of the basis if that multiplies the basis's volume by more than this. So the exchanges end."""


class Tableau(NamedTuple):
    """The transpose of T C or of T P, or one column of it."""

    values: Float[Array, "columns n"]
    residues: UInt32[Array, "columns n"]
    """Only their zeros matter, so each row of T may have any nonzero factor. That saves all modular division."""

    @staticmethod
    def of(matrix: Incidence, dtype: DTypeLike) -> "Tableau":
        """Before any elimination."""
        _, count = matrix.shape
        position = jnp.arange(count, dtype=jnp.int32)[:, None]
        integers = jnp.zeros((count, matrix.n_rows), jnp.int32)
        integers = integers.at[position, matrix.index].add(matrix.entries.astype(jnp.int32), mode="drop")
        return Tableau(integers.astype(dtype), modular.residues_of(integers))


class Elimination(NamedTuple):
    columns: Tableau
    coordinates: Tableau
    row_weights: Float[Array, " n"]
    """The weight of each row's own cell in the basis. A row that has none yet has 0."""
    log_determinant: Float[Array, ""]
    """log |det T⁻¹|."""
    may_go_on: Bool[Array, ""]
    """False once it is known that no pivot is left."""

    @staticmethod
    def start(columns: Incidence, coordinates: Incidence, dtype: DTypeLike) -> "Elimination":
        return Elimination(
            columns=Tableau.of(columns, dtype),
            coordinates=Tableau.of(coordinates, dtype),
            row_weights=jnp.zeros(columns.n_rows, dtype),
            log_determinant=jnp.zeros((), dtype),
            may_go_on=jnp.array(True),
        )

    def gains(self, w: Float[Array, " m"]) -> Float[Array, "m n"]:
        """What a pivot on each entry would multiply the weighted volume of the basis by.

        An unused row counts as holding a cell that is lighter than any real one, so all its entries are pivots.
        """
        heaviest = jnp.sqrt(w.max(initial=jnp.finfo(w.dtype).tiny))
        column_sizes = jnp.sqrt(w) / heaviest
        row_sizes = jnp.maximum(jnp.sqrt(self.row_weights) / heaviest, jnp.finfo(w.dtype).tiny ** 0.875)
        return jnp.abs(self.columns.values) * column_sizes[:, None] * (1 / row_sizes)[None]

    def has_pivot(self, w: Float[Array, " m"]) -> Bool[Array, ""]:
        return jnp.any(self.gains(w) > _LEAST_GAIN)


@jax.jit
def finished(elimination: Elimination, w: Float[Array, " m"]) -> Elimination:
    """In the end, the rows that are still unused vanish on every present cell."""
    n = len(elimination.row_weights)

    def step(state: Elimination) -> Elimination:
        # A CPU finds the largest of a long array on vectors, but its position one number at a time.
        gains = state.gains(w)
        cell = lax.argmax(gains.max(axis=1), 0, jnp.int32)
        (own_gains,) = window(gains, cell, 1)
        row = lax.argmax(own_gains, 0, jnp.int32)
        found = own_gains[row] > _LEAST_GAIN

        # Under `vmap`, a member that has finished goes on with the others. A unit vector as its column changes nothing.
        is_pivot_row = jnp.arange(n, dtype=jnp.int32) == row
        column = jax.tree.map(
            lambda x: jnp.where(found, window(x, cell, 1), is_pivot_row[None].astype(x.dtype)), state.columns
        )
        return Elimination(
            columns=_pivoted(state.columns, column, row),
            coordinates=_pivoted(state.coordinates, column, row),
            row_weights=jnp.where(is_pivot_row & found, window(w, cell, 1), state.row_weights),
            log_determinant=state.log_determinant + jnp.log(jnp.abs(column.values[0, row])),
            may_go_on=found,
        )

    return lax.while_loop(lambda state: anywhere(state.may_go_on), step, varying_like(elimination, w))


def _pivoted(tableau: Tableau, column: Tableau, row: Int[Array, ""]) -> Tableau:
    """After the row operations that turn this column of T C into the unit vector of `row`."""

    def in_pivot_row(x: Array) -> Array:
        return window(x, row, 1, axis=1)

    is_pivot_row = jnp.arange(column.values.shape[1], dtype=row.dtype)[None] == row
    lead = in_pivot_row(tableau.values) / in_pivot_row(column.values)
    values = jnp.where(is_pivot_row, lead, tableau.values - lead * column.values)

    scaled = modular.multiply(tableau.residues, in_pivot_row(column.residues))
    subtracted = modular.multiply(in_pivot_row(tableau.residues), modular.negate(column.residues))
    residues = jnp.where(is_pivot_row, tableau.residues, modular.add(scaled, subtracted))
    return Tableau(jnp.where(residues != 0, values, 0), residues)
