"""The plan for a graph: the sweeps of `elimination` under the graph rule."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.columns import Incidence
from ..cells import Cells
from ..elimination import factor as elimination
from ..elimination.factor import Factor
from ..elimination.sweeps import Sweeps, Vectors
from ..estimates import Check, probed_errors
from ..plan import Plan
from ..solves import Scalar, Weights

_EXACT_CHECKS = (Check.RESISTANCE, Check.PAIRS, Check.TRACE, Check.DETERMINANT)


class GraphPlan(Plan):
    """P moves each vertex to its slot, and M is the whole Laplacian. Its links are the edges, and may weigh 0."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def is_dense(self) -> bool:
        return self.way == "dense"

    def factor(self, w: Weights) -> Factor:
        return elimination.eliminate(self.sweeps, w)

    def substitute(self, factor: Factor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps, factor, b)

    def log_determinant(self, w: Weights, factor: Factor) -> Scalar:
        return elimination.log_determinant(self.sweeps, w, factor)

    def resistance(self, w: Weights, factor: Factor) -> Weights:
        return elimination.selected_inverse(self.sweeps, w, factor)

    def condition(self, w: Weights, factor: Factor, check: Check) -> Scalar:
        """The largest degree times Σ 1/d, which is at least the resistance from any vertex to the last."""
        return self.columns.gram_diagonal(w).max() * elimination.inverse_pivots(self.sweeps, factor).sum()

    def error_bound(self, cells: Cells, w: Weights, factor: Factor, check: Check) -> Scalar:
        """The factor is exact, so a solve errs only where currents meet and cancel."""
        limits = jnp.finfo(w.dtype)
        rounding = 4 * float(limits.eps) * math.log2(2 * self.sweeps.slots)
        if check in _EXACT_CHECKS:  # Only shares below the least normal number are lost.
            lightest = jnp.where(w > 0, w, jnp.inf).min(initial=jnp.inf)
            return rounding + w.max(initial=0) * (limits.tiny / lightest)

        cancellation = 8 * limits.eps * self.condition(w, factor, check)
        if check is Check.ENTRIES:
            return rounding + cancellation
        # What cancels is a current, whose error enters an energy squared, and a voltage as the root of that.
        energy_error = cancellation * limits.eps
        return rounding + (energy_error if check is Check.ENERGY else jnp.sqrt(energy_error))

    def errors(self, cells: Cells, w: Weights, factor: Factor, check: Check) -> Float[Array, "..."]:
        if check in _EXACT_CHECKS:
            return jnp.where(cells.mask, self.error_bound(cells, w, factor, check), 0)
        return probed_errors(cells, self.solves(w, factor), check, condition=jnp.ones((), w.dtype))


def is_exact(plan: Plan, check: Check) -> bool:
    """Whether this kind of quantity errs by a few roundings at any spread of weights, in whichever precision."""
    return isinstance(plan, GraphPlan) and check in _EXACT_CHECKS
