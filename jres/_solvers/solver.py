"""What every solver provides on the host."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg.columns import Incidence
from .._linalg.constants import is_packed, nonzero
from .._policy import Policy
from .cells import Cells
from .dense_plan import CholeskyPlan
from .plan import Plan


class Problem(NamedTuple):
    """All that a solver sees of a complex. Its tables are on the host."""

    cells: Cells
    policy: Policy
    allow_zero: bool = False
    cycles: Callable[[], sp.csc_array | None] = lambda: None
    """A sparse basis of ker B, one cycle a row, where one is known."""

    @property
    def rank(self) -> int:
        return int(self.cells.rank)

    def grounded(self) -> tuple[Incidence, Incidence]:
        return grounded(self.cells, max(self.rank, 1))

    def refuse_zeros(self, solver: "Solver") -> None:
        if self.allow_zero:
            kind = "" if self.cells.is_graph else " above graphs"
            raise ValueError(f"{solver} cannot serve allow_zero=True{kind}. Use solver=None or solver=jres.Stable().")


def grounded(cells: Cells, order: int) -> tuple[Incidence, Incidence]:
    """C = B_S and the P that selects those rows, padded to this order. The cells may be a batch."""
    boundary, in_basis = cells.boundary, cells.in_basis
    row = np.where(in_basis, np.cumsum(in_basis, axis=-1) - 1, order).astype(np.int32)
    padded = np.concatenate([row, np.full((*row.shape[:-1], 1), order, np.int32)], axis=-1)
    index = np.take_along_axis(
        padded, boundary.index.reshape(*row.shape[:-1], math.prod(boundary.index.shape[-2:])), -1
    ).reshape(boundary.index.shape)
    kept = (index < order) & nonzero(boundary.entries)
    entries = boundary.entries * (kept[..., None] if is_packed(boundary.entries) else kept)
    return Incidence(index, entries, order), Incidence(row[..., None], in_basis[..., None].astype(np.int8), order)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver(abc.ABC):
    """A way to solve with B W Bᵀ. `float64=False` computes in the weights' own precision."""

    float64: bool = True

    @abc.abstractmethod
    def _plan(self, problem: Problem) -> Plan:
        """The plan, with NumPy arrays as its leaves."""

    def _guards(self) -> bool:
        """Whether uneven weights switch to the heavy basis on the device."""
        return False

    def __repr__(self) -> str:
        options = [(field.name, getattr(self, field.name), field.default) for field in dataclasses.fields(self)]
        changed = ", ".join(f"{name}={value!r}" for name, value, default in options if value != default)
        return f"{type(self).__name__}({changed})"


@dataclasses.dataclass(frozen=True)
class Method:
    """How a network came by its plan, and what a call may do about its accuracy."""

    solver: Solver
    automatic: bool
    """Whether the solver was left to us, so that we may replace it."""
    guarded: bool
    """Whether uneven weights switch to the heavy basis, on the device."""
    allow_zero: bool


def plan_by(solver: Solver, problem: Problem) -> tuple[Method, Plan]:
    method = Method(solver, False, solver._guards(), problem.allow_zero)
    return method, solver._plan(problem) if problem.rank else CholeskyPlan(*problem.grounded(), problem.policy)
