"""The plan for a graph."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.columns import Incidence
from ..._linalg.products import take
from ..estimates import Check, probed_errors
from ..plan import Plan, Scalar, Weights
from ..sparse.stage import Vectors
from ..system import System
from . import sweeps as sweep
from .blocks import reciprocal, tiling
from .grounding import Grounded, central_distance_sums, central_trace, grounded_terms
from .staged import dense_addresses, dense_sweeps
from .sweeps import Factor, Sweeps

_EXACT = (Check.RESISTANCE, Check.PAIRS, Check.TRACE, Check.DETERMINANT)
_ALL_PAIRS_ORDER = 256  # up to here all pairs cost little more than the call


class GraphPlan(Plan):
    """P moves each vertex to its slot, and M is the whole Laplacian. Weights may be zero."""

    columns: Incidence
    coordinates: Incidence
    sweeps: Sweeps

    def factor(self, w: Weights) -> Factor:
        return sweep.eliminate(self.sweeps, w)

    def substitute(self, factor: Factor, b: Vectors) -> Vectors:
        return sweep.backward(self.sweeps, factor, sweep.forward(self.sweeps, factor, b))

    def half_solve(self, factor: Factor, b: Vectors) -> tuple[Array, Array]:
        return sweep.forward(self.sweeps, factor, b), reciprocal(sweep.pivots(self.sweeps, factor)) * factor.scale

    def resistance(self, system: System) -> Weights:
        return sweep.resistances(self.sweeps, system.weights, system.factor)

    def log_determinant(self, system: System) -> Scalar:
        return sweep.log_determinant(self.sweeps, system.weights, system.factor)

    def pairs_are_cheap(self, count: int) -> bool:
        return self.sweeps.is_dense or self.coordinates.shape[1] <= _ALL_PAIRS_ORDER

    def all_pairs(self, system: System) -> Float[Array, "faces faces"]:
        if self.sweeps.is_dense:
            slots = self.coordinates.index[:, 0]
            return self._between(system, slots[:, None], slots[None])
        vertices = jnp.arange(self.coordinates.shape[1], dtype=jnp.int32)
        return self._between(system, vertices[:, None], vertices[None])

    def between(self, system: System, u: Array, v: Array) -> Float[Array, "..."]:
        if self.sweeps.is_dense:
            u, v = (take(self.coordinates.index[:, 0], x) for x in (u, v))
        return self._between(system, u, v)

    def from_vertex(self, system: System, vertex: Array) -> Float[Array, " faces"]:
        grounds = jnp.arange(self.coordinates.shape[1], dtype=vertex.dtype) == vertex
        return Grounded.at(self, system.weights, grounds).resistances(self, system.weights)

    def graph_trace(self, system: System) -> Scalar:
        return central_trace(self, system)

    def distance_sums(self, system: System) -> Float[Array, " faces"]:
        return central_distance_sums(self, system)

    def extension(self, system: System, known: Bool[Array, " faces"], x: Float[Array, "faces k"]) -> Array:
        w, boundary = system.weights, system.cells.boundary
        grounded = Grounded(
            known, sweep.eliminate(self.sweeps, grounded_terms(self, lax.stop_gradient(w), known)), None
        )
        return x - grounded.solve(self, w, boundary.apply(w[:, None] * boundary.apply_transpose(x)))

    def independent_rows(self, system: System) -> Bool[Array, " n"]:
        return sweep.pivots(self.sweeps, system.factor) > 0

    def is_exact(self, check: Check) -> bool:
        return check in _EXACT

    def condition(self, system: System) -> Scalar:
        """The largest degree times Σ 1/d, which is at least any resistance to the last vertex."""
        farthest = reciprocal(sweep.pivots(self.sweeps, system.factor)).sum() * system.factor.scale
        return self.columns.gram_diagonal(system.weights).max() * farthest

    def error_bound(self, system: System, check: Check) -> Scalar:
        """The factor is exact, so a solve errs only where currents meet and cancel."""
        limits, w = jnp.finfo(system.dtype), system.weights
        rounding = 4 * float(limits.eps) * math.log2(2 * self.sweeps.slots)
        if self.is_exact(check):  # shares below the least normal number are lost
            return rounding + w.max(initial=0) * (limits.tiny / jnp.where(w > 0, w, jnp.inf).min(initial=jnp.inf))
        lost = 8 * limits.eps * self.condition(system)
        return rounding + {Check.ENTRIES: lost, Check.ENERGY: lost * limits.eps}.get(check, jnp.sqrt(lost * limits.eps))

    def errors(self, system: System, check: Check) -> Float[Array, "..."]:
        if self.is_exact(check):
            return jnp.where(system.cells.mask, self.error_bound(system, check), 0)
        return probed_errors(system, check, jnp.ones((), system.dtype))

    def _between(self, system: System, u: Int[Array, "..."], v: Int[Array, "..."]) -> Float[Array, "..."]:
        """On a dense plan between slots, and on any other between vertices, through a dense one."""
        dense: Any = self.sweeps
        if dense.is_dense:
            factor = system.factor
        else:
            boundary = system.cells.boundary
            dense = dense_sweeps(boundary.index, boundary.filled[:, 0], 1, tiling(boundary.n_rows)[0])
            factor = sweep.eliminate(dense, lax.stop_gradient(system.weights))
        root, links = dense.stages[-1], dense.links
        u, v = jnp.broadcast_arrays(u, v)
        pairs = dense_addresses(u.ravel(), v.ravel(), root.count, root.order)
        both = dataclasses.replace(dense, links=jnp.concatenate([links, pairs]))
        terms = jnp.pad(system.weights, (0, len(pairs)))
        return sweep.resistances(both, terms, factor)[len(links) :].reshape(u.shape)
