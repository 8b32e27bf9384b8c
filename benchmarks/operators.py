"""Functions of a complex, in a loop over small complexes of different sizes. Each row starts in a new process."""

import jax
import numpy as np

import jres

from .first_calls import start
from .harness import Compilations, in_new_process, once, row, seconds, table, times


def chain(K, p):
    return np.cos(np.arange(len(K.weights(p))))


def first_triangle(K):
    return K.simplices(2)[0].tolist()


def three_together(K):
    return jres.laplacian(K, 1), jres.boundary(K, 2), jres.hodge_decomposition(K, 1, chain(K, 1))


CALLS = {
    "`laplacian`, `boundary` and `hodge_decomposition`": three_together,
    "`harmonic_basis`": lambda K: jres.harmonic_basis(K, 1),
    "`sparsify`": lambda K: jres.sparsify(K, 2, jax.random.key(0), epsilon=0.5).weights(2),
    "`rewire`": lambda K: jres.rewire(K, 1, 2).totals,
    "`laplacian` in each format, and a product": lambda K: (
        jres.laplacian(K, 1),
        jres.laplacian(K, 1, format="sparse"),
        jres.laplacian(K, 1, format="operator") @ chain(K, 1),
    ),
    "the other maps, and `inner_product`": lambda K: (
        [function(K, 1) for function in (jres.boundary, jres.coboundary, jres.flat, jres.sharp, jres.change_of_basis)],
        jres.inner_product(K, 1, chain(K, 1), chain(K, 1)),
    ),
    "`spectrum` and `pseudoinverse`": lambda K: (jres.spectrum(K, 1), jres.pseudoinverse(jres.boundary(K, 2))),
    "the four earlier definitions": lambda K: (
        jres.osting_palande_wang(K, 2),
        jres.black_maxwell(K, 2, chain(K, 1)),
        jres.kook_lee(K, first_triangle(K)),
        jres.kook_lee_matrix(K, 1),
    ),
}


def rips(n):
    """Connected, with holes, and with edges in different numbers of triangles."""
    points = np.random.default_rng(n).random((n, 2))
    filled = jres.rips_complex(points, 1.5 / n**0.5)
    return jres.Complex([*jres.delaunay_complex(points).simplices(1).tolist(), *filled.simplices(2).tolist()])


def one_by_one(name):
    """The seconds for each complex, and the compilations after the first."""
    start()
    first, *rest = (rips(n) for n in range(20, 50))
    durations = [once(CALLS[name], first)[1]]
    compilations = Compilations()
    durations += [once(CALLS[name], K)[1] for K in rest]
    return durations, compilations.count


def main():
    headings = "call", "the first", "all", "times the first", "compilations after the first"
    table("30 complexes of 20 to 49 vertices, one by one", *headings)
    for name in CALLS:
        durations, compilations = in_new_process(one_by_one, name)
        row(name, seconds(durations[0]), seconds(sum(durations)), times(sum(durations) / durations[0]), compilations)
