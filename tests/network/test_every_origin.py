"""Each function of a network gives the lone network's answer or a clear refusal, however the network was made.

The cells and faces of the lone complex come first in every other network. So its vectors are padded with zeros, and
the leading entries of a result are compared.
"""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jres
from tests import public, reference
from tests.reference import assert_close

COMPLEXES = {p: reference.reweighted(jres.complete_complex(5, p), 0) for p in (1, 2)}
LONE = {p: public.case_of(K, p) for p, K in COMPLEXES.items()}
SENDERS, RECEIVERS = COMPLEXES[1].simplices(1).T
WEIGHTS = np.asarray(COMPLEXES[1].weights(1))


def of_matrix(p):
    return jres.Network.from_boundary(LONE[p].b, LONE[p].net.weights)


def of_traced_matrix(p):
    return jax.jit(jres.Network.from_boundary)(LONE[p].b, LONE[p].net.weights)


def of_traced_edges(p):
    build = functools.partial(jres.Network.from_edges, num_nodes=5, both_directions=False)
    return jax.jit(build)(SENDERS, RECEIVERS, WEIGHTS)


def of_adjacency(p):
    upper = np.zeros((5, 5))
    upper[SENDERS, RECEIVERS] = WEIGHTS
    return jax.jit(jres.Network.from_adjacency)(upper + upper.T)


def of_flat_batch(p):
    """Beside a path, and a member of padding with one loop."""

    def build(senders, receivers, n_node):
        options = {"num_nodes": 10, "both_directions": False, "n_node": n_node, "max_nodes": 5}
        return jres.Network.from_edges(senders, receivers, np.r_[WEIGHTS, 2, 3, 1], **options)

    return jax.jit(build)(np.r_[SENDERS, 5, 6, 8], np.r_[RECEIVERS, 6, 7, 8], np.array([5, 3, 2]))


def of_batch(p):
    batch = jres.stack([LONE[p].net, jres.Network(jres.complete_complex(6, p), p)])
    return jax.tree.map(lambda table: table[0], batch)


ORIGINS = {
    "matrix": (of_matrix, 1),
    "traced matrix": (of_traced_matrix, 1),
    "traced edges": (of_traced_edges, 1),
    "adjacency": (of_adjacency, 1),
    "flat batch": (of_flat_batch, 1),
    "member": (of_batch, 1),
    "member of triangles": (of_batch, 2),
}
NAMES = {
    1: list(public.of_a_network(1)),
    2: ["capacitance", "circuit", "harmonic_extension", "log_determinant", "pseudoinverse_trace"],
}
"""Above graphs, those that treat the faces in another way than they do on a graph."""
REFUSED = {
    **{("traced matrix", name): "needs a graph" for name in [*public.ON_GRAPHS, "ResistanceLayer"]},
    ("flat batch", "optimise_weights"): "mix the members",
    ("flat batch", "resistance_clusters"): "mix the members",
}
TOTALS = {"foster", "kirchhoff_index", "log_determinant", "pseudoinverse_trace"}
QUICK = {("flat batch", "current_flow_closeness"), ("traced edges", "circuit"), ("member", "kirchhoff_index")}


def check_estimate(estimate, lone):
    assert abs(estimate[:10] / np.diag(reference.resistance_matrix(lone.K, lone.p)) - 1).max() < 0.5


def check_tree(is_chosen, lone):
    chosen = lone.b[:, is_chosen[:10]]
    assert np.linalg.matrix_rank(chosen) == chosen.shape[1] == np.linalg.matrix_rank(lone.b)


def check_error(error, lone):
    assert ((error[:10] > 0) & (error[:10] < 1e-10)).all()


OWN_CHECKS = {
    "estimate_resistance": check_estimate,
    "sample_spanning_tree": check_tree,
    "resistance_error": check_error,
}
"""These results are random, or depend on how each plan rounds."""


def fitted_resistances(case):
    """Those of other weights are the target, so each member can reach its own."""
    target = jres.resistance(case.net.with_weights(np.ones(len(case.chain))))
    return jres.resistance(case.net.with_weights(jres.fit_weights(case.net, target, progress=False).weights))


def call_of(name, p):
    return fitted_resistances if name == "fit_weights" else public.of_a_network(p)[name]


@functools.cache
def network_of(origin):
    build, p = ORIGINS[origin]
    return build(p)


@functools.cache
def lone_answer(name, p):
    return call_of(name, p)(LONE[p])


def case_on(net, lone):
    n, m = len(net.face_mask), len(net.mask)
    chain, inside, cycle = (np.pad(x, (0, k - len(x))) for x, k in ((lone.chain, m), (lone.inside, m), (lone.cycle, n)))
    return SimpleNamespace(net=net, p=lone.p, chain=chain, inside=inside, cycle=cycle)


@pytest.mark.parametrize(
    ("origin", "name"),
    [
        pytest.param(origin, name, marks=[] if (origin, name) in QUICK else pytest.mark.slow)
        for origin, (_, p) in ORIGINS.items()
        for name in NAMES[p]
    ],
)
@pytest.mark.enough(  # Each function meets every other origin.
    *(f"{origin}-{name}" for i, (origin, (_, p)) in enumerate(ORIGINS.items()) for name in NAMES[p][i % 2 :: 2])
)
def test_the_lone_answer_or_a_refusal(origin, name):
    p = ORIGINS[origin][1]
    case, call = case_on(network_of(origin), LONE[p]), call_of(name, p)
    if (origin, name) in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[origin, name]):
            call(case)
        return

    answer = jax.tree.map(np.asarray, call(case))
    if name in OWN_CHECKS:
        OWN_CHECKS[name](answer, LONE[p])
        return
    if origin == "flat batch" and name in TOTALS:
        assert answer.shape == (3,)
        answer = answer[0]
    tolerance = {"optimise_weights": 2e-4, "fit_weights": 1e-5}.get(name, 1e-10)
    for actual, expected in zip(jax.tree.leaves(answer), jax.tree.leaves(lone_answer(name, p)), strict=True):
        assert_close(actual[tuple(map(slice, expected.shape))], expected, tolerance)
