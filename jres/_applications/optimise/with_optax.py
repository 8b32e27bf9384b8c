"""Any Optax optimiser, on the log-weights."""

import dataclasses
import types
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._errors import import_extra
from ..._solvers.plan import Scalar
from .descent import Method, Problem
from .multiplicative import logarithm
from .objectives import Point

_CONSTANTS = (bool, int, float, str, type, np.dtype, type(None))


@dataclasses.dataclass(frozen=True)
class Recipe:
    """An optimiser that equals any other made by the same calls, so that a fresh one compiles nothing."""

    fingerprint: Hashable
    optimiser: Any = dataclasses.field(compare=False)


class WithOptax(Method):
    recipe: Recipe = eqx.field(static=True)

    def __init__(self, optimiser: Any) -> None:
        extended = import_extra("optax", "optimise").with_extra_args_support(optimiser)
        try:
            self.recipe = Recipe(_fingerprint(optimiser), extended)
        except (TypeError, ValueError, RecursionError):
            self.recipe = Recipe(tuple(optimiser), extended)

    def start(self, problem: Problem, blank: Point) -> Any:
        return problem.start, self.recipe.optimiser.init(logarithm(problem.start))

    def step(self, problem: Problem, state: Any) -> tuple[Any, Point, Scalar]:
        (w, inner), objective, region = state, problem.objective, problem.floored
        point, logs = objective.at(w, problem.region), logarithm(w)
        inside = jnp.where((w > region.lower) & (w < region.upper), w, 0)
        inside = jnp.where(region.total(inside)[region.group] > 0, inside, w)
        net = w * (point.slope - region.costs * region.ratio(inside * point.slope, inside * region.costs))
        gradient = jnp.where(((w <= region.lower) & (net > 0)) | ((w >= region.upper) & (net < 0)), 0, net)
        updates, inner = self.recipe.optimiser.update(
            gradient,
            inner,
            logs,
            value=point.value,
            grad=gradient,
            value_fn=lambda x: objective.follow(region.scaled(x)),
        )
        moved = region.scaled(logs + updates)
        return (moved, inner), point, jnp.max(jnp.abs(moved - w) * point.r)


def _fingerprint(part: Any) -> Hashable:
    """Optax's own code and the constants that it closes over. Anything else might change, and is a `TypeError`."""
    if isinstance(part, _CONSTANTS):
        return type(part), part
    if isinstance(part, tuple):
        return type(part), *map(_fingerprint, part)
    if isinstance(part, types.FunctionType) and part.__module__.startswith("optax."):
        cells = tuple(cell.cell_contents for cell in part.__closure__ or ())
        return part.__code__, _fingerprint((cells, part.__defaults__, tuple((part.__kwdefaults__ or {}).items())))
    raise TypeError(type(part))
