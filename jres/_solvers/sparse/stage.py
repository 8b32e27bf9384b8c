"""A loop over batches of equal panels, in one flat array that it updates in place."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._linalg.products import Table, window, with_window

Entries = Float[Array, " entries"]
Vectors = Float[Array, "slots *k"]
Step = Int[Array, ""]


class Stage(eqx.Module):
    """A panel [A; C] is a diagonal block of the matrix and the rows below it, of which the lower triangle counts.

    A step reads back what it has just written before it scatters. Otherwise XLA may fuse a read of the old
    array into the scatter, and then copy the whole array at every step.
    """

    border: Int[Table, "steps batch border"]
    """The slots of the rows of C."""
    targets: Int[Table, "steps pairs"]
    """Where the lower triangle of the block on those rows is stored."""
    width: int = eqx.field(static=True)
    first_slot: int = eqx.field(static=True)
    first_entry: int = eqx.field(static=True)

    def loop(self, step: Callable[[Any, Step], Any], start: Any, reverse: bool = False) -> Any:
        steps = len(self.border)

        def body(count: Step, carry: Any) -> Any:
            return step(carry, steps - 1 - count if reverse else count)

        return lax.fori_loop(jnp.int32(0), jnp.int32(steps), body, start)

    def delayed_loop(
        self,
        step: Callable[[Any, Step], tuple[Any, Any]],
        write: Callable[..., Any],
        array: Any,
        now: Any,
        reverse: bool,
    ) -> Any:
        """A loop in which each step writes the last one's result, so that XLA fuses nothing into the write.

        `step` returns the array and its own result. The first step writes `now`, which is what stands there already.
        """
        last = len(self.border) - 1

        def body(state: tuple[Any, Any], i: Step) -> tuple[Any, Any]:
            previous = jnp.minimum(i + 1, last) if reverse else jnp.maximum(i - 1, 0)
            return step(write(state[0], previous, state[1]), i)

        array, pending = self.loop(body, (array, now), reverse)
        return write(array, jnp.int32(0 if reverse else last), pending)

    def targets_of(self, i: Step) -> Int[Array, " pairs"]:
        return window(self.targets, i, 1)[0]

    def border_of(self, i: Step) -> Int[Array, "batch border"]:
        return window(self.border, i, 1)[0]

    def read(self, entries: Entries, i: Step) -> tuple[Array, Array]:
        """A and C for one step, of shape (batch, rows, width)."""
        _, batch, border = self.border.shape
        size = batch * (self.width + border) * self.width
        panels = window(entries, self.first_entry + i * size, size)
        panels = panels.reshape(batch, self.width + border, self.width)
        return panels[:, : self.width], panels[:, self.width :]

    def write(self, entries: Entries, i: Step, top: Array, bottom: Array) -> Entries:
        flat = lax.collapse(jnp.concatenate([top, bottom], axis=1), 0, 3)
        return with_window(entries, self.first_entry + i * len(flat), flat)

    def read_rows(self, x: Vectors, i: Step) -> Float[Array, "batch width *k"]:
        batch = self.border.shape[1]
        return window(x, self.first_slot + i * batch * self.width, batch * self.width).reshape(
            batch, self.width, *x.shape[1:]
        )

    def write_rows(self, x: Vectors, i: Step, rows: Float[Array, "batch width *k"]) -> Vectors:
        flat = lax.collapse(rows, 0, 2)
        return with_window(x, self.first_slot + i * len(flat), flat)


class BlockStage(Stage):
    """A stage that works on the whole symmetric block of a border, its diagonal included."""

    pack: Int[Table, " pairs"]
    unpack: Int[Table, "batch border border"]
    """From full blocks to their lower triangles, and back."""
