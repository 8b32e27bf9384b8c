"""The compiled frame around every quantity: working precision, padding and bad weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._linalg.calls import call_in_float64, cast
from .._linalg.validity import nan_if_bad
from .network import Network

Kernel = Callable[..., Any]
"""`kernel(net, *arrays, **options)`, where the weights are valid and all floats have the working precision."""


def evaluate(kernel: Kernel, net: Network, *arrays: Any, **options: Any) -> Any:
    """The kernel's results in the weights' dtype, or NaN if a weight is bad. Options are static."""
    check_single(net)
    compiled = partial(_evaluate, kernel, tuple(options.items()))
    for leaf in jax.tree.leaves((net.weights, arrays)):
        # On a mesh with explicit axes, JAX asks each scatter how to shard. The compiler can tell by itself.
        if (mesh := jax.typeof(leaf).sharding.mesh).explicit_axes:
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(compiled, axes=mesh.explicit_axes, out_sharding=jax.P())(net, arrays)
    return compiled(net, arrays)


def check_single(net: Network) -> None:
    if not isinstance(net, Network):
        raise TypeError(f"Expected a Network, not a {type(net).__name__}. Build one with jres.Network(K, p).")
    if net.weights.ndim != 1:
        raise ValueError("This network is a batch. Map the function over it, as in jax.vmap(jres.resistance)(batch).")


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(kernel: Kernel, options: tuple[tuple[str, Any], ...], net: Network, arrays: tuple[Any, ...]) -> Any:
    dtype, function = net.weights.dtype, partial(kernel, **dict(options))

    def on_valid(weights: Float[Array, " m"]) -> Any:
        inputs = net._replace(_weights=weights), *arrays
        return (
            call_in_float64(function, *inputs, result=dtype) if net.solver.float64 else function(*cast(inputs, dtype))
        )

    return nan_if_bad(on_valid, jnp.where(net.mask, net.weights, 1))
