"""The three earlier definitions, each by its own dense route and with no solver.

They are references for small complexes. All three equal what a `Network` gives.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float

from .._arrays import Values, as_vectors, is_traced
from .._complex import Complex, skeleton_of
from .._errors import AccuracyWarning, check_dense, warn
from .._linalg.calls import call_in_float64
from .._linalg.cholesky import inverse_cholesky
from .._linalg.products import dot
from .._linalg.spectral import pseudoinverse
from .._linalg.validity import nan_if_bad
from .._operators.maps import boundary
from .._solvers.choice import is_uneven
from .._topology.elimination import pivots
from .._topology.labels import Label, flatten


class GeneratorCircuit(NamedTuple):
    """Kook and Lee's I_σ and V_σ, whose last entries i_σ = 1 and v_σ belong to the generator, and −v_σ / i_σ."""

    current: Float[Array, " extended"]
    voltage: Float[Array, " extended"]
    resistance: Float[Array, ""]


def osting_palande_wang(K: Complex, p: int) -> Float[Array, "m m"]:
    """Osting, Palande and Wang's matrix Bᵀ(B W Bᵀ)⁺B.

    Args:
        K, p: the complex and the degree.

    Returns:
        Of shape (m, m).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: a dense eigendecomposition on the faces.
    """

    def route(w: Array, b: Array) -> Array:
        return dot(b.T, dot(pseudoinverse(dot(b * w[None], b.T), skeleton_of(K).rank(p), True), b))

    return _run(route, K, p)


def black_maxwell(K: Complex, p: int, cycle: Values) -> Float[Array, "*batch"]:
    """Black and Maxwell's resistance of (p−1)-cycles: γᵀ(B W Bᵀ)⁺γ if γ bounds, and `inf` if not.

    Args:
        K, p: the complex and the degree.
        cycle: of shape (..., faces).

    Returns:
        One number a cycle.

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: two dense eigendecompositions on the faces.
    """
    cycle = as_vectors(cycle, skeleton_of(K).count(skeleton_of(K).checked_degree(p, lowest=1) - 1), "The cycle", p - 1)
    rank, tolerance = skeleton_of(K).rank(p), 2e-6 if cycle.dtype == np.float32 else 1e-11

    def route(w: Array, b: Array, y: Array) -> Array:
        filled = dot(dot(dot(y, pseudoinverse(dot(b, b.T), rank, True)), b), b.T)
        fails = jnp.abs(y - filled).sum(axis=-1) > tolerance * jnp.abs(y).sum(axis=-1)
        return jnp.where(fails, jnp.inf, jnp.sum(y * dot(y, pseudoinverse(dot(b * w[None], b.T), rank, True)), axis=-1))

    return _run(route, K, p, cycle)


def kook_lee(K: Complex, generator: Sequence[Label]) -> GeneratorCircuit:
    """Kook and Lee's resistance of a current generator: d + 1 vertices whose boundary bounds in K.

    The generator need not be a simplex of K. It is attached as a new d-cell, the d-cycles of K are filled,
    and the current is the harmonic chain of that extended complex.

    Args:
        K: the complex.
        generator: vertex labels.

    Returns:
        `current` and `voltage`, whose last entries belong to the generator, and `resistance`.

    Raises:
        ValueError: if the generator's boundary does not bound.

    Cost: two dense eigendecompositions on the d-simplices.
    """
    vertices = tuple(generator)
    d = skeleton_of(K).checked_degree(len(vertices) - 1, lowest=1)
    if len(set(vertices)) <= d:
        raise ValueError(f"The generator {vertices} has a repeated vertex. List each vertex once.")
    faces = [vertices[:i] + vertices[i + 1 :] for i in range(d + 1)]
    _, position, sign = skeleton_of(K).locate(flatten(faces))
    source = np.zeros(skeleton_of(K).count(d - 1))
    source[position] = sign * (-1) ** np.arange(d + 1)
    rank, extended = skeleton_of(K).rank(d), sp.hstack([skeleton_of(K).boundary(d), source[:, None]], format="csc")
    if (position < 0).any() or len(pivots(sp.csc_array(extended))) > rank:
        raise ValueError(f"{vertices} is not a current generator: its boundary does not bound in the complex.")

    def route(w: Array, b: Array, source: Array) -> GeneratorCircuit:
        # Only the ratios of the weights shape the current, and these suit the generator's weight of 1.
        m, root = len(w), jnp.sqrt(jnp.append(w / w.mean(), 1))
        cycles = jnp.eye(m) - dot(pseudoinverse(dot(b.T, b), rank, True), dot(b.T, b))
        down, up = jnp.column_stack([b, source]) * root[None], jnp.pad(cycles, ((0, 1), (0, 0))) / root[:, None]
        hodge = dot(down.T, down) + dot(up, up.T) / jnp.max(root**-2)
        harmonic = root * (jnp.eye(m + 1)[m] - dot(pseudoinverse(hodge, m, True), hodge[:, m]))
        current = harmonic / harmonic[m]
        power = jnp.sum(current[:m] ** 2 / w)
        return GeneratorCircuit(current, jnp.append(current[:m] / w, -power), power)

    return _run(route, K, d, jnp.asarray(source))


def kook_lee_matrix(K: Complex, p: int) -> Float[Array, "m m"]:
    """Kook and Lee's matrix Bᵀ G B, with the Green's function G = (B W Bᵀ + B_{p−1}ᵀ B_{p−1})⁻¹.

    B_0 is a row of ones, and the reduced homology in degree p − 1 must vanish.

    Args:
        K, p: the complex and the degree.

    Returns:
        Of shape (m, m).

    Raises:
        ValueError: if that homology does not vanish.

    Cost: a dense Cholesky factorisation on the faces.
    """
    if betti := K.betti(skeleton_of(K).checked_degree(p, lowest=1) - 1, reduced=True):
        raise ValueError(
            f"The Green's function does not exist: the reduced Betti number in degree {p - 1} is {betti}, not 0. "
            "resistance_matrix needs no such condition."
        )

    def route(w: Array, b: Array, below: Array) -> Array:
        # The down term's scale drops out of the result, so it may match the weights'.
        half = dot(inverse_cholesky(dot(b * w[None], b.T) + w.mean() * dot(below.T, below)), b)
        return dot(half.T, half)

    return _run(route, K, p, boundary(K, p - 1, reduced=True))


def _run(route: Callable[..., Any], K: Complex, p: int, *arrays: Array) -> Any:
    """`route(w, B, *arrays)` in float64."""
    w = K.weights(skeleton_of(K).checked_degree(p, lowest=1))
    check_dense((max(len(w), skeleton_of(K).count(p - 1)),) * 2, "This definition", "Use a Network.")
    if not is_traced(w) and is_uneven(np.asarray(w)):
        warn("This route loses accuracy on such uneven weights. Use a Network.", AccuracyWarning)
    return nan_if_bad(lambda w: call_in_float64(route, w, boundary(K, p), *arrays, result=w.dtype), w)
