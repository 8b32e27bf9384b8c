"""The sweeps with some vertices merged into a ground, which may be chosen on the device."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._linalg.mapped import anywhere
from ..._linalg.products import add_at, take
from ..plan import Scalar, Weights
from ..system import System
from . import sweeps as sweep
from .sweeps import Currents, Factor, Terms, WayBack

if TYPE_CHECKING:
    from .plan import GraphPlan
else:
    GraphPlan = Any

Vertices = Bool[Array, " faces"]

_MOST_ATTEMPTS = 3
_TOLERATED_CANCELLATION = {4: 6.0, 8: 64.0}  # by the bytes of a float


class Grounded(NamedTuple):
    """Both sweeps, done. They are constants, and the methods take the weights for their derivatives."""

    grounds: Vertices
    factor: Factor
    way_back: WayBack | None

    @staticmethod
    def at(plan: GraphPlan, w: Weights, grounds: Vertices) -> "Grounded":
        factor = sweep.eliminate(plan.sweeps, grounded_terms(plan, lax.stop_gradient(w), grounds))
        return Grounded(grounds, factor, sweep.go_back(plan.sweeps, factor, None))

    def resistances(self, plan: GraphPlan, w: Weights) -> Float[Array, " faces"]:
        """From each vertex to the ground. They mean nothing in a component that has none."""
        terms = sweep.resistances(plan.sweeps, grounded_terms(plan, w, self.grounds), self.factor, self.way_back)
        return jnp.where(self.grounds, 0, plan.coordinates.apply_transpose(terms[len(w) :, None])[:, 0])

    def solve(self, plan: GraphPlan, w: Weights, b: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
        """The potentials of currents that leave through the ground, where they are 0."""
        slots = plan.coordinates

        def off_ground(x: Array) -> Array:
            return jnp.where(self.grounds[:, None], 0, x)

        def multiply(x: Array) -> Array:
            return off_ground(slots.apply_transpose(plan.multiply(w, slots.apply(off_ground(x)))))

        def substitute(_: Any, b: Array) -> Array:
            return slots.apply_transpose(plan.substitute(self.factor, slots.apply(off_ground(b))))

        return lax.custom_linear_solve(multiply, off_ground(b), substitute, symmetric=True)


def grounded_terms(plan: GraphPlan, w: Weights, grounds: Vertices) -> Terms:
    """The edges of these vertices lead to the ground instead, so that the vertices themselves are left alone."""
    at_ground = plan.coordinates.apply(grounds.astype(w.dtype)[:, None])[:, 0] > 0
    ends = take(at_ground, plan.columns.index)
    leaks = jnp.where(ends[:, ::-1] & ~ends, w[:, None], 0)
    leak = add_at(jnp.zeros_like(w, shape=plan.sweeps.slots), plan.columns.index, leaks)
    return jnp.concatenate([jnp.where(ends[:, 0] | ends[:, 1], 0, w), leak])


def central_trace(plan: GraphPlan, system: System) -> Scalar:
    """tr L⁺ = Σ r(u, g) − (the power of unit currents into g) / n, with one ground g in each component."""
    w, (grounded, sources, arrived, _) = system.weights, central_grounding(plan, system)
    power = sweep.energy(plan.sweeps, grounded_terms(plan, w, grounded.grounds), grounded.factor, sources, arrived)
    return grounded.resistances(plan, w).sum() - power


def central_distance_sums(plan: GraphPlan, system: System) -> Float[Array, " faces"]:
    """Σ_v r_uv = n r_ug + Σ_v r_vg − 2 (G 1)_u, on a connected graph."""
    (grounded, _, _, means), ones = central_grounding(plan, system), system.cells.face_mask.astype(system.dtype)
    to_ground = grounded.resistances(plan, system.weights)
    rows = _solved(plan, grounded, system.weights, ones[:, None], ones.sum() * means[:, None])
    return ones.sum() * to_ground + to_ground.sum() - 2 * rows[:, 0]


@jax.custom_jvp
def _solved(plan: GraphPlan, grounded: Grounded, w: Weights, b: Array, known: Array) -> Array:
    """`Grounded.solve` of constant currents, where only its derivative is still to be found."""
    return known


@_solved.defjvp
def _solved_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    plan, grounded, w, b, _ = primals
    return jax.jvp(lambda w: lax.stop_gradient(grounded).solve(plan, w, b), (w,), (tangents[2],))


def central_grounding(plan: GraphPlan, system: System) -> tuple[Grounded, Currents, Currents, Array]:
    """Grounds from which few digits of the trace cancel; currents of 1/√n; what `forward` makes of them; and G 1 / n.

    The first guess is the last vertex. Where that is remote, its results are still good enough to show a better one.
    """
    w, component, root = lax.stop_gradient(system.weights), system.cells.component, lax.rsqrt(system.component_sizes)
    sources = plan.coordinates.apply(root[:, None])

    @jax.jit  # so that it is traced once
    def attempt(grounds: Vertices) -> tuple[Array, Vertices, tuple[Grounded, Currents, Array]]:
        grounded = Grounded.at(plan, w, grounds)
        arrived, to_ground = sweep.forward(plan.sweeps, grounded.factor, sources), grounded.resistances(plan, w)
        means = root * plan.coordinates.apply_transpose(sweep.backward(plan.sweeps, grounded.factor, arrived))[:, 0]
        cancels = to_ground.sum() > _TOLERATED_CANCELLATION[w.dtype.itemsize] * (to_ground.sum() - means.sum())
        return (
            anywhere(cancels),
            _least_in_component(to_ground - 2 * means, component),
            (grounded, arrived[:, 0], means),
        )

    last = _least_in_component(-plan.coordinates.index[:, 0], component) & jnp.ones_like(w, bool, shape=())
    empty = jax.tree.map(lambda x: jnp.zeros_like(w, x.dtype, shape=x.shape), jax.eval_shape(attempt, last))
    start = jnp.int32(0), ~empty[0], last, empty[2]
    state = lax.while_loop(lambda s: (s[0] < _MOST_ATTEMPTS) & s[1], lambda s: (s[0] + 1, *attempt(s[2])), start)
    return state[3][0], sources[:, 0], state[3][1], state[3][2]


def _least_in_component(score: Array, component: Int[Array, " faces"]) -> Vertices:
    n, label = len(score), jnp.maximum(component, 0)
    position = jnp.arange(n, dtype=component.dtype)
    least = score <= jax.ops.segment_min(score, component, n)[label]
    return position == jax.ops.segment_min(jnp.where(least, position, n), component, n)[label]
