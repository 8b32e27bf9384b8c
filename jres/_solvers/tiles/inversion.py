"""L D Lᵀ and selected inversion as one kernel, on single entries. The diagonal stands where a ground would."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.kernels import Index, added_to_item, item, loop, loop_down, with_item
from ..graph.blocks import over, reciprocal
from .pattern import Pattern

Entries = Float[Array, "_entries lanes"]
Lanes = Float[Array, " lanes"]


def invert(pattern: Pattern, blanks: Sequence[Entries], terms: Entries) -> tuple[Entries]:
    """The entries of M⁻¹ where the terms add up to M. A pivot that is not positive gives NaN."""
    entries, room = blanks[0], jnp.zeros((pattern.longest_border, terms.shape[1]), terms.dtype)
    entries = pattern.over_terms(False, lambda i, at, x: added_to_item(x, at[0], item(terms, i)), entries)
    entries = pattern.over_groups(partial(_eliminate, pattern), (entries, room))[0]
    entries = pattern.over_groups(partial(_go_back, pattern), (entries, room), reverse=True)[0]
    return (pattern.over_terms(False, lambda i, at, x: with_item(x, i, item(entries, at[0])), jnp.zeros_like(terms)),)


def _eliminate(pattern: Pattern, k: Index, state: tuple[Entries, Entries]) -> tuple[Entries, Entries]:
    """Column k becomes that of L, with 1/D for its diagonal."""
    (entries, column), border = state, pattern.border(k)
    column = loop(0, border.last + 1, lambda i, x: with_item(x, i, item(entries, border.first + i)), column)
    pivot = item(column, border.last)

    def subtract(j: Index, entries: Entries) -> Entries:
        def from_target(i: Index, target: Index, entries: Entries) -> Entries:
            return added_to_item(entries, target, -share * item(column, jnp.where(i == border.last, j, i)))

        share = over(item(column, j), pivot)
        return pattern.over_targets(
            pattern.border(k, grounded=True), j, from_target, with_item(entries, border.first + j, share)
        )

    entries = loop(0, border.size, subtract, entries)
    return with_item(entries, border.first + border.last, jnp.where(pivot > 0, reciprocal(pivot), jnp.nan)), column


def _go_back(pattern: Pattern, k: Index, state: tuple[Entries, Entries]) -> tuple[Entries, Entries]:
    """With t = Z l on the border, column k of Z is −t, and its diagonal 1/D + l·t."""
    (entries, t), border = state, pattern.border(k)

    def share(i: Index) -> Lanes:
        return item(entries, border.first + i)

    def multiply(j: Index, t: Entries) -> Entries:
        def add(i: Index, target: Index, state: tuple[Lanes, Entries]) -> tuple[Lanes, Entries]:
            return state[0] + item(entries, target) * share(i), added_to_item(state[1], i, item(entries, target) * own)

        own = share(j)
        row, t = pattern.over_targets(border, j, add, (item(entries, pattern.target(border, j, border.last)) * own, t))
        return with_item(t, j, row)

    t = loop_down(border.size, multiply, t)
    diagonal = loop(0, border.size, lambda i, total: total + share(i) * item(t, i), share(border.last))
    t = with_item(t, border.last, -diagonal)
    return loop(0, border.last + 1, lambda i, x: with_item(x, border.first + i, -item(t, i)), entries), t
