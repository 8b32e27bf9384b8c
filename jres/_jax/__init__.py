"""All that leans on JAX's extension points, which may change between its releases. Nothing else in jres does.

blocks        a loop over blocks of indices, which reverse mode runs again
mapped        what code needs under `vmap` and `shard_map`
calls         a call primitive, for float64 with x64 off and for symmetric maps
lanes         a primitive whose batch becomes the last axis of its arrays
native/       the mark that makes a CPU compile a nest of loops as one function
compilation   `jit` that drops old programs
"""
