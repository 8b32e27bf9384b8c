"""Eager calls on small graphs, padded to a few shapes, so that a loop over many graphs compiles a few times."""

from typing import Any

import numpy as np

from .._arrays import is_traced, to_device
from .._solvers.dense import Dense
from .._solvers.graph.planning import padded_graph_plan
from .._solvers.solver import Method
from .core import Core
from .frame import Axis
from .union import Union

_VERTEX_CLASSES = (48, 256)
_EDGES_PER_VERTEX = 8


def in_size_class(core: Core) -> Core | None:
    """The same graph, padded and on the host. None if it is too large, or its solver is the caller's choice."""
    (n, m), method = core.cells.boundary.shape, core.method
    if n > _VERTEX_CLASSES[-1] or not method.automatic or core.members is not None or is_traced(core.weights):
        return None
    vertices = next(size for size in _VERTEX_CLASSES if n <= size)
    edges = _EDGES_PER_VERTEX * vertices
    while edges < m:
        edges *= 4
    cells = Union.of([core.host_cells()]).padded(np.zeros(1, int), edges, vertices).member(0)
    weights = np.pad(np.asarray(core.weights), (0, edges - m))
    method = Method(Dense(float64=method.solver.float64), True, False, method.allow_zero)
    return Core(to_device(weights, like=core.weights), cells, padded_graph_plan(core.plan, cells), method, 1)


def cropped(result: Any, core: Core, axes: tuple[Axis, ...]) -> Any:
    """Slicing on the device would compile for each size."""
    sizes = dict(zip(("faces", "cells"), core.cells.boundary.shape))
    real = tuple(slice(sizes[axis]) for axis in axes)
    return result[real] if is_traced(result) else to_device(np.asarray(result)[real], like=core.weights)
