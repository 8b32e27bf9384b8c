"""The primitive. Its rules only rearrange operands, so a kernel is traced once, when it is lowered."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from ..products import added
from .lowering import Kernel, Shapes, batch_shape, lower


def run_kernel(
    function: Callable[..., Sequence[Array]],
    shapes: Shapes,
    tables: Any,
    *arrays: Array,
    blanks: Shapes = (),
    lanes: int,
) -> list[Array]:
    """`function(tables, blanks, *arrays)`, whose results have these shapes. It has forward derivatives alone.

    Args:
        function: it sees each array with one more axis at the back, for members of a batch that share the tables.
            That axis has length 1 where they share the array too.
        tables: a pytree of integers.
        blanks: the shapes of arrays of zeros that it must use. Made outside, a large one is cleared by every core.
        lanes: the most members to take at once.
    """
    leaves, structure = jax.tree.flatten(tables)
    kernel = Kernel(function, structure, shapes, blanks, lanes)
    return _kernel_p.bind(*leaves, *arrays, kernel=kernel, mapped=(False,) * (len(leaves) + len(arrays)))


def _results(*operands: Any, kernel: Kernel, mapped: tuple[bool, ...]) -> list[Any]:
    """Their types name the mesh, and vary along any manual axis that an operand does."""
    size, dtype = batch_shape(operands, mapped), operands[-1].dtype

    def results(*operands: Array) -> list[Array]:
        everything = added(jnp.zeros_like(x, dtype, shape=()) for x in operands)
        return [jnp.broadcast_to(everything, (*size, *shape)) for shape in kernel.shapes]

    return jax.make_jaxpr(results)(*operands).out_avals


def _evaluate(*operands: Any, **options: Any) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(*operands, **options)


@functools.partial(jax.jit, static_argnames=("kernel", "mapped"))
def _compiled(*operands: Any, kernel: Kernel, mapped: tuple[bool, ...]) -> list[Array]:
    return _kernel_p.bind(*operands, kernel=kernel, mapped=mapped)


@functools.lru_cache(64)
def _with_tangents(function: Callable[..., Sequence[Array]]) -> Callable[..., Sequence[Array]]:
    def both(tables: Any, blanks: Sequence[Array], *arrays: Array) -> Sequence[Array]:
        lanes, half = max(x.shape[-1] for x in arrays), len(arrays) // 2
        arrays = tuple(jnp.broadcast_to(x, (*x.shape[:-1], lanes)) for x in arrays)
        primals = list(blanks[: len(blanks) // 2]), *arrays[:half]
        results, tangents = jax.jvp(
            functools.partial(function, tables), primals, (list(blanks[len(blanks) // 2 :]), *arrays[half:])
        )
        return *results, *tangents

    return both


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, kernel: Kernel, mapped: tuple[bool, ...]) -> Any:
    count, results = kernel.tables.num_leaves, len(kernel.shapes)
    kernel = kernel._replace(
        function=_with_tangents(kernel.function), shapes=2 * kernel.shapes, blanks=2 * kernel.blanks
    )
    moving = map(ad.instantiate_zeros, tangents[count:])
    both = _kernel_p.bind(*primals, *moving, kernel=kernel, mapped=mapped + mapped[count:])
    return both[:results], both[results:]


def _batch(operands: Sequence[Any], axes: Sequence[Any], *, kernel: Kernel, mapped: tuple[bool, ...]) -> Any:
    """Nested batches become one."""
    operands = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes)]
    now = [axis is not None for axis in axes]
    inner = next((x.shape[new : new + 1] for x, new, old in zip(operands, now, mapped) if old), ())
    sizes = *batch_shape(operands, now), *inner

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
mlir.register_lowering(_kernel_p, lower)
ad.primitive_jvps[_kernel_p] = _jvp
batching.primitive_batchers[_kernel_p] = _batch
