"""The compiled kernels behind the interface of all sweeps. This is how a CPU runs them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import DTypeLike

from .... import _kernels as kernels
from ...._linalg.columns import Columns, Matrix
from ...._linalg.constants import for_kernels
from ... import tuning
from ...base.solves import Both, Scalar, Solves, Weights, WholeSolves
from ..symbolic.pattern import grown
from .sweeps import BackwardSweep, BySlot, Currents, Sweeps, Terms, Vectors


class KernelSweeps(Sweeps):
    """Under either rule a link is a whole cell, and its term is that cell's weight."""

    structure: kernels.Structure

    @property
    def link_count(self) -> int:
        return self.structure.cells

    @property
    def way(self) -> str:
        return "kernels"

    @property
    def accuracy(self) -> kernels.Accuracy:
        return self.structure.accuracy

    def for_results_in(self, dtype: DTypeLike) -> "KernelSweeps":
        structure = dataclasses.replace(self.structure, accuracy=kernels.Accuracy.of(dtype))
        return dataclasses.replace(self, structure=structure)

    def in_kernels(self, eliminated: kernels.Factor) -> tuple[kernels.Structure, kernels.Factor]:
        return self.structure, eliminated

    def lengthened(self, rows: int, links: int) -> "KernelSweeps":
        structure = self.structure
        table = np.asarray(structure.table)
        most_entries = structure.most_entries
        if structure.given is not kernels.Given.TREE:
            table = np.pad(table, ((0, links - len(table)), (0, 0)), constant_values=-1)
        else:
            usual_length = tuning.TABLE_LENGTH_PER_ROW * rows + (1 + structure.cell_width) * links
            table = np.pad(table, (0, grown(usual_length, len(table), factor=2) - len(table)))
            most_entries = grown(min(tuning.ENTRIES_PER_ROW * rows, tuning.USUAL_ENTRIES), most_entries, factor=2)
        longer = dataclasses.replace(structure, table=table, rows=rows + 1, cells=links, most_entries=most_entries)
        return KernelSweeps(rule=self.rule, slots=longer.rows, structure=longer)

    def eliminate(self, terms: Terms) -> kernels.Factor:
        """Only solves and pivots need the factor. One call makes both sweeps, which is quicker than storing it."""
        return kernels.factor(self.structure, lax.stop_gradient(terms))._replace(terms=terms)

    def sweep_back(self, eliminated: kernels.Factor, currents: Currents | None) -> BackwardSweep:
        return self.both_sweeps(eliminated.terms, currents)

    def both_sweeps(self, terms: Terms, currents: Currents | None) -> BackwardSweep:
        """The kernels turn to float64 by themselves where float32's range would not do."""
        sources = None if currents is None else currents.sources
        return BackwardSweep(kernels.invert(self.structure, terms, sources), saved=terms)

    def tangent(self, saved: Terms, direction: Terms) -> Terms:
        _, tangent = jax.jvp(lambda terms: kernels.invert(self.structure, terms), (saved,), (direction,))
        return tangent

    def pivots(self, eliminated: kernels.Factor) -> BySlot:
        return eliminated.pivots

    def solve_lower(self, eliminated: kernels.Factor, b: Vectors) -> Vectors:
        return kernels.half_solve(self.structure, eliminated, "L", b)

    def solve_upper(self, eliminated: kernels.Factor, x: Vectors) -> Vectors:
        return kernels.half_solve(self.structure, eliminated, "Lᵀ", x)


def kernel_solves(
    structure: kernels.Structure, columns: Columns, w: Weights, factor: kernels.Factor, scale: Scalar | float = 1.0
) -> Solves:
    """`factor` is that of the weights times `scale`."""
    if isinstance(columns, Matrix):
        cell_rows, coefficients = structure.table, structure.coefficients
    else:
        cell_rows, coefficients = columns.index, for_kernels(columns.entries, w.dtype)
    constants = structure, cell_rows, coefficients, factor, jnp.asarray(scale, w.dtype)
    return WholeSolves(columns, w, constants, jax.tree_util.Partial(_flow))


def _flow(constants: tuple[Any, ...], sources: Both) -> Both:
    structure, cell_rows, coefficients, factor, scale = constants
    x, voltages = kernels.flow(structure, cell_rows, coefficients, factor, *sources)
    return x * scale, voltages * scale
