"""The graph rule on a small dense block, one row at a time. The arrays are laid out as in `blocks`.

These loops are the sequential part of every panel and root, so on a GPU their launches are most of the time. Each looks
right: a step applies its row to the whole block at once. It is then one sum and one elementwise update.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ....._linalg.loops import light_loop
from ....._linalg.products import short_sum, window
from ..rules import Recurrence, divide

Column = Float[Array, "batch n 1"]
Rows = Float[Array, "batch n columns"]
Row = Int[Array, ""]


def eliminate(matrix: Rows) -> tuple[Column, Rows]:
    """The pivots, and each row as it stands when its turn comes. Columns after the outside count for no pivot."""
    n = matrix.shape[1]

    def step(rows: Rows, k: Row) -> Rows:
        row = _after(rows, k)
        shares = divide(row[..., :n], _sum(row[..., : n + 1]))
        return rows + shares.mT * row

    rows = jnp.where(_is_later(matrix), light_loop(step, matrix, n), 0)
    return _sum(rows[..., : n + 1]), rows


def eliminate_tangent(shares: Rows, d_matrix: Rows) -> tuple[Column, Rows]:
    """The derivatives of the pivots, and the rows q = dc − ½ dd p. A row's fill moves by p qᵀ + q pᵀ."""
    n = d_matrix.shape[1]

    def step(d_rows: Rows, k: Row) -> Rows:
        d_row, p = _after(d_rows, k), window(shares, k, 1, axis=1)
        q = d_row - _sum(d_row) * p / 2
        return d_rows + (p[..., :n].mT * q + q[..., :n].mT * p)

    d_rows = jnp.where(_is_later(d_matrix), light_loop(step, d_matrix, n), 0)
    d_pivots = _sum(d_rows)
    return d_pivots, d_rows - d_pivots * shares / 2


def sweep_back(
    recurrence: Recurrence, shares: Rows, sources: Column, known_t: Rows | None
) -> Float[Array, "batch columns columns"]:
    """As `blocks.sweep_block_back`.

    The state holds s = source + quadratic · p·t and t for every row, so far as the later rows have made them. Row k's
    results are R(k, ·) = s_k + t_k. They add p_jk R(k, ·) to the t of each earlier row j, and its entry k gets
    u_j = Σ_x p_jx R(x, k). As R is symmetric wherever p·t is needed, that grows by 2 p_jk u_j.
    """
    _, n, columns = shares.shape
    parity, quadratic = recurrence.parity, recurrence.quadratic
    t = jnp.zeros_like(shares) if known_t is None else known_t
    own = sources + quadratic * _sum(shares * t) if quadratic and known_t is not None else sources
    # One array holds s after t, so that one operation updates both.
    column = jnp.arange(columns + 1, dtype=jnp.int32)[None, None]

    def step(state: Array, k: Row) -> Array:
        row = window(state, k, 1, axis=1)
        results = jnp.where((column > k) & (column < columns), row[..., -1:] + row, 0)
        u = parity * _sum(shares * results[..., :-1])
        to_k = window(shares, k, 1, axis=2)
        change = jnp.where(column == k, u, to_k * results)
        return state + jnp.where(column == columns, 2 * quadratic * to_k * u, change)

    state = light_loop(step, jnp.concatenate([t, own], axis=-1), n, reverse=True)
    upper = jnp.where(_is_later(shares), state[..., -1:] + state[..., :-1], 0)
    upper = jnp.pad(upper, ((0, 0), (0, columns - n), (0, 0)))
    return upper + parity * upper.mT


def _after(rows: Rows, k: Row) -> Float[Array, "batch 1 columns"]:
    """Row k, with zeros up to its diagonal."""
    column = jnp.arange(rows.shape[-1], dtype=jnp.int32)[None, None]
    return jnp.where(column > k, window(rows, k, 1, axis=1), 0)


def _is_later(rows: Rows) -> Bool[Array, "1 n columns"]:
    _, n, columns = rows.shape
    return ~jnp.tri(n, columns, dtype=bool)[None]


def _sum(rows: Array) -> Array:
    return short_sum(rows, 2)
