"""Single numbers that describe a whole network."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._errors import check_option
from .._linalg.spectral import eigenvalues
from .._network.checked import promised_error, run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers.estimates import Check
from .._solvers.graph.totals import laplacian_trace
from .._solvers.system import System
from .boundaries import boundary_basis
from .forms import projection

FosterForm = Literal["matrix", "operator"]


class Foster(NamedTuple):
    """The two sides of Foster's theorem, and whether they agree to 1e-9 (1e-3 in float32), relatively."""

    total: Float[Array, ""]
    rank: int | Int[Array, ""]
    holds: Bool[Array, ""]


def foster(net: Network, *, form: FosterForm = "matrix") -> Foster:
    """Check Σ w r = rank B or, with `form="operator"`, that the eigenvalues of T_p sum to the rank.

    Args:
        net: the network.
        form: "matrix" or "operator".

    Returns:
        `total`, `rank`, and `holds`, which says whether they agree.

    Cost: that of `resistance`; the operator form needs the eigenvalues of an (m, m) matrix.
    """
    check_option("form", form, FosterForm)
    if form == "matrix":
        total = run(_foster_sum, net, check=Check.RESISTANCE, layout=Layout())
    else:
        total = eigenvalues(projection(net, basis="orthonormal")).sum()
    rank = net.rank
    expected = jnp.asarray(rank).astype(total.dtype)
    return Foster(total, rank, jnp.abs(total - expected) <= promised_error(net) * expected)


def _foster_sum(system: System) -> Float[Array, ""]:
    return jnp.sum(system.weights * system.resistance())


def pseudoinverse_trace(net: Network) -> Float[Array, ""]:
    """tr (B W Bᵀ)⁺, the total resistance in any degree. On a connected graph it is the Kirchhoff index over n.

    Args:
        net: the network.

    Returns:
        A scalar.

    Raises:
        TooLargeError: above graphs, past the limit for dense matrices.

    Cost: for p = 1, that of `resistance`. Above, a dense eigendecomposition on the (p−1)-simplices.
    """
    return run(trace, net, check=Check.TRACE, axes=(), layout=Layout(is_dense=not single(net).cells.is_graph))


def trace(system: System) -> Float[Array, ""]:
    if not len(system.weights):
        return jnp.zeros((), system.dtype)
    return laplacian_trace(system) if system.cells.is_graph else total_energy(system, boundary_basis(system))


def total_energy(system: System, columns: Float[Array, "faces k"]) -> Float[Array, ""]:
    """Σ yᵀ G y over the columns, for the plan's generalised inverse G."""
    return system.solves.energy(system.plan.coordinates.apply(columns)).sum()


def log_determinant(net: Network) -> Float[Array, ""]:
    """log det B_S W B_Sᵀ, for the network's row basis S. Its gradient is r.

    On a connected graph it is the log of the weighted number of spanning trees. In higher degree it counts
    the spanning trees of B_p, each with the square of an integer (its torsion) as in Kalai's formula.

    Args:
        net: the network.

    Returns:
        A scalar.

    Raises:
        ValueError: with `Iterative()`, which has no factorisation.

    Cost: one factorisation.

    Examples:
        >>> net = jres.Network(jres.complete_complex(3), 1)
        >>> print(jax.numpy.exp(jres.log_determinant(net)).round(2))
        3.0
    """
    return run(System.log_determinant, net, check=Check.DETERMINANT, axes=(), layout=Layout())
