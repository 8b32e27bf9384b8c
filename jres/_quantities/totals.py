"""Single numbers that describe a whole network."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._errors import check_option
from .._linalg.spectral import eigenvalues
from .._network.accuracy import compute, overall_error, promised_error
from .._network.network import Network
from .boundaries import boundary_basis, component_sizes
from .forms import projection
from .resistance import resistance

FosterForm = Literal["matrix", "operator"]


class Foster(NamedTuple):
    """The two sides of Foster's theorem, and whether they agree to 1e-9 (1e-3 in float32), relatively."""

    total: Float[Array, ""]
    rank: int | Int[Array, ""]
    holds: Bool[Array, ""]


def foster(net: Network, *, form: FosterForm = "matrix") -> Foster:
    """Check Σ w r = rank B or, with `form="operator"`, that the eigenvalues of T_p sum to the rank.

    Cost: that of `resistance`; the operator form needs the eigenvalues of an (m, m) matrix.
    """
    check_option("form", form, FosterForm)
    terms = resistance(net, relative=True) if form == "matrix" else eigenvalues(projection(net, basis="orthonormal"))
    total = terms.sum()
    return Foster(total, net.rank, jnp.abs(total - net.rank) <= promised_error(net) * net.rank)


def pseudoinverse_trace(net: Network) -> Float[Array, ""]:
    """tr (B W Bᵀ)⁺, the total resistance in any degree. On a connected graph it is the Kirchhoff index over n.

    Cost: for p = 1, that of `resistance`. Above, a dense eigendecomposition on the (p−1)-simplices.
    """
    return compute(trace, net, estimate=overall_error)


def trace(net: Network) -> Float[Array, ""]:
    if net.degree > 1:
        return total_energy(net, boundary_basis(net))
    # Any generalised inverse G gives L⁺ = Π G Π, where Π removes each component's mean.
    return net._plan.inverse_diagonal(net.weights).sum() - total_energy(net, component_sizes(net)[:, None] ** -0.5)


def total_energy(net: Network, columns: Float[Array, "faces k"]) -> Float[Array, ""]:
    """Σ yᵀ G y over the columns, for the plan's generalised inverse G."""
    return net._plan.system(net.weights).energy(net._plan.coordinates.apply(columns)).sum()


def log_determinant(net: Network) -> Float[Array, ""]:
    """log det B_S W B_Sᵀ, for the network's row basis S. Its gradient is r.

    On a connected graph it is the log of the weighted number of spanning trees. In higher degree it counts
    the spanning trees of B_p, each with the square of an integer (its torsion) as in Kalai's formula.

    Cost: one factorisation.
    """
    return compute(_log_determinant, net)


def _log_determinant(net: Network) -> Float[Array, ""]:
    return net._plan.log_determinant(net.weights)
