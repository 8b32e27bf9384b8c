"""The elimination on all of T C at once. It does more arithmetic than `search`, but compiles far sooner."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, Shaped, UInt32

from ...._jax.mapped import anywhere, varying_like
from ...._linalg import modular
from ...._linalg.columns import Incidence
from ...._linalg.products import window

Sizes = Float[Array, " m"]
"""The root of each cell's weight, over that of the heaviest. Only an absent cell has 0."""

_LEAST_GAIN = 4
"""A cell replaces one of the basis if that multiplies the basis's volume by more than this. So the exchanges end."""


class Tableau(NamedTuple):
    """The transpose of T C or of T P, or one column of it."""

    values: Float[Array, "*columns n"]
    residues: UInt32[Array, "*columns n"]
    """Only their zeros matter, so each row of T may have any nonzero factor. That saves all modular division."""

    @staticmethod
    def of(matrix: Incidence, dtype: DTypeLike) -> "Tableau":
        """Before any elimination."""
        # A scatter would do less arithmetic, but this is done once, and compiles sooner.
        rows = jnp.arange(matrix.n_rows, dtype=jnp.int32)[None, None]
        entries = jnp.asarray(matrix.entries, jnp.int32)[..., None]
        integers = jnp.where(matrix.index[..., None] == rows, entries, 0).sum(axis=1, dtype=jnp.int32)
        return Tableau(integers.astype(dtype), modular.residues_of(integers))


class _Pivot(NamedTuple):
    row: Int[Array, ""]
    value: Float[Array, ""]
    residue: UInt32[Array, ""]


class Elimination(NamedTuple):
    columns: Tableau
    coordinates: Tableau
    row_sizes: Float[Array, " n"]
    """The size of each row's own cell in the basis. A row that has none yet has 0."""
    log_determinant: Float[Array, ""]
    """log |det T⁻¹|."""
    may_go_on: Bool[Array, ""]
    """False once it is known that no pivot is left, in any member of a batch."""

    @staticmethod
    def start(columns: Incidence, coordinates: Incidence, dtype: DTypeLike) -> "Elimination":
        return Elimination(
            columns=Tableau.of(columns, dtype),
            coordinates=Tableau.of(coordinates, dtype),
            row_sizes=jnp.zeros(columns.n_rows, dtype),
            log_determinant=jnp.zeros((), dtype),
            may_go_on=jnp.array(True),
        )

    @property
    def row_factors(self) -> Float[Array, " n"]:
        """An unused row counts as holding a cell that is lighter than any real one, so all its entries are pivots."""
        return 1 / jnp.maximum(self.row_sizes, jnp.finfo(self.row_sizes.dtype).tiny ** 0.875)

    def gains(self, sizes: Sizes) -> Float[Array, "m n"]:
        """What a pivot on each entry would multiply the weighted volume of the basis by."""
        return jnp.abs(self.columns.values) * sizes[:, None] * self.row_factors[None]

    def has_pivot(self, sizes: Sizes) -> Bool[Array, ""]:
        return anywhere(self.gains(sizes) > _LEAST_GAIN)


def sizes_of(w: Float[Array, " m"]) -> Sizes:
    tiny = jnp.finfo(w.dtype).tiny
    heaviest, _ = _at_largest(w)
    sizes = jnp.sqrt(w) * lax.rsqrt(jnp.maximum(heaviest, tiny))
    return jnp.where(w > 0, jnp.maximum(sizes, tiny), 0)


@jax.jit
def finished(elimination: Elimination, sizes: Sizes) -> Elimination:
    """In the end, the rows that are still unused vanish on every present cell."""
    n = len(elimination.row_sizes)

    def step(state: Elimination) -> Elimination:
        # A CPU finds the largest of a long array on vectors, but its position one number at a time.
        gain, cell, size = _at_largest(state.gains(sizes).max(axis=1), sizes)
        found = gain > _LEAST_GAIN
        column = jax.tree.map(lambda x: window(x, cell, 1)[0], state.columns)
        _, row, *at_pivot = _at_largest(jnp.abs(column.values) * state.row_factors, *column)

        # Under `vmap`, a member that has finished goes on with the others. A unit vector as its column changes nothing.
        is_pivot_row = jnp.arange(n, dtype=jnp.int32) == row
        column = Tableau(*(jnp.where(found, x, is_pivot_row.astype(x.dtype)) for x in column))
        pivot = _Pivot(row, *(jnp.where(found, x, 1) for x in at_pivot))
        return Elimination(
            columns=_pivoted(state.columns, column, pivot),
            coordinates=_pivoted(state.coordinates, column, pivot),
            row_sizes=jnp.where(is_pivot_row & found, size, state.row_sizes),
            log_determinant=state.log_determinant + jnp.log(jnp.abs(pivot.value)),
            may_go_on=anywhere(found),
        )

    return lax.while_loop(lambda state: state.may_go_on, step, varying_like(elimination, sizes))


def _at_largest(keys: Float[Array, " k"], *others: Shaped[Array, " k"]) -> list[Array]:
    """The largest key, its first position, and the others there. One reduction compiles sooner than gathers do."""

    def larger(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        (key, position, *_), (other_key, other_position, *_) = first, second
        is_first = (key > other_key) | ((key == other_key) & (position < other_position))
        return tuple(lax.select(is_first, a, b) for a, b in zip(first, second))

    operands = keys, jnp.arange(len(keys), dtype=jnp.int32), *others
    least = keys.dtype.type(-1), *(x.dtype.type(0) for x in operands[1:])
    return list(lax.reduce(operands, least, larger, (0,)))


def _pivoted(tableau: Tableau, column: Tableau, pivot: _Pivot) -> Tableau:
    """After the row operations that turn this column of T C into the unit vector of the pivot's row."""
    is_pivot_row = (jnp.arange(len(column.values), dtype=jnp.int32) == pivot.row)[None]
    lead = window(tableau.values, pivot.row, 1, axis=1) / pivot.value
    values = jnp.where(is_pivot_row, lead, tableau.values - lead * column.values[None])

    lead_residues = window(tableau.residues, pivot.row, 1, axis=1)
    scaled = modular.multiply(tableau.residues, pivot.residue)
    subtracted = modular.multiply(lead_residues, modular.negate(column.residues)[None])
    residues = jnp.where(is_pivot_row, tableau.residues, modular.add(scaled, subtracted))
    return Tableau(jnp.where(residues != 0, values, 0), residues)
