"""Stages that eliminate single columns, many at a time, by either rule. `rules` has the recurrences.

A step is a few gathers, sums and scatters, with no matrix product. So every array may have further axes at the back,
for a batch of weights; see `_linalg.lanes`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ....._linalg.loops import light_loop
from ....._linalg.products import Table, add_at, added, short_sum, take, window
from ..rules import Recurrence, Rule, divide, fill_factors, ldl_pivot, reciprocal, recurrence_of, tangent_source
from ..sweeps import BySlot, Vectors
from .stage import LoopStage, Step, Store

PerColumn = Float[Array, "per_step 1 *lanes"]
PerNeighbour = Float[Array, "per_step _neighbours *lanes"]
"""For each slot of each column's border, and then for the ground if there is one."""
FillFactors = tuple[PerNeighbour, PerNeighbour]


class LevelColumns(NamedTuple):
    """The entries of one step. The graph rule never reads the diagonal."""

    diagonal: PerColumn
    neighbours: PerNeighbour


class RowResults(NamedTuple):
    """The two parts of a backward step: s = source + quadratic · p·t, and t."""

    own: PerColumn
    t: PerNeighbour


class Product(NamedTuple):
    """p R, for the shares p of one step, and the results R among each of its columns' neighbours."""

    shares: PerNeighbour
    results: Store


class LevelStage(LoopStage):
    """The factor of a column is the column itself, as it stands when its turn comes. Its pivot follows from that."""

    rule: Rule = eqx.field(static=True)
    blocks: Int[Table, "*members steps per_step border border"]
    """The targets as full symmetric blocks. The graph rule has none on the diagonal, which points past the end."""

    def loop(self, step: Callable[[Any, Step], Any], state: Any, reverse: bool = False) -> Any:
        """Unrolled any further, the gathers of a backward loop take the CUDA compiler ten times as long."""
        return light_loop(step, state, self.steps, reverse, unroll=2 if reverse else 4)

    def eliminate(self, store: Store) -> Store:
        def factors(store: Store, i: Step) -> FillFactors:
            columns = self._read(store, i)
            return fill_factors(columns.neighbours, self._pivots(columns))

        return self._add_all_fill(factors, store, symmetrise=False)

    def eliminate_tangent(self, factor: Store, tangent: Store) -> Store:
        """The fill c cᵀ / d moves by p qᵀ + q pᵀ, where q = dc − ½ dd p."""

        def factors(tangent: Store, i: Step) -> FillFactors:
            columns, d_columns = self._read(factor, i), self._read(tangent, i)
            pivots = self._pivots(columns)
            q = d_columns.neighbours - divide(self._pivot_tangents(d_columns), pivots) * columns.neighbours / 2
            left, _ = fill_factors(columns.neighbours, pivots)
            _, right = fill_factors(q, pivots)
            return left, right

        return self._add_all_fill(factors, tangent, symmetrise=True)

    def sweep_back(self, store: Store, currents: BySlot | None) -> Store:
        columns = self._read_all(store)
        pivots = self._pivots(columns)
        sources = reciprocal(pivots) if currents is None else divide(self._own_rows(currents), pivots)
        recurrence = recurrence_of(self.rule, has_currents=currents is not None)
        shares = divide(columns.neighbours, pivots)

        def t_at(store: Store, i: Step) -> PerNeighbour:
            return self._added_products([Product(self._at(shares, i), store)], i, recurrence.parity)

        return self._recur(recurrence, store, shares, sources, t_at)

    def sweep_back_tangent(self, factor: Store, values: Store, tangent: Store) -> Store:
        columns, d_columns = self._read_all(factor), self._read_all(tangent)
        pivots, d_pivots = self._pivots(columns), self._pivot_tangents(d_columns)
        shares = divide(columns.neighbours, pivots)
        d_shares = divide(d_columns.neighbours - d_pivots * shares, pivots)

        # The source needs p·(dp R), which is dp·t. Under the LDL rule a row's results are t. Under the graph rule they
        # are t plus a constant, which drops out, since the shares sum to 1 and so their changes sum to 0.
        recurrence = recurrence_of(self.rule)
        sources = tangent_source(recurrence, pivots, d_pivots, _sum(d_shares * self._read_all(values).neighbours))

        def d_t_at(tangent: Store, i: Step) -> PerNeighbour:
            from_results = Product(self._at(shares, i), tangent)
            from_shares = Product(self._at(d_shares, i), values)
            return self._added_products([from_results, from_shares], i, parity=1)

        return self._recur(recurrence, tangent, shares, sources, d_t_at)

    def pivots(self, factor: Store) -> Float[Array, "own_slots *lanes"]:
        return self._pivots(self._read_all(factor))[:, 0]

    def solve_lower(self, factor: Store, b: Vectors) -> Vectors:
        def step(state: tuple[Vectors, Array], i: Step) -> tuple[Vectors, Array]:
            b, own_rows = state
            b = add_at(b, self.border_at(i), self._border_shares(factor, i) * own_rows)
            return b, self.read_rows(b, i + 1)  # They are read ahead, for the reason that `stage` gives.

        b, _ = self.loop(step, (b, self.read_rows(b, jnp.int32(0))))
        return b

    def solve_upper(self, factor: Store, x: Vectors) -> Vectors:
        def step(x: Vectors, i: Step) -> tuple[Vectors, Array]:
            from_border = _sum(self._border_shares(factor, i) * take(x, self.border_at(i)))
            return x, self.read_rows(x, i) + from_border

        return self.loop_with_late_writes(step, self.read_rows, self.write_rows, x, reverse=True)

    def _pivots(self, columns: LevelColumns) -> PerColumn:
        return _sum(columns.neighbours) if self.rule is Rule.GRAPH else ldl_pivot(columns.diagonal)

    def _pivot_tangents(self, d_columns: LevelColumns) -> PerColumn:
        return _sum(d_columns.neighbours) if self.rule is Rule.GRAPH else -d_columns.diagonal

    def _border_shares(self, factor: Store, i: Step) -> Float[Array, "per_step border 1 *lanes"]:
        """With an axis for the right-hand sides of a solve. The ground's share is not needed, as its potential is 0."""
        columns = self._read(factor, i)
        return divide(columns.neighbours, self._pivots(columns))[:, : self.border_size, None]

    def _read(self, store: Store, i: Step) -> LevelColumns:
        ground = None if store.ground is None else self.read_rows(store.ground, i)
        return _as_columns(self.read_panels(store.entries, i)[:, :, 0], ground)

    def _read_all(self, store: Store) -> LevelColumns:
        """The columns of every step, one after another."""
        count, height = self.steps * self.per_step, 1 + self.border_size
        entries = store.entries[self.first_entry : self.first_entry + count * height]
        ground = None if store.ground is None else self._own_rows(store.ground)
        return _as_columns(entries.reshape(count, height, *entries.shape[1:]), ground)

    def _own_rows(self, x: BySlot) -> PerColumn:
        return x[self.first_slot : self.first_slot + self.steps * self.per_step, None]

    def _write(self, store: Store, i: Step, columns: LevelColumns) -> Store:
        border, ground = jnp.split(columns.neighbours, [self.border_size], axis=1)
        # A concatenation would be a launch of its own, where these are fused into the write.
        below = jnp.pad(border, [(0, 0), (1, 0)] + [(0, 0)] * (border.ndim - 2))
        panels = jnp.where(lax.broadcasted_iota(np.int32, below.shape, 1) == 0, columns.diagonal, below)[:, :, None]
        store = store._replace(entries=self.write_panels(store.entries, i, panels))
        return store if store.ground is None else store._replace(ground=self.write_rows(store.ground, i, ground))

    def _add_all_fill(self, factors_at: Callable[[Store, Step], FillFactors], store: Store, symmetrise: bool) -> Store:
        """The forward loop. Each step adds its fill, and then reads ahead the factors of the next step's.

        The fill of the factors a and b is a bᵀ or, if it is to be symmetrised, a bᵀ + b aᵀ.
        """

        def step(state: tuple[Store, FillFactors], i: Step) -> tuple[Store, FillFactors]:
            store, factors = state
            store = self._add_fill(store, i, [factors, factors[::-1]] if symmetrise else [factors])
            return store, factors_at(store, jnp.minimum(i + 1, self.steps - 1))

        store, _ = self.loop(step, (store, factors_at(store, jnp.int32(0))))
        return store

    def _add_fill(self, store: Store, i: Step, factors: list[FillFactors]) -> Store:
        """Add Σ a bᵀ, over the pairs of factors, to the block on each column's border."""
        later, earlier = np.tril_indices(self.border_size, 0 if self.rule is Rule.LDL else -1)
        fill = added(_select(a, later) * _select(b, earlier) for a, b in factors)
        targets = self.targets_at(i).reshape(self.per_step, len(later))
        store = store._replace(entries=add_at(store.entries, targets, fill))
        if store.ground is None:
            return store
        to_ground = added(a[:, : self.border_size] * b[:, self.border_size :] for a, b in factors)
        return store._replace(ground=add_at(store.ground, self.border_at(i), to_ground))

    def _recur(
        self,
        recurrence: Recurrence,
        store: Store,
        shares: PerNeighbour,
        sources: PerColumn,
        t_at: Callable[[Store, Step], PerNeighbour],
    ) -> Store:
        """The backward loop. The shares and the sources are found for the whole stage first, so a step is short."""

        def step(store: Store, i: Step) -> tuple[Store, RowResults]:
            t = t_at(store, i)
            own = self._at(sources, i)
            if recurrence.quadratic:
                own += recurrence.quadratic * _sum(self._at(shares, i) * t)
            return store, RowResults(own, t)

        def write(store: Store, i: Step, results: RowResults) -> Store:
            own, t = results
            columns = LevelColumns(own, t) if recurrence.on_diagonal else LevelColumns(jnp.zeros_like(own), own + t)
            return self._write(store, i, columns)

        def anything(store: Store, i: Step) -> RowResults:
            """The first step writes this over its own columns, which nothing reads before they are written again."""
            return RowResults(*jax.tree.map(jnp.zeros_like, self._read(store, i)))

        return self.loop_with_late_writes(step, anything, write, store, reverse=True)

    def _at(self, x: Array, i: Step) -> Array:
        """One step's part of an array over all the columns of the stage."""
        return window(x, i * self.per_step, self.per_step)

    def _added_products(self, products: list[Product], i: Step, parity: int) -> PerNeighbour:
        """The sum of the products t_x = Σ_j p_j R(j, x), where j and x run over the border and any ground."""
        size = self.border_size
        blocks = window(self.blocks, i, 1)[0]
        terms = added(p[:, :size, None] * take(R.entries, blocks) for p, R in products)
        if parity < 0:  # Each stored voltage is that from the earlier slot to the later.
            signs = 1 - 2 * jnp.tri(size, dtype=terms.dtype)
            terms *= jnp.expand_dims(signs, (0, *range(3, terms.ndim)))
        within = _sum(terms)[:, 0]
        grounded = [(p, take(R.ground, self.border_at(i))) for p, R in products if R.ground is not None]
        if not grounded:
            return within
        from_ground = added(p[:, size:] * to_ground for p, to_ground in grounded)
        at_ground = _sum(added(p[:, :size] * to_ground for p, to_ground in grounded))
        return jnp.concatenate([within + parity * from_ground, at_ground], axis=1)


def _as_columns(entries: Float[Array, "per_step height *lanes"], ground: PerColumn | None) -> LevelColumns:
    neighbours = entries[:, 1:] if ground is None else jnp.concatenate([entries[:, 1:], ground], axis=1)
    return LevelColumns(entries[:, :1], neighbours)


def _sum(x: Array) -> Array:
    """Over the neighbours, keeping the axis."""
    return short_sum(x, 1)


def _select(x: Array, places: Int[np.ndarray, "..."]) -> Array:
    return jnp.take(x, places.astype(np.int32), axis=1, mode="clip")
