"""The weighted number of spanning trees."""

import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, Bool, Float, Int

from .._arrays import is_traced, known
from .._jax.calls import is_eager
from .._linalg.constants import holds_integers, loaded, on_host
from .._linalg.validity import is_valid
from .._network.checked import run
from .._network.core import Core
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, System
from .._topology.basis import Basis
from .._topology.elimination import pivots
from .._topology.lattices import log_indices
from .members import flat_members, total_by_member


def log_determinant(net: Network) -> Float[Array, "*members"]:
    """The log of the weighted number of spanning trees. Its gradient is r.

    On a graph a tree spans each component. In higher degree, and for any concrete matrix of integers, a spanning tree
    is a column basis of B, and counts with the square of its torsion, as in Kalai's formula. For a matrix of real
    numbers the result is log det B_S W B_Sᵀ, for the network's row basis S.

    Under `jit` and `vmap`, weights of zero that lower the rank above graphs can add the log of a rational number. That
    changes no derivative. There too, a complex whose torsion takes more than a second to resolve gets NaN.

    Args:
        net: the network.

    Returns:
        A scalar, or one for each member of a flat batch of several.

    Raises:
        ValueError: with `Iterative()`, which has no factorisation.

    Cost: one factorisation.

    Examples:
        >>> net = jres.Network(jres.complete_complex(3), 1)
        >>> print(jax.numpy.exp(jres.log_determinant(net)).round(2))
        3.0
    """
    if flat_members(net):
        return total_by_member(log_determinant, net)
    core = single(net)
    if core.cells.is_graph or core.method.whitening or not holds_integers(core.cells.boundary.entries):
        return run(System.log_determinant, net, check=Check.DETERMINANT, axes=(), layout=Layout())
    if not _needs_the_host(core):
        return run(_log_count_of_trees, net, check=Check.DETERMINANT, axes=(), layout=Layout())
    layout = Layout(results=((), ("faces",)))
    value, is_in_basis = run(_on_row_basis, net, check=Check.DETERMINANT, layout=layout)
    return value - _log_excess(core, np.flatnonzero(is_in_basis))


def _log_count_of_trees(system: System) -> Float[Array, ""]:
    return system.log_determinant() - 2 * loaded(system.cells.log_indices, system.dtype).sum()


def _needs_the_host(core: Core) -> bool:
    """Whether the excess that was found with the plan does not hold, and the host can see enough to find it."""
    weights = known(core.weights)
    if weights is None or is_traced(core.cells) or not (is_eager() or is_traced(core.weights)):
        return False
    is_good = is_valid(weights, core.method.allow_zero).all()
    return bool(is_good and (not is_valid(weights).all() or np.isnan(on_host(core.cells.log_indices)).any()))


def _on_row_basis(system: System) -> tuple[Float[Array, ""], Bool[Array, " faces"]]:
    return system.log_determinant(), system.cells.in_basis


def _log_excess(core: Core, rows: Int[np.ndarray, " rank"]) -> float:
    """For the cells that are present, on the row basis that the call has found for them."""
    matrix = core.host_cells().boundary.to_scipy()[:, np.flatnonzero(is_valid(known(core.weights)))]
    columns = pivots(sp.csc_array(matrix[rows]))[:, 1]
    return 2 * float(log_indices(matrix, Basis(rows, np.sort(columns))).sum()) if len(columns) == len(rows) else 0.0
