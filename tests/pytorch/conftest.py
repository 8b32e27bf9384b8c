import jax
import pytest


@pytest.fixture(autouse=True)
def _as_users_have_it(lenient):
    """With x64 off, which is JAX's default."""
    with jax.enable_x64(False):
        yield
