"""What a `Network` holds."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int

from .._arrays import is_traced, known, to_device
from .._linalg.products import Table
from .._policy import Policy, current_policy
from .._solvers import Cells, Dense, Method, Plan, Problem, Solver, Whitening, choose, placeholder_plan
from .names import Names


class Members(eqx.Module):
    """The graphs within one edge array, so that bad traced input spoils only its own."""

    of_cell: Int[Table, " m"]
    of_face: Int[Table, " faces"]
    """The vertices after the last member belong to none, and have the number of members here."""
    faulty: Bool[Table, " members"]
    max_nodes: int | None = eqx.field(static=True, default=None)
    """In a flat batch, no edge lies past this many vertices of its member. None for a lone graph."""

    def is_cell_spoilt(self) -> Bool[Table, "*batch m"]:
        """Which cells belong to a faulty member."""
        xp = jnp if is_traced(self) else np
        return xp.take_along_axis(xp.asarray(self.faulty), xp.asarray(self.of_cell), axis=-1)


class Core(eqx.Module):
    """The weights are its only floating leaf, but for a traced B. So nothing else can be trained by mistake."""

    weights: Float[Table, "*batch m"]
    cells: Cells
    plan: Plan
    method: Method = eqx.field(static=True)
    degree: int | None = eqx.field(static=True)
    rank: int | None = eqx.field(static=True, default=None)
    """None where it differs between members, or depends on the weights."""
    share: float = eqx.field(static=True, default=1.0)
    """The part of its weight that each cell conducts: one half where every edge is listed in both directions."""
    names: Names | None = None
    members: Members | None = None
    """Only for a graph from an array of edges or an adjacency matrix."""

    def replace(self, **fields: Any) -> "Core":
        return dataclasses.replace(self, **fields)

    def on_device(self) -> "Core":
        """With its tables where the weights are."""
        return to_device(self, like=self.weights)

    def host_cells(self) -> Cells:
        cells = jax.tree.map(np.asarray, self.cells)
        if self.members is None:
            return cells
        analysed = Cells.of_graph(cells.boundary)  # Such a graph finds its components at each call, and stores none.
        return dataclasses.replace(analysed, component=np.where(cells.face_mask, analysed.component, -1))

    def name(self, position: int) -> Any:
        """What an error message calls the cell at this flat position."""
        simplex = None if self.names is None else self.names.simplex(self.degree or 0, position)
        index = tuple(map(int, np.unravel_index(position, self.weights.shape)))
        return simplex or f"at position {index}"


def planned_core(
    cells: Cells,
    weights: Float[Table, " m"],
    solver: Solver | None,
    *,
    degree: int | None,
    allow_zero: bool = False,
    float64: bool = True,
    cycles: Callable[[], sp.csc_array | None] = lambda: None,
    **fields: Any,
) -> Core:
    """Plan on the host, by the solver or by our own choice. `fields` are further ones of `Core`."""
    # Only our own choice looks at the weights. Unknown ones count as even.
    known_weights = known(weights) if solver is None else None
    is_uneven = known_weights is not None and choose.is_uneven(known_weights)
    problem = Problem(cells, _policy_for(solver, float64, weights), solver, allow_zero, is_uneven, cycles)
    plan = choose.plan(problem)
    rank = None if allow_zero else problem.rank
    return Core(weights, cells, plan, choose.method_of(problem, plan), degree, rank, **fields).on_device()


def whitened_core(
    cells: Cells,
    weights: Float[Table, " m"],
    solver: Solver | None,
    whitening: Whitening,
    *,
    allow_zero: bool,
    float64: bool,
) -> Core:
    """For a matrix that each call decomposes on the device. Nothing is analysed here, so the cells may be traced."""
    policy = _policy_for(solver, float64, weights)
    if solver is not None and not isinstance(solver, Dense):
        raise ValueError(
            f"{solver} cannot serve a matrix that is traced, is cut off by rank=, or has a singular value below 1e-7 "
            "of the largest. Use solver=None."
        )
    method = Method(Dense(float64=policy.float64), solver is None, False, allow_zero, whitening)
    rank = None if allow_zero else int(cells.rank)
    return Core(weights, cells, placeholder_plan(cells, policy), method, None, rank).on_device()


def _policy_for(solver: Solver | None, float64: bool, weights: Float[Table, " m"]) -> Policy:
    if isinstance(solver, type) and issubclass(solver, Solver):
        raise TypeError(f"solver must be an instance, and not the class. Write {solver.__name__}().")
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be None or a solver such as jres.Dense(), not {solver!r}.")
    return current_policy(float64 and (solver is None or solver.float64), weights)
