"""Dense solves with B W Bᵀ on a subspace that is chosen on the device."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._arrays import known
from .._errors import AccuracyWarning, warn
from .._linalg.cholesky import inverse_cholesky
from .._linalg.products import dot
from .._linalg.spectral import eigh
from .._network.checked import promised_error
from .._network.network import Network

Square = Float[Array, "faces faces"]


def null_projector(gram: Square) -> Square:
    """Onto the null space of a matrix that is free of the weights, so that its zeros are plain to see."""
    values, vectors = eigh(lax.stop_gradient(gram))
    rounding = 8 * len(values) ** 0.5 * jnp.finfo(values.dtype).eps * jnp.maximum(values[-1], 1)
    return dot(jnp.where(values[None] <= rounding, vectors, 0), vectors.T)


def solve_beside(matrix: Square, null: Square, b: Float[Array, "faces k"]) -> tuple[Array, Float[Array, ""]]:
    """A⁺ b, given the projector onto the null space of A, and a bound on its relative error."""
    largest = lax.stop_gradient(jnp.diagonal(matrix).max())
    definite = matrix + jnp.where(largest > 0, largest, 1) * null
    root = inverse_cholesky(definite)
    error = jnp.finfo(b.dtype).eps * dot(jnp.sum(root**2, axis=0), jnp.diagonal(definite))
    return dot(root.T, dot(root, b - dot(null, b))), lax.stop_gradient(error)


def check_error(net: Network, error: Float[Array, ""], name: str) -> None:
    if (bound := known(error)) is not None and not bound <= promised_error(net):
        warn(
            f"The relative error of {name} may reach {min(bound, 1):.0e}. Narrow the spread of the weights.",
            AccuracyWarning,
        )
