"""Where the tiles lie, and how a kernel finds them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..._linalg.kernels import Index, item, loop, loop_down
from ..._linalg.products import Table


class Border(NamedTuple):
    """A group's tiles with later groups."""

    first: Index
    size: Index
    """With the ground's tile, or without it."""
    last: Index
    """Where the ground's tile stands in the border."""
    first_target: Index


class Pattern(eqx.Module):
    """Tile 0 is spare. Then each group has one for the pairs within it, unless it is one vertex. The borders follow.

    A border ends with a tile whose first row is the ground's. Without a ground the loops stop short of it.
    """

    counts: Int[Table, "*batch 2"]
    """How many groups and links come before the padding."""
    starts: Int[Table, "*batch groups_and_one 2"]
    """Each border's first tile, and its first target."""
    rows: Int[Table, "*batch tiles"]
    """The later group of each tile of a border."""
    targets: Int[Table, "*batch pairs"]
    """For each tile of a border, from the last: where its group meets itself, if it can, and each later one.

    Those lie in one border, in rising order, so that a loop over them streams through memory.
    """
    links: Int[Table, "*batch links"]
    """Where each link is stored, in single entries."""
    width: int = eqx.field(static=True)

    @property
    def groups(self) -> int:
        return self.starts.shape[-2] - 1

    @property
    def longest_border(self) -> int:
        """A bound, from the shapes alone."""
        return min(self.groups, math.isqrt(2 * self.targets.shape[-1]) + 1)

    def member(self, i: int) -> "Pattern":
        return jax.tree.map(lambda table: table[i], self)

    def over_groups(self, step: Callable[[Index, Any], Any], state: Any, reverse: bool = False) -> Any:
        count = _read(self.counts, 0)
        return loop_down(count, step, state) if reverse else loop(0, count, step, state)

    def over_targets(self, border: Border, j: Index, step: Callable[[Index, Index, Any], Any], state: Any) -> Any:
        """`step(i, target, state)` for the tiles i that a border's tile j meets."""
        return loop(j + int(self.width == 1), border.size, lambda i, x: step(i, self.target(border, j, i), x), state)

    def target(self, border: Border, j: Index, i: Index) -> Index:
        count = border.last - j + int(self.width > 1)
        return _read(self.targets, border.first_target + ((count * (count + 1)) >> 1) - 1 - border.last + i)

    def over_terms(self, grounded: bool, step: Callable[[Index, tuple[Index, ...], Any], Any], state: Any) -> Any:
        """`step(term, (tile, row, column), state)` for the links, and then from each slot to the ground."""
        width = self.width

        def on_link(i: Index, state: Any) -> Any:
            entry = _read(self.links, i)
            return step(i, (entry // width**2, entry // width % width, entry % width), state)

        def on_slot(slot: Index, state: Any) -> Any:
            border = self.border(slot // width)
            return step(len(self.links) + slot, (border.first + border.last, jnp.uint32(0), slot % width), state)

        state = loop(0, _read(self.counts, 1), on_link, state)
        return loop(0, _read(self.counts, 0) * width, on_slot, state) if grounded else state

    def border(self, k: Index, grounded: bool = False) -> Border:
        (first, first_target), (stop, _) = _read(self.starts, k), _read(self.starts, k + 1)
        return Border(first, stop - first - int(not grounded), stop - first - 1, first_target)

    def row(self, tile: Index) -> Index:
        return _read(self.rows, tile)


def _read(table: Table, i: Index | int) -> Array:
    return item(table, jnp.asarray(i, jnp.uint32)).astype(jnp.uint32)
