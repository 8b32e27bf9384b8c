"""Matrix-free conjugate gradients."""

import dataclasses
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.columns import Incidence
from ..._linalg.products import Table, add_at, take
from ..base.cells import Cells
from ..base.estimates import Check
from ..base.plan import Plan
from ..base.problem import Problem
from ..base.solvers import Iterative, Solver
from ..base.solves import Scalar, Weights, multiply
from .conjugate_gradients import Preconditioned, Shortcut, Vectors, solve
from .forest import SpanningForest
from .neighbours import Neighbours

_FOREST_MARGIN = 8
"""The residual is taken this far below the error that is wanted, since the bound of a forest leans high."""


def iterative_plan(problem: Problem, rtol: float | None = None, max_steps: int | None = None) -> "IterativePlan":
    cells, policy = problem.cells, problem.policy
    max_steps = max_steps or _default_steps(problem.rank)
    if not cells.is_graph:
        return IterativePlan(*problem.rows_in_basis(), policy, rtol, max_steps)

    n = cells.boundary.n_rows
    ground_of_component = np.zeros(n, np.int32)
    ground_of_component[cells.component[~cells.in_basis]] = np.flatnonzero(~cells.in_basis)
    columns, coordinates = cells.with_rows_at(np.arange(n), cells.face_mask, n)
    ground = ground_of_component[cells.component]
    neighbours, forest = Neighbours.of(cells), SpanningForest.of(cells)
    return GraphIterativePlan(columns, coordinates, policy, rtol, max_steps, ground, neighbours, forest)


def _default_steps(rank: int) -> int:
    return 10 * rank + 100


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

    @property
    def solver_class(self) -> type[Solver]:
        return Iterative

    def factor(self, w: Weights) -> Preconditioned:
        diagonal = self.columns.gram_diagonal(w)[:, None]
        return Preconditioned(w, jnp.where(diagonal > 0, diagonal, 1) ** -0.5)

    def substitute(self, factor: Preconditioned, b: Float[Array, "n k"]) -> Float[Array, "n k"]:
        product = partial(multiply, self.columns, factor.weights)
        return solve(product, factor.scale, b, self._rtol(b), self.max_steps, shortcut=None)

    def log_determinant(self, w: Weights, factor: Preconditioned) -> Scalar:
        raise ValueError("A determinant needs a factorisation, and Iterative() has none. Use Sparse() or Dense().")

    def condition(self, w: Weights, factor: Preconditioned, check: Check) -> Scalar:
        """There is no pivot that could break down, so the probes of `errors` show everything."""
        return jnp.ones((), w.dtype)

    def error_bound(self, cells: Cells, w: Weights, factor: Preconditioned, check: Check) -> Scalar:
        """No bound is free."""
        return jnp.full((), jnp.inf, w.dtype)

    def tightened(self, rtol: float) -> Plan:
        """With the default tolerance, and with at least the default number of steps."""
        if self.rtol is None or self.rtol <= rtol:
            return self
        order, _ = self.columns.shape
        return dataclasses.replace(self, rtol=None, max_steps=max(self.max_steps, _default_steps(order)))

    def check_converged(self, result: Any) -> None:
        if any(np.isnan(x).any() for x in jax.tree.leaves(result)):
            raise RuntimeError(
                f"Iterative() did not converge in {self.max_steps:,} steps. Raise max_steps or rtol, or use Sparse()."
            )

    def _rtol(self, like: Array) -> float:
        return self.rtol or (1e-11 if like.dtype == jnp.float64 else 1e-4)


class GraphIterativePlan(IterativePlan):
    """M is the whole Laplacian. Grounding it would add a tiny eigenvalue, and so double the steps on an expander.

    The ground only takes what each right-hand side has in excess, and fixes the constant of the solution.
    """

    ground: Int[Table, " n"]
    """For each vertex, that of its component."""
    neighbours: Neighbours
    forest: SpanningForest
    energy_error: float | None = eqx.field(static=True, default=None)
    """If set, a solve may stop once its relative error in the norm √(xᵀ M x) is proven to be below this."""

    def substitute(self, factor: Preconditioned, b: Vectors) -> Vectors:
        is_ground = self.ground == jnp.arange(len(b), dtype=self.ground.dtype)
        others = jnp.where(is_ground[:, None], 0, b)
        balanced = add_at(others, self.ground, -others)

        shortcut = None
        if self.energy_error is not None:
            wanted = self.energy_error

            def is_enough(x: Vectors, residual: Vectors) -> Bool[Array, ""]:
                least_energy = jnp.sum(x * (balanced + residual))  # That is 2 bᵀx − xᵀM x.
                return self.forest.energy(factor.weights, residual) <= wanted**2 * least_energy

            shortcut = Shortcut(wanted / _FOREST_MARGIN, is_enough)
        product = self.neighbours.laplacian(factor.weights)
        x = solve(product, factor.scale, balanced, self._rtol(b), self.max_steps, shortcut)
        return x - take(x, self.ground)

    def error_bound(self, cells: Cells, w: Weights, factor: Preconditioned, check: Check) -> Scalar:
        """An energy errs by the residual's own. Scaled, no eigenvalue of M is below 1 / (volume · largest r)."""
        if check not in (Check.ENERGY, Check.RESISTANCE):
            return super().error_bound(cells, w, factor, check)
        condition = 2 * w.sum() * self.forest.largest_resistance(w)
        rounding = jnp.finfo(w.dtype).eps * jnp.sqrt(condition)
        return rounding + 2 * condition * (2 * self._rtol(w) + 100 * rounding) ** 2

    def with_energy_error(self, error: float) -> Plan:
        return dataclasses.replace(self, energy_error=error) if self.rtol is None else self

    def regrounded(self, cells: Cells) -> Plan:
        keeps_ground = take(cells.component, self.ground) == cells.component
        return dataclasses.replace(self, ground=jnp.where(keeps_ground, self.ground, cells.component))
