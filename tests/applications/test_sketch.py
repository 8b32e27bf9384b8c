"""The sketch on iterative solves."""

import numpy as np
import pytest
from scipy import stats

import jres
from jres._applications.sketch import probe_count
from tests import public, reference
from tests.reference import assert_close


@pytest.mark.parametrize("epsilon", [0.02, 0.1, 0.5, 0.95])
@pytest.mark.parametrize("failure", [0.1, 1e-4, 1e-10])
def test_the_probes_suffice_for_the_widest_distributions(epsilon, failure):
    """A Gaussian has the heaviest upper tail. A square that is 0 or 3 has the heaviest lower tail."""
    k = probe_count(epsilon, failure)
    too_high = stats.chi2.sf(k * (1 + epsilon), k)
    too_low = stats.binom.cdf(k * (1 - epsilon) / 3, k, 1 / 3)
    assert failure / 100 < too_high + too_low < failure


@pytest.mark.slow
@pytest.mark.parametrize("bridge", [1.0, 1e-9])
def test_a_loose_sketch_keeps_its_guarantee(bridge):
    """A loose residual would miss the current through a weak bridge altogether."""
    half = reference.random_simplices(60, 1, 400, 0)
    K = jres.Complex(np.vstack([half, half + 60, [(0, 60)]]), np.r_[np.ones(800), bridge])
    estimate = jres.estimate_resistance(jres.Network(K, 1, solver=jres.Iterative()), public.KEY, epsilon=0.3)
    reference.assert_relative(estimate, jres.resistance(jres.Network(K, 1)), 0.3)


def test_a_long_sketch_reports_and_gives_the_same(monkeypatch, capsys):
    net = jres.Network(reference.GRAPH, 1, solver=jres.Iterative())
    quiet = jres.estimate_resistance(net, public.KEY, epsilon=0.5)
    monkeypatch.setattr("jres._applications.sketch._QUICK_ENTRIES", 0)
    monkeypatch.setattr("jres._progress.QUIET_SECONDS", 0)
    assert_close(jres.estimate_resistance(net, public.KEY, epsilon=0.5), quiet)
    assert "solves" in capsys.readouterr().err
