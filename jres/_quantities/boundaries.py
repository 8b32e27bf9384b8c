"""The space im B, which does not depend on the weights. These are parts of kernels."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._errors import check_dense
from .._linalg.products import dot
from .._linalg.spectral import eigh
from .._network.network import Network


def bounding_tolerance(net: Network, *chains: Array) -> float:
    """How far rounding may have moved a boundary out of im B, relative to its coefficients."""
    dtypes = [net._witnesses.cocycles.dtype, *(chain.dtype for chain in chains)]
    in_float32 = np.float32 in dtypes or (net.weights.dtype == np.float32 and not net.solver.float64)
    return 2e-6 if in_float32 else 2e-13


def bounds(
    net: Network, y: Float[Array, "faces k"], tolerance: float, size: Float[Array, "faces k"] | None = None
) -> Bool[Array, " k"]:
    """Whether each column lies in im B. `size` holds the magnitudes that y was computed from."""
    cocycles, _, slack = jax.tree.map(jnp.asarray, net._witnesses)
    size = jnp.abs(y) if size is None else size
    periods = sum(jnp.abs(sum_by_component(net, z[:, None] * y)) for z in cocycles.T)
    allowed = (tolerance + 16 * slack) * sum_by_component(net, jnp.abs(cocycles).sum(axis=1)[:, None] * size)
    return ~jnp.any(periods > allowed, axis=0)


def sum_by_component(net: Network, x: Float[Array, "faces ..."]) -> Float[Array, "faces ..."]:
    """For each face, the sum over its component. Padding is left out."""
    component = net._witnesses.component
    return jax.ops.segment_sum(x, component, len(x))[jnp.maximum(component, 0)]


def component_sizes(net: Network) -> Float[Array, " faces"]:
    return jnp.maximum(sum_by_component(net, jnp.ones(len(net.face_mask), net.weights.dtype)), 1)


def onto_boundaries(net: Network, x: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
    """The Euclidean projection onto im B. On a graph it removes each component's mean."""
    if net.degree == 1:
        return (x - sum_by_component(net, x) / component_sizes(net)[:, None]) * net.face_mask[:, None]
    basis = boundary_basis(net)
    return dot(basis, dot(basis.T, x))


def boundary_basis(net: Network) -> Float[Array, "faces faces"]:
    """Orthonormal columns that span im B, after columns of zeros."""
    n = len(net.face_mask)
    check_dense((n, n), f"The pseudoinverse of B W Bᵀ in degree {net.degree}", "Ask for chosen cycles instead.")
    vectors = eigh(net._boundary.gram(jnp.ones(len(net.weights), net.weights.dtype)))[1]
    return vectors * (jnp.arange(n) >= n - net.rank)
