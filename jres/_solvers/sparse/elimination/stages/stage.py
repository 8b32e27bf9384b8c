"""What all stages share: one flat array that they update in place, and the loop over their steps.

XLA copies a loop's whole array at every step if a read of the old array is fused into its update. That makes the time
quadratic. So each step either reads back what it has just written before it scatters, or hands what it has computed
to the next step through the state of the loop, where XLA has to store it.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ....._linalg.products import Table, window, with_window
from ..sweeps import BySlot, Vectors

Entries = Float[Array, "entries *lanes"]
Step = Int[Array, ""]


class Store(NamedTuple):
    """A number for each entry of the factor, laid out by `symbolic.layout`.

    It starts as the negated matrix. The forward sweep turns it into the factor, and the backward sweep into results.
    """

    entries: Entries
    ground: BySlot | None
    """The same between each slot and the ground, if a graph has one. It borders every slot, and comes last."""
    root: Any = None
    """The factor of a graph's dense root, once that is eliminated."""


class Stage(eqx.Module):
    """A run of slots, and its part of each operation of `Sweeps`. Its entries lie together too."""

    first_slot: int = eqx.field(static=True)
    first_entry: int = eqx.field(static=True)

    @abc.abstractmethod
    def eliminate(self, store: Store) -> Store: ...

    @abc.abstractmethod
    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """The derivative of `eliminate`, where `factor` is the result of the whole forward sweep."""

    @abc.abstractmethod
    def sweep_back(self, store: Store, currents: BySlot | None) -> Store: ...

    @abc.abstractmethod
    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        """The derivative of `sweep_back`, where `values` is the result of the whole backward sweep."""

    @abc.abstractmethod
    def pivots(self, factor: Store) -> Float[Array, "own_slots *lanes"]: ...

    @abc.abstractmethod
    def solve_lower(self, factor: Store, b: Vectors) -> Vectors: ...

    @abc.abstractmethod
    def solve_upper(self, factor: Store, x: Vectors) -> Vectors: ...


class LoopStage(Stage):
    """A loop whose steps each take several independent panels of one shape.

    A panel has a top, the diagonal block of its slots, of which the lower triangle counts. Below that is its bottom,
    with a row for each slot of its border.
    """

    width: int = eqx.field(static=True)
    border: Int[Table, "*members steps per_step border"]
    """The slots of each panel's border."""
    targets: Int[Table, "*members steps pairs"]
    """Where the lower triangle of the block on each border is stored."""

    @property
    def steps(self) -> int:
        return self.border.shape[-3]

    @property
    def per_step(self) -> int:
        return self.border.shape[-2]

    @property
    def border_size(self) -> int:
        return self.border.shape[-1]

    def loop(self, step: Callable[[Any, Step], Any], state: Any, reverse: bool = False) -> Any:
        """`state = step(state, i)` for every step i."""

        def body(count: Step, state: Any) -> Any:
            return step(state, self.steps - 1 - count if reverse else count)

        return lax.fori_loop(jnp.int32(0), jnp.int32(self.steps), body, state)

    def loop_with_late_writes(
        self,
        step: Callable[[Any, Step], tuple[Any, Any]],
        read: Callable[[Any, Step], Any],
        write: Callable[[Any, Step, Any], Any],
        array: Any,
        reverse: bool,
    ) -> Any:
        """A loop in which each step writes the result of the step before, so that XLA fuses nothing into the write.

        `step(array, i)` returns the array and its own result. The first step writes back what `read` finds.
        """
        last = self.steps - 1
        first_step, final_step = (last, 0) if reverse else (0, last)

        def body(state: tuple[Any, Any], i: Step) -> tuple[Any, Any]:
            array, pending = state
            previous = jnp.minimum(i + 1, last) if reverse else jnp.maximum(i - 1, 0)
            return step(write(array, previous, pending), i)

        array, pending = self.loop(body, (array, read(array, jnp.int32(first_step))), reverse)
        return write(array, jnp.int32(final_step), pending)

    def border_at(self, i: Step) -> Int[Array, "per_step border"]:
        return window(self.border, i, 1)[0]

    def targets_at(self, i: Step) -> Int[Array, " pairs"]:
        return window(self.targets, i, 1)[0]

    def read_panels(self, entries: Entries, i: Step) -> Float[Array, "per_step height width *lanes"]:
        height = self.width + self.border_size
        size = self.per_step * height * self.width
        flat = window(entries, self.first_entry + i * size, size)
        return flat.reshape(self.per_step, height, self.width, *entries.shape[1:])

    def read_top_and_bottom(self, entries: Entries, i: Step) -> tuple[Array, Array]:
        panels = self.read_panels(entries, i)
        return panels[:, : self.width], panels[:, self.width :]

    def write_panels(self, entries: Entries, i: Step, panels: Float[Array, "per_step height width *lanes"]) -> Entries:
        flat = lax.collapse(panels, 0, 3)
        return with_window(entries, self.first_entry + i * len(flat), flat)

    def read_rows(self, x: Vectors, i: Step) -> Float[Array, "per_step width *k"]:
        """The rows of x at the slots of one step."""
        size = self.per_step * self.width
        return window(x, self.first_slot + i * size, size).reshape(self.per_step, self.width, *x.shape[1:])

    def write_rows(self, x: Vectors, i: Step, rows: Float[Array, "per_step width *k"]) -> Vectors:
        flat = lax.collapse(rows, 0, 2)
        return with_window(x, self.first_slot + i * len(flat), flat)


class PanelStage(LoopStage):
    """A stage whose panels are wide enough for matrix products. Its targets include the diagonal."""

    pack: Int[Table, "*members pairs"]
    """Where each target stands in the flattened blocks of one step."""
    unpack: Int[Table, "*members per_step border border"]
    """The other way: the target of each entry of those symmetric blocks."""

    def block_addresses(self, i: Step) -> Int[Array, "per_step border border"]:
        return self.targets_at(i).at[self.unpack].get(mode="clip", wrap_negative_indices=False)

    def diagonal_addresses(self) -> Int[Array, " own_slots"]:
        panel, row = jnp.divmod(jnp.arange(self.steps * self.per_step * self.width, dtype=jnp.int32), self.width)
        return self.first_entry + (panel * (self.width + self.border_size) + row) * self.width + row
