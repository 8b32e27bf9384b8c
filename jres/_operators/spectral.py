"""Pseudoinverses and spectra."""

from functools import partial
from numbers import Integral
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float

from .._arrays import Values, as_matrix, as_real, as_weights, is_bcoo, is_traced, rounding_of
from .._complex import Complex, nan_for_bad_weights, skeleton_of
from .._errors import check_dense
from .._jax.compilation import bounded_jit
from .._linalg import host
from .._linalg.host import AnyArray, evaluate, namespace, suits_host
from .._linalg.validity import nan_if_bad
from .._spaces import BasisName
from .linear import in_format
from .maps import ByDegree, LaplacianKind, laplacian_terms, weights_by_degree

_LARGEST_EXACT_INTEGER = 2**14
"""Far larger floats are whole numbers merely by rounding."""
_Options = tuple[int | None, bool, float]
"""The rank, whether the matrix is symmetric, and the rounding of its entries."""


def pseudoinverse(
    matrix: Any,
    *,
    rank: int | None = None,
    symmetric: bool = False,
    domain: Values | None = None,
    codomain: Values | None = None,
    float64: bool = True,
) -> Float[Array, "n m"]:
    """The pseudoinverse of an (m, n) matrix A, or G_X^-½ (G_Y^½ A G_X^-½)⁺ G_Y^½ between weighted spaces.

    Derivatives of every order hold while the rank stays the same, even where eigenvalues repeat.

    Args:
        matrix: A, dense or sparse.
        rank: how many singular values to keep. By default, those that the rounding of the entries to their dtype
            cannot account for. Small whole numbers count as exact.
        symmetric: the operator is self-adjoint, so `eigh` can replace the singular value decomposition.
        domain, codomain: the diagonals of G_X and G_Y: 1/w for chains and w for cochains.
        float64: compute in float64 whatever the matrix's dtype, which small singular values need.

    Returns:
        Dense, of shape (n, m).

    Raises:
        ValueError: if a concrete matrix is not finite, or is not self-adjoint though `symmetric` says so.

    Cost: O(m n min(m, n)).
    """
    a = as_real(_dense(matrix), "The matrix")
    eps = max(rounding_of(matrix), rounding_of(a))
    if a.ndim != 2 or (symmetric and a.shape[0] != a.shape[1]):
        raise ValueError(f"Expected a {'square ' * symmetric}matrix, not shape {a.shape}. Batch with jax.vmap.")
    if rank is not None and not (isinstance(rank, Integral) and 0 <= rank <= min(a.shape)):
        raise ValueError(f"rank must be an integer from 0 to {min(a.shape)}, not {rank!r}.")
    gram_y, gram_x = (
        as_weights(np.ones(n, a.dtype) if gram is None else gram, (n,), "at position {}".format)
        for gram, n in zip((codomain, domain), a.shape)
    )
    if not is_traced((a, gram_x, gram_y)):
        scaled = np.sqrt(gram_y)[:, None] * np.asarray(a) / np.sqrt(gram_x)
        if not np.isfinite(scaled).all():
            raise ValueError("The matrix has an entry that is not finite.")
        if symmetric and abs(scaled - scaled.T).max(initial=0) > 100 * eps * abs(scaled).max(initial=0):
            raise ValueError("The operator is not self-adjoint. Give its domain and codomain, or symmetric=False.")
    pseudoinverse_of = _evaluated if suits_host((a, gram_x, gram_y)) else _on_device
    return pseudoinverse_of((rank, symmetric, eps), float64, a, gram_x, gram_y)


def _dense(matrix: Any) -> Any:
    if is_traced(matrix) or isinstance(matrix, jax.Array):
        return matrix.todense() if is_bcoo(matrix) else matrix
    on_host = as_matrix(matrix)
    if not sp.issparse(on_host):
        return on_host
    check_dense(on_host.shape, "The pseudoinverse", "For resistances use Network.from_boundary.")
    return on_host.toarray()


def _evaluated(options: _Options, float64: bool, a: Array, gram_x: Array, gram_y: Array) -> Float[Array, "n m"]:
    return evaluate(partial(_weighted_pseudoinverse, options), a, gram_x, gram_y, float64=float64)


@partial(bounded_jit, static_argnums=(0, 1))
def _on_device(options: _Options, float64: bool, a: Array, gram_x: Array, gram_y: Array) -> Float[Array, "n m"]:
    return nan_if_bad(partial(_evaluated, options, float64, a), gram_x, gram_y)


def _weighted_pseudoinverse(
    options: _Options, a: AnyArray, gram_x: AnyArray, gram_y: AnyArray
) -> Float[AnyArray, "n m"]:
    xp = namespace(a)
    rank, symmetric, eps = options
    is_exact = ((a == xp.round(a)) & (xp.abs(a) <= _LARGEST_EXACT_INTEGER)).all()
    rounding = xp.where(is_exact, 0, eps).astype(a.dtype)
    x, y = xp.sqrt(gram_x), xp.sqrt(gram_y)
    return host.pseudoinverse(y[:, None] * a / x[None], rank, symmetric, rounding) * y[None] / x[:, None]


@nan_for_bad_weights
def spectrum(
    K: Complex, p: int, *, kind: LaplacianKind = "hodge", reduced: bool = False, float64: bool = True
) -> Float[Array, " n_p"]:
    """The increasing eigenvalues of `laplacian`, with exactly as many zeros as the topology gives.

    Each is accurate relative to the largest. Equal eigenvalues share the mean of their derivatives, which
    makes the gradient of any symmetric function of them right.

    Args:
        K, p: the complex and the degree.
        kind, reduced: as for `laplacian`.
        float64: compute in float64 whatever the weights' dtype, which small eigenvalues and their gradients need.

    Returns:
        Of shape (n_p,).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: O(n_p³).
    """
    skeleton = skeleton_of(K)
    basis: BasisName = "standard" if kind == "symmetric" else "orthonormal"
    p = skeleton.checked_degree(p)
    cure = 'For a few eigenvalues, give laplacian(K, p, basis="orthonormal", format="operator") to SciPy\'s eigsh.'
    check_dense((skeleton.count(p),) * 2, "The whole spectrum", cure)
    up, down = skeleton.rank(p + 1), skeleton.rank(p) + int(reduced and p == 0)
    nullity = max(skeleton.count(p) - {"hodge": up + down, "down": down}.get(kind, up), 0)

    def formula(w: ByDegree) -> Float[AnyArray, " n_p"]:
        terms = laplacian_terms(skeleton, w, p, kind, "cochain", basis, reduced)
        return host.eigenvalues(in_format(terms, "dense"), nullity)

    return evaluate(formula, weights_by_degree(K, p - 1, p + 1), float64=float64)
