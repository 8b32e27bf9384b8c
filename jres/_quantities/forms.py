"""The resistance forms R_p and R^p, and the projections T_p and T^p."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._arrays import Values, aligned, as_columns, as_vectors, is_traced, like_rows
from .._errors import check_dense, check_option
from .._jax.blocks import map_blocks
from .._linalg.products import power
from .._linalg.validity import nan_unless
from .._network.checked import run
from .._network.frame import Axis
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, Sources, System
from .._spaces import BasisName, Space, chain_exponent
from .boundaries import bounding_tolerance, bounds

FormSpace = Literal["chain", "cochain", "cycle"]


def resistance_matrix(net: Network, *, space: Space = "chain", basis: BasisName = "standard") -> Float[Array, "m m"]:
    """The matrix of R_p, which is R = Bᵀ(B W Bᵀ)⁺B, or of R^p, which is W R W.

    In the orthonormal basis both are W^½ R W^½, with derivatives at zero weights as for `projection`.

    Args:
        net: the network.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".

    Returns:
        Of shape (m, m).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: m solves, and m² memory.
    """
    exponent = chain_exponent(space, basis)
    return _scaled_matrix(net, exponent, exponent)


def projection(net: Network, *, space: Space = "chain", basis: BasisName = "standard") -> Float[Array, "m m"]:
    """The matrix of T_p, which is W R, or of T^p, which is R W. In the orthonormal basis both are W^½ R W^½.

    T_p projects chains orthogonally to the cycles, and T^p projects cochains onto the coboundaries.

    In the orthonormal basis, an absent simplex's entries off the diagonal grow as √w, which has no derivative at zero.
    They get the derivative 0. Every other entry has its true one-sided derivative.

    Args:
        net: the network.
        space: "chain" or "cochain".
        basis: "standard" or "orthonormal".

    Returns:
        Of shape (m, m).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: m solves, and m² memory.
    """
    exponent = chain_exponent(space, basis)
    return _scaled_matrix(net, 1 - exponent, exponent)


def _scaled_matrix(net: Network, left: float, right: float) -> Float[Array, "m m"]:
    m = len(single(net).weights)
    check_dense((m, m), "The matrix of a form or projection", "project and bilinear need no matrix.")
    layout = Layout(results=(("cells", "cells"),), solves=4 * m, is_dense=True)
    return run(_matrix, net, check=Check.ENTRIES, axes=("cells", "cells"), layout=layout, left=left, right=right)


def _matrix(system: System, left: float, right: float) -> Float[Array, "m m"]:
    columns, w = system.plan.columns, system.weights
    form = system.unless_cut(system.unless_cut(system.inverse_times(columns).voltages.T).T)
    if system.cut is not None and not (left or right):
        return jnp.where(jnp.diag(system.cut), jnp.inf, form)
    scaled = power(w, left)[:, None] * form * power(w, right)[None]
    if system.cut is not None and left == right == 0.5:  # Unlike √w, the product √w √w has a derivative at zero.
        return jnp.where(jnp.eye(len(w), dtype=bool), w[None] * form, scaled)
    return scaled


def project(net: Network, a: Values, *, space: Space = "chain") -> Float[Array, "*batch m"]:
    """T_p a = W R a for chains, or T^p a = R W a for cochains, along the last axis of `a`.

    Args:
        net: the network.
        a: of shape (..., m).
        space: "chain" or "cochain".

    Returns:
        Of the shape of `a`.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: one factorisation, and one solve a vector.

    Examples:
        >>> net = jres.Network(jres.complete_complex(3), 1)
        >>> print(jres.project(net, [3.0, 0.0, 0.0]).round(2))
        [ 2.  1. -1.]
    """
    check_option("space", space, Space)
    layout = Layout(arguments=("cells",), results=(("cells",),))
    return run(_project, net, checked(net, a, space), check=Check.VOLTAGES, layout=layout, space=space)


def _project(system: System, a: Float[Array, "*batch m"], space: Space) -> Float[Array, "*batch m"]:
    voltage = system.solves.flow(sources(system, system.unless_cut(a), space)).voltages
    return system.unless_cut(like_rows(system.weights[:, None] * voltage if space == "chain" else voltage, a))


def bilinear(net: Network, a: Values, b: Values | None = None, *, space: FormSpace = "chain") -> Float[Array, "*batch"]:
    """R_p(a, b) = aᵀ R b, along the last axes. Without `b` it is the resistance of `a`.

    With `space="cochain"` it is R^p(a, b) = aᵀ W R W b. With `space="cycle"` it is the form aᵀ(B W Bᵀ)⁺b on
    (p−1)-boundaries; a cycle that does not bound raises, or gives NaN when traced.

    Args:
        net: the network.
        a, b: of shape (..., m), or (..., faces) for cycles. Leading axes broadcast.
        space: "chain", "cochain" or "cycle".

    Returns:
        One number for each pair of vectors.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: one factorisation, and one solve a vector.
    """
    vectors = [checked(net, x, space) for x in ([a] if b is None else [a, b])]
    tolerance = check_bounding(net, *vectors) if space == "cycle" else bounding_tolerance(net, *vectors)
    layout = Layout((axis_of(space),) * len(vectors))
    return run(_bilinear, net, *vectors, check=Check.VOLTAGES, layout=layout, space=space, tolerance=tolerance)


def _bilinear(system: System, *vectors: Array, space: FormSpace, tolerance: float) -> Float[Array, "*batch"]:
    side_by_side = jax.tree.map(lambda *x: jnp.hstack(x), *(sources(system, x, space) for x in vectors))
    solved = jnp.split(system.solves.flow(side_by_side).voltages, [as_columns(vectors[0]).shape[1]], axis=1)
    current, voltage = (
        like_rows(system.weights[:, None] * solved[0], vectors[0]),
        like_rows(solved[len(vectors) - 1], vectors[-1]),
    )
    form = jnp.sum(jnp.multiply(*aligned(current, voltage)), axis=-1)
    for x in vectors:
        finite = jnp.broadcast_to(can_flow(system, x, space, tolerance).reshape(x.shape[:-1]), form.shape)
        form = jnp.where(finite, form, jnp.inf) if space == "chain" and len(vectors) == 1 else nan_unless(finite, form)
    return form


def boundary_resistance(net: Network, cycle: Values) -> Float[Array, "*batch"]:
    """The resistance yᵀ(B W Bᵀ)⁺y of the (p−1)-cycles along the last axis; `inf` where one does not bound.

    Whether it bounds is decided without the weights, and relative to its own coefficients.

    Args:
        net: the network.
        cycle: of shape (..., faces).

    Returns:
        One number a cycle.

    Raises:
        ValueError: if a vector has the wrong length or is not finite.

    Cost: one factorisation, and one solve a cycle.

    Examples:
        >>> net = jres.Network(jres.Complex([(0, 1), (1, 2)], [1.0, 4.0]), 1)
        >>> print(jres.boundary_resistance(net, [[1, 0, -1], [1, 0, 0]]).round(2))
        [1.25  inf]
    """
    cycle = checked(net, cycle, "cycle")
    tolerance = bounding_tolerance(net, cycle)
    return run(_boundary_resistance, net, cycle, check=Check.ENERGY, layout=Layout(("faces",)), tolerance=tolerance)


def _boundary_resistance(
    system: System, cycle: Float[Array, "*batch faces"], tolerance: float
) -> Float[Array, "*batch"]:
    plan, solves, columns = system.plan, system.solves, as_columns(cycle)

    def block(which: Array) -> Array:
        y = columns[:, which]
        return jnp.where(bounds(system, y, tolerance), solves.energy(plan.coordinates.apply(y)), jnp.inf)

    return map_blocks(block, columns.shape[1], len(system.weights), plan.policy.block_entries).reshape(cycle.shape[:-1])


def axis_of(space: FormSpace) -> Axis:
    return "faces" if space == "cycle" else "cells"


def checked(net: Network, vectors: Values, space: FormSpace) -> Float[Array, "*batch _"]:
    faces, m = single(net).cells.boundary.shape
    check_option("space", space, FormSpace)
    if space == "cycle":
        return as_vectors(vectors, faces, "The cycle", net.degree and net.degree - 1)
    return as_vectors(vectors, m, f"The {space}", net.degree)


def check_bounding(net: Network, *cycles: Float[Array, "*batch faces"]) -> float:
    """Refuse concrete cycles that do not bound, and return the tolerance for traced ones."""
    tolerance = bounding_tolerance(net, *cycles)
    for cycle in cycles:
        failures = run(_count_not_bounding, net, cycle, check=None, layout=Layout(("faces",)), tolerance=tolerance)
        if not is_traced(failures) and np.asarray(failures) > 0:
            raise ValueError(f"The {_why_not_bounding(net.degree)}.")
    return tolerance


def _why_not_bounding(p: int | None) -> str:
    if p is None:
        return "source does not bound, so no current has it as boundary: it must be a combination of the columns of B"
    rule = (
        "its coefficients must sum to zero on each connected component"
        if p == 1
        else f"it must be a cycle that {p}-simplices of the complex fill"
    )
    return f"{p - 1}-chain does not bound, so no current has it as boundary: {rule}"


def _count_not_bounding(system: System, cycle: Float[Array, "*batch faces"], tolerance: float) -> Float[Array, ""]:
    return jnp.sum(~bounds(system, as_columns(cycle), tolerance), dtype=cycle.dtype)


def can_flow(
    system: System, vectors: Float[Array, "*batch _"], space: FormSpace, tolerance: float, size: Array | None = None
) -> Bool[Array, " k"]:
    """Whether some current has each vector's boundary. For a chain only its cut cells can stand in the way."""
    columns, sizes = as_columns(vectors), None if size is None else as_columns(size)
    if space == "cycle":
        return bounds(system, columns, tolerance, sizes)
    if space == "cochain" or system.cut is None:
        return jnp.ones(columns.shape[1], bool)
    boundary, cut = system.cells.boundary, system.cut[:, None]
    sizes = boundary.unsigned(system.dtype).apply(jnp.where(cut, jnp.abs(columns) if sizes is None else sizes, 0))
    return bounds(system, boundary.apply(jnp.where(cut, columns, 0)), tolerance, sizes)


def sources(system: System, vectors: Float[Array, "*batch _"], space: FormSpace) -> Sources:
    """The boundary currents of some vectors, as columns in the plan's coordinates."""
    if space == "cycle":
        return Sources(system.plan.coordinates.apply(as_columns(vectors)))
    return Sources(along_cells=as_columns(vectors) * power(system.weights, chain_exponent(space))[:, None])
