"""What the library does on the host. Each function takes the rows of each cell. Any row out of range is padding."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Int32

from .calls import Accuracy
from .library import library

CellRows = Int[np.ndarray, "members cells width"]

MOST_ROWS_TO_ORDER = 40_000
"""As in `ordering.h`."""
_DONE, _OUT_OF_MEMORY = 0, 1


class Sizes(NamedTuple):
    """What the elimination of each member takes. As `Size` in `analysis.h`."""

    entries: Float[np.ndarray, " members"]
    """Of the factor."""
    largest_front: Float[np.ndarray, " members"]
    table_length: Float[np.ndarray, " members"]
    work: Float[np.ndarray, " members"]
    """Roughly the nanoseconds of both sweeps and their derivative."""


class _Batch(ctypes.Structure):
    _fields_ = (("table", ctypes.c_void_p), *((name, ctypes.c_int64) for name in ("members", "cells", "width", "rows")))


def minimum_degree(cell_rows: CellRows, rows: int) -> Int32[np.ndarray, "members _rows"]:
    """The turn of each row in an order of elimination. Rows that lie in no cell come last. It takes rows² bits."""
    turns = np.empty((len(cell_rows), rows), np.int32)
    _call(library().jres_minimum_degree, cell_rows, rows, turns)
    return turns


def sizes_of(cell_rows: CellRows, rows: int) -> Sizes:
    """If the rows are eliminated in the order of their numbers. It takes time linear in the cells."""
    sizes = np.empty((len(cell_rows), len(Sizes._fields)))
    _call(library().jres_sizes, cell_rows, rows, sizes)
    return Sizes(*sizes.T)


def tree_of(cell_rows: CellRows, rows: int, sizes: Sizes) -> Int32[np.ndarray, " _"]:
    """The table of `tree.h` for that order, for a batch of one."""
    table = np.empty(int(sizes.table_length.item()), np.int32)
    _call(library().jres_tree, cell_rows, rows, table, ctypes.c_int64(len(table)))
    return table


def resistances(
    faces: Int[np.ndarray, "cells width"],
    weights: Float[np.ndarray, " cells"],
    starts: Int[np.ndarray, " _"],
    rows: Int[np.ndarray, " members"],
    accuracy: Accuracy,
) -> Float[np.ndarray, " cells"]:
    """Of many complexes end to end, in which face i has the sign (−1)ⁱ. A member with no rows gets zeros."""
    r = np.zeros(len(faces))
    arrays = np.ascontiguousarray(weights, float), *(np.ascontiguousarray(x, np.int32) for x in (starts, rows))
    numbers = map(ctypes.c_int64, (len(rows), accuracy.of_inverse, accuracy.on_even_weights))
    addresses = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
    _call(library().jres_resistances, faces[None], int(rows.max()), r, *addresses, *numbers)
    return r


def _call(function: Any, cell_rows: CellRows, rows: int, result: np.ndarray, *others: Any) -> None:
    table = np.ascontiguousarray(cell_rows, np.int32)
    batch = _Batch(table.ctypes.data, *table.shape, rows)
    status = function(ctypes.byref(batch), ctypes.c_void_p(result.ctypes.data), *others)
    if status == _OUT_OF_MEMORY:
        raise MemoryError(f"The analysis of a matrix of {rows:,} rows ran out of memory.")
    if status != _DONE:
        raise ValueError(f"A matrix of {rows:,} rows and {table.shape[1]:,} cells is too large to be analysed so.")
