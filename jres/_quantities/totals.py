"""Single numbers that describe a whole network."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._errors import check_option
from .._linalg.host import eigenvalues, evaluate
from .._network.checked import promised_error, run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, System, laplacian_trace
from .boundaries import boundary_basis
from .forms import projection
from .members import flat_members, refuse_several_members, total_by_member

FosterForm = Literal["matrix", "operator"]


class Foster(NamedTuple):
    """The two sides of Foster's theorem, and whether they agree to 1e-9 (1e-3 in float32), relatively."""

    total: Float[Array, "*members"]
    rank: int | Int[Array, "*members"]
    holds: Bool[Array, "*members"]


def foster(net: Network, *, form: FosterForm = "matrix") -> Foster:
    """Check Σ w r = rank B or, with `form="operator"`, that the eigenvalues of T_p sum to the rank.

    Args:
        net: the network.
        form: "matrix" or "operator".

    Returns:
        `total`, `rank`, and `holds`, which says whether they agree. Each member of a flat batch has its own.

    Cost: that of `resistance`; the operator form needs the eigenvalues of an (m, m) matrix.
    """
    check_option("form", form, FosterForm)
    if form == "matrix":
        if flat_members(net):
            return total_by_member(foster, net)
        total = run(_foster_sum, net, check=Check.RESISTANCE, layout=Layout())
    else:
        refuse_several_members(net, 'form="operator"', ' Or leave form="matrix".')
        total = evaluate(lambda matrix: eigenvalues(matrix).sum(), projection(net, basis="orthonormal"))
    rank = net.rank
    expected = jnp.asarray(rank).astype(total.dtype)
    return Foster(total, rank, jnp.abs(total - expected) <= promised_error(net) * expected)


def _foster_sum(system: System) -> Float[Array, ""]:
    return jnp.sum(system.weights * system.resistance())


def pseudoinverse_trace(net: Network) -> Float[Array, "*members"]:
    """tr (B W Bᵀ)⁺, the total resistance in any degree. On a connected graph it is the Kirchhoff index over n.

    Args:
        net: the network.

    Returns:
        A scalar, or one for each member of a flat batch of several.

    Raises:
        TooLargeError: above graphs, past the limit for dense matrices.

    Cost: for p = 1, that of `resistance`. Above, a dense eigendecomposition on the (p−1)-simplices.
    """
    if flat_members(net):
        return total_by_member(pseudoinverse_trace, net)
    return run(trace, net, check=Check.TRACE, axes=(), layout=Layout(is_dense=not single(net).cells.is_graph))


def trace(system: System) -> Float[Array, ""]:
    if not len(system.weights):
        return jnp.zeros((), system.dtype)
    return laplacian_trace(system) if system.cells.is_graph else total_energy(system, boundary_basis(system))


def total_energy(system: System, columns: Float[Array, "faces k"]) -> Float[Array, ""]:
    """Σ yᵀ G y over the columns, for the plan's generalised inverse G."""
    return system.solves.energy(system.plan.coordinates.apply(columns)).sum()
