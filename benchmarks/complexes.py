"""Training above graphs: data sets of different complexes beside `pinv`, and dropout beside positive weights."""

import jax
import jax.numpy as jnp
import numpy as np

import jres
from jres._complex import skeleton_of

from . import inputs
from .harness import compiled, in_new_process, in_turn, once, row, seconds, table, times

BUCKET = 64


def enzymes():
    return [jres.clique_complex(jres.Complex(edges), 2) for edges in inputs.enzymes().edges]


def dense_cliques():
    """Like the ego networks of collaboration data: a few large cliques that share a vertex and overlap."""
    random = np.random.default_rng(0)

    def ego_network(n):
        cliques = [[0, *1 + random.choice(n - 1, random.integers(4, 10), replace=False)] for _ in range(3)]
        return jres.Complex(cliques, max_dim=2)

    return [ego_network(n) for n in random.integers(12, 25, 600)]


def pinv_buckets(matrices):
    """Sorted by their number of edges, and padded with zeros."""
    order = sorted(matrices, key=len)
    for bucket in (order[i : i + BUCKET] for i in range(0, len(order), BUCKET)):
        shape = np.max([b.shape for b in bucket], axis=0)
        padded = np.array([np.pad(b, [(0, extra) for extra in shape - b.shape]) for b in bucket])
        yield jnp.asarray(padded.any(axis=1), float), jnp.asarray(padded, float)


def pinv_loss(w, b):
    inverse = jnp.linalg.pinv(b * w @ b.T, hermitian=True)
    return jnp.sum((w * jnp.sum(b * (inverse @ b), axis=0)) ** 2)


def jres_loss(w, net):
    return jnp.sum(jres.resistance(net.with_weights(w), relative=True) ** 2)


def matrix_of(K):
    """Without a compilation for each shape."""
    return skeleton_of(K).boundary(2).toarray()


def loaded(is_peer, complexes, dropout):
    """One side's batches, and its epoch."""
    if is_peer:
        data, loss = list(pinv_buckets([matrix_of(K) for K in complexes])), pinv_loss
    else:
        data, loss = [(net.weights, net) for _, net in jres.batches(complexes, 2, allow_zero=dropout > 0)], jres_loss
    step = jax.jit(jax.vmap(jax.value_and_grad(loss)))
    return data, lambda data: [step(*batch) for batch in data]


def first_epoch(is_peer, make, dropout):
    """From the complexes, with compilation."""
    jax.config.update("jax_enable_x64", False)
    complexes = make()
    (data, epoch), loading = once(loaded, is_peer, complexes, dropout)
    return loading + once(epoch, data)[1]


def compare(name, make, dropout):
    complexes, random = make(), np.random.default_rng(0)

    def fresh(data):
        def drawn(w):
            kept = random.random(w.shape) >= dropout
            return jnp.asarray(np.asarray(w) * random.uniform(0.5, 2, w.shape) * kept, w.dtype)

        return lambda: [(drawn(w), rest) for w, rest in data]

    sides = [loaded(is_peer, complexes, dropout) for is_peer in (True, False)]
    totals = [sum(np.sum(values) for values, _ in epoch(data)) for data, epoch in sides]
    np.testing.assert_allclose(*totals, rtol=1e-2)
    theirs, ours = in_turn(*((epoch, fresh(data)) for data, epoch in sides), budget=4)
    rounds = [[in_new_process(first_epoch, is_peer, make, dropout) for is_peer in (True, False)] for _ in range(3)]
    firsts = np.median(rounds, axis=0)
    row(name, f"{dropout:.0%}", seconds(theirs), seconds(ours), times(theirs / ours), *map(seconds, firsts))


def epochs():
    headings = "data", "dropout", "`pinv`", "jres", "faster", "first epoch: `pinv`", "jres"
    table("An epoch of 600 complexes at p = 2, value and gradient in float32", *headings)
    data_sets = {"ENZYMES": enzymes} if inputs.available("ENZYMES") else {}
    for name, make in (data_sets | {"dense cliques": dense_cliques}).items():
        with jax.enable_x64(False):
            for dropout in (0.0, 0.1):
                compare(name, make, dropout)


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
    epochs()
    dropout_on_one_complex()
