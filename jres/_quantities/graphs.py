"""Quantities between the vertices of a graph."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._arrays import is_traced
from .._errors import check_dense
from .._linalg.blocks import map_blocks
from .._linalg.validity import nan_unless
from .._network.accuracy import compute, energy_error, inverse_error, overall_error
from .._network.evaluate import Kernel, check_single
from .._network.network import Network
from .._solvers.dense_plan import DensePlan
from .boundaries import onto_boundaries, sum_by_component
from .totals import trace


def pairwise_resistance(net: Network, pairs: ArrayLike | None = None) -> Float[Array, "..."]:
    """r_uv = (e_u − e_v)ᵀ L⁺ (e_u − e_v) on a graph; `inf` across components.

    `pairs` has shape (..., 2) and holds vertex positions, as `Complex.index` gives them. Without it the
    result is the (n, n) matrix of all pairs.

    Cost: one factorisation, and one solve a pair or a vertex.
    """
    return _on_pairs(_pairwise, net, checked_pairs(net, pairs, "pairwise_resistance"))


def commute_time(net: Network, pairs: ArrayLike | None = None) -> Float[Array, "..."]:
    """The expected steps of a random walk from u to v and back: r_uv times twice their component's weight.

    Shapes and cost are those of `pairwise_resistance`.
    """
    return _on_pairs(_commute_time, net, checked_pairs(net, pairs, "commute_time"))


def kirchhoff_index(net: Network) -> Float[Array, ""]:
    """Σ_{u<v} r_uv = n tr L⁺ on a graph; `inf` if it is not connected.

    Cost: that of `resistance`, and one solve.
    """
    _check_graph(net, "kirchhoff_index")
    return compute(_kirchhoff_index, net, estimate=overall_error)


def resistance_embedding(net: Network) -> Float[Array, "n m"]:
    """Points X = L⁺ B W^½, one row a vertex, with ‖x_u − x_v‖² = r_uv within each component.

    Cost: n solves, and n m memory.
    """
    _check_graph(net, "resistance_embedding")
    check_dense(net._boundary.shape, "The embedding", "Use pairwise_resistance on chosen pairs.")
    return compute(_embedding, net, estimate=inverse_error)


def _check_graph(net: Network, name: str) -> None:
    check_single(net)
    if net.degree != 1:
        raise ValueError(
            f"{name} needs a graph, Network(K, 1), but this network has p={net.degree}. "
            "In any degree there are boundary_resistance and pseudoinverse_trace."
        )


def checked_pairs(net: Network, pairs: ArrayLike | None, name: str) -> Int[Array, "*batch 2"] | None:
    _check_graph(net, name)
    n = net._boundary.n_rows
    if pairs is None:
        check_dense((n, n), f"{name} of all pairs", "Pass the pairs that you need.")
        return None
    array = jnp.asarray(pairs) if is_traced(pairs) else np.asarray(pairs)
    if not array.size and array.ndim == 1:
        array = np.zeros((0, 2), int)
    if array.shape[-1:] != (2,) or array.dtype.kind not in "iu":
        raise ValueError(
            f"pairs must be integer vertex positions of shape (..., 2), not {array.dtype} of shape {array.shape}. "
            "K.index([(u,), (v,)]) gives the positions of two labels."
        )
    if not is_traced(array) and (outside := array[(array < 0) | (array >= n)]).size:
        raise ValueError(f"The vertex position {outside[0]} is out of range for {n} vertices. K.index gives positions.")
    return jnp.asarray(array)


def _on_pairs(kernel: Kernel, net: Network, pairs: Int[Array, "*batch 2"] | None) -> Float[Array, "..."]:
    by_inverse = pairs is None or _inverse_is_cheaper(net, pairs)
    return compute(kernel, net, pairs, estimate=inverse_error if by_inverse else energy_error)


def _inverse_is_cheaper(net: Network, pairs: Int[Array, "*batch 2"]) -> bool:
    return isinstance(net._plan, DensePlan) and pairs.size >= 2 * net._boundary.n_rows


def _ends(net: Network, pairs: Int[Array, "*batch 2"] | None) -> tuple[Array, Array]:
    vertices = jnp.arange(net._boundary.n_rows)
    return (vertices[:, None], vertices) if pairs is None else (pairs[..., 0], pairs[..., 1])


def _pairwise(net: Network, pairs: Int[Array, "*batch 2"] | None) -> Float[Array, "..."]:
    plan, w, n = net._plan, net.weights, net._boundary.n_rows
    u, v = _ends(net, pairs)
    if pairs is None or _inverse_is_cheaper(net, pairs):
        r = plan.coordinates.distances(plan.inverse_times(w, plan.coordinates))
        r = r if pairs is None else r[u, v]
    else:
        system = plan.system(w)

        def block(which: Array) -> Array:
            ends = jax.nn.one_hot(pairs.reshape(-1, 2)[which], n, dtype=w.dtype, axis=0)
            return system.energy(plan.coordinates.apply(ends[..., 0] - ends[..., 1]))

        r = map_blocks(block, u.size, len(w)).reshape(u.shape)
    component = jnp.asarray(net._witnesses.component)
    r = jnp.where(component[u] == component[v], r, jnp.inf)
    r = jnp.where(net.face_mask[u] & net.face_mask[v], r, 0)
    return r if pairs is None else nan_unless(((pairs >= 0) & (pairs < n)).all(axis=-1), r)


def _commute_time(net: Network, pairs: Int[Array, "*batch 2"] | None) -> Float[Array, "..."]:
    r = _pairwise(net, pairs)
    volume = sum_by_component(net, net._boundary.gram_diagonal(net.weights))[_ends(net, pairs)[0]]
    apart = jnp.isinf(r)
    return jnp.where(apart, jnp.inf, volume * jnp.where(apart, 0, r))


def _kirchhoff_index(net: Network) -> Float[Array, ""]:
    n = net.face_mask.sum()
    return jnp.where(net.rank >= n - 1, n * trace(net), jnp.inf)


def _embedding(net: Network) -> Float[Array, "n m"]:
    plan, w = net._plan, net.weights
    return onto_boundaries(net, plan.columns.apply_transpose(plan.inverse_times(w, plan.coordinates)).T) * jnp.sqrt(w)
