"""jres with kernels that are missing, refused or wrong, and networks that leave the place they were planned for."""

import functools
import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jres
from jres._interface.command.main import main
from jres._kernels import library
from tests import reference
from tests.reference import GRAPH, assert_close


@pytest.fixture
def unloaded(monkeypatch):
    """As a process that has not looked for the library yet."""
    monkeypatch.delenv("JRES_NATIVE_LOOPS", raising=False)
    monkeypatch.setattr(library, "_load_once", functools.cache(library._load_once.__wrapped__))  # noqa: SLF001


def refuse(*_, **__):
    raise jax.errors.JaxRuntimeError("INVALID_ARGUMENT: XLA FFI handler version mismatch\nand more")


@pytest.fixture(params=["not built", "cannot be loaded", "other sources", "refuses them", "wrong result"])
def fault(request, unloaded, monkeypatch, tmp_path):
    if request.param == "cannot be loaded":
        (tmp_path / "libkernels_0.so").write_text("no library")
    target, value = {
        "other sources": ("jres._kernels.library._INTERFACE_VERSION", -1),
        "refuses them": ("jax.ffi.register_ffi_target", refuse),
        "wrong result": ("jres._kernels.library.call_target", lambda name, options, types, ends, weights: [weights]),
    }.get(request.param, ("jres._kernels.library.folder", lambda: tmp_path))
    monkeypatch.setattr(target, value)
    return request.param


def version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    return capsys.readouterr().out


def test_without_kernels_jres_runs_and_says_why(fault, capsys, monkeypatch):
    net = jres.Network(GRAPH, 1)
    assert "way='kernels'" not in repr(net)
    assert fault in repr(net)
    assert fault in version(capsys)
    assert_close(jres.resistance(net), np.diag(reference.resistance_matrix(GRAPH, 1)))

    monkeypatch.setenv("JRES_NATIVE_LOOPS", "1")
    with pytest.raises(RuntimeError, match=f"JRES_NATIVE_LOOPS=1.*{fault}"):
        jres.Network(GRAPH, 1)


def test_the_setting_shows_in_repr_and_in_the_version(monkeypatch, capsys):
    for net in (jres.Network(GRAPH, 1), jres.Network(reference.HOLED, 2), jres.batches([GRAPH])[0].network):
        assert repr(net).endswith("way='kernels')")
    assert version(capsys) == f"jres {jres.__version__}, with compiled kernels\n"
    with jres.planning_for("gpu"):
        assert "kernels" not in repr(jres.Network(GRAPH, 1))

    monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")
    assert repr(jres.Network(GRAPH, 1)).endswith("way='levels', no_kernels='JRES_NATIVE_LOOPS is 0')")
    assert version(capsys).endswith("without compiled kernels: JRES_NATIVE_LOOPS is 0\n")
    monkeypatch.setenv("JRES_NATIVE_LOOPS", "off")
    with pytest.raises(ValueError, match="JRES_NATIVE_LOOPS is 'off'"):
        jres.Network(GRAPH, 1)


def test_the_library_loads_inside_a_transformation_and_a_mesh(unloaded):
    @jax.jit
    def total(w):
        net = jres.Network(GRAPH, 1)
        assert "way='kernels'" in repr(net)
        return jres.resistance(net.with_weights(w), relative=True).sum()

    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        assert_close(total(np.ones(len(GRAPH.weights(1)))), 11)


def test_a_plan_for_kernels_names_the_cure_for_an_export_or_an_accelerator():
    net = jres.Network(GRAPH, 1)
    function = jax.jit(lambda w: jres.resistance(net.with_weights(w)))
    with pytest.raises(ValueError, match="under JRES_NATIVE_LOOPS=0"):
        jax.export.export(function)(net.weights)
    for platforms in (("cuda",), ("cpu", "tpu")):
        with pytest.raises(ValueError, match=r"only on a CPU.*net\.replan\(\)"):
            function.trace(net.weights).lower(lowering_platforms=platforms)
    with jres.planning_for("gpu"):
        assert "jres_kernel" not in jax.jit(jres.resistance).lower(net.replan()).as_text()


def test_a_network_that_a_quantity_plans_follows_the_callers(monkeypatch):
    K = jres.grid_complex((50, 50))
    cycle, inside = K.chain({0: 1, 2499: -1}), np.arange(4900) < 10
    with monkeypatch.context() as patch:
        patch.setenv("JRES_NATIVE_LOOPS", "0")
        plain = jres.Network(K, 1)

    def has_kernels(net):
        function = jax.jit(lambda w: jres.capacitance(net.with_weights(w), cycle, inside=inside))
        return "jres_kernel" in str(function.lower(net.weights).as_text())

    assert has_kernels(jres.Network(K, 1))
    assert not has_kernels(plain)


def in_new_process(program, stdin=b""):
    done = subprocess.run(
        [sys.executable, "-c", program], input=stdin, capture_output=True, cwd=Path(__file__).parents[2]
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.slow
def test_a_pickled_network_runs_in_another_process_or_names_the_cure():
    nets = pickle.dumps([jres.Network(jres.grid_complex((side, side)), 1) for side in (4, 30)])
    start = "import jax, jres, pickle, sys\nnets = pickle.load(sys.stdin.buffer)\n"
    report = "print([round(float(jres.resistance(net).sum())) for net in nets])"
    assert in_new_process(start + report, nets) == "[15, 899]\n"

    without_library = """
import os, pathlib, pytest
os.environ.pop("JRES_NATIVE_LOOPS", None)
from jres._kernels import library
library.folder = lambda: pathlib.Path("nowhere")
for function in (jres.resistance, jax.jit(jres.resistance)):
    with pytest.raises(RuntimeError, match=r"not built.*net.replan"):
        function(nets[1])
nets = [net.replan() for net in nets]
"""
    assert in_new_process(start + without_library + report, nets) == "[15, 899]\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sets the cores of a process")
def test_one_core_gives_the_same_bits_as_all():
    program = """
import hashlib, os
os.sched_setaffinity(0, {cores})
import jax, jres, numpy as np
net = jres.Network(jres.grid_complex((14, 14, 14)), 1)
w = np.random.default_rng(0).lognormal(0, 12, (3, len(net.weights))).astype("float32")
def r_and_slope(w):
    return jax.jvp(lambda w: jres.resistance(net.with_weights(w)), (w,), (w,))
results = *jax.jit(r_and_slope)(w[0]), *jax.jit(jax.vmap(r_and_slope))(w)
assert all(np.isfinite(x).all() for x in results)
print(hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in results)).hexdigest())
"""
    cores = os.sched_getaffinity(0)
    assert in_new_process(program.format(cores=cores)) == in_new_process(program.format(cores={min(cores)}))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the memory of a process")
def test_a_failed_allocation_is_an_error():
    program = """
import resource, jax, jres, numpy as np, pytest
from jres import _kernels as kernels
n = 60_000  # Eliminating the centre of a star first leaves a full matrix.
ends = np.column_stack([np.zeros(n - 1), np.arange(1, n)]).astype("int32")
star = kernels.Structure(ends, kernels.Given.CELLS, n, n - 1, 2, most_entries=2**34)
program = jax.jit(kernels.invert).lower(star, np.ones(n - 1, "float32")).compile()
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**32,) * 2)
with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="ran out of memory"):
    program(star, np.ones(n - 1, "float32")).block_until_ready()
print(jres.resistance(jres.Network(jres.Complex([(0, 1)]), 1)))
"""
    assert in_new_process(program) == "[1.]\n"
