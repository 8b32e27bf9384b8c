"""The sparse solver."""

import dataclasses
import os

import numpy as np
import scipy.sparse as sp

from ..._errors import TooLargeError
from ..._linalg.columns import Incidence
from ..dual_plan import DualPlan
from ..plan import Plan
from ..solver import Problem, Solver, to_matrix
from .layout import Layout
from .plan import SparsePlan
from .schedule import schedule

_MAX_ENTRIES = 2**31 - 2**16  # addresses are int32


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Sparse(Solver):
    """Supernodal Cholesky of B_S W B_Sᵀ in a nested-dissection order, with selected inversion for r.

    Where the cycle space gives a cheaper matrix, as on surfaces and tetrahedral meshes, r comes from that.

    Args:
        max_bytes: refuse a plan that needs more memory than this. By default, half of the host's memory.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(n^1.5) operations on a surface of n faces, and O(n²) in a volume.
    """

    max_bytes: float | None = None

    def _plan(self, problem: Problem) -> Plan:
        return self._plan_from(Analysis(problem), problem)

    def _plan_from(self, primal: "Analysis", problem: Problem) -> Plan:
        limit = self.max_bytes or host_memory() / 2
        needed, entries = primal.schedule.bytes, sum(shape.entries for shape in primal.schedule.shapes)
        if needed > limit or entries > _MAX_ENTRIES:
            raise TooLargeError(
                f"Sparse() needs {needed / 1e9:.3g} GB of memory for a factor of {entries:,} entries, past the limit "
                f"of {limit / 1e9:.3g} GB (max_bytes) or {_MAX_ENTRIES:,} entries. "
                "Use Iterative(), with estimate_resistance for all resistances."
            )
        plan = primal.plan()
        if (cycles := problem.cycles()) is not None:
            dual = Analysis(Problem(cycles, np.arange(cycles.shape[0]), problem.weights))
            if dual.schedule.cost < primal.schedule.cost and needed + dual.schedule.bytes <= limit:
                return DualPlan(plan.columns, plan.coordinates, plan, dual.plan())
        return plan


class Analysis:
    """The symbolic work, which tells the cost and size of a plan before any large table exists."""

    def __init__(self, problem: Problem) -> None:
        self._columns, self._coordinates = problem.grounded()
        entries = abs(to_matrix(self._columns))
        self._pattern = sp.csr_array(entries @ entries.T)
        self._pattern -= sp.diags_array(self._pattern.diagonal())
        self.schedule = schedule(self._pattern)

    def plan(self) -> SparsePlan:
        layout = Layout(self._pattern, self.schedule)

        def in_slots(tables: Incidence) -> Incidence:
            slots = np.where(tables.sign == 0, layout.spare_slot, self.schedule.slot[tables.index])
            return Incidence(slots.astype(np.int32), tables.sign, layout.spare_slot + 1)

        columns = in_slots(self._columns)
        first, second = np.tril_indices(columns.index.shape[1])
        slots = np.arange(columns.n_rows)
        return SparsePlan(
            columns,
            in_slots(self._coordinates),
            layout.stages(),
            layout.address(columns.index[:, first], columns.index[:, second]),
            columns.sign[:, first] * columns.sign[:, second],
            layout.address(slots, slots),
            np.bincount(columns.index[columns.sign != 0], minlength=columns.n_rows) == 0,
            layout.spare_entry + 1,
        )


def host_memory() -> float:
    """Physical memory in bytes, or 16 GB where the system does not say."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return 16e9
