"""The resistances of many small boundary matrices, with no basis from the host.

A sweep of B Bᵀ passes over each row whose pivot has vanished, since that row depends on earlier ones. What is left is
the inverse on a row basis, which gives r for equal weights. Other weights take a second sweep on the same rows. The
weights so never enter the decision on the rank.

A Gram matrix has no degree, so one program for each padded order serves the whole data set.
"""

import threading
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._jax.compilation import bounded_jit
from ..._linalg.sweep_operator import STRIP, swept
from ..._policy import Policy
from ..._solvers import places_in_runs, run_starts
from ..._topology.closure import face_signs
from .slabs import Degree, Indices

_ORDERS = np.array([32, 64, 128, 256, 768])
"""The padded orders. The last one is slower than a sparse plan, but spares a few large members their compilations."""
_FEW_LARGE_MEMBERS = 16
_MOST_CHUNK_ENTRIES = 2**20
"""On an accelerator this holds a whole slab of small members, and more would only be padding."""
_LEAST_PIVOT = 1e-8
"""As a share of its diagonal entry. It lies midway, in digits, between a true pivot and rounding."""
_GAP = 1e-10, 1e-5
"""The coefficients of a dependent row lie outside this, unless long chains of torsion put the rank in doubt."""
# The error of r stays below three roundings times the largest M_ii (M⁻¹)_ii. These limits on that keep the manual's
# promises: for results in float32, for graphs in float64, and for any other degree in float64.
_FLOAT32_CONDITION = 1e7
_GRAPH_CONDITION = 200
_FLOAT64_CONDITION = 1000

_has_compiled = {int(order): threading.Lock() for order in _ORDERS}
"""Held during a call that may compile, so that two threads do not both compile the same program."""


class DegreeResult(NamedTuple):
    values: Float[np.ndarray, " cells"]
    is_done: Bool[np.ndarray, " members"]
    """False for a member that was too large, or whose values may be inaccurate."""


class _Rows(NamedTuple):
    """The rows of each member that are left once those that are plainly dependent have been dropped."""

    of_face: Int[np.ndarray, "cells width"]
    """For each face of each cell, its row within the member, or −1."""
    counts: Indices


class _SweptGram(NamedTuple):
    inverse: Float[Array, "*batch n n"]
    """Zero outside the row basis."""
    is_in_basis: Bool[Array, "*batch n"]
    condition: Float[Array, "*batch"]
    """The largest M_ii (M⁻¹)_ii, or infinity if the rank is in doubt."""


def resistances(degree: Degree, faces_below: Int[np.ndarray, "faces _"], policy: Policy) -> DegreeResult:
    """`faces_below` is the table of faces of the degree below."""
    rows = _candidate_rows(degree, faces_below)
    rung = np.searchsorted(_ORDERS, rows.counts)
    is_large = rung == len(_ORDERS) - 1
    if is_large.sum() > _FEW_LARGE_MEMBERS:
        rung[is_large] = len(_ORDERS)

    values = np.zeros(len(degree.faces))
    is_done = degree.cell_counts == 0
    is_graph = degree.faces.shape[1] == 2
    in_float64 = np.array([dtype == np.float64 for dtype in degree.dtypes])
    largest_conditions = np.where(in_float64, _GRAPH_CONDITION if is_graph else _FLOAT64_CONDITION, _FLOAT32_CONDITION)
    first_cells = run_starts(degree.cell_counts)
    by_size = np.argsort(rows.counts, kind="stable")
    for i, order in enumerate(_ORDERS.tolist()):
        members = by_size[(rung[by_size] == i) & ~is_done[by_size]]
        chunk_size = max(min(policy.cached_entries, _MOST_CHUNK_ENTRIES) // order**2, 1)
        for start in range(0, len(members), chunk_size):
            chunk = members[start : start + chunk_size]
            counts = degree.cell_counts[chunk]
            cells = np.repeat(first_cells[chunk], counts) + places_in_runs(counts)
            grams = _Grams(rows.of_face[cells], counts, chunk_size, order, int(rows.counts[chunk].max()))
            values[cells], conditions = grams.resistances(degree.weights[cells])
            is_done[chunk] = conditions <= largest_conditions[chunk]
    return DegreeResult(values, is_done)


def _candidate_rows(degree: Degree, faces_below: Int[np.ndarray, "faces _"]) -> _Rows:
    """The boundary of a boundary is zero, so of the rows that share a face, the first depends on the others."""
    is_row = np.zeros(len(faces_below), bool)
    is_row[degree.faces] = True
    used = np.flatnonzero(is_row)
    first_with_face = np.full(faces_below.max(initial=-1) + 1, len(is_row))
    np.minimum.at(first_with_face, faces_below[used].ravel(), np.repeat(used, faces_below.shape[1]))
    is_row[first_with_face[first_with_face < len(is_row)]] = False

    member_of_face = np.zeros(len(is_row), int)
    member_of_face[degree.faces] = np.repeat(np.arange(len(degree.cell_counts)), degree.cell_counts)[:, None]
    counts = np.bincount(member_of_face[is_row], minlength=len(degree.cell_counts))
    row_of_face = np.full(len(is_row), -1, np.int32)
    row_of_face[is_row] = places_in_runs(counts)
    return _Rows(row_of_face[degree.faces], counts)


class _Grams:
    """The Gram matrices of a chunk of members, each padded to one order, and the terms that each cell adds to them."""

    def __init__(self, rows: Int[np.ndarray, "cells width"], counts: Indices, size: int, order: int, used: int) -> None:
        self._shape = size, order, order
        self._strips = np.uint32(-(-used // STRIP))
        self._counts = counts

        # The long axis of the cells comes last, where NumPy is fastest. A row that was dropped gets the sign 0.
        rows = np.ascontiguousarray(rows.T)
        signs = np.where(rows >= 0, face_signs(len(rows))[:, None], 0).astype(float)
        rows = np.maximum(rows, 0)
        first_rows = np.repeat(np.arange(len(counts)) * order, counts)
        self._addresses = ((first_rows + rows) * order)[:, None] + rows[None]
        self._products = signs[:, None] * signs[None]

    def resistances(
        self, w: Float[np.ndarray, " cells"]
    ) -> tuple[Float[np.ndarray, " cells"], Float[np.ndarray, " _"]]:
        """r, and each member's condition."""
        found = self._swept(self._gram(self._products))
        conditions = found.condition
        if (w != 1).any():
            is_in_basis = found.is_in_basis
            with np.errstate(over="ignore", invalid="ignore"):  # A member whose sums overflow fails the check below.
                found = self._swept(self._gram(self._products * w) * (is_in_basis[:, :, None] & is_in_basis[:, None]))
            has_same_basis = (found.is_in_basis == is_in_basis).all(axis=1)
            conditions = np.where(has_same_basis & np.isfinite(conditions), found.condition, np.inf)
        terms = found.inverse.take(self._addresses) * self._products
        return terms.sum(axis=(0, 1)), conditions[: len(self._counts)]

    def _gram(self, terms: Float[np.ndarray, "width width cells"]) -> Float[np.ndarray, "size order order"]:
        return np.bincount(self._addresses.ravel(), terms.ravel(), np.prod(self._shape)).reshape(self._shape)

    def _swept(self, grams: Float[np.ndarray, "size order order"]) -> Any:
        with jax.enable_x64(True):
            with _has_compiled[self._shape[-1]]:
                started = _swept_chunk(grams, self._strips)
            return jax.device_get(started)


@partial(bounded_jit, quick=True)
@partial(jax.vmap, in_axes=(0, None))
def _swept_chunk(gram: Float[Array, "n n"], strips: Array) -> _SweptGram:
    diagonal = jnp.diagonal(gram)
    result = swept(gram, strips, _LEAST_PIVOT * diagonal)
    row_conditions = -diagonal * jnp.diagonal(result)
    is_in_basis = row_conditions > 0.5  # It is at least 1 for a row that was swept, and at most rounding for any other.

    coefficients = jnp.where(is_in_basis[:, None], 0, jnp.abs(result))
    is_clear = jnp.all((coefficients <= _GAP[0]) | (coefficients >= _GAP[1]))  # NaN is neither.
    inverse = jnp.where(is_in_basis[:, None] & is_in_basis[None], -result, 0)
    return _SweptGram(inverse, is_in_basis, jnp.where(is_clear, row_conditions.max(), jnp.inf))
