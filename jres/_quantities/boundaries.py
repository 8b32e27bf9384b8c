"""The space im B. It depends on which cells are present, and otherwise not on the weights."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._errors import check_dense
from .._linalg.columns import Incidence
from .._linalg.constants import loaded
from .._linalg.host import AnyArray, namespace
from .._linalg.products import dot, take
from .._linalg.spectral import eigh
from .._network.network import Network
from .._solvers import System

_SLACK_MARGIN = 16
_LONG_SUM_MARGIN = 100
"""A coefficient that is the sum of some thousands of terms of both signs has about this many times the rounding."""
_SHARE_ABOVE_GRAPHS = 0.2
"""A random cocycle shows only a part of a real defect, so there less of that margin can be spared."""


def bounding_tolerance(net: Network, *chains: Array) -> float:
    """How far rounding may have moved a boundary out of im B, relative to its coefficients."""
    narrow = net.weights.dtype == np.float32 and not net.solver.float64
    return 2e-6 if narrow or any(chain.dtype == np.float32 for chain in chains) else 2e-13


def rounding_of_long_sums(y: Float[AnyArray, "faces k"], tolerance: float | Array) -> Float[AnyArray, "faces k"]:
    """How far each coefficient may be off if it was added up from many terms. Whole numbers add up exactly.

    Only the largest of these counts towards a defect. Their sum would let a large chain hide a real one.
    """
    xp = namespace(y)
    # Large floats are whole whether they were rounded or not.
    is_whole = ((y == y.round()) & (tolerance * xp.abs(y) < 1)).all(axis=0, keepdims=True)
    return xp.where(is_whole, 0, _LONG_SUM_MARGIN * tolerance * xp.abs(y))


def bounds(
    system: System, y: Float[Array, "faces k"], tolerance: float, size: Float[Array, "faces k"] | None = None
) -> Bool[Array, " k"]:
    """Whether each column lies in im B. `size` holds the magnitudes that y was computed from, if they are known."""
    size = jnp.abs(y) if size is None else size
    total = system.sum_by_component(size)
    # A small chain may be a difference of numbers near 1, such as two distributions, and then has their rounding.
    relative = tolerance * jnp.where(total >= 2 * tolerance, jnp.maximum(0.25 / total, 1), 1) + _slack(system)
    cocycles = _cocycles(system)
    periods = sum(jnp.abs(system.sum_by_component(z[:, None] * y)) for z in cocycles.T)
    reach = jnp.abs(cocycles).sum(axis=1)[:, None]
    summed = rounding_of_long_sums(y, tolerance)
    if not system.cells.is_graph:
        summed *= _SHARE_ABOVE_GRAPHS
    allowed = relative * system.sum_by_component(reach * size) + _largest_by_component(system, reach * summed)
    fails = jnp.any(periods > allowed, axis=0)
    if system.lost is not None:
        vectors, noise = system.lost
        rounding = dot(jnp.abs(vectors).T, relative * (size + total / system.component_sizes[:, None]))
        rounding += jnp.abs(vectors).max(axis=0, initial=0)[:, None] * summed.max(axis=0, initial=0)[None]
        fails |= jnp.any(jnp.abs(dot(vectors.T, y)) > rounding + dot(noise, size)[None], axis=0)
    return ~fails


def balanced(system: System, y: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
    """On a graph, the same currents without their rounding defect, which each shares in proportion to its size.

    The defect would otherwise flow to the ground, and show as a large voltage on any light edge along its way.
    """
    if not system.cells.is_graph:
        return y
    total = system.sum_by_component(jnp.abs(y))
    share = jnp.abs(y) / jnp.where(total > 0, total, 1)
    return y - jax.lax.stop_gradient(share * system.sum_by_component(y))


def _largest_by_component(system: System, x: Float[Array, "faces k"]) -> Float[Array, "faces k"]:
    component = system.cells.component
    largest = jax.ops.segment_max(jax.lax.stop_gradient(x), component, len(x))
    return jnp.maximum(largest[jnp.maximum(component, 0)], 0)


def columns_bound(system: System, columns: Incidence, tolerance: float) -> Bool[Array, " k"]:
    """`bounds` for the boundaries of many new simplices, without forming them."""
    cocycles, component = _cocycles(system), take(system.cells.component, columns.index)
    periods = jnp.abs(columns.apply_transpose(cocycles)).sum(axis=1)
    size = columns.unsigned(system.dtype).apply_transpose(jnp.abs(cocycles)).sum(axis=1)
    return (periods <= (tolerance + _slack(system)) * size) & (component == component[:, :1]).all(axis=1)


def projector(system: System) -> Callable[[Float[Array, "faces k"]], Float[Array, "faces k"]]:
    """The Euclidean projection onto im B. On a graph it removes each component's mean."""
    if system.cells.is_graph:
        sizes, real = system.component_sizes[:, None], system.cells.face_mask[:, None]
        return lambda x: jnp.where(real, x - system.sum_by_component(x) / sizes, 0)
    basis = boundary_basis(system)
    return lambda x: dot(basis, dot(basis.T, x))


def boundary_basis(system: System) -> Float[Array, "faces faces"]:
    """A matrix Y for which Y Yᵀ is the projection onto im B. As a rule its columns are orthonormal, or zero."""
    if (known := system.plan.known_projector()) is not None:
        return known
    vectors, bounding = _eigenvectors(system)
    return jnp.where(bounding, vectors, 0)


def cocycle_basis(system: System, rank: int | None = None) -> Float[Array, "faces k"]:
    """Orthonormal columns that span ker Bᵀ. Zeros follow them, unless the rank is known."""
    basis = system.plan.known_cocycles()
    if basis is None:
        vectors, bounding = _eigenvectors(system)
        basis = jnp.where(bounding, 0, vectors)
    return basis[:, : len(basis) - (rank or 0)]


def unit_gram(columns: Incidence, present: Bool[Array, " m"], dtype: np.dtype) -> Float[Array, "faces faces"]:
    """B Bᵀ for these columns, each scaled to length 1."""
    lengths = jnp.sum(loaded(columns.entries, dtype) ** 2, axis=1)
    return columns.gram(jnp.where(present & (lengths > 0), 1 / jnp.where(lengths > 0, lengths, 1), 0))


def _eigenvectors(system: System) -> tuple[Float[Array, "faces faces"], Bool[Array, "1 faces"]]:
    n = system.cells.boundary.n_rows
    check_dense((n, n), "Above graphs, the pseudoinverse of B W Bᵀ", "Ask for chosen cycles instead.")
    vectors = eigh(unit_gram(system.cells.boundary, system.weights > 0, system.dtype))[1]
    return vectors, jnp.arange(n)[None] >= n - system.cells.rank


def _cocycles(system: System) -> Float[Array, "faces k"]:
    cells = system.cells
    return (
        jnp.ones((cells.boundary.n_rows, 1), system.dtype) if cells.is_graph else loaded(cells.cocycles, system.dtype)
    )


def _slack(system: System) -> Float[Array, ""] | float:
    return 0.0 if system.cells.is_graph else _SLACK_MARGIN * loaded(system.cells.slack, system.dtype)
