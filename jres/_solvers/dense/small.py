"""The plan for a batch of small matrices whose factors are nearly full. It finds r in native loops, on a CPU.

Each member is assembled, inverted and read in one call, while its matrix lies in the cache. That needs no analysis
and no tables but those of B. Everything but r comes from dense Cholesky.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float, Int

from ..._jax.native import Index, added_to_item, item, loop, run_natively, with_item
from ..._linalg.columns import Columns, Incidence
from ..._linalg.fields import Field, field_at
from ..._linalg.products import Table, added, with_window
from ..._linalg.sweep_operator import STRIP, swept
from ..._policy import Policy
from ..base.cells import Cells
from ..base.estimates import Check
from ..base.row_basis import RowBasisPlan, ShiftedFactor
from ..base.solves import Scalar, Solves, Weights
from .cholesky import CholeskyPlan
from .inverse import Inverse, Root

# The measured nanoseconds of a value and its gradient, for each multiply-add of the sweeps and of the squares.
_SWEEP_NANOSECONDS = 0.14
_SQUARE_NANOSECONDS = 0.25


class _Tables(eqx.Module):
    """What the loops read of one member."""

    rows: Int[Table, "m width"]
    signs: Int[Table, "m width"]
    counts: Int[Table, " 2"]
    """The strips of rows and the cells that are not all padding."""
    order: int = eqx.field(static=True)

    def count(self, which: int) -> Index:
        return item(self.counts, jnp.uint32(which)).astype(jnp.uint32)

    def column(self, cell: Index, dtype: DTypeLike) -> tuple[list[Index], list[Scalar]]:
        """The rows and the entries of a cell."""
        return list(item(self.rows, cell).astype(jnp.uint32)), list(item(self.signs, cell).astype(dtype))


_STRIPS, _CELLS = range(2)


class _Inverted(NamedTuple):
    resistance: Weights
    row_conditions: Float[Array, " n"]
    negated_inverse: Inverse


class SmallFactor(NamedTuple):
    """Whichever of them a quantity does not use is never compiled."""

    root: Root
    inverted: _Inverted


class SmallPlan(RowBasisPlan):
    columns: Incidence
    counts: Int[Table, "*batch 2"]

    @property
    def way(self) -> str:
        return "dense, in native loops"

    def factor(self, w: Weights) -> SmallFactor:
        n, m = self.columns.shape
        shapes = (m,), (n,), (n, n)
        inverted = run_natively(_invert_and_read, self._tables, w, result_shapes=shapes, lanes=1)
        return SmallFactor(self._cholesky.factor(w), _Inverted(*inverted))

    def resistance(self, w: Weights, factor: SmallFactor) -> Weights:
        return field_at(_RESISTANCE, (self, factor.inverted), w)

    def row_conditions(self, w: Weights, factor: SmallFactor, check: Check) -> Float[Array, " n"]:
        if check is Check.RESISTANCE:
            return factor.inverted.row_conditions
        return self._cholesky.row_conditions(w, factor.root, check)

    def solves(self, w: Weights, factor: SmallFactor) -> Solves:
        return self._cholesky.solves(w, factor.root)

    def substitute(self, factor: SmallFactor, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return self._cholesky.substitute(factor.root, b)

    def log_determinant(self, w: Weights, factor: SmallFactor) -> Scalar:
        return self._cholesky.log_determinant(w, factor.root)

    def inverse_diagonal(self, w: Weights, factor: SmallFactor) -> Float[Array, " faces"]:
        return self._cholesky.inverse_diagonal(w, factor.root)

    def inverse_times(self, w: Weights, factor: SmallFactor, columns: Columns) -> Float[Array, "n k"]:
        return self._cholesky.inverse_times(w, factor.root, columns)

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        return self._cholesky.shifted_factor(w, shift)

    def squares_times(self, inverse: Inverse, v: Weights) -> Weights:
        """(R ∘ R) v, from M⁻¹ with either sign."""
        (product,) = run_natively(_squares_times, self._tables, inverse, v, result_shapes=(v.shape,), lanes=1)
        return product

    def resistance_by_cholesky(self, w: Weights) -> Weights:
        return self._cholesky.resistance(w, self._cholesky.factor(w))

    @property
    def _cholesky(self) -> CholeskyPlan:
        return CholeskyPlan(self.columns, self.coordinates, self.policy)

    @property
    def _tables(self) -> _Tables:
        return _Tables(self.columns.index, self.columns.entries, self.counts, self.columns.n_rows)


def small_plan(cells: Cells, policy: Policy, order: int) -> SmallPlan:
    """For a batch of matrices of integers, with ranks up to `order`."""
    columns, coordinates = cells.rows_in_basis(order + -order % STRIP)
    strips = -(-cells.rank // STRIP)
    counts = np.stack([strips, cells.unpadded_length], axis=-1).astype(np.int32)
    return SmallPlan(columns, coordinates, policy, counts)


def small_nanoseconds(cells: Cells, order: int) -> float:
    """For an average member of a batch. The loops skip the padding in one direction of each matrix."""
    _, m = cells.boundary.shape
    sweeps = order**2 * cells.rank.mean()
    squares = cells.boundary.width * (order + m) * cells.mask.sum(axis=-1).mean()
    return float(_SWEEP_NANOSECONDS * sweeps + _SQUARE_NANOSECONDS * squares)


_Constants = tuple[SmallPlan, _Inverted]


def _known_resistance(constants: _Constants) -> Weights:
    _, inverted = constants
    return inverted.resistance


def _resistance_tangent(constants: _Constants, direction: Weights) -> Weights:
    plan, inverted = constants
    return -plan.squares_times(inverted.negated_inverse, direction)


def _resistance_afresh(constants: _Constants, w: Weights) -> Weights:
    plan, _ = constants
    return plan.resistance_by_cholesky(w)


_RESISTANCE = Field(value=_known_resistance, hessian_times=_resistance_tangent, afresh=_resistance_afresh)


# The native loops. Their arrays come and go with a last axis for the lanes, of which there is one.


def _invert_and_read(member: _Tables, _: Any, w: Float[Array, "m 1"]) -> tuple[Array, ...]:
    n, weights = member.order, w[:, 0]

    def add_cell(cell: Index, gram: Array) -> Array:
        for address, product in _pairs_of_faces(member, cell, w.dtype):
            gram = added_to_item(gram, address, product * item(weights, cell))
        return gram

    gram = loop(0, member.count(_CELLS), add_cell, jnp.zeros(n * n, w.dtype))
    # A row of padding is zero, and is not swept. Every other row is, so that a breakdown shows in the inverse.
    diagonal = gram[:: n + 1]
    least_pivots = jnp.where(diagonal == 0, 0, -jnp.inf).astype(w.dtype)
    negated_inverse = swept(gram.reshape(n, n), member.count(_STRIPS), least_pivots).ravel()

    def read_cell(cell: Index, r: Array) -> Array:
        pairs = _pairs_of_faces(member, cell, w.dtype)
        return with_item(r, cell, -added(product * item(negated_inverse, address) for address, product in pairs))

    resistance = loop(0, member.count(_CELLS), read_cell, jnp.zeros_like(weights))
    row_conditions = -diagonal * negated_inverse[:: n + 1]
    return resistance[:, None], row_conditions[:, None], negated_inverse.reshape(n, n, 1)


def _pairs_of_faces(member: _Tables, cell: Index, dtype: DTypeLike) -> Iterator[tuple[Index, Scalar]]:
    """The entries of c cᵀ, with their flat addresses. Padding has the entry 0, and its address is clamped."""
    faces = list(zip(*member.column(cell, dtype)))
    for (row, sign), (other_row, other_sign) in itertools.product(faces, faces):
        yield row * member.order + other_row, sign * other_sign


def _squares_times(member: _Tables, _: Any, inverse: Float[Array, "n n 1"], v: Float[Array, "m 1"]) -> tuple[Array]:
    """Each row of R comes from the cells' potentials, so that it loses no more digits than r does."""
    n, m = member.order, len(v)

    def boundary_times(cell: Index, matrix: Array) -> Array:
        """cᵀ times the matrix, for the column c of this cell."""
        return added(sign * item(matrix, row) for row, sign in zip(*member.column(cell, v.dtype)))

    def find_potentials(cell: Index, potentials: Array) -> Array:
        return with_window(potentials, cell, boundary_times(cell, inverse[..., 0])[:, None], axis=1)

    potentials = loop(0, member.count(_CELLS), find_potentials, jnp.zeros((n, m), v.dtype))

    def add_row_of_squares(cell: Index, total: Array) -> Array:
        return total + item(v, cell) * boundary_times(cell, potentials) ** 2

    return (loop(0, member.count(_CELLS), add_row_of_squares, jnp.zeros(m, v.dtype))[:, None],)
