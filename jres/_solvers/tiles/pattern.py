"""Where the tiles lie, and how a kernel finds them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..._linalg.kernels import Index, item, loop
from ..._linalg.products import Table


class Border(NamedTuple):
    """A group's tiles with later groups."""

    first: Index
    size: Index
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
    """For each tile of a border, where its group meets that of each tile before it, and then itself if it can."""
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
        return loop(0, count, lambda k, state: step(count - 1 - k if reverse else k, state), state)

    def over_targets(self, border: Border, i: Index, step: Callable[[Index, Index, Any], Any], state: Any) -> Any:
        """`step(j, target, state)` for the pairs of a border's tile i."""
        count = i + 1 if self.width > 1 else i
        first = border.first_target + ((count * (count - 1)) >> 1)
        return loop(0, count, lambda j, state: step(j, _read(self.targets, first + j), state), state)

    def over_terms(self, grounded: bool, step: Callable[[Index, tuple[Index, ...], Any], Any], state: Any) -> Any:
        """`step(term, (tile, row, column), state)` for the links, and then from each slot to the ground."""
        width = self.width

        def on_link(i: Index, state: Any) -> Any:
            entry = _read(self.links, i)
            return step(i, (entry // width**2, entry // width % width, entry % width), state)

        def on_slot(slot: Index, state: Any) -> Any:
            border = self.border(slot // width)
            return step(len(self.links) + slot, (border.first + border.size, jnp.uint32(0), slot % width), state)

        state = loop(0, _read(self.counts, 1), on_link, state)
        return loop(0, _read(self.counts, 0) * width, on_slot, state) if grounded else state

    def border(self, k: Index, grounded: bool = False) -> Border:
        (first, first_target), (stop, _) = _read(self.starts, k), _read(self.starts, k + 1)
        return Border(first, stop - first - int(not grounded), first_target)

    def row(self, tile: Index) -> Index:
        return _read(self.rows, tile)


def _read(table: Table, i: Index | int) -> Array:
    return item(table, jnp.asarray(i, jnp.uint32)).astype(jnp.uint32)
