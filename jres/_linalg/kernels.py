"""Nests of loops that a CPU runs as one native function.

XLA starts each operation of a loop by itself, in about 50 ns, and compiles each apart. But it compiles a loop that
moves few bytes as a whole, and marks the call with an attribute. A kernel is a call with that mark, so its loops can
have the lengths that the data gives, with no padding. Other devices ignore the mark.

A kernel may slice, update slices and do elementwise arithmetic. Products, scatters and long sums belong to libraries
that it cannot call. `vmap` would turn its slices into those, so a batch is noted and dealt with in the lowering.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Shaped, UInt32

from .products import added

Index = UInt32[Array, ""]
"""Unsigned, so that a slice has only one bound to check."""
Shapes = tuple[tuple[int, ...], ...]

LANES = 128
"""LLVM unrolls a loop of half as many, and then fails to vectorise it."""


class _Kernel(NamedTuple):
    function: Callable[..., Sequence[Array]]
    tables: Any
    """The structure of the first argument."""
    shapes: Shapes
    lanes: int


def run_kernel(
    function: Callable[..., Sequence[Array]], shapes: Shapes, tables: Any, *arrays: Array, lanes: int
) -> list[Array]:
    """`function(tables, *arrays)`, whose results have these shapes. It has forward derivatives alone.

    Args:
        function: it sees each array with one more axis at the back, for members of a batch that share the tables.
            That axis has length 1 where they share the array too.
        tables: a pytree of integers.
        lanes: the most members to take at once.
    """
    leaves, structure = jax.tree.flatten(tables)
    kernel = _Kernel(function, structure, shapes, lanes)
    return _kernel_p.bind(*leaves, *arrays, kernel=kernel, mapped=(False,) * (len(leaves) + len(arrays)))


def loop(start: Any, stop: Any, step: Callable[[Index, Any], Any], state: Any) -> Any:
    start, stop = (jnp.asarray(bound, jnp.uint32) for bound in (start, stop))
    return lax.while_loop(lambda s: lax.lt(s[0], stop), lambda s: (s[0] + 1, step(*s)), (start, state))[1]


def item(x: Shaped[Array, "n ..."], i: Index) -> Shaped[Array, "..."]:
    return lax.dynamic_index_in_dim(x, i, keepdims=False, allow_negative_indices=False)


def with_item(x: Shaped[Array, "n ..."], i: Index, value: Shaped[Array, "..."]) -> Shaped[Array, "n ..."]:
    return lax.dynamic_update_index_in_dim(x, value, i, 0, allow_negative_indices=False)


def _size(operands: Sequence[Any], mapped: Sequence[bool]) -> tuple[Any, ...]:
    return next((x.shape[:1] for x, is_mapped in zip(operands, mapped) if is_mapped), ())


def _results(*operands: Any, kernel: _Kernel, mapped: tuple[bool, ...]) -> list[Any]:
    """Their types name the mesh, and vary along any manual axis that an operand does."""
    size, dtype = _size(operands, mapped), operands[-1].dtype

    def results(*operands: Array) -> list[Array]:
        everything = added(jnp.zeros_like(x, dtype, shape=()) for x in operands)
        return [jnp.broadcast_to(everything, (*size, *shape)) for shape in kernel.shapes]

    return jax.make_jaxpr(results)(*operands).out_avals


def _lower(context: Any, *operands: Any, kernel: _Kernel, mapped: tuple[bool, ...]) -> Any:
    """On several devices each runs the kernel by itself, since it cannot hold the partitioner's exchanges."""
    function = functools.partial(_in_groups, kernel, mapped)
    mesh = next((x.sharding.mesh for x in context.avals_in if x.sharding.mesh.axis_names), None)
    if mesh is None and (devices := getattr(context.module_context.axis_context, "num_devices", 1)) > 1:
        mesh = jax.sharding.AbstractMesh((devices,), ("devices",))
    if mesh is None:
        return mlir.lower_fun(function, multiple_results=True)(context, *operands)

    axes, size = tuple(a for a in mesh.axis_names if a not in mesh.manual_axes), _size(context.avals_in, mapped)
    split = jax.P(axes) if size and axes and size[0] % math.prod(mesh.shape[a] for a in axes) == 0 else jax.P()
    specs = tuple(split if is_mapped else jax.P() for is_mapped in mapped)
    if axes:
        function = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=split, axis_names=set(axes), check_vma=False
        )
    context = context.replace(avals_in=[jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in])
    return mlir.lower_fun(function, multiple_results=True)(context, *operands)


def _in_groups(kernel: _Kernel, mapped: tuple[bool, ...], *operands: Array) -> list[Array]:
    """A loop over groups of members, each of which fills the lanes."""
    count, (size,) = kernel.tables.num_leaves, _size(operands, mapped) or (1,)
    lanes = 1 if any(mapped[:count]) else kernel.lanes
    groups = -(-size // lanes)
    if isinstance(size, int):  # an exported size may be symbolic
        lanes = -(-size // groups) if size else 1

    def grouped(x: Array) -> Array:
        x = jnp.pad(x, [(0, groups * lanes - size)] + [(0, 0)] * (x.ndim - 1))
        return jnp.moveaxis(x.reshape(groups, lanes, *x.shape[1:]), 1, -1)

    def on_group(*operands: Array) -> Sequence[Array]:
        return kernel.function(kernel.tables.unflatten(x[..., 0] for x in operands[:count]), *operands[count:])

    def on_all(*operands: Array) -> list[Array]:
        def step(i: Index, results: list[Array]) -> list[Array]:
            group = on_group(*(item(x, i) if is_mapped else x for x, is_mapped in zip(operands, mapped)))
            return [with_item(x, i, jnp.broadcast_to(y, x.shape[1:])) for x, y in zip(results, group)]

        return loop(0, groups, step, [jnp.zeros((groups, *shape, lanes), dtype) for shape in kernel.shapes])

    dtype = operands[-1].dtype
    if not any(mapped):
        return [x[..., 0] for x in _as_one_function(on_group, *(x[..., None] for x in operands))]
    if size == 0:
        return [jnp.zeros((0, *shape), dtype) for shape in kernel.shapes]
    results = _as_one_function(on_all, *(grouped(x) if m else x[..., None] for x, m in zip(operands, mapped)))
    return [lax.dynamic_slice_in_dim(lax.collapse(jnp.moveaxis(x, -1, 1), 0, 2), 0, size) for x in results]


def _as_one_function(function: Callable[..., Any], *operands: Array) -> Any:
    """XLA aborts on an operand that the call does not use. So each is returned, and none is seen to be a constant."""

    @jax.jit
    def kernel(*operands: Array) -> Any:
        return function(*operands), operands

    return set_xla_metadata(kernel(*lax.optimization_barrier(operands)), xla_cpu_small_call="true", inlineable="false")[
        0
    ]


def _evaluate(*operands: Any, **options: Any) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(*operands, **options)


@functools.partial(jax.jit, static_argnames=("kernel", "mapped"))
def _compiled(*operands: Any, kernel: _Kernel, mapped: tuple[bool, ...]) -> list[Array]:
    return _kernel_p.bind(*operands, kernel=kernel, mapped=mapped)


@functools.lru_cache(64)
def _with_tangents(function: Callable[..., Sequence[Array]]) -> Callable[..., Sequence[Array]]:
    def both(tables: Any, *arrays: Array) -> Sequence[Array]:
        lanes, half = max(x.shape[-1] for x in arrays), len(arrays) // 2
        arrays = tuple(jnp.broadcast_to(x, (*x.shape[:-1], lanes)) for x in arrays)
        results, tangents = jax.jvp(functools.partial(function, tables), arrays[:half], arrays[half:])
        return *results, *tangents

    return both


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, kernel: _Kernel, mapped: tuple[bool, ...]) -> Any:
    count, results = kernel.tables.num_leaves, len(kernel.shapes)
    kernel = kernel._replace(function=_with_tangents(kernel.function), shapes=2 * kernel.shapes)
    moving = map(ad.instantiate_zeros, tangents[count:])
    both = _kernel_p.bind(*primals, *moving, kernel=kernel, mapped=mapped + mapped[count:])
    return both[:results], both[results:]


def _batch(operands: Sequence[Any], axes: Sequence[Any], *, kernel: _Kernel, mapped: tuple[bool, ...]) -> Any:
    """Nested batches become one."""
    operands = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes)]
    now = [axis is not None for axis in axes]
    inner = next((x.shape[new : new + 1] for x, new, old in zip(operands, now, mapped) if old), ())
    sizes = *_size(operands, now), *inner

    def merged(x: Array, new: bool, old: bool) -> Array:
        x = jnp.expand_dims(x, [i for i, has in enumerate((new, old)[: len(sizes)]) if not has])
        return lax.collapse(jnp.broadcast_to(x, (*sizes, *x.shape[len(sizes) :])), 0, len(sizes))

    operands = [merged(x, new, old) if new or old else x for x, new, old in zip(operands, now, mapped)]
    results = _kernel_p.bind(*operands, kernel=kernel, mapped=tuple(map(any, zip(now, mapped))))
    return [x.reshape(*sizes, *x.shape[1:]) for x in results], [0] * len(results)


_kernel_p = core.Primitive("jres_kernel")
_kernel_p.multiple_results = True
_kernel_p.def_impl(_evaluate)
_kernel_p.def_abstract_eval(_results)
mlir.register_lowering(_kernel_p, _lower)
ad.primitive_jvps[_kernel_p] = _jvp
batching.primitive_batchers[_kernel_p] = _batch
