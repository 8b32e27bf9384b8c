"""The one route by which networks are padded to a shape and planned in it.

An eager call pads a batch of one, `stack` the networks that it is given, and `batches` each bucket of a data set. They
differ only in how they group the members, and so in the shape.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .._policy import Policy
from .._solvers import Cells, Plan, Problem, Shape, choose
from .core import Core
from .union import Indices, Union, sources


class Padded(NamedTuple):
    """Some members of a union as one batch, on the host. Each table has a row for each member."""

    cells: Cells
    plan: Plan
    weight_sources: Int[np.ndarray, "members m"]
    """Where each weight stands among those of the union, and −1 for padding."""


def padded(union: Union, members: Indices | int, shape: Shape, policy: Policy, **problem: Any) -> Padded:
    """A member of −1 is all padding. As in indexing, one member that is not in an array gets no axis for the batch.

    `problem` has further fields of the `Problem`.
    """
    batch = np.atleast_1d(members)
    cells = union.padded(batch, shape.cells, shape.faces, shape.width)
    if np.ndim(members) == 0:
        cells = cells.member(0)
    plan = choose.plan(Problem(cells, policy, **problem), shape)
    return Padded(cells, plan, sources(union.cell_counts, batch, shape.cells))


def padded_alone(core: Core, shape: Shape) -> tuple[Cells, Plan]:
    cells, plan, _ = padded(Union.of([core.host_cells()]), 0, shape, core.plan.policy, unpadded_plan=core.plan)
    return cells, plan


def least_shape(union: Union, members: Indices) -> Shape:
    """The least that holds them all."""
    faces = union.face_counts[members].max(initial=1)
    cells = union.cell_counts[members].max(initial=1)
    return Shape(int(faces), int(cells))


def shape_like(template: Core, union: Union) -> Shape:
    """That of another batch, once it is checked that all the members fit."""
    boundary = template.cells.boundary
    n, m = boundary.shape
    limits = {
        "simplices": (union.cell_counts, m),
        "faces": (union.face_counts, n),
        "independent faces": (union.ranks, template.plan.rank_capacity),
    }
    for what, (counts, capacity) in limits.items():
        if counts.max() > capacity:
            raise ValueError(
                f"Network {counts.argmax()} has {counts.max()} {what}, so it does not fit like, whose members hold at "
                f"most {capacity}. Make that batch from networks that are at least as large, or leave like out."
            )
    return Shape(n, m, boundary.width, like=template.plan)
