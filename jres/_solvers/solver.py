"""What every solver provides on the host."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from .._linalg.columns import Incidence
from .plan import Plan


class Problem(NamedTuple):
    """All that a solver sees of a complex."""

    boundary: sp.csc_array
    rows: Int[np.ndarray, " rank"]
    weights: Float[np.ndarray, " m"]
    cycles: Callable[[], sp.csc_array | None] = lambda: None
    """A sparse basis of ker B, one cycle a row, where one is known."""

    def grounded(self) -> tuple[Incidence, Incidence]:
        """C = B_S and the P that selects those rows. An empty basis gets one row of padding."""
        rank = len(self.rows)
        select = sp.csc_array(
            (np.ones(rank), (np.arange(rank), self.rows)), shape=(max(rank, 1), self.boundary.shape[0])
        )
        return to_tables(sp.csc_array(select @ self.boundary)), to_tables(select)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Solver(abc.ABC):
    """A way to solve with B W Bᵀ. `float64=False` computes in the weights' own precision."""

    float64: bool = True

    @abc.abstractmethod
    def _plan(self, problem: Problem) -> Plan:
        """The plan, with NumPy arrays as its leaves."""

    def __repr__(self) -> str:
        options = [(field.name, getattr(self, field.name), field.default) for field in dataclasses.fields(self)]
        changed = ", ".join(f"{name}={value!r}" for name, value, default in options if value != default)
        return f"{type(self).__name__}({changed})"


def to_tables(matrix: sp.csc_array, width: int = 0) -> Incidence:
    """A sparse matrix of signs as host tables."""
    lengths = np.diff(matrix.indptr)
    filled = np.arange(lengths.max(initial=width)) < lengths[:, None]
    index, sign = np.zeros(filled.shape, np.int32), np.zeros(filled.shape, np.int8)
    index[filled], sign[filled] = matrix.indices, matrix.data
    return Incidence(index, sign, matrix.shape[0])


def to_matrix(tables: Incidence) -> sp.csc_array:
    """The inverse of `to_tables`."""
    index, sign = np.asarray(tables.index), np.asarray(tables.sign)
    filled = np.nonzero(sign)
    return sp.csc_array((sign[filled].astype(float), (index[filled], filled[0])), shape=tables.shape)
