"""Objectives that are sums of resistances, f(w) = Σ yᵀ (B W Bᵀ)⁺ y over some sources y, and their lower bound.

The potentials of a source are φ = (B W Bᵀ)⁺ y. The gain of a simplex is −∂f/∂w = Σ (Bᵀφ)², the sum of its squared
potential drops.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._arrays import as_columns
from ..._jax.blocks import map_blocks
from ..._linalg.products import dot
from ..._network.network import Network
from ..._quantities.forms import can_flow
from ..._quantities.graphs import kirchhoff_from_trace, sum_over_pairs
from ..._quantities.totals import total_energy, trace
from ..._solvers import Check, Scalar, System, Weights, trace_and_resistances
from .arithmetic import divide_or_zero, reciprocal_or_zero
from .formulas import as_function_of_weights, conducting_share, resistances_or_bound, run_formula, value_and_gradient
from .objective import Objective, Point
from .region import Region


class ResistanceSum(NamedTuple):
    """A sum of resistances at some weights, as a formula returns it."""

    value: Scalar
    gain: Weights
    """−∂f/∂w, in the system's weights."""
    resistances: Weights


def certified_point(net: Network, weights: Weights, region: Region, total: ResistanceSum) -> Point:
    """The point of a sum of resistances, with a lower bound from its dual problem.

    By Dirichlet's principle, any potentials φ and any number t give, at all weights w′,

        f(w′) ≥ 2 t · work − t² Σ w′ gain,   where work = Σ yᵀφ and gain = Σ (Bᵀφ)².

    The best t makes this work² / Σ w′ gain. So the optimum is at least work² / max Σ w′ gain, over feasible w′.
    Scaling the potentials in this way gives a feasible point of the dual, however inexact they are.
    """
    gain = jnp.where(net.mask, jnp.maximum(total.gain, 0), 0) * conducting_share(net)
    # The value is the right-hand side above at t = 1, so the work can be recovered from it.
    work = (total.value + jnp.sum(weights * gain)) / 2
    lower_bound = work * divide_or_zero(work, region.maximise_linear(gain))
    return Point(
        weights=weights,
        value=total.value,
        merit=total.value,
        gradient=-gain,
        resistances=total.resistances,
        lower_bound=lower_bound,
    )


class CycleResistance(Objective):
    """The total resistance of some cycles, each of which must be a boundary."""

    cycles: Float[Array, "*batch faces"]
    bounding_tolerance: float
    """How far a cycle may be from a boundary before its resistance counts as infinite."""

    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        value, gain = run_formula(_energy_and_gain, self.net, weights, self.cycles, tolerance=self.bounding_tolerance)
        # The multiplicative update does not use r, so its upper bound 1/w is enough.
        total = ResistanceSum(value=value, gain=gain, resistances=reciprocal_or_zero(weights))
        return certified_point(self.net, weights, region, total)

    def value_at(self, weights: Weights) -> Scalar:
        return run_formula(_energy, self.net, weights, self.cycles)


def _energy(system: System, cycles: Float[Array, "*batch faces"]) -> Scalar:
    return total_energy(system, as_columns(cycles))


def _energy_and_gain(system: System, cycles: Float[Array, "*batch faces"], tolerance: float) -> tuple[Scalar, Weights]:
    energy, gradient = value_and_gradient(lambda system: _energy(system, cycles), system)
    are_boundaries = can_flow(system, cycles, "cycle", tolerance).all()
    return jnp.where(are_boundaries, energy, jnp.inf), -gradient


class GraphTrace(Objective):
    """On a graph, tr (B W Bᵀ)⁺ or the Kirchhoff index, which is the resistance summed over all pairs of vertices."""

    is_kirchhoff: bool

    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        total = run_formula(_graph_trace, self.net, weights, is_kirchhoff=self.is_kirchhoff)
        return certified_point(self.net, weights, region, total)

    def value_at(self, weights: Weights) -> Scalar:
        return run_formula(sum_over_pairs if self.is_kirchhoff else trace, self.net, weights)


def _graph_trace(system: System, is_kirchhoff: bool) -> ResistanceSum:
    def value_and_resistances(system: System) -> tuple[Scalar, Weights]:
        if system.plan.is_exact(Check.TRACE):
            total, resistances = trace_and_resistances(system)
        else:
            total, resistances = trace(system), lax.stop_gradient(resistances_or_bound(system))
        return kirchhoff_from_trace(system, total) if is_kirchhoff else total, resistances

    at_weights = as_function_of_weights(value_and_resistances, system)
    (value, resistances), gradient = jax.value_and_grad(at_weights, has_aux=True)(system.weights)
    return ResistanceSum(value=value, gain=-gradient, resistances=resistances)


class ComplexTrace(Objective):
    """Above graphs, tr (B W Bᵀ)⁺."""

    null_basis: Float[Array, "faces k"]
    """Columns that span ker Bᵀ. They are orthonormal, but for any that are zero."""

    def evaluate(self, weights: Weights, region: Region, smoothing: Any = None) -> Point:
        total = run_formula(_complex_trace, self.net, weights, self.null_basis)
        return certified_point(self.net, weights, region, total)

    def value_at(self, weights: Weights) -> Scalar:
        return run_formula(trace, self.net, weights)


def _complex_trace(system: System, null_basis: Float[Array, "faces k"]) -> ResistanceSum:
    """The trace as a sum of resistances, whose sources are the columns of Π = I − N Nᵀ for the null basis N.

    With any generalised inverse G of B W Bᵀ, their potentials are the columns of Φ = G Π, and their work is tr ΠΦ.
    The value is taken as 2 · work − Σ w·gain, which is the form that `certified_point` expects.
    """
    plan = system.plan
    boundary = system.cells.boundary
    inverse = plan.coordinates.apply_transpose(system.inverse_times(plan.coordinates).potentials)
    potentials = inverse - dot(dot(inverse, null_basis), null_basis.T)

    def gain_of(simplices: Int[Array, " block"]) -> Float[Array, " block"]:
        potential_drops = boundary.select(simplices).apply_transpose(potentials)
        return jnp.sum(potential_drops**2, axis=1)

    # BᵀΦ has a row for each simplex and a column for each face, so it is formed a block of rows at a time.
    gain = map_blocks(gain_of, len(system.weights), len(potentials), plan.policy.cached_entries)
    work = jnp.trace(potentials) - jnp.sum(null_basis * dot(potentials, null_basis))
    value = 2 * work - jnp.sum(system.weights * gain)
    return ResistanceSum(value=value, gain=gain, resistances=boundary.quadratic(inverse))
