"""Run by `test_devices.py` in fresh processes, since devices are fixed when JAX starts."""

import re
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2 if sys.argv[1:] else 4)
if sys.argv[1:]:
    address, process = sys.argv[1:]
    jax.distributed.initialize(
        address, 2, int(process), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )

import jres  # noqa: E402
from tests import reference  # noqa: E402

is_alone = jax.process_count() == 1  # Two processes repeat only what their exchanges could change.
mesh = jax.make_mesh((4,), ("batch",), axis_types=(AxisType.Auto,))
K = jres.grid_complex((6, 7))
weights = reference.spread_weights((8, len(K.weights(1))), 1, 0)


def shard(tree, mesh=mesh):
    sharding = NamedSharding(mesh, PartitionSpec("batch"))
    return jax.tree.map(lambda x: jax.make_array_from_callback(x.shape, sharding, np.asarray(x).__getitem__), tree)


def check_sharded(function, argument, expected):
    compiled = jax.jit(function).lower(argument).compile()
    assert not re.search("all-gather|all-to-all|all-reduce|collective-permute", compiled.as_text())
    for result, values in zip(compiled(argument), expected):
        for piece in result.addressable_shards:
            assert len(piece.data) == len(values) // 4
            reference.assert_close(piece.data, values[piece.index])


def value_and_gradient(net):
    return jax.value_and_grad(lambda w: jres.resistance(net.with_weights(w)).sum())(net.weights)


matrices = np.array([reference.resistance_matrix(K, 1, w) for w in weights])
expected = np.trace(matrices, axis1=1, axis2=2), -np.sum(matrices**2, axis=1)
explicit = jax.make_mesh((4,), ("batch",), axis_types=(AxisType.Explicit,))
meshes = (mesh, explicit) if is_alone else (mesh,)
for solver in (jres.Dense(), jres.Sparse()) if is_alone else (jres.Sparse(),):
    net = jres.Network(K, 1, solver=solver)
    over_weights = jax.vmap(lambda w, net=net: value_and_gradient(net.with_weights(w)))
    check_sharded(over_weights, shard(weights), expected)
    if is_alone:
        check_sharded(over_weights, shard(weights, explicit), expected)
        by_hand = jax.shard_map(
            over_weights, mesh=mesh, in_specs=PartitionSpec("batch"), out_specs=PartitionSpec("batch")
        )
        check_sharded(by_hand, shard(weights), expected)
batch = jres.stack(net.with_weights(w) for w in weights)
for each in meshes:
    check_sharded(jax.vmap(value_and_gradient), shard(batch, each), expected)

# Kernels: more members than lanes, a tree of fronts, and members with their own tables.
if is_alone:
    over_weights = jax.vmap(lambda w: value_and_gradient(jres.Network(K, 1).with_weights(w)))
    check_sharded(over_weights, shard(np.tile(weights, (80, 1))), [np.concatenate([x] * 80) for x in expected])
    grid = jres.Network(jres.grid_complex((40, 40)), 1)
    scales = np.arange(1.0, 9)
    foster = jax.vmap(lambda w: [jres.resistance(grid.with_weights(w)).sum()])
    check_sharded(foster, shard(scales[:, None] * np.ones(3120)), [1599 / scales])
    ((_, batch),) = jres.batches([K.simplices(1)] * 8, weights=weights)
    check_sharded(jax.vmap(value_and_gradient), shard(batch), expected)


def sketch(w, mesh):
    return (jres.estimate_resistance(net.with_weights(w), jax.random.key(0), epsilon=0.4, mesh=mesh) ** 2).sum()


net = jres.Network(K, 1, solver=jres.Iterative())
gradient = jax.jit(jax.value_and_grad(sketch), static_argnums=1)
alone = gradient(weights[0], None)
for each in meshes:
    for shared, single in zip(gradient(weights[0], each), alone):
        reference.assert_close(shared.addressable_data(0), single)
    eager = jres.estimate_resistance(net.with_weights(weights[0]), jax.random.key(0), epsilon=0.4, mesh=each)
    reference.assert_close(np.sum(np.asarray(eager.addressable_data(0)) ** 2), alone[0])
if is_alone:
    second = jax.devices()[1]
    there = jres.Complex(K.simplices(1), jax.device_put(weights[0], second))
    placed = jres.Network(there, 1)
    for tree in (there, placed, jres.stack([placed] * 2), jres.batches([there])[0].network, jres.resistance(placed)):
        assert {device for leaf in jax.tree.leaves(tree) for device in leaf.devices()} == {second}
    # The padded tables of an eager call are kept, and must not follow a network to another device.
    for own in (jres.Network(K, 1), jres.Network(jres.complete_complex(5, 2), 2)):
        for device in jax.devices()[:3]:
            r = jres.resistance(own.with_weights(jax.device_put(own.weights, device)))
            assert r.devices() == {device}
            reference.assert_close(np.sum(np.asarray(r)), own.rank)
print("equal on", jax.device_count(), "devices in", jax.process_count())
