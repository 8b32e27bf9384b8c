import collections
import gc
import os
from pathlib import Path

import jax
import jaxtyping
import pytest
from hypothesis import HealthCheck, Phase, settings

# Checking annotations takes a fifth of all tracing, since each inner function is decorated whenever it is defined.
if os.environ.get("CHECK_ANNOTATIONS") != "0":
    jaxtyping.install_import_hook("jres", "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))")
import jres  # The hook must come first.
from jres._jax.compilation import map_count

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # Only profiles read these, and they slow the lowering.
# Shrinking a failure would compile for minutes.
settings.register_profile(
    "quick",
    max_examples=10,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--unoptimised", action="store_true", help="compile several times faster, to slower code")


def pytest_configure(config):
    gc.set_threshold(100_000)  # Tracing makes many objects, and at the default a tenth of the time goes to collections.
    if config.getoption("unoptimised"):
        jax.config.update("jax_disable_most_optimizations", True)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that tests start
        # Every core is busy already, and a program in one part takes half of the memory maps.
        flags = [os.environ.get("XLA_FLAGS", ""), "--xla_cpu_parallel_codegen_split_count=1"]
        if jax.__version_info__ < (0, 11):  # later versions have only the slower emitters
            flags.append("--xla_cpu_use_fusion_emitters=false")
        os.environ["XLA_FLAGS"] = " ".join(flags)


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time at which they were made, and the workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_finish():
    gc.freeze()  # What the imports have made stays, so no collection needs to visit it.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Sorts the cases of each test into the quick ones, the slow ones, and slow ones that repeat others."""
    items.sort(key=lambda item: "uncached" in item.fixturenames)  # Last, so that the others keep what they share.
    by_test = collections.defaultdict(list)
    for item in items:
        by_test[item.path, item.originalname].append(item)
    for cases in by_test.values():
        if cases[0].get_closest_marker("mostly_slow"):
            for case in cases[1:]:
                case.add_marker("slow")
        for case in _repeats(cases):
            case.add_marker("repeats")


def _repeats(cases):
    """The slow cases that are left once every value of every parameter has been met, or those not called `enough`."""
    left = [case for case in cases if case.get_closest_marker("slow")]
    if enough := cases[0].get_closest_marker("enough"):
        return [case for case in left if case.callspec.id not in enough.args]
    if not hasattr(cases[0], "callspec"):
        return []

    def values(case):
        return {(name, _identity(value)) for name, value in case.callspec.params.items()}

    is_crossed = len(_parametrisations(cases[0])) > 1
    met = collections.Counter(value for case in cases if case not in left for value in values(case))
    while is_crossed and left:
        # The case with the most new values goes next, and of those the one whose other values have been met least.
        best = min(left, key=lambda case: (-len(values(case) - met.keys()), sum(met[value] for value in values(case))))
        if values(best) <= met.keys():
            return left
        met.update(values(best))
        left.remove(best)
    return []


def _parametrisations(case):
    """Its `parametrize` marks, and its fixtures that have parameters of their own."""
    marks = list(case.iter_markers("parametrize"))
    named = str([mark.args[0] for mark in marks])
    return marks + [name for name in ("backend", "either_way") if name in case.callspec.params and name not in named]


def _identity(value):
    return value if isinstance(value, str | int | float | bool | None) else id(value)


@pytest.fixture(autouse=True)
def _bounded_compiled_code(monkeypatch, compilations):
    """Each compiled program takes memory maps. Linux allows a process about 65,000, and XLA crashes past that.

    Programs are dropped only between tests, since some tests count compilations.
    """
    monkeypatch.setattr("jres._jax.compilation._MOST_PROGRAMS", 10**6)
    monkeypatch.setattr("jres._jax.compilation.map_count", lambda: 0)  # A long list of maps is slow to read.
    yield
    if compilations and map_count() > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(params=["default", "portable"])
def either_way(request, monkeypatch):
    """Runs a test as this machine would, and again without the kernels."""
    if request.param == "portable":
        monkeypatch.setenv("JRES_NATIVE_LOOPS", "0")


@pytest.fixture(params=["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def backend(request):
    """Runs a test on a CPU's plans, and again on those of a GPU."""
    with jres.planning_for(request.param):
        yield request.param


@pytest.fixture
def uncached():
    """For a test that changes or counts what is traced. It finds no earlier trace, and leaves none of its own."""
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def note(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.fixture
def lenient():
    """For Optax and for examples, which mix dtypes and ranks as users do."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.fixture
def unchecked():
    """Lets bad input past the annotations, to the library's own errors."""
    jaxtyping.config.update("jaxtyping_disable", True)
    yield
    jaxtyping.config.update("jaxtyping_disable", False)


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder
