"""The interface of an optimisation method, which `descent` runs."""

import abc
from typing import Any, NamedTuple

import equinox as eqx

from ..._solvers import Scalar
from .point import Point
from .problem import WeightProblem


class StepResult(NamedTuple):
    state: Any
    """The method's own state, for its next step."""
    point: Point
    """The point that was just evaluated, whether or not the method accepted it."""
    next_step_size: Scalar
    """The `Point.step_size` of the move that comes next, or inf if the method does not measure it."""


class DescentMethod(eqx.Module):
    """A rule for choosing the next weights. The loop keeps the best point and decides when to stop."""

    @abc.abstractmethod
    def initial_state(self, problem: WeightProblem) -> Any:
        """The state before the first step, as a pytree of arrays."""

    @abc.abstractmethod
    def step(self, problem: WeightProblem, state: Any) -> StepResult:
        """Evaluate the objective once, and choose where to evaluate it next."""
