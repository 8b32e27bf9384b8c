"""A primitive for routines that take a whole batch at once.

Its batching rule only notes which operands are mapped. The routine is consulted when the program is lowered, and the
whole batch is known. `lanes` and `foreign` are the two kinds of routine.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Shapes = tuple[tuple[int, ...], ...]
Mapped = tuple[bool, ...]
"""For each operand, whether it has a batch as its first axis."""


@runtime_checkable
class Routine(Protocol):
    """All that the primitive knows of a call, besides its operands: first the tables, and then the arrays."""

    @property
    def table_count(self) -> int:
        """Tables are constants, and have no derivative."""

    @property
    def result_shapes(self) -> Shapes:
        """For one member."""

    @property
    def result_dtype(self) -> Any: ...

    def with_tangents(self) -> "Routine":
        """The routine that takes a tangent for each array after those, and returns one for each result likewise."""

    def lower(self, context: Any, mapped: Mapped, *operands: Any) -> Any:
        """A lowering rule, which `lower_function` helps to write."""


def run_routine(routine: Routine, tables: Sequence[Array], arrays: Sequence[Array]) -> list[Array]:
    """The results of a `Routine`. They have derivatives in forward mode alone."""
    operands = [*tables, *arrays]
    return _routine_p.bind(*operands, routine=routine, mapped=(False,) * len(operands))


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


def _lower(context: Any, *operands: Any, routine: Routine, mapped: Mapped) -> Any:
    return routine.lower(context, mapped, *operands)


def _result_types(*operands: Any, routine: Routine, mapped: Mapped) -> list[Any]:
    """Under `shard_map`, a result must name the mesh and vary along every axis that an operand does.

    JAX works that out for us if we trace a stand-in whose results depend on all the operands.
    """
    size = batch_shape(operands, mapped)

    def stand_in(*operands: Array) -> list[Array]:
        zero = sum(jnp.zeros_like(x, routine.result_dtype, shape=()) for x in operands)
        return [jnp.broadcast_to(zero, (*size, *shape)) for shape in routine.result_shapes]

    with jax.enable_x64():  # JAX may ask again outside `call_in_float64`.
        return jax.make_jaxpr(stand_in)(*operands).out_avals


def _evaluate(*operands: Any, routine: Routine, mapped: Mapped) -> list[Array]:
    """A routine exists only in lowered form, so it is compiled even where the user has disabled `jit`."""
    with jax.disable_jit(False):
        return _compiled(*operands, routine=routine, mapped=mapped)


@functools.partial(jax.jit, static_argnames=("routine", "mapped"))
def _compiled(*operands: Any, routine: Routine, mapped: Mapped) -> list[Array]:
    return _routine_p.bind(*operands, routine=routine, mapped=mapped)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, routine: Routine, mapped: Mapped) -> Any:
    tables = routine.table_count
    array_tangents = [ad.instantiate_zeros(tangent) for tangent in tangents[tables:]]
    now_mapped = mapped + mapped[tables:]
    return halves(_routine_p.bind(*primals, *array_tangents, routine=routine.with_tangents(), mapped=now_mapped))


def halves(arrays: Sequence[Array]) -> tuple[list[Array], list[Array]]:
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

    def merged(x: Any, has_outer: bool, has_inner: bool) -> Any:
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
