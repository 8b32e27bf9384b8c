"""The plan in plain JAX, which assembles M and reads r through a table of each cell's pairs of faces.

Each such pair is a link of M. So r = cᵀ M⁻¹ c needs only entries of M⁻¹ that the backward sweep finds.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...._linalg.columns import Incidence
from ...._linalg.constants import loaded, on_host, stored, zeroed
from ...._linalg.products import Table, add_at, repeated, take
from ...._policy import Policy
from ... import tuning
from ...base.cells import Cells
from ...base.estimates import Check, gaussian_probes, probed_errors
from ...base.row_basis import RowBasisPlan, ShiftedFactor
from ...base.solvers import Solver, Sparse
from ...base.solves import Scalar, Solves, Weights
from ..elimination import factor as elimination
from ..elimination.factor import ScaledFactor
from ..elimination.planning import Placement, check_size
from ..elimination.rules import Rule
from ..elimination.sweeps import BackwardSweep, Sweeps, Terms, Vectors
from ..symbolic.pattern import Pattern, paired_places, places_in_runs

BySlot = Float[Array, " slots"]

_BYTES_PER_PAIR = 64
_LARGEST_EXACT_CONDITION = 2000
"""Up to this many slots the condition comes from the backward sweep, even where only solves are asked for."""


class LdlFactor(NamedTuple):
    """r and its error bound share the last two. Where nothing reads them, they are never compiled."""

    factor: ScaledFactor
    backward: BackwardSweep | None = None
    row_conditions: BySlot | None = None


class FacePairs(NamedTuple):
    """For each link: its two rows, the cell that has those two faces, and the product of its two coefficients."""

    ends: Int[Table, "*batch links 2"]
    """In a plan they are slots."""
    cell: Int[Table, "*batch links"] | None
    """None for padded cells. There each cell in turn has room for all its pairs, which saves a gather and a scatter."""
    product: Table
    """As `constants` stores them. Padding is 0."""

    def from_cells(self, x: Weights) -> Float[Array, " links"]:
        """For each link, its cell's number times the product."""
        by_link = repeated(x, len(self.ends) // len(x)).ravel() if self.cell is None else take(x, self.cell)
        return by_link * loaded(self.product, x.dtype)

    def added_to_cells(self, x: Weights, at_links: Float[Array, " links"]) -> Weights:
        """x plus the transpose of `from_cells`."""
        terms = at_links * loaded(self.product, x.dtype)
        if self.cell is not None:
            return add_at(x, self.cell, terms)
        return sum(terms.reshape(len(x), -1).T, start=x)


class PairsPlan(RowBasisPlan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps
    order: int = eqx.field(static=True)
    """The rows of M. There are more slots than that."""
    pairs: FacePairs

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def solver_class(self) -> type[Solver]:
        return Sparse

    @property
    def rank_capacity(self) -> int:
        return self.order

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        sweeps = self.sweeps
        eliminated = elimination.eliminate(sweeps, self.terms(w, shift)).eliminated  # In float64 the scale is 1.
        pivots = sweeps.pivots(eliminated)
        return ShiftedFactor(jnp.where(pivots == 0, 1, pivots), lambda x: sweeps.solve_upper(eliminated, x))

    def substitute(self, factor: LdlFactor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps, factor.factor, b)

    def solves(self, w: Weights, factor: LdlFactor) -> Solves:
        return super().solves(w, LdlFactor(factor.factor))

    def log_determinant(self, w: Weights, factor: LdlFactor) -> Scalar:
        return elimination.log_determinant(self.sweeps, self.terms(w), factor.factor)

    def row_conditions(self, w: Weights, factor: LdlFactor, check: Check) -> BySlot:
        """Where the backward sweep would cost more than the quantity, half a solve gives terms with the same sum."""
        sweeps = self.sweeps
        if check is Check.RESISTANCE or sweeps.slots <= _LARGEST_EXACT_CONDITION:
            assert factor.row_conditions is not None
            return factor.row_conditions
        probes = jnp.sqrt(self.columns.gram_diagonal(w))[:, None] * gaussian_probes(sweeps.slots, w.dtype)
        half = elimination.solve_lower(sweeps, factor.factor, probes)
        return jnp.mean(half**2, axis=1) * elimination.inverse_pivots(sweeps, factor.factor)

    def errors(self, cells: Cells, w: Weights, factor: LdlFactor, check: Check) -> Float[Array, "..."]:
        """The solves show all but a breakdown, which shows in how far the pivots have fallen below the diagonal."""
        fall = jnp.sum(self.columns.gram_diagonal(w) * elimination.inverse_pivots(self.sweeps, factor.factor))
        return probed_errors(cells, self.solves(w, factor), check, fall)

    def terms(self, w: Weights, shift: float = 0.0) -> Terms:
        """A slot that is padding gets a diagonal entry of 1."""
        links = 2 * self.pairs.from_cells(w)
        diagonal = self.columns.gram_diagonal(w)
        return jnp.concatenate([links, jnp.where(diagonal == 0, 1, (1 + shift) * diagonal)])

    def factor(self, w: Weights) -> LdlFactor:
        factor = elimination.eliminate(self.sweeps, self.terms(w))
        backward = elimination.sweep_back(self.sweeps, factor)
        on_diagonal = backward.values[self.sweeps.link_count :]
        return LdlFactor(factor, backward, row_conditions=self.columns.gram_diagonal(w) * on_diagonal)

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> RowBasisPlan:
        product = zeroed(self.pairs.product, take(is_dropped, self.pairs.ends).any(axis=1))
        unlinked = dataclasses.replace(self, pairs=self.pairs._replace(product=product))
        return RowBasisPlan.without_rows(unlinked, is_dropped)

    def resistance(self, w: Weights, factor: LdlFactor) -> Weights:
        """r = Σ_i c_i² Z_ii + 2 Σ_{i<j} c_i c_j Z_ij, over the faces of each cell."""
        at_links, on_diagonal = self._selected_inverse(w, factor)
        squares = dataclasses.replace(self.columns, entries=loaded(self.columns.entries, w.dtype) ** 2)
        r = squares.apply_transpose(on_diagonal[:, None])[:, 0]
        return self.pairs.added_to_cells(r, 2 * at_links)

    def inverse_diagonal(self, w: Weights, factor: LdlFactor) -> Float[Array, " faces"]:
        _, on_diagonal = self._selected_inverse(w, factor)
        return self.coordinates.apply_transpose(on_diagonal[:, None])[:, 0]

    def _selected_inverse(self, w: Weights, factor: LdlFactor) -> list[Array]:
        """The entries of M⁻¹ at the links, and on the diagonal."""
        inverse = elimination.selected_inverse(self.sweeps, self.terms(w), factor.factor, factor.backward)
        return jnp.split(inverse, [self.sweeps.link_count])


class FaceLinks(NamedTuple):
    """The pattern that is eliminated for any matrix or a batch of them: the pairs of faces in the row basis."""

    cells: Cells
    pattern: Pattern
    pairs: FacePairs
    rule: Rule = Rule.LDL

    @staticmethod
    def of(cells: Cells, order: int, max_bytes: float) -> "FaceLinks":
        """For ranks up to `order`. Padded cells get as many links as any matrix of their shape could have."""
        if cells.is_padded and cells.boundary.width <= tuning.WIDEST_NARROW_COLUMN:
            return FaceLinks(cells, *_links_by_place(cells, order))
        check_pairs_fit(cells, max_bytes)
        return FaceLinks(cells, *_links(cells, order))

    def plan(self, policy: Policy, placement: Placement) -> PairsPlan:
        cells, pairs = self.cells, self.pairs
        sweeps, slot_of_row = placement if cells.is_batch else placement.only_member()
        columns, coordinates = in_slots(cells, slot_of_row, sweeps.slots)
        flat_ends = pairs.ends.reshape(*pairs.ends.shape[:-2], -1)
        ends = np.take_along_axis(slot_of_row, flat_ends, axis=-1).astype(np.int32).reshape(pairs.ends.shape)
        return PairsPlan(columns, coordinates, policy, sweeps, self.pattern.rows, pairs._replace(ends=ends))


def _links(cells: Cells, order: int) -> tuple[Pattern, FacePairs]:
    """The pairs of faces in the row basis. There is at least one link, which may be padding."""
    columns, _ = cells.rows_in_basis(order)
    cell, place = np.nonzero(columns.filled)
    rows = columns.index[cell, place]
    coefficients = on_host(columns.entries)[cell, place]

    # Each entry pairs with the entries before it in its column.
    earlier_entries = places_in_runs(columns.filled.sum(axis=-1))
    first = np.repeat(np.arange(len(cell)), earlier_entries)
    second = first - 1 - places_in_runs(earlier_entries)

    is_link = np.arange(max(len(first), 1)) < len(first)
    ends = np.zeros((len(is_link), 2), np.int32)
    ends[is_link] = np.stack([rows[first], rows[second]], axis=1)
    pair_cell = np.full(is_link.shape, len(cells.mask), np.int32)
    pair_cell[is_link] = cell[first]
    product = np.zeros(is_link.shape)
    product[is_link] = coefficients[first] * coefficients[second]
    pattern = Pattern(ends[None], is_link[None], np.arange(order)[None] < cells.rank)
    return pattern, FacePairs(ends, pair_cell, stored(product))


def _links_by_place(cells: Cells, order: int) -> tuple[Pattern, FacePairs]:
    """A link for every two places in every column. It is padding unless both hold a face of the row basis."""
    columns, _ = cells.rows_in_basis(order)
    batch = cells.mask.shape[:-1]
    first, second = paired_places(columns.width)
    coefficients = on_host(columns.entries)
    product = (coefficients[..., first] * coefficients[..., second] * (first != second)).reshape(*batch, -1)
    is_link = product != 0
    ends = np.stack([columns.index[..., first], columns.index[..., second]], axis=-1).reshape(*batch, -1, 2)
    ends = np.where(is_link[..., None], ends, 0).astype(np.int32)

    tables = ends, is_link, np.arange(order) < cells.rank[..., None]
    pattern = Pattern(*(table if cells.is_batch else table[None] for table in tables))
    return pattern, FacePairs(ends, None, stored(product))


def check_pairs_fit(cells: Cells, max_bytes: float) -> None:
    """Long columns have so many pairs of faces that those can outgrow the limit before any fill."""
    if cells.boundary.width > tuning.WIDEST_NARROW_COLUMN:
        lengths = cells.boundary.filled.sum(axis=-1)
        pair_count = int(np.sum(lengths * (lengths + 1) // 2))
        check_size(_BYTES_PER_PAIR * pair_count, pair_count, max_bytes)


def in_slots(cells: Cells, slot_of_row: Int[np.ndarray, "*batch order"], slots: int) -> tuple[Incidence, Incidence]:
    """A plan's C and P, from the slot of each row of the basis."""
    row = np.maximum(np.cumsum(cells.in_basis, axis=-1) - 1, 0)
    slot = np.take_along_axis(slot_of_row, row, axis=-1)
    return cells.with_rows_at(slot, cells.in_basis, slots)
