"""The kernels behind the interface of all sweeps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, DTypeLike, Float

from ...._linalg.kernels import LANES, Shapes, run_kernel
from ...sparse.stage import Vectors
from ...tiles.pattern import Pattern
from ..sweeps import Currents, Sweeps, Terms
from . import loops
from .arithmetic import Head
from .strips import strips_shape


class Eliminated(NamedTuple):
    conductances: Terms
    """The way back starts from these again, which is quicker than a copy of the tiles. Only solves need the rest."""
    tiles: Float[Array, "tiles strips width _columns"]
    heads: Float[Array, "groups width columns"]


class TiledSweeps(Sweeps):
    pattern: Pattern

    @staticmethod
    def on(pattern: Pattern) -> "TiledSweeps":
        return TiledSweeps(pattern.groups * pattern.width + 1, pattern)

    def eliminate(self, conductances: Terms) -> Eliminated:
        shapes = self._shapes(conductances.dtype)
        return Eliminated(conductances, *self._run(loops.eliminate, shapes, conductances, blanks=shapes))

    def back(self, eliminated: Eliminated, currents: Currents | None) -> tuple[Terms, Terms]:
        grouped = () if currents is None else (self._grouped(currents[:, None]),)
        return eliminated.conductances, self._values(eliminated.conductances, *grouped)

    def tangent(self, kept: Terms, direction: Terms) -> Terms:
        return jax.jvp(self._values, (kept,), (direction,))[1]

    def forward(self, eliminated: Eliminated, b: Vectors) -> Vectors:
        return self._solve(loops.forward, eliminated, b)

    def backward(self, eliminated: Eliminated, x: Vectors) -> Vectors:
        return self._solve(loops.backward, eliminated, x)

    def pivots(self, eliminated: Eliminated) -> Currents:
        return jnp.pad(eliminated.heads[..., 0].ravel(), (0, 1))

    def _values(self, conductances: Terms, *currents: Array) -> Terms:
        blanks = self._shapes(conductances.dtype)
        return self._run(loops.values, (conductances.shape,), conductances, *currents, blanks=blanks)[0]

    def _solve(self, kernel: Callable[..., Any], eliminated: Eliminated, b: Vectors) -> Vectors:
        if not b.shape[1]:
            return b
        grouped = self._grouped(b)
        (x,) = self._run(kernel, (grouped.shape,), eliminated.tiles, eliminated.heads, grouped)
        return jnp.concatenate([x.reshape(-1, b.shape[1]), b[-1:]])

    def _grouped(self, b: Vectors) -> Float[Array, "groups width k"]:
        return b[:-1].reshape(self.pattern.groups, self.pattern.width, b.shape[1])

    def _shapes(self, dtype: DTypeLike) -> Shapes:
        """Of the tiles and of the heads."""
        groups, width = self.pattern.groups, self.pattern.width
        return (len(self.pattern.rows), *strips_shape(width, dtype)), (groups, width, Head.columns(width))

    def _run(self, kernel: Callable[..., Any], shapes: Shapes, *arrays: Array, blanks: Shapes = ()) -> list[Array]:
        """Tiles fill the vector registers by themselves, and single entries need a batch to."""
        lanes = LANES if self.pattern.width == 1 else 1
        return run_kernel(kernel, shapes, self.pattern, *arrays, blanks=blanks, lanes=lanes)
