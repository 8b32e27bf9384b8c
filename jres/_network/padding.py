"""The one route by which networks are padded to a common shape and planned in it.

`stack` pads the networks that it is given, and `batches` pads each bucket of a data set. An eager call pads a single
small graph to a size class, so that a loop over many graphs compiles only a few times.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .._arrays import is_traced, to_device
from .._policy import Policy
from .._solvers.batch import plan_batch, plan_batch_like, rank_capacity_of
from .._solvers.cells import Cells
from .._solvers.choice import solver_of
from .._solvers.graph.plan import GraphPlan
from .._solvers.graph.planning import padded_graph_plan
from .._solvers.plan import Plan
from .._solvers.solver import Method
from .core import Core
from .frame import Axis
from .union import Indices, Union, sources

_VERTEX_CLASSES = (48, 256)
_EDGES_PER_VERTEX = 8
"""Of the least class of edges. Each further class holds four times as many."""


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


def in_size_class(core: Core) -> Core | None:
    """The same graph, padded and on the host. None if it is too large, or its plan is not ours to change."""
    n, m = core.cells.boundary.shape
    is_ours = core.method.automatic and core.members is None
    if n > _VERTEX_CLASSES[-1] or not is_ours or not isinstance(core.plan, GraphPlan) or is_traced(core.weights):
        return None
    vertices = next(size for size in _VERTEX_CLASSES if n <= size)
    edges = _EDGES_PER_VERTEX * vertices
    while edges < m:
        edges *= 4

    cells = Union.of([core.host_cells()]).padded(np.zeros(1, int), edges, vertices).member(0)
    plan = padded_graph_plan(core.plan, cells)
    weights = to_device(np.pad(np.asarray(core.weights), (0, edges - m)), like=core.weights)
    method = Method(solver_of(plan, guarded=False), automatic=True, guarded=False, allow_zero=core.method.allow_zero)
    return Core(weights, cells, plan, method, degree=1, share=core.share)


def without_padding(result: Any, core: Core, axes: tuple[Axis, ...]) -> Any:
    """A result of `in_size_class(core)`, cut on the host, since slicing on the device would compile for each size."""
    n, m = core.cells.boundary.shape
    real = tuple(slice(n if axis == "faces" else m) for axis in axes)
    if is_traced(result):
        return result[real]
    return to_device(np.asarray(result)[real], like=core.weights)
