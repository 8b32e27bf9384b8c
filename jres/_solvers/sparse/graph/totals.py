"""Sums of resistances over all pairs of vertices, without finding the pairs.

Any generalised inverse G of the Laplacian gives L⁺ = Π G Π, where Π removes each component's mean. On a connected
graph of n vertices that makes

    tr L⁺ = tr G − 1ᵀ G 1 / n        and        Σ_v r_uv = n G_uu + tr G − 2 (G 1)_u.

With a ground g, G_uu is the resistance from u to g. Both formulas subtract, and few digits cancel only if g is central.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...._jax.mapped import anywhere
from ...base.solves import Scalar, Weights
from ...base.system import System
from ..elimination import factor as elimination
from ..elimination.sweeps import BySlot
from .grounding import Grounded, Vertices, grounded_terms
from .plan import GraphPlan

ByVertex = Float[Array, " faces"]

_MOST_ATTEMPTS = 3
_TOLERATED_CANCELLATION = {"float32": 6.0, "float64": 64.0}
"""The largest ratio of tr G to tr L⁺ with which a ground is kept."""


class _Solution(NamedTuple):
    """A graph with one ground in each component, under currents of 1/√n into every vertex."""

    grounded: Grounded
    arrived: BySlot
    """L⁻¹ times those currents."""
    mean_potentials: ByVertex
    """G 1 / n."""


class _Attempt(NamedTuple):
    cancels: Bool[Array, ""]
    better_grounds: Vertices
    solution: _Solution


def laplacian_trace(system: System) -> Scalar:
    """tr L⁺, summed over the components."""
    plan = system.plan
    if not isinstance(plan, GraphPlan):
        return system.inverse_diagonal().sum() - system.solves.energy(_even_currents(system)).sum()
    trace, _ = trace_and_resistances(system)
    return trace


def trace_and_resistances(system: System) -> tuple[Scalar, Weights]:
    """tr L⁺, and r as a constant, from one elimination. The plan must be exact for `Check.TRACE`."""
    plan, w = system.plan, system.weights
    assert isinstance(plan, GraphPlan)
    grounded, arrived, _ = _with_central_grounds(plan, system)
    terms = grounded_terms(plan, w, grounded.grounds)
    power = elimination.power(plan.sweeps, terms, grounded.factor, _even_currents(system)[:, 0], arrived)
    return grounded.resistances(plan, w).sum() - power, system.unless_cut(grounded.edge_resistances(plan))


def distance_sums(system: System) -> ByVertex:
    """Σ_v r_uv for each vertex u of a connected graph."""
    plan, w = system.plan, system.weights
    ones = system.cells.face_mask.astype(system.dtype)[:, None]
    n = ones.sum()
    if isinstance(plan, GraphPlan):
        grounded, _, mean_potentials = _with_central_grounds(plan, system)
        diagonal = grounded.resistances(plan, w)
        row_sums = _known_solution(plan, grounded, w, ones, n * mean_potentials[:, None])
    else:
        diagonal = system.inverse_diagonal()
        row_sums = plan.coordinates.apply_transpose(system.solves.potentials(plan.coordinates.apply(ones)))
    return n * diagonal + diagonal.sum() - 2 * row_sums[:, 0]


def _even_currents(system: System) -> Float[Array, "n 1"]:
    """1/√n for each vertex of a component of n, in the plan's coordinates."""
    return system.plan.coordinates.apply(lax.rsqrt(system.component_sizes)[:, None])


def _with_central_grounds(plan: GraphPlan, system: System) -> _Solution:
    """The first guess is each component's last vertex. Where that is remote, its results still show a better one."""
    w, component = lax.stop_gradient(system.weights), system.cells.component
    currents = _even_currents(system)
    inverse_root_sizes = lax.rsqrt(system.component_sizes)

    @jax.jit  # It is traced once, for its shapes and for the loop.
    def attempt(grounds: Vertices) -> _Attempt:
        grounded = Grounded.at(plan, w, grounds).swept_back(plan)
        to_ground = grounded.resistances(plan, w)
        arrived = elimination.solve_lower(plan.sweeps, grounded.factor, currents)
        potentials = plan.coordinates.apply_transpose(elimination.finish_solve(plan.sweeps, grounded.factor, arrived))
        mean_potentials = inverse_root_sizes * potentials[:, 0]
        trace = to_ground.sum() - mean_potentials.sum()
        return _Attempt(
            cancels=anywhere(to_ground.sum() > _TOLERATED_CANCELLATION[w.dtype.name] * trace),
            # Up to a constant this is the mean resistance from each vertex to the others.
            better_grounds=_least_in_component(to_ground - 2 * mean_potentials, component),
            solution=_Solution(grounded, arrived[:, 0], mean_potentials),
        )

    def should_try_again(state: tuple[Array, _Attempt]) -> Array:
        count, last = state
        return (count < _MOST_ATTEMPTS) & last.cancels

    def try_again(state: tuple[Array, _Attempt]) -> tuple[Array, _Attempt]:
        count, last = state
        return count + 1, attempt(last.better_grounds)

    # The loop makes the first attempt too, so that the sweeps are compiled once. Under `shard_map` its state must start
    # out varying wherever the weights do, which is why it is made from them.
    last_vertices = _least_in_component(-plan.coordinates.index[:, 0], component) & jnp.ones_like(w, bool, shape=())
    blank = jax.tree.map(lambda x: jnp.zeros_like(w, x.dtype, shape=x.shape), jax.eval_shape(attempt, last_vertices))
    start = blank._replace(cancels=~blank.cancels, better_grounds=last_vertices)
    _, final = lax.while_loop(should_try_again, try_again, (jnp.int32(0), start))
    return final.solution


@jax.custom_jvp
def _known_solution(plan: GraphPlan, grounded: Grounded, w: Weights, b: Array, solution: Array) -> Array:
    """`Grounded.solve` of constant currents, where only its derivative is still to be found."""
    return solution


@_known_solution.defjvp
def _known_solution_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    plan, grounded, w, b, _ = primals
    d_w = tangents[2]
    return jax.jvp(lambda w: lax.stop_gradient(grounded).solve(plan, w, b), (w,), (d_w,))


def _least_in_component(score: Array, component: Int[Array, " faces"]) -> Vertices:
    """One vertex of each component: the first of those with the least score."""
    n = len(score)
    label = jnp.maximum(component, 0)
    position = jnp.arange(n, dtype=component.dtype)
    is_least = score <= jax.ops.segment_min(score, component, n)[label]
    return position == jax.ops.segment_min(jnp.where(is_least, position, n), component, n)[label]
