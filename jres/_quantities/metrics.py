"""The chain pseudometric and the cycle metric."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._arrays import Values
from .._errors import check_dense
from .._linalg.products import safe_sqrt
from .._network.checked import run
from .._network.network import Network
from .._network.size_classes import Layout
from .._solvers import Check, System
from .boundaries import bounding_tolerance
from .forms import FormSpace, axis_of, can_flow, checked, sources


def distance(net: Network, a: Values, b: Values | None = None, *, space: FormSpace = "chain") -> Float[Array, "..."]:
    """√R_p(a − b, a − b), along the last axes. Without `b`, the (k, k) distances between the k rows of `a`.

    On p-chains and cochains it is a pseudometric. With `space="cycle"` it is the metric on (p−1)-cycles,
    and `inf` between those that are not homologous. The gradient is zero at distance 0 and at `inf`.

    Args:
        net: the network.
        a, b: of shape (..., m), or (..., faces) for cycles. Leading axes broadcast.
        space: "chain", "cochain" or "cycle".

    Returns:
        One number for each pair of vectors.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: one factorisation, and one solve a vector; all pairs add k² m operations.
    """
    vectors = [checked(net, x, space) for x in ([a] if b is None else [a, b])]
    if b is None:
        if vectors[0].ndim != 2:
            raise ValueError(f"All pairs need a matrix with one {space} a row, not shape {vectors[0].shape}.")
        check_dense((len(vectors[0]),) * 2, "The matrix of distances", "Pass the pairs that you need as a and b.")
    formula = _between_rows if b is None else _between
    layout, tolerance = Layout((axis_of(space),) * len(vectors)), bounding_tolerance(net, *vectors)
    return run(formula, net, *vectors, check=Check.VOLTAGES, layout=layout, space=space, tolerance=tolerance)


def _between(system: System, a: Array, b: Array, space: FormSpace, tolerance: float) -> Float[Array, "*batch"]:
    a, b = jnp.broadcast_arrays(a, b)
    voltage = system.solves.flow(sources(system, a - b, space)).voltages
    return _length(system, voltage, a, b, space, tolerance).reshape(a.shape[:-1])


def _between_rows(system: System, rows: Float[Array, "k _"], space: FormSpace, tolerance: float) -> Float[Array, "k k"]:
    voltage = system.solves.flow(sources(system, rows, space)).voltages

    def from_row(i: Array) -> Array:
        return _length(system, voltage - voltage[:, i, None], rows, rows[i, None], space, tolerance)

    return lax.map(jax.checkpoint(from_row), jnp.arange(len(rows)))


def _length(
    system: System, voltage: Float[Array, "m k"], a: Array, b: Array, space: FormSpace, tolerance: float
) -> Float[Array, " k"]:
    length = safe_sqrt(jnp.sum(system.weights[:, None] * voltage * voltage, axis=0))
    return jnp.where(can_flow(system, a - b, space, tolerance, abs(a) + abs(b)), length, jnp.inf)
