"""Resistances between vertices that need not be neighbours. Between different components they mean nothing."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .... import _kernels as kernels
from ...._jax.blocks import map_blocks
from ...._jax.calls import call_if
from ...._jax.mapped import anywhere
from ...._linalg.columns import Columns
from ...._linalg.fields import Field, field_at
from ...._linalg.products import dot, take
from ...._linalg.validity import constant_if
from ...base.estimates import Check
from ...base.plan import Plan
from ...base.solves import Solves, Sources, Weights
from ...base.system import System
from ...dense.inverse import DensePlan
from ..elimination import factor as elimination
from ..elimination.kernel_sweeps import KernelSweeps
from ..elimination.rules import Rule
from ..elimination.stages.dense import dense_addresses, dense_sweeps, with_cholesky_first
from ..symbolic.blocking import padded_order
from .grounding import Grounded
from .plan import GraphPlan, graph_in_blocks

Pairs = Int[Array, "pairs 2"]

_ALL_PAIRS_ORDER = 256
"""Up to this many vertices, all pairs cost little more than the call."""
_LARGEST_LOSS = 1e4
"""In roundings."""
_TOLERATED_CANCELLATION = {"float32": 16.0, "float64": 1000.0}


def pairs_are_cheap(plan: Plan, count: int) -> bool:
    """Whether so many pairs are better read by `between` than solved for."""
    _, n = plan.coordinates.shape
    if isinstance(plan, GraphPlan):
        return plan.is_dense or plan.is_unanalysed or n <= _ALL_PAIRS_ORDER
    return isinstance(plan, DensePlan) and count >= n


def all_pairs(system: System) -> Float[Array, "faces faces"]:
    plan = system.plan
    if isinstance(plan, GraphPlan) and plan.policy.kernels:
        cells, w = system.cells, system.weights
        no_conductances = jnp.zeros_like(w, shape=(cells.boundary.n_rows,) * 2)
        _, resistances = field_at(_ALL_PAIRS, (plan.ends(cells), w), (w, no_conductances))
        return resistances
    if isinstance(plan, GraphPlan):
        vertices = jnp.arange(plan.coordinates.shape[1], dtype=jnp.int32)
        return _by_dense_sweeps(plan, system, vertices[:, None], vertices[None])
    inverse = plan.coordinates.apply_transpose(system.inverse_times(plan.coordinates).potentials)
    one_way = jnp.diagonal(inverse)[None] - inverse
    return one_way + one_way.T


def between(system: System, u: Int[Array, "..."], v: Int[Array, "..."]) -> Float[Array, "..."]:
    """`all_pairs` at these vertices."""
    plan = system.plan
    if isinstance(plan, GraphPlan) and plan.policy.kernels:
        return _as_further_edges(system, u, v)
    if isinstance(plan, GraphPlan):
        return _by_dense_sweeps(plan, system, u, v)
    return all_pairs(system)[u, v]


def from_vertex(system: System, vertex: Int[Array, ""]) -> Float[Array, " faces"]:
    """One row of `all_pairs`. With that vertex as the ground, it takes only the two sweeps."""
    plan, w = system.plan, system.weights
    if not isinstance(plan, GraphPlan):
        return all_pairs(system)[vertex]
    grounds = jnp.arange(plan.coordinates.shape[1], dtype=vertex.dtype) == vertex
    return Grounded.at(plan, w, grounds).resistances(plan, w)


def pair_by_pair(system: System, pairs: Pairs) -> Float[Array, " pairs"]:
    """With a solve for each."""
    return _pair_by_pair(system.solves, system.plan.coordinates, pairs, system.plan.policy.block_entries)


def by_vertex(system: System, vertices: Int[Array, " k"], places: Pairs, pairs: Pairs) -> Float[Array, " pairs"]:
    """With a solve for each of these vertices, if `vertices[places]` are the pairs.

    If not, each pair gets a solve after all. So it does if two currents may cross a very light edge, where their
    difference would be lost.
    """
    plan, w, factor = system.plan, system.weights, system.factor
    is_accurate = jnp.finfo(w.dtype).eps * plan.condition(lax.stop_gradient(w), factor, Check.ENERGY) <= _LARGEST_LOSS
    falls_back = anywhere(~is_accurate | (take(vertices, places) != pairs).any())
    one_by_one = partial(_pair_by_pair, entries=plan.policy.block_entries)
    slowly = call_if(falls_back, one_by_one, system.solves, plan.coordinates, pairs, members_at_once=None)
    units = _units(plan.coordinates, vertices, w.dtype)
    return jnp.where(falls_back, slowly, _among_columns(plan, constant_if(falls_back, w), factor, units, places))


def _units(coordinates: Columns, vertices: Int[Array, " k"], dtype: Any) -> Float[Array, "n k"]:
    return coordinates.select(vertices).dense(dtype)


def _pair_by_pair(solves: Solves, coordinates: Columns, pairs: Pairs, entries: int) -> Float[Array, " pairs"]:
    def block(which: Array) -> Array:
        at_u, at_v = (_units(coordinates, ends, solves.weights.dtype) for ends in take(pairs, which).T)
        return solves.energy(at_u - at_v)

    return map_blocks(block, len(pairs), len(solves.weights), entries)


_ALL_PAIRS = Field(
    value=None,
    hessian_times=lambda graph, direction: kernels.all_pairs_tangent(graph[0], graph[1], direction),
    afresh=lambda graph, terms: kernels.all_pairs(graph[0], *terms),
)
"""Its constants are the edges and their weights."""


def _as_further_edges(system: System, u: Int[Array, "..."], v: Int[Array, "..."]) -> Array:
    """Each pair is an edge of weight 0, and the kernel finds an order for the graph with those."""
    boundary, component = system.cells.boundary, system.cells.component
    n, m = boundary.shape
    u, v = jnp.broadcast_arrays(u, v)
    is_wanted = (take(component, u) == take(component, v)) & (u != v)  # Others would only add fill.
    pairs = jnp.where(is_wanted[..., None], jnp.stack([u, v], axis=-1), n).reshape(-1, 2)
    structure = kernels.Structure.of_cells(jnp.concatenate([boundary.index, pairs], dtype=jnp.int32), n)
    sweeps = KernelSweeps(rule=Rule.GRAPH, slots=n, structure=structure)
    terms = jnp.pad(system.weights, (0, len(pairs)))
    resistances = elimination.selected_inverse(sweeps, terms, elimination.eliminate(sweeps, lax.stop_gradient(terms)))
    return resistances[m:].reshape(u.shape)


def _by_dense_sweeps(plan: GraphPlan, system: System, u: Int[Array, "..."], v: Int[Array, "..."]) -> Array:
    """A dense backward sweep finds every pair. Each one that is wanted is read as a link of weight 0."""
    w = system.weights
    sweeps: Any
    if plan.is_dense:
        sweeps, factor, ends = plan.sweeps, system.factor, plan.columns.index
        slots = plan.coordinates.index[:, 0]
        u, v = take(slots, u), take(slots, v)
    else:
        boundary = system.cells.boundary
        sweeps = dense_sweeps(boundary.index, boundary.filled[:, 0], count=1, order=padded_order(boundary.n_rows))
        ends = jnp.where(boundary.filled, boundary.index, sweeps.slots)
        if plan.cholesky_first:
            sweeps = with_cholesky_first(sweeps)
        factor = elimination.eliminate(sweeps, lax.stop_gradient(w))

    (root,) = sweeps.stages
    u, v = jnp.broadcast_arrays(u, v)
    wanted = dense_addresses(u.ravel(), v.ravel(), root.count, root.order)
    with_wanted = dataclasses.replace(sweeps, links=jnp.concatenate([sweeps.links, wanted]))
    terms = jnp.pad(w, (0, len(wanted)))
    all_ends = jnp.concatenate([ends, jnp.stack([u.ravel(), v.ravel()], axis=1)], dtype=jnp.int32)
    blocks = graph_in_blocks(with_wanted, all_ends, terms) if plan.policy.blocks else None
    resistances = blocks.resistance(terms) if blocks else elimination.selected_inverse(with_wanted, terms, factor)
    return resistances[len(w) :].reshape(u.shape)


@jax.custom_jvp
def _among_columns(plan: Plan, w: Weights, factor: Any, b: Array, pairs: Pairs) -> Array:
    """bᵀ M⁻¹ b is a weighted sum of squares of L⁻¹ b. Only an exact factor can do without the rest of the solve."""
    if not isinstance(plan, GraphPlan):
        return _by_potentials(plan, w, factor, b, pairs)
    half = elimination.solve_lower(plan.sweeps, factor, b)
    return _squared_distances(half, elimination.inverse_pivots(plan.sweeps, factor), pairs, plan)


@_among_columns.defjvp
def _among_columns_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    plan, w, factor, b, pairs = primals
    _, d_w, _, d_b, _ = tangents
    return jax.jvp(lambda w, b: _by_potentials(plan, w, lax.stop_gradient(factor), b, pairs), (w, b), (d_w, d_b))


def _by_potentials(plan: Plan, w: Weights, factor: Any, b: Array, pairs: Pairs) -> Array:
    """2 bᵀx − xᵀMx for each difference of columns, as in `Solves.energy`."""
    x, voltages = plan.solves(w, factor).flow(Sources(b))
    powers = _squared_distances(voltages, w, pairs, plan)
    return 2 * _on_differences(dot(b.T, x), pairs) - powers


def _squared_distances(
    points: Float[Array, "rows k"], metric: Float[Array, " rows"], pairs: Pairs, plan: Plan
) -> Array:
    """Between pairs of columns. They come from one product, unless two columns so nearly agree that it cancels."""
    gram = dot(points.T, metric[:, None] * points)
    u, v = pairs.T

    def by_differences(which: Array) -> Array:
        ends = take(pairs, which)
        differences = take(points.T, ends[:, 0]) - take(points.T, ends[:, 1])
        return jnp.sum(metric[None] * differences * differences, axis=1)

    from_gram = _on_differences(gram, pairs)
    is_accurate = gram[u, u] + gram[v, v] <= _TOLERATED_CANCELLATION[points.dtype.name] * from_gram
    return lax.cond(
        anywhere((u != v) & ~is_accurate),
        lambda: map_blocks(by_differences, len(pairs), len(metric), plan.policy.cached_entries),
        lambda: from_gram,
    )


def _on_differences(form: Float[Array, "k k"], pairs: Pairs) -> Array:
    """A bilinear form at e_u − e_v, twice."""
    u, v = pairs.T
    return (form[u, u] - form[v, u]) + (form[v, v] - form[u, v])
