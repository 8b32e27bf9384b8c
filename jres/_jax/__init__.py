"""All that leans on JAX's extension points, which may change between its releases. Nothing else in jres does.

blocks        a loop over blocks of indices, which reverse mode runs again
mapped        what code needs under `vmap` and `shard_map`
calls         a call primitive, for float64 with x64 off and for symmetric maps
routines      a primitive for routines that take a whole batch at once
lanes         such routines in plain JAX, with the batch as the last axis of their arrays
foreign       such routines in compiled code, with each device on its own share of the batch
compilation   `jit` that drops old programs
"""
