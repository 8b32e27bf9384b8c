"""The space im B. It depends on which cells are present, and otherwise not on the weights."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._errors import check_dense
from .._linalg.columns import Incidence
from .._linalg.constants import loaded
from .._linalg.products import dot, take
from .._linalg.spectral import eigh
from .._network.network import Network
from .._solvers.system import System
from .._solvers.whitened import WhitenedPlan

_SLACK_MARGIN = 16


def bounding_tolerance(net: Network, *chains: Array) -> float:
    """How far rounding may have moved a boundary out of im B, relative to its coefficients."""
    narrow = net.weights.dtype == np.float32 and not net.solver.float64
    return 2e-6 if narrow or any(chain.dtype == np.float32 for chain in chains) else 2e-13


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
    fails = jnp.any(periods > relative * system.sum_by_component(jnp.abs(cocycles).sum(axis=1)[:, None] * size), axis=0)
    if system.lost is not None:
        vectors, noise = system.lost
        rounding = dot(jnp.abs(vectors).T, relative * (size + total / system.component_sizes[:, None]))
        fails |= jnp.any(jnp.abs(dot(vectors.T, y)) > rounding + dot(noise, size)[None], axis=0)
    return ~fails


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
    if isinstance(system.plan, WhitenedPlan):
        return system.plan.boundary_projector()
    vectors, bounding = _eigenvectors(system)
    return jnp.where(bounding, vectors, 0)


def cocycle_basis(system: System, rank: int | None = None) -> Float[Array, "faces k"]:
    """Orthonormal columns that span ker Bᵀ. Zeros follow them, unless the rank is known."""
    if isinstance(system.plan, WhitenedPlan):
        basis = system.plan.kernel
    else:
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
