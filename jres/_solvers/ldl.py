"""The sparse plan for any matrix: M = B_S W B_Sᵀ is factored as L D Lᵀ, and M⁻¹ is found on the factor's pattern.

Each pair of faces of a cell is a link of M. So r = cᵀ M⁻¹ c needs only entries of M⁻¹ that the backward sweep finds.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._linalg.columns import Incidence
from .._linalg.constants import loaded, on_host, stored
from .._linalg.products import Table, add_at, take
from .._policy import Policy
from .cells import Cells
from .elimination import factor as elimination
from .elimination.factor import Factor
from .elimination.planning import Candidate, Placement, check_size, plan_like, plan_many, plan_one
from .elimination.rules import Rule
from .elimination.sweeps import BackwardSweep, Sweeps, Terms, Vectors
from .estimates import Check, gaussian_probes, probed_errors
from .plan import Plan
from .solves import Scalar, Solves, Weights
from .symbolic.pattern import Pattern, places_in_runs
from .symbolic.tiles import QUICK_NANOSECONDS

_WIDEST_NARROW_COLUMN = 8
"""A longer column has so many pairs of faces that a small matrix is better off dense."""
_BYTES_PER_PAIR = 64
_LARGEST_EXACT_CONDITION = 2000
"""Up to this many slots the condition comes from the backward sweep, even where only solves are asked for."""


class FacePairs(NamedTuple):
    """For each link: the cell that has those two faces, and the product of its two coefficients."""

    cell: Int[Table, "*batch links"]
    product: Table
    """As `constants` stores them. Padding is 0."""


class LdlFactor(NamedTuple):
    factor: Factor
    backward: BackwardSweep | None
    """It is here so that r and its error bound share it. Where nothing reads it, it is never compiled."""


class LdlPlan(Plan):
    """P moves each face of the row basis to its slot."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps
    pairs: FacePairs

    @property
    def way(self) -> str:
        return self.sweeps.way

    def factor(self, w: Weights) -> LdlFactor:
        factor = elimination.eliminate(self.sweeps, self._terms(w))
        return LdlFactor(factor, elimination.sweep_back(self.sweeps, factor))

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
        return add_at(r, self.pairs.cell, 2 * loaded(self.pairs.product, w.dtype) * at_links)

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

    def _terms(self, w: Weights) -> Terms:
        """M, in the form that `elimination.factor` takes. A slot that is padding gets a diagonal entry of 1."""
        links = 2 * take(w, self.pairs.cell) * loaded(self.pairs.product, w.dtype)
        diagonal = self.columns.gram_diagonal(w)
        return jnp.concatenate([links, jnp.where(diagonal == 0, 1, diagonal)])

    def _selected_inverse(self, w: Weights, factor: LdlFactor) -> list[Array]:
        """The entries of M⁻¹ at the links, and on the diagonal."""
        inverse = elimination.selected_inverse(self.sweeps, self._terms(w), factor.factor, factor.backward)
        return jnp.split(inverse, [self.sweeps.link_count])


class LdlAnalysis(NamedTuple):
    """The symbolic work for one matrix or a batch, which tells the plan's cost before its tables are built."""

    cells: Cells
    policy: Policy
    pairs: FacePairs
    candidate: Candidate

    @staticmethod
    def of(cells: Cells, policy: Policy, max_bytes: float | None = None) -> "LdlAnalysis":
        lengths = cells.boundary.filled.sum(axis=1)
        if lengths.max(initial=0) > _WIDEST_NARROW_COLUMN:  # These can outgrow the limit before there is any fill.
            pair_count = int(np.sum(lengths * (lengths + 1) // 2))
            check_size(_BYTES_PER_PAIR * pair_count, pair_count, max_bytes or policy.max_bytes)
        pattern, pairs = _links(jax.tree.map(lambda table: table[None], cells), max(int(cells.rank), 1))
        pairs = jax.tree.map(lambda table: table[0], pairs)
        return LdlAnalysis(cells, policy, pairs, plan_one(pattern, Rule.LDL, policy, max_bytes))

    @staticmethod
    def of_batch(cells: Cells, policy: Policy, order: int) -> "LdlAnalysis":
        """For ranks up to `order`, with as many links as any member could have in tables of this shape."""
        width = cells.boundary.width
        pattern, pairs = _links(cells, order, length=max(cells.mask.shape[-1] * width * (width - 1) // 2, 1))
        return LdlAnalysis(cells, policy, pairs, plan_many(pattern, Rule.LDL, policy))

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
        return _placed(self.cells, self.policy, self.pairs, self.candidate.build())


def ldl_plans_like(template: LdlPlan, cells: Cells, order: int) -> LdlPlan | None:
    """For a batch whose ranks are at most `order`, in the shapes of another. None if it has too much fill for them."""
    pattern, pairs = _links(cells, order, template.sweeps.link_count)
    placement = plan_like(template.sweeps, pattern, template.policy)
    return None if placement is None else _placed(cells, template.policy, pairs, placement)


def _links(cells: Cells, order: int, length: int | None = None) -> tuple[Pattern, FacePairs]:
    """The pairs of faces in the row basis, for a batch. They are padded to `length`, or to the longest list."""
    columns, _ = cells.rows_in_basis(order)
    member, cell, place = np.nonzero(columns.filled)
    rows = columns.index[member, cell, place]
    coefficients = on_host(columns.entries)[member, cell, place]

    # Each entry pairs with the entries before it in its column.
    earlier_entries = places_in_runs(columns.filled.sum(axis=-1).ravel())
    first = np.repeat(np.arange(len(cell)), earlier_entries)
    second = first - 1 - places_in_runs(earlier_entries)

    link_counts = np.bincount(member[first], minlength=len(cells.mask))
    is_link = np.arange(length or max(link_counts.max(), 1)) < link_counts[:, None]
    ends = np.zeros((*is_link.shape, 2), np.int32)
    ends[is_link] = np.stack([rows[first], rows[second]], axis=1)
    pair_cell = np.full(is_link.shape, cells.mask.shape[-1], np.int32)
    pair_cell[is_link] = cell[first]
    product = np.zeros(is_link.shape)
    product[is_link] = coefficients[first] * coefficients[second]
    return Pattern(ends, is_link, np.arange(order) < cells.rank[:, None]), FacePairs(pair_cell, stored(product))


def _placed(cells: Cells, policy: Policy, pairs: FacePairs, placement: Placement) -> LdlPlan:
    row = np.maximum(np.cumsum(cells.in_basis, axis=-1) - 1, 0)
    slot = np.take_along_axis(placement.slot, row, axis=-1)
    columns, coordinates = cells.with_rows_at(slot, cells.in_basis, placement.sweeps.slots)
    return LdlPlan(columns, coordinates, policy, placement.sweeps, pairs)
