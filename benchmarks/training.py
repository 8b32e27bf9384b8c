"""A graph classifier on ENZYMES in float32, with shuffled batches, learned gates and dropout."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jres

from . import inputs
from .harness import Compilations, once, row, seconds, table

EPOCHS, WIDTH, DROPOUT, SEEDS = 50, 48, 0.1, 3
OPTIMISER = optax.adam(5e-3)


class Classifier(eqx.Module):
    """Gates from the vertices' labels weigh edges and triangles, and two rounds of messages carry their features."""

    gate: jax.Array
    layer: jres.ResistanceLayer | None
    triangle_gate: jax.Array
    triangle_layer: jres.ResistanceLayer | None
    rounds: list[eqx.nn.MLP]
    out: eqx.nn.Linear

    def __init__(self, key, degree):
        keys = jax.random.split(key, 5)
        self.gate, self.triangle_gate = jnp.zeros((3, 3)), jnp.zeros(3)
        self.layer = jres.ResistanceLayer(8, key=keys[0]) if degree >= 1 else None
        self.triangle_layer = jres.ResistanceLayer(8, key=keys[4]) if degree >= 2 else None
        self.rounds = [eqx.nn.MLP(2 * size + 8, WIDTH, WIDTH, 1, key=k) for size, k in zip((3, WIDTH), keys[1:])]
        self.out = eqx.nn.Linear(2 * WIDTH, 6, key=keys[3])

    def __call__(self, net, ends, x, triangles, corners, key, rate):
        u, v = ends.T
        edge_key, triangle_key = jax.random.split(key)
        kept = jax.random.bernoulli(edge_key, 1 - rate, net.mask.shape)
        w = jax.nn.sigmoid(jnp.sum(x[u] @ (self.gate + self.gate.T) * x[v], axis=1)) * kept * net.mask
        features = self.layer(net, w).simplex if self.layer else jnp.zeros((len(w), 8))

        def received(at_u, at_v):
            return jnp.zeros((len(x), at_u.shape[1])).at[u].add(w[:, None] * at_u).at[v].add(w[:, None] * at_v)

        at_vertices = received(features, features)
        if self.triangle_layer:
            is_kept = jax.random.bernoulli(triangle_key, 1 - rate, triangles.mask.shape) & triangles.mask
            gates = jax.nn.sigmoid(x[corners].sum(axis=1) @ self.triangle_gate) * is_kept
            carried = gates[:, None] * self.triangle_layer(triangles, gates).simplex
            at_vertices = at_vertices.at[corners].add(carried[:, None])

        for mlp in self.rounds:
            x = jax.nn.relu(jax.vmap(mlp)(jnp.hstack([x, received(x[v], x[u]), at_vertices])))
        x = x * net.face_mask[:, None]
        return self.out(jnp.concatenate([x.sum(axis=0) / jnp.maximum(net.face_mask.sum(), 1), x.max(axis=0)]))


@eqx.filter_jit
def step(model, state, key, rate, net, ends, x, rows, labels, trains, all_triangles):
    triangles, corners = jax.tree.map(lambda table: table[rows], all_triangles)
    keys = jax.random.split(key, len(labels))

    def loss(model):
        logits = jax.vmap(lambda *member: model(*member, rate))(net, ends, x, triangles, corners, keys)
        return jnp.sum(optax.softmax_cross_entropy_with_integer_labels(logits, labels) * trains) / len(labels), logits

    (value, logits), gradient = eqx.filter_value_and_grad(loss, has_aux=True)(model)
    updates, state = OPTIMISER.update(gradient, state)
    return eqx.apply_updates(model, updates), state, value, logits


def triangles_of(data):
    """One batch of every graph's triangles, and their corners, in the order of the data."""
    complexes = [jres.clique_complex(jres.Complex(edges), 2) for edges in data.edges]
    ((indices, net),) = jres.batches(complexes, 2, batch_size=len(complexes), max_shapes=1, allow_zero=True)
    corners = np.zeros((*net.mask.shape, 3), np.int32)
    for i, K in enumerate(complexes):
        if K.dim == 2:
            corners[i, : len(K.simplices(2))] = K.simplices(2)
    return jax.tree.map(lambda table: table[np.argsort(indices)], net), jnp.asarray(corners)


def loader(data, key):
    """Each batch with its members' edges, vertex labels and classes, padded as the network is."""
    options = {"batch_size": 32, "num_nodes": [len(x) for x in data.vertex_labels], "allow_zero": True}
    for indices, net in jres.batches(data.edges, key=key, **options):
        ends, x = np.zeros((*net.mask.shape, 2), np.int32), np.zeros((*net.face_mask.shape, 3), np.float32)
        for member, i in enumerate(indices):
            ends[member, : len(data.edges[i])] = data.edges[i]
            x[member, np.arange(len(data.vertex_labels[i])), data.vertex_labels[i]] = 1
        padded = np.pad(indices, (0, len(x) - len(indices)), constant_values=-1)
        yield padded, (net, ends, x, padded, data.classes[padded])


def train(data, triangles, seed, degree, compilations):
    held_out = np.random.default_rng(seed).permutation(600) < 120
    model = Classifier(jax.random.key(seed), degree)
    state, rate, durations, counts = OPTIMISER.init(eqx.filter(model, eqx.is_array)), np.array(DROPOUT, "f"), [], []

    def epoch(model, state, key):
        for indices, batch in loader(data, key):
            key, used = jax.random.split(key)
            trains = (indices >= 0) & ~held_out[indices]
            model, state, value, _ = step(model, state, used, rate, *batch, trains, triangles)
        return model, state, value

    for key in list(jax.random.split(jax.random.key(seed), EPOCHS)):
        (model, state, value), duration = once(epoch, model, state, key)
        assert np.isfinite(np.asarray(value))
        durations.append(duration)
        counts.append(compilations.count)
    later, right = counts[-1] - counts[0], np.zeros(601, bool)
    for indices, batch in loader(data, key):
        logits = step(model, state, key, np.array(0, "f"), *batch, indices < 0, triangles)[3]
        right[indices] = np.argmax(logits, axis=1) == batch[-1]
    return durations[0], np.sum(durations[1:]), later, right[:600][~held_out].mean(), right[:600][held_out].mean()


def main():
    if not inputs.available("ENZYMES"):
        return
    headings = "first epoch", f"{EPOCHS - 1} more", "their compilations", "accuracy: training", "held out"
    table("A classifier on ENZYMES", "resistance features", *headings)
    data, compilations = inputs.enzymes(), Compilations()
    with jax.enable_x64(False):
        triangles = triangles_of(data)
        for degree, name in enumerate(("none", "edges", "edges and triangles")):
            runs = np.array([train(data, triangles, seed, degree, compilations) for seed in range(SEEDS)])
            first, rest, later, training, held_out = runs.T
            cells = seconds(first[0]), seconds(np.median(rest)), int(later.sum()), f"{training.mean():.0%}"
            row(name, *cells, ", ".join(f"{share:.0%}" for share in held_out))
