"""Currents, voltages and potentials."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike, Float

from .._arrays import as_columns, like_rows
from .._linalg.validity import nan_unless
from .._network.accuracy import compute
from .._network.network import Network
from .boundaries import bounds, onto_boundaries
from .forms import check_bounding, checked, sources


class Circuit(NamedTuple):
    """The state of a network under a boundary current."""

    current: Float[Array, "*batch m"]
    voltage: Float[Array, "*batch m"]
    potential: Float[Array, "*batch faces"]


def circuit(net: Network, source: ArrayLike) -> Circuit:
    """Solve B current = source, voltage = Bᵀ potential and current = W voltage, along the last axis.

    The source is a (p−1)-chain; one that does not bound raises, or gives NaN when traced. The potential is
    unique only up to a cocycle: on a graph it has mean zero on each component, and in higher degree the
    solver chooses.

    Cost: one factorisation, and one solve a source.
    """
    source = checked(net, source, "cycle")
    return compute(_circuit, net, source, tolerance=check_bounding(net, source))


def _circuit(net: Network, source: Float[Array, "*batch faces"], tolerance: float) -> Circuit:
    plan = net._plan
    solution = plan.system(net.weights).solve(sources(net, source, "cycle"))
    voltage, potential = plan.columns.apply_transpose(solution), plan.coordinates.apply_transpose(solution)
    if net.degree == 1:
        potential = onto_boundaries(net, potential)
    columns = nan_unless(
        bounds(net, as_columns(source), tolerance), (net.weights[:, None] * voltage, voltage, potential)
    )
    return Circuit(*(like_rows(x, source) for x in columns))
