"""Batches beside `pinv`: many weight vectors on one topology, and an epoch of a real data set."""

import jax
import jax.numpy as jnp
import numpy as np

import jres

from . import inputs
from .dense import compare
from .harness import in_new_process, in_turn, once, precisions, row, seconds, table, times

CASES = [("32 vertices, 64 edges", 1, 1024), ("128 vertices, 256 edges", 1, 256), ("120 triangles", 2, 256)]


def pinv_buckets(graphs):
    """Sorted by size, 64 to a bucket, and padded with loops of weight 0."""
    order = sorted(graphs, key=np.max)
    for bucket in (order[i : i + 64] for i in range(0, len(order), 64)):
        n, m = max(map(np.max, bucket)) + 1, max(map(len, bucket))
        ends = np.array([np.pad(edges, ((0, m - len(edges)), (0, 0))) for edges in bucket])
        yield jnp.asarray(ends[..., 0] != ends[..., 1], float), jnp.asarray(ends), jnp.zeros((len(bucket), n))


def pinv_loss(w, ends, vertices):
    (u, v), n = ends.T, len(vertices)
    links = jnp.zeros((n, n)).at[u, v].add(w).at[v, u].add(w)
    inverse = jnp.linalg.pinv(jnp.diag(links.sum(axis=1)) - links, hermitian=True)
    return jnp.sum((inverse[u, u] + inverse[v, v] - 2 * inverse[u, v]) ** 2)


def jres_loss(w, net):
    return jnp.sum(jres.resistance(net.with_weights(w)) ** 2)


def enzymes():
    headings = "`pinv`", "jres", "faster", "first epoch: `pinv`", "jres", "a shuffled epoch on the host"
    table("An epoch of ENZYMES, value and gradient", "dtype", *headings)
    graphs = inputs.enzymes().edges
    for dtype in precisions():
        epochs, totals, firsts = [], [], []
        loaders = pinv_buckets, lambda graphs: ((net.weights, net) for _, net in jres.batches(graphs))
        for loader, loss in zip(loaders, (pinv_loss, jres_loss)):
            step = jax.jit(jax.vmap(jax.value_and_grad(loss)))
            data, loading = once(lambda loader=loader: list(loader(graphs)))
            epochs.append((lambda data, step=step: [step(*batch) for batch in data], data.copy))
            results, running = once(epochs[-1][0], data)
            totals.append(sum(np.sum(values) for values, _ in results))
            firsts.append(loading + running)
        np.testing.assert_allclose(*totals, rtol=1e-2 if dtype == "float32" else 1e-9)
        theirs, ours = in_turn(*epochs)
        (host,) = in_turn((lambda key: jres.batches(graphs, key=key), lambda: jax.random.key(0)), budget=0.5)
        row(dtype, seconds(theirs), seconds(ours), times(theirs / ours), *map(seconds, firsts), seconds(host))


def bunnies():
    """In a new process, which can still split the CPU into devices."""
    jax.config.update("jax_num_cpu_devices", 2)
    table("16 weight vectors on the bunny", "dtype", "one", "sixteen", "for each", "sharded over two", "for each")
    mesh = jax.make_mesh((2,), ("batch",), devices=jax.devices("cpu"))
    for dtype in precisions():
        net = jres.Network(jres.Complex(inputs.load("bunny").simplices(1)), 1)
        one, many = (inputs.weight_source(*batch, len(net.weights)) for batch in ((), (16,)))

        def resistance(w, net):
            return jres.resistance(net.with_weights(w))

        def side(function, fresh, sharding=None, net=net):
            function = jax.jit(function)
            function(jax.device_put(fresh(), sharding), net)
            return lambda w: function(w, net), lambda: jax.device_put(fresh(), sharding)

        mapped, sharding = jax.vmap(resistance, (0, None)), jax.NamedSharding(mesh, jax.P("batch"))
        alone, *together = in_turn(side(resistance, one), side(mapped, many), side(mapped, many, sharding), budget=6)
        row(dtype, seconds(alone), *(cell for time in together for cell in (seconds(time), times(time / alone / 16))))


def beside_pinv():
    table("One topology", "work", "dtype", "result", "`pinv`", "jres", "faster", "compile: `pinv`", "jres")
    for name, p, batch in CASES:
        compare(f"{batch:,} × {name}", name, p, (batch,), None)
    if inputs.available("ENZYMES"):
        enzymes()


def main():
    beside_pinv()
    if inputs.available("bunny"):
        in_new_process(bunnies)
