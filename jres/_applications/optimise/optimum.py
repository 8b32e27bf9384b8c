"""The result of an optimisation."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Float, Int


class _TupleFields(NamedTuple):
    """The fields that an `Optimum` unpacks into. Callers rely on there being six, so `converged` is kept apart."""

    weights: Float[Any, "*batch m"]
    value: Float[Any, "*batch"]
    gap: Float[Any, "*batch"]
    support: Bool[Any, "*batch m"]
    steps: Int[Any, "*batch"]
    history: Float[Any, "*batch max_steps"]


class Optimum(_TupleFields):
    """The result of `optimise_weights` or `fit_weights`. It is a pytree, and unpacks into the first six of these.

    Attributes:
        weights: positive, so that `with_weights` accepts them. A weight whose optimum is zero is tiny.
        value: the objective there. It alone has a derivative.
        gap: a certified bound on value − optimum for the convex objectives, and `inf` for the others.
        support: False where the weight is heading for zero.
        steps: how often the objective was evaluated.
        history: the best value after each step. It stays level after the last.
        converged: whether the tolerance was met.
    """

    converged: Any = None

    def __new__(
        cls, weights: Any, value: Any, gap: Any, support: Any, steps: Any, history: Any, converged: Any = None
    ) -> "Optimum":
        optimum = super().__new__(
            cls, weights=weights, value=value, gap=gap, support=support, steps=steps, history=history
        )
        optimum.converged = converged
        return optimum

    def _replace(self, **changes: Any) -> "Optimum":
        """A copy with some fields changed. The inherited method would drop `converged`."""
        fields = {name: getattr(self, name) for name in _ALL_FIELDS}
        fields.update(changes)
        return type(self)(**fields)


_ALL_FIELDS = (*_TupleFields._fields, "converged")


def _flatten_with_keys(optimum: Optimum) -> tuple[list[tuple[Any, Any]], None]:
    children = [(jax.tree_util.GetAttrKey(name), getattr(optimum, name)) for name in _ALL_FIELDS]
    return children, None


def _unflatten(_: None, children: Iterable[Any]) -> Optimum:
    return Optimum(*children)


# JAX would otherwise treat it as a plain named tuple, and lose `converged` in every transformation.
jax.tree_util.register_pytree_with_keys(Optimum, _flatten_with_keys, _unflatten)
