"""The sweeps with some vertices merged into a ground. The plan stays the same, so they may be chosen on the device.

The ground is one more vertex, which borders every slot and is never eliminated. The edges of the merged vertices lead
to it instead, and those vertices are left with no edge at all.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._linalg.products import add_at, take
from ..elimination import factor as elimination
from ..elimination.factor import Factor
from ..elimination.sweeps import BackwardSweep, Terms
from ..solves import Weights, multiply
from .plan import GraphPlan

Vertices = Bool[Array, " faces"]


class Grounded(NamedTuple):
    """A grounded graph, factored. It is a constant, and its methods take the weights only for their derivatives."""

    grounds: Vertices
    factor: Factor
    backward: BackwardSweep | None = None

    @staticmethod
    def at(plan: GraphPlan, w: Weights, grounds: Vertices) -> "Grounded":
        terms = grounded_terms(plan, lax.stop_gradient(w), grounds)
        return Grounded(grounds, elimination.eliminate(plan.sweeps, terms))

    def swept_back(self, plan: GraphPlan) -> "Grounded":
        """With its backward sweep, so that later calls of `resistances` share that."""
        return self._replace(backward=elimination.sweep_back(plan.sweeps, self.factor))

    def resistances(self, plan: GraphPlan, w: Weights) -> Float[Array, " faces"]:
        """From each vertex to the ground. They mean nothing in a component that has none."""
        terms = grounded_terms(plan, w, self.grounds)
        by_slot = elimination.selected_inverse(plan.sweeps, terms, self.factor, self.backward)[len(w) :]
        return jnp.where(self.grounds, 0, plan.coordinates.apply_transpose(by_slot[:, None])[:, 0])

    def solve(self, plan: GraphPlan, w: Weights, b: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
        """The potentials of currents that leave through the ground, where the potential is 0."""
        to_slots, from_slots = plan.coordinates.apply, plan.coordinates.apply_transpose

        def off_ground(x: Array) -> Array:
            return jnp.where(self.grounds[:, None], 0, x)

        def grounded_multiply(x: Array) -> Array:
            return off_ground(from_slots(multiply(plan.columns, w, to_slots(off_ground(x)))))

        def substitute(_: Any, b: Array) -> Array:
            return from_slots(plan.substitute(self.factor, to_slots(off_ground(b))))

        return lax.custom_linear_solve(grounded_multiply, off_ground(b), substitute, symmetric=True)


def grounded_terms(plan: GraphPlan, w: Weights, grounds: Vertices) -> Terms:
    """The conductances of the edges that are left, and then those from each slot to the ground."""
    is_ground_slot = plan.coordinates.apply(grounds.astype(w.dtype)[:, None])[:, 0] > 0
    end_is_ground = take(is_ground_slot, plan.columns.index)
    other_end_is_ground = end_is_ground[:, ::-1]
    redirected = jnp.where(other_end_is_ground & ~end_is_ground, w[:, None], 0)
    to_ground = add_at(jnp.zeros_like(w, shape=plan.sweeps.slots), plan.columns.index, redirected)
    return jnp.concatenate([jnp.where(end_is_ground[:, 0] | end_is_ground[:, 1], 0, w), to_ground])
