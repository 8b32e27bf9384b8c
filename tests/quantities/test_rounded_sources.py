"""A source that bounds but for the rounding of long sums is taken as one that bounds."""

import numpy as np
import pytest

import jres
from tests import reference
from tests.reference import assert_close

TRIANGLE = jres.complete_complex(3, 1)


def added_up(boundary, terms, draws):
    """Boundaries of random chains, whose terms are added one by one in float32."""
    random = np.random.default_rng(0)
    sources = np.zeros((draws, len(boundary)), np.float32)
    for source in sources:
        cells, margins = random.integers(boundary.shape[1], size=terms), random.standard_normal(terms, np.float32)
        faces, which = np.nonzero(boundary[:, cells])
        np.add.at(source, faces, boundary[faces, cells[which]].astype(np.float32) * margins[which])
    return sources


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("K", "p", "allow_zero"),
    [(TRIANGLE, 1, False), (jres.complete_complex(4, 2), 2, False), (jres.complete_complex(4, 2), 2, True)],
)
def test_long_sums_in_float32_still_bound(K, p, allow_zero):
    b, net = reference.boundary(K, p), jres.Network(K, p, allow_zero=allow_zero)
    sources = added_up(b, terms=3000, draws=500)
    currents = sources.astype(float) @ reference.pinv(b).T
    energies = np.sum(currents**2, axis=1)
    assert_close(jres.circuit(net, sources).current, currents, 1e-5)
    assert_close(jres.boundary_resistance(net, sources), energies, 1e-5)
    assert_close(jres.black_maxwell(K, p, sources), energies, 1e-5)
    assert np.isinf(jres.capacitance(net, sources, np.ones(b.shape[1], bool))).all()


def test_large_sums_are_not_taken_for_exact_counts():
    sources = added_up(reference.boundary(TRIANGLE, 1), terms=3000, draws=500) * np.float32(2**30)
    assert np.isfinite(jres.boundary_resistance(jres.Network(TRIANGLE, 1), sources)).all()


def test_a_real_defect_is_still_refused():
    n = 200
    net = jres.Network(jres.grid_complex((n,)), 1)
    small = np.pad([1.0, -0.999], (0, n - 2))
    among_many = np.resize([1.5, -1.5], n) + np.pad([0.005], (0, n - 1))
    among_counts = np.pad([100_000.0, -99_999], (0, n - 2))
    for source in (small, among_many, among_counts):
        with pytest.raises(ValueError, match="does not bound"):
            jres.circuit(net, source.astype(np.float32))


def test_the_defect_does_not_cross_a_light_edge():
    # Whichever vertex is the ground, it lies behind the light edge for one of the two sources.
    net = jres.Network(jres.Complex([(0, 1), (1, 2), (2, 3)], [1, 1e-6, 1]), 1)
    sources = np.array([[-1, 1.00005, 0, 0], [0, 0, -1, 1.00005]], np.float32)
    assert_close(jres.circuit(net, sources).voltage, [[1, 0, 0], [0, 0, 1]], 1e-4)
