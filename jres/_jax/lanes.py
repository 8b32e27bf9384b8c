"""Routines that see a batch as the last axis of their arrays.

`vmap` puts a batch first. An elimination reads and writes scattered entries, and each of those then touches as many
distant places as there are members. With the batch last, an entry of all members is one short run of memory, which a
CPU handles in the lanes of its vector registers and a GPU in one coalesced access.

So a routine is bound as a primitive, whose batching rule only notes which operands are mapped. The routine is traced
once, when the program is lowered and the whole batch is known.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Shapes = tuple[tuple[int, ...], ...]
Mapped = tuple[bool, ...]
"""For each operand, whether it has a batch as its first axis."""


class Routine(NamedTuple):
    """All that the primitive knows of a call, besides its operands: first the tables, and then the arrays."""

    function: Callable[..., Sequence[Array]]
    """`function(tables, workspace, *arrays)`. The workspace, the arrays and the results have lanes as their last axis.

    That axis has length 1 for an array that all members share.
    """
    table_structure: Any
    """The pytree that the tables, which hold integers, are put back into."""
    result_shapes: Shapes
    workspace_shapes: Shapes
    """Of the arrays of zeros that the function is given to work in."""
    lower: Callable[..., Any]
    """`lower(context, routine, mapped, *operands)`, which decides how the members are dealt out to the lanes."""
    keeps_workspace: bool = False
    """Whether the function returns the workspace after its results. The next members then get it as it was left."""


def run_routine(routine: Routine, tables: Sequence[Array], arrays: Sequence[Array]) -> list[Array]:
    """The routine's results, in the dtype of its last array. They have derivatives in forward mode alone."""
    operands = [*tables, *arrays]
    return _routine_p.bind(*operands, routine=routine, mapped=(False,) * len(operands))


def with_batch_last(function: Callable[..., Any], tables: Any, *arrays: Any, like: Any) -> Any:
    """`function(tables, *arrays)` in plain JAX, where each leaf of the arrays has one more axis at the back.

    `like` is a pytree with the structure and the shapes of the result, without that axis.
    """
    table_leaves, table_structure = jax.tree.flatten(tables)
    array_leaves, array_structure = jax.tree.flatten(arrays)
    result_leaves, result_structure = jax.tree.flatten(like)

    def on_leaves(tables: Any, _: Any, *leaves: Array) -> list[Array]:
        return jax.tree.leaves(function(tables, *jax.tree.unflatten(array_structure, leaves)))

    shapes = tuple(leaf.shape for leaf in result_leaves)
    routine = Routine(on_leaves, table_structure, shapes, workspace_shapes=(), lower=_lower_in_plain_jax)
    return jax.tree.unflatten(result_structure, run_routine(routine, table_leaves, array_leaves))


def batch_shape(operands: Sequence[Any], mapped: Sequence[bool]) -> tuple[Any, ...]:
    """The size of the batch, as a shape. It is empty if no operand is mapped."""
    for operand, is_mapped in zip(operands, mapped):
        if is_mapped:
            return operand.shape[:1]
    return ()


def lower_function(context: Any, function: Callable[..., Sequence[Array]], *operands: Any) -> Any:
    """Lower a JAX function in place of the primitive. It sees plain shapes, without their sharding."""
    shapes = [jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in]
    return mlir.lower_fun(function, multiple_results=True)(context.replace(avals_in=shapes), *operands)


def _lower_in_plain_jax(context: Any, routine: Routine, mapped: Mapped, *operands: Any) -> Any:
    table_count = routine.table_structure.num_leaves

    def in_lanes(tables: Sequence[Array], arrays: Sequence[Array]) -> Sequence[Array]:
        return routine.function(routine.table_structure.unflatten(tables), (), *arrays)

    def on_one_member(*operands: Array) -> list[Array]:
        arrays = [x[..., None] for x in operands[table_count:]]
        return [x[..., 0] for x in in_lanes(operands[:table_count], arrays)]

    def on_shared_tables(*operands: Array) -> list[Array]:
        size = batch_shape(operands, mapped)
        arrays = [
            jnp.moveaxis(x, 0, -1) if is_mapped else jnp.broadcast_to(x[..., None], x.shape + size)
            for x, is_mapped in zip(operands[table_count:], mapped[table_count:])
        ]
        return [jnp.moveaxis(x, -1, 0) for x in in_lanes(operands[:table_count], arrays)]

    if not any(mapped):
        return lower_function(context, on_one_member, *operands)
    if any(mapped[:table_count]):  # Members with tables of their own touch different entries, so lanes gain nothing.
        axes = tuple(0 if is_mapped else None for is_mapped in mapped)
        return lower_function(context, jax.vmap(on_one_member, axes), *operands)
    return lower_function(context, on_shared_tables, *operands)


def _lower(context: Any, *operands: Any, routine: Routine, mapped: Mapped) -> Any:
    return routine.lower(context, routine, mapped, *operands)


def _result_types(*operands: Any, routine: Routine, mapped: Mapped) -> list[Any]:
    """Under `shard_map`, a result must name the mesh and vary along every axis that an operand does.

    JAX works that out for us if we trace a stand-in whose results depend on all the operands.
    """
    size = batch_shape(operands, mapped)
    dtype = operands[-1].dtype

    def stand_in(*operands: Array) -> list[Array]:
        zero = sum(jnp.zeros_like(x, dtype, shape=()) for x in operands)
        return [jnp.broadcast_to(zero, (*size, *shape)) for shape in routine.result_shapes]

    return jax.make_jaxpr(stand_in)(*operands).out_avals


def _evaluate(*operands: Any, routine: Routine, mapped: Mapped) -> list[Array]:
    """A routine exists only in lowered form, so it is compiled even where the user has disabled `jit`."""
    with jax.disable_jit(False):
        return _compiled(*operands, routine=routine, mapped=mapped)


@functools.partial(jax.jit, static_argnames=("routine", "mapped"))
def _compiled(*operands: Any, routine: Routine, mapped: Mapped) -> list[Array]:
    return _routine_p.bind(*operands, routine=routine, mapped=mapped)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, routine: Routine, mapped: Mapped) -> Any:
    """The derivative is another routine, which carries a tangent beside each array."""
    table_count = routine.table_structure.num_leaves
    with_tangents = routine._replace(
        function=_with_tangents(routine.function, len(routine.result_shapes)),
        result_shapes=2 * routine.result_shapes,
        workspace_shapes=2 * routine.workspace_shapes,
    )
    array_tangents = [ad.instantiate_zeros(tangent) for tangent in tangents[table_count:]]
    results = _routine_p.bind(*primals, *array_tangents, routine=with_tangents, mapped=mapped + mapped[table_count:])
    return _halves(results)


@functools.lru_cache(64)  # The same function object lets JAX reuse what it has compiled.
def _with_tangents(function: Callable[..., Sequence[Array]], count: int) -> Callable[..., Sequence[Array]]:
    def function_with_tangents(tables: Any, workspace: Sequence[Array], *arrays: Array) -> Sequence[Array]:
        # `jvp` needs a tangent to have its primal's shape, but only one of the two may have been mapped.
        lanes = max(x.shape[-1] for x in arrays)
        primals, tangents = _halves([jnp.broadcast_to(x, (*x.shape[:-1], lanes)) for x in arrays])
        primal_workspace, tangent_workspace = _halves(workspace)
        outputs, output_tangents = jax.jvp(
            functools.partial(jax.jit(function), tables), (primal_workspace, *primals), (tangent_workspace, *tangents)
        )
        # The first `count` outputs are results, and any others are the workspace.
        return *outputs[:count], *output_tangents[:count], *outputs[count:], *output_tangents[count:]

    return function_with_tangents


def _halves(arrays: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    half = len(arrays) // 2
    return list(arrays[:half]), list(arrays[half:])


def _batch(_: Any, operands: Sequence[Any], axes: Sequence[Any], *, routine: Routine, mapped: Mapped) -> Any:
    """Move the new batch to the front. If there is a batch already, the two are merged into one."""
    newly_mapped = [axis is not None for axis in axes]
    if not any(newly_mapped):
        results = _routine_p.bind(*operands, routine=routine, mapped=mapped)
        return results, [None] * len(results)

    operands = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes)]
    outer_size = batch_shape(operands, newly_mapped)
    one_outer_member = [
        jax.ShapeDtypeStruct(x.shape[1:], x.dtype) if is_new else x for x, is_new in zip(operands, newly_mapped)
    ]
    inner_size = batch_shape(one_outer_member, mapped)
    sizes = outer_size + inner_size

    def merged(x: Array, has_outer: bool, has_inner: bool) -> Array:
        if not (has_outer or has_inner):
            return x
        if not has_outer:
            x = x[None]
        if inner_size and not has_inner:
            x = x[:, None]
        x = jnp.broadcast_to(x, sizes + x.shape[len(sizes) :])
        return lax.collapse(x, 0, len(sizes))

    operands = [merged(x, new, old) for x, new, old in zip(operands, newly_mapped, mapped)]
    now_mapped = tuple(new or old for new, old in zip(newly_mapped, mapped))
    results = _routine_p.bind(*operands, routine=routine, mapped=now_mapped)
    return [x.reshape(*sizes, *x.shape[1:]) for x in results], [0] * len(results)


_routine_p = core.Primitive("jres_routine")
_routine_p.multiple_results = True
_routine_p.def_impl(_evaluate)
_routine_p.def_abstract_eval(_result_types)
mlir.register_lowering(_routine_p, _lower)
ad.primitive_jvps[_routine_p] = _jvp
batching.fancy_primitive_batchers[_routine_p] = _batch
