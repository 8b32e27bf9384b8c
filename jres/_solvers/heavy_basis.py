"""A basis of heavy cells, chosen on the device.

Gauss–Jordan elimination takes the heaviest column that still has an entry in an unused row, until there is none.
It finds T with T C = the identity on those columns, and each other column of T C then has entries only in the rows
of heavier ones. The same steps run modulo a prime, which tells the exact zeros from rounding errors.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from .._errors import MAX_DENSE_ENTRIES, check_dense
from .._linalg.columns import Incidence, Matrix
from .._linalg.constants import is_packed
from .._linalg.mapped import anywhere
from .._linalg.products import take, window
from .._topology.elimination import PRIME
from .cells import Cells
from .dense_plan import CholeskyPlan
from .system import System

Residues = UInt32[Array, "..."]

_CANDIDATES = 16
"""How many columns a step tests."""
_ROWS_AT_ONCE = 32


class HeavyBasis(NamedTuple):
    values: Float[Array, "n n"]
    """Tᵀ."""
    residues: UInt32[Array, "n n"]
    used: Bool[Array, " n"]
    """The rows of T that belong to a column of the basis. The others vanish on every present cell."""
    log_determinant: Float[Array, ""]


def can_serve(cells: Cells, order: int) -> bool:
    return not is_packed(cells.boundary.entries) and order * sum(cells.boundary.shape) <= MAX_DENSE_ENTRIES


def check_servable(cells: Cells, order: int, what: str) -> None:
    if is_packed(cells.boundary.entries):
        raise ValueError(f"{what} needs a matrix of integers, whose zeros are exact. Use Dense() or Sparse().")
    check_dense(
        (order, sum(cells.boundary.shape)), what, "Use Sparse() on positive weights, and watch resistance_error."
    )


@jax.jit
def find_basis(columns: Incidence, w: Float[Array, " m"], rank: Int[Array, ""]) -> HeavyBasis:
    """For the cells of positive weight. `rank` is an upper bound on theirs, which lets the search stop early."""
    (n, m), present = columns.shape, jnp.sum(w > 0, dtype=jnp.int32)
    order = jnp.pad(jnp.argsort(-w).astype(jnp.int32), (0, _CANDIDATES))

    def unfinished(state: tuple[Array, HeavyBasis]) -> Array:
        return (state[0] < present) & (state[1].used.sum(dtype=rank.dtype) < rank)

    def step(state: tuple[Array, HeavyBasis]) -> tuple[Array, HeavyBasis]:
        start, basis = state
        candidates = columns.select(window(order, start, _CANDIDATES))
        values, residues = _transformed(basis, candidates)
        offered = (start + jnp.arange(_CANDIDATES, dtype=jnp.int32) < present)[:, None]
        open_ = (residues != 0) & ~basis.used[None] & offered
        found, first = open_.any(), open_.any(axis=1).argmax().astype(jnp.int32)
        row = jnp.where(open_[first], jnp.abs(values[first]), -1).argmax()
        start = jnp.minimum(start + jnp.where(found, first + 1, _CANDIDATES), m)
        return start, _pivot(basis, values[first], residues[first], row, found)

    zero = jnp.zeros_like(w, shape=())
    identity = jnp.eye(n, dtype=w.dtype) + zero
    start = zero.astype(jnp.int32), HeavyBasis(identity, identity.astype(jnp.uint32), identity[0] < 0, zero)
    return lax.while_loop(lambda state: anywhere(unfinished(state)), step, start)[1]


def in_basis(system: System, basis: HeavyBasis, allow_zero: bool) -> System:
    """The same network in the coordinates of the basis."""
    plan, used = system.plan, basis.used[:, None]
    columns, coordinates = (_transformed(basis, tables)[0].T for tables in (plan.columns, plan.coordinates))
    c, p = (Matrix(jnp.where(used, x, 0)) for x in (columns, coordinates))
    heavy = CholeskyPlan(c, p, plan.policy, 2 * basis.log_determinant)
    if not allow_zero or system.cells.is_graph:
        return System(system.cells, heavy, system.weights, system.cut)
    cut = jnp.any(~used & (columns != 0), axis=0)
    rows = plan.coordinates.apply_transpose(used.astype(system.dtype))[:, 0] > 0
    cells, lost = dataclasses.replace(system.cells, in_basis=rows), jnp.where(used, 0, coordinates)
    return System(cells, heavy, jnp.where(cut, 0, system.weights), cut, lost)


@jax.jit
def _transformed(basis: HeavyBasis, columns: Incidence) -> tuple[Float[Array, "k n"], UInt32[Array, "k n"]]:
    """(T C)ᵀ with its exact zeros, and its residues."""

    def add(total: Residues, layer: tuple[Array, Array]) -> tuple[Residues, None]:
        return _reduced(total + _times(take(basis.residues, layer[0]), layer[1][:, None])), None

    entries = jnp.mod(jnp.asarray(columns.entries).astype(jnp.int32), PRIME).astype(jnp.uint32)
    start = jnp.zeros_like(basis.residues, shape=(len(entries), len(basis.used)))
    residues = lax.scan(add, start, (jnp.asarray(columns.index).T, entries.T))[0]
    return jnp.where(residues != 0, columns.apply_transpose(basis.values), 0), residues


def _pivot(basis: HeavyBasis, column: Array, residues: Residues, row: Array, found: Bool[Array, ""]) -> HeavyBasis:
    """Turn this column of T C into the unit vector of `row`, unless no column was found."""
    is_row = (jnp.arange(len(column), dtype=row.dtype) == row) & found
    pivot = jnp.where(found, column[row], 1)
    lead = jnp.where(found, basis.values[:, row] / pivot, 0)
    lead_residues = jnp.where(found, _times(basis.residues[:, row], _inverse(residues[row])), 0)
    negated = _reduced(jnp.uint32(PRIME) - residues)

    # Only the rows of Tᵀ where the lead has an entry change, and those are mostly few.
    count = min(_ROWS_AT_ONCE, len(column))
    touched = lead_residues != 0
    changed = jnp.pad(
        jnp.nonzero(touched, size=len(column), fill_value=len(column))[0], (0, count), constant_values=len(column)
    )

    def update(state: tuple[Array, Array, Residues]) -> tuple[Array, Array, Residues]:
        start, values, exact = state
        rows = window(changed, start, count)
        a, b = take(lead, rows)[:, None], take(lead_residues, rows)[:, None]
        new_exact = jnp.where(is_row[None], b, _reduced(take(exact, rows) + _times(b, negated[None])))
        new_values = jnp.where(new_exact != 0, jnp.where(is_row[None], a, take(values, rows) - a * column[None]), 0)
        new_values, new_exact = lax.optimization_barrier((new_values, new_exact))
        return start + count, values.at[rows].set(new_values, mode="drop"), exact.at[rows].set(new_exact, mode="drop")

    total = touched.sum(dtype=jnp.int32)
    start = jnp.int32(0), basis.values, basis.residues
    _, values, exact = lax.while_loop(lambda state: anywhere(state[0] < total), update, start)
    return HeavyBasis(values, exact, basis.used | is_row, basis.log_determinant + jnp.log(jnp.abs(pivot)))


def _reduced(x: Residues) -> Residues:
    """x modulo the prime, for x below twice the prime."""
    return lax.min(x, lax.sub(x, np.uint32(PRIME)))


@jax.jit
def _times(a: Residues, b: Residues) -> Residues:
    """The product modulo 2³¹ − 1, from halves of 16 bits, so that no device needs 64-bit integers."""
    a1, a0, b1, b0 = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle, low = a1 * b0 + a0 * b1, a0 * b0
    high = _reduced(_reduced(2 * a1 * b1) + _reduced((middle >> 15) + ((middle & 0x7FFF) << 16)))
    return _reduced(high + _reduced((low >> 31) + (low & PRIME)))


def _inverse(a: Residues) -> Residues:
    """a^(p − 2), where p − 2 is thirty-one ones in binary but for the second last."""
    return lax.fori_loop(0, 30, lambda i, x: _times(_times(x, x), jnp.where(i == 28, jnp.ones_like(a), a)), a)
