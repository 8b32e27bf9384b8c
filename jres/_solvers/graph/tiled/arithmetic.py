"""The mathematics of `blocks` on single tiles, with sums written out. The last axis holds a kernel's lanes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...._linalg.kernels import Index, item, loop, loop_down, with_item
from ...._linalg.products import added, with_window
from ..blocks import over

Tile = Float[Array, "_rows _columns _lanes"]


class Head(NamedTuple):
    """An eliminated group, with a row for each of its vertices. A single vertex has only its pivot."""

    packed: Tile

    @staticmethod
    def columns(width: int) -> int:
        return 1 if width == 1 else 2 * width + 2

    @staticmethod
    def of(links: Tile, leak: Tile) -> "Head":
        """Eliminate a group, which sees its whole border as one more vertex."""
        if (width := len(links)) == 1:
            return Head(leak)

        def step(k: Index, rows: Tile) -> Tile:
            row = item(rows, k)[None]
            star = jnp.where(item(_later(width), k)[None], row[:, : width + 1], 0)
            pivot = total(star, 1)
            return rows + turned(halves(star[:, :width], pivot)[0]) * halves(row, pivot)[1]

        identity = jnp.broadcast_to(np.eye(width, dtype=links.dtype)[..., None], links.shape)
        rows = loop(0, width - 1, step, jnp.concatenate([links, leak, identity], axis=1))
        stars = jnp.where(_later(width), rows[:, : width + 1], 0)
        pivots = total(stars, 1)
        return Head(jnp.concatenate([pivots, over(stars, pivots), rows[:, width + 1 :]], axis=1))

    @property
    def pivots(self) -> Tile:
        return self.packed[:, :1]

    def reach(self, x: Tile, transposed: bool = False, on_right: bool = False) -> Tile:
        """x times U or Uᵀ."""
        if (width := len(self.packed)) == 1:
            return x
        reach = turned(self.packed[:, width + 2 :]) if transposed else self.packed[:, width + 2 :]
        return product(x, reach) if on_right else product(reach, x)

    def back(self, sources: Tile, parity: int, overlap: Tile) -> tuple[Tile | None, Tile]:
        """The values within the group, below the diagonal, and what all its values to the border have in common.

        `overlap` is the shares that go to the border times the transpose of what arrives from there.
        """
        width, _, lanes = sources.shape
        if parity > 0:
            sources -= total(jnp.where(np.eye(width, dtype=bool)[..., None], overlap, 0), 1) / 2
        if width == 1:
            return None, sources
        shares, known = self.packed[:, 1 : width + 2], jnp.pad(parity * overlap, ((0, 0), (0, 1), (0, 0)))

        def step(k: Index, values: Tile) -> Tile:
            p = item(shares, k)[None]
            t = product(p, values) + item(known, k)[None]
            row = item(sources, k)[None] + t - (total(p * t, 1) / 2 if parity > 0 else 0)
            row = jnp.where(item(_later(width), k)[None], row, 0)
            return with_item(with_window(values, k, parity * turned(row), 1), k, row[0])

        values = loop_down(jnp.uint32(width), step, jnp.zeros((width + 1, width + 1, lanes), sources.dtype))
        values = turned(jnp.where(_later(width), values[:width], 0))
        return values[:width], values[width:]


def halves(x: Tile, pivot: Tile) -> tuple[Tile, Tile]:
    """The two factors of the fill, x / (d s) and x s. With s a power of two near 1/√d, neither underflows or rounds."""
    limits, whole = jnp.finfo(pivot.dtype), np.dtype(f"uint{8 * pivot.dtype.itemsize}")
    exponent = lax.bitcast_convert_type(lax.stop_gradient(pivot), whole) >> limits.nmant
    scale = lax.bitcast_convert_type((3 * (limits.maxexp - 1) - exponent) >> 1 << limits.nmant, pivot.dtype)
    return over(x, pivot * scale), x * scale


@jax.jit
def product(a: Tile, b: Tile) -> Tile:
    return added(lax.slice_in_dim(a, k, k + 1, axis=1) * lax.slice_in_dim(b, k, k + 1) for k in range(len(b)))


def total(x: Tile, axis: int) -> Tile:
    return added(lax.slice_in_dim(x, i, i + 1, axis=axis) for i in range(x.shape[axis]))


def turned(x: Tile) -> Tile:
    return lax.transpose(x, (1, 0, 2))


def _later(width: int) -> Bool[Array, "width width_and_one 1"]:
    return jnp.asarray(~np.tri(width, width + 1, dtype=bool)[..., None])
