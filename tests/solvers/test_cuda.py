"""The GPU's plans under XLA's own CUDA compiler, which `make test-cuda` installs. Nothing runs."""

import re
import shutil

import jax
import pytest

import jres
from benchmarks import builds, cuda, inputs, launches
from tests import public, reference

CALLS = {p: public.of_a_network(p) | public.ON_COMPLEXES for p in (1, 2)}
ON_GRAPHS = sorted(public.of_a_network(1).keys() - public.LIKE_OTHERS)
# Every other function of a network reaches a plan above graphs in the same way as one of these.
ABOVE_GRAPHS = ["resistance", "circuit", "kron_reduction", "log_determinant", *public.ON_COMPLEXES]

needs_compiler = pytest.mark.skipif(not cuda.is_installed(), reason="the CUDA compiler is not installed")


def test_the_count_multiplies_loops_and_takes_the_cheapest_branch():
    text = """
%short (x: f32[]) -> f32[] {
  %x = f32[] parameter(0)
  ROOT %y = f64[] fusion(%x), calls=%fused
}
%long (x: f32[]) -> f32[] {
  %a = f32[] fusion(%x), calls=%fused
  ROOT %b = f32[] custom-call(%a)
}
ENTRY %main (x: f32[]) -> f32[] {
  %a = (f32[]) while(%x), condition=%short, body=%long, backend_config={"known_trip_count":{"n":"5"}}
  %b = (f32[]) while(%a), condition=%short, body=%long
  ROOT %c = f32[] conditional(%p, %b, %b), branch_computations={%long, %short}
}
"""
    assert cuda.count(text) == {"launches": 10 + 3 + 1, "in_float64": 2, "open_loops": 1, "branches": 1}


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize(("p", "name"), [(p, name) for p in (1, 2) for name in CALLS[p]])
@pytest.mark.enough(*(f"1-{name}" for name in ON_GRAPHS), *(f"2-{name}" for name in ABOVE_GRAPHS))
def test_every_function_compiles_with_its_gradient(p, name, lenient):
    call = CALLS[p][name]
    with jax.enable_x64(False), jres.planning_for("gpu"):
        case = public.case_of(jres.Complex(reference.GRAPH.simplices(1)) if p == 1 else jres.complete_complex(5, 2), p)

        def loss(w):
            return public.total(call(case.at(w, with_complex=name in public.ON_COMPLEXES)))

        assert cuda.report(jax.value_and_grad(loss), case.net.weights).launches > 0


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("1,024 × 32 vertices: r", 120),
        ("1,024 × 32 vertices: gradient", 300),
        ("1,024 × 128 vertices: r", 350),
        ("1,024 × 128 vertices: gradient", 800),
        ("ENZYMES, the largest batch: gradient", 100),
        ("32 traced graphs of 128 vertices: all pairs, gradient", 200),
        ("the same, called eagerly", 800),
        ("the bunny: r", 6000),
    ],
)
@pytest.mark.enough("the same, called eagerly-800", "ENZYMES, the largest batch: gradient-100")
def test_launches(name, most, lenient):
    if not inputs.available(launches.CASES[name][0]):
        pytest.skip("the public data is not in ../shared/data")
    report = launches.report(name)
    assert 0 < report.launches <= most
    assert not report.open_loops
    assert bool(report.in_float64) == ("traced" in name or "ENZYMES" in name)  # These are dense blocks.


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not (shutil.which("nvcc") and shutil.which("cmake")):
        pytest.skip("nvcc or CMake is not installed")
    return builds.build(tmp_path_factory.mktemp("blocks"), "blocks_cuda")


@pytest.mark.slow
@needs_compiler
def test_the_kernel_compiles_without_spills_or_warnings(built):
    log = (built / "log.txt").read_text()
    assert re.findall(r"(\d+) bytes spill stores", log) == ["0"] * 4  # Two precisions, for two architectures.
    assert "warning" not in log


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("name", launches.IN_BLOCKS)
def test_launches_with_the_kernel(built, name, lenient):
    if not inputs.available(launches.CASES[name][0]):
        pytest.skip("the public data is not in ../shared/data")
    with builds.using_blocks(built, "cuda"):
        report = launches.report(name)
    assert 0 < report.launches <= 20
    assert (report.open_loops, report.branches, report.in_float64) == (0, 0, 0)


@pytest.mark.slow
@needs_compiler
def test_a_plan_with_the_kernel_still_runs_on_a_cpu(built):
    with builds.using_blocks(built, "cuda"), jres.planning_for("gpu"):
        net = jres.Network(reference.GRAPH, 1)
        gradient = jax.jit(jax.grad(lambda w: jres.resistance(net.with_weights(w)).sum()))(net.weights)
    assert "cuda_kernel=True" in repr(net)
    reference.assert_close(gradient, -(reference.resistance_matrix(reference.GRAPH, 1) ** 2).sum(axis=0))
