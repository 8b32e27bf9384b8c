"""Resistance in a hypergraph, as a choice of weights on a graph."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._arrays import Values, as_numpy, as_real, is_tensor, known
from .._complex import Complex
from .._errors import AccuracyWarning, check_positive, warn
from .._jax.compilation import bounded_jit
from .._network.network import Network, single
from .._topology.foreign import check_lists_vertex_sets
from .optimise.choose import optimise_weights


def hypergraph_resistance(
    hyperedges: Iterable[Iterable[Hashable]],
    pairs: Any,
    weights: Values | None = None,
    *,
    tolerance: float = 1e-6,
    max_steps: int = 20_000,
    float64: bool = True,
) -> Float[Array, "..."]:
    """Aghdaei and Feng's resistance: max (x_u − x_v)² / Σ w_e (max_e x − min_e x)², over all potentials x.

    Each hyperedge becomes a star whose spokes share a budget of 4 w_e, and the result is the least resistance over
    those shares. On edges of two vertices it is the usual resistance.

    Args:
        hyperedges: lists of vertex labels.
        pairs: one pair of labels, or a list of them.
        weights: one positive number for each hyperedge; by default 1. They may be traced.
        tolerance: the certified relative error.
        max_steps: for each pair. A concrete run that needs more gives an `AccuracyWarning`.
        float64: as for `Network`. In float32 alone, a tolerance below about 1e-4 may be out of reach.

    Returns:
        One number a pair, which is `inf` across components. It is differentiable once in the weights.

    Raises:
        ValueError: if a label of a pair is in no hyperedge, or a weight is not positive.

    Cost: for each pair, some hundreds of factorisations of the graph of stars.

    Examples:
        >>> print(jres.hypergraph_resistance([("a", "b", "c"), ("c", "d")], [("a", "b"), ("a", "d")]).round(2))
        [1. 2.]
    """
    check_positive("tolerance", tolerance)
    if any(isinstance(x, jax.core.Tracer) for x in (hyperedges, pairs)):
        raise ValueError("hypergraph_resistance reads labels on the host, so only the weights may be traced.")
    check_lists_vertex_sets(hyperedges)
    members = [dict.fromkeys(_plain(edge)) for edge in _plain(hyperedges)]
    position = {label: i for i, label in enumerate(dict.fromkeys(label for edge in members for label in edge))}
    ends, w = _ends(_plain(pairs), position), _checked_weights(weights, len(members))
    spokes = np.array([(position[label], len(position) + e) for e, edge in enumerate(members) for label in edge])
    if not ends.size:
        return jnp.zeros(ends.shape[:-1], w.dtype)
    stars = Complex(spokes)
    net = Network(stars.with_weights(1, np.ones(len(spokes), w.dtype)), 1, float64=float64)
    component = np.asarray(single(net).cells.component)[ends]
    apart, same = component[..., 0] != component[..., 1], ends[..., 0] == ends[..., 1]
    used, groups = np.unique(stars.simplices(1)[:, 1] - len(position), return_inverse=True)

    # A pair that needs no run gets one across a single spoke, which ends at once.
    solved = np.where((apart | same)[..., None], stars.index([(v,) for v in spokes[0].tolist()]), ends).reshape(-1, 2)
    values, converged = _least(net, groups, 4 * w[used], solved, tolerance=tolerance, max_steps=max_steps)
    if (met := known(converged)) is not None and not met.all():
        warn(f"{(~met).sum()} of the pairs did not converge. Raise max_steps or tolerance.", AccuracyWarning)
    return jnp.where(apart, jnp.inf, jnp.where(same, 0, values.reshape(same.shape)))


@partial(bounded_jit, static_argnames=("tolerance", "max_steps"))
def _least(
    net: Network, groups: Int[Array, " m"], budgets: Array, pairs: Int[Array, "k 2"], tolerance: float, max_steps: int
) -> tuple[Float[Array, " k"], Bool[Array, " k"]]:
    def between(pair: Array) -> tuple[Array, Array]:
        u, v = jax.nn.one_hot(pair, len(net.face_mask), dtype=budgets.dtype)
        best = optimise_weights(net, u - v, budget=budgets, groups=groups, tolerance=tolerance, max_steps=max_steps)
        return best.value, best.converged

    return lax.map(between, pairs)


def _plain(items: Any) -> list[Any]:
    items = as_numpy(items) if is_tensor(items) else items
    return items.tolist() if hasattr(items, "tolist") else list(items)


def _ends(pairs: list[Any], position: dict[Any, int]) -> Int[np.ndarray, "... 2"]:
    is_one = len(pairs) == 2 and all(isinstance(x, Hashable) and x in position for x in pairs)
    listed = [
        _plain(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else [pair]
        for pair in ([pairs] if is_one else pairs)
    ]
    for pair in listed:
        if unknown := [label for label in pair if not isinstance(label, Hashable) or label not in position]:
            raise ValueError(f"The vertex {unknown[0]!r} is in no hyperedge.")
        if len(pair) != 2:
            raise ValueError(f"pairs must hold two labels each, not {pair}.")
    ends = np.array([[position[label] for label in pair] for pair in listed], int).reshape(-1, 2)
    return ends[0] if is_one else ends


def _checked_weights(weights: Values | None, count: int) -> Float[Array, " hyperedges"]:
    w = as_real(np.ones(count) if weights is None else weights, "Weights")
    if w.shape != (count,):
        raise ValueError(f"The weights have the wrong length: shape {w.shape} for {count} hyperedges.")
    if (host := known(w)) is not None and (bad := ~((host > 0) & (host < np.inf))).any():
        raise ValueError(f"Hyperedge {bad.argmax()} has weight {host[bad][0]}. Weights must be positive and finite.")
    return w
