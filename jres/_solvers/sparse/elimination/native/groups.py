"""The work within one group of rows. Seen from there, the group's whole border is one more row, called the outside.

In this folder, let P hold the shares that the group's rows pass to each other. U = (I − Pᵀ)⁻¹ is the inverse of
the group's unit triangular factor, and U c is what a column c of the border has become by the time that each row is
eliminated. So the rows are taken one by one only within the group, and the border is dealt with by products with U.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ....._jax.native import Index, item, loop, loop_down, with_item
from ....._linalg.products import with_window
from ..rules import Recurrence, Rule, divide, fill_factors, ldl_pivot
from .tiles import Tile, product, total, transposed


class GroupFactor(NamedTuple):
    """An eliminated group. Each of its rows is [pivot, shares within, share of the outside, row of U].

    A group of one row has only its pivot.
    """

    packed: Tile

    @staticmethod
    def packed_columns(width: int) -> int:
        return 1 if width == 1 else 2 * width + 2

    @property
    def width(self) -> int:
        return len(self.packed)

    @property
    def pivots(self) -> Tile:
        return self.packed[:, :1]

    @property
    def shares(self) -> Tile:
        return self.packed[:, 1 : self.width + 2]

    @property
    def _inverse(self) -> Tile:
        return self.packed[:, self.width + 2 :]

    def u_times(self, x: Tile) -> Tile:
        return x if self.width == 1 else product(self._inverse, x)

    def u_transposed_times(self, x: Tile) -> Tile:
        return x if self.width == 1 else product(transposed(self._inverse), x)

    def times_u(self, x: Tile) -> Tile:
        return x if self.width == 1 else product(x, self._inverse)

    def times_u_transposed(self, x: Tile) -> Tile:
        return x if self.width == 1 else product(x, transposed(self._inverse))


class GroupResults(NamedTuple):
    diagonal_tile: Tile | None
    """The lower triangle of the results within the group, with half of their diagonal. None if there are none."""
    to_outside: Tile | None
    """A row that is to be added to the results between the group and each row of its border."""


def eliminate_group(rule: Rule, block: Tile, outside: Tile) -> GroupFactor:
    """The forward sweep within a group.

    Args:
        block: the entries within the group, of which the upper triangle counts.
        outside: for the graph rule, each row's conductance to the whole border. For the LDL rule, zeros.
    """
    width = len(block)
    if width == 1:
        return GroupFactor(outside if rule is Rule.GRAPH else ldl_pivot(block))

    def pivots_of(rows: Tile, columns: Tile, is_diagonal: Array) -> Tile:
        if rule is Rule.GRAPH:
            return total(columns, 1)
        return ldl_pivot(total(jnp.where(is_diagonal, rows[:, :width], 0), 1))

    def eliminate_row(k: Index, rows: Tile) -> Tile:
        row = item(rows, k)[None]
        column = jnp.where(item(_is_later(width), k)[None], row[:, : width + 1], 0)
        pivot = pivots_of(row, column, item(_is_diagonal(width, width), k)[None])
        left, _ = fill_factors(column[:, :width], pivot)
        _, right = fill_factors(row, pivot)
        return rows + transposed(left) * right

    # The row operations that eliminate the block turn an identity beside it into U.
    identity = jnp.broadcast_to(np.eye(width, dtype=block.dtype)[..., None], block.shape)
    rows = loop(0, width - 1, eliminate_row, jnp.concatenate([block, outside, identity], axis=1))
    columns = jnp.where(_is_later(width), rows[:, : width + 1], 0)
    pivots = pivots_of(rows, columns, _is_diagonal(width, width))
    return GroupFactor(jnp.concatenate([pivots, divide(columns, pivots), rows[:, width + 1 :]], axis=1))


def sweep_group_back(recurrence: Recurrence, factor: GroupFactor, sources: Tile, overlap: Tile) -> GroupResults:
    """The backward sweep within a group.

    Args:
        sources: 1/d, or y/d for voltages, as a column.
        overlap: entry (k, x) is row k's shares of the border times the results from the border to row x, so far as
            those are known before this sweep. It is the part of t that comes through the border.
    """
    width, _, lanes = sources.shape
    parity, quadratic = recurrence.parity, recurrence.quadratic
    if quadratic:  # The border's part of p·t.
        sources += quadratic * total(jnp.where(_is_diagonal(width, width), overlap, 0), 1)
    if width == 1:
        return GroupResults(sources / 2, None) if recurrence.on_diagonal else GroupResults(None, sources)

    through_border = jnp.pad(parity * overlap, ((0, 0), (0, 1), (0, 0)))

    def find_row(k: Index, results: Tile) -> Tile:
        shares = item(factor.shares, k)[None]
        t = product(shares, results) + item(through_border, k)[None]
        own = item(sources, k)[None]
        if quadratic:
            own += quadratic * total(shares * t, 1)
        is_later = item(_is_later(width), k)[None]
        if recurrence.on_diagonal:
            row = jnp.where(item(_is_diagonal(width, width + 1), k)[None], own, jnp.where(is_later, t, 0))
        else:
            row = jnp.where(is_later, own + t, 0)
        results = with_window(results, k, parity * transposed(row), 1)
        return with_item(results, k, row[0])

    results = loop_down(jnp.uint32(width), find_row, jnp.zeros((width + 1, width + 1, lanes), sources.dtype))
    lower = transposed(jnp.where(_is_later(width), results[:width], 0))
    if recurrence.on_diagonal:
        half_diagonal = jnp.where(_is_diagonal(width, width), results[:width, :width], 0) / 2
        return GroupResults(lower[:width] + half_diagonal, None)
    return GroupResults(lower[:width], lower[width:])


def _is_later(width: int) -> Bool[Array, "width width_and_one 1"]:
    """For each row, the columns after it. The last column is the outside."""
    return jnp.asarray(~np.tri(width, width + 1, dtype=bool)[..., None])


def _is_diagonal(rows: int, columns: int) -> Bool[Array, "_rows _columns 1"]:
    return jnp.asarray(np.eye(rows, columns, dtype=bool)[..., None])
