"""The Hodge decomposition and harmonic bases, from two projections."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float

from .._arrays import Values, as_vectors, is_traced, to_device
from .._complex import Complex, nan_for_bad_weights, skeleton_of
from .._errors import check_dense
from .._linalg.host import AnyArray, evaluate, inverse_cholesky, namespace, suits_host
from .._network.core import planned_core
from .._network.network import Network, network_of
from .._network.sources import transposed_cells
from .._solvers import Cells, Solver, choose
from .._spaces import BasisName, Space, chain_exponent
from .forms import project

Vectors = Float[AnyArray, "*batch n_p"]

_FEW_SIMPLICES = 4096
"""Up to here an eager call takes longer to compile than to run, so it is padded to shapes that complexes share."""
_LEAST_COFACES = 8
_LEAST_VECTORS = 32


class HodgeParts(NamedTuple):
    """Three orthogonal parts that sum to a chain or cochain."""

    gradient: Float[Array, "*batch n_p"]
    """In im ∂_p*, or in im δ_{p−1}."""
    harmonic: Float[Array, "*batch n_p"]
    curl: Float[Array, "*batch n_p"]
    """In im ∂_{p+1}, or in im δ_p*."""


@nan_for_bad_weights
def hodge_decomposition(
    K: Complex,
    p: int,
    a: Values,
    *,
    space: Space = "chain",
    basis: BasisName = "standard",
    reduced: bool = False,
    solver: Solver | None = None,
    float64: bool = True,
) -> HodgeParts:
    """Split p-chains or cochains, along the last axis, into gradient (T a), harmonic and curl parts.

    Args:
        K, p: the complex and the degree.
        a: of shape (..., n_p).
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".
        reduced: as for `laplacian`.
        solver, float64: as for `Network`.

    Returns:
        `gradient`, `harmonic` and `curl`, each of the shape of `a`.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: two plans and two factorisations, and two solves a vector. Under `jit` the plans are made once.
    """
    w, exponent = K.weights(p), chain_exponent(space, basis)
    chains = _scaled(as_vectors(a, len(w), f"The {space}", p), w, exponent)
    parts = _splitter(K, p, reduced, solver, float64)(chains)
    return HodgeParts(*(_scaled(part, w, -exponent) for part in parts))


@nan_for_bad_weights
def harmonic_basis(
    K: Complex,
    p: int,
    *,
    space: Space = "chain",
    basis: BasisName = "standard",
    reduced: bool = False,
    solver: Solver | None = None,
    float64: bool = True,
) -> Float[Array, "n_p betti"]:
    """Columns that span the kernel of the Hodge Laplacian, orthonormal in the space's inner product.

    They are the harmonic parts of fixed vectors, so they vary smoothly with the weights.

    Args:
        K, p: the complex and the degree.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".
        reduced: as for `laplacian`.
        solver, float64: as for `Network`.

    Returns:
        Of shape (n_p, β_p).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: that of `hodge_decomposition` on 2 β_p vectors.
    """
    w, betti, exponent = K.weights(p), K.betti(p, reduced=reduced), chain_exponent(space, basis)
    check_dense((len(w), betti), "The harmonic basis", "hodge_decomposition needs no basis.")
    # The rows are in the orthonormal basis.
    rows = to_device(np.random.default_rng(0).standard_normal((betti, len(w))).astype(w.dtype), like=w)
    if betti:
        split = _splitter(K, p, reduced, solver, float64)
        may_widen = float64 and (solver is None or solver.float64)
        for _ in range(2):  # The first pass magnifies rounding errors, and the second removes them.
            harmonic = _harmonic_parts(split, _scaled(rows, w, 0.5))
            rows = evaluate(_orthonormalise, _scaled(harmonic, w, -0.5), float64=may_widen)
    return evaluate(lambda rows: rows.T, _scaled(rows, w, 0.5 - exponent))


def _is_worth_padding(vectors: Array) -> bool:
    return vectors.shape[-1] <= _FEW_SIMPLICES and suits_host(vectors)


def _harmonic_parts(split: Callable[[Array], HodgeParts], chains: Float[Array, "k n_p"]) -> Float[Array, "k n_p"]:
    """Rows of zeros let complexes with different Betti numbers share their compiled code."""
    if not _is_worth_padding(chains):
        return split(chains).harmonic
    count = len(chains)
    padded = np.pad(np.asarray(chains), ((0, choose.next_class(count, _LEAST_VECTORS) - count), (0, 0)))
    return to_device(np.asarray(split(to_device(padded, like=chains)).harmonic)[:count], like=chains)


def _scaled(vectors: Vectors, w: Float[Array, " n_p"], exponent: float) -> Float[Array, "*batch n_p"]:
    """Each vector times a power of the weights."""
    return evaluate(lambda vectors, w: vectors * namespace(w).broadcast_to(w**exponent, vectors.shape), vectors, w)


def _orthonormalise(rows: Float[AnyArray, "k n"]) -> Float[AnyArray, "k n"]:
    return inverse_cholesky(rows @ rows.T) @ rows


def _transposed_network(K: Complex, p: int, solver: Solver | None, float64: bool) -> Network:
    """The network with B_{p+1}ᵀ for B and 1/w for w, whose projection is onto the p-boundaries."""
    w = K.weights(p)
    inverse = 1 / w if is_traced(w) else to_device(1 / np.asarray(w), like=w)
    cells = transposed_cells(skeleton_of(K), p + 1)
    if solver is None and _is_worth_padding(w):
        cells = _in_shared_shape(cells)
    return network_of(planned_core(cells, inverse, solver, degree=None, float64=float64))


def _in_shared_shape(cells: Cells) -> Cells:
    """The independent rows alone, which span the same boundaries and are at most as many as the p-simplices.

    The tables have a slot for each coface of the simplex that has the most, and that width is rounded up.
    """
    matrix = sp.csc_array(cells.boundary.to_scipy()[np.flatnonzero(cells.in_basis)])
    rank = matrix.shape[0]
    width = choose.next_class(int(np.diff(matrix.indptr).max(initial=0)), _LEAST_COFACES)
    return Cells.of_matrix(matrix, np.arange(rank), cocycles=np.zeros((rank, 0)), width=width)


def _splitter(K: Complex, p: int, reduced: bool, solver: Solver | None, float64: bool) -> Callable[[Array], HodgeParts]:
    """The decomposition of standard chains, planned."""
    down = Network(K, p, solver=solver, float64=float64) if p else None
    up = _transposed_network(K, p, solver, float64) if p < K.dim else None

    def split(chains: Array) -> HodgeParts:
        gradient: Array | None
        if down is not None:
            gradient = project(down, chains)
        else:
            gradient = evaluate(_spread_by_weight, chains, K.weights(p)) if reduced else None
        curl = None if up is None else project(up, chains, space="cochain")
        return HodgeParts(*evaluate(_three_parts, chains, gradient, curl))

    return split


def _spread_by_weight(chains: Vectors, w: Float[AnyArray, " n_p"]) -> Vectors:
    """The gradient part of 0-chains in reduced homology: their totals, shared out in proportion to the weights."""
    return chains.sum(axis=-1, keepdims=True) * namespace(w).broadcast_to(w / w.sum(), chains.shape)


def _three_parts(chains: Vectors, gradient: Vectors | None, curl: Vectors | None) -> tuple[Vectors, Vectors, Vectors]:
    """None stands for a part that this degree does not have."""
    zeros = namespace(chains).zeros_like(chains)
    gradient = zeros if gradient is None else gradient
    curl = zeros if curl is None else curl
    return gradient, chains - gradient - curl, curl
