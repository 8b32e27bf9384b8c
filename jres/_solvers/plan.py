"""What every solver provides on the device."""

import abc
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._errors import TooLargeError
from .._linalg.blocks import map_blocks
from .._linalg.columns import Columns
from .._policy import Policy
from .cells import Cells
from .estimates import Check, probed_errors

if TYPE_CHECKING:
    from .system import System
else:
    System = Any

Weights = Float[Array, " m"]
Scalar = Float[Array, ""]

_MAX_SOLVED_ENTRIES = 10**10


class Plan(eqx.Module):
    """The equations M x = b for M = C W Cᵀ, where C = P B is the boundary matrix in the solver's own coordinates.

    Then R = Cᵀ M⁻¹ C, and Pᵀ M⁻¹ P is a generalised inverse of B W Bᵀ. Rows of C that are zero are padding.
    A plan must factor and solve. The rest follows from solves, unless it knows a better way.
    """

    columns: Columns
    """C."""
    coordinates: Columns
    """P."""
    policy: Policy = eqx.field(static=True)

    @abc.abstractmethod
    def factor(self, w: Weights) -> Any:
        """Whatever `substitute` needs. It is never differentiated."""

    @abc.abstractmethod
    def substitute(self, factor: Any, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M⁻¹ b."""

    @abc.abstractmethod
    def log_determinant(self, system: System) -> Scalar:
        """log det B_S W B_Sᵀ, for the row basis S."""

    @abc.abstractmethod
    def condition(self, system: System) -> Scalar:
        """How much the factorisation magnifies rounding errors, at far less than its own cost."""

    def half_solve(self, factor: Any, b: Float[Array, "n k"]) -> tuple[Array, Array] | None:
        """Y and s with Yᵀ diag(s) Y = bᵀ M⁻¹ b, from a factor that is exact. Others need a whole solve to mend it."""
        return None

    def resistance(self, system: System) -> Weights:
        """diag Cᵀ M⁻¹ C."""
        return self._energies(system, self.columns)

    def inverse_diagonal(self, system: System) -> Float[Array, " faces"]:
        """diag Pᵀ M⁻¹ P."""
        return self._energies(system, self.coordinates)

    def inverse_times(self, system: System, columns: Columns) -> Float[Array, "n k"]:
        """M⁻¹ times a constant matrix, in full."""
        return system.solves.potentials(columns.dense(system.dtype))

    def all_pairs(self, system: System) -> Float[Array, "faces faces"]:
        """The resistance between any two vertices of a graph that share a component."""
        inverse = self.coordinates.apply_transpose(self.inverse_times(system, self.coordinates))
        one_way = jnp.diagonal(inverse)[None] - inverse
        return one_way + one_way.T

    def pairs_are_cheap(self, count: int) -> bool:
        """Whether so many pairs are better read from `between` than solved for."""
        return False

    def between(self, system: System, u: Array, v: Array) -> Float[Array, "..."]:
        """`all_pairs` at these vertices."""
        return self.all_pairs(system)[u, v]

    def from_vertex(self, system: System, vertex: Array) -> Float[Array, " faces"]:
        """One row of `all_pairs`."""
        return self.all_pairs(system)[vertex]

    def graph_trace(self, system: System) -> Scalar:
        """tr L⁺. Any generalised inverse G gives L⁺ = Π G Π, where Π removes each component's mean."""
        means = self.coordinates.apply(system.component_sizes[:, None] ** -0.5)
        return self.inverse_diagonal(system).sum() - system.solves.energy(means).sum()

    def distance_sums(self, system: System) -> Float[Array, " faces"]:
        """For each vertex u of a connected graph, Σ_v r_uv = n G_uu + tr G − 2 (G 1)_u."""
        ones, diagonal = system.cells.face_mask.astype(system.dtype), self.inverse_diagonal(system)
        rows = self.coordinates.apply_transpose(system.solves.potentials(self.coordinates.apply(ones[:, None])))
        return ones.sum() * diagonal + diagonal.sum() - 2 * rows[:, 0]

    def extension(self, system: System, known: Bool[Array, " faces"], x: Float[Array, "faces k"]) -> Array:
        """x, which is 0 off the known faces, continued with the least energy. Only an exact plan has this."""
        raise NotImplementedError

    def independent_rows(self, system: System) -> Bool[Array, " n"]:
        """Rows on which M is positive definite, and which are as many as the rank."""
        return self.columns.gram_diagonal(system.weights) > 0

    def is_exact(self, check: Check) -> bool:
        """Whether the error is a few roundings at any spread of weights, in whichever precision they have."""
        return False

    def error_bound(self, system: System, check: Check) -> Scalar:
        """A bound on the relative error of values and derivatives, which is nearly free but leans far too high."""
        margin = 2 if system.cells.is_graph else 16  # the inverse of a graph's Laplacian has no signs to cancel
        return margin * jnp.finfo(system.dtype).eps * self.condition_for(system, check)

    def condition_for(self, system: System, check: Check) -> Scalar:
        """`condition`, from whichever factorisation this kind of quantity needs anyway."""
        return self.condition(system)

    def errors(self, system: System, check: Check) -> Float[Array, "..."]:
        """A closer estimate, from solves."""
        return probed_errors(system, check, self.condition(system))

    def alternatives(self) -> tuple["Plan", ...]:
        """Slower plans that may be more accurate."""
        return ()

    def for_cells(self, cells: Cells) -> "Plan":
        """The plan for a graph whose components have split, since some weights are zero."""
        return self

    def check_result(self, result: Any) -> None:
        """Raise if a concrete result shows that the method failed."""

    @property
    def has_tolerance(self) -> bool:
        """Whether its error is a setting, and no matter of rounding."""
        return False

    def multiply(self, w: Weights, x: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """M x, off the padding."""
        return self.columns.apply(w[:, None] * self.columns.apply_transpose(x))

    def _energies(self, system: System, columns: Columns) -> Float[Array, " k"]:
        count, height, solves = columns.shape[1], len(system.weights), system.solves
        if count * height > _MAX_SOLVED_ENTRIES:
            raise TooLargeError(
                f"Without a factorisation this takes {count:,} solves on {height:,} simplices, past the limit of "
                f"{_MAX_SOLVED_ENTRIES:,} for their product. Use estimate_resistance (--epsilon), or chosen pairs."
            )

        def block(which: Array) -> Array:
            return solves.energy(columns.apply(jax.nn.one_hot(which, count, dtype=system.dtype, axis=0)))

        return map_blocks(block, count, height, self.policy.block_entries)
