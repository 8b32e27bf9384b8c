"""`to_torch` beside PyTorch's own dense routines, from tensors of weights to the gradient of Σr²."""

from types import SimpleNamespace

import jax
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


def grounds(edges, n):
    """1 for one vertex of each component, and 0 for the others. Tying those to the ground changes no edge's r."""
    graph = sp.coo_array((np.ones(len(edges)), edges.T), shape=(n, n))
    _, component = sp.csgraph.connected_components(graph, directed=False)
    _, first = np.unique(component, return_index=True)
    return np.isin(np.arange(n), first)


def dense_tables(graphs, dtype):
    """What PyTorch's routes need that does not depend on the weights. Loops pad the graphs to one shape."""
    n, m = max(map(np.max, graphs)) + 1, max(map(len, graphs))
    ends = torch.tensor(np.array([np.pad(edges, ((0, m - len(edges)), (0, 0))) for edges in graphs]))
    u, v = ends.unbind(dim=2)
    identity = torch.tensor(np.eye(n, dtype=dtype))
    return SimpleNamespace(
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


def on_members(w, members, networks):
    return on_batch(w, jax.tree.map(lambda table: table[members], networks))


def on_flat_batch(w, edge_index, n_node, max_nodes):
    sizes = {"num_nodes": len(n_node) * max_nodes, "n_node": n_node, "max_nodes": max_nodes}
    return jres.resistance(jres.Network.from_edges(*edge_index, w, both_directions=False, **sizes))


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
    medians = in_turn(*routes.values(), budget=4, least=5)
    for name, median, first in zip(routes, medians, firsts):
        row(dtype, name, seconds(median), times(medians[0] / median), seconds(first))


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
    """Sorted by size, and padded to the largest of each batch."""
    for members in in_groups(sorted(graphs, key=np.max)):
        tables = dense_tables(members, dtype)
        yield tables.B.any(dim=1).to(tables.B.dtype), tables


def member_steps(graphs, dtype):
    """In the data's own order, each batch picked from one that holds the whole data set."""
    ((indices, networks),) = jres.batches(graphs, batch_size=len(graphs), max_shapes=1)
    for members in in_groups(np.argsort(indices)):
        yield torch.tensor(np.ones((len(members), networks.weights.shape[1]), dtype)), torch.tensor(members), networks


def flat_steps(graphs, dtype):
    """In the data's own order, as a `DataLoader` joins them, and all padded to one shape."""
    max_nodes = int(max(map(np.max, graphs))) + 1
    max_edges = sum(sorted(map(len, graphs))[-BATCH_SIZE:])
    for members in in_groups(graphs):
        n_node = np.array([edges.max() + 1 for edges in members])
        edges = np.vstack([edges + start for edges, start in zip(members, n_node.cumsum() - n_node)])
        edge_index = np.pad(edges, ((0, max_edges - len(edges)), (0, 0))).T
        n_node = np.pad(n_node, (0, BATCH_SIZE - len(members)))
        yield torch.tensor(np.ones(max_edges, dtype)), torch.tensor(edge_index), torch.tensor(n_node), max_nodes


def enzymes():
    table("An epoch of ENZYMES", "dtype", "route", "value and gradient", "faster", "first epoch")
    graphs = inputs.enzymes().edges
    for dtype in precisions():
        dense = list(dense_steps(graphs, dtype))
        batches = [batch for _, batch in jres.batches(graphs, batch_size=BATCH_SIZE)]
        planned = [(torch.tensor(np.ones(batch.weights.shape, dtype)), batch) for batch in batches]
        routes = {
            "`torch.linalg.solve`": side(by_solve, dense),
            "`torch.linalg.inv`": side(by_inverse, dense),
            "`to_torch`, with `batches` as the loader": side(jres.to_torch(on_batch), planned),
            "`to_torch`, with planned members": side(jres.to_torch(on_members), list(member_steps(graphs, dtype))),
            "`to_torch`, with traced edges": side(jres.to_torch(on_flat_batch), list(flat_steps(graphs, dtype))),
        }
        compare(dtype, routes)


def main():
    if not installed("torch"):
        return
    one_topology()
    if inputs.available("ENZYMES"):
        enzymes()
