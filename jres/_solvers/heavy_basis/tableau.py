"""The elimination on all of T C at once. It does more arithmetic than `search`, but compiles far sooner."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, UInt32

from ..._linalg import modular
from ..._linalg.columns import Incidence
from ..._linalg.mapped import anywhere, varying_like
from .transformed import Transformed


class _Tableau(NamedTuple):
    """The transpose of T C or of T P, or one column of it."""

    values: Float[Array, "*columns n"]
    residues: UInt32[Array, "*columns n"]
    """Only their zeros matter, so each row of T may have any nonzero factor. That saves all modular division."""

    @staticmethod
    def of(matrix: Incidence, dtype: DTypeLike) -> "_Tableau":
        _, count = matrix.shape
        position = jnp.arange(count, dtype=jnp.int32)[:, None]
        integers = jnp.zeros((count, matrix.n_rows), jnp.int32)
        integers = integers.at[position, matrix.index].add(matrix.entries.astype(jnp.int32), mode="drop")
        return _Tableau(integers.astype(dtype), modular.residues_of(integers))


class _State(NamedTuple):
    columns: _Tableau
    coordinates: _Tableau
    used: Bool[Array, " n"]
    log_determinant: Float[Array, ""]
    found: Bool[Array, ""]
    """Whether the last step still found a pivot."""


@jax.jit
def by_tableau(columns: Incidence, coordinates: Incidence, w: Float[Array, " m"]) -> Transformed:
    n, _ = columns.shape

    def step(state: _State) -> _State:
        may_be_pivot = (state.columns.residues != 0) & ~state.used[None]
        candidate_weights = jnp.where(may_be_pivot.any(axis=1), w, 0)
        heaviest = candidate_weights.argmax()
        found = candidate_weights[heaviest] > 0
        column = _Tableau(state.columns.values[heaviest], state.columns.residues[heaviest])
        row = jnp.where((column.residues != 0) & ~state.used, jnp.abs(column.values), -1).argmax()

        # Under `vmap`, a member that has finished goes on with the others. A unit vector as its column changes nothing.
        is_pivot_row = jnp.arange(n, dtype=row.dtype) == row
        column = jax.tree.map(lambda x: jnp.where(found, x, is_pivot_row.astype(x.dtype)), column)
        return _State(
            columns=_pivoted(state.columns, column, row),
            coordinates=_pivoted(state.coordinates, column, row),
            used=state.used | (is_pivot_row & found),
            log_determinant=state.log_determinant + jnp.log(jnp.abs(column.values[row])),
            found=found,
        )

    start = _State(
        columns=_Tableau.of(columns, w.dtype),
        coordinates=_Tableau.of(coordinates, w.dtype),
        used=jnp.zeros(n, bool),
        log_determinant=jnp.zeros((), w.dtype),
        found=jnp.array(True),
    )
    end = lax.while_loop(lambda state: anywhere(state.found), step, varying_like(start, w))
    return Transformed(end.columns.values.T, end.coordinates.values.T, end.used, end.log_determinant)


def _pivoted(tableau: _Tableau, column: _Tableau, row: Int[Array, ""]) -> _Tableau:
    """After the row operations that turn this column of T C into the unit vector of `row`."""
    is_pivot_row = (jnp.arange(len(column.values), dtype=row.dtype) == row)[None]
    lead = tableau.values[:, row, None] / column.values[row]
    values = jnp.where(is_pivot_row, lead, tableau.values - lead * column.values[None])

    scaled = modular.multiply(tableau.residues, column.residues[row])
    subtracted = modular.multiply(tableau.residues[:, row, None], modular.negate(column.residues)[None])
    residues = jnp.where(is_pivot_row, tableau.residues, modular.add(scaled, subtracted))
    return _Tableau(jnp.where(residues != 0, values, 0), residues)
