"""The compiled frame around every quantity: working precision, padding and bad weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._linalg.calls import call_symmetric, call_with_x64
from .network import Network

Kernel = Callable[..., Any]
"""`kernel(net, *arrays, **options)`, where the weights are valid and all floats have the working precision."""


def evaluate(kernel: Kernel, net: Network, *arrays: Any, **options: Any) -> Any:
    """The kernel's results in the weights' dtype, or NaN if a weight is bad. Options are static."""
    check_single(net)
    return _evaluate(kernel, tuple(options.items()), net, arrays)


def check_single(net: Network) -> None:
    if not isinstance(net, Network):
        raise TypeError(f"Expected a Network, not a {type(net).__name__}. Build one with jres.Network(K, p).")
    if net.weights.ndim != 1:
        raise ValueError("This network is a batch. Map the function over it, as in jax.vmap(jres.resistance)(batch).")


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(kernel: Kernel, options: tuple[tuple[str, Any], ...], net: Network, arrays: tuple[Any, ...]) -> Any:
    dtype = net.weights.dtype
    working = jnp.float64 if net.solver.float64 else dtype

    def run(net: Network, arrays: tuple[Any, ...]) -> Any:
        net = net._replace(_weights=net.weights.astype(working))
        return _cast(kernel(net, *_cast(arrays, working), **dict(options)), dtype)

    def on_valid(weights: Float[Array, " m"]) -> Any:
        inputs = net._replace(_weights=weights), arrays
        return call_with_x64(run, *inputs) if net.solver.float64 else run(*inputs)

    return nan_if_bad(on_valid, jnp.where(net.mask, net.weights, 1))


def _cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


def nan_if_bad(function: Callable[..., Any], *weights: Float[Array, " _"]) -> Any:
    """`function(*weights)`, or NaN if any weight is not positive and finite.

    Derivatives are then NaN too, unless the result is masked out of the loss: that leaves the gradients of
    shared parameters whole.
    """
    good = jnp.array([jnp.all((w > 0) & (w < jnp.inf)) for w in weights]).all()
    results = function(*(_substitute(good, w, 1.0) for w in weights))
    return jax.tree.map(lambda x: _substitute(good, x, jnp.nan), results)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _substitute(good: Bool[Array, ""], x: Float[Array, "..."], value: float) -> Float[Array, "..."]:
    return jnp.where(good, x, value)


@_substitute.defjvp
def _substitute_jvp(value: float, primals: tuple[Array, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    spoilt = call_symmetric(lambda good, t: jnp.where(good | (t == 0), t, jnp.nan), primals[0], tangents[1])
    return _substitute(*primals, value), spoilt
