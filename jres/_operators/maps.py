"""Inner products, musical isomorphisms, boundaries and Laplacians."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arrays import Values, aligned, as_vectors
from .._complex import Complex, skeleton_of, weights_of
from .._errors import check_option
from .._linalg.compilation import bounded_jit
from .._linalg.validity import nan_if_bad
from .._spaces import BasisName, Space, chain_exponent, gram_diagonal
from .._topology.closure import face_signs
from .linear import Factor, Format, diagonal, in_format

LaplacianKind = Literal["hodge", "up", "down", "symmetric"]


def inner_product(
    K: Complex, p: int, a: Values, b: Values, *, space: Space = "chain", basis: BasisName = "standard"
) -> Float[Array, "*batch"]:
    """Σ a b / w on p-chains, or Σ w a b on p-cochains, along the last axes.

    Its matrix is that of `flat` on chains, and that of `sharp` on cochains.

    Args:
        K, p: the complex and the degree.
        a, b: of shape (..., n_p). Leading axes broadcast.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".

    Returns:
        One number for each pair of vectors.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: O(n_p).
    """
    w = weights_in_degree(K, p)
    a, b = (as_vectors(x, len(w), f"The {space}", p) for x in (a, b))
    metric, a, b = aligned(gram_diagonal(w, space, basis), a, b)
    return jnp.sum(metric * a * b, axis=-1)


def flat(K: Complex, p: int, *, basis: BasisName = "standard", format: Format = "dense") -> Any:
    """♭_p = W⁻¹, from chains to cochains, of shape (n_p, n_p).

    Args:
        K, p: the complex and the degree.
        basis, format: as for `laplacian`.

    Returns:
        A matrix of shape (n_p, n_p), in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.
    """
    return in_format([(diagonal(gram_diagonal(weights_in_degree(K, p), "chain", basis)),)], format)


def sharp(K: Complex, p: int, *, basis: BasisName = "standard", format: Format = "dense") -> Any:
    """♯_p = W, from cochains to chains, of shape (n_p, n_p).

    Args:
        K, p: the complex and the degree.
        basis, format: as for `laplacian`.

    Returns:
        A matrix of shape (n_p, n_p), in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.
    """
    return in_format([(diagonal(gram_diagonal(weights_in_degree(K, p), "cochain", basis)),)], format)


def change_of_basis(
    K: Complex, p: int, *, space: Space = "chain", to: BasisName = "orthonormal", format: Format = "dense"
) -> Any:
    """The (n_p, n_p) map of coordinates into the basis `to`, from the other.

    Into the orthonormal basis it is W^-½ on chains and W^½ on cochains.

    Args:
        K, p: the complex and the degree.
        space, format: as for `laplacian`.
        to: "orthonormal" or "standard".

    Returns:
        A matrix of shape (n_p, n_p), in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.
    """
    check_option("to", to, BasisName)
    exponent = (chain_exponent(space) - 0.5) * (1 if to == "orthonormal" else -1)
    return in_format([(diagonal(weights_in_degree(K, p) ** exponent),)], format)


def boundary(
    K: Complex,
    p: int,
    *,
    adjoint: bool = False,
    basis: BasisName = "standard",
    reduced: bool = False,
    format: Format = "dense",
) -> Any:
    """∂_p = B_p, of shape (n_{p−1}, n_p), or its adjoint ∂_p* = W_p B_pᵀ W_{p−1}⁻¹.

    In the orthonormal basis ∂_p is W_{p−1}^-½ B_p W_p^½.

    Args:
        K, p: the complex and the degree.
        adjoint: give ∂_p*.
        basis, reduced, format: as for `laplacian`.

    Returns:
        A matrix in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.

    Examples:
        >>> print(jres.boundary(jres.Complex([(0, 1, 2)]), 2).T)
        [[ 1. -1.  1.]]
    """
    factor = _scaled_boundary(K, skeleton_of(K).checked_degree(p), adjoint, basis, reduced)
    return in_format([(factor.T if adjoint else factor,)], format)


def coboundary(
    K: Complex,
    p: int,
    *,
    adjoint: bool = False,
    basis: BasisName = "standard",
    reduced: bool = False,
    format: Format = "dense",
) -> Any:
    """δ_p = B_{p+1}ᵀ, of shape (n_{p+1}, n_p), or its adjoint δ_p* = W_p⁻¹ B_{p+1} W_{p+1}. p starts at −1.

    In the orthonormal basis δ_p is the transpose of ∂_{p+1}.

    Args:
        K, p: the complex and the degree.
        adjoint: give δ_p*.
        basis, reduced, format: as for `laplacian`.

    Returns:
        A matrix in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.
    """
    factor = _scaled_boundary(K, skeleton_of(K).checked_degree(p, lowest=-1) + 1, adjoint, basis, reduced)
    return in_format([(factor if adjoint else factor.T,)], format)


def laplacian(
    K: Complex,
    p: int,
    *,
    kind: LaplacianKind = "hodge",
    space: Space = "cochain",
    basis: BasisName = "standard",
    reduced: bool = False,
    format: Format = "dense",
) -> Any:
    """A Laplacian in degree p, of shape (n_p, n_p).

    Args:
        K, p: the complex and the degree.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".
        kind: "up" is δ*δ on cochains and ∂∂* on chains, "down" is δδ* and ∂*∂, and "hodge" is their sum.
            "symmetric" is the matrix of the form ⟨L_up x, y⟩: on standard cochains, B_{p+1} W_{p+1} B_{p+1}ᵀ.
        reduced: add an empty simplex of weight 1, so that B_0 is a row of ones.
        format: "dense" gives an array, "sparse" a JAX `BCOO` matrix, and "operator" an `Operator`.

    Returns:
        A matrix in the format asked for.

    Raises:
        ValueError: if the degree is out of range.

    Cost: O(n_p) for an operator; a matrix costs a sort of its entries.
    """
    check_option("kind", kind, LaplacianKind)
    p = skeleton_of(K).checked_degree(p)

    def pair(q: int) -> tuple[Factor, Factor]:
        """The map down from degree q, and the map up to it."""
        on_cochains = bool(chain_exponent(space))
        return _scaled_boundary(K, q, on_cochains, basis, reduced), _scaled_boundary(
            K, q, not on_cochains, basis, reduced
        ).T

    terms: list[tuple[Factor, ...]] = []
    if kind != "down":
        terms.append(pair(p + 1))
    if kind in ("down", "hodge"):
        terms.append(pair(p)[::-1])
    if kind == "symmetric":
        rising = terms[0][1]
        metric = gram_diagonal(valid_weights(K, p + 1), space, basis)
        terms = [(rising.T, diagonal(metric), rising)]
    return in_format(terms, format)


def weights_in_degree(K: Complex, p: int) -> Float[Array, " n_p"]:
    """`valid_weights` for a degree that the caller chose."""
    return valid_weights(K, skeleton_of(K).checked_degree(p))


def valid_weights(K: Complex, p: int) -> Float[Array, " n_p"]:
    """The weights of one degree, all NaN if a traced one is bad."""
    return _nan_if_bad(weights_of(K, p))


_nan_if_bad = bounded_jit(lambda w: nan_if_bad(lambda w: w, w))


def _scaled_boundary(K: Complex, p: int, adjoint: bool, basis: BasisName, reduced: bool) -> Factor:
    """W_{p−1}^-e B_p W_p^e. Every boundary, coboundary and adjoint is this or its transpose, for e = 0, ½ or 1."""
    exponent = chain_exponent("cochain" if adjoint else "chain", basis)
    upper, lower, faces = valid_weights(K, p), valid_weights(K, p - 1), skeleton_of(K).faces(p)
    if p == 0 and reduced:
        lower, faces = jnp.ones(1, upper.dtype), np.zeros((len(upper), 1), np.int32)
    columns, which = np.indices(faces.shape).reshape(2, -1)
    ratios = jnp.divide(*aligned(upper[columns], lower[faces.ravel()]))
    values = ratios**exponent * face_signs(faces.shape[1])[which].astype(ratios.dtype)
    return Factor(faces.ravel(), columns, values, (len(lower), len(upper)))
