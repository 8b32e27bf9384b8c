"""Value and gradient on many members in float32, beside both recipes of `peers`, with each side's error."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import inputs, peers
from .harness import in_new_process, in_stretches, in_turn, once, row, seconds, table, times

SIDES = ("pinv", "inv", "jres")
SPREAD = 1e6
"""The largest weight over the least. Only `saturation` shows times that depend on it."""
CHECKED_MEMBERS = 24
ROUNDS = 15
"""An epoch takes only milliseconds, so a few rounds would mostly show the load on the machine."""


class Side(NamedTuple):
    step: Any
    """From a batch's weights and tables to ((Σ (w r)², r), gradient) for each member."""
    batches: list
    """For each, the positions of its members, the shape of its weights, and its tables."""

    def arguments(self, weights):
        """From one vector for each member of the data."""
        loaded = []
        for indices, shape, tables in self.batches:
            padded = np.ones(shape, np.float32)
            for member, i in zip(padded, indices):
                member[: len(weights[i])] = weights[i]
            loaded.append((jnp.asarray(padded), tables))
        return loaded

    def epoch(self, arguments):
        return [self.step(*batch) for batch in arguments]

    def resistances(self, arguments):
        outcomes = zip(self.batches, self.epoch(arguments))
        return {i: r for (indices, _, _), ((_, rows), _) in outcomes for i, r in zip(indices, np.asarray(rows))}


def by_jres(w, net):
    return jres.resistance(net.with_weights(w))


def step_of(resistance, shares_tables):
    def loss(w, tables):
        r = resistance(w, tables)
        return jnp.sum((w * r) ** 2), r

    return jax.jit(jax.vmap(jax.value_and_grad(loss, has_aux=True), (0, None if shares_tables else 0)))


def on_data_set(name, complexes, p, allow_zero=False):
    if name == "jres":
        loaded = jres.batches(complexes, p, allow_zero=allow_zero)
        return Side(step_of(by_jres, False), [(indices, net.weights.shape, net) for indices, net in loaded])
    loaded = peers.buckets([inputs.boundary(K, p) for K in complexes], basis=name == "inv")
    return Side(step_of(peers.RECIPES[name], False), [(i, tables.rows.shape[:2], tables) for i, tables in loaded])


def on_one_topology(name, K, p, count):
    if name == "jres":
        resistance, tables = by_jres, jres.Network(K, p)
    else:
        resistance, tables = peers.RECIPES[name], jax.device_put(peers.tables_of(inputs.boundary(K, p), name == "inv"))
    return Side(step_of(resistance, True), [(range(count), (count, len(K.weights(p))), tables)])


def drawn(counts, spread, dropout=0.0):
    """Log-uniform weights for each member."""
    random = np.random.default_rng(0)
    return [np.float32(spread ** random.uniform(-0.5, 0.5, m) * (random.random(m) >= dropout)) for m in counts]


def start_table(title):
    headings = "`pinv`", "error", "`inv`", "error", "jres", "error", "beside the faster", "in stretches"
    table(f"{title}, value and gradient in float32", "work", *headings)


def ratio_in_stretches(peer, side):
    theirs, ours = in_stretches(peer, side)
    return f"{seconds(theirs)} / {seconds(ours)} = {times(theirs / ours)}"


def compare(label, sides, complexes, p):
    """An error is the largest relative one of r, in a sample of members."""
    counts = [len(K.weights(p)) for K in complexes]
    real = np.flatnonzero(counts)
    sample = real[np.linspace(0, len(real) - 1, CHECKED_MEMBERS).astype(int)]
    weights = drawn(counts, SPREAD)
    exact = {i: peers.in_extended_precision(weights[i], inputs.boundary(complexes[i], p)) for i in sample}
    arguments = [side.arguments(weights) for side in sides]
    errors = []
    for side, loaded in zip(sides, arguments):
        found = side.resistances(loaded)
        errors.append(np.max([np.abs(found[i][: len(r)] / r - 1).max() for i, r in exact.items()]))
    work = [(side.epoch, loaded.copy) for side, loaded in zip(sides, arguments)]
    durations = in_turn(*work, budget=1.5, least=ROUNDS)
    cells = [cell for time, error in zip(durations, errors) for cell in (seconds(time), f"{float(error):.0e}")]
    row(label, *cells, times(min(durations[:2]) / durations[2]), ratio_in_stretches(*work[1:]))


def compare_on_data_set(label, make, p):
    with jax.enable_x64(False):
        complexes = make()
        compare(label, [on_data_set(name, complexes, p) for name in SIDES], complexes, p)


def first_epoch(name, make, p):
    """The seconds of the loading, of the first step and of all three with the rest, compilation included."""
    jax.config.update("jax_enable_x64", False)
    complexes = make()
    assert jres.batches and jres.resistance  # imports are not timed  # noqa: PT018
    side, loading = once(on_data_set, name, complexes, p)
    arguments = side.arguments(drawn([len(K.weights(p)) for K in complexes], SPREAD))
    first, rest = once(side.epoch, arguments[:1])[1], once(side.epoch, arguments[1:])[1]
    return loading, first, loading + first + rest


def first_epochs(data_sets):
    headings = "loading: `inv`", "jres", "first step: `inv`", "jres", "takes", "first epoch: `inv`", "jres"
    table("With compilation, each side in a new process", "data", *headings)
    for label, (make, p) in data_sets.items():
        loading, step, epoch = zip(*(in_new_process(first_epoch, name, make, p) for name in SIDES[1:]))
        row(label, *map(seconds, loading + step), times(step[1] / step[0]), *map(seconds, epoch))
