"""Solves with B W Bᵀ on a subspace that is chosen on the device, and their checks."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._arrays import is_traced, known
from .._errors import AccuracyWarning, warn
from .._linalg.cholesky import inverse_cholesky
from .._linalg.products import dot
from .._linalg.spectral import eigh
from .._network.checked import promised_error, run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, System

Square = Float[Array, "faces faces"]


@jax.custom_jvp
def null_projector(gram: Square) -> Square:
    """Onto the null space of a matrix that is free of the weights, so that its zeros are plain to see."""
    values, vectors = eigh(gram)
    rounding = 8 * len(values) ** 0.5 * jnp.finfo(values.dtype).eps * jnp.maximum(values[-1], 1)
    return dot(jnp.where(values[None] <= rounding, vectors, 0), vectors.T)


@null_projector.defjvp
def _null_projector_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """At constant rank, dN = −N dG G⁺ − G⁺ dG N. Only a traced B moves G at all."""
    (gram,) = primals
    (d_gram,) = tangents
    null = null_projector(gram)
    root = inverse_cholesky(gram + null)
    inverse = dot(root.T, root) - null
    half = dot(dot(null, d_gram), inverse)
    return null, -(half + half.T)


def solve_beside(matrix: Square, null: Square, b: Float[Array, "faces k"]) -> tuple[Array, Float[Array, ""]]:
    """A⁺ b, given the projector onto the null space of A, and a bound on its relative error."""
    largest = lax.stop_gradient(jnp.diagonal(matrix).max())
    definite = matrix + jnp.where(largest > 0, largest, 1) * null
    root = inverse_cholesky(definite)
    error = jnp.finfo(b.dtype).eps * dot(jnp.sum(root**2, axis=0), jnp.diagonal(definite))
    return dot(root.T, dot(root, b - dot(null, b))), lax.stop_gradient(error)


def check_error(net: Network, error: Float[Array, ""], name: str) -> None:
    if (bound := known(error)) is not None and not bound <= promised_error(net):
        may_widen = not net.solver.float64 and net.weights.dtype != jnp.float64
        cure = "Leave float64=True, or narrow" if may_widen else "Narrow"
        size = bound if bound < 1 else 1
        warn(f"The relative error of {name} may reach {size:.0e}. {cure} the spread of the weights.", AccuracyWarning)


def check_gradient_of_solve(net: Network, name: str) -> None:
    """Warn under an eager `grad`, for a quantity whose value is exact on a graph but whose derivative takes a solve.

    That solve is driven by the currents that the change of weights causes. On a heavy edge they carry the rounding
    error of its voltage, and they cancel only up to rounding again. So the error is that of an energy.
    """
    weights = single(net).weights
    if single(net).plan.accuracy is None and is_traced(weights) and known(weights) is not None:
        error = run(_error_of_energy, lax.stop_gradient(net), check=None, layout=Layout())
        check_error(net, error, f"the gradient of {name}")


def _error_of_energy(system: System) -> Float[Array, ""]:
    return system.error_bound(Check.ENERGY)
