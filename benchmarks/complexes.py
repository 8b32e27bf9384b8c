"""Training above graphs: data sets of different complexes beside the peers, and dropout beside positive weights."""

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import epochs, inputs
from .harness import compiled, in_turn, row, seconds, table, times


def enzymes():
    return [jres.clique_complex(jres.Complex(edges), 2) for edges in inputs.enzymes().edges]


def dense_cliques():
    """Like the ego networks of collaboration data: a few large cliques that share a vertex and overlap."""
    random = np.random.default_rng(0)

    def ego_network(n):
        cliques = [[0, *1 + random.choice(n - 1, random.integers(4, 10), replace=False)] for _ in range(3)]
        return jres.Complex(cliques, max_dim=2)

    return [ego_network(n) for n in random.integers(12, 25, 600)]


def pseudomanifolds():
    return [jres.Complex(facets) for facets in inputs.pseudomanifold_lists()[::4]]


def data_sets():
    public = {"ENZYMES": enzymes, "pseudomanifolds": pseudomanifolds}
    return {name: make for name, make in public.items() if inputs.available(name)} | {"dense cliques": dense_cliques}


def beside_peers():
    epochs.start_table("An epoch at p = 2")
    for name, make in data_sets().items():
        epochs.compare_on_data_set(name, make, 2)
    epochs.first_epochs({name: (make, 2) for name, make in data_sets().items()})


def dropout_on_data_sets():
    """`inv` cannot serve here, since its row basis no longer holds once simplices are absent."""
    table("The same with 10% dropout", "data", "`pinv`", "jres", "faster")
    for name, make in data_sets().items():
        with jax.enable_x64(False):
            complexes = make()
            weights = epochs.drawn([len(K.weights(2)) for K in complexes], epochs.SPREAD, dropout=0.1)
            sides = [epochs.on_data_set(side, complexes, 2, allow_zero=True) for side in ("pinv", "jres")]
            work = [(side.epoch, side.arguments(weights).copy) for side in sides]
            for epoch, fresh in work:
                epoch(fresh())
            theirs, ours = in_turn(*work, budget=1.5)
            row(name, seconds(theirs), seconds(ours), times(theirs / ours))


def jres_loss(w, net):
    return jnp.sum(jres.resistance(net.with_weights(w), relative=True) ** 2)


def dropout_on_one_complex():
    headings = "positive weights", "30% absent", "takes", "compile: positive", "with zeros"
    table("Dropout on the triangles of one complex, value and gradient in float32", "complex", "triangles", *headings)
    random = np.random.default_rng(0)
    for name in filter(inputs.available, ("email-Enron", "hep-th", "PGP", "bunny", "tetrahedra")):
        with jax.enable_x64(False):
            K = inputs.triangles(name)
            sides, compilations = [], []
            for dropout in (0.0, 0.3):
                net = jres.Network(K, 2, allow_zero=dropout > 0)
                m = len(net.weights)
                w = jnp.asarray(random.lognormal(size=m) * (random.random(m) >= dropout))
                step, time = compiled(jax.value_and_grad(jres_loss), w, net)
                sides.append((lambda w, step=step, net=net: step(w, net), w.copy))
                compilations.append(time)
            positive, zeros = in_turn(*sides, budget=1)
            row(name, f"{m:,}", seconds(positive), seconds(zeros), times(zeros / positive), *map(seconds, compilations))


def main():
    beside_peers()
    dropout_on_data_sets()
    dropout_on_one_complex()
