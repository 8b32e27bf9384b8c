"""The one interface that quantities are written against."""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._linalg.columns import Columns
from .cells import Cells
from .estimates import Check
from .plan import Plan
from .solves import Flow, Scalar, Solves, Weights


class LostCocycles(NamedTuple):
    """Vectors that vanish on every present cell. A chain that bounds in those cells is orthogonal to them."""

    vectors: Float[Array, "faces k"]
    noise: Float[Array, " faces"]
    """How far from zero their product with a boundary may be, for each unit of its coefficient on each face."""


@dataclasses.dataclass(frozen=True)
class System:
    """A network at valid weights in the working precision. It lives for one trace, and is factored at most once.

    The factor is made when it is first needed. So read `solves` before a loop or a branch, and not first within one:
    it would be made again at every step, and could not be used outside.
    """

    cells: Cells
    plan: Plan
    weights: Weights
    cut: Bool[Array, " m"] | None = None
    """Where zeros are allowed: the absent cells whose boundary does not bound without them. Their r is infinite."""
    lost: LostCocycles | None = None
    """Above graphs, the cocycles that the planned ones do not cover."""
    is_trusted: Bool[Array, ""] | None = None
    """False if the rank of the present cells could not be told. None where nothing had to be decided on the device."""
    known_factor: Any = None

    @property
    def dtype(self) -> np.dtype:
        return self.weights.dtype

    @cached_property
    def factor(self) -> Any:
        if self.known_factor is not None:
            return self.known_factor
        return self.plan.factor(lax.stop_gradient(self.weights))

    @property
    def solves(self) -> Solves:
        return self.plan.solves(self.weights, self.factor)

    def resistance(self) -> Weights:
        """r, with 0 for cut cells."""
        return self.unless_cut(self.plan.resistance(self.weights, self.factor))

    def inverse_diagonal(self) -> Float[Array, " faces"]:
        return self.plan.inverse_diagonal(self.weights, self.factor)

    def inverse_times(self, columns: Columns) -> Flow:
        return self.plan.inverse_times(self.weights, self.factor, columns)

    def log_determinant(self) -> Scalar:
        return self.plan.log_determinant(self.weights, self.factor)

    def error_bound(self, check: Check) -> Scalar:
        return self.plan.error_bound(self.cells, lax.stop_gradient(self.weights), self.factor, check)

    def errors(self, check: Check) -> Float[Array, "..."]:
        """Cut cells count as padding here, since they have no r to be wrong about."""
        cells = self.cells if self.cut is None else dataclasses.replace(self.cells, mask=self.cells.mask & ~self.cut)
        return self.plan.errors(cells, self.weights, self.factor, check)

    def for_square_roots(self) -> "System":
        """The same system, for a result W^½ Cᵀ M⁻¹ b whose sums of squares should have the right one-sided derivative.

        As an absent cell's weight t rises from 0, a voltage v across it adds t v² to such a sum, and the other entries
        lose 2 t v². But √t has no derivative at 0, so the gain is never seen. Halving the loss makes up for that.
        """
        if self.cut is None:
            return self
        weights = jnp.where(self.weights > 0, self.weights, self.weights / 2)
        return dataclasses.replace(self, weights=weights, known_factor=self.factor)

    def unless_cut(self, x: Float[Array, "*batch m"], value: float = 0.0) -> Float[Array, "*batch m"]:
        return x if self.cut is None else jnp.where(jnp.broadcast_to(self.cut, x.shape), value, x)

    def sum_by_component(self, x: Float[Array, "faces ..."]) -> Float[Array, "faces ..."]:
        """For each face, the sum over its component. Padding is left out."""
        component = self.cells.component
        return jax.ops.segment_sum(x, component, len(x))[jnp.maximum(component, 0)]

    @property
    def component_sizes(self) -> Float[Array, " faces"]:
        return jnp.maximum(self.sum_by_component(jnp.ones(len(self.cells.component), self.dtype)), 1)
