"""Cholesky and selected inversion as one kernel, on single entries. The diagonal stands where a ground would."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._linalg.kernels import Index, item, loop, with_item
from ..graph.blocks import over, over_root, reciprocal
from .pattern import Pattern

Entries = Float[Array, "_entries lanes"]
Lanes = Float[Array, " lanes"]


def invert(pattern: Pattern, terms: Entries) -> tuple[Entries]:
    """L D Lᵀ, and then the entries of M⁻¹ in its place. A pivot that is not positive gives NaN."""
    zero = jnp.zeros_like(terms[0])
    room = jnp.zeros((pattern.longest_border + 1, len(zero)), terms.dtype)

    def add_to(entries: Entries, i: Index, value: Lanes) -> Entries:
        return with_item(entries, i, item(entries, i) + value)

    def eliminate(k: Index, state: tuple[Entries, ...]) -> tuple[Entries, ...]:
        border = pattern.border(k)
        column = loop(0, border.size + 1, lambda i, x: with_item(x, i, item(state[0], border.first + i)), state[1])
        pivot = item(column, border.size)
        inverse = jnp.where(pivot > 0, reciprocal(pivot), jnp.nan)

        def subtract_row(i: Index, state: tuple[Entries, Entries]) -> tuple[Entries, Entries]:
            half = over_root(item(column, i), pivot)
            entries, halves = (
                with_item(state[0], border.first + i, over(item(column, i), pivot)),
                with_item(state[1], i, half),
            )
            return pattern.over_targets(
                border, i, lambda j, at, x: add_to(x, at, -half * item(halves, j)), entries
            ), halves

        entries, halves = loop(0, border.size, subtract_row, (state[0], state[2]))
        entries = pattern.over_targets(
            border, border.size, lambda j, at, x: add_to(x, at, -(item(halves, j) ** 2)), entries
        )
        return with_item(entries, border.first + border.size, inverse), column, halves

    def go_back(k: Index, state: tuple[Entries, Entries]) -> tuple[Entries, Entries]:
        (entries, t), border = state, pattern.border(k)

        def share(i: Index) -> Lanes:
            return item(entries, border.first + i)

        def multiply_row(i: Index, t: Entries) -> Entries:
            def add(j: Index, target: Index, state: tuple[Lanes, Entries]) -> tuple[Lanes, Entries]:
                return state[0] + item(entries, target) * share(j), add_to(state[1], j, item(entries, target) * own)

            own = share(i)
            row, t = pattern.over_targets(border, i, add, (zero, with_item(t, i, zero)))
            return add_to(t, i, row)

        t = loop(0, border.size, multiply_row, t)
        t = pattern.over_targets(border, border.size, lambda j, at, t: add_to(t, j, item(entries, at) * share(j)), t)
        diagonal = loop(0, border.size, lambda i, total: total + share(i) * item(t, i), share(border.size))
        t = with_item(t, border.size, -diagonal)
        return loop(0, border.size + 1, lambda i, x: with_item(x, border.first + i, -item(t, i)), entries), t

    entries = jnp.zeros((len(pattern.rows), len(zero)), terms.dtype)
    entries = pattern.over_terms(False, lambda i, at, x: add_to(x, at[0], item(terms, i)), entries)
    entries = pattern.over_groups(go_back, pattern.over_groups(eliminate, (entries, room, room))[:2], reverse=True)[0]
    return (pattern.over_terms(False, lambda i, at, x: with_item(x, i, item(entries, at[0])), jnp.zeros_like(terms)),)
