"""The plan for a graph: the sweeps of `elimination` under the graph rule."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.columns import Incidence
from ..._linalg.components import are_connected
from ..._linalg.products import add_at, take
from ..cells import Cells
from ..elimination import factor as elimination
from ..elimination.factor import Factor
from ..elimination.stages.dense import with_cholesky_first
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
    cholesky_first: bool = eqx.field(static=True, default=False)
    """Whether dense sweeps, be they its own or those for all pairs, try Cholesky in float64 first."""
    has_long_sums: bool = eqx.field(static=True, default=False)
    """Whether it has hubs that could not be split. Their rounding errors add up, so it works in float64 if it may."""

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
        rounding: Any = 4 * float(limits.eps) * math.log2(2 * self.sweeps.slots)
        if self.has_long_sums:
            rounding += limits.eps / 4 * self.columns.gram_diagonal(jnp.ones_like(w)).max()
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

    def with_cholesky_first(self) -> "GraphPlan":
        """For a GPU and results in float32; see `elimination.stages.cholesky_root`."""
        sweeps: Any = self.sweeps
        if self.is_dense:
            sweeps = with_cholesky_first(sweeps)
        return dataclasses.replace(self, sweeps=sweeps, cholesky_first=True)

    def first_of_dense_component(self, present: Bool[Array, " m"]) -> Int[Array, " faces"]:
        """The least vertex that each vertex can reach along the present edges, on a dense plan and with no loop."""
        sweeps: Any = self.sweeps
        (root,) = sweeps.stages
        is_linked = add_at(jnp.zeros(sweeps.entries, jnp.float32), sweeps.links, present.astype(jnp.float32)) > 0
        connected = are_connected(is_linked[:-1].reshape(root.count, root.order, root.order))

        # A block's vertices lie in its slots in their own order. A vertex that has no slot has no edge either.
        vertex = jnp.arange(self.coordinates.shape[1], dtype=jnp.int32)
        slot = self.coordinates.index[:, 0]
        first_place = take(connected.argmax(axis=-1).ravel(), slot).astype(jnp.int32)
        return jnp.where(self.coordinates.filled[:, 0], vertex - slot % root.order + first_place, vertex)


def is_exact(plan: Plan, check: Check) -> bool:
    """Whether this kind of quantity errs by a few roundings at any spread of weights, in whichever precision."""
    return isinstance(plan, GraphPlan) and check in _EXACT_CHECKS
