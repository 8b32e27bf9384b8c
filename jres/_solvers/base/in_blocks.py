"""r and log det M from the CUDA kernel, for a plan that holds M as small dense blocks.

The plan's own way serves any other device, and derivatives past the first of r. Where the kernel runs, nothing reads
the plan's factor, so XLA drops it unless a solve needs it.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from ..._kernels import Blocks, on_card
from ..._linalg.fields import Field, field_at
from .solves import Scalar, Weights


class InBlocks(eqx.Module):
    """The two functions take `constants` and the weights. They must factor for themselves."""

    blocks: Blocks
    constants: Any
    plain_resistance: Callable[[Any, Weights], Weights] = eqx.field(static=True)
    plain_log_determinant: Callable[[Any, Weights], Scalar] = eqx.field(static=True)

    def resistance(self, w: Weights) -> Weights:
        return field_at(_RESISTANCE, (self, lax.stop_gradient(w)), w)

    def log_determinant(self, w: Weights) -> Scalar:
        return _log_determinant(self, w)


Constants = tuple[InBlocks, Weights]


def _value(constants: Constants) -> Weights:
    both, w = constants
    return on_card(lambda: both.blocks.invert(w), lambda: _afresh(constants, w))


def _hessian_times(constants: Constants, direction: Weights) -> Weights:
    both, w = constants

    def plain_tangent() -> Weights:
        return jax.jvp(lambda w: _afresh(constants, w), (w,), (direction,))[1]

    return on_card(lambda: both.blocks.tangent(w, direction), plain_tangent)


def _afresh(constants: Constants, w: Weights) -> Weights:
    both, _ = constants
    return both.plain_resistance(both.constants, w)


_RESISTANCE = Field(_value, _hessian_times, _afresh)


@jax.custom_jvp
def _log_determinant(both: InBlocks, w: Weights) -> Scalar:
    return on_card(lambda: both.blocks.log_determinant(w), lambda: both.plain_log_determinant(both.constants, w))


@_log_determinant.defjvp
def _log_determinant_jvp(primals: Constants, tangents: Constants) -> tuple[Scalar, Scalar]:
    both, w = primals
    _, d_w = tangents
    return _log_determinant(both, w), jnp.sum(both.resistance(w) * d_w)
