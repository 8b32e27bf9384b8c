"""Potentials that are held fixed on some faces."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import lax
from jaxtyping import Array, Float, Int

from .._arrays import Values, as_array, as_columns, as_real, is_traced, like_rows
from .._errors import check_dense
from .._linalg.products import add_at, dot
from .._linalg.validity import nan_unless
from .._network.checked import run
from .._network.core import Core
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._policy import planning_like
from .._solvers import Check, Sources, System, grounded_potentials, independent_rows, multiply, solves_on_rows
from .boundaries import unit_gram
from .forms import project, sources
from .restricted import check_error, check_gradient_of_solve, null_projector, solve_beside

Positions = Int[np.ndarray | Array, " k"]

_DENSE_FACES = 600
"""Up to here one dense solve is sooner done than new plans."""


def harmonic_extension(net: Network, known: Values, values: Values) -> Float[Array, "*batch faces"]:
    """The (p−1)-cochain x of least energy Σ w (Bᵀx)² with x[known] = values: label propagation in any degree.

    Where the known values leave a choice, x has the least Euclidean norm. On a graph, a component without a known
    vertex is then 0. Above graphs, x is orthogonal to every cocycle that vanishes on the known faces.

    Args:
        net: the network.
        known: k distinct positions of faces, as `Complex.index` gives them. They may be traced.
        values: of shape (..., k). Leading axes, such as classes, share one factorisation.

    Returns:
        Of shape (..., faces).

    Raises:
        ValueError: if a position is repeated or out of range. Traced, the result is NaN.

    Cost: one factorisation, and one solve a vector. On a graph that is by the network's own plan. Otherwise the
    unknown faces are planned anew or, if the network's tables or `known` are traced, solved densely.

    Examples:
        >>> net = jres.Network(jres.grid_complex((5,)), 1)
        >>> print(jres.harmonic_extension(net, [0, 4], [0.0, 1.0]).round(2))
        [0.   0.25 0.5  0.75 1.  ]
    """
    positions, given = _checked_positions(net, known, "known"), as_real(values, "The values")
    if given.shape[-1:] != positions.shape:
        cure = " For one column a class, pass the transpose." * (given.shape[:1] == positions.shape)
        raise ValueError(
            f"The values have the wrong length: their last axis needs one for each of the {len(positions)} known "
            f"positions, but their shape is {given.shape}.{cure}"
        )
    if not is_traced(given) and not np.isfinite(given).all():
        raise ValueError(f"One of the values is not finite in {given.dtype}.")
    return like_rows(_extended(net, positions, as_columns(given), reduce=False), given)


def kron_reduction(net: Network, keep: Values) -> Float[Array, "k k"]:
    """The Schur complement of B W Bᵀ on some faces. It keeps the resistance of every boundary that lies on them.

    On a graph it is the Laplacian of a smaller graph.

    Args:
        net: the network.
        keep: k distinct positions of faces, which may be traced.

    Returns:
        A dense matrix of shape (k, k), in the order of `keep`.

    Raises:
        ValueError: if a position is repeated or out of range. Traced, the result is NaN.

    Cost: that of `harmonic_extension` on k vectors.

    Examples:
        >>> print(jres.kron_reduction(jres.Network(jres.grid_complex((5,)), 1), [0, 4]).round(2))
        [[ 0.25 -0.25]
         [-0.25  0.25]]
    """
    positions = _checked_positions(net, keep, "keep")
    check_dense((single(net).cells.boundary.n_rows, len(positions)), "kron_reduction", "Keep fewer faces.")
    return _extended(net, positions, jnp.eye(len(positions), dtype=net.weights.dtype), reduce=True)


def _checked_positions(net: Network, given: Values, name: str) -> Positions:
    n, array = single(net).cells.boundary.n_rows, as_array(given)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(
            f"{name} must be a vector of integer positions, not {array.dtype} of shape {array.shape}. "
            "K.index gives the positions of labels, and numpy.flatnonzero those of a mask."
        )
    if not is_traced(array):
        if (outside := array[(array < 0) | (array >= n)]).size:
            raise ValueError(f"The position {outside[0]} in {name} is out of range for {n} faces.")
        if (counts := np.bincount(array.astype(int), minlength=1)).max() > 1:
            raise ValueError(f"The position {counts.argmax()} is repeated in {name}.")
    return array.astype(np.int32)


def _extended(net: Network, positions: Positions, values: Float[Array, "k c"], reduce: bool) -> Array:
    """The extension of each column, or with `reduce` the currents that it draws at the positions."""
    core = single(net)
    n, m = core.cells.boundary.shape
    name = "kron_reduction" if reduce else "harmonic_extension"
    layout = Layout(results=() if reduce else (("faces", None),), solves=values.shape[1])
    if core.plan.is_exact(Check.PAIRS) or not m:
        if m:
            check_gradient_of_solve(net, name)
        return run(_by_plan, net, positions, values, check=None, layout=layout, reduce=reduce)

    is_fixed = not (is_traced((core.cells, positions)) or core.method.allow_zero or core.method.whitening)
    if n > _DENSE_FACES and is_fixed:
        return _by_new_plans(core, np.asarray(positions), values.astype(core.weights.dtype), reduce)
    check_dense((n, n), "With traced tables or zeros, this", "Close over the network, and pass only its weights.")
    dense = layout._replace(is_dense=True)
    result, error = run(_densely, net, positions, values, check=None, layout=dense, reduce=reduce)
    check_error(net, error, name)
    return result


def _placed(system: System, positions: Positions, values: Float[Array, "k c"]) -> tuple[Array, Array, Array]:
    """The mask of the positions, the values among zeros, and whether the positions are good."""
    n = system.cells.boundary.n_rows
    known = jnp.zeros(n, bool).at[positions].set(True, mode="drop", wrap_negative_indices=False)
    x = add_at(jnp.zeros((n, values.shape[1]), system.dtype), positions, values)
    return known, x, jnp.sum(known & system.cells.face_mask) == len(positions)


def _by_plan(system: System, positions: Positions, values: Float[Array, "k c"], reduce: bool) -> Array:
    known, x, good = _placed(system, positions, values)
    w = system.weights
    if len(w):  # With the known vertices grounded, cancel the currents that x drives.
        x -= grounded_potentials(system, known, multiply(system.cells.boundary, w, x))
    return nan_unless(good, _currents(system, positions, x) if reduce else x)


def _densely(system: System, positions: Positions, values: Float[Array, "k c"], reduce: bool) -> tuple[Array, Array]:
    (known, x, good), boundary, w = _placed(system, positions, values), system.cells.boundary, system.weights
    unknown, laplacian = ~known[:, None] & ~known[None], boundary.gram(w)
    null = null_projector(jnp.where(unknown, unit_gram(boundary, w > 0, w.dtype), 0))
    if system.plan.accuracy is not None:
        return nan_unless(good, _in_kernels(system, known, x, null, reduce)), jnp.zeros((), w.dtype)

    rest, error = solve_beside(jnp.where(unknown, laplacian, 0), null, dot(laplacian, x))
    x = jnp.where(known[:, None], x, -rest)
    if not reduce:
        return nan_unless(good, x), error
    # An error of x enters an energy squared, but there it is magnified by the heaviest weights.
    matrix, rounding_error = _energies(system, x, rounding=float(jnp.finfo(w.dtype).eps))
    return nan_unless(good, matrix), error + rounding_error


def _in_kernels(system: System, known: Array, x: Float[Array, "faces k"], null: Array, reduce: bool) -> Array:
    """On a row basis of the unknown faces. `null` projects onto the choice that they leave, and onto the known ones."""
    w, fixed_voltages = system.weights, system.cells.boundary.apply_transpose(x)
    is_row = independent_rows(null, jnp.round(jnp.trace(null)).astype(jnp.int32))
    rest = solves_on_rows(system, is_row).flow(Sources(along_cells=w[:, None] * fixed_voltages))
    if reduce:
        return _products(w, fixed_voltages - rest.voltages)
    return jnp.where(known[:, None], x, dot(null, rest.potentials) - rest.potentials)


def _by_new_plans(core: Core, positions: Positions, values: Float[Array, "k c"], reduce: bool) -> Array:
    """The unknown rows of B are a network of their own, and their transpose projects away the choice."""
    cells, w, method = core.host_cells(), core.weights, core.method
    unknown = np.ones(cells.boundary.n_rows, bool)
    unknown[positions] = False
    rows = sp.csc_array(sp.diags_array(unknown.astype(float)) @ cells.boundary.to_scipy())

    def network(matrix: sp.sparray, weights: Array) -> Network:
        solver = None if method.automatic else method.solver
        with planning_like(core.plan.policy):
            return Network.from_boundary(matrix, weights, solver=solver, float64=method.solver.float64)

    x = jnp.zeros((len(unknown), values.shape[1]), w.dtype).at[positions].set(values)
    fixed_voltages = core.cells.boundary.apply_transpose(x)
    if reduce:
        return run(_least_energies, network(rows, w), fixed_voltages, w, check=Check.VOLTAGES)
    rest = run(_potentials, network(rows, w), fixed_voltages, check=Check.VOLTAGES)
    with jax.ensure_compile_time_eval():
        ones = jnp.ones(len(unknown), w.dtype)
    return x - project(network(rows.T, ones), rest.T).T


def _potentials(system: System, voltages: Float[Array, "m c"]) -> Float[Array, "faces c"]:
    flow = system.solves.flow(sources(system, voltages.T, "cochain"))
    return system.plan.coordinates.apply_transpose(flow.potentials)


def _least_energies(system: System, voltages: Float[Array, "m k"], w: Float[Array, " m"]) -> Float[Array, "k k"]:
    """The system has no weight for a cell whose faces are all known."""
    flow = system.solves.flow(sources(system, voltages.T, "cochain"))
    return _products(w, voltages - flow.voltages)


def _products(w: Float[Array, " m"], voltages: Float[Array, "m k"]) -> Float[Array, "k k"]:
    """Vᵀ W V, exactly symmetric."""
    matrix = dot(voltages.T, w[:, None] * voltages)
    return (matrix + matrix.T) / 2


def _currents(system: System, positions: Positions, x: Float[Array, "faces k"]) -> Float[Array, "k k"]:
    """The Schur complement of a graph. Off the diagonal, the currents that the extensions draw are sums of one sign."""
    drawn = multiply(system.cells.boundary, system.weights, x)[positions]
    links = jnp.where(jnp.eye(len(drawn), dtype=bool), 0, (drawn + drawn.T) / 2)
    return links - jnp.diag(links.sum(axis=1))


def _energies(system: System, x: Float[Array, "faces k"], rounding: float) -> tuple[Float[Array, "k k"], Array]:
    """The Schur complement as xᵀ B W Bᵀ x, and its relative error if x has this relative `rounding`.

    A heavy cell's voltage is nearly zero. Its rounding error enters this form squared, where in the currents that x
    draws it would not.
    """
    boundary, w = system.cells.boundary, system.weights
    matrix = _products(w, boundary.apply_transpose(x))

    sizes = boundary.unsigned(w.dtype).apply_transpose(jnp.abs(x))
    noise = dot(w, (2 * rounding * sizes) ** 2)
    # An entry that should be zero is compared with the lightest weight.
    scale = jnp.maximum(jnp.diagonal(matrix), jnp.where(w > 0, w, jnp.inf).min())
    return matrix, lax.stop_gradient(noise / scale).max(initial=0)
