"""Members that are built on two devices, from arrays of which some are shared. It needs a fresh process."""

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

jax.config.update("jax_num_cpu_devices", 2)

import jres  # noqa: E402

MEMBERS, VERTICES, EDGES = 4, 6, 10
mesh = jax.make_mesh((2,), ("batch",), (AxisType.Explicit,))
batch, shared = PartitionSpec("batch"), PartitionSpec()

random = np.random.default_rng(0)
matrices = random.uniform(0.5, 2, (MEMBERS, VERTICES, VERTICES)).astype(np.float32)
masks = np.arange(VERTICES) < np.array([[6], [3], [5], [4]])
weights = random.uniform(0.5, 2, (MEMBERS, EDGES)).astype(np.float32)
edge_indices = random.integers(3, size=(MEMBERS, 2, EDGES)) + 3 * (np.arange(EDGES) > 4)


def of_adjacency(matrix, mask):
    return jres.Network.from_adjacency(matrix, mask=mask)


def of_constant_adjacency(matrix, mask):
    net = of_adjacency(matrices[0], mask)
    return net.with_weights(net.weights * matrix[0, 0])


def of_flat_batch(w, edge_index):
    options = {"num_nodes": VERTICES, "both_directions": False, "n_node": [3, 3], "max_nodes": 3}
    return jres.Network.from_edges(*edge_index, w, **options)


def loss_of(build):
    def loss(x, table):
        net = build(x, table)
        return (jres.resistance(net) ** 2).sum() + jres.log_determinant(net).sum()

    return loss


def gradient(losses, *arguments):
    return jax.jit(jax.grad(lambda *arguments: losses(*arguments).sum()))(*arguments)


def assert_equal_on_the_mesh(losses, sharded_losses, arguments, specs):
    expected = gradient(losses, *arguments)
    assert np.any(expected)
    with jax.set_mesh(mesh):
        placed = [jax.device_put(x, NamedSharding(mesh, spec)) for x, spec in zip(arguments, specs)]
        np.testing.assert_allclose(gradient(sharded_losses, *placed), expected, rtol=1e-4, atol=1e-5, equal_nan=False)


for build, numbers, tables, is_shared, by_hand in [
    (of_adjacency, matrices, masks, False, False),
    (of_adjacency, matrices, masks, True, True),
    (of_constant_adjacency, matrices, masks, False, True),
    (of_flat_batch, weights, edge_indices, False, False),
    (of_flat_batch, weights, edge_indices, True, True),
]:
    losses = jax.vmap(loss_of(build), (None if is_shared else 0, 0))
    specs = shared if is_shared else batch, batch
    sharded_losses = jax.shard_map(losses, mesh=mesh, in_specs=specs, out_specs=batch) if by_hand else losses
    assert_equal_on_the_mesh(losses, sharded_losses, (numbers[0] if is_shared else numbers, tables), specs)

by_rows = loss_of(of_adjacency)
assert_equal_on_the_mesh(by_rows, by_rows, (matrices[2], masks[2]), (batch, batch))
print("all equal")
