"""The one route by which networks are padded to a common shape and planned in it.

`stack` pads the networks that it is given, and `batches` pads each bucket of a data set. Both go through
`Union.padded`, as does `size_classes` for a single network.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .._policy import Policy
from .._solvers.batch import plan_batch, plan_batch_like, rank_capacity_of
from .._solvers.cells import Cells
from .._solvers.plan import Plan
from .core import Core
from .union import Indices, Union, sources


class Padded(NamedTuple):
    """Some members of a union as one batch, on the host. Each table has a row for each member."""

    cells: Cells
    plan: Plan
    weight_sources: Int[np.ndarray, "members m"]
    """Where each weight stands among those of the union, and −1 for padding."""


def padded(union: Union, members: Indices, policy: Policy, cholesky: bool = False) -> Padded:
    """In the least shape that holds them all. A member of −1 is all padding."""
    real = members[members >= 0]
    m = int(union.cell_counts[real].max(initial=1))
    n = int(union.face_counts[real].max(initial=1))
    cells = union.padded(members, m, n)
    return Padded(cells, plan_batch(cells, policy, cholesky), sources(union.cell_counts, members, m))


def padded_like(union: Union, template: Core) -> Padded:
    """All members, in the shape of another batch's."""
    boundary = template.cells.boundary
    n, m = boundary.shape
    limits = {
        "simplices": (union.cell_counts, m),
        "faces": (union.face_counts, n),
        "independent faces": (union.ranks, rank_capacity_of(template.plan)),
    }
    for what, (counts, capacity) in limits.items():
        if counts.max() > capacity:
            raise ValueError(
                f"Network {counts.argmax()} has {counts.max()} {what}, so it does not fit like, whose members hold at "
                f"most {capacity}. Make that batch from networks that are at least as large, or leave like out."
            )
    members = np.arange(len(union.cell_counts))
    cells = union.padded(members, m, n, boundary.width)
    return Padded(cells, plan_batch_like(template.plan, cells), sources(union.cell_counts, members, m))
