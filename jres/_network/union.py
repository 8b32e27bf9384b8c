"""The cells of many networks end to end on the host, and any choice of them padded into one batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from .._arrays import is_traced
from .._linalg.columns import Incidence
from .._linalg.constants import is_packed, on_host, stored
from .._solvers.cells import Cells

Indices = Int[np.ndarray, " _"]


class Union(NamedTuple):
    """Positions and components count from each member's start, and `slack` has a row for each member."""

    cell_counts: Indices
    face_counts: Indices
    cells: Cells

    @staticmethod
    def of(members: Sequence[Cells]) -> "Union":
        boundaries, width = [cells.boundary for cells in members], max(cells.boundary.width for cells in members)
        face_counts, cell_counts = np.array([boundary.shape for boundary in boundaries]).T

        def joined(tables: Any) -> np.ndarray:
            return np.concatenate(
                [x if x.shape[1] == width else np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in tables]
            )

        entries = [on_host(b.entries) if is_packed(b.entries) else b.entries for b in boundaries]
        boundary = Incidence(joined(b.index for b in boundaries), stored(joined(entries)), int(face_counts.sum()))
        tables = [
            np.concatenate([getattr(cells, name) for cells in members]) for name in ("mask", "in_basis", "component")
        ]
        if not members[0].is_graph:
            tables += [
                np.concatenate([cells.cocycles for cells in members]),
                np.stack([cells.slack for cells in members]),
            ]
        return Union(cell_counts, face_counts, Cells(boundary, *tables))

    @staticmethod
    def of_parts(cells: Cells, cell_counts: Indices, face_counts: Indices) -> "Union":
        """From one complex whose parts lie one after another. One analysis then serves them all."""
        starts, boundary = (np.cumsum(face_counts) - face_counts).astype(np.int32), cells.boundary
        relative = Incidence(
            boundary.index - np.repeat(starts, cell_counts)[:, None], boundary.entries, boundary.n_rows
        )
        component = cells.component - cells.component[np.repeat(starts, face_counts)]
        slack = None if cells.slack is None else np.tile(cells.slack, (len(starts), 1))
        return Union(
            cell_counts, face_counts, Cells(relative, cells.mask, cells.in_basis, component, cells.cocycles, slack)
        )

    @property
    def ranks(self) -> Indices:
        return np.diff(np.append(0, np.cumsum(self.cells.in_basis))[np.append(0, np.cumsum(self.face_counts))])

    def padded(self, members: Indices, m: int, n: int, width: int = 0) -> Cells:
        """These members as one batch. A member of −1 is all padding."""
        cells = self.cells
        by_cell, by_face = sources(self.cell_counts, members, m), sources(self.face_counts, members, n)
        extra = [(0, 0), (0, max(width - cells.boundary.width, 0)), (0, 0)]
        index, entries = (
            gather(np.pad(x, extra[: x.ndim]) if extra[1][1] else x, by_cell, 0)
            for x in (cells.boundary.index, cells.boundary.entries)
        )
        boundary = Incidence(np.where(Incidence(index, entries, n).filled, index, n), entries, n)
        witnesses = () if cells.is_graph else (gather(cells.cocycles, by_face, 0), cells.slack[members])
        tables = (
            gather(cells.mask, by_cell, False),
            gather(cells.in_basis, by_face, False),
            gather(cells.component, by_face, -1),
        )
        sizes = np.stack([(source >= 0).sum(axis=1, dtype=np.int32) for source in (by_face, by_cell)], axis=1)
        return dataclasses.replace(Cells(boundary, *tables, *witnesses), sizes=sizes)


def sources(counts: Indices, members: Indices, length: int) -> Int[np.ndarray, "members length"]:
    """Where each entry of a padded batch stands in the union; −1 for padding."""
    real = np.arange(length) < np.append(counts, 0)[members, None]
    return np.where(real, (np.cumsum(counts) - counts)[members, None] + np.arange(length), -1)


def gather(values: Any, source: Int[np.ndarray, "members length"], fill: Any) -> Any:
    xp = jnp if is_traced(values) else np
    return xp.take(xp.concatenate([values, np.full((1, *values.shape[1:]), fill, values.dtype)]), source, axis=0)
