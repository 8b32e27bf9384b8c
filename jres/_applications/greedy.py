"""The compiled steps of `rewire`. G is (B W Bᵀ)⁺, and b a candidate's boundary."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._jax.blocks import map_blocks
from .._linalg.columns import Incidence
from .._linalg.products import dot, take
from .._quantities.boundaries import projector
from .._quantities.totals import trace
from .._solvers import System

Candidates = Float[Array, " candidates"]
Faces = Float[Array, " faces"]


def picks(system: System, candidates: Incidence, k: int, weight: float) -> tuple[Int[Array, " k"], Float[Array, " _"]]:
    """The best k in turn, and the trace before and after each. G changes by rank one each time."""
    times = _pseudoinverse(system)

    def add(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        forms, squares, taken, changes = state

        def now(x: Faces) -> Faces:
            return times(x[:, None])[:, 0] - dot(dot(changes, x), changes)

        best = jnp.where(taken, -jnp.inf, squares / (1 / weight + forms)).argmax()
        b = _boundary(candidates, best, system)
        u = now(b) / jnp.sqrt(1 / weight + forms[best])
        gain, (b_u, b_gu) = dot(u, u), candidates.apply_transpose(jnp.stack([u, now(u)], axis=1)).T
        state = (
            forms - b_u**2,
            squares - b_u * (2 * b_gu - gain * b_u),
            taken.at[best].set(True),
            changes.at[step].set(u),
        )
        return state, (best.astype(jnp.int32), gain)

    faces, _ = candidates.shape
    start: tuple[Array, ...] = (
        *_forms(system, times, candidates),
        ~candidates.filled[:, 0],  # Padding counts as taken.
        jnp.zeros((k, faces), system.dtype),
    )
    chosen, gains = lax.scan(add, start, jnp.arange(k))[1]
    return chosen, trace(system) - jnp.cumsum(jnp.pad(gains, (1, 0)))


def totals_instead(system: System, candidates: Incidence, present: Int[Array, ""], weight: float) -> Candidates:
    """The trace with each candidate in place of the one that is present.

    It stays accurate where they all bypass one weak link, so that their gains agree in every digit.
    """
    times = _pseudoinverse(system)
    (forms, squares), g = _forms(system, times, candidates), times(_boundary(candidates, present, system)[:, None])
    b_g, b_gg = candidates.apply_transpose(jnp.hstack([g, times(g)])).T
    ratio = b_g / (1 / weight + forms)
    room = 1 / weight - forms[present] + ratio * b_g
    totals = (
        trace(system)
        - squares / (1 / weight + forms)
        + (squares[present] - ratio * (2 * b_gg - ratio * squares)) / room
    )
    return jnp.where(weight * room > jnp.finfo(room.dtype).eps ** 0.5, totals, jnp.inf)


def joins(system: System, candidates: Incidence, k: int, weight: float) -> tuple[Int[Array, " k"], Float[Array, " _"]]:
    """As `picks`, for edges between components; −1 once there is none.

    With q the part of b that no current can carry, the trace grows by (1/w + bᵀG b) / ‖q‖² (Meyer's formula).
    """
    times, (n, _), ends = _pseudoinverse(system), candidates.shape, candidates.index

    def add(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        forms, component, sizes, qs, hs = state
        sides, lengths = take(component, ends), (1 / take(sizes, ends)).sum(axis=1)
        growth = jnp.where(sides[:, 0] != sides[:, 1], (1 / weight + forms) / lengths, jnp.inf)
        best = growth.argmin()
        b, inside = _boundary(candidates, best, system), (component[None] == sides[best, :, None])
        q = (inside[0].astype(b.dtype) - inside[1].astype(b.dtype)) / sizes
        g = times(b[:, None])[:, 0] + dot(dot(hs, b), qs) + dot(dot(qs, b), hs)
        h = (growth[best] * q / 2 - g) / lengths[best]
        b_q, b_h = candidates.apply_transpose(jnp.stack([q, h], axis=1)).T
        joined = inside.any(axis=0)
        merged = jnp.where(joined, sides[best, 0], component), jnp.where(joined, joined.sum(dtype=b.dtype), sizes)
        state = forms + 2 * b_q * b_h, *merged, qs.at[step].set(q), hs.at[step].set(h)
        found = growth[best] < jnp.inf
        return state, (jnp.where(found, best, -1).astype(jnp.int32), jnp.where(found, growth[best], 0))

    empty = jnp.zeros((k, n), system.dtype)
    start: tuple[Array, ...] = (
        _forms(system, times, candidates)[0],
        system.cells.component,
        system.component_sizes,
        empty,
        empty,
    )
    chosen, growths = lax.scan(add, start, jnp.arange(k))[1]
    return chosen, trace(system) + jnp.cumsum(jnp.pad(growths, (1, 0)))


def _pseudoinverse(system: System) -> Callable[[Array], Array]:
    project, solves, coordinates = projector(system), system.solves, system.plan.coordinates
    return jax.jit(lambda x: project(coordinates.apply_transpose(solves.potentials(coordinates.apply(project(x))))))


def _forms(system: System, times: Callable[[Array], Array], candidates: Incidence) -> tuple[Candidates, Candidates]:
    """bᵀG b and ‖G b‖², from one solve a face or one a candidate, whichever are fewer."""
    (n, count), entries = candidates.shape, system.plan.policy.block_entries
    if count > n and n * n <= 32 * entries:
        inverse = times(jnp.eye(n, dtype=system.dtype))
        return candidates.quadratic(inverse), candidates.quadratic(dot(inverse, inverse))

    def block(which: Array) -> Array:
        g = times(b := candidates.select(which).dense(system.dtype))
        return jnp.stack([jnp.sum(b * g, axis=0), jnp.sum(g * g, axis=0)], axis=1)

    forms, squares = map_blocks(block, count, n, entries).T
    return forms, squares


def _boundary(candidates: Incidence, which: Int[Array, ""], system: System) -> Faces:
    return candidates.select(which[None]).dense(system.dtype)[:, 0]
