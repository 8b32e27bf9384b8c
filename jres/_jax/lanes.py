"""Functions in plain JAX that see a batch as the last axis of their arrays.

`vmap` puts a batch first. An elimination reads and writes scattered entries, and each of those then touches as many
distant places as there are members. With the batch last, an entry of all members is one short run of memory, which a
GPU handles in one coalesced access.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .routines import Mapped, Shapes, batch_shape, halves, lower_function, run_routine


def with_batch_last(function: Callable[..., Any], tables: Any, *arrays: Any, like: Any) -> Any:
    """`function(tables, *arrays)`, where each leaf of the arrays has one more axis at the back.

    `like` is a pytree with the structure and the shapes of the result, without that axis.
    """
    table_leaves, table_structure = jax.tree.flatten(tables)
    array_leaves, array_structure = jax.tree.flatten(arrays)
    result_leaves, result_structure = jax.tree.flatten(like)

    def on_leaves(tables: Sequence[Array], *leaves: Array) -> list[Array]:
        arrays = jax.tree.unflatten(array_structure, leaves)
        return jax.tree.leaves(function(jax.tree.unflatten(table_structure, tables), *arrays))

    routine = _InLanes(
        on_leaves, len(table_leaves), tuple(leaf.shape for leaf in result_leaves), array_leaves[-1].dtype
    )
    return jax.tree.unflatten(result_structure, run_routine(routine, table_leaves, array_leaves))


@dataclasses.dataclass(frozen=True)
class _InLanes:
    """A `Routine`."""

    function: Callable[..., Sequence[Array]]
    table_count: int
    result_shapes: Shapes
    result_dtype: Any

    def with_tangents(self) -> "_InLanes":
        return dataclasses.replace(self, function=_with_tangents(self.function), result_shapes=2 * self.result_shapes)

    def lower(self, context: Any, mapped: Mapped, *operands: Any) -> Any:
        if not any(mapped):
            return lower_function(context, self._on_one_member, *operands)
        if any(mapped[: self.table_count]):  # Members with tables of their own touch different entries anyway.
            axes = tuple(0 if is_mapped else None for is_mapped in mapped)
            return lower_function(context, jax.vmap(self._on_one_member, axes), *operands)
        return lower_function(context, functools.partial(self._on_shared_tables, mapped), *operands)

    def _on_one_member(self, *operands: Array) -> list[Array]:
        arrays = [x[..., None] for x in operands[self.table_count :]]
        return [x[..., 0] for x in self.function(operands[: self.table_count], *arrays)]

    def _on_shared_tables(self, mapped: Mapped, *operands: Array) -> list[Array]:
        size = batch_shape(operands, mapped)
        arrays = [
            jnp.moveaxis(x, 0, -1) if is_mapped else jnp.broadcast_to(x[..., None], x.shape + size)
            for x, is_mapped in zip(operands[self.table_count :], mapped[self.table_count :])
        ]
        return [jnp.moveaxis(x, -1, 0) for x in self.function(operands[: self.table_count], *arrays)]


@functools.lru_cache(64)  # The same function object lets JAX reuse what it has compiled.
def _with_tangents(function: Callable[..., Sequence[Array]]) -> Callable[..., Sequence[Array]]:
    def function_with_tangents(tables: Sequence[Array], *arrays: Array) -> Sequence[Array]:
        results, tangents = jax.jvp(functools.partial(jax.jit(function), tables), *halves(arrays))
        return *results, *tangents

    return function_with_tangents
