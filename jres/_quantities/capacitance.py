"""Black and Maxwell's effective capacitance."""

import contextlib
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_array, as_columns, is_traced, known, like_rows
from .._errors import check_dense
from .._jax.compilation import bounded_jit
from .._linalg.components import first_of_component
from .._linalg.products import dot, take, with_value
from .._linalg.validity import is_valid, nan_unless
from .._network.checked import run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._policy import planning_like
from .._solvers import Cells, System
from .boundaries import bounding_tolerance, bounds, rounding_of_long_sums, unit_gram
from .forms import boundary_resistance, checked
from .restricted import check_error, null_projector, solve_beside


def capacitance(net: Network, cycle: Values, inside: Values) -> Float[Array, "*batch"]:
    """min Σ w (Bᵀx)² over the x with x·cycle = 1 and Bᵀx = 0 on the simplices that are inside.

    It is the reciprocal of the cycle's resistance once those simplices are short circuits.

    Args:
        net: of m simplices.
        cycle: (p−1)-cycles along the last axis.
        inside: a mask of shape (m,), which may be traced. An absent simplex is never inside.

    Returns:
        One number a cycle: `inf` if it bounds within the inside, and 0 if it does not bound at all.

    Raises:
        ValueError: if the mask or a cycle has the wrong shape.

    Cost: on a graph, a plan and a solve with the inside contracted, as for `Network.from_edges`. Above graphs, two
    dense eigendecompositions on the faces.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)], [2.0, 3.0]), 1)
        >>> print(jres.capacitance(net, [1, 0, -1], [True, False]).round(2))
        3.0
    """
    core, cycle = single(net), checked(net, cycle, "cycle")
    mask = as_array(inside)
    if mask.shape != core.weights.shape or mask.dtype != bool:
        raise ValueError(
            f"inside must be a boolean mask of shape {core.weights.shape}, not {mask.dtype} of shape {mask.shape}."
        )
    tolerance, n = bounding_tolerance(net, cycle), core.cells.boundary.n_rows
    if not core.cells.is_graph:
        check_dense((n, n), "Above graphs, capacitance", "Use a smaller complex.")
        layout = Layout(arguments=("faces", "cells"), is_dense=True)
        result, error = run(_densely, net, cycle, mask, check=None, layout=layout, tolerance=tolerance)
        check_error(net, error, "capacitance")
        return result
    present = core.cells.mask
    if core.method.allow_zero:
        weights = known(core.weights)
        present = is_valid(core.weights) if weights is None else weights >= np.finfo(weights.dtype).tiny
    # Concrete edges stay concrete even under a trace, so that they may get a sparse plan.
    with contextlib.nullcontext() if is_traced((core.cells, mask, present)) else jax.core.eval_context():
        first, senders, receivers = _contracted(core.cells, mask, present)
    good = (is_valid(core.weights, core.method.allow_zero) | ~core.cells.mask).all()
    good &= core.members is None or ~core.members.faulty.any()
    with planning_like(core.plan.policy):
        shorted = Network.from_edges(
            senders, receivers, core.weights, num_nodes=n, both_directions=core.share < 1, float64=net.solver.float64
        )
    return nan_unless(good, _reciprocal(boundary_resistance(shorted, _merged(cycle, first, tolerance))))


@bounded_jit
def _contracted(cells: Cells, inside: Bool[Array, " m"], present: Bool[Array, " m"]) -> tuple[Array, Array, Array]:
    """The vertex that stands for each one, and the edges' new ends."""
    first = first_of_component(cells.boundary.index, inside & present & cells.mask, cells.boundary.n_rows)
    ends = take(first, cells.boundary.index)
    return first, ends[:, 0], ends[:, 1]


@bounded_jit
def _merged(cycle: Float[Array, "*batch n"], first: Int[Array, " n"], tolerance: Float[Array, ""]) -> Array:
    y = as_columns(cycle)
    total, size = (jax.ops.segment_sum(x, first, len(first)) for x in (y, abs(y)))
    rounding = tolerance * size + jax.ops.segment_max(rounding_of_long_sums(y, tolerance), first, len(first))
    return like_rows(with_value(total, jnp.where(abs(total) <= rounding, 0, total)), cycle)


def _reciprocal(r: Float[Array, "..."]) -> Float[Array, "..."]:
    extreme = (r == 0) | (r == jnp.inf)
    return jnp.where(extreme, jnp.where(r == 0, jnp.inf, 0), 1 / jnp.where(extreme, 1, r))


def _densely(system: System, cycle: Array, inside: Bool[Array, " m"], tolerance: float) -> tuple[Array, Array]:
    boundary, w, y = system.cells.boundary, system.weights, as_columns(cycle)
    allowed = null_projector(unit_gram(boundary, inside & (w > 0), w.dtype))

    def restricted(matrix: Array) -> Array:
        return dot(dot(allowed, matrix), allowed)

    left = dot(allowed, y)
    if system.plan.accuracy is None:
        null = null_projector(restricted(unit_gram(boundary, ~inside & (w > 0), w.dtype)))
        x, error = solve_beside(restricted(boundary.gram(jnp.where(inside, 0, w))), null, left)
        energy = jnp.sum(left * x, axis=0)
    else:
        energy, error = _energy_with_shorts(system, y, inside), jnp.zeros((), w.dtype)
    rounding = max(tolerance, float(jnp.finfo(w.dtype).eps) ** 0.7)
    summed = rounding_of_long_sums(y, tolerance).max(axis=0, initial=0)
    is_filled = jnp.linalg.norm(left, axis=0) <= rounding * jnp.linalg.norm(y, axis=0) + summed
    r = jnp.where(is_filled, 0, jnp.where(bounds(system, y, tolerance), energy, jnp.inf))
    return _reciprocal(r).reshape(cycle.shape[:-1]), error


def _energy_with_shorts(system: System, y: Float[Array, "faces k"], inside: Bool[Array, " m"]) -> Float[Array, " k"]:
    """The kernels take any spread, so a short circuit is simply a weight whose resistance is lost to rounding."""
    w = system.weights
    largest = jax.lax.stop_gradient(jnp.where(inside, 0, w).max(initial=0))
    scale = jnp.where(largest > 0, largest, 1)
    shorted = jnp.where(inside & (w > 0), float(jnp.finfo(w.dtype).eps) ** -1.5, w / scale)
    return dataclasses.replace(system, weights=shorted).solves.energy(system.plan.coordinates.apply(y)) / scale
