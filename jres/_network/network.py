"""One degree of a complex, with a plan to solve on it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._arrays import as_weights, is_traced, known, to_device
from .._complex import Complex, skeleton_of
from .._linalg.columns import Incidence
from .._solvers.choice import choose
from .._solvers.dense import Dense
from .._solvers.plan import Plan
from .._solvers.solver import Problem, Solver, to_matrix, to_tables
from .._solvers.stable import Stable
from .._topology.kernels import Witnesses, sparse_cycles, witnesses
from .._topology.skeleton import Skeleton


class Names:
    """Labels for error messages. All compare equal, so that networks of one shape share compiled code."""

    def __init__(self, skeleton: Skeleton | None) -> None:
        self.skeleton = skeleton

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Names)

    def __hash__(self) -> int:
        return 0


class Network(eqx.Module):
    """The boundary matrix B_p of a complex, the weights W_p, and a solver's plan for B W Bᵀ.

    Build it once for a topology, then change the weights with `with_weights`, which never recompiles.

    Args:
        K: the complex.
        p: the degree, from 1. The degree above `K.dim` gives an empty network.
        solver: `Dense()`, `Sparse()`, `Stable()`, `Iterative()` or `Eigh()`. `None` chooses by estimated
            cost and by the spread of the weights; `repr` shows the choice.

    Cost: an exact elimination and the solver's analysis, on the host.
    """

    _weights: Float[Array, "*batch m"]
    _boundary: Incidence
    _plan: Plan
    _in_basis: Bool[Array, "*batch faces"]
    _witnesses: Witnesses
    """Padded faces have component -1."""
    _rank: int | None = eqx.field(static=True)
    """None in a batch, whose members differ."""
    _solver: Solver = eqx.field(static=True)
    _automatic: bool = eqx.field(static=True)
    _names: Names = eqx.field(static=True)

    def __init__(self, K: Complex, p: int, *, solver: Solver | None = None) -> None:
        if not isinstance(K, Complex):
            raise TypeError(f"Network needs a Complex, not a {type(K).__name__}. Build one with jres.Complex.")
        skeleton, p = skeleton_of(K), skeleton_of(K).checked_degree(p, lowest=1)
        weights, cycles = K.weights(p), partial(sparse_cycles, skeleton, p)
        problem = Problem(skeleton.boundary(p), skeleton.basis(p).rows, _on_host(weights, solver), cycles)
        vars(self).update(
            _planned_fields(problem, solver),
            _weights=weights,
            _boundary=to_device(to_tables(skeleton.boundary(p), p + 1)),
            _witnesses=to_device(witnesses(skeleton, p)),
            _names=Names(skeleton),
        )

    @property
    def degree(self) -> int:
        """p."""
        return self._boundary.index.shape[-1] - 1

    @property
    def rank(self) -> int | Int[Array, "*batch"]:
        """The exact rank of B_p. A batch has one for each member."""
        return self._in_basis.sum(axis=-1) if self._rank is None else self._rank

    @property
    def solver(self) -> Solver:
        """The solver in use."""
        return self._solver

    @property
    def weights(self) -> Float[Array, "*batch m"]:
        """The weights of the p-simplices."""
        return self._weights

    @property
    def mask(self) -> Bool[Array, "*batch m"]:
        """True for real simplices, and False for the padding of a batch."""
        return self._boundary.sign[..., 0] != 0

    @property
    def face_mask(self) -> Bool[Array, "*batch faces"]:
        """The same for the (p−1)-simplices; for a graph, the vertices."""
        return jnp.asarray(self._witnesses.component) >= 0

    def with_weights(self, weights: ArrayLike | Sequence[float]) -> Self:
        """A copy with other weights, possibly traced, and the same plan. Padding may hold any value."""
        mask = self.mask if self._rank is None else None
        return self._replace(_weights=as_weights(weights, self._weights.shape, self._name, mask))

    def replan(self, solver: Solver | None = None) -> Self:
        """A copy planned for the current weights: by `solver`, or else in the way that this one was."""
        if is_traced(self) or self._rank is None:
            raise ValueError("Planning needs one network with concrete weights. Call replan outside jit and stack.")
        return self._replace(**_planned_fields(self._problem(), solver or (None if self._automatic else self._solver)))

    def _problem(self) -> Problem:
        rows = np.flatnonzero(np.asarray(self._in_basis))
        return Problem(to_matrix(self._boundary), rows, _on_host(self._weights, None))

    def _replace(self, **fields: Any) -> Self:
        return self._from_fields(**vars(self) | fields)

    @classmethod
    def _from_fields(cls, **fields: Any) -> Self:
        network = object.__new__(cls)
        vars(network).update(fields)
        return network

    def _name(self, position: int) -> Any:
        if (skeleton := self._names.skeleton) is not None:
            return skeleton.name(self.degree, position)
        return f"at position {tuple(map(int, np.unravel_index(position, self._weights.shape)))}"

    def __repr__(self) -> str:
        *batch, m = np.shape(self._weights) or (0,)
        size = f"rank={self._rank}" if self._rank is not None else f"batch={tuple(batch)}"
        return f"Network(p={self.degree}, simplices={m}, {size}, solver={self._solver})"


def _on_host(weights: Float[Array, " m"], solver: Solver | None) -> Float[np.ndarray, " m"]:
    """The weights to plan for. Unknown ones count as equal."""
    if (values := known(weights)) is not None:
        return values.astype(float)
    if isinstance(solver, Stable):
        raise ValueError("Stable() plans for concrete weights. Build the network outside jit, then use with_weights.")
    return np.ones(weights.shape)


def transposed_network(K: Complex, p: int, solver: Solver | None) -> Network:
    """The network with B_{p+1}ᵀ for B and 1/w for w, whose projection is onto the p-boundaries."""
    matrix, weights = sp.csc_array(skeleton_of(K).boundary(p + 1).T), K.weights(p)
    weights = 1 / weights if is_traced(weights) else to_device(1 / np.asarray(weights))
    problem = Problem(matrix, skeleton_of(K).basis(p + 1).columns, _on_host(weights, solver))
    tables = to_device(to_tables(matrix))
    return Network._from_fields(
        **_planned_fields(problem, solver), _weights=weights, _boundary=tables, _witnesses=None, _names=Names(None)
    )


def _planned_fields(problem: Problem, solver: Solver | None) -> dict[str, Any]:
    if solver is None:
        chosen, plan = choose(problem)
    elif isinstance(solver, Solver):
        chosen, plan = solver, (solver if len(problem.rows) else Dense())._plan(problem)
    else:
        raise TypeError(f"solver must be None or a solver such as jres.Dense(), not {solver!r}.")
    in_basis = np.zeros(problem.boundary.shape[0], bool)
    in_basis[problem.rows] = True
    arrays = to_device({"_plan": plan, "_in_basis": in_basis})
    return arrays | {"_solver": chosen, "_automatic": solver is None, "_rank": len(problem.rows)}
