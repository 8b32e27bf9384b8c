"""The compiled kernels behind the interface of all sweeps. This is how a CPU runs them."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .... import _kernels as kernels
from ... import tuning
from ..symbolic.pattern import grown
from .sweeps import BackwardSweep, BySlot, Currents, Sweeps, Terms, Vectors


class KernelFactor(NamedTuple):
    terms: Terms
    """One call makes both sweeps from these, which is quicker than storing the factor between them."""
    factor: kernels.Factor
    """Only solves and pivots need it. Where there are none, the call that makes it is never compiled."""


class KernelSweeps(Sweeps):
    """Under either rule a link is a whole cell, and its term is that cell's weight."""

    structure: kernels.Structure

    @property
    def link_count(self) -> int:
        return self.structure.cells

    @property
    def way(self) -> str:
        return "kernels"

    def with_coefficients(self, coefficients: Float[Array, "m width"]) -> "KernelSweeps":
        """The LDL rule needs the entries of the cells, in the working precision."""
        return dataclasses.replace(self, structure=dataclasses.replace(self.structure, coefficients=coefficients))

    def lengthened(self, rows: int, links: int) -> "KernelSweeps":
        structure = self.structure
        table = np.asarray(structure.table)
        most_entries = structure.most_entries
        if structure.given is kernels.Given.CELLS:
            table = np.pad(table, ((0, links - len(table)), (0, 0)), constant_values=-1)
        else:
            usual_length = tuning.TABLE_LENGTH_PER_ROW * rows + (1 + structure.cell_width) * links
            table = np.pad(table, (0, grown(usual_length, len(table), factor=2) - len(table)))
            most_entries = grown(min(tuning.ENTRIES_PER_ROW * rows, tuning.USUAL_ENTRIES), most_entries, factor=2)
        longer = dataclasses.replace(structure, table=table, rows=rows + 1, cells=links, most_entries=most_entries)
        return KernelSweeps(rule=self.rule, slots=longer.rows, structure=longer)

    def eliminate(self, terms: Terms) -> KernelFactor:
        return KernelFactor(terms, kernels.factor(self.structure, lax.stop_gradient(terms)))

    def sweep_back(self, eliminated: KernelFactor, currents: Currents | None) -> BackwardSweep:
        return self.both_sweeps(eliminated.terms, currents)

    def both_sweeps(self, terms: Terms, currents: Currents | None) -> BackwardSweep:
        """The kernels turn to float64 by themselves where float32's range would not do."""
        sources = None if currents is None else currents.sources
        return BackwardSweep(kernels.invert(self.structure, terms, sources), saved=terms)

    def tangent(self, saved: Terms, direction: Terms) -> Terms:
        _, tangent = jax.jvp(lambda terms: kernels.invert(self.structure, terms), (saved,), (direction,))
        return tangent

    def pivots(self, eliminated: KernelFactor) -> BySlot:
        return eliminated.factor.pivots

    def solve_lower(self, eliminated: KernelFactor, b: Vectors) -> Vectors:
        return kernels.solve(self.structure, eliminated.factor, "L", b)

    def solve_upper(self, eliminated: KernelFactor, x: Vectors) -> Vectors:
        return kernels.solve(self.structure, eliminated.factor, "Lᵀ", x)

    def solve(self, eliminated: KernelFactor, b: Vectors) -> Vectors:
        return kernels.solve(self.structure, eliminated.factor, "M", b)
