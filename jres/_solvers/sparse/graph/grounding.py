"""The sweeps with some vertices merged into a ground. The plan stays the same, so they may be chosen on the device.

The ground is one more vertex, which borders every slot and is never eliminated. The edges of the merged vertices lead
to it instead, and those vertices are left with no edge at all.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from ...._linalg.products import add_at, take
from ...base.solves import Weights
from ...base.system import System
from ..elimination import factor as elimination
from ..elimination.factor import ScaledFactor
from ..elimination.sweeps import BackwardSweep, Terms
from .plan import GraphPlan

Vertices = Bool[Array, " faces"]


class Grounded(NamedTuple):
    """A grounded graph, factored. It is a constant, and its methods take the weights only for their derivatives."""

    grounds: Vertices
    factor: ScaledFactor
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

    def edge_resistances(self, plan: GraphPlan) -> Weights:
        """r as a constant, after `swept_back`. One ground in each component changes no resistance."""
        assert self.backward is not None
        of_links, to_ground = jnp.split(self.backward.values, [plan.sweeps.link_count])
        ends = plan.columns.index
        is_ground = _grounded_ends(plan, self.grounds, of_links.dtype)
        of_other_end = jnp.where(is_ground, 0, take(to_ground, ends)).sum(axis=1)
        return jnp.where(plan.columns.filled[:, 0], jnp.where(is_ground.any(axis=1), of_other_end, of_links), 0)

    def solve(self, plan: GraphPlan, w: Weights, b: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
        """The potentials of currents that leave through the ground, where the potential is 0."""
        is_ground_slot = _ground_slots(plan, self.grounds, w.dtype)
        columns, coordinates = (matrix.without_rows(is_ground_slot) for matrix in (plan.columns, plan.coordinates))
        solves = dataclasses.replace(plan, columns=columns).solves(w, self.factor)
        return coordinates.apply_transpose(solves.potentials(coordinates.apply(b)))


def grounded_potentials(system: System, grounds: Vertices, b: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
    """The potentials of currents that leave through these vertices. The plan must be exact for `Check.PAIRS`."""
    plan, w = system.plan, system.weights
    assert isinstance(plan, GraphPlan)
    return Grounded.at(plan, w, grounds).solve(plan, w, b)


def grounded_terms(plan: GraphPlan, w: Weights, grounds: Vertices) -> Terms:
    """The conductances of the edges that are left, and then those from each slot to the ground."""
    end_is_ground = _grounded_ends(plan, grounds, w.dtype)
    other_end_is_ground = end_is_ground[:, ::-1]
    redirected = jnp.where(other_end_is_ground & ~end_is_ground, w[:, None], 0)
    to_ground = add_at(jnp.zeros_like(w, shape=plan.sweeps.slots), plan.columns.index, redirected)
    return jnp.concatenate([jnp.where(end_is_ground[:, 0] | end_is_ground[:, 1], 0, w), to_ground])


def _grounded_ends(plan: GraphPlan, grounds: Vertices, dtype: DTypeLike) -> Bool[Array, "m 2"]:
    """Which ends of each edge are merged into the ground."""
    return take(_ground_slots(plan, grounds, dtype), plan.columns.index)


def _ground_slots(plan: GraphPlan, grounds: Vertices, dtype: DTypeLike) -> Bool[Array, " n"]:
    return plan.coordinates.apply(grounds.astype(dtype)[:, None])[:, 0] > 0
