"""From a kernel and its batch to marked calls."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.interpreters import mlir
from jaxtyping import Array

from .loops import Index, item, loop, with_item

Shapes = tuple[tuple[int, ...], ...]

LANES = 128
"""LLVM unrolls a loop of half as many, and then fails to vectorise it."""


class Kernel(NamedTuple):
    function: Callable[..., Sequence[Array]]
    tables: Any
    """The structure of the first argument."""
    shapes: Shapes
    blanks: Shapes
    lanes: int


def batch_shape(operands: Sequence[Any], mapped: Sequence[bool]) -> tuple[Any, ...]:
    """Operands that are mapped have the batch as their first axis."""
    return next((x.shape[:1] for x, is_mapped in zip(operands, mapped) if is_mapped), ())


def lower(context: Any, *operands: Any, kernel: Kernel, mapped: tuple[bool, ...]) -> Any:
    """On several devices each runs the kernel by itself, since it cannot hold the partitioner's exchanges."""
    function = functools.partial(_in_groups, kernel, mapped)
    mesh = next((x.sharding.mesh for x in context.avals_in if x.sharding.mesh.axis_names), None)
    if mesh is None and (devices := getattr(context.module_context.axis_context, "num_devices", 1)) > 1:
        mesh = jax.sharding.AbstractMesh((devices,), ("devices",))
    if mesh is None:
        return mlir.lower_fun(function, multiple_results=True)(context, *operands)

    axes, size = tuple(a for a in mesh.axis_names if a not in mesh.manual_axes), batch_shape(context.avals_in, mapped)
    split = jax.P(axes) if size and axes and size[0] % math.prod(mesh.shape[a] for a in axes) == 0 else jax.P()
    specs = tuple(split if is_mapped else jax.P() for is_mapped in mapped)
    if axes:
        function = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=split, axis_names=set(axes), check_vma=False
        )
    context = context.replace(avals_in=[jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in])
    return mlir.lower_fun(function, multiple_results=True)(context, *operands)


def _in_groups(kernel: Kernel, mapped: tuple[bool, ...], *operands: Array) -> list[Array]:
    """A loop over groups of members, each of which fills the lanes."""
    count, dtype, (size,) = kernel.tables.num_leaves, operands[-1].dtype, batch_shape(operands, mapped) or (1,)
    lanes = 1 if any(mapped[:count]) else kernel.lanes
    groups = -(-size // lanes)
    if isinstance(size, int):  # an exported size may be symbolic
        lanes = -(-size // groups) if size else 1

    def grouped(x: Array) -> Array:
        x = jnp.pad(x, [(0, groups * lanes - size)] + [(0, 0)] * (x.ndim - 1))
        return jnp.moveaxis(x.reshape(groups, lanes, *x.shape[1:]), 1, -1)

    def blanks() -> list[Array]:
        return [jnp.zeros((*shape, lanes), dtype) for shape in kernel.blanks]

    def on_group(operands: Sequence[Array], blanks: Sequence[Array]) -> Sequence[Array]:
        return kernel.function(kernel.tables.unflatten(x[..., 0] for x in operands[:count]), blanks, *operands[count:])

    def on_all(operands: Sequence[Array], _: Any) -> list[Array]:
        def step(i: Index, results: list[Array]) -> list[Array]:
            group = on_group([item(x, i) if is_mapped else x for x, is_mapped in zip(operands, mapped)], blanks())
            return [with_item(x, i, jnp.broadcast_to(y, x.shape[1:])) for x, y in zip(results, group)]

        return loop(0, groups, step, [jnp.zeros((groups, *shape, lanes), dtype) for shape in kernel.shapes])

    if not any(mapped):
        return [x[..., 0] for x in _as_one_function(on_group, [x[..., None] for x in operands], blanks())]
    if size == 0:
        return [jnp.zeros((0, *shape), dtype) for shape in kernel.shapes]
    results = _as_one_function(on_all, [grouped(x) if m else x[..., None] for x, m in zip(operands, mapped)], [])
    return [lax.dynamic_slice_in_dim(lax.collapse(jnp.moveaxis(x, -1, 1), 0, 2), 0, size) for x in results]


def _as_one_function(function: Callable[..., Any], operands: list[Array], blanks: list[Array]) -> Any:
    """XLA aborts on an operand that the call does not use. So each is returned, and none is seen to be a constant."""

    @jax.jit
    def kernel(operands: list[Array], blanks: list[Array]) -> Any:
        return function(operands, blanks), operands

    results = kernel(*lax.optimization_barrier((operands, blanks)))
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")[0]
