"""Native loops beside SciPy's sparse LU. It fails if this jaxlib runs them far more slowly than it should.

`make qualify` runs it. The native loops are forced on, whatever the version.
"""

import os
from unittest import mock

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import jres

from . import inputs
from .harness import compiled, in_turn, row, seconds, table, times
from .sparse import grounded

SLOWEST_RATIO = 25
"""Working native loops take a few times as long as the peer, which only factors. Broken ones take several hundred
times as long, so a loaded machine cannot decide the outcome."""

CASES = {
    "grid 100², in tiles of 4": (lambda: jres.grid_complex((100, 100)), 1, ()),
    "900 vertices with a dense core, in tiles of 8": (lambda: inputs.random_graph(900, 8000), 1, ()),
    "256 × 128 vertices, in single entries": (lambda: inputs.random_graph(128, 256), 1, (256,)),
    "64 × 120 triangles, by the LDL rule": (lambda: inputs.load("120 triangles"), 2, (64,)),
}


def loss(w, net):
    """Its value and gradient run every native loop: both sweeps, their derivative, and the solves."""
    net = net.with_weights(w)
    r = jres.resistance(net)
    return jnp.sum(r**2) + jres.bilinear(net, jnp.ones_like(w)), jnp.sum(w * r)


def measure(K, p, batch):
    """The seconds of the peer and of jres."""
    with mock.patch.dict(os.environ, JRES_NATIVE_LOOPS="1"), jres.planning_for("cpu"):
        net = jres.Network(K, p, solver=jres.Sparse())
    assert "native loops" in repr(net)
    w = jnp.asarray(inputs.weight_source(*batch, len(net.weights))())
    function = jax.value_and_grad(loss, has_aux=True)
    program, _ = compiled(jax.vmap(function, (0, None)) if batch else function, w, net)
    (_, foster), _ = program(w, net)
    np.testing.assert_allclose(foster, net.rank, rtol=1e-11)

    b = grounded(K, p)
    matrices = [sp.csc_matrix(b * member @ b.T) for member in np.atleast_2d(w)]
    peer = lambda matrices: [splu(matrix).shape for matrix in matrices], matrices.copy
    return in_turn(peer, (lambda w: program(w, net), w.copy), budget=0.5, patience=2)


def main():
    table(f"Native loops on jaxlib {jaxlib.__version__}", "work", "`splu`", "jres", "jres takes")
    for name, (build, p, batch) in CASES.items():
        theirs, ours = measure(build(), p, batch)
        row(name, seconds(theirs), seconds(ours), times(ours / theirs))
        if ours > SLOWEST_RATIO * theirs:
            raise SystemExit(f"jaxlib {jaxlib.__version__} does not qualify: its native loops are too slow.")
