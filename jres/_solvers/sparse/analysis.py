"""The symbolic work, which tells the cost and the size of a sparse plan before any large table exists."""

import functools

import numpy as np
import scipy.sparse as sp

from ..._errors import TooLargeError
from ..._linalg.columns import Incidence
from ..._linalg.constants import on_host, stored
from ..._policy import Policy
from .cholesky import CholeskyStage
from .cost import costs_for
from .layout import Layout
from .ordering import elimination_trees
from .plan import SparsePlan
from .schedule import Schedule, schedule

_MAX_ENTRIES = 2**31 - 2**16  # addresses are int32
_BYTES_PER_PAIR = 64


class Analysis:
    """The order and the stages for the matrix C Cᵀ."""

    def __init__(self, columns: Incidence, policy: Policy, max_bytes: float | None, star_mesh: bool = False) -> None:
        self._columns, self._policy, self._limit = columns, policy, max_bytes or policy.max_bytes
        lengths = columns.filled.sum(axis=1)
        self._pairs = int(np.sum(lengths * (lengths + 1) // 2))
        if lengths.max(initial=0) > 8:  # long columns can outgrow the limit before there is any fill
            self.check_size(_BYTES_PER_PAIR * self._pairs, self._pairs)
        entries = columns.to_scipy().astype(bool)
        pattern = sp.csr_array(entries @ entries.T).astype(float)
        self.pattern = pattern - sp.diags_array(pattern.diagonal())
        self.trees, self._costs = elimination_trees(self.pattern), costs_for(policy, star_mesh)

    @functools.cached_property
    def schedule(self) -> Schedule:
        return schedule(self.trees, self._costs)

    def check_size(self, needed: float, entries: int = 0) -> None:
        if needed > self._limit or entries > _MAX_ENTRIES:
            raise TooLargeError(
                f"Sparse() needs {needed / 1e9:.3g} GB of memory for a factor of {entries:,} entries, past the limit "
                f"of {self._limit / 1e9:.3g} GB (max_bytes) or {_MAX_ENTRIES:,} entries. "
                "Use Iterative(), with estimate_resistance for all resistances."
            )

    def fits_beside(self, other: "Analysis") -> bool:
        return self.schedule.bytes + other.schedule.bytes <= self._limit

    def layout(self) -> Layout:
        self.check_size(self.schedule.bytes, sum(shape.entries for shape in self.schedule.shapes))
        return Layout(self.pattern, self.schedule)

    def cholesky_plan(self, coordinates: Incidence) -> SparsePlan:
        layout = self.layout()
        columns, slots = layout.in_slots(self._columns), np.arange(layout.slots)
        cell, place = np.nonzero(columns.filled)
        rows, values = columns.index[cell, place], on_host(columns.entries)[cell, place]
        # Each entry pairs with itself and with the entries before it in its column.
        partners = np.arange(len(cell)) - np.searchsorted(cell, cell) + 1
        first = np.repeat(np.arange(len(cell)), partners)
        second = first - (np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners))
        return SparsePlan(
            columns,
            layout.in_slots(coordinates),
            self._policy,
            tuple(layout.block_stage(CholeskyStage, k) for k in range(len(layout.shapes))),
            cell[first].astype(np.int32),
            layout.address(rows[first], rows[second]),
            stored(values[first] * values[second]),
            (2 - (first == second)).astype(np.int8),
            layout.address(slots, slots),
            np.bincount(rows, minlength=layout.slots) == 0,
            layout.entries,
        )
