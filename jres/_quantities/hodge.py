"""The Hodge decomposition and harmonic bases, from two projections."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Values, aligned, as_vectors, is_traced, to_device
from .._complex import Complex, skeleton_of
from .._errors import check_dense
from .._linalg.calls import call_in_float64
from .._linalg.cholesky import inverse_cholesky
from .._linalg.products import dot
from .._network.core import planned_core
from .._network.network import Network, network_of
from .._network.sources import transposed_cells
from .._operators.maps import weights_in_degree
from .._solvers.solver import Solver
from .._spaces import BasisName, Space, chain_exponent
from .forms import project


class HodgeParts(NamedTuple):
    """Three orthogonal parts that sum to a chain or cochain."""

    gradient: Float[Array, "*batch n_p"]
    """In im ∂_p*, or in im δ_{p−1}."""
    harmonic: Float[Array, "*batch n_p"]
    curl: Float[Array, "*batch n_p"]
    """In im ∂_{p+1}, or in im δ_p*."""


def hodge_decomposition(
    K: Complex,
    p: int,
    a: Values,
    *,
    space: Space = "chain",
    basis: BasisName = "standard",
    reduced: bool = False,
    solver: Solver | None = None,
) -> HodgeParts:
    """Split p-chains or cochains, along the last axis, into gradient (T a), harmonic and curl parts.

    Args:
        K, p: the complex and the degree.
        a: of shape (..., n_p).
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".
        reduced: as for `laplacian`.
        solver: as for `Network`.

    Returns:
        `gradient`, `harmonic` and `curl`, each of the shape of `a`.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: two plans and two factorisations, and two solves a vector. Under `jit` the plans are made once.
    """
    scale = weights_in_degree(K, p) ** chain_exponent(space, basis)
    a, scale = aligned(as_vectors(a, len(scale), f"The {space}", p), scale)
    parts = _splitter(K, p, reduced, solver)(a * scale)
    return HodgeParts(*(jnp.divide(*aligned(part, scale)) for part in parts))


def harmonic_basis(
    K: Complex,
    p: int,
    *,
    space: Space = "chain",
    basis: BasisName = "standard",
    reduced: bool = False,
    solver: Solver | None = None,
) -> Float[Array, "n_p betti"]:
    """Columns that span the kernel of the Hodge Laplacian, orthonormal in the space's inner product.

    They are the harmonic parts of fixed vectors, so they vary smoothly with the weights.

    Args:
        K, p: the complex and the degree.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".
        reduced: as for `laplacian`.
        solver: as for `Network`.

    Returns:
        Of shape (n_p, β_p).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: that of `hodge_decomposition` on 2 β_p vectors.
    """
    w, betti, exponent = (
        weights_in_degree(K, p),
        K.betti(p, reduced=reduced),
        chain_exponent(space, basis),
    )
    check_dense((len(w), betti), "The harmonic basis", "hodge_decomposition needs no basis.")
    rows = jnp.asarray(np.random.default_rng(0).standard_normal((betti, len(w))), w.dtype)
    if betti:
        split = _splitter(K, p, reduced, solver)
        for _ in range(2):  # the first pass magnifies rounding errors, and the second removes them
            rows = call_in_float64(
                _orthonormalise, split(rows * w[None] ** 0.5).harmonic / w[None] ** 0.5, result=w.dtype
            )
    return (rows * w[None] ** (0.5 - exponent)).T


def _orthonormalise(rows: Float[Array, "k n"]) -> Float[Array, "k n"]:
    return dot(inverse_cholesky(dot(rows, rows.T)), rows)


def _transposed_network(K: Complex, p: int, solver: Solver | None) -> Network:
    """The network with B_{p+1}ᵀ for B and 1/w for w, whose projection is onto the p-boundaries."""
    w = K.weights(p)
    inverse = 1 / w if is_traced(w) else to_device(1 / np.asarray(w), like=w)
    return network_of(planned_core(transposed_cells(skeleton_of(K), p + 1), inverse, solver, degree=None))


def _splitter(K: Complex, p: int, reduced: bool, solver: Solver | None) -> Callable[[Array], HodgeParts]:
    """The decomposition of standard chains, planned."""
    w = weights_in_degree(K, p)
    down = Network(K, p, solver=solver) if p else None
    up = _transposed_network(K, p, solver) if p < K.dim else None

    def split(chains: Array) -> HodgeParts:
        if down is not None:
            gradient = project(down, chains)
        else:
            gradient = int(reduced) * jnp.multiply(*aligned(w / w.sum(), chains.sum(axis=-1, keepdims=True)))
        curl = 0 * gradient if up is None else project(up, chains, space="cochain")
        chains, gradient, curl = aligned(chains, gradient, curl)
        return HodgeParts(gradient, chains - gradient - curl, curl)

    return split
