"""Connected components on the device, by hooking and pointer jumping."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from .._jax.mapped import anywhere, varying_like
from .products import dot, take


class _MergedTrees(NamedTuple):
    """The state between two rounds, in which every vertex points straight at the root of its tree."""

    root: Int[Array, " n"]
    root_of_tail: Int[Array, " m"]
    """For each edge, the root of its first end."""
    root_of_head: Int[Array, " m"]
    """For each edge, the root of its second end."""


def first_of_component(ends: Int[Array, "m 2"], present: Bool[Array, " m"], n: int) -> Int[Array, " n"]:
    """The least vertex that each vertex can reach along the present edges, in about log n rounds.

    Every vertex starts as a tree of its own, and each round has two steps:

    1. Hooking. Each root takes as its parent the least root that an edge joins its tree to, if that is less than it.
    2. Pointer jumping. The trees are flattened, so that every vertex points at its root again.

    Parents only decrease, so no cycle forms and a root is the least vertex of its tree. Once no edge joins two trees,
    the trees are the components.
    """
    # An absent edge becomes a loop at vertex 0, which joins nothing.
    tails, heads = (jnp.where(present, end, 0) for end in ends.T)

    def has_edge_between_trees(forest: _MergedTrees) -> Bool[Array, ""]:
        return anywhere(forest.root_of_tail != forest.root_of_head)

    def merge_trees(forest: _MergedTrees) -> _MergedTrees:
        greater_root = jnp.maximum(forest.root_of_tail, forest.root_of_head)
        lesser_root = jnp.minimum(forest.root_of_tail, forest.root_of_head)
        parent = forest.root.at[greater_root].min(lesser_root, mode="drop")
        root = _roots_by_pointer_jumping(parent)
        return _MergedTrees(root, take(root, tails), take(root, heads))

    vertices = varying_like(jnp.arange(n, dtype=ends.dtype), tails)
    if n == 0:
        return vertices
    forest = lax.while_loop(has_edge_between_trees, merge_trees, _MergedTrees(vertices, tails, heads))
    return forest.root


def _roots_by_pointer_jumping(parent: Int[Array, " n"]) -> Int[Array, " n"]:
    """Repeat parent ← parent[parent[parent]], which cuts every depth to a third, until all parents are roots."""

    def is_not_flat(parent: Int[Array, " n"]) -> Bool[Array, ""]:
        grandparent = take(parent, parent)
        return anywhere(grandparent != parent)

    def jump(parent: Int[Array, " n"]) -> Int[Array, " n"]:
        grandparent = take(parent, parent)
        return take(parent, grandparent)

    return lax.while_loop(is_not_flat, jump, parent)


def are_connected(is_linked: Bool[Array, "count n n"]) -> Bool[Array, "count n n"]:
    """Whether a path joins each two vertices, for dense graphs whose links are given in either direction.

    Each squaring of the matrix doubles the length of the paths that it covers. That is far more arithmetic than
    `first_of_component` does, but the number of steps is known, so a GPU never has to wait for the host.
    """
    n = is_linked.shape[-1]
    reached = (is_linked | is_linked.mT | jnp.eye(n, dtype=bool)[None]).astype(jnp.float32)
    # Without the barrier, XLA's CUDA compiler fuses the transposition into the first product, and cannot tile it.
    reached = lax.optimization_barrier(reached)
    for _ in range(max(n - 2, 0).bit_length()):
        reached = jnp.minimum(dot(reached, reached), 1)
    return reached > 0
