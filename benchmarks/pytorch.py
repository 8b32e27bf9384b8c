"""`to_torch` beside PyTorch's own dense routines, from tensors of weights to the gradient of Σr²."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

import jres

from . import inputs
from .harness import in_turn, installed, once, precisions, row, seconds, table, times

try:
    import torch
except ImportError:  # `main` says so.
    torch = None

BATCH_SIZE = 64


def components(edges, n):
    return sp.csgraph.connected_components(sp.coo_array((np.ones(len(edges)), edges.T), shape=(n, n)), False)[1]


def grounds(edges, n):
    """1 for one vertex of each component, and 0 for the others. Tying those to the ground changes no edge's r."""
    _, first = np.unique(components(edges, n), return_index=True)
    return np.isin(np.arange(n), first)


def dense_tables(graphs, dtype):
    """What PyTorch's routes need that does not depend on the weights. Loops pad the graphs to one shape."""
    n, m = max(map(np.max, graphs)) + 1, max(map(len, graphs))
    ends = torch.tensor(np.array([np.pad(edges, ((0, m - len(edges)), (0, 0))) for edges in graphs]))
    u, v = ends.unbind(dim=2)
    identity = torch.tensor(np.eye(n, dtype=dtype))
    labels = torch.tensor(np.array([components(edges, n) for edges in graphs]))
    return SimpleNamespace(
        ends=ends,
        is_joined=(labels[:, :, None] == labels[:, None]).to(identity.dtype),
        B=(identity[v] - identity[u]).mT.contiguous(),
        ties=torch.diag_embed(torch.tensor(np.array([grounds(edges, n) for edges in graphs], dtype))),
        positions=torch.cat([u * n + u, v * n + v, u * n + v, v * n + u], dim=1),
    )


def grounded_laplacian(w, tables):
    ties = tables.ties.expand(len(w), -1, -1)
    terms = torch.cat([w, w, -w, -w], dim=1)
    return ties.flatten(1).scatter_add(1, tables.positions.expand(len(w), -1), terms).view(ties.shape)


def by_solve(w, tables):
    B = tables.B.expand(len(w), -1, -1)
    return (B * torch.linalg.solve(grounded_laplacian(w, tables), B)).sum(dim=1)


def by_inverse(w, tables):
    inverse = torch.linalg.inv(grounded_laplacian(w, tables))
    uu, vv, uv, vu = inverse.flatten(1).gather(1, tables.positions.expand(len(w), -1)).chunk(4, dim=1)
    return uu + vv - uv - vu


def on_one_topology(w, net):
    return jax.vmap(lambda w: jres.resistance(net.with_weights(w)))(w)


def on_batch(w, batch):
    return jax.vmap(jres.resistance)(batch.with_weights(w))


def on_flat_batch(w, edge_index, n_node, max_nodes):
    sizes = {"num_nodes": len(n_node) * max_nodes, "n_node": n_node, "max_nodes": max_nodes}
    return jres.resistance(jres.Network.from_edges(*edge_index, w, both_directions=False, **sizes))


def pairs_by_inverse(w, tables):
    inverse = torch.linalg.inv(grounded_laplacian(w, tables))
    diagonal = inverse.diagonal(dim1=1, dim2=2)
    return (diagonal[:, :, None] + diagonal[:, None] - 2 * inverse) * tables.is_joined


def pairs_of_members(w, ends, n):
    def of_member(w, ends):
        r = jres.pairwise_resistance(jres.Network.from_edges(*ends.T, w, num_nodes=n, both_directions=False))
        return jnp.where(jnp.isinf(r), 0, r)

    return jax.vmap(of_member)(w, ends)


def side(resistance, steps):
    """For `in_turn`: Σr² and its gradient at each step, which is a tuple of the weights and the other arguments."""

    def run(steps):
        results = []
        for w, *others in steps:
            loss = resistance(w.requires_grad_(), *others).square().sum()
            results.append((loss.item(), *torch.autograd.grad(loss, w)))
        return results

    return run, steps.copy


def compare(dtype, routes):
    """One row for each route, beside the first. All must agree on the loss and on the length of its gradient."""
    totals, firsts = [], []
    for run, steps in routes.values():
        results, first = once(run, steps())
        totals.append(np.sum([(loss, gradient.square().sum()) for loss, gradient in results], axis=0))
        firsts.append(first)
        np.testing.assert_allclose(totals[-1], totals[0], rtol=1e-3 if dtype == "float32" else 1e-9)
    durations = in_turn(*routes.values(), budget=4, least=5)
    for name, duration, first in zip(routes, durations, firsts):
        row(dtype, name, seconds(duration), times(durations[0] / duration), seconds(first))


def one_topology():
    table("1,024 × 32 vertices, 64 edges", "dtype", "route", "value and gradient", "faster", "first call")
    edges = inputs.load("32 vertices, 64 edges").simplices(1)
    for dtype in precisions():
        w = torch.tensor(inputs.weight_source(1024, len(edges))().astype(dtype))
        dense = [(w, dense_tables([edges], dtype))]
        routes = {
            "`torch.linalg.solve`": side(by_solve, dense),
            "`torch.linalg.inv`": side(by_inverse, dense),
            "`to_torch`": side(jres.to_torch(on_one_topology), [(w, jres.Network(jres.Complex(edges), 1))]),
        }
        compare(dtype, routes)


def in_groups(graphs):
    return [graphs[start : start + BATCH_SIZE] for start in range(0, len(graphs), BATCH_SIZE)]


def dense_steps(graphs, dtype):
    """Padded to the largest of each batch."""
    for members in in_groups(graphs):
        tables = dense_tables(members, dtype)
        yield tables.B.any(dim=1).to(tables.B.dtype), tables


def pair_steps(dense, most_edges):
    """The same batches, with their vertices rounded up so that they have only a few shapes."""
    for w, tables in dense:
        missing = most_edges - w.shape[1]
        pad, n = torch.nn.functional.pad, tables.ties.shape[-1]
        yield pad(w, (0, missing)), pad(tables.ends, (0, 0, 0, missing)), n + -n % 16


def flat_steps(graphs, dtype):
    """As a `DataLoader` joins them, and all padded to one shape."""
    max_nodes = int(max(map(np.max, graphs))) + 1
    max_edges = sum(sorted(map(len, graphs))[-BATCH_SIZE:])
    for members in in_groups(graphs):
        n_node = np.array([edges.max() + 1 for edges in members])
        edges = np.vstack([edges + start for edges, start in zip(members, n_node.cumsum() - n_node)])
        edge_index = np.pad(edges, ((0, max_edges - len(edges)), (0, 0))).T
        n_node = np.pad(n_node, (0, BATCH_SIZE - len(members)))
        yield torch.tensor(np.ones(max_edges, dtype)), torch.tensor(edge_index), torch.tensor(n_node), max_nodes


def enzymes():
    graphs = inputs.enzymes().edges
    graphs = [graphs[i] for i in np.random.default_rng(0).permutation(len(graphs))]
    with jax.enable_x64(False):
        shuffled, by_size = (list(dense_steps(order, "float32")) for order in (graphs, sorted(graphs, key=np.max)))
        batches = [batch for _, batch in jres.batches(graphs, batch_size=BATCH_SIZE)]
        planned = [(torch.ones(batch.weights.shape), batch) for batch in batches]
        on_edges = {
            "`torch.linalg.inv`, shuffled": side(by_inverse, shuffled),
            "`to_torch`, shuffled": side(jres.to_torch(on_flat_batch), list(flat_steps(graphs, "float32"))),
            "`torch.linalg.inv`, by size": side(by_inverse, by_size),
            "`to_torch`, from `batches`": side(jres.to_torch(on_batch), planned),
        }
        on_pairs, most_edges = {}, max(map(len, graphs))
        for order, dense in (("shuffled", shuffled), ("by size", by_size)):
            on_pairs[f"`torch.linalg.inv`, {order}"] = side(pairs_by_inverse, dense)
            on_pairs[f"`to_torch`, {order}"] = side(
                jres.to_torch(pairs_of_members), list(pair_steps(dense, most_edges))
            )
        for what, routes in (("edges", on_edges), ("all pairs", on_pairs)):
            table(f"An epoch of ENZYMES, {what}", "dtype", "route", "value and gradient", "faster", "first epoch")
            compare("float32", routes)


def main():
    if not installed("torch"):
        return
    one_topology()
    if inputs.available("ENZYMES"):
        enzymes()
