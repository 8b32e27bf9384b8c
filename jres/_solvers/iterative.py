"""Matrix-free conjugate gradients."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float

from .._errors import check_positive
from .._linalg.columns import Incidence
from .._linalg.products import take
from .cells import Cells
from .estimates import Check
from .plan import Plan
from .solver import Problem, Solver
from .solves import Scalar, Weights, multiply


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Iterative(Solver):
    """Conjugate gradients on B_S W B_Sᵀ with a diagonal preconditioner, for complexes too large to factor.

    It suits chains, chosen pairs and `estimate_resistance`; `resistance` takes one solve a simplex. A solve
    that does not converge raises a `RuntimeError`, or gives NaN when traced.

    Args:
        rtol: the relative residual to reach. By default 1e-11, or 1e-4 when computing in float32.
        max_steps: the most steps of one solve. By default ten times the rank, and 100 more.
        float64: compute in float64 whatever the weights' dtype. Results keep the weights' dtype.

    Cost: O(m) memory, and O(m) operations a step, for m simplices.
    """

    rtol: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.rtol is not None:
            check_positive("rtol", self.rtol, below=1)
        if self.max_steps is not None:
            check_positive("max_steps", self.max_steps, integer=True)

    def _plan(self, problem: Problem) -> Plan:
        if not problem.cells.is_graph:
            problem.refuse_zeros(self)
        max_steps = self.max_steps or _default_steps(problem.rank)
        return IterativePlan(*problem.rows_in_basis(), problem.policy, self.rtol, max_steps)


def _default_steps(rank: int) -> int:
    return 10 * rank + 100


class Preconditioned(NamedTuple):
    """What stands in for a factor."""

    weights: Weights
    scale: Float[Array, "n 1"]
    """Jacobi's preconditioner: M is scaled by this on both sides, to a unit diagonal."""


class IterativePlan(Plan):
    """It never forms M. A solve that fails gives NaN."""

    columns: Incidence
    coordinates: Incidence
    rtol: float | None = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)

    has_tolerance: ClassVar[bool] = True

    @property
    def way(self) -> str:
        return "iterative"

    def factor(self, w: Weights) -> Preconditioned:
        diagonal = self.columns.gram_diagonal(w)[:, None]
        return Preconditioned(w, jnp.where(diagonal > 0, diagonal, 1) ** -0.5)

    def substitute(self, factor: Preconditioned, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        w, scale = factor
        rtol = self.rtol or (1e-11 if w.dtype == jnp.float64 else 1e-4)

        def scaled_multiply(x: Array) -> Array:
            return scale * multiply(self.columns, w, scale * x)

        # All columns run as one system. Once each has unit length, one absolute tolerance covers them all.
        length = jnp.linalg.norm(scale * b, axis=0, keepdims=True)
        unit = scale * b / jnp.where(length > 0, length, 1)
        x, _ = cg(scaled_multiply, unit, tol=0.0, atol=rtol, maxiter=self.max_steps)

        # The residual that the iteration tracks can drift from the true one, which rounding bounds from below.
        residual = jnp.linalg.norm(scaled_multiply(x) - unit, axis=0)
        allowed = 2 * rtol + 100 * jnp.finfo(w.dtype).eps * jnp.linalg.norm(x, axis=0)
        converged = residual <= jnp.minimum(allowed, rtol**0.5)
        return jnp.where(converged[None], scale * x * length, jnp.nan)

    def log_determinant(self, w: Weights, factor: Preconditioned) -> Scalar:
        raise ValueError("A determinant needs a factorisation, and Iterative() has none. Use Sparse() or Dense().")

    def condition(self, w: Weights, factor: Preconditioned, check: Check) -> Scalar:
        """There is no pivot that could break down, so the probes of `errors` show everything."""
        return jnp.ones((), w.dtype)

    def error_bound(self, cells: Cells, w: Weights, factor: Preconditioned, check: Check) -> Scalar:
        """No bound is free."""
        return jnp.full((), jnp.inf, w.dtype)

    def tightened(self) -> "IterativePlan":
        """With the default tolerance, and with at least the default number of steps."""
        order, _ = self.columns.shape
        return dataclasses.replace(self, rtol=None, max_steps=max(self.max_steps, _default_steps(order)))

    def regrounded(self, cells: Cells) -> "IterativePlan":
        """For a graph that zero weights have split. Each component without a ground gets one: its first vertex."""
        component = cells.component
        is_row = self.coordinates.filled[:, 0]
        has_ground = jax.ops.segment_max((~is_row).astype(jnp.int32), component, len(component))[component] > 0
        kept = is_row & (cells.in_basis | has_ground)
        entries = jnp.where(take(kept, cells.boundary.index), self.columns.entries, 0)
        return dataclasses.replace(
            self,
            columns=dataclasses.replace(self.columns, entries=entries),
            coordinates=dataclasses.replace(self.coordinates, entries=kept[:, None].astype(jnp.int8)),
        )

    def check_converged(self, result: Any) -> None:
        """Raise if a concrete result shows that a solve failed."""
        if any(np.isnan(x).any() for x in jax.tree.leaves(result)):
            raise RuntimeError(
                f"Iterative() did not converge in {self.max_steps:,} steps. Raise max_steps or rtol, or use Sparse()."
            )
