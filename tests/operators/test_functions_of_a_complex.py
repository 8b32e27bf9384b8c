"""What holds for every function of a complex: eager calls compile nothing, and agree with traced ones."""

import jax
import numpy as np
import pytest

import jres
from tests import public, reference
from tests.reference import assert_close

TORUS = reference.reweighted(jres.torus_complex(3, 3), 0)
CASE = public.Case(None, TORUS, 1, reference.boundary(TORUS, 1))
NAMES = sorted(public.ON_COMPLEXES.keys() - {"hypergraph_resistance", "pseudoinverse"})
"""Those two take arrays, and no complex."""


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in ("boundary", "flat") else pytest.mark.slow) for name in NAMES]
)
def test_traced_weights_give_the_eager_result_or_nan(name):
    call = public.ON_COMPLEXES[name]

    @jax.jit
    def traced(K):
        return jax.tree.leaves(call(CASE._replace(K=K)))

    for actual, expected in zip(traced(TORUS), jax.tree.leaves(call(CASE)), strict=True):
        assert_close(actual, expected)
    leaves, structure = jax.tree.flatten(TORUS)
    for p, bad in [(2, 0.0), (2, -1.0), (2, np.nan), (1, 0.0), (0, np.inf)]:
        spoilt = structure.unflatten([w.at[0].set(bad) if q == p else w for q, w in enumerate(leaves)])
        assert all(np.isnan(result).all() for result in traced(spoilt))
    assert all(np.isnan(result).all() for result in jax.tree.leaves(call(CASE._replace(K=spoilt))))


def test_a_bad_member_can_be_masked_out_of_a_loss():
    w = np.asarray(TORUS.weights(2))

    def trace(w):
        return jres.laplacian(TORUS.with_weights(2, w), 1, kind="symmetric").trace()

    gradient = jax.jit(jax.grad(lambda scale: jax.numpy.nansum(jax.vmap(trace)(scale * np.stack([w, -w])))))
    assert_close(gradient(1.0), 3 * w.sum())


def in_a_loop(K):
    chain, triangle = np.cos(np.arange(len(K.weights(1)))), K.simplices(2)[0].tolist()
    case = public.Case(None, K, 1, reference.boundary(K, 1))
    results = [public.ON_COMPLEXES[name](case) for name in [*NAMES, "pseudoinverse"]]
    results += [jres.laplacian(K, 1, format="sparse"), abs(jres.boundary(K, 1, format="operator")) @ chain]
    results += [K.chain({tuple(triangle): 2.0}), K.gather(chain, [triangle[:2]]), jres.Network(K, 2).boundary.T @ chain]
    return results, jres.sparsify(K, 2, public.KEY, epsilon=0.5)


@pytest.mark.slow
def test_a_second_complex_compiles_nothing(caplog):
    in_a_loop(TORUS)
    other = jres.Complex([*jres.complete_complex(6, 2).simplices(2).tolist(), (0, 6), (1, 6)])
    with jax.log_compiles():
        in_a_loop(other)
        jax.jit(lambda x: x + 1)(0.0)  # This one shows that compilations are seen.
    assert caplog.text.count("Finished XLA compilation") == 1


WITHOUT_FLOAT64 = {
    "osting_palande_wang": lambda K, **options: jres.osting_palande_wang(K, 1, **options),
    "black_maxwell": lambda K, **options: jres.black_maxwell(K, 1, [CASE.cycle, np.eye(9)[0]], **options),
    "kook_lee": lambda K, **options: jres.kook_lee(K, K.simplices(1)[0].tolist(), **options).current,
    "kook_lee_matrix": lambda K, **options: jres.kook_lee_matrix(K, 1, **options),
    "spectrum": lambda K, **options: jres.spectrum(K, 1, **options),
    "hodge_decomposition": lambda K, **options: jres.hodge_decomposition(K, 1, CASE.chain, **options).harmonic,
    "harmonic_basis": lambda K, **options: jres.harmonic_basis(K, 1, **options),
    "harmonic_basis by a solver": lambda K, **options: jres.harmonic_basis(K, 1, solver=jres.Dense(**options)),
    "hypergraph_resistance": lambda K, **options: jres.hypergraph_resistance(
        [(0, 1, 2), (2, 3), (0, 3, 4)], (1, 3), K.weights(1)[:3], tolerance=1e-4, **options
    ),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", WITHOUT_FLOAT64)
def test_float64_can_be_avoided(name):
    call = WITHOUT_FLOAT64[name]
    expected = call(TORUS, float64=True)
    with jax.enable_x64(False):
        K = jax.tree.map(lambda w: jax.numpy.asarray(np.asarray(w, np.float32)), TORUS)
        narrow = jax.jit(lambda K: call(K, float64=False)).trace(K)
        assert "f64" not in str(narrow.jaxpr)
        result = narrow.lower().compile()(K)
    assert_close(result, expected, 2e-4)
