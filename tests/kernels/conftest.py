import pytest

from jres import _kernels
from jres._kernels import library
from tests.kernels.runners import Sanitised, ThroughXla

SANITISERS = [pytest.param(name, marks=pytest.mark.sanitised) for name in ("address,undefined", "thread")]


@pytest.fixture(scope="session", autouse=True)
def _needs_kernels():
    if reason := _kernels.why_off():
        pytest.skip(f"there are no kernels: {reason}")


@pytest.fixture(scope="session", params=[2, 1, 0, *SANITISERS])
def runner(request, tmp_path_factory):
    """Each build of the kernels that this processor can run, and two with sanitisers."""
    if isinstance(request.param, str):
        sanitised = Sanitised(request.param, tmp_path_factory.mktemp("driver"))
        yield sanitised
        sanitised.close()
    elif request.param > library.library().jres_processor_level():
        pytest.skip("this processor lacks those instructions")
    else:
        yield ThroughXla(request.param)
