"""What jres assumes of the machine."""

import os
import subprocess
import sys
from unittest import mock

import pytest

import jres
from jres import _policy


@pytest.mark.slow
def test_jres_runs_without_the_old_batching_table():
    program = """
import jax, jax.interpreters.batching, equinox
vars(jax.interpreters.batching).pop("primitive_batchers", None)
import jres
net = jres.Network(jres.grid_complex((4, 4)), 1)
print(net, jax.vmap(lambda w: jres.resistance(net.with_weights(w)).sum().round())(jax.numpy.ones((2, 24))))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ") [15. 15.]" in done.stdout, done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize(
    ("in_parent", "expected"),
    [("work()", "spawn"), ("import jax.numpy; jax.numpy.ones(3).sum()", "spawn"), ("import jax, jres", "[1.]")],
    ids=["jres", "only JAX", "only imports"],
)
def test_a_forked_worker_raises_and_does_not_hang(in_parent, expected):
    program = f"""
import multiprocessing
def work():
    import jres
    try:
        return jres.resistance(jres.Network(jres.Complex([(0, 1)]), 1)).__str__()
    except RuntimeError as error:
        return str(error)
{in_parent}
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work).get(timeout=60))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert expected in done.stdout, done.stderr


@pytest.fixture
def container(own, files, tmp_path, monkeypatch):
    """The control groups of a process, from the test's parameters."""
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_policy, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_policy, "_OWN_CGROUPS", tmp_path / "own")


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "3000", "memory.max": "5000"}, 3000),
        ("0::/elsewhere", {"memory.max": "5000\n"}, 5000),
        ("3:cpu:/a\n2:memory:/b", {"memory/b/memory.limit_in_bytes": "70", "memory/a/memory.limit_in_bytes": "1"}, 70),
        ("0::/", {"memory.max": "max"}, None),
        ("1:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
    ],
)
def test_a_container_limits_the_memory(container, expected, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 1000, raising=False)
    assert _policy.host_memory() == (expected or 10**6)


def test_the_memory_is_that_of_the_device_that_is_planned_for(monkeypatch):
    def card(size):
        return mock.Mock(platform="gpu", memory_stats=lambda: {"bytes_limit": size})

    monkeypatch.setattr(_policy.jax, "local_devices", lambda backend=None: [card(10**12), card(100)])
    monkeypatch.setattr(_policy, "_device_of", lambda weights: card(100))
    with pytest.raises(jres.TooLargeError, match="limit of 5e-08 GB"):
        jres.Network(jres.grid_complex((9, 9)), 1, solver=jres.Sparse())


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/job\n", {"job/cpu.max": "max 100000\n", "cpu.max": "250000 100000\n"}, 3),
        ("3:cpu,cpuacct:/job\n", {"cpu/job/cpu.cfs_quota_us": "50000\n", "cpu/job/cpu.cfs_period_us": "100000\n"}, 1),
        ("3:cpu,cpuacct:/\n", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_a_container_limits_the_cores(container, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert _policy.usable_cores() == expected
