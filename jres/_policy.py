"""Everything that depends on the device: precision, memory and the size of blocks."""

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Iterator

import jax

_FIRST_UNTESTED_JAX = 0, 13

_as_on_accelerator: contextvars.ContextVar[bool | None] = contextvars.ContextVar("accelerator", default=None)


@dataclasses.dataclass(frozen=True)
class Policy:
    """A plan keeps the policy that it was made under."""

    float64: bool
    """Whether float32 weights may be widened inside."""
    accelerator: bool
    """Whether a step costs more to launch than to run, so that few wide steps are best."""

    @property
    def has_kernels(self) -> bool:
        """Whether loops can run as native code. That rests on XLA's insides, so only tested versions are trusted."""
        return not self.accelerator and jax.__version_info__ < _FIRST_UNTESTED_JAX

    @property
    def max_bytes(self) -> float:
        """The most memory for one plan."""
        return ((self.accelerator and device_memory()) or host_memory()) / 2

    @property
    def block_entries(self) -> int:
        """The size of a block of right-hand sides."""
        return 2**26 if self.accelerator else 2**23

    @property
    def cached_entries(self) -> int:
        """The size of a block that is written and then read at once. On a CPU it should stay in the cache."""
        return 2**26 if self.accelerator else 2**18

    @property
    def step_entries(self) -> int:
        """The size of all the panels in one step of a sparse plan."""
        return 2**25 if self.accelerator else 2**17


def current_policy(float64: bool = True) -> Policy:
    chosen = _as_on_accelerator.get()
    return Policy(float64, jax.default_backend() != "cpu" if chosen is None else chosen)


@contextlib.contextmanager
def planning_for(*, accelerator: bool) -> Iterator[None]:
    """Plan as on an accelerator or as on a CPU, whatever the backend."""
    token = _as_on_accelerator.set(accelerator)
    try:
        yield
    finally:
        _as_on_accelerator.reset(token)


def device_memory() -> float:
    """The bytes that the first device may use, or 0 where it does not say."""
    return float((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0))


def host_memory() -> float:
    """Physical memory in bytes, or 16 GB where the system does not say."""
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError):
        return 16e9
