"""What is to be planned, in which shape, and how it then was."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._linalg.columns import Incidence
from ..._policy import Policy
from .cells import Cells
from .plan import Plan
from .solvers import Solver


class Problem(NamedTuple):
    """All that planning sees of a network, or of a batch. Its tables are on the host."""

    cells: Cells
    policy: Policy
    solver: Solver | None = None
    """None leaves the choice to us."""
    allow_zero: bool = False
    is_uneven: bool = False
    """Whether the weights are known to spread widely."""
    cycles: Callable[[], sp.csc_array | None] = lambda: None
    """Finds a sparse basis of ker B, one cycle a row, where one is known."""
    unpadded_plan: Plan | None = None
    """For a single network that is being padded, the plan that it has."""

    @property
    def rank(self) -> int:
        """In a batch, the largest."""
        return int(np.max(self.cells.rank))

    def rows_in_basis(self) -> tuple[Incidence, Incidence]:
        """A plan's C = B_S and its P, for which M is positive definite."""
        return self.cells.rows_in_basis(max(self.rank, 1))


class Shape(NamedTuple):
    """What networks are padded to, so that they share compiled code."""

    faces: int
    cells: int
    width: int = 0
    """The least number of slots in a column of B."""
    like: Plan | None = None
    """The plan of a batch, whose tables are to be matched as well."""


class Whitening(NamedTuple):
    """What `rank.whitened` needs to know of a matrix besides its entries."""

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
    """Whether a call switches to the heavy basis, on the device, if M is ill conditioned."""
    allow_zero: bool
    whitening: Whitening | None = None
    """If this is set, each call makes a plan of its own from the singular value decomposition of B."""
    is_strict: bool = True
    """Whether the guard keeps the promises of `Stable()`. If not, it acts only where a result would be wrong."""


class Route(NamedTuple):
    """How one call runs a plan."""

    in_float64: bool
    heavy_basis: Literal["never", "if needed", "always"]
