"""Every public function of a network on two devices. `test_promises.py` runs it in a fresh process.

What can go wrong with a function shows while it is traced. The named ones are also compiled and run, to test the plan.
"""

import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

jax.config.update("jax_num_cpu_devices", 2)

import jres  # noqa: E402
from tests import public, reference  # noqa: E402

p, allow_zero = int(sys.argv[1]), sys.argv[2] == "zeros"
compiled = sys.argv[3:]
case = public.case_of(jres.complete_complex(5, p), p, allow_zero=allow_zero)
weights = reference.spread_weights((2, case.b.shape[1]), 1, 0).astype(np.float32)
batch = PartitionSpec("batch")
automatic, explicit = (jax.make_mesh((2,), ("batch",), (kind,)) for kind in (AxisType.Auto, AxisType.Explicit))

for name, call in public.of_a_network(p).items():
    if p > 1 and name in public.LIKE_OTHERS:
        continue
    totals = jax.vmap(lambda w, call=call: public.total(call(case.at(w))))
    gradients = jax.vmap(jax.value_and_grad(lambda w, call=call: public.total(call(case.at(w)))))
    by_hand = jax.jit(jax.shard_map(gradients, mesh=automatic, in_specs=batch, out_specs=batch))
    sharded = jax.device_put(weights, NamedSharding(explicit, batch))
    if name not in compiled:
        by_hand.trace(weights)
        if not allow_zero:
            jax.jit(totals).trace(sharded)
        continue
    values, slopes = by_hand(weights)
    assert np.isfinite(slopes).all(), name
    eager = totals(sharded)
    np.testing.assert_allclose(eager, values, rtol=1e-3, atol=1e-3, equal_nan=False, err_msg=name)
print("all equal")
