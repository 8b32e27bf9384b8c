"""The resistance forms R_p and R^p, and the projections T_p and T^p."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._arrays import as_columns, as_vectors, is_traced, like_rows
from .._errors import check_dense, check_option
from .._linalg.blocks import map_blocks
from .._linalg.validity import nan_unless
from .._network.accuracy import compute, energy_error, inverse_error
from .._network.evaluate import check_single, evaluate
from .._network.network import Network
from .._spaces import BasisName, Space, chain_exponent
from .boundaries import bounding_tolerance, bounds

FormSpace = Literal["chain", "cochain", "cycle"]


def resistance_matrix(net: Network, *, space: Space = "chain", basis: BasisName = "standard") -> Float[Array, "m m"]:
    """The matrix of R_p, which is R = Bᵀ(B W Bᵀ)⁺B, or of R^p, which is W R W.

    In the orthonormal basis both are W^½ R W^½.

    Cost: m solves, and m² memory.
    """
    exponent = chain_exponent(space, basis)
    return _scaled_matrix(net, exponent, exponent)


def projection(net: Network, *, space: Space = "chain", basis: BasisName = "standard") -> Float[Array, "m m"]:
    """The matrix of T_p, which is W R, or of T^p, which is R W. In the orthonormal basis both are W^½ R W^½.

    T_p projects chains orthogonally to the cycles, and T^p projects cochains onto the coboundaries.

    Cost: m solves, and m² memory.
    """
    exponent = chain_exponent(space, basis)
    return _scaled_matrix(net, 1 - exponent, exponent)


def _scaled_matrix(net: Network, left: float, right: float) -> Float[Array, "m m"]:
    check_single(net)
    m = len(net.weights)
    check_dense((m, m), "The matrix of a form or projection", "project and bilinear need no matrix.")
    return compute(_matrix, net, estimate=inverse_error, left=left, right=right)


def _matrix(net: Network, left: float, right: float) -> Float[Array, "m m"]:
    plan, w = net._plan, net.weights
    return w[:, None] ** left * plan.columns.apply_transpose(plan.inverse_times(w, plan.columns)) * w**right


def project(net: Network, a: ArrayLike, *, space: Space = "chain") -> Float[Array, "*batch m"]:
    """T_p a = W R a for chains, or T^p a = R W a for cochains, along the last axis of `a`.

    Cost: one factorisation, and one solve a vector.
    """
    check_option("space", space, Space)
    return compute(_project, net, checked(net, a, space), space=space)


def _project(net: Network, a: Float[Array, "*batch m"], space: Space) -> Float[Array, "*batch m"]:
    voltage = like_rows(voltages(net, sources(net, a, space)), a)
    return net.weights * voltage if space == "chain" else voltage


def bilinear(
    net: Network, a: ArrayLike, b: ArrayLike | None = None, *, space: FormSpace = "chain"
) -> Float[Array, "*batch"]:
    """R_p(a, b) = aᵀ R b, along the last axes. Without `b` it is the resistance of `a`.

    With `space="cochain"` it is R^p(a, b) = aᵀ W R W b. With `space="cycle"` it is the form aᵀ(B W Bᵀ)⁺b on
    (p−1)-boundaries; a cycle that does not bound raises, or gives NaN when traced.

    Cost: one factorisation, and one solve a vector.
    """
    vectors = [checked(net, x, space) for x in ([a] if b is None else [a, b])]
    tolerance = check_bounding(net, *vectors) if space == "cycle" else None
    return compute(_bilinear, net, *vectors, space=space, tolerance=tolerance)


def _bilinear(net: Network, *vectors: Array, space: FormSpace, tolerance: float | None) -> Float[Array, "*batch"]:
    right_sides = [sources(net, x, space) for x in vectors]
    solved = jnp.split(voltages(net, jnp.hstack(right_sides)), [right_sides[0].shape[1]], axis=1)
    solved = [like_rows(voltage, x) for voltage, x in zip(solved, vectors)]
    power = jnp.sum(net.weights * solved[0] * solved[-1], axis=-1)
    for x in vectors if tolerance else ():
        power = nan_unless(bounds(net, as_columns(x), tolerance or 0).reshape(x.shape[:-1]), power)
    return power


def boundary_resistance(net: Network, cycle: ArrayLike) -> Float[Array, "*batch"]:
    """The resistance yᵀ(B W Bᵀ)⁺y of the (p−1)-cycles along the last axis; `inf` where one does not bound.

    Whether it bounds is decided without the weights, and relative to its own coefficients.

    Cost: one factorisation, and one solve a cycle.
    """
    cycle = checked(net, cycle, "cycle")
    return compute(_boundary_resistance, net, cycle, estimate=energy_error, tolerance=bounding_tolerance(net, cycle))


def _boundary_resistance(net: Network, cycle: Float[Array, "*batch faces"], tolerance: float) -> Float[Array, "*batch"]:
    plan, columns = net._plan, as_columns(cycle)
    system = plan.system(net.weights)

    def block(which: Array) -> Array:
        y = columns[:, which]
        return jnp.where(bounds(net, y, tolerance), system.energy(plan.coordinates.apply(y)), jnp.inf)

    return map_blocks(block, columns.shape[1], len(net.weights)).reshape(cycle.shape[:-1])


def checked(net: Network, vectors: ArrayLike, space: FormSpace) -> Float[Array, "*batch _"]:
    check_single(net)
    check_option("space", space, FormSpace)
    if space == "cycle":
        return as_vectors(vectors, net._boundary.n_rows, "The cycle", net.degree - 1)
    return as_vectors(vectors, len(net.weights), f"The {space}", net.degree)


def check_bounding(net: Network, *cycles: Float[Array, "*batch faces"]) -> float:
    """Refuse concrete cycles that do not bound, and return the tolerance for traced ones."""
    tolerance = bounding_tolerance(net, *cycles)
    for cycle in cycles:
        failures = evaluate(_count_not_bounding, net, cycle, tolerance=tolerance)
        if not is_traced(failures) and failures > 0:
            rule = (
                "its coefficients must sum to zero on each connected component"
                if net.degree == 1
                else f"it must be a cycle that {net.degree}-simplices of the complex fill"
            )
            raise ValueError(f"The {net.degree - 1}-chain does not bound, so no current has it as boundary: {rule}.")
    return tolerance


def _count_not_bounding(net: Network, cycle: Float[Array, "*batch faces"], tolerance: float) -> Float[Array, ""]:
    return jnp.sum(~bounds(net, as_columns(cycle), tolerance), dtype=cycle.dtype)


def sources(net: Network, vectors: Float[Array, "*batch _"], space: FormSpace) -> Float[Array, "n k"]:
    """The boundary currents of some vectors, as columns in the plan's coordinates."""
    if space == "cycle":
        return net._plan.coordinates.apply(as_columns(vectors))
    return net._plan.columns.apply(as_columns(vectors * net.weights ** chain_exponent(space)))


def voltages(net: Network, right_sides: Float[Array, "n k"]) -> Float[Array, "m k"]:
    return net._plan.columns.apply_transpose(net._plan.system(net.weights).solve(right_sides))
