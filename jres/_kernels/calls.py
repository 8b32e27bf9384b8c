"""The kernels as functions of JAX arrays, for the matrix M = Σ w c cᵀ with one term w for each cell c.

Those terms may be followed by one for each row. On a graph that is its conductance to the ground, and otherwise it is
added to the diagonal. M = L D Lᵀ, where a pivot of 0 marks an empty row or the last vertex of a component.

All of them work under `vmap` and on a sharded batch. Those that invert have derivatives of every order in forward mode,
and the others must be given constants. All but `factor` and `half_solve` are accurate whatever the terms: a kernel
estimates its own error, and takes a member again in wider floats if it has to.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int32, Real

from .._jax.foreign import Foreign
from .._jax.routines import run_routine
from .library import Given, Operation, Options, call

Terms = Float[Array, " terms"]
ByRow = Float[Array, " rows"]
Coefficients = Real[Any, "_cells _width"]
"""In the dtype of the terms, or as int8."""
CellRows = Int32[Any, "_cells _width"]
OnEdgesAndPairs = tuple[Terms, Float[Array, "n n"]]
"""A number for each edge of a graph, and one for each ordered pair of its vertices."""

_ELSEWHERE = (
    "This network was planned for the compiled kernels, which run only on a CPU. Plan it for this device: call "
    "net.replan() with its weights there, or build the network or the batch under jres.planning_for."
)


class Accuracy(NamedTuple):
    """The bits that results must have."""

    of_inverse: int
    of_solves: int
    on_even_weights: int
    """This will do for either, if the condition of M is no worse than its size explains."""

    @staticmethod
    def of(dtype: DTypeLike) -> "Accuracy":
        """What the manual promises for results in this dtype."""
        return Accuracy(20, 20, 10) if dtype == np.float32 else Accuracy(40, 34, 30)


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
    coefficients: Coefficients | None = None
    """The entries of each cell. A graph has None, and takes the rule without subtraction."""
    accuracy: Accuracy = eqx.field(static=True, default=Accuracy.of(np.float64))

    @staticmethod
    def of_cells(cell_rows: Any, rows: int, given: Given = Given.UNORDERED_CELLS) -> "Structure":
        """Without any analysis, so they may be traced. Any row out of range is padding."""
        cells, width = cell_rows.shape[-2:]
        return Structure(cell_rows, given, rows, cells, width, most_entries=min(rows**2, 2**36))


class Factor(NamedTuple):
    terms: Terms
    pivots: ByRow
    shares: Float[Array, " _"] | None
    """The columns of L, for a tree. The fill of cells has no fixed shape, so each solve finds it from the terms."""


def factor(structure: Structure, terms: Terms) -> Factor:
    is_stored = structure.given is Given.TREE
    shapes = [(structure.rows,), (structure.most_entries,)] if is_stored else [(structure.rows,)]
    pivots, *shares = _run(Operation.FACTOR, structure, _constants(structure), [terms], shapes)
    return Factor(terms, pivots, shares[0] if is_stored else None)


def half_solve(
    structure: Structure, factored: Factor, matrix: Literal["L", "Lᵀ"], b: Float[Array, "rows k"]
) -> Float[Array, "rows k"]:
    """The inverse of that matrix times b."""
    operation = Operation.SOLVE_LOWER if matrix == "L" else Operation.SOLVE_UPPER
    if factored.shares is None:
        (x,) = _run(operation, structure, _constants(structure), [factored.terms, b], [b.shape])
    else:
        (x,) = _run(operation, structure, [], [factored.shares, b], [b.shape])
    return x


def flow(
    structure: Structure,
    cell_rows: CellRows,
    coefficients: Coefficients,
    factored: Factor,
    b: Float[Array, "rows k"],
    a: Float[Array, "columns k"],
) -> tuple[Float[Array, "rows k"], Float[Array, "columns k"]]:
    """x = M⁻¹ (b + C a), and Cᵀ x. C has these rows and coefficients, even on a graph."""
    arrays = [x for x in (factored.terms, factored.shares, b, a) if x is not None]
    bits = structure.accuracy.of_solves
    x, voltages = _run(Operation.FLOW, structure, [cell_rows, coefficients], arrays, [b.shape, a.shape], bits)
    return x, voltages


def pivots(structure: Structure, cell_rows: CellRows, terms: Terms) -> ByRow:
    """For anything but a graph, whose `factor` is accurate as it is."""
    tables, bits = [cell_rows, *_constants(structure)], structure.accuracy.of_solves
    (result,) = _run(Operation.PIVOTS, structure, tables, [terms], [(structure.rows,)], bits)
    return result


def invert(structure: Structure, terms: Terms, currents: ByRow | None = None) -> Terms:
    """The gradient of log det M in the terms. Given currents into a graph, the voltages across them, in either sign."""
    arrays = [terms] if currents is None else [terms, currents]
    bits = 0 if structure.coefficients is None else structure.accuracy.of_inverse
    (gradient,) = _run(Operation.INVERT, structure, _constants(structure), arrays, [terms.shape], bits)
    return gradient


def invert_with_error(structure: Structure, terms: Terms) -> tuple[Terms, Float[Array, ""]]:
    """That gradient, and an estimate of its relative error which leans high. For anything but a graph."""
    shapes, bits = [terms.shape, ()], structure.accuracy.of_inverse
    gradient, error = _run(Operation.INVERT, structure, _constants(structure), [terms], shapes, bits)
    return gradient, error


def invert_in_coefficients(structure: Structure, terms: Terms) -> tuple[Coefficients, Terms]:
    """The gradient of log det M in the coefficients and in the terms, with derivatives in both. M is taken as dense."""
    assert structure.coefficients is not None
    arrays, bits = [structure.coefficients, terms], structure.accuracy.of_inverse
    shapes = [x.shape for x in arrays]
    in_coefficients, in_terms = _run(Operation.INVERT_IN_COEFFICIENTS, structure, [], arrays, shapes, bits)
    return in_coefficients, in_terms


def all_pairs(edges: CellRows, terms: Terms, of_pairs: Float[Array, "n n"]) -> OnEdgesAndPairs:
    """`invert` for a graph that has a further conductance for each ordered pair. Those must be 0, but may move.

    Vertices after the last that has an edge of some weight are left out.
    """
    structure, arrays = Structure.of_cells(edges, len(of_pairs), Given.CELLS), [terms, of_pairs]
    on_edges, on_pairs = _run(Operation.ALL_PAIRS, structure, [], arrays, [x.shape for x in arrays])
    return on_edges, on_pairs


def all_pairs_tangent(edges: CellRows, terms: Terms, direction: OnEdgesAndPairs) -> OnEdgesAndPairs:
    """The derivative of `all_pairs` along both kinds of terms, without the work of writing its value."""
    _, of_pairs = direction
    structure = Structure.of_cells(edges, len(of_pairs), Given.CELLS)
    arrays = [terms, jnp.zeros(of_pairs.shape, terms.dtype), *direction]
    on_edges, on_pairs = _run(Operation.ALL_PAIRS, structure, [], arrays, [x.shape for x in direction], parts=2)
    return on_edges, on_pairs


def losses(structure: Structure, cell_rows: CellRows, w: Terms) -> tuple[Bool[Array, " cells"], Bool[Array, " rows"]]:
    """Exactly, for a matrix of integers whose rows are independent while all its cells are present.

    The cells of weight 0 that are no combination of the others, and the rows that a row basis of those leaves out.
    """
    tables, shape = [cell_rows, *_constants(structure)], (structure.cells + structure.rows,)
    (is_lost,) = _run(Operation.LOSSES, structure, tables, [w], [shape])
    return is_lost[: structure.cells] > 0, is_lost[structure.cells :] > 0


def components(edges: CellRows, vertices: int, w: Terms) -> Int32[Array, " vertices"]:
    """The least vertex that each can reach along edges of positive weight."""
    (labels,) = _run(Operation.COMPONENTS, Structure.of_cells(edges, vertices), [], [w], [(vertices,)], dtype=np.int32)
    return labels


def fold(matrix: Float[Array, "n n"]) -> Terms:
    """(A + Aᵀ)/2 above the diagonal, row by row."""
    n = len(matrix)
    (on_edges,) = _run(Operation.FOLD, _only_vertices(n), [], [matrix], [(math.comb(n, 2),)])
    return on_edges


def unfold(on_edges: Terms, n: int) -> Float[Array, "n n"]:
    """The transpose of `fold`."""
    (matrix,) = _run(Operation.UNFOLD, _only_vertices(n), [], [on_edges], [(n, n)])
    return matrix


def differences(x: ByRow) -> Terms:
    """x_v − x_u for all u < v, in the order of `fold`."""
    n = len(x)
    (on_edges,) = _run(Operation.DIFFERENCES, _only_vertices(n), [], [x], [(math.comb(n, 2),)])
    return on_edges


def _only_vertices(n: int) -> Structure:
    return Structure.of_cells(np.empty((0, 2), np.int32), n)


def _constants(structure: Structure) -> list[Array]:
    return [] if structure.coefficients is None else [structure.coefficients]


def _run(
    operation: Operation,
    structure: Structure,
    tables: Sequence[Any],
    arrays: Sequence[Array],
    result_shapes: Sequence[tuple[int, ...]],
    wanted_bits: int = 0,
    dtype: DTypeLike | None = None,
    parts: int = 1,
) -> list[Array]:
    is_ldl = structure.coefficients is not None
    sizes = structure.rows, structure.cells, structure.cell_width, structure.most_entries
    least_bits = min(wanted_bits, structure.accuracy.on_even_weights)
    options = Options(operation, is_ldl, structure.given, *sizes, wanted_bits, least_bits)
    all_tables = [jnp.asarray(table) for table in (structure.table, *tables)]
    result_dtype = np.dtype(dtype or arrays[-1].dtype)
    routine = Foreign(call, options, len(all_tables), tuple(result_shapes), result_dtype, _ELSEWHERE, parts=parts)
    return run_routine(routine, all_tables, arrays)
