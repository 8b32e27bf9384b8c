"""Random spanning trees in any degree."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._errors import check_dense
from .._jax.calls import is_eager
from .._jax.mapped import varying_like
from .._linalg.products import dot
from .._network.checked import run
from .._network.network import Network, single
from .._network.size_classes import Layout
from .._solvers import Check, Sources, System, choose

_FEW_STEPS = 256


def sample_spanning_tree(net: Network, key: PRNGKeyArray) -> Bool[Array, " m"]:
    """A mask of `rank` simplices that hold no cycle, from the determinantal process with kernel T_p.

    A simplex is in the tree with probability w·r. On a graph, a tree's probability is proportional to the
    product of its weights. Map over keys for many samples. Bad traced weights give the empty mask.

    Args:
        net: the network.
        key: a JAX random key.

    Returns:
        Of shape (m,).

    Raises:
        TooLargeError: past the limit for dense matrices.

    Cost: `rank` solves, m rank² operations and m rank memory.
    """
    core = single(net)
    steps = min(core.cells.boundary.shape) if core.rank is None else core.rank
    check_dense((steps, len(net.weights)), "Sampling a spanning tree", "Use a smaller complex.")
    layout = Layout(results=(("cells",),), solves=steps, is_dense=True)
    if is_eager() and 0 < steps <= _FEW_STEPS:
        # Small networks then share their compiled code. A traced call shares none, so it takes no idle steps.
        steps = choose.next_class(steps, 16)
    constant = lax.stop_gradient(net)
    return run(_sample, constant, key, check=Check.ENTRIES, axes=("cells",), layout=layout, steps=steps) > 0


def _sample(system: System, key: PRNGKeyArray, steps: int) -> Float[Array, " m"]:
    """Pick a simplex by the kernel's diagonal, then condition on it: a Cholesky step with a random pivot."""
    w, root, solves = system.weights, jnp.sqrt(system.weights), system.solves

    def pick(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        chosen, chance, factor = state
        simplex = jax.random.choice(jax.random.fold_in(key, step), len(w), p=chance)
        unit = jax.nn.one_hot(simplex, len(w), dtype=w.dtype)
        voltage = solves.flow(Sources(along_cells=(root * unit)[:, None])).voltages[:, 0]
        row = (root * voltage - dot(factor[:, simplex], factor)) / jnp.sqrt(chance[simplex])
        chosen = jnp.where(step < system.cells.rank.astype(step.dtype), chosen + unit + 0 * row, chosen)
        return chosen, jnp.maximum(chance - row**2, 0) * (1 - unit), factor.at[step].set(row)

    if not steps:
        return jnp.zeros_like(w)
    start = jnp.zeros_like(w), w * system.resistance(), jnp.zeros((steps, len(w)), w.dtype)
    return lax.fori_loop(0, steps, pick, varying_like(start, w))[0]
