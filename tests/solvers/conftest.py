import numpy as np
import pytest

import jres
from jres._network.network import core_of
from jres._policy import current_policy
from jres._solvers import choose, tuning
from jres._solvers.sparse.symbolic import schedule
from jres._solvers.sparse.symbolic.supernodes import amalgamate
from jres._solvers.sparse.symbolic.tiles import tiling_of


def narrow_panels(columns, costs):
    supernodes = amalgamate(columns, costs.panel)
    return schedule._schedule(supernodes, [3], costs, may_have_root=False)  # noqa: SLF001


@pytest.fixture
def planned(way, monkeypatch):
    """Builds networks that run in this way, which is "levels", "panels" or "tiles of" some width."""
    width = int(way.split()[-1]) if way.startswith("tiles") else None
    if width and not current_policy().native_loops:
        pytest.skip("native loops are off on this backend or version")
    if width:
        monkeypatch.setattr(choose, "_cheapest_tiling", lambda pattern, tree: tiling_of(pattern, tree, width))
    else:
        monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
        monkeypatch.setattr(tuning, "LEVEL_PREFERENCE", np.inf if way == "levels" else 0)
        monkeypatch.setattr(choose, "panel_schedule", narrow_panels)
    monkeypatch.setattr("jres._network.network.sparse_cycles", lambda skeleton, p: None)

    def build(K, p=1, **options):
        net = jres.Network(K, p, solver=jres.Sparse(float64=False), **options)
        sweeps = core_of(net).plan.sweeps
        assert sweeps.index.width == width if width else sweeps.way == way
        return net

    return build
