"""The paper's route: a pseudoinverse by eigendecomposition."""

import dataclasses

import numpy as np
import scipy.sparse as sp

from .._errors import check_dense
from .._linalg.columns import Incidence
from .dense_plan import EighPlan
from .plan import Plan
from .solver import Problem, Solver


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Eigh(Solver):
    """(B W Bᵀ)⁺ by eigendecomposition, cut at the exact rank. A reference: `Dense()` is faster and more accurate.

    Args:
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: about 10 n³ operations for n faces. A batch runs one member at a time.
    """

    def _plan(self, problem: Problem) -> Plan:
        problem.refuse_zeros(self)
        n, rows = problem.cells.boundary.n_rows, np.flatnonzero(problem.cells.in_basis)
        check_dense((n, n), "Eigh()", "Use Sparse() or Iterative().")
        identity = Incidence.of(sp.eye_array(n, format="csc"))
        return EighPlan(problem.cells.boundary, identity, problem.policy, rows, len(rows))
