"""Calls of compiled code, which takes a whole batch and its derivatives at once."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from .routines import Mapped, Shapes, batch_shape, lower_function


@dataclasses.dataclass(frozen=True)
class Foreign:
    """A `Routine`. Its function sees each operand and result with a first axis for the members of the batch.

    For an operand that all members share, that has the length 1. The other axes are left as they are, since XLA would
    fuse a reshape into the loop that makes an operand, which then no longer runs on vectors.
    """

    function: Callable[..., list[Array]]
    """`function(options, parts, result_types, *operands)`."""
    options: Any
    table_count: int
    result_shapes: Shapes
    result_dtype: Any
    elsewhere: str
    """The message of the error on any other device."""
    platform: str = "cpu"
    parts: int = 1
    """The arrays and the results come this many times: first the values, and then each derivative."""

    def with_tangents(self) -> "Foreign":
        return dataclasses.replace(self, result_shapes=2 * self.result_shapes, parts=2 * self.parts)

    def lower(self, context: Any, mapped: Mapped, *operands: Any) -> Any:
        if set(context.platforms or context.module_context.platforms) != {self.platform}:
            raise ValueError(self.elsewhere)
        function = functools.partial(self._on_members, mapped)
        return lower_function(context, _on_each_device(context, function, mapped), *operands)

    def _on_members(self, mapped: Mapped, *operands: Array) -> list[Array]:
        batch = batch_shape(operands, mapped)
        by_member = [x if is_mapped else x[None] for x, is_mapped in zip(operands, mapped)]
        types = [jax.ShapeDtypeStruct((batch or (1,)) + shape, self.result_dtype) for shape in self.result_shapes]
        results = self.function(self.options, self.parts, types, *by_member)
        return results if batch else [x[0] for x in results]


def _on_each_device(context: Any, function: Callable[..., Any], mapped: Mapped) -> Callable[..., Any]:
    """The partitioner would gather a sharded batch for a call that it cannot see into. So each device makes its own."""
    mesh = _mesh_of(context)
    axes = () if mesh is None else tuple(axis for axis in mesh.axis_names if axis not in mesh.manual_axes)
    if not axes:
        return function

    size = batch_shape(context.avals_in, mapped)
    devices = math.prod(mesh.shape[axis] for axis in axes)
    splits_evenly = bool(size) and size[0] % devices == 0
    batch_spec = jax.P(axes) if splits_evenly else jax.P()
    in_specs = tuple(batch_spec if is_mapped else jax.P() for is_mapped in mapped)
    sharded = jax.shard_map(
        function, mesh=mesh, in_specs=in_specs, out_specs=batch_spec, axis_names=set(axes), check_vma=False
    )

    def on_that_mesh(*operands: Array) -> Any:
        with jax.sharding.use_abstract_mesh(mesh):
            return sharded(*operands)

    return on_that_mesh


def _mesh_of(context: Any) -> Any:
    """The mesh of an enclosing `shard_map`, or else a new one of all the program's devices. None for a single device.

    Any other mesh that an operand names will not do, since an eager `vmap` over one of its axes hides that axis.
    """
    for operand in context.avals_in:
        if operand.sharding.mesh.manual_axes:
            return operand.sharding.mesh
    devices = getattr(context.module_context.axis_context, "num_devices", 1)
    return jax.sharding.AbstractMesh((devices,), ("devices",)) if devices > 1 else None
