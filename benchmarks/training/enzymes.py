"""A graph classifier on ENZYMES, with shuffled batches, learned gates and dropout."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jres

from .. import inputs
from ..harness import Compilations, once, row, seconds, table
from . import classifier

EPOCHS, WIDTH, DROPOUT, SEEDS = 50, 48, 0.1, 1
LABELS, CLASSES, FEATURES = 3, 6, 8
RESISTANCE_DEGREES = {"none": (), "edges": (1,), "edges and triangles": (1, 2)}


class Model(eqx.Module):
    """Gates from the vertices' labels weigh edges and triangles, and two rounds of messages carry their features."""

    gates: dict[int, jax.Array]
    layers: dict[int, jres.ResistanceLayer]
    rounds: list[eqx.nn.MLP]
    out: eqx.nn.Linear

    def __init__(self, key, degrees):
        keys = iter(jax.random.split(key, 5))
        self.rounds = [eqx.nn.MLP(2 * size + FEATURES, WIDTH, WIDTH, 1, key=next(keys)) for size in (LABELS, WIDTH)]
        self.out = eqx.nn.Linear(2 * WIDTH, CLASSES, key=next(keys))
        self.gates = {p: jnp.zeros((LABELS, LABELS)) for p in (1, 2)}
        self.layers = {p: jres.ResistanceLayer(FEATURES, key=next(keys)) for p in degrees}

    def __call__(self, nets, x, kept):
        ends, sides = abs(nets[1].boundary), abs(nets[2].boundary)

        # Each corner of a triangle lies on two of its sides, so a path through the edges counts it twice.
        labels = {1: ends.T @ x}
        labels[2] = sides.T @ labels[1] / 2

        # A quadratic form in the counts of labels can give each pair of labels its own score.
        scores = {p: jnp.sum(labels[p] @ self.gates[p] * labels[p], axis=1) for p in (1, 2)}
        weights = {p: jax.nn.sigmoid(scores[p]) * kept[p] for p in (1, 2)}

        carried = {p: jnp.zeros((len(weights[p]), FEATURES)) for p in (1, 2)}
        for p, layer in self.layers.items():
            carried[p] = weights[p][:, None] * layer(nets[p], weights[p]).simplex
        at_vertices = ends @ (carried[1] + sides @ carried[2] / 2)

        # An edge sends the sum of both its ends, so each vertex takes its own share out again.
        w = weights[1][:, None]
        degree = ends @ w
        for mlp in self.rounds:
            received = ends @ (w * (ends.T @ x)) - degree * x
            x = jax.nn.relu(jax.vmap(mlp)(jnp.hstack([x, received, at_vertices])))

        is_vertex = nets[1].face_mask
        x = x * is_vertex[:, None]
        mean = x.sum(axis=0) / jnp.maximum(is_vertex.sum(), 1)
        return self.out(jnp.concatenate([mean, x.max(axis=0)]))


def loader(complexes, one_hot, random, dropout):
    """Shuffled batches of the networks, the vertices' labels, and the simplices that dropout keeps."""
    key = jax.random.key(random.integers(2**31))
    for indices, nets in jres.batches(complexes, (1, 2), batch_size=32, max_shapes=2, key=key, allow_zero=True):
        x = jres.pad(nets[1], [one_hot[i] for i in indices], on="faces")
        kept = {p: random.random(net.weights.shape) >= dropout for p, net in nets.items()}
        yield indices, (nets, x, kept)


def train(complexes, one_hot, classes, degrees, seed, compilations):
    held_out = classifier.held_out_fifth(len(classes), seed)
    random = np.random.default_rng(seed)
    model = Model(jax.random.key(seed), degrees)
    state = classifier.initial_state(model)

    durations, counts = [], []
    for _ in range(EPOCHS):
        batches = loader(complexes, one_hot, random, DROPOUT)
        (model, state), duration = once(classifier.epoch, model, state, batches, classes, held_out)
        durations.append(duration)
        counts.append(compilations.count)

    right = classifier.predictions(model, loader(complexes, one_hot, random, 0), len(classes)) == classes
    return durations[0], sum(durations[1:]), counts[-1] - counts[0], right[~held_out].mean(), right[held_out].mean()


def main():
    if not inputs.available("ENZYMES"):
        return
    graphs = jres.read_all(inputs.DATA / inputs.FILES["ENZYMES"])
    complexes = [jres.clique_complex(graph, 2) for graph in graphs.values()]
    data, compilations = inputs.enzymes(), Compilations()
    one_hot = [np.eye(LABELS, dtype=np.float32)[labels] for labels in data.vertex_labels]

    headings = "first epoch", f"{EPOCHS - 1} more", "their compilations", "accuracy: training", "held out"
    table("A classifier on ENZYMES", "resistance features", *headings)
    for name, degrees in RESISTANCE_DEGREES.items():
        runs = [train(complexes, one_hot, data.classes, degrees, seed, compilations) for seed in range(SEEDS)]
        first, rest, later, training, held_out = np.transpose(runs)
        cells = seconds(first[0]), seconds(np.median(rest)), int(later.sum()), f"{training.mean():.0%}"
        row(name, *cells, ", ".join(f"{share:.0%}" for share in held_out))
