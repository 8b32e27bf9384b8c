"""The plan for a graph: the sweeps of `elimination` under the graph rule."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...._kernels import Accuracy, Blocks, Given, on_card
from ...._linalg.columns import Incidence
from ...._linalg.components import are_connected
from ...._linalg.products import Table, add_at, take
from ...._policy import Policy
from ... import tuning
from ...base.cells import Cells
from ...base.estimates import Check, probed_errors
from ...base.in_blocks import InBlocks
from ...base.plan import Plan
from ...base.solvers import Solver, Sparse, Stable
from ...base.solves import Scalar, Solves, Weights
from ..elimination import factor as elimination
from ..elimination.factor import ScaledFactor
from ..elimination.kernel_sweeps import KernelSweeps, kernel_solves
from ..elimination.stages.dense import with_cholesky_first
from ..elimination.sweeps import Sweeps, Vectors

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
    is_complete: bool = eqx.field(static=True, default=False)
    """Whether its edges are all pairs of vertices in the order of `triu_indices`, though some may be padding."""

    @property
    def way(self) -> str:
        return self.sweeps.way

    @property
    def is_unanalysed(self) -> bool:
        """Whether each call of a kernel finds its order anew."""
        return isinstance(self.sweeps, KernelSweeps) and self.sweeps.structure.given is Given.UNORDERED_CELLS

    @property
    def is_dense(self) -> bool:
        return self.sweeps.is_dense

    @property
    def solver_class(self) -> type[Solver]:
        """`Dense()` would be Cholesky, and `Stable()` gives a dense graph the elimination without subtraction."""
        return Stable if self.is_dense else Sparse

    @property
    def rank_capacity(self) -> int:
        return self.sweeps.slots - 1  # The last slot is spare.

    @property
    def accuracy(self) -> Accuracy | None:
        return self.sweeps.accuracy

    @staticmethod
    def on(cells: Cells, policy: Policy, sweeps: Sweeps, slot: np.ndarray, has_long_sums: bool) -> "GraphPlan":
        """With each vertex in this slot of the sweeps."""
        columns, coordinates = cells.with_rows_at(slot, cells.face_mask, sweeps.slots)
        return GraphPlan(columns, coordinates, policy, sweeps, has_long_sums=has_long_sums)

    def ends(self, cells: Cells) -> Int[Table, "m 2"]:
        """The vertices of each edge. Padding may have some too, so that all members of a batch share one table."""
        if self.is_complete:
            return np.column_stack(np.triu_indices(cells.boundary.n_rows, 1)).astype(np.int32)
        return cells.boundary.index

    def is_exact(self, check: Check) -> bool:
        return check in _EXACT_CHECKS

    def needs_float64(self, check: Check) -> bool:
        return self.has_long_sums or not self.is_exact(check)

    def independent_rows(self, cells: Cells, w: Weights) -> Bool[Array, " n"]:
        return self.coordinates.apply(cells.in_basis.astype(w.dtype)[:, None])[:, 0] > 0

    def lengthened(self, cells: Cells) -> Plan | None:
        n, m = cells.boundary.shape
        sweeps = self.sweeps.lengthened(rows=n, links=m)
        if sweeps is None:
            return None
        slot = np.asarray(self.coordinates.index)[:, 0]
        return GraphPlan.on(cells, self.policy, sweeps, np.pad(slot, (0, n - len(slot))), self.has_long_sums)

    def factor(self, w: Weights) -> ScaledFactor:
        return elimination.eliminate(self.sweeps, w)

    def substitute(self, factor: ScaledFactor, b: Vectors) -> Vectors:
        return elimination.solve(self.sweeps, factor, b)

    def solves(self, w: Weights, factor: ScaledFactor) -> Solves:
        if (in_kernels := self.sweeps.in_kernels(factor.eliminated)) is not None:
            structure, eliminated = in_kernels
            return kernel_solves(structure, self.columns, w, eliminated, factor.scale)
        # Where currents cancel, their rounding error flows on, and spends power that no work has paid for.
        imbalance = tuning.LEAST_WRONG_ERROR / 2 if w.dtype == np.float64 else None
        return Solves(self.columns, w, factor, self.substitute, imbalance)

    def log_determinant(self, w: Weights, factor: ScaledFactor) -> Scalar:
        if blocks := self.in_blocks(w):
            return blocks.log_determinant(w)
        return elimination.log_determinant(self.sweeps, w, factor)

    def resistance(self, w: Weights, factor: ScaledFactor) -> Weights:
        if blocks := self.in_blocks(w):
            return blocks.resistance(w)
        return elimination.selected_inverse(self.sweeps, w, factor)

    def in_blocks(self, w: Weights) -> InBlocks | None:
        """None unless the CUDA kernel serves this plan."""
        return graph_in_blocks(self.sweeps, self.columns.index, w) if self.policy.blocks and self.is_dense else None

    def condition(self, w: Weights, factor: ScaledFactor, check: Check) -> Scalar:
        """The largest degree times Σ 1/d, which is at least the resistance from any vertex to the last."""
        return self.columns.gram_diagonal(w).max() * elimination.inverse_pivots(self.sweeps, factor).sum()

    def error_bound(self, cells: Cells, w: Weights, factor: ScaledFactor, check: Check) -> Scalar:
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

    def errors(self, cells: Cells, w: Weights, factor: ScaledFactor, check: Check) -> Float[Array, "..."]:
        if check in _EXACT_CHECKS:
            return jnp.where(cells.mask, self.error_bound(cells, w, factor, check), 0)
        return probed_errors(cells, self.solves(w, factor), check, condition=jnp.ones((), w.dtype))

    def for_results_in(self, dtype: Any) -> Plan:
        """A GPU has a shortcut to results in float32; see `elimination.stages.cholesky_root`."""
        if self.policy.kernels:
            return dataclasses.replace(self, sweeps=self.sweeps.for_results_in(dtype))
        if not (self.policy.backend == "gpu" and self.policy.float64 and dtype == np.float32):
            return self
        sweeps: Any = self.sweeps
        if self.is_dense:
            sweeps = with_cholesky_first(sweeps)
        return dataclasses.replace(self, sweeps=sweeps, cholesky_first=True)

    def first_of_dense_component(self, present: Bool[Array, " m"]) -> Int[Array, " faces"]:
        """The least vertex that each vertex can reach along the present edges, on a dense plan and with no loop."""
        sweeps: Any = self.sweeps
        (root,) = sweeps.stages
        indicator = present.astype(jnp.float32)

        def by_products() -> Int[Array, " slots"]:
            is_linked = add_at(jnp.zeros(sweeps.entries, jnp.float32), sweeps.links, indicator) > 0
            connected = are_connected(is_linked[:-1].reshape(root.count, root.order, root.order))
            first_slots = root.order * jnp.arange(root.count, dtype=jnp.int32)[:, None]
            return (first_slots + connected.argmax(axis=-1).astype(jnp.int32)).ravel()

        both = self.in_blocks(indicator)
        first_slot = on_card(lambda: both.blocks.components(indicator), by_products) if both else by_products()

        # A block's vertices lie in its slots in their own order. A vertex that has no slot has no edge either.
        vertex = jnp.arange(self.coordinates.shape[1], dtype=jnp.int32)
        slot = self.coordinates.index[:, 0]
        return jnp.where(self.coordinates.filled[:, 0], vertex - slot + take(first_slot, slot), vertex)


def graph_in_blocks(dense: Any, ends: Int[Any, "links 2"], w: Weights) -> InBlocks | None:
    """For dense sweeps, whose links have these slots as their ends. None if they are too large for the CUDA kernel."""
    (root,) = dense.stages
    blocks = Blocks(ends, None, root.count, root.order)
    return InBlocks(blocks, dense, _resistance_by_sweeps, _log_determinant_by_sweeps) if blocks.fit(w.dtype) else None


def _resistance_by_sweeps(sweeps: Sweeps, w: Weights) -> Weights:
    return elimination.selected_inverse(sweeps, w, elimination.eliminate(sweeps, lax.stop_gradient(w)))


def _log_determinant_by_sweeps(sweeps: Sweeps, w: Weights) -> Scalar:
    return elimination.log_determinant(sweeps, w, elimination.eliminate(sweeps, lax.stop_gradient(w)))
