"""The sparse plan for any matrix: M = B_S W B_Sᵀ is factored as L D Lᵀ, and M⁻¹ is found on the factor's pattern.

Each pair of faces of a cell is a link of M. So r = cᵀ M⁻¹ c needs only entries of M⁻¹ that the backward sweep finds.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.columns import Incidence
from ..._linalg.constants import loaded, on_host, stored, zeroed
from ..._linalg.fields import Field, field_at
from ..._linalg.products import Table, add_at, repeated, take
from ..._policy import Policy
from .. import tuning
from ..base.cells import Cells
from ..base.estimates import Check, gaussian_probes, probed_errors
from ..base.plan import Plan
from ..base.row_basis import RowBasisPlan, ShiftedFactor
from ..base.solvers import Solver, Sparse
from ..base.solves import Scalar, Solves, Weights
from .elimination import factor as elimination
from .elimination.factor import ScaledFactor
from .elimination.native.listed import Resistances
from .elimination.native.sweeps import NativeSweeps
from .elimination.planning import Placement, check_size
from .elimination.rules import Rule
from .elimination.sweeps import BackwardSweep, Sweeps, Terms, Vectors
from .symbolic.listing import Listing
from .symbolic.pattern import Pattern, paired_places, places_in_runs

_BYTES_PER_PAIR = 64
_LARGEST_EXACT_CONDITION = 2000
"""Up to this many slots the condition comes from the backward sweep, even where only solves are asked for."""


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


class LdlFactor(NamedTuple):
    factor: ScaledFactor
    backward: BackwardSweep | None
    """It is here so that r and its error bound share it. Where nothing reads it, it is never compiled."""
    fused: Resistances | None
    """Likewise, in a fused plan."""


class LdlPlan(RowBasisPlan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps
    pairs: FacePairs
    order: int = eqx.field(static=True)
    """The rows of M. There are more slots than that."""
    listing: Listing | None = None
    """Only a fused plan has it."""

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def solver_class(self) -> type[Solver]:
        return Sparse

    @property
    def rank_capacity(self) -> int:
        return self.order

    @property
    def runs_padding(self) -> bool:
        return self.sweeps.runs_padding

    def lengthened(self, cells: Cells) -> Plan | None:
        n, m = cells.boundary.shape
        links = m * max(math.comb(cells.boundary.width, 2), 1)
        sweeps = self.sweeps.lengthened(n, links)
        if sweeps is None:
            return None
        slot = _lengthened(self.coordinates.index, n)[:, 0]
        columns, coordinates = cells.with_rows_at(slot, cells.in_basis, sweeps.slots)
        return LdlPlan(columns, coordinates, self.policy, sweeps, _lengthened(self.pairs, links), order=n)

    def fused(self) -> "LdlPlan":
        """With r from one native call, which also assembles M and reads r; see `elimination.native.listed`.

        It takes a batch on the host, with native sweeps and with padded, narrow columns of int8.
        """
        assert isinstance(self.sweeps, NativeSweeps)
        return dataclasses.replace(self, listing=self.sweeps.listing(self.columns))

    def factor(self, w: Weights) -> LdlFactor:
        factor = elimination.eliminate(self.sweeps, self._terms(w))
        fused = None if self.listing is None else _fused_resistances(self, w)
        return LdlFactor(factor, elimination.sweep_back(self.sweeps, factor), fused)

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        eliminated, _ = elimination.eliminate(self.sweeps, self._terms(w, shift))  # In float64 the scale is 1.
        return ShiftedFactor(self.sweeps.pivots(eliminated), lambda x: self.sweeps.solve_upper(eliminated, x))

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> RowBasisPlan:
        product = zeroed(self.pairs.product, take(is_dropped, self.pairs.ends).any(axis=1))
        unlinked = dataclasses.replace(self, pairs=self.pairs._replace(product=product))
        if self.listing is not None:
            listing = self.listing._replace(is_left_out=self.listing.is_left_out | is_dropped)
            unlinked = dataclasses.replace(unlinked, listing=listing)
        return RowBasisPlan.without_rows(unlinked, is_dropped)

    def substitute(self, factor: LdlFactor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps, factor.factor, b)

    def solves(self, w: Weights, factor: LdlFactor) -> Solves:
        return super().solves(w, factor._replace(backward=None, fused=None))

    def log_determinant(self, w: Weights, factor: LdlFactor) -> Scalar:
        return elimination.log_determinant(self.sweeps, self._terms(w), factor.factor)

    def resistance(self, w: Weights, factor: LdlFactor) -> Weights:
        """r = Σ_i c_i² Z_ii + 2 Σ_{i<j} c_i c_j Z_ij, over the faces of each cell."""
        if factor.fused is not None:
            return field_at(_FUSED_RESISTANCE, (self, factor.fused), w)
        at_links, on_diagonal = self._selected_inverse(w, factor)
        squares = dataclasses.replace(self.columns, entries=loaded(self.columns.entries, w.dtype) ** 2)
        r = squares.apply_transpose(on_diagonal[:, None])[:, 0]
        return self.pairs.added_to_cells(r, 2 * at_links)

    def inverse_diagonal(self, w: Weights, factor: LdlFactor) -> Float[Array, " faces"]:
        _, on_diagonal = self._selected_inverse(w, factor)
        return self.coordinates.apply_transpose(on_diagonal[:, None])[:, 0]

    def row_conditions(self, w: Weights, factor: LdlFactor, check: Check) -> Float[Array, " n"]:
        """Where the backward sweep would cost more than the quantity, half a solve gives terms with the same sum."""
        if factor.fused is not None and check is Check.RESISTANCE:
            return factor.fused.row_conditions
        diagonal = self.columns.gram_diagonal(w)
        if check is Check.RESISTANCE or self.sweeps.slots <= _LARGEST_EXACT_CONDITION:
            _, on_diagonal = self._selected_inverse(w, factor)
            return diagonal * on_diagonal
        probes = jnp.sqrt(diagonal)[:, None] * gaussian_probes(len(diagonal), w.dtype)
        half = elimination.solve_lower(self.sweeps, factor.factor, probes)
        return jnp.mean(half**2, axis=1) * elimination.inverse_pivots(self.sweeps, factor.factor)

    def errors(self, cells: Cells, w: Weights, factor: LdlFactor, check: Check) -> Float[Array, "..."]:
        """The solves show all but a breakdown, which shows in how far the pivots have fallen below the diagonal."""
        fall = jnp.sum(self.columns.gram_diagonal(w) * elimination.inverse_pivots(self.sweeps, factor.factor))
        return probed_errors(cells, self.solves(w, factor), check, fall)

    def _terms(self, w: Weights, shift: float = 0.0) -> Terms:
        """M, in the form that `elimination.factor` takes. A slot that is padding gets a diagonal entry of 1."""
        links = 2 * self.pairs.from_cells(w)
        diagonal = self.columns.gram_diagonal(w)
        return jnp.concatenate([links, jnp.where(diagonal == 0, 1, (1 + shift) * diagonal)])

    def _selected_inverse(self, w: Weights, factor: LdlFactor) -> list[Array]:
        """The entries of M⁻¹ at the links, and on the diagonal."""
        inverse = elimination.selected_inverse(self.sweeps, self._terms(w), factor.factor, factor.backward)
        return jnp.split(inverse, [self.sweeps.link_count])


@jax.jit
def _fused_resistances(plan: LdlPlan, w: Weights) -> Resistances:
    assert isinstance(plan.sweeps, NativeSweeps)
    assert plan.listing is not None
    return plan.sweeps.resistances(plan.listing, w)


def _known_resistance(constants: tuple[LdlPlan, Resistances]) -> Weights:
    _, known = constants
    return known.values


def _resistance_afresh(constants: tuple[LdlPlan, Resistances], w: Weights) -> Weights:
    plan, _ = constants
    return _fused_resistances(plan, w).values


_FUSED_RESISTANCE = Field(value=_known_resistance, hessian_times=None, afresh=_resistance_afresh)


class FaceLinks(NamedTuple):
    """The pattern that is eliminated for any matrix or a batch of them: the pairs of faces in the row basis."""

    cells: Cells
    pattern: Pattern
    pairs: FacePairs
    rule: Rule = Rule.LDL
    has_copies: bool = False
    """As for `GraphLinks`."""

    @staticmethod
    def of(cells: Cells, order: int, max_bytes: float) -> "FaceLinks":
        """For ranks up to `order`. Padded cells get as many links as any matrix of their shape could have."""
        if cells.is_padded and cells.boundary.width <= tuning.WIDEST_NARROW_COLUMN:
            return FaceLinks(cells, *_links_by_place(cells, order))
        lengths = cells.boundary.filled.sum(axis=1)
        if lengths.max(initial=0) > tuning.WIDEST_NARROW_COLUMN:  # These can outgrow the limit before any fill.
            pair_count = int(np.sum(lengths * (lengths + 1) // 2))
            check_size(_BYTES_PER_PAIR * pair_count, pair_count, max_bytes)
        return FaceLinks(cells, *_links(cells, order))

    def plan(self, policy: Policy, placement: Placement) -> LdlPlan:
        cells, pairs = self.cells, self.pairs
        sweeps, slot_of_row = placement if cells.is_batch else placement.only_member()
        row = np.maximum(np.cumsum(cells.in_basis, axis=-1) - 1, 0)
        slot = np.take_along_axis(slot_of_row, row, axis=-1)
        columns, coordinates = cells.with_rows_at(slot, cells.in_basis, sweeps.slots)
        flat_ends = pairs.ends.reshape(*pairs.ends.shape[:-2], -1)
        ends = np.take_along_axis(slot_of_row, flat_ends, axis=-1).astype(np.int32).reshape(pairs.ends.shape)
        return LdlPlan(columns, coordinates, policy, sweeps, pairs._replace(ends=ends), order=self.pattern.rows)


def _lengthened(tables: Any, length: int) -> Any:
    """Each with zeros appended along its first axis. In `FacePairs`, a product of 0 marks padding."""

    def padded(table: Table) -> np.ndarray:
        return np.pad(np.asarray(table), [(0, length - len(table))] + [(0, 0)] * (table.ndim - 1))

    return jax.tree.map(padded, tables)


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
