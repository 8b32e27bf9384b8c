"""From a routine and its batch to a marked call."""

import dataclasses
import functools
import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..lanes import Mapped, Routine, Shapes, batch_shape, lower_function, run_routine
from .loops import Index, item, loop, with_item

LANES = 128
"""How many members to take at once. LLVM unrolls a loop of half as many, and then fails to vectorise it."""


def has_mark() -> bool:
    """Whether this JAX can put an attribute on a call. Its function for that is experimental, and may go."""
    return _metadata_setter() is not None


def _metadata_setter() -> Any:
    try:
        return getattr(importlib.import_module("jax.experimental.xla_metadata"), "set_xla_metadata", None)
    except ImportError:
        return None


def run_natively(
    function: Callable[..., Sequence[Array]],
    tables: Any,
    *arrays: Array,
    result_shapes: Shapes,
    workspace_shapes: Shapes = (),
    keeps_workspace: bool = False,
    lanes: int,
) -> list[Array]:
    """`function(tables, workspace, *arrays)` as one native call; see `Routine`.

    Args:
        workspace_shapes: the function must use every one of these arrays. They are made outside the call, so that a
            large one is cleared by every core.
        keeps_workspace: for a function that uses little of a large workspace, and clears that part itself.
        lanes: the most members of a batch to take at once.
    """
    table_leaves, table_structure = jax.tree.flatten(tables)
    lowering = _NativeLowering(lanes)
    routine = Routine(function, table_structure, result_shapes, workspace_shapes, lowering, keeps_workspace)
    return run_routine(routine, table_leaves, arrays)


@dataclasses.dataclass(frozen=True)
class _NativeLowering:
    lanes: int

    def __call__(self, context: Any, routine: Routine, mapped: Mapped, *operands: Any) -> Any:
        if any(mapped):
            function = functools.partial(_on_batch, routine, mapped, self.lanes)
        else:
            function = functools.partial(_on_one_member, routine)
        return lower_function(context, _on_each_device(context, function, mapped), *operands)


def _on_each_device(context: Any, function: Callable[..., Any], mapped: Mapped) -> Callable[..., Any]:
    """A native call cannot hold the exchanges that the partitioner would put in it. So each device runs it alone."""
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


def _on_one_member(routine: Routine, *operands: Array) -> list[Array]:
    tables, arrays = _tables_and_arrays(routine, operands)
    workspace = _workspace(routine, lanes=1, dtype=operands[-1].dtype)
    in_one_lane = [*tables, *(x[..., None] for x in arrays)]
    results = _marked_call(functools.partial(_in_lanes, routine), in_one_lane, workspace)
    return [x[..., 0] for x in results[: len(routine.result_shapes)]]


def _on_batch(routine: Routine, mapped: Mapped, most_lanes: int, *operands: Array) -> list[Array]:
    """One native loop over chunks of the batch, each of which fills the lanes."""
    (size,) = batch_shape(operands, mapped)
    dtype = operands[-1].dtype
    if size == 0:
        return [jnp.zeros((0, *shape), dtype) for shape in routine.result_shapes]

    # Members can share the lanes only if they share the tables, which give the loops their lengths.
    tables, arrays = _tables_and_arrays(routine, operands)
    mapped_tables, mapped_arrays = _tables_and_arrays(routine, mapped)
    lanes = 1 if any(mapped_tables) else most_lanes
    chunks = -(-size // lanes)
    if isinstance(size, int):  # An exported size may be symbolic. Any other is spread evenly over the chunks.
        lanes = -(-size // chunks)

    def in_chunks(x: Array) -> Array:
        padded = jnp.pad(x, [(0, chunks * lanes - size)] + [(0, 0)] * (x.ndim - 1))
        return jnp.moveaxis(padded.reshape(chunks, lanes, *x.shape[1:]), 1, -1)

    def out_of_chunks(x: Array) -> Array:
        padded = lax.collapse(jnp.moveaxis(x, -1, 1), 0, 2)
        return lax.dynamic_slice_in_dim(padded, 0, size)

    def over_chunks(operands: Sequence[Array], _: Any) -> list[Array]:
        def step(i: Index, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
            results, kept = state
            chunk = [item(x, i) if is_mapped else x for x, is_mapped in zip(operands, mapped)]
            outputs = _in_lanes(routine, chunk, kept or _workspace(routine, lanes, dtype))
            results = [with_item(x, i, jnp.broadcast_to(y, x.shape[1:])) for x, y in zip(results, outputs)]
            return results, list(outputs[len(results) :])

        zeros = [jnp.zeros((chunks, *shape, lanes), dtype) for shape in routine.result_shapes]
        kept = _workspace(routine, lanes, dtype) if routine.keeps_workspace else []
        results, _ = loop(0, chunks, step, (zeros, kept))
        return results

    chunked = [in_chunks(x) if is_mapped else x[..., None] for x, is_mapped in zip(arrays, mapped_arrays)]
    return [out_of_chunks(x) for x in _marked_call(over_chunks, [*tables, *chunked], [])]


def _tables_and_arrays(routine: Routine, operands: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
    """Only the arrays get an axis of lanes. XLA would copy a table to give it one."""
    table_count = routine.table_structure.num_leaves
    return operands[:table_count], operands[table_count:]


def _in_lanes(routine: Routine, operands: Sequence[Array], workspace: Sequence[Array]) -> Sequence[Array]:
    tables, arrays = _tables_and_arrays(routine, operands)
    return jax.jit(routine.function)(routine.table_structure.unflatten(tables), workspace, *arrays)


def _workspace(routine: Routine, lanes: Any, dtype: Any) -> list[Array]:
    return [jnp.zeros((*shape, lanes), dtype) for shape in routine.workspace_shapes]


def _marked_call(function: Callable[..., Any], operands: list[Array], workspace: list[Array]) -> Any:
    """`function(operands, workspace)` with the mark.

    XLA aborts the process if a marked call has an operand that it does not use. So the call returns every operand, and
    a barrier stops XLA from seeing that one is a constant and moving it inside.
    """

    @jax.jit
    def native_loops(operands: list[Array], workspace: list[Array]) -> Any:
        return function(operands, workspace), operands

    outputs = native_loops(*lax.optimization_barrier((operands, workspace)))
    set_xla_metadata = _metadata_setter()
    results, _ = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return results
