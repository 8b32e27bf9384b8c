"""Inner products, musical isomorphisms, boundaries and Laplacians."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from jaxtyping import Array, Float

from .._arrays import Values, as_vectors
from .._complex import Complex, nan_for_bad_weights, skeleton_of, weights_of
from .._errors import check_option
from .._linalg.host import AnyArray, evaluate, namespace
from .._spaces import BasisName, Space, chain_exponent, gram_diagonal
from .._topology.closure import face_signs
from .._topology.skeleton import Skeleton
from .linear import Format, Terms, Triplets, diagonal, in_format

ByDegree = dict[int, Float[AnyArray, " _"]]
"""The weights of those degrees that a formula needs."""
LaplacianKind = Literal["hodge", "up", "down", "symmetric"]


@nan_for_bad_weights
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
    w = K.weights(p)
    vectors = [as_vectors(x, len(w), f"The {space}", p) for x in (a, b)]

    def formula(*arrays: AnyArray) -> Any:
        w, a, b = namespace(arrays[0]).broadcast_arrays(*arrays)
        return (gram_diagonal(w, space, basis) * a * b).sum(axis=-1)

    return evaluate(formula, w, *vectors)


@nan_for_bad_weights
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
    return _diagonal_map(lambda w: gram_diagonal(w, "chain", basis), K, p, format)


@nan_for_bad_weights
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
    return _diagonal_map(lambda w: gram_diagonal(w, "cochain", basis), K, p, format)


@nan_for_bad_weights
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
    return _diagonal_map(lambda w: w**exponent, K, p, format)


@nan_for_bad_weights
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
    skeleton = skeleton_of(K)
    p = skeleton.checked_degree(p)

    def formula(w: ByDegree) -> Any:
        matrix = _scaled_boundary(skeleton, w, p, adjoint, basis, reduced)
        return in_format([(matrix.T if adjoint else matrix,)], format)

    return evaluate(formula, weights_by_degree(K, p - 1, p))


@nan_for_bad_weights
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
    skeleton = skeleton_of(K)
    p = skeleton.checked_degree(p, lowest=-1)

    def formula(w: ByDegree) -> Any:
        matrix = _scaled_boundary(skeleton, w, p + 1, adjoint, basis, reduced)
        return in_format([(matrix if adjoint else matrix.T,)], format)

    return evaluate(formula, weights_by_degree(K, p, p + 1))


@nan_for_bad_weights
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
    skeleton = skeleton_of(K)
    p = skeleton.checked_degree(p)

    def formula(w: ByDegree) -> Any:
        return in_format(laplacian_terms(skeleton, w, p, kind, space, basis, reduced), format)

    lowest = p - 1 if kind in ("down", "hodge") else p
    highest = p if kind == "down" else p + 1
    return evaluate(formula, weights_by_degree(K, lowest, highest))


def laplacian_terms(
    skeleton: Skeleton, w: ByDegree, p: int, kind: LaplacianKind, space: Space, basis: BasisName, reduced: bool
) -> Terms:
    check_option("kind", kind, LaplacianKind)
    on_cochains = bool(chain_exponent(space))

    def down_from(q: int) -> Triplets:
        return _scaled_boundary(skeleton, w, q, on_cochains, basis, reduced)

    def up_to(q: int) -> Triplets:
        return _scaled_boundary(skeleton, w, q, not on_cochains, basis, reduced).T

    if kind == "symmetric":
        rising = up_to(p + 1)
        return [(rising.T, diagonal(gram_diagonal(w[p + 1], space, basis)), rising)]
    terms: Terms = []
    if kind != "down":
        terms.append((down_from(p + 1), up_to(p + 1)))
    if kind != "up":
        terms.append((up_to(p), down_from(p)))
    return terms


def weights_by_degree(K: Complex, lowest: int, highest: int) -> ByDegree:
    return {p: weights_of(K, p) for p in range(lowest, highest + 1)}


def signed_incidence(skeleton: Skeleton, p: int, reduced: bool, like: Float[AnyArray, "..."]) -> Triplets:
    """B_p, whose entries have the dtype of `like`, and are the same kind of array."""
    faces, n_rows = skeleton.faces(p), skeleton.count(p - 1)
    if p == 0 and reduced:
        faces, n_rows = np.zeros((skeleton.count(0), 1), np.int32), 1
    columns, which = np.indices(faces.shape).reshape(2, -1)
    signs = face_signs(faces.shape[1])[which].astype(like.dtype)
    return Triplets(faces.ravel(), columns, namespace(like).asarray(signs), (n_rows, len(faces)))


def _scaled_boundary(
    skeleton: Skeleton, w: ByDegree, p: int, adjoint: bool, basis: BasisName, reduced: bool
) -> Triplets:
    """W_{p−1}^-e B_p W_p^e. Every boundary, coboundary and adjoint is this or its transpose, for e = 0, ½ or 1."""
    exponent = chain_exponent("cochain" if adjoint else "chain", basis)
    matrix = signed_incidence(skeleton, p, reduced, like=w[p])
    ratios = w[p][matrix.columns]
    if p > 0:  # The empty simplex has the weight 1.
        ratios = ratios / w[p - 1][matrix.rows]
    return Triplets(matrix.rows, matrix.columns, ratios**exponent * matrix.values, matrix.shape)


def _diagonal_map(entries: Callable[[AnyArray], AnyArray], K: Complex, p: int, format: Format) -> Any:
    return evaluate(lambda w: in_format([(diagonal(entries(w)),)], format), K.weights(p))
