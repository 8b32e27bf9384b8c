"""Random spanning trees in any degree."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._errors import check_dense
from .._linalg.products import dot
from .._network.accuracy import compute, inverse_error
from .._network.evaluate import check_single
from .._network.network import Network


def sample_spanning_tree(net: Network, key: PRNGKeyArray) -> Bool[Array, " m"]:
    """A mask of `rank` simplices that hold no cycle, from the determinantal process with kernel T_p.

    A simplex is in the tree with probability w·r. On a graph, a tree's probability is proportional to the
    product of its weights. Map over keys for many samples. Bad traced weights give the empty mask.

    Cost: `rank` solves, m rank² operations and m rank memory.
    """
    check_single(net)
    check_dense((_steps(net), len(net.weights)), "Sampling a spanning tree", "Use a smaller complex.")
    return compute(_sample, lax.stop_gradient(net), key, estimate=inverse_error) > 0


def _steps(net: Network) -> int:
    return min(net._boundary.shape) if net._rank is None else net._rank


def _sample(net: Network, key: PRNGKeyArray) -> Float[Array, " m"]:
    """Pick a simplex by the kernel's diagonal, then condition on it: a Cholesky step with a random pivot."""
    plan, w, root = net._plan, net.weights, jnp.sqrt(net.weights)
    system = plan.system(w)

    def pick(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        chosen, chance, factor = state
        simplex = jax.random.choice(jax.random.fold_in(key, step), len(w), p=chance)
        unit = jax.nn.one_hot(simplex, len(w), dtype=w.dtype)
        voltage = plan.columns.apply_transpose(system.solve(plan.columns.apply((root * unit)[:, None])))[:, 0]
        row = (root * voltage - dot(factor[:, simplex], factor)) / jnp.sqrt(chance[simplex])
        chosen = jnp.where(step < net.rank, chosen + unit + 0 * row, chosen)
        return chosen, jnp.maximum(chance - row**2, 0) * (1 - unit), factor.at[step].set(row)

    if not _steps(net):
        return jnp.zeros_like(w)
    start = jnp.zeros_like(w), w * plan.resistance(w)[0], jnp.zeros((_steps(net), len(w)), w.dtype)
    return lax.fori_loop(0, _steps(net), pick, start)[0]
