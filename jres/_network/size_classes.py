"""Eager calls run in a few padded shapes, so that a loop over many networks compiles only a few times.

The classes grow geometrically. Native loops stop where the padding starts, so it costs them next to nothing. Without
them a small network gets a dense plan of its class's size, and a larger one gets stages of levels. Those do run their
padding, so they serve only calls that factor once.
"""

import dataclasses
import math
import weakref
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import is_traced, to_device
from .._linalg.calls import is_eager
from .._solvers.cells import Cells
from .._solvers.cycle_space import primal_of
from .._solvers.dense import CholeskyPlan
from .._solvers.graph.plan import GraphPlan
from .._solvers.graph.planning import dense_graph_plan, padded_graph_levels, padded_graph_plan
from .._solvers.ldl import LdlPlan, padded_ldl_levels, padded_ldl_plan
from .._solvers.plan import Plan
from .core import Core
from .frame import Axis
from .union import Union

_LEAST_VERTICES = 64
_LARGEST_DENSE = 256
"""The faces of the largest class that may be dense. It is also the least class above graphs."""
_CELLS_PER_FACE = 4
_LARGEST_LOOSE_CLASS = 2**14
"""Up to here each class is four times the last, and beyond it twice."""
_MOST_SOLVED_ENTRIES = 2**22
"""With more work than this, running the padding would take longer than compiling without it."""


class Layout(NamedTuple):
    """How a formula's arguments are padded, and its results cut back."""

    arguments: tuple[Axis | None, ...] = ()
    """What the last axis of each argument runs over. None, or no entry, for one that needs no padding."""
    results: tuple[tuple[Axis | None, ...], ...] = ()
    """The same for the last few axes of each array in the result."""
    solves: int = 1
    """How many it takes for each vector of its arguments."""
    is_dense: bool = False
    """Whether it works on a matrix with a row and a column for each face."""
    is_repeated: bool = False
    """Whether it factors many times."""


# The padded tables of each plan that is alive, by the `id` of one of its own tables.
_padded: dict[int, tuple[Cells, Plan] | None] = {}


def next_class(size: int, least: int) -> int:
    while least < size:
        least *= 4 if least < _LARGEST_LOOSE_CLASS else 2
    return least


def in_size_class(core: Core, layout: Layout, arrays: tuple[Any, ...] = ()) -> Core | None:
    """The same network, padded. None if that would not pay, or its plan is not ours to change."""
    is_ours = core.method.automatic and core.members is None and core.cells.sizes is None and not core.method.whitening
    # Under `grad` alone the weights are traced. Under `jit` the caller's own program is compiled for its shapes anyway.
    is_eager_call = is_eager() or is_traced(core.weights)
    if not is_ours or not is_eager_call or is_traced((core.cells, core.plan)) or not len(core.weights):
        return None
    n, m = _class_shape(core.cells)
    vectors = sum(math.prod(x.shape[:-1]) for x, axis in zip(arrays, layout.arguments) if axis)
    solves = layout.solves * max(vectors, 1)
    if (layout.is_dense and n > _LARGEST_DENSE) or (solves > 1 and solves * m > _MOST_SOLVED_ENTRIES):
        return None

    tables = _padded_tables(core, n, m)
    if tables is None:
        return None
    cells, plan = tables
    if layout.is_repeated and plan.way == "levels":
        return None
    weights = to_device(padded_to(core.weights, m), like=core.weights)
    return core.replace(weights=weights, cells=cells, plan=plan, rank=None, names=None)


def padded_to(x: Any, length: int) -> Any:
    """With zeros along its last axis. That is done on the host if possible, since the device would compile for it."""
    widths = [(0, 0)] * (np.ndim(x) - 1) + [(0, length - np.shape(x)[-1])]
    return jnp.pad(x, widths) if is_traced(x) else np.pad(np.asarray(x), widths)


def cut_to(x: Any, lengths: tuple[int | None, ...], like: Any = None) -> Any:
    """The leading entries along the last few axes, likewise."""
    if all(length is None for length in lengths):
        return x
    real: Any = (..., *map(slice, lengths))
    return x[real] if is_traced(x) else to_device(np.asarray(x)[real], like=like)


def padded_arguments(arrays: tuple[Any, ...], padded: Core, layout: Layout) -> tuple[Any, ...]:
    lengths = [_length(padded, axis) for axis in layout.arguments]
    with_padding = [x if length is None else padded_to(x, length) for x, length in zip(arrays, lengths)]
    return (*with_padding, *arrays[len(with_padding) :])


def without_padding(result: Any, core: Core, layout: Layout) -> Any:
    leaves, structure = jax.tree.flatten(result)
    for i, axes in enumerate(layout.results):
        leaves[i] = cut_to(leaves[i], tuple(_length(core, axis) for axis in axes), like=core.weights)
    return jax.tree.unflatten(structure, leaves)


def _length(core: Core, axis: Axis | None) -> int | None:
    n, m = core.cells.boundary.shape
    return {"faces": n, "cells": m, None: None}[axis]


def _class_shape(cells: Cells) -> tuple[int, int]:
    n, m = cells.boundary.shape
    faces = next_class(n, _LEAST_VERTICES if cells.is_graph else _LARGEST_DENSE)
    return faces, next_class(m, min(_CELLS_PER_FACE * faces, _LARGEST_LOOSE_CLASS))


def _padded_tables(core: Core, n: int, m: int) -> tuple[Cells, Plan] | None:
    own_table = jax.tree.leaves(core.plan)[0]
    key = id(own_table)
    if key not in _padded:
        cells = Union.of([core.host_cells()]).padded(np.zeros(1, int), m, n).member(0)
        plan = _padded_plan(core.plan, cells)
        _padded[key] = None if plan is None else to_device((cells, plan), like=core.weights)
        weakref.finalize(own_table, _padded.pop, key)
    return _padded[key]


def _padded_plan(plan: Plan, cells: Cells) -> Plan | None:
    if isinstance(plan, GraphPlan):
        return _padded_graph_plan(plan, cells)
    if cells.is_graph or plan.has_tolerance:
        return None
    n = cells.boundary.n_rows
    if n <= _LARGEST_DENSE:  # Cholesky compiles soonest.
        return CholeskyPlan(*cells.rows_in_basis(n), plan.policy)
    if not plan.policy.native_loops:
        return padded_ldl_levels(cells, plan.policy)
    primal = primal_of(plan)
    return padded_ldl_plan(primal, cells) if isinstance(primal, LdlPlan) else None


def _padded_graph_plan(plan: GraphPlan, cells: Cells) -> Plan | None:
    native = padded_graph_plan(plan, cells)
    if native is not None:
        return native
    if cells.boundary.n_rows <= _LARGEST_DENSE:
        return dataclasses.replace(dense_graph_plan(cells, plan.policy), has_long_sums=plan.has_long_sums)
    return None if plan.policy.native_loops or plan.is_dense else padded_graph_levels(cells, plan.policy)
