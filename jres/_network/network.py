"""One degree of a complex, with a plan to solve on it."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_weights, is_half_precision, is_traced
from .._complex import Complex, skeleton_of
from .._jax.calls import cast, is_eager
from .._operators.linear import Operator, operator_of
from .._policy import current_policy
from .._solvers import Dense, Solver
from .._topology.null_spaces import sparse_cycles
from .core import Core, planned_core, whitened_core
from .edges import FlatBatch, core_of_adjacency, core_of_edges
from .frame import present_rank
from .matrices import core_of_matrix
from .names import Names
from .size_classes import Layout, in_size_class
from .sources import cells_of_complex


class Network(eqx.Module):
    """The boundary matrix B_p of a complex, the weights W_p, and a solver's plan for B W Bᵀ.

    Build it once for a topology, then change the weights with `with_weights`, which never recompiles. It is a pytree
    whose only floating leaf is the weights, unless B was traced. Pass it to `jax.jit` as an argument.

    Args:
        K: the complex.
        p: the degree, from 1. The degree above `K.dim` gives an empty network.
        solver: `Dense()`, `Sparse()`, `Stable()`, `Iterative()` or `Eigh()`. `None` chooses by estimated
            cost; `repr` shows the choice, and the way in which it runs.
        allow_zero: let a weight of zero mean that the simplex is absent. Its r is then what a probe across it would
            measure, which is `inf` if its boundary no longer bounds.
        float64: with `False`, no call computes in more than the weights' precision.

    Raises:
        ValueError: if the degree is out of range, or the solver cannot serve `allow_zero`.
        TooLargeError: if the plan would not fit.

    Cost: an exact elimination and the solver's analysis, on the host.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1, 2)]), 1, allow_zero=True)
        >>> jres.resistance(net.with_weights([1.0, 1.0, 0.0])).tolist()
        [1.0, 1.0, 2.0]
    """

    _core: Core

    def __init__(
        self,
        K: Complex,
        p: int | None = None,
        *,
        solver: Solver | None = None,
        allow_zero: bool = False,
        float64: bool = True,
    ) -> None:
        if p is None:
            raise TypeError("Network needs the degree p, as in Network(K, 1) for the edges.")
        skeleton = skeleton_of(K)
        p = skeleton.checked_degree(p, lowest=1)
        self._core = planned_core(
            cells_of_complex(skeleton, p),
            K.weights(p),
            solver,
            degree=p,
            allow_zero=allow_zero,
            float64=float64,
            cycles=partial(sparse_cycles, skeleton, p),
            names=Names.of(skeleton),
        )

    @classmethod
    def from_boundary(
        cls,
        B: Any,
        weights: Values | None = None,
        *,
        rank: int | None = None,
        solver: Solver | None = None,
        allow_zero: bool = False,
        float64: bool = True,
    ) -> "Network":
        """The network of any real matrix: of a cell complex, a sheaf, or data whose leverage is wanted.

        A dense B may be traced, mapped and differentiated, and a new one of the same shape never recompiles. Its zero
        columns and rows are then padding, and its weights may be zero. Derivatives in B are those at constant rank.

        A concrete matrix of integers gets its exact rank, and a graph's incidence matrix is recognised as a graph. In
        any other, a singular value counts as zero if rounding the entries to their dtype can account for it. If one
        is near that line, a concrete matrix gives an `InputWarning`, and `resistance_error` shows the doubt.

        Args:
            B: a matrix of shape (faces, m): dense, SciPy sparse, or a tensor. Results are in the order of its columns.
            weights: one for each column; by default 1. They may be traced.
            rank: the rank of B, if you know it. Any further singular values are left out, once the rows and columns
                are scaled to length 1.
            solver, allow_zero, float64: as for `Network`. A traced matrix takes no solver but `Dense()`.

        Raises:
            ValueError: if an entry is not finite. Under `jit` or `vmap` the results are NaN.

        Cost: for integers an exact elimination, and otherwise a singular value decomposition or, if B is large and
        sparse, a few solves for each dependent row. A traced or nearly singular matrix is decomposed in each call.

        Examples:
            >>> square = [[-1, 0, 0, 1], [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1]]
            >>> print(jres.resistance(jres.Network.from_boundary(square)).round(2))
            [0.75 0.75 0.75 0.75]
        """
        return network_of(core_of_matrix(B, weights, rank, solver, allow_zero, float64), cls)

    @classmethod
    def from_edges(
        cls,
        senders: Values,
        receivers: Values,
        weights: Values | None = None,
        *,
        num_nodes: int,
        both_directions: bool,
        n_node: Values | None = None,
        n_edge: Values | None = None,
        max_nodes: int | None = None,
        float64: bool = True,
    ) -> "Network":
        """A graph whose edges may be traced, so that a new graph of the same shape never recompiles.

        Results are in the caller's order. Parallel edges add, and weights may be zero. A loop has r = 0 and no effect,
        so it can be padding.

        Args:
            senders, receivers: the ends of each edge, of shape (m,).
            weights: of shape (m,); by default 1.
            num_nodes: the number of vertices, which cannot be traced.
            both_directions: whether each edge is listed twice. Each entry then conducts half its weight.
            n_node, n_edge: for a flat batch, as jraph and PyTorch Geometric make them, the counts of each member.
                `n_edge` may be left out.
            max_nodes: a fixed bound on the vertices of a member, needed where the batch is traced. Padding with no
                edges but loops may exceed it.
            float64: as for `Network`.

        Raises:
            ValueError: for a concrete index out of range or a negative weight. Traced, that member's results are NaN.

        Cost: the kernels order each member in each call, and take time for its own fill alone. Plain JAX takes about
        2 n³ operations for each member of n vertices. Concrete edges on over 2,048 vertices are analysed once, and then
        have a shape of their own.

        Examples:
            >>> net = jres.Network.from_edges([0, 1, 2], [1, 0, 2], num_nodes=3, both_directions=True)
            >>> jres.resistance(net).tolist()
            [1.0, 1.0, 0.0]
        """
        flat = FlatBatch(n_node, n_edge, max_nodes)
        return network_of(core_of_edges(senders, receivers, weights, num_nodes, both_directions, flat, float64), cls)

    @classmethod
    def from_adjacency(cls, A: Any, *, mask: Values | None = None, float64: bool = True) -> "Network":
        """The graph (A + Aᵀ)/2 without its diagonal. A may be traced, and may hold zeros.

        Args:
            A: of shape (n, n). Its n (n − 1)/2 edges are in the order of `numpy.triu_indices(n, 1)`.
            mask: of shape (n,), True for the real vertices, as `to_dense_batch` gives it. It may be traced. The others
                are padding, and so are their edges, whatever A holds there.
            float64: as for `Network`.

        Raises:
            ValueError: for a concrete weight that is negative or not finite. Traced, the results are NaN.

        Cost: a call takes about 2 n³ operations, where the kernels count only the vertices up to the last real one.
        """
        return network_of(core_of_adjacency(A, mask, float64), cls)

    @property
    def degree(self) -> int | None:
        """p. It is None for a matrix that is not a graph's."""
        return self._core.degree

    @property
    def rank(self) -> int | Int[Array, "*batch"]:
        """The rank of B_p. It is an array in a batch, and with `allow_zero`, where only present simplices count."""
        core = core_of(self)
        if core.rank is not None:
            return core.rank
        if not core.method.allow_zero:
            return core.cells.rank
        rank_of = present_rank
        for _ in range(core.weights.ndim - 1):
            rank_of = jax.vmap(rank_of)
        return rank_of(core)

    @property
    def solver(self) -> Solver:
        """The solver in use. Planning again with it gives the same method."""
        return self._core.method.solver

    @property
    def weights(self) -> Float[Array, "*batch m"]:
        """The weights of the p-simplices."""
        return core_of(self).weights

    @property
    def mask(self) -> Bool[Array, "*batch m"]:
        """True for real simplices, and False for loops and the padding of a batch."""
        return self._core.cells.mask

    @property
    def face_mask(self) -> Bool[Array, "*batch faces"]:
        """The same for the (p−1)-simplices; for a graph, the vertices."""
        return self._core.cells.face_mask

    @property
    def boundary(self) -> Operator:
        """B, of shape (faces, m), in the weights' dtype. Padding and loops give 0, whatever a vector holds there.

        No weight enters it. An edge runs from its sender, where B is −1, to its receiver. A member whose traced edges
        are out of range has entries of NaN. That of a batch is a batch of operators, for `jax.vmap`.

        Examples:
            >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)]), 1)
            >>> print(net.boundary.T @ [0.0, 1.0, 4.0])
            [1. 3.]
        """
        core = core_of(self)
        is_spoilt = None if core.members is None else core.members.is_cell_spoilt()
        return operator_of(core.cells.boundary, core.weights.dtype, is_spoilt)

    def with_weights(self, weights: Values) -> "Network":
        """A copy with other weights, possibly traced, and the same plan. Padding may hold any value."""
        core = self._core
        may_have_padding = core.rank is None
        mask = self.mask if may_have_padding else None
        checked = as_weights(weights, core.weights.shape, core.name, mask, allow_zero=core.method.allow_zero)
        return eqx.tree_at(lambda net: net._core.weights, self, checked)

    def replan(self, solver: Solver | None = None) -> "Network":
        """A copy planned by `solver`, or else in the way that this one was, for its present weights and device.

        A `solver` that is given brings its own `float64`.
        """
        core, method = core_of(self), self._core.method
        if is_traced(core):
            raise ValueError("Planning needs concrete weights and tables. Call replan outside jit, vmap and grad.")
        if core.weights.ndim != 1:
            raise ValueError("A batch cannot be replanned. Replan its members, and stack them again.")
        is_where_it_was = current_policy(method.solver.float64, core.weights) == core.plan.policy
        has_edge_arrays = core.members is not None and (is_where_it_was or isinstance(method.solver, Dense))
        if solver is None and has_edge_arrays:
            return self  # Its shape says nothing of its edges, and an analysis would spoil that.

        float64 = method.solver.float64 if solver is None else True
        if solver is None and not method.automatic:
            solver = method.solver
        if method.whitening and (solver is None or isinstance(solver, Dense) or core.cells.was_traced):
            options = {"allow_zero": method.allow_zero, "float64": float64}
            planned = whitened_core(core.host_cells(), core.weights, solver, method.whitening, **options)
            return eqx.tree_at(lambda net: net._core, self, planned)
        planned = planned_core(
            core.host_cells(),
            core.weights,
            solver,
            degree=core.degree,
            allow_zero=method.allow_zero,
            float64=float64,
            cycles=partial(_known_cycles, core),
            share=core.share,
            names=core.names,
            members=core.members,
        )
        return eqx.tree_at(lambda net: net._core, self, planned)

    def __repr__(self) -> str:
        core = self._core
        *batch, m = np.shape(self.weights) or (0,)  # JAX may put a placeholder in place of the weights.
        details = [f"p={self.degree}"] if self.degree else []
        details.append(f"simplices={m}")
        if batch:
            details.append(f"batch={tuple(batch)}")
        elif core.rank is not None:
            details.append(f"rank={core.rank}")
        details.append(f"solver={self.solver}")
        if core.method.allow_zero:
            details.append("allow_zero=True")
        way = "singular values" if core.method.whitening else core.plan.way
        details.append(f"way={way!r}")
        if core.plan.policy.accelerator:
            details.append(f"planned_for={core.plan.policy.backend!r}")
            details.append(f"cuda_kernel={core.plan.policy.blocks}")
        elif not core.plan.policy.kernels:
            details.append(f"no_kernels={core.plan.policy.why_no_kernels!r}")
        return f"Network({', '.join(details)})"


def _known_cycles(core: Core) -> sp.csc_array | None:
    """A sparse basis of the cycles, from the plan if that has one, and otherwise from the complex."""
    if (cycles := core.plan.known_cycles()) is not None:
        return cycles
    skeleton = None if core.names is None else core.names.skeleton()
    return None if skeleton is None or core.degree is None else sparse_cycles(skeleton, core.degree)


def network_of(core: Core, cls: type[Network] = Network) -> Network:
    """The network that holds this core. It passes by `__init__`, whose signature is public."""
    net = object.__new__(cls)
    object.__setattr__(net, "_core", core)
    return net


def core_of(net: Network) -> Core:
    """What a network holds. It is a function, so that it stays out of the public class."""
    if not isinstance(net, Network):
        cure = (
            "Take one degree of it, as in nets[1]." if isinstance(net, dict) else "Build one with jres.Network(K, p)."
        )
        raise TypeError(f"Expected a Network, not a {type(net).__name__}. {cure}")
    core = net._core
    # Mixed-precision training casts whole pytrees. Half precision is widened here, as it is by `with_weights`.
    if is_half_precision(core.weights):
        return cast(core, np.float32)
    return core


def in_own_size_class(net: Network, layout: Layout) -> Network:
    """The same network with padding, for an eager call that does more than `run` a formula, or else as it is."""
    core = single(net)
    padded = in_size_class(core, layout) if is_eager() else None
    return net if padded is None else network_of(padded)


def single(net: Network) -> Core:
    """What a network holds, if it is not a batch."""
    core = core_of(net)
    if core.weights.ndim != 1:
        raise ValueError("This network is a batch. Map the function over it, as in jax.vmap(jres.resistance)(batch).")
    return core
