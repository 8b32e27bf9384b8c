"""What every solver provides on the device."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float

from ..._errors import TooLargeError
from ..._jax.blocks import map_blocks
from ..._kernels import Accuracy
from ..._linalg.columns import Columns
from ..._policy import Policy
from .cells import Cells
from .estimates import Check, probed_errors
from .solvers import Dense, Solver
from .solves import Flow, Scalar, Solves, Sources, Weights

_MAX_SOLVED_ENTRIES = 10**10


class Plan(eqx.Module):
    """The equations M x = b for M = C W Cᵀ, where C = P B is the boundary matrix in the solver's own coordinates.

    Then R = Cᵀ M⁻¹ C, and Pᵀ M⁻¹ P is a generalised inverse of B W Bᵀ. Rows of C that are zero are padding.
    M may be singular, as in `GraphPlan` and `EighPlan`, if M⁻¹ is read as a generalised inverse.

    A plan must have the four abstract methods. Every quantity and derivative follows from those, and the other methods
    are there to be overridden by a plan that knows a faster way. The factor that a method is given is a constant that
    belongs to w, so w alone must carry the derivative.

    Other layers never ask which class a plan has. They ask the questions below, whose defaults suit a new plan.
    """

    columns: Columns
    """C."""
    coordinates: Columns
    """P."""
    policy: Policy = eqx.field(static=True)

    has_tolerance: ClassVar[bool] = False
    """Whether its error is a setting of the solver. If the caller chose that solver, results are then not checked."""

    @abc.abstractmethod
    def factor(self, w: Weights) -> Any:
        """A pytree with whatever the other methods need. It is never differentiated."""

    @abc.abstractmethod
    def substitute(self, factor: Any, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b. It is never differentiated either."""

    @abc.abstractmethod
    def log_determinant(self, w: Weights, factor: Any) -> Scalar:
        """log det B_S W B_Sᵀ, for the row basis S. Its gradient in w must be r."""

    @abc.abstractmethod
    def condition(self, w: Weights, factor: Any, check: Check) -> Scalar:
        """An estimate κ of the condition number of M, such as Σ M_ii (M⁻¹)_ii, at a small part of the factor's cost.

        If a few times ε κ is within the promised error, nothing else is checked, so it should err on the high side.
        `check` names the quantity at hand, whose work it might share, and may be ignored.
        """

    # What other layers may ask.

    @property
    def way(self) -> str:
        """How the plan runs, in the words that `repr` of a network shows. Nothing is decided by it."""
        return "dense"

    @property
    def solver_class(self) -> type[Solver]:
        """The solver that would factor in the same way, which `net.solver` names."""
        return Dense

    @property
    def rank_capacity(self) -> int:
        """The largest rank that its shapes hold."""
        order, _ = self.columns.shape
        return order

    @property
    def accuracy(self) -> Accuracy | None:
        """What its kernels reach at any spread of weights, by widening. None for a plan in plain JAX."""
        return None

    def is_exact(self, check: Check) -> bool:
        """Whether this kind of quantity errs by a few roundings at any spread of weights, in whichever precision."""
        return False

    def needs_float64(self, check: Check) -> bool:
        """Whether float32 arithmetic would lose more than its results may."""
        return True

    def independent_rows(self, cells: Cells, w: Weights) -> Bool[Array, " n"]:
        """Rows on which M is positive definite, and which are as many as the rank."""
        return self.columns.gram_diagonal(w) > 0

    def known_cycles(self) -> sp.csc_array | None:
        """A sparse basis of ker B on the host, one cycle a row, if the plan holds one."""
        return None

    def known_projector(self) -> Float[Array, "faces faces"] | None:
        """The Euclidean projection onto im B, if the plan has decomposed B."""
        return None

    def known_cocycles(self) -> Float[Array, "faces faces"] | None:
        """Likewise, orthonormal columns that span ker Bᵀ, and then zeros."""
        return None

    def doubt_of_rank(self, w: Weights) -> Weights | None:
        """Likewise, by what share each r could differ if the singular values that are in doubt were read otherwise."""
        return None

    def check_converged(self, result: Any) -> None:
        """Raise if a concrete result shows that a solve failed."""

    def worst_row_condition(self, w: Weights, factor: Any, check: Check) -> Scalar:
        """The most that any one row of M magnifies rounding errors, or a bound on that."""
        return self.condition(w, factor, check)

    # The same plan for another purpose. Each returns the plan itself, or None, where it has no such variant.

    def for_results_in(self, dtype: Any) -> "Plan":
        """One that is only as accurate as results of this dtype need."""
        return self

    def without_cycle_space(self) -> "Plan":
        """One that finds r from its own factor."""
        return self

    def tightened(self, rtol: float) -> "Plan":
        """One whose solves are at least this accurate."""
        return self

    def with_energy_error(self, error: float) -> "Plan":
        """One whose solves may stop once their relative error in the norm √(xᵀ M x) is proven to be below this."""
        return self

    def regrounded(self, cells: Cells) -> "Plan":
        """For a graph that zero weights have split, whose components are named by their first vertices."""
        return self

    def lengthened(self, cells: Cells) -> "Plan | None":
        """For the same matrix in these padded cells, if its loops can skip the padding."""
        return None

    # What follows from the abstract methods.

    def solves(self, w: Weights, factor: Any) -> Solves:
        return Solves(self.columns, w, factor, self.substitute)

    def resistance(self, w: Weights, factor: Any) -> Weights:
        """diag Cᵀ M⁻¹ C."""
        return self._energies(w, factor, self.columns)

    def inverse_diagonal(self, w: Weights, factor: Any) -> Float[Array, " faces"]:
        """diag Pᵀ M⁻¹ P."""
        return self._energies(w, factor, self.coordinates)

    def inverse_times(self, w: Weights, factor: Any, columns: Columns) -> Flow:
        """M⁻¹ times a constant matrix, in full, and the voltages of that."""
        return self.solves(w, factor).flow(Sources(columns.dense(w.dtype)))

    def error_bound(self, cells: Cells, w: Weights, factor: Any, check: Check) -> Scalar:
        """A bound on the relative error of values and derivatives, which is nearly free but leans far too high."""
        margin = 2 if cells.is_graph else 16  # The inverse of a graph's Laplacian has no signs to cancel.
        return margin * jnp.finfo(w.dtype).eps * self.condition(w, factor, check)

    def errors(self, cells: Cells, w: Weights, factor: Any, check: Check) -> Float[Array, "..."]:
        """A closer estimate, which takes some solves."""
        return probed_errors(cells, self.solves(w, factor), check, self.condition(w, factor, check))

    def _energies(self, w: Weights, factor: Any, columns: Columns) -> Float[Array, " k"]:
        """cᵀ M⁻¹ c for each of these columns, by one solve each."""
        _, count = columns.shape
        if count * len(w) > _MAX_SOLVED_ENTRIES:
            raise TooLargeError(
                f"This solver needs a solve for each result: {count:,} solves on {len(w):,} simplices, past the limit "
                f"of {_MAX_SOLVED_ENTRIES:,} for their product. Use Sparse(), chosen pairs, or estimate_resistance, "
                "which is the command's --epsilon."
            )
        solves = self.solves(w, factor)

        def block(which: Array) -> Array:
            return solves.energy(columns.apply(jax.nn.one_hot(which, count, dtype=w.dtype, axis=0)))

        return map_blocks(block, count, len(w), self.policy.block_entries)
