"""One call of every export that runs on the device, for the tests that must hold for all of them.

A call takes a `Case`, whose network and complex carry the weights under test. It returns a pytree of arrays.
`benchmarks/device.py` makes these calls too, so nothing here may need an extra.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jres


class Case(NamedTuple):
    net: Any
    K: Any
    p: int
    b: np.ndarray

    def at(self, w, with_complex=False):
        K = self.K.with_weights(self.p, w) if with_complex else self.K
        return self._replace(net=self.net.with_weights(w), K=K)

    @property
    def chain(self):
        return np.cos(np.arange(self.b.shape[1]))

    @property
    def cycle(self):
        return self.b[:, 0] - self.b[:, -1]

    @property
    def inside(self):
        return np.arange(self.b.shape[1]) == 2


def boundary(K, p):
    """B_p from the labels alone."""
    simplices = K.simplices(p).tolist() if p <= K.dim else []
    faces = {tuple(face): i for i, face in enumerate(K.simplices(p - 1).tolist())} if p else {}
    matrix = np.zeros((len(faces), len(simplices)))
    for j, simplex in enumerate(simplices if p else []):
        for i in range(p + 1):
            matrix[faces[(*simplex[:i], *simplex[i + 1 :])], j] = (-1) ** i
    return matrix


def case_of(K, p, **options):
    return Case(jres.Network(K, p, **options), K, p, boundary(K, p))


KEY = jax.random.key(0)
KNOWN = np.array([0, 1, 2, 4])

IN_ANY_DEGREE = {
    "ResistanceLayer": lambda c: jres.ResistanceLayer(2, int(c.p == 1), key=KEY)(c.net),
    "bilinear": lambda c: jres.bilinear(c.net, c.chain),
    "boundary_resistance": lambda c: jres.boundary_resistance(c.net, c.cycle),
    "capacitance": lambda c: jres.capacitance(c.net, c.cycle, c.inside),
    "circuit": lambda c: jres.circuit(c.net, c.cycle)[:2],
    "distance": lambda c: jres.distance(c.net, c.chain, 0 * c.chain),
    "estimate_resistance": lambda c: jres.estimate_resistance(c.net, KEY, epsilon=0.5),
    "fit_weights": lambda c: jres.fit_weights(c.net, jres.resistance(c.net) ** 0.9, progress=False).value,
    "foster": lambda c: jres.foster(c.net).total,
    "harmonic_extension": lambda c: jres.harmonic_extension(c.net, KNOWN, np.cos(KNOWN)),
    "kron_reduction": lambda c: jres.kron_reduction(c.net, KNOWN),
    "log_determinant": lambda c: jres.log_determinant(c.net),
    "optimise_weights": lambda c: jres.optimise_weights(c.net, "trace", tolerance=1e-4, progress=False).value,
    "project": lambda c: jres.project(c.net, c.chain),
    "projection": lambda c: jres.projection(c.net),
    "pseudoinverse_trace": lambda c: jres.pseudoinverse_trace(c.net),
    "resistance": lambda c: jres.resistance(c.net),
    "resistance_clusters": lambda c: jres.resistance_clusters(c.net, 2),
    "resistance_error": lambda c: jres.resistance_error(c.net),
    "resistance_matrix": lambda c: jres.resistance_matrix(c.net),
    "sample_spanning_tree": lambda c: jres.sample_spanning_tree(c.net, KEY),
}
ON_GRAPHS = {
    "commute_time": lambda c: jres.commute_time(c.net),
    "current_flow_betweenness": lambda c: jres.current_flow_betweenness(c.net),
    "current_flow_closeness": lambda c: jres.current_flow_closeness(c.net),
    "kirchhoff_index": lambda c: jres.kirchhoff_index(c.net),
    "pairwise_resistance": lambda c: jres.pairwise_resistance(c.net),
    "resistance_embedding": lambda c: jres.resistance_embedding(c.net),
}
ON_COMPLEXES = {
    "black_maxwell": lambda c: jres.black_maxwell(c.K, c.p, c.cycle),
    "boundary": lambda c: jres.boundary(c.K, c.p, adjoint=True),
    "change_of_basis": lambda c: jres.change_of_basis(c.K, c.p),
    "coboundary": lambda c: jres.coboundary(c.K, c.p - 1, adjoint=True),
    "flat": lambda c: jres.flat(c.K, c.p),
    "harmonic_basis": lambda c: jres.harmonic_basis(c.K, c.p),
    "hodge_decomposition": lambda c: jres.hodge_decomposition(c.K, c.p, c.chain),
    "hypergraph_resistance": lambda c: jres.hypergraph_resistance(c.K.simplices(c.p), (0, 4), c.K.weights(c.p)),
    "inner_product": lambda c: jres.inner_product(c.K, c.p, c.chain, c.chain),
    "kook_lee": lambda c: jres.kook_lee(c.K, c.K.simplices(c.p)[0].tolist()),
    "kook_lee_matrix": lambda c: jres.kook_lee_matrix(c.K, c.p),
    "laplacian": lambda c: jres.laplacian(c.K, c.p),
    "osting_palande_wang": lambda c: jres.osting_palande_wang(c.K, c.p),
    "pseudoinverse": lambda c: jres.pseudoinverse(jres.boundary(c.K, c.p, adjoint=True)),
    "sharp": lambda c: jres.sharp(c.K, c.p),
    "spectrum": lambda c: jres.spectrum(c.K, c.p),
}
ON_THE_HOST = {
    *("AccuracyWarning", "InputWarning", "TooLargeError", "Dense", "Eigh", "Iterative", "Sparse", "Stable"),
    *(
        "Complex",
        "Network",
        "Operator",
        "Optimum",
        "batches",
        "stack",
        "unstack",
        "pad",
        "all_resistances",
        "planning_for",
    ),
    *("read", "read_all", "read_points", "write", "rewire", "sparsify"),
    *(name for name in jres.__all__ if name.startswith(("from_", "to_", "plot_")) or name.endswith("_complex")),
}
LIKE_OTHERS = {"bilinear", "commute_time", "distance", "fit_weights", "foster", "harmonic_extension", "project"}
"""These make the same calls to a plan as another function does."""


def of_a_network(p):
    return IN_ANY_DEGREE | ON_GRAPHS if p == 1 else IN_ANY_DEGREE


def total(results):
    """One float32 number that depends on every entry."""
    return sum(jnp.sum(jnp.sin(x.astype(jnp.float32))) for x in jax.tree.leaves(results))
