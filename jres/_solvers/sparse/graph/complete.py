"""Values on the edges of a complete graph, in the order of `numpy.triu_indices(n, 1)`.

Under `vmap`, XLA's gather on a CPU puts the batch last, and every later loop then reads across it. That takes as long
as finding all resistances, so a kernel does it instead.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from .... import _kernels as kernels
from ...._arrays import is_traced, to_device
from ...._jax.calls import call_symmetric
from ...._jax.compilation import bounded_jit
from ...._jax.mapped import on_automatic_axes
from ...._linalg.products import Table
from ...._policy import Policy

Both = tuple[Float[Array, "n n"], Float[Array, " m"]]


def means_on_edges(matrix: Float[Array, "n n"], policy: Policy) -> Float[Array, " m"]:
    """(A + Aᵀ)/2 above the diagonal. It is concrete if A is, even under a trace."""
    if not is_traced(matrix):
        on_host = np.asarray(matrix)
        with np.errstate(under="ignore", invalid="ignore"):  # The weights are checked later, and padding is not.
            return to_device(_means_by_gather(on_host), like=matrix)
    means = _means_by_kernel if _goes_by_kernel(matrix, policy) else _means_by_compiled_gather
    return on_automatic_axes(means, matrix, deciding=matrix)


def have_one_label(labels: Int[Table, " n"], policy: Policy) -> Bool[Table, " m"]:
    """Whether both ends of each edge do. A label is at most n in size, and so exact as a float."""
    if not is_traced(labels):
        return _equality_by_gather(np.asarray(labels))
    equality = _equality_by_kernel if _goes_by_kernel(labels, policy) else _equality_by_gather
    return on_automatic_axes(equality, labels, deciding=labels)


def _goes_by_kernel(x: Table, policy: Policy) -> bool:
    return policy.kernels and len(x) > 1


def _above_diagonal(matrix: Shaped[Table, "n n"]) -> Shaped[Table, " m"]:
    u, v = np.triu_indices(len(matrix), 1)
    positions = (u * len(matrix) + v).astype(np.int32)
    if isinstance(matrix, np.ndarray):
        return matrix.ravel()[positions]
    return matrix.ravel().at[positions].get(mode="clip", indices_are_sorted=True, unique_indices=True)


def _equality_by_gather(labels: Int[Table, " n"]) -> Bool[Table, " m"]:
    return _above_diagonal(labels[:, None] == labels[None])


def _equality_by_kernel(labels: Int[Array, " n"]) -> Bool[Array, " m"]:
    return kernels.differences(labels.astype(jnp.float32)) == 0


def _means_by_gather(matrix: Float[Table, "n n"]) -> Float[Table, " m"]:
    return _above_diagonal(matrix / 2 + matrix.T / 2)  # Halving first cannot overflow.


_means_by_compiled_gather = bounded_jit(_means_by_gather)


@bounded_jit
def _means_by_kernel(matrix: Float[Array, "n n"]) -> Float[Array, " m"]:
    nothing_on_edges = jnp.zeros_like(matrix, shape=math.comb(len(matrix), 2))
    _, means = _both_ways((matrix, nothing_on_edges))
    return means


@jax.custom_jvp
def _both_ways(both: Both) -> Both:
    """A linear map beside its transpose is a symmetric one. XLA drops the half that nothing reads."""
    matrix, on_edges = both
    return kernels.unfold(on_edges, len(matrix)), kernels.fold(matrix)


@_both_ways.defjvp
def _both_ways_jvp(primals: tuple[Both], tangents: tuple[Both]) -> tuple[Both, Both]:
    return _both_ways(*primals), call_symmetric(lambda _, both: _both_ways(both), (), *tangents)
