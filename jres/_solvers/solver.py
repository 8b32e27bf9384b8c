"""What every solver provides on the host."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import scipy.sparse as sp

from .._linalg.columns import Incidence
from .._policy import Policy
from .cells import Cells
from .plan import Plan


class Problem(NamedTuple):
    """All that a solver sees of a complex. Its tables are on the host."""

    cells: Cells
    policy: Policy
    allow_zero: bool = False
    cycles: Callable[[], sp.csc_array | None] = lambda: None
    """Finds a sparse basis of ker B, one cycle a row, where one is known."""

    @property
    def rank(self) -> int:
        return int(self.cells.rank)

    def rows_in_basis(self) -> tuple[Incidence, Incidence]:
        """A plan's C = B_S and its P, for which M is positive definite."""
        return self.cells.rows_in_basis(max(self.rank, 1))

    def refuse_zeros(self, solver: "Solver") -> None:
        if self.allow_zero:
            if self.cells.is_graph:
                raise ValueError(
                    f"{solver} cannot serve allow_zero=True, which from_edges and from_adjacency always set. "
                    "Use solver=None or solver=jres.Stable()."
                )
            raise ValueError(
                f"{solver} cannot serve allow_zero=True on anything but a graph. Use solver=None or jres.Sparse()."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver(abc.ABC):
    """A way to solve with B W Bᵀ. `float64=False` computes in the weights' own precision."""

    float64: bool = True

    @abc.abstractmethod
    def _plan(self, problem: Problem) -> Plan:
        """The plan, with NumPy arrays as its leaves. The rank is at least 1."""

    def _guards(self) -> bool:
        """Whether uneven weights switch to the heavy basis on the device."""
        return False

    def __repr__(self) -> str:
        changed = [field.name for field in dataclasses.fields(self) if getattr(self, field.name) != field.default]
        options = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({options})"


class Whitening(NamedTuple):
    """What `whitened` needs to know of a matrix besides its entries."""

    eps: float
    """The rounding error of those entries."""
    finds_rank: bool
    """Whether the cells' row basis gives only an upper bound on the rank, and not the rank itself."""


@dataclasses.dataclass(frozen=True)
class Method:
    """How a network came by its plan, and what a call may do about its accuracy."""

    solver: Solver
    """One that would make the same plan."""
    automatic: bool
    """Whether the solver was left to us, so that we may replace it."""
    guarded: bool
    """Whether uneven weights switch to the heavy basis, on the device."""
    allow_zero: bool
    whitening: Whitening | None = None
    """If this is set, each call makes a plan of its own from the singular value decomposition of B."""


def plan_by(solver: Solver, problem: Problem) -> Plan:
    """This and `guards` keep a solver's methods out of its public interface."""
    return solver._plan(problem)


def guards(solver: Solver) -> bool:
    return solver._guards()
