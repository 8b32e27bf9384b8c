import numpy as np
import pytest

import jres
from jres._kernels import Given
from jres._network.network import core_of
from jres._policy import current_policy
from jres._solvers import choose, tuning
from jres._solvers.sparse.elimination import kernel_planning
from jres._solvers.sparse.symbolic import schedule
from jres._solvers.sparse.symbolic.supernodes import amalgamate


def narrow_panels(columns, costs):
    supernodes = amalgamate(columns, costs.panel)
    return schedule._schedule(supernodes, [3], costs, may_have_root=False)  # noqa: SLF001


@pytest.fixture
def planned(way, monkeypatch):
    """Builds networks that run in this way: "levels" or "panels", or kernels that are given "cells" or a "tree"."""
    given = Given.__members__.get(way.upper())
    if given is not None and not current_policy().kernels:
        pytest.skip("there are no kernels here")
    if given is not None:
        monkeypatch.setattr(kernel_planning, "FEW_ROWS", 0 if given is Given.TREE else 10**4)
    else:
        monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
        monkeypatch.setattr(tuning, "LEVEL_PREFERENCE", np.inf if way == "levels" else 0)
        monkeypatch.setattr(choose, "panel_schedule", narrow_panels)
    monkeypatch.setattr("jres._network.network.sparse_cycles", lambda skeleton, p: None)

    def build(K, p=1, **options):
        net = jres.Network(K, p, solver=jres.Sparse(float64=False), **options)
        sweeps = core_of(net).plan.sweeps
        assert sweeps.way == way if given is None else sweeps.structure.given is given
        return net

    return build
