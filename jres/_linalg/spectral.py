"""Eigenvalues and pseudoinverses whose derivatives stay finite where eigenvalues repeat.

JAX's own rule for an eigendecomposition divides by the gaps between eigenvalues, and a Laplacian often has gaps of 0.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

from .products import dot

# A computed eigenvalue is off by a small multiple of ε ‖A‖, so two that lie within this many such units may be equal.
_CLUSTER_GAP_IN_EPS = 8
_ROUNDINGS_PER_ENTRY = 2


def _safe_to_batch(decompose: Callable[[Float[Array, "m n"]], Any]) -> Callable[[Float[Array, "m n"]], Any]:
    """Make `vmap` run one member at a time on a CPU, where batched LAPACK calls can deadlock; see cholesky.py."""
    safe_decompose = custom_vmap(decompose)

    @safe_decompose.def_vmap
    def batching_rule(axis_size: Any, in_batched: Any, a: Float[Array, "batch m n"]) -> tuple[Any, Any]:
        one_at_a_time = partial(lax.map, safe_decompose)
        results = lax.platform_dependent(a, cpu=one_at_a_time, default=jax.vmap(decompose))
        is_batched = jax.tree.map(lambda _: True, results)
        return results, is_batched

    return safe_decompose


@_safe_to_batch
def eigh(a: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """The eigenvalues of a symmetric matrix in increasing order, and its eigenvectors as columns.

    This is not for differentiation. Use `eigenvalues` or `pseudoinverse` for that.
    """
    values, vectors = jnp.linalg.eigh(a)
    return values, vectors


@_safe_to_batch
def svd(a: Float[Array, "m n"]) -> tuple[Float[Array, "m k"], Float[Array, " k"], Float[Array, "k n"]]:
    """U, σ and Vᵀ of the thin singular value decomposition. This is not for differentiation either."""
    u, values, v_transposed = jnp.linalg.svd(a, full_matrices=False)
    return u, values, v_transposed


@_safe_to_batch
def orthonormal_basis(a: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Q of A = Q R, whose first k columns span those of A wherever these are independent. It has no derivative."""
    q, _ = jnp.linalg.qr(a)
    return q


@jax.custom_jvp
def log_abs_determinant(a: Float[Array, "n n"]) -> Float[Array, ""]:
    """log |det A|, as the sum of the logarithms of the singular values."""
    _, values, _ = svd(a)
    return jnp.log(values).sum()


@log_abs_determinant.defjvp
def _log_abs_determinant_jvp(
    primals: tuple[Float[Array, "n n"]], tangents: tuple[Float[Array, "n n"]]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Jacobi's formula: the derivative is tr A⁻¹ dA."""
    (a,) = primals
    (da,) = tangents
    return log_abs_determinant(a), jnp.sum(pseudoinverse(a, len(a), False).T * da)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eigenvalues(a: Float[Array, "n n"], nullity: int = 0) -> Float[Array, " n"]:
    """The eigenvalues of a symmetric matrix in increasing order, of which the first `nullity` are known to be 0.

    Those that rounding cannot tell apart form a cluster, and share the mean of their derivatives.
    """
    values, _ = eigh(a)
    return values.at[:nullity].set(0)


@eigenvalues.defjvp
def _eigenvalues_jvp(
    nullity: int, primals: tuple[Float[Array, "n n"]], tangents: tuple[Float[Array, "n n"]]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """First-order perturbation theory, dλ_i = v_iᵀ dA v_i, averaged over each cluster.

    Within a cluster each term depends on an arbitrary choice of eigenvectors. Their sum is a trace, which does not.
    """
    (a,) = primals
    (da,) = tangents
    values = eigenvalues(a, nullity)
    vectors = _eigenvectors(a, nullity)
    same_cluster = _in_same_cluster(values, nullity).astype(a.dtype)

    derivatives = jnp.sum(vectors * dot(da, vectors), axis=0)
    cluster_totals = dot(same_cluster, derivatives)
    cluster_sizes = same_cluster.sum(axis=1)
    cluster_means = cluster_totals / cluster_sizes
    return values, cluster_means.at[:nullity].set(0)


def _in_same_cluster(values: Float[Array, " n"], nullity: int) -> Bool[Array, "n n"]:
    """Which pairs of increasing eigenvalues have only gaps of the size of rounding errors between them.

    The known zeros never share a cluster with another eigenvalue, however small that is.
    """
    tolerance = _CLUSTER_GAP_IN_EPS * jnp.finfo(values.dtype).eps * jnp.abs(values).max(initial=0)
    follows_gap = jnp.diff(values, prepend=values[:1]) > tolerance
    follows_zeros = jnp.arange(len(values)) == nullity
    cluster = jnp.cumsum(follows_gap | follows_zeros)
    return cluster[:, None] == cluster[None]


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _eigenvectors(a: Float[Array, "n n"], nullity: int) -> Float[Array, "n n"]:
    """The eigenvectors, with the derivative that higher derivatives of `eigenvalues` need."""
    _, vectors = eigh(a)
    return vectors


@_eigenvectors.defjvp
def _eigenvectors_jvp(
    nullity: int, primals: tuple[Float[Array, "n n"]], tangents: tuple[Float[Array, "n n"]]
) -> tuple[Float[Array, "n n"], Float[Array, "n n"]]:
    """dv_j = Σ_i v_i (v_iᵀ dA v_j)/(λ_j − λ_i), over the i outside the cluster of j.

    The terms that are left out only rotate the vectors within an eigenspace, which the mean over it cannot see.
    """
    (a,) = primals
    (da,) = tangents
    values = eigenvalues(a, nullity)
    vectors = _eigenvectors(a, nullity)
    same_cluster = _in_same_cluster(values, nullity)

    gaps = values[None] - values[:, None]
    gaps = jnp.where(same_cluster, jnp.inf, gaps)  # Dividing by infinity drops the term.
    couplings = dot(vectors.T, dot(da, vectors))
    return vectors, dot(vectors, couplings / gaps)


def is_above_rounding(a: Any, u: Any, values: Any, v_transposed: Any, eps: Any) -> Any:
    """Which singular values the rounding of the entries cannot account for. The arrays are NumPy's or JAX's.

    Errors E move σ = uᵀA v by uᵀE v. An entry errs by a few ε times its size, and by more if it is a sum over its row
    or its column, as the diagonal of a Laplacian is.
    """
    xp = a.__array_namespace__()
    terms = xp.maximum((a != 0).sum(axis=1, keepdims=True), (a != 0).sum(axis=0, keepdims=True)).astype(a.dtype)
    errors = _ROUNDINGS_PER_ENTRY * eps * xp.sqrt(terms) * xp.abs(a)
    with jax.default_matmul_precision("highest"):
        of_entries = (xp.abs(u) * (errors @ xp.abs(v_transposed).T)).sum(axis=0)
    # That bound lets all the errors conspire. They cannot exceed the usual threshold, whatever the vectors.
    usual_threshold = max(a.shape) * eps * values.max()
    of_decomposition = max(a.shape) * float(xp.finfo(a.dtype).eps) * values.max()
    return (values > xp.minimum(of_entries, usual_threshold)) & (values > of_decomposition)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def pseudoinverse(a: Float[Array, "m n"], rank: int | None, symmetric: bool, eps: Any = 0.0) -> Float[Array, "n m"]:
    """The Moore–Penrose pseudoinverse A⁺ = V Σ⁺ Uᵀ, where A = U Σ Vᵀ.

    Σ⁺ inverts the `rank` largest singular values. With None, it inverts those that entries rounded to `eps` leave sure.
    A symmetric matrix uses its eigendecomposition, in which V = U and Σ may have negative entries.
    """
    if a.size == 0:
        return a.T
    if symmetric:
        values, u = eigh(a)
        v_transposed = u.T
    else:
        u, values, v_transposed = svd(a)

    magnitudes = jnp.abs(values)
    if rank is None:
        kept = is_above_rounding(a, u, magnitudes, v_transposed, eps)
    else:
        kept = _position_in_descending_order(magnitudes) < rank

    v = v_transposed.T
    # A NaN is not kept. Multiplying it by 0, rather than replacing it, lets it still reach the result.
    inverted_values = jnp.where(kept, 1 / values, 0 * values)
    return dot(v * inverted_values[None], u.T)


def _position_in_descending_order(x: Float[Array, " n"]) -> Int[Array, " n"]:
    """0 for the largest entry, 1 for the next, and so on."""
    descending_order = jnp.argsort(lax.neg(x))
    return jnp.argsort(descending_order)  # Sorting a permutation inverts it.


@pseudoinverse.defjvp
def _pseudoinverse_jvp(
    rank: int | None, symmetric: bool, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Float[Array, "n m"], Float[Array, "n m"]]:
    """Golub and Pereyra's formula, which holds while the rank stays the same:

        dA⁺ = −A⁺ dA A⁺ + A⁺ A⁺ᵀ dAᵀ (I − A A⁺) + (I − A⁺ A) dAᵀ A⁺ᵀ A⁺.

    The first term is that of an ordinary inverse. The others follow the column space and the row space as they turn.
    """
    a, eps = primals
    da, _ = tangents
    if symmetric:
        da = (da + da.T) / 2  # `eigh` sees only the symmetric part of its argument.
    inverse = pseudoinverse(a, rank, symmetric, eps)

    # These are the second and third terms before their projections.
    column_space_term = dot(dot(inverse, inverse.T), da.T)
    row_space_term = dot(da.T, dot(inverse.T, inverse))

    derivative = -dot(dot(inverse, da), inverse)
    derivative += column_space_term - dot(dot(column_space_term, a), inverse)
    derivative += row_space_term - dot(inverse, dot(a, row_space_term))
    return inverse, derivative
