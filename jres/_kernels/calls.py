"""The kernels as functions of JAX arrays, for the matrix M = Σ w c cᵀ with one term w for each cell c.

Those terms may be followed by one for each row. On a graph that is its conductance to the ground, and otherwise it is
added to the diagonal. M = L D Lᵀ, where a pivot of 0 marks an empty row or the last vertex of a component.

All of them work under `vmap` and on a sharded batch. `invert` has derivatives of every order in forward mode, and the
others must be given constants.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int32

from .._jax.foreign import Foreign
from .._jax.routines import run_routine
from .library import Given, Operation, Options, call

Terms = Float[Array, " terms"]
ByRow = Float[Array, " rows"]

_SOLVES = {"L": Operation.SOLVE_LOWER, "Lᵀ": Operation.SOLVE_UPPER, "M": Operation.SOLVE}
_ELSEWHERE = (
    "This network was planned for the compiled kernels, which run only on a CPU. Plan it for this device: call "
    "net.replan() with its weights there, or build the network or the batch under jres.planning_for."
)


class Structure(eqx.Module):
    """All that is constant in M."""

    table: Int32[Any, "..."]
    """What `given` says."""
    given: Given = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    cells: int = eqx.field(static=True)
    cell_width: int = eqx.field(static=True)
    most_entries: int = eqx.field(static=True)
    """Of the factor. A table that needs more is an error."""
    coefficients: Float[Array, "_cells _width"] | None = None
    """The entries of each cell. A graph has None, and takes the rule without subtraction."""


class Factor(NamedTuple):
    pivots: ByRow
    source: Float[Array, " _"]
    """What a solve reads: the columns of L for a tree. Given cells, whose fill has no fixed shape, it is the terms."""


def factor(structure: Structure, terms: Terms) -> Factor:
    by_row = (structure.rows,)
    if structure.given is Given.TREE:
        return Factor(*_run(Operation.FACTOR, structure, [terms], [by_row, (structure.most_entries,)]))
    (pivots,) = _run(Operation.FACTOR, structure, [terms], [by_row])
    return Factor(pivots, terms)


def invert(structure: Structure, terms: Terms, currents: ByRow | None = None) -> Terms:
    """The gradient of log det M in the terms. Given currents into a graph, the voltages across them, in either sign."""
    arrays = [terms] if currents is None else [terms, currents]
    (gradient,) = _run(Operation.INVERT, structure, arrays, [terms.shape])
    return gradient


def invert_with_conditions(structure: Structure, terms: Terms) -> tuple[Terms, ByRow]:
    """That gradient and each M_ii (M⁻¹)_ii, for anything but a graph."""
    gradient, conditions = _run(Operation.INVERT, structure, [terms], [terms.shape, (structure.rows,)])
    return gradient, conditions


def solve(
    structure: Structure, factored: Factor, matrix: Literal["L", "Lᵀ", "M"], b: Float[Array, "rows k"]
) -> Float[Array, "rows k"]:
    """The inverse of that matrix times b."""
    (x,) = _run(_SOLVES[matrix], structure, [factored.source, b], [b.shape])
    return x


def _run(
    operation: Operation, structure: Structure, arrays: Sequence[Array], result_shapes: Sequence[tuple[int, ...]]
) -> list[Array]:
    is_ldl = structure.coefficients is not None
    sizes = structure.rows, structure.cells, structure.cell_width, structure.most_entries
    options = Options(operation, is_ldl, structure.given, *sizes)
    tables = [jnp.asarray(structure.table)]
    reads_stored_factor = structure.given is Given.TREE and operation in _SOLVES.values()
    if structure.coefficients is not None and not reads_stored_factor:
        tables.append(structure.coefficients)
    routine = Foreign(call, options, len(tables), tuple(result_shapes), _ELSEWHERE)
    return run_routine(routine, tables, arrays)
