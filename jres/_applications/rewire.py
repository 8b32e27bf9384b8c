"""Greedy choice of new simplices."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from .._arrays import is_traced, to_device
from .._complex import Complex, skeleton_of
from .._errors import check_dense, check_positive
from .._linalg.columns import Incidence
from .._network.checked import run
from .._network.network import Network, in_own_size_class, single
from .._network.size_classes import Layout
from .._quantities.boundaries import bounding_tolerance, columns_bound
from .._quantities.totals import pseudoinverse_trace
from .._solvers import Check, choose
from .._topology.cliques import fillable
from .._topology.closure import Rows, face_signs, unique_rows
from .._topology.labels import Ragged, Simplices, flatten
from . import greedy

_LEAST_CANDIDATES = 2048
"""That holds all the pairs of vertices in the least size class."""
_TRUSTED_FALL = {True: 1e3, False: 8.0}
"""How far the total may fall, in float64 and without it, before the updates have cancelled too many digits."""


class Rewiring(NamedTuple):
    """The new simplices in the order chosen, and tr (B W Bᵀ)⁺ before the first and after each."""

    simplices: Shaped[np.ndarray, "k vertices"]
    totals: Float[Array, " _"]


def rewire(
    K: Complex,
    p: int,
    k: int,
    *,
    weight: float = 1.0,
    candidates: Simplices | None = None,
    join: bool = False,
    float64: bool = True,
) -> Rewiring:
    """Choose, one at a time, the k new p-simplices of this weight that lower tr (B W Bᵀ)⁺ most.

    On a connected graph that is the Kirchhoff index over n. With G = (B W Bᵀ)⁺, a simplex with boundary b
    gains w‖G b‖² / (1 + w bᵀG b), and changes G by rank one.

    Args:
        K, p: the complex and the degree.
        k: how many simplices to add.
        weight: of each of them.
        candidates: the simplices to choose from. By default, all that K lacks and whose boundary bounds in
            it; on a graph, the missing edges within a component.
        join: on a graph, first join components for as long as a candidate can, each time with the least total.
            That total rises, since the trace leaves out pairs that are not connected.
        float64: as for `Network`.

    Returns:
        `simplices`, as rows of labels, and `totals`.

    Raises:
        ValueError: if there are fewer than k candidates, or one is present or does not bound.

    Cost: one solve for each face or each candidate, whichever are fewer, and two for each new simplex. Above graphs,
    also a dense eigendecomposition on the faces.
    """
    check_positive("k", k, integer=True)
    check_positive("weight", weight)
    if is_traced(K):
        raise ValueError(
            "rewire returns labels on the host. Call it outside jit, vmap and grad; to learn edges inside them, use "
            "Network.from_adjacency or Network.from_edges."
        )
    if join and p != 1:
        raise ValueError(f"join=True needs a graph, but p={p}.")
    search = _Search(K, skeleton_of(K).checked_degree(p, lowest=1), candidates, float(weight), join, float64)
    if join and (k_joins := min(k, K.betti(0) - 1)):
        search.join(k_joins)
    while len(search.chosen) < k:
        search.pick(k)
    return Rewiring(search.labels[search.chosen], to_device(np.array(search.totals, K.weights(p).dtype)))


class _Search:
    """The candidates that are chosen so far, and the totals up to the last."""

    def __init__(self, K: Complex, p: int, given: Simplices | None, weight: float, join: bool, float64: bool) -> None:
        skeleton = skeleton_of(K)
        self._K, self._p, self._weight, self._float64, self._n = K, p, weight, float64, skeleton.count(p - 1)
        if given is None or p > 1:
            check_dense((self._n, self._n), "Rewiring", "On a graph, give the candidates.")
        vertices, self._faces = fillable(skeleton.vertices(p - 1)) if given is None else _listed(K, p, given)
        identity = unique_rows(np.concatenate([vertices, skeleton.vertices(p)]))[1]
        self.labels = skeleton.labels.sorted[vertices]
        self.chosen: list[int] = []
        self.totals: list[float] = []
        self._new = ~np.isin(identity[: len(vertices)], identity[len(vertices) :])
        if given is not None and not (usable := self._new if join else self._usable(self._network())).all():
            name = tuple(self.labels[usable.argmin()].tolist())
            cure = " To join components pass join=True." * (p == 1 and not join)
            raise ValueError(
                f"The candidate {name} is in the complex already, or its boundary does not bound there.{cure}"
            )

    def join(self, k: int) -> None:
        net, offered = self._network(), np.flatnonzero(self._new)
        if offered.size:
            chosen, totals = map(np.asarray, self._run(greedy.joins, net, offered, k=k))
            self._accept(offered[chosen[chosen >= 0]], totals)

    def pick(self, k: int) -> None:
        """Up to k in all. It stops after one that takes most of the total away, and the next call starts afresh."""
        net = self._network()
        offered = np.flatnonzero(self._usable(net))
        if (available := len(offered) + len(self.chosen)) < k:
            raise ValueError(f"Only {available} new simplices have a boundary that bounds, which is fewer than k={k}.")
        chosen, totals = map(np.asarray, self._run(greedy.picks, net, offered, k=k - len(self.chosen)))
        trusted = totals[1:] * _TRUSTED_FALL[self._float64 or totals.dtype == np.float64] > totals[0]
        count = len(chosen) if trusted.all() else int(trusted.argmin()) + 1
        self._accept(offered[chosen[:count]], totals)
        if not trusted.all():
            offered = np.setdiff1d(offered, self.chosen[:-1])
            present = np.searchsorted(offered, self.chosen[-1])
            totals = np.asarray(self._run(greedy.totals_instead, self._network(), offered, present))
            self.chosen[-1] = int(offered[totals[: len(offered)].argmin()])
            self.totals[-1] = float(pseudoinverse_trace(self._network()))

    def _accept(self, chosen: Int[np.ndarray, " k"], totals: Float[np.ndarray, " _"]) -> None:
        self.totals[len(self.chosen) :] = totals[: len(chosen) + 1].tolist()
        self.chosen += chosen.tolist()

    def _network(self) -> Network:
        K, p = self._K, self._p
        if self.chosen:
            lower, w = K.simplices(p - 1), np.asarray(K.weights(p))
            weights = np.concatenate([np.ones(len(lower)), w, np.full(len(self.chosen), self._weight)]).astype(w.dtype)
            K = Complex(Ragged.of_tables(lower, K.simplices(p), self.labels[self.chosen]), weights)
        return in_own_size_class(Network(K, p, float64=self._float64), Layout(is_dense=True))

    def _usable(self, net: Network) -> np.ndarray:
        everything = self._columns(net, np.arange(len(self._faces)))
        bound = run(columns_bound, net, everything, check=None, tolerance=bounding_tolerance(net))
        usable = self._new & np.asarray(bound)[: len(self._new)]
        usable[self.chosen] = False
        return usable

    def _run(self, formula: Any, net: Network, offered: Int[np.ndarray, " _"], *arrays: Any, **options: Any) -> Any:
        columns = self._columns(net, offered)
        return run(formula, net, columns, *arrays, check=Check.ENTRIES, weight=self._weight, **options)

    def _columns(self, net: Network, which: Int[np.ndarray, " _"]) -> Incidence:
        """The boundaries of these candidates. Beside a network in its size class, empty columns pad them to theirs."""
        cells, size = single(net).cells, self._p + 1
        n = cells.boundary.n_rows
        count = len(which) if cells.sizes is None else choose.next_class(len(which), _LEAST_CANDIDATES)
        faces, signs = np.full((count, size), n, np.int32), np.zeros((count, size), np.int8)
        faces[: len(which)], signs[: len(which)] = self._faces[which], face_signs(size)
        return Incidence(faces, signs, n)


def _listed(K: Complex, p: int, candidates: Simplices) -> tuple[Rows, Rows]:
    listed = flatten(candidates)
    if (listed.sizes != p + 1).any():
        raise ValueError(f"The candidate {listed.simplex(int((listed.sizes != p + 1).argmax()))} is not a {p}-simplex.")
    own = Complex(listed)
    faces = K.index(own.simplices(p - 1))[skeleton_of(own).faces(p)]
    return K.index(own.simplices(0))[skeleton_of(own).vertices(p)], faces
