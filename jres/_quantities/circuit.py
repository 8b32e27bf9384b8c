"""Currents, voltages and potentials."""

from typing import NamedTuple

from jaxtyping import Array, Float

from .._arrays import Values, as_columns, like_rows
from .._linalg.validity import nan_unless
from .._network.checked import run
from .._network.network import Network
from .._network.size_classes import Layout
from .._solvers import Check, Sources, System
from .boundaries import balanced, bounds, projector
from .forms import check_bounding, checked


class Circuit(NamedTuple):
    """The state of a network under a boundary current."""

    current: Float[Array, "*batch m"]
    voltage: Float[Array, "*batch m"]
    potential: Float[Array, "*batch faces"]


def circuit(net: Network, source: Values) -> Circuit:
    """Solve B current = source, voltage = Bᵀ potential and current = W voltage, along the last axis.

    The source is a (p−1)-chain; one that does not bound raises, or gives NaN when traced. The potential is
    unique only up to a cocycle: on a graph it has mean zero on each component, and in higher degree the
    solver chooses.

    Args:
        net: the network.
        source: of shape (..., faces).

    Returns:
        `current` and `voltage` of shape (..., m), and `potential` of shape (..., faces).

    Raises:
        ValueError: if a concrete source does not bound.

    Cost: one factorisation, and one solve a source.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)], [1.0, 4.0]), 1)
        >>> print(jres.circuit(net, [-1, 0, 1]).voltage.round(2))
        [1.   0.25]
    """
    source = checked(net, source, "cycle")
    layout = Layout(arguments=("faces",), results=(("cells",), ("cells",), ("faces",)))
    return run(_circuit, net, source, check=Check.VOLTAGES, layout=layout, tolerance=check_bounding(net, source))


def _circuit(system: System, source: Float[Array, "*batch faces"], tolerance: float) -> Circuit:
    plan = system.plan
    solution, voltage = system.solves.flow(Sources(plan.coordinates.apply(balanced(system, as_columns(source)))))
    voltage = system.unless_cut(voltage.T).T
    potential = plan.coordinates.apply_transpose(solution)
    if system.cells.is_graph:
        potential = projector(system)(potential)
    bounding = bounds(system, as_columns(source), tolerance)[None]
    columns = nan_unless(bounding, (system.weights[:, None] * voltage, voltage, potential))
    return Circuit(*(like_rows(x, source) for x in columns))
