"""Eager calls run in a few padded shapes, so that a loop over many networks compiles only a few times.

`choose.size_class` names the shape, and the network is padded as a batch of one. Here its arguments are padded to
match, and its results are cut back.
"""

import math
import weakref
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import is_traced, pinned_to, to_device
from .._errors import TooLargeError
from .._jax.calls import is_eager
from .._jax.compilation import bounded_jit
from .._solvers import Cells, Plan, Shape, choose
from .core import Core
from .frame import Axis
from .padding import padded_alone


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


# The padded tables of each plan that is alive, by the `id` of one of its own tables, their shape and their device.
_padded: dict[tuple[int, Shape, Any], tuple[Cells, Plan] | None] = {}


def in_size_class(core: Core, layout: Layout, arrays: tuple[Any, ...] = ()) -> Core | None:
    """The same network, padded. None if that would not pay, or its plan is not ours to change."""
    # Under `grad` alone the weights are traced. Under `jit` the caller's own program is compiled for its shapes anyway.
    is_eager_call = is_eager() or is_traced(core.weights)
    if not is_eager_call or core.members is not None or is_traced((core.cells, core.plan)):
        return None
    vectors = sum(math.prod(x.shape[:-1]) for x, axis in zip(arrays, layout.arguments) if axis)
    shape = choose.size_class(core.cells, core.plan, core.method, layout.solves * max(vectors, 1), layout.is_dense)
    tables = None if shape is None else _padded_tables(core, shape)
    if shape is None or tables is None:
        return None
    cells, plan = tables
    weights = padded_to(core.weights, shape.cells, on_device=plan.policy.accelerator)
    return core.replace(weights=to_device(weights, like=core.weights), cells=cells, plan=plan, rank=None, names=None)


def padded_to(x: Any, length: int, on_device: bool = False) -> Any:
    """With zeros along its last axis.

    A CPU does that in NumPy, since the device would compile for each length. An accelerator keeps its arrays.
    """
    widths = ((0, 0),) * (np.ndim(x) - 1) + ((0, length - np.shape(x)[-1]),)
    return _pad(x, widths) if _stays_on_device(x, on_device) else np.pad(np.asarray(x), widths)


def cut_to(x: Any, lengths: tuple[int | None, ...], like: Any = None, on_device: bool = False) -> Any:
    """The leading entries along the last few axes, likewise."""
    if all(length is None for length in lengths):
        return x
    if _stays_on_device(x, on_device):
        return _cut(x, lengths)
    return to_device(_leading(np.asarray(x), lengths), like=like)


def padded_arguments(arrays: tuple[Any, ...], padded: Core, layout: Layout) -> tuple[Any, ...]:
    pad = partial(padded_to, on_device=padded.plan.policy.accelerator)
    lengths = [_length(padded, axis) for axis in layout.arguments]
    with_padding = [x if length is None else pad(x, length) for x, length in zip(arrays, lengths)]
    return (*with_padding, *arrays[len(with_padding) :])


def without_padding(result: Any, core: Core, layout: Layout) -> Any:
    leaves, structure = jax.tree.flatten(result)
    for i, axes in enumerate(layout.results):
        lengths = tuple(_length(core, axis) for axis in axes)
        leaves[i] = cut_to(leaves[i], lengths, like=core.weights, on_device=core.plan.policy.accelerator)
    return jax.tree.unflatten(structure, leaves)


def _stays_on_device(x: Any, is_asked: bool) -> bool:
    if is_traced(x):
        return True
    return isinstance(x, jax.Array) and (is_asked or any(device.platform != "cpu" for device in x.devices()))


@partial(bounded_jit, static_argnums=1)
def _pad(x: Any, widths: tuple[tuple[int, int], ...]) -> Any:
    return jnp.pad(x, widths)


def _leading(x: Any, lengths: tuple[int | None, ...]) -> Any:
    return x[..., *map(slice, lengths)]


_cut = bounded_jit(_leading, static_argnums=1)


def _length(core: Core, axis: Axis | None) -> int | None:
    n, m = core.cells.boundary.shape
    return {"faces": n, "cells": m, None: None}[axis]


def _padded_tables(core: Core, shape: Shape) -> tuple[Cells, Plan] | None:
    own_table = jax.tree.leaves(core.plan)[0]
    key = id(own_table), shape, pinned_to(core.weights)
    if key not in _padded:
        try:
            _padded[key] = to_device(padded_alone(core, shape), like=core.weights)
        except TooLargeError:
            _padded[key] = None
        weakref.finalize(own_table, _padded.pop, key)
    return _padded[key]
