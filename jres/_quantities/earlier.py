"""The three earlier definitions, each by its own dense route and with no solver.

They are references for small complexes. All three equal what a `Network` gives.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Float

from .._arrays import Values, as_vectors, is_traced
from .._complex import Complex, nan_for_bad_weights, skeleton_of
from .._errors import AccuracyWarning, check_dense, warn
from .._linalg.host import AnyArray, evaluate, inverse_cholesky, namespace, pseudoinverse
from .._operators.linear import in_format
from .._operators.maps import signed_incidence
from .._solvers import choose
from .._topology.elimination import pivots
from .._topology.labels import Label, flatten
from .boundaries import rounding_of_long_sums

# How far a boundary may seem to be from im B, relative to its coefficients, by the dtype that rounded it.
_RESIDUAL_OF_CYCLE = {"float32": 2e-6, "float64": 1e-11}
_RESIDUAL_OF_ROUTE = {"float32": 5e-4, "float64": 1e-11}
_FLOAT32_SPREAD = 1e3
"""Past this ratio of the weights, a route in float32 may keep fewer than three digits."""


class GeneratorCircuit(NamedTuple):
    """Kook and Lee's I_σ and V_σ, whose last entries i_σ = 1 and v_σ belong to the generator, and −v_σ / i_σ."""

    current: Float[Array, " extended"]
    voltage: Float[Array, " extended"]
    resistance: Float[Array, ""]


@nan_for_bad_weights
def osting_palande_wang(K: Complex, p: int, *, float64: bool = True) -> Float[Array, "m m"]:
    """Osting, Palande and Wang's matrix Bᵀ(B W Bᵀ)⁺B.

    Args:
        K, p: the complex and the degree.
        float64: as for `Network`.

    Returns:
        Of shape (m, m).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: a dense eigendecomposition on the faces.
    """

    def route(w: AnyArray, b: AnyArray) -> AnyArray:
        return b.T @ pseudoinverse(_laplacian(w, b), skeleton_of(K).rank(p), True) @ b

    return _run(route, K, p, float64=float64)


@nan_for_bad_weights
def black_maxwell(K: Complex, p: int, cycle: Values, *, float64: bool = True) -> Float[Array, "*batch"]:
    """Black and Maxwell's resistance of (p−1)-cycles: γᵀ(B W Bᵀ)⁺γ if γ bounds, and `inf` if not.

    Args:
        K, p: the complex and the degree.
        cycle: of shape (..., faces).
        float64: as for `Network`.

    Returns:
        One number a cycle.

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: a singular value decomposition of B, and a dense eigendecomposition on the faces.
    """
    cycle = as_vectors(cycle, skeleton_of(K).count(skeleton_of(K).checked_degree(p, lowest=1) - 1), "The cycle", p - 1)
    rank = skeleton_of(K).rank(p)

    def route(w: AnyArray, b: AnyArray, y: AnyArray) -> Any:
        xp = namespace(w)
        filled = y @ b @ pseudoinverse(b, rank, False)  # B Bᵀ would square the condition number.
        tolerance = max(_RESIDUAL_OF_ROUTE[y.dtype.name], _RESIDUAL_OF_CYCLE[cycle.dtype.name])
        columns = y.reshape(math.prod(y.shape[:-1]), y.shape[-1]).T
        summed = rounding_of_long_sums(columns, _RESIDUAL_OF_CYCLE[cycle.dtype.name]).max(axis=0, initial=0)
        fails = xp.abs(y - filled).sum(axis=-1) > tolerance * xp.abs(y).sum(axis=-1) + summed.reshape(y.shape[:-1])
        energy = (y * (y @ pseudoinverse(_laplacian(w, b), rank, True))).sum(axis=-1)
        return xp.where(fails, np.inf, energy)

    return _run(route, K, p, cycle, float64=float64)


@nan_for_bad_weights
def kook_lee(K: Complex, generator: Sequence[Label], *, float64: bool = True) -> GeneratorCircuit:
    """Kook and Lee's resistance of a current generator: d + 1 vertices whose boundary bounds in K.

    The generator need not be a simplex of K. It is attached as a new d-cell, the d-cycles of K are filled,
    and the current is the harmonic chain of that extended complex.

    Args:
        K: the complex.
        generator: vertex labels.
        float64: as for `Network`.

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

    def route(w: AnyArray, b: AnyArray, source: AnyArray) -> tuple[Any, ...]:
        xp, m = namespace(w), len(w)
        # Only the ratios of the weights shape the current, and these suit the generator's weight of 1.
        root = xp.sqrt(xp.pad(w / w.mean(), (0, 1), constant_values=1))
        cycles = xp.eye(m, dtype=w.dtype) - pseudoinverse(b.T @ b, rank, True) @ (b.T @ b)
        down = xp.column_stack([b, source]) * root[None]
        up = xp.pad(cycles, ((0, 1), (0, 0))) / root[:, None]
        hodge = down.T @ down + up @ up.T / xp.max(root**-2)

        on_generator = xp.eye(m + 1, dtype=w.dtype)[m]
        harmonic = root * (on_generator - pseudoinverse(hodge, m, True) @ hodge[:, m])
        current = harmonic / harmonic[m]
        power = xp.sum(current[:m] ** 2 / w)
        return current, xp.append(current[:m] / w, -power), power

    return GeneratorCircuit(*_run(route, K, d, source.astype(K.weights(d).dtype), float64=float64))


@nan_for_bad_weights
def kook_lee_matrix(K: Complex, p: int, *, float64: bool = True) -> Float[Array, "m m"]:
    """Kook and Lee's matrix Bᵀ G B, with the Green's function G = (B W Bᵀ + B_{p−1}ᵀ B_{p−1})⁻¹.

    B_0 is a row of ones, and the reduced homology in degree p − 1 must vanish.

    Args:
        K, p: the complex and the degree.
        float64: as for `Network`.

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

    def route(w: AnyArray, b: AnyArray) -> AnyArray:
        below = _dense_boundary(K, p - 1, like=w)
        # The down term's scale drops out of the result, so it may match the weights'.
        half = inverse_cholesky(_laplacian(w, b) + w.mean() * (below.T @ below)) @ b
        return half.T @ half

    return _run(route, K, p, float64=float64)


def _run(route: Callable[..., Any], K: Complex, p: int, *arrays: AnyArray, float64: bool) -> Any:
    """`route(w, B, *arrays)`, in the weights' dtype."""
    w = K.weights(skeleton_of(K).checked_degree(p, lowest=1))
    check_dense((max(len(w), skeleton_of(K).count(p - 1)),) * 2, "This definition", "Use a Network.")
    if not is_traced(w) and _is_too_uneven(np.asarray(w), float64):
        warn("This route loses accuracy on such uneven weights. Use a Network.", AccuracyWarning)

    def formula(w: AnyArray, *arrays: AnyArray) -> Any:
        return route(w, _dense_boundary(K, p, like=w), *arrays)

    return evaluate(formula, w, *arrays, float64=float64, dtype=w.dtype)


def _is_too_uneven(w: Float[np.ndarray, " m"], float64: bool) -> bool:
    if float64 or w.dtype == np.float64:
        return choose.is_uneven(w)
    return bool(w.max(initial=0) > _FLOAT32_SPREAD * float(w.min(initial=np.inf)))


def _dense_boundary(K: Complex, p: int, like: AnyArray) -> Float[AnyArray, "faces m"]:
    """B_p, where B_0 is a row of ones."""
    return in_format([(signed_incidence(skeleton_of(K), p, True, like),)], "dense")


def _laplacian(w: Float[AnyArray, " m"], b: Float[AnyArray, "faces m"]) -> Float[AnyArray, "faces faces"]:
    return (b * w[None]) @ b.T
