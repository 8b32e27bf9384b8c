"""Short formulas that an eager call runs in NumPy, since JAX would compile each of their steps for each new shape.

A formula is written once, for arrays of either kind. It takes its functions from `namespace`, and from this module
where the two libraries differ. `evaluate` chooses the kind.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, DTypeLike, Float, Int

from .._arrays import is_traced, to_device
from .._jax.calls import call_in_float64, cast, is_eager
from . import cholesky, spectral

AnyArray = Array | np.ndarray

_MOST_COPIED_ENTRIES = 2**16
"""Larger arrays stay on an accelerator. Those of a CPU are read in place, whatever their size."""


def evaluate(
    formula: Callable[..., Any], *arguments: Any, float64: bool = False, dtype: DTypeLike | None = None
) -> Any:
    """`formula(*arguments)`, as JAX arrays. With `float64` it must close over no tracer.

    The floats of its results have `dtype`, by default the widest of the arguments'. It computes in that or in float64.
    """
    leaves = jax.tree.leaves(arguments)
    if dtype is None:
        dtype = np.result_type(*(leaf.dtype for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)))

    if suits_host(arguments):
        on_host = cast(jax.tree.map(np.asarray, arguments), np.float64 if float64 else dtype)
        with np.errstate(all="ignore"):  # An overflow gives `inf` in silence, as it does on the device.
            results = cast(jax.tree.map(np.asarray, formula(*on_host)), dtype)
        committed = (leaf for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed)
        return to_device(results, like=next(committed, None))

    with jax.default_matmul_precision("highest"):  # By default a GPU would round the factors of `@` to TF32.
        if float64:
            return call_in_float64(formula, *to_device(arguments), result=dtype)
        return to_device(formula(*cast(to_device(arguments), dtype)))


def suits_host(tree: Any) -> bool:
    """Whether the call is eager, and the host can read these arrays at little cost."""
    if not is_eager() or is_traced(tree):
        return False
    return all(_is_near(leaf) for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))


def _is_near(x: Array) -> bool:
    device, *others = x.devices()
    return not others and (device.platform == "cpu" or x.size <= _MOST_COPIED_ENTRIES)


def namespace(x: AnyArray) -> Any:
    """`numpy` or `jax.numpy`, whichever the array belongs to."""
    return np if isinstance(x, np.ndarray) else jnp


def sums_at(
    index: Int[AnyArray, " k"], values: Float[AnyArray, "k *columns"], count: int
) -> Float[AnyArray, "_count *columns"]:
    """The sum of the values at each index below `count`. Those at the index `count` itself are dropped."""
    if not isinstance(values, np.ndarray):
        return jax.ops.segment_sum(values, index, count)
    k = len(index)
    scatter = sp.csc_array((np.ones(k, values.dtype), index, np.arange(k + 1)), shape=(count + 1, k))
    return (scatter @ values)[:count]


def eigenvalues(a: Float[AnyArray, "n n"], nullity: int = 0) -> Float[AnyArray, " n"]:
    """`spectral.eigenvalues`, for either kind of array."""
    if not isinstance(a, np.ndarray):
        return spectral.eigenvalues(a, nullity)
    if not np.isfinite(a).all():  # NumPy would raise an error where JAX gives NaN.
        return np.full_like(a[0], np.nan)
    values = np.linalg.eigvalsh(a)
    values[:nullity] = 0
    return values


def pseudoinverse(
    a: Float[AnyArray, "m n"], rank: int | None, symmetric: bool, eps: Any = 0.0
) -> Float[AnyArray, "n m"]:
    """`spectral.pseudoinverse`, for either kind of array."""
    if not isinstance(a, np.ndarray):
        return spectral.pseudoinverse(a, rank, symmetric, eps)
    if not a.size or not np.isfinite(a).all():
        return np.full_like(a.T, np.nan)
    u, values, v_transposed = np.linalg.svd(a, full_matrices=False, hermitian=symmetric)
    kept = spectral.is_above_rounding(a, u, values, v_transposed, eps) if rank is None else slice(rank)
    return (v_transposed[kept].T / values[kept]) @ u[:, kept].T


def inverse_cholesky(a: Float[AnyArray, "n n"]) -> Float[AnyArray, "n n"]:
    """`cholesky.inverse_cholesky`, for either kind of array."""
    if not isinstance(a, np.ndarray):
        return cholesky.inverse_cholesky(a)
    try:
        factor = np.linalg.cholesky(a)
    except np.linalg.LinAlgError:  # The device gives NaN for a matrix that is not positive definite.
        return np.full_like(a, np.nan)
    return np.tril(np.linalg.inv(factor))
