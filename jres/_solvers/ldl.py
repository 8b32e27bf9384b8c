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

from .._linalg.columns import Incidence
from .._linalg.constants import loaded, nonzero, on_host, stored, zeroed
from .._linalg.products import Table, add_at, repeated, take
from .._policy import Policy
from .cells import Cells
from .elimination import factor as elimination
from .elimination.factor import Factor
from .elimination.planning import (
    Candidate,
    Placement,
    check_size,
    in_capacity_class,
    levels_in_class,
    plan_like,
    plan_many,
    plan_one,
)
from .elimination.rules import Rule
from .elimination.sweeps import BackwardSweep, Sweeps, Terms, Vectors
from .estimates import Check, gaussian_probes, probed_errors
from .row_basis import RowBasisPlan, ShiftedFactor
from .solves import Scalar, Solves, Weights
from .symbolic.pattern import Pattern, places_in_runs
from .symbolic.tiles import QUICK_NANOSECONDS

_WIDEST_NARROW_COLUMN = 8
"""A longer column has so many pairs of faces that a small matrix is better off dense."""
_BYTES_PER_PAIR = 64
_LARGEST_EXACT_CONDITION = 2000
"""Up to this many slots the condition comes from the backward sweep, even where only solves are asked for."""


class FacePairs(NamedTuple):
    """For each link: its two rows, the cell that has those two faces, and the product of its two coefficients."""

    ends: Int[Table, "*batch links 2"]
    """In a plan they are slots."""
    cell: Int[Table, "*batch links"] | None
    """None in a batch. There each cell in turn has room for all its pairs, which saves a gather and a scatter."""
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
    factor: Factor
    backward: BackwardSweep | None
    """It is here so that r and its error bound share it. Where nothing reads it, it is never compiled."""


class LdlPlan(RowBasisPlan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps
    pairs: FacePairs
    order: int = eqx.field(static=True)
    """The rows of M. There are more slots than that."""

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def rank_capacity(self) -> int:
        return self.order

    def factor(self, w: Weights) -> LdlFactor:
        factor = elimination.eliminate(self.sweeps, self._terms(w))
        return LdlFactor(factor, elimination.sweep_back(self.sweeps, factor))

    def shifted_factor(self, w: Weights, shift: float) -> ShiftedFactor:
        eliminated, _ = elimination.eliminate(self.sweeps, self._terms(w, shift))  # In float64 the scale is 1.
        return ShiftedFactor(self.sweeps.pivots(eliminated), lambda x: self.sweeps.solve_upper(eliminated, x))

    def without_rows(self, is_dropped: Bool[Array, " n"]) -> RowBasisPlan:
        product = zeroed(self.pairs.product, take(is_dropped, self.pairs.ends).any(axis=1))
        unlinked = dataclasses.replace(self, pairs=self.pairs._replace(product=product))
        return RowBasisPlan.without_rows(unlinked, is_dropped)

    def substitute(self, factor: LdlFactor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps, factor.factor, b)

    def solves(self, w: Weights, factor: LdlFactor) -> Solves:
        return super().solves(w, factor._replace(backward=None))

    def log_determinant(self, w: Weights, factor: LdlFactor) -> Scalar:
        return elimination.log_determinant(self.sweeps, self._terms(w), factor.factor)

    def resistance(self, w: Weights, factor: LdlFactor) -> Weights:
        """r = Σ_i c_i² Z_ii + 2 Σ_{i<j} c_i c_j Z_ij, over the faces of each cell."""
        at_links, on_diagonal = self._selected_inverse(w, factor)
        squares = dataclasses.replace(self.columns, entries=loaded(self.columns.entries, w.dtype) ** 2)
        r = squares.apply_transpose(on_diagonal[:, None])[:, 0]
        return self.pairs.added_to_cells(r, 2 * at_links)

    def inverse_diagonal(self, w: Weights, factor: LdlFactor) -> Float[Array, " faces"]:
        _, on_diagonal = self._selected_inverse(w, factor)
        return self.coordinates.apply_transpose(on_diagonal[:, None])[:, 0]

    def condition(self, w: Weights, factor: LdlFactor, check: Check) -> Scalar:
        """Σ M_ii (M⁻¹)_ii. Where the backward sweep would cost more than the quantity, half a solve estimates it."""
        diagonal = self.columns.gram_diagonal(w)
        if check is Check.RESISTANCE or self.sweeps.slots <= _LARGEST_EXACT_CONDITION:
            _, on_diagonal = self._selected_inverse(w, factor)
            return jnp.sum(diagonal * on_diagonal)
        probes = jnp.sqrt(diagonal)[:, None] * gaussian_probes(len(diagonal), w.dtype)
        half = elimination.solve_lower(self.sweeps, factor.factor, probes)
        return jnp.sum(jnp.mean(half**2, axis=1) * elimination.inverse_pivots(self.sweeps, factor.factor))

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


class LdlAnalysis(NamedTuple):
    """The symbolic work for one matrix or a batch, which tells the plan's cost before its tables are built."""

    cells: Cells
    policy: Policy
    order: int
    pairs: FacePairs
    candidate: Candidate

    @staticmethod
    def of(cells: Cells, policy: Policy, max_bytes: float | None = None) -> "LdlAnalysis":
        lengths = cells.boundary.filled.sum(axis=1)
        if lengths.max(initial=0) > _WIDEST_NARROW_COLUMN:  # These can outgrow the limit before there is any fill.
            pair_count = int(np.sum(lengths * (lengths + 1) // 2))
            check_size(_BYTES_PER_PAIR * pair_count, pair_count, max_bytes or policy.max_bytes)
        order = max(int(cells.rank), 1)
        pattern, pairs = _links(cells, order)
        return LdlAnalysis(cells, policy, order, pairs, plan_one(pattern, Rule.LDL, policy, max_bytes))

    @staticmethod
    def of_batch(cells: Cells, policy: Policy, order: int) -> "LdlAnalysis":
        """For ranks up to `order`, with as many links as any member could have in tables of this shape."""
        pattern, pairs = _links_of_batch(cells, order)
        return LdlAnalysis(cells, policy, order, pairs, plan_many(pattern, Rule.LDL, policy))

    @staticmethod
    def suits_small(cells: Cells, policy: Policy) -> bool:
        """Whether small matrices are worth analysing. A GPU's library factors them in fewer launches than any sweep."""
        return not policy.accelerator and cells.boundary.width <= _WIDEST_NARROW_COLUMN

    def beats_dense_when_small(self) -> bool:
        """A batch of dense factorisations is slow on a CPU, so any quick native plan is better."""
        candidate = self.candidate
        dense_cost = candidate.costs.dense_cholesky(int(np.max(self.cells.rank)))
        return candidate.cost <= (max(dense_cost, QUICK_NANOSECONDS) if candidate.is_native else dense_cost)

    def plan(self) -> LdlPlan:
        return _placed(self.cells, self.policy, self.order, self.pairs, self.candidate.build())


def ldl_plans_like(template: LdlPlan, cells: Cells) -> LdlPlan | None:
    """For a batch, in the shapes of another. None if it has too much fill for them, or longer columns."""
    if cells.boundary.width > template.columns.width:
        return None
    pattern, pairs = _links_of_batch(cells, template.order)
    placement = plan_like(template.sweeps, pattern, template.policy)
    return None if placement is None else _placed(cells, template.policy, template.order, pairs, placement)


def padded_ldl_plan(plan: LdlPlan, cells: Cells) -> LdlPlan | None:
    """For the same matrix in padded cells, in shapes that many matrices share. None unless it runs in native loops."""
    n = cells.boundary.n_rows
    links = _most_links(cells)
    sweeps = in_capacity_class(plan.sweeps, n, links) if cells.boundary.width <= _WIDEST_NARROW_COLUMN else None
    if sweeps is None:
        return None
    slot = _lengthened(plan.coordinates.index, n)[:, 0]
    columns, coordinates = cells.with_rows_at(slot, cells.in_basis, sweeps.slots)
    return LdlPlan(columns, coordinates, plan.policy, sweeps, _lengthened(plan.pairs, links), order=n)


def padded_ldl_levels(cells: Cells, policy: Policy) -> LdlPlan | None:
    """The same without native loops, planned afresh. None if the matrix has too much fill."""
    if cells.boundary.width > _WIDEST_NARROW_COLUMN:
        return None
    n = cells.boundary.n_rows
    pattern, pairs = _links(cells, n)
    pairs = _lengthened(pairs, _most_links(cells))
    pattern = Pattern(pairs.ends[None], nonzero(pairs.product)[None], pattern.is_row)
    placement = levels_in_class(pattern, Rule.LDL, policy)
    return None if placement is None else _placed(cells, policy, n, pairs, placement)


def _most_links(cells: Cells) -> int:
    _, m = cells.boundary.shape
    return m * max(math.comb(cells.boundary.width, 2), 1)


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


def _links_of_batch(cells: Cells, order: int) -> tuple[Pattern, FacePairs]:
    """A link for every two places in every column. It is padding unless both hold a face of the row basis."""
    columns, _ = cells.rows_in_basis(order)
    members = len(cells.mask)
    # A column with a single place pairs that with itself, as padding, since there must be at least one link.
    first, second = np.tril_indices(columns.width, -1 if columns.width > 1 else 0)
    coefficients = on_host(columns.entries)
    product = (coefficients[..., first] * coefficients[..., second] * (first != second)).reshape(members, -1)
    is_link = product != 0
    ends = np.stack([columns.index[..., first], columns.index[..., second]], axis=-1).reshape(members, -1, 2)
    ends = np.where(is_link[..., None], ends, 0).astype(np.int32)
    return Pattern(ends, is_link, np.arange(order) < cells.rank[:, None]), FacePairs(ends, None, stored(product))


def _placed(cells: Cells, policy: Policy, order: int, pairs: FacePairs, placement: Placement) -> LdlPlan:
    row = np.maximum(np.cumsum(cells.in_basis, axis=-1) - 1, 0)
    slot = np.take_along_axis(placement.slot, row, axis=-1)
    columns, coordinates = cells.with_rows_at(slot, cells.in_basis, placement.sweeps.slots)
    flat_ends = pairs.ends.reshape(*pairs.ends.shape[:-2], -1)
    ends = np.take_along_axis(placement.slot, flat_ends, axis=-1).astype(np.int32).reshape(pairs.ends.shape)
    return LdlPlan(columns, coordinates, policy, placement.sweeps, pairs._replace(ends=ends), order)
