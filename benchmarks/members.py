"""Small graphs as a model meets them: all pairs, and shuffled flat batches with traced edges. The peer is `inv`."""

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import epochs, inputs, peers
from .batches import enzymes
from .harness import in_new_process, in_turn, once, row, seconds, table, times

MOLECULES = 2000


def molecules():
    """Trees of 20 to 40 atoms with short branches, and a ring for every ten atoms."""
    random = np.random.default_rng(0)

    def molecule(n):
        atoms = np.arange(1, n)
        bonds = np.column_stack([np.maximum(atoms - random.geometric(0.7, n - 1), 0), atoms])
        starts = random.choice(n - 5, n // 10, replace=False)
        return np.unique(np.vstack([bonds, np.column_stack([starts, starts + 5])]), axis=0)

    return [jres.Complex(molecule(n)) for n in random.integers(20, 41, MOLECULES)]


def step_of(all_pairs):
    return jax.jit(jax.vmap(jax.value_and_grad(lambda w, tables: jnp.sum(all_pairs(w, tables) ** 2))))


def pairs_by_inv(w, tables):
    """The last row stands for the ground."""
    inverse = peers.inverse(jnp.linalg.inv, w, tables)
    is_real = jnp.append(1 - tables.is_padding, 1).astype(w.dtype)
    inverse = jnp.pad(inverse, (0, 1))
    diagonal = jnp.diagonal(inverse)
    return (diagonal[:, None] + diagonal - 2 * inverse) * is_real[:, None] * is_real


def pairs_of_network(w, net):
    return jres.pairwise_resistance(net.with_weights(w))


def pairs_of_adjacency(adjacency, mask):
    return jres.pairwise_resistance(jres.Network.from_adjacency(adjacency, mask=mask))


def as_adjacencies(graphs, indices):
    n = max(len(graphs[i].weights(0)) for i in indices)
    adjacency = np.zeros((len(indices), n, n), np.float32)
    for matrix, i in zip(adjacency, indices):
        u, v = graphs[i].simplices(1).T
        matrix[u, v] = matrix[v, u] = 1
    return jax.device_put((adjacency, np.arange(n) < np.array([[len(graphs[i].weights(0))] for i in indices])))


def epoch_of(step, batches):
    def epoch(_):
        return [step(*batch) for batch in batches]

    return epoch, lambda: None


def total(side):
    return sum(float(np.sum(values)) for values, _ in side[0](None))


def all_pairs():
    headings = "input", "`inv`", "jres", "faster", "in stretches"
    table("An epoch of all pairs on molecules, value and gradient in float32", *headings)
    graphs = molecules()
    buckets = list(peers.buckets([inputs.boundary(K, 1) for K in graphs], basis=True))
    peer = epoch_of(step_of(pairs_by_inv), [(jnp.ones(tables.rows.shape[:2]), tables) for _, tables in buckets])
    sides = {
        "`batches`": epoch_of(step_of(pairs_of_network), [(net.weights, net) for _, net in jres.batches(graphs)]),
        "`from_adjacency`": epoch_of(step_of(pairs_of_adjacency), [as_adjacencies(graphs, i) for i, _ in buckets]),
    }
    for name, side in sides.items():
        np.testing.assert_allclose(total(side), total(peer), rtol=1e-4)
        theirs, ours = in_turn(peer, side, least=epochs.ROUNDS)
        row(name, seconds(theirs), seconds(ours), times(theirs / ours), epochs.ratio_in_stretches(peer, side))


def flat_batches():
    """Shuffled, with each edge in both directions, and padded with loops to one shape."""
    graphs = inputs.enzymes().edges
    order = np.random.default_rng(0).permutation(len(graphs))
    groups = np.array_split(order, -(-len(graphs) // peers.BUCKET))
    sizes = np.array([edges.max() + 1 for edges in graphs])
    most_edges = max(2 * sum(len(graphs[i]) for i in group) for group in groups)
    static = {"num_nodes": max(sizes[group].sum() for group in groups), "max_nodes": sizes.max()}

    def flat(group):
        edges = np.vstack([graphs[i] + first for i, first in zip(group, np.cumsum(sizes[group]) - sizes[group])])
        both = np.unique(np.vstack([edges, edges[:, ::-1]]), axis=0)
        padded = np.pad(both, ((0, most_edges - len(both)), (0, 0)))
        return jax.device_put((np.ones(most_edges, np.float32), padded.T, sizes[group]))

    def loss(w, edge_index, n_node):
        net = jres.Network.from_edges(*edge_index, w, both_directions=True, n_node=n_node, **static)
        return jnp.sum((w * jres.resistance(net)) ** 2)

    return jax.jit(jax.value_and_grad(loss)), [flat(group) for group in groups]


def first_flat_step():
    jax.config.update("jax_enable_x64", False)
    step, batches = flat_batches()
    assert jres.Network and jres.resistance  # imports are not timed  # noqa: PT018
    return once(step, *batches[0])[1]


def traced_edges():
    headings = "`inv` in sorted buckets", "jres", "faster", "in stretches", "first step: `inv`", "jres"
    table("An epoch of ENZYMES as shuffled flat batches with traced edges", *headings)
    graphs = enzymes()
    peer = epochs.on_data_set("inv", graphs, 1)
    arguments = peer.arguments([K.weights(1) for K in graphs])
    side = epoch_of(*flat_batches())
    np.testing.assert_allclose(total(side), 2 * sum(np.sum(v) for (v, _), _ in peer.epoch(arguments)), rtol=1e-4)
    theirs, ours = in_turn((peer.epoch, arguments.copy), side, least=epochs.ROUNDS)
    _, their_first, _ = in_new_process(epochs.first_epoch, "inv", enzymes, 1)
    row(
        seconds(theirs),
        seconds(ours),
        times(theirs / ours),
        epochs.ratio_in_stretches((peer.epoch, arguments.copy), side),
        seconds(their_first),
        seconds(in_new_process(first_flat_step)),
    )


def new_shuffle():
    table("A new shuffle of the batches of ENZYMES", "on the host", "in epochs", "in stretches")
    graphs = inputs.enzymes().edges
    side = epochs.on_data_set("jres", enzymes(), 1)
    arguments = side.arguments([np.ones(len(edges)) for edges in graphs])
    side.epoch(arguments)
    shuffling = (lambda key: jres.batches(graphs, key=key), lambda: jax.random.key(0))
    training = (side.epoch, arguments.copy)
    shuffle, epoch = in_turn(shuffling, training, least=epochs.ROUNDS)
    row(seconds(shuffle), times(shuffle / epoch), epochs.ratio_in_stretches(shuffling, training))


def main():
    with jax.enable_x64(False):
        all_pairs()
        if inputs.available("ENZYMES"):
            traced_edges()
            new_shuffle()
