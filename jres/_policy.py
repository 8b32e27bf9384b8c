"""Everything that depends on the device: precision, memory, the size of blocks, and whether the kernels run."""

import contextlib
import contextvars
import dataclasses
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import jax

from . import _kernels
from ._arrays import is_traced
from ._errors import check_option
from ._forks import refuse_forked_process

Backend = Literal["cpu", "gpu", "tpu"]

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")

_chosen_backend: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)
_inherited: contextvars.ContextVar["Policy | None"] = contextvars.ContextVar("policy", default=None)


@dataclasses.dataclass(frozen=True)
class Policy:
    """A plan keeps the policy that it was made under."""

    float64: bool
    """Whether float32 weights may be widened inside."""
    backend: str
    kernels: bool
    """Whether sparse plans run in the compiled kernels, and not in plain JAX."""
    blocks: bool
    """Whether small members run in the CUDA kernel."""
    why_no_kernels: str | None = dataclasses.field(default=None, compare=False)
    device_bytes: float | None = dataclasses.field(default=None, compare=False)
    """The memory of the accelerator that is planned for, if it says. It matters only while planning."""

    @property
    def accelerator(self) -> bool:
        """Whether a step costs more to launch than to run, so that few wide steps are best."""
        return self.backend != "cpu"

    @property
    def max_bytes(self) -> float:
        """The most memory for one plan."""
        return (self.device_bytes or host_memory()) / 2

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


def current_policy(float64: bool = True, weights: Any = None) -> Policy:
    """The policy for a network that is being planned now, with these weights."""
    refuse_forked_process()
    inherited = _inherited.get()
    if inherited is not None:
        return dataclasses.replace(inherited, float64=float64)
    device = _device_of(weights)
    backend = _chosen_backend.get() or device.platform
    why_no_kernels = _kernels.why_off() if backend == "cpu" else "they run only on a CPU"
    blocks = backend == "gpu" and _kernels.blocks_are_on()
    return Policy(float64, backend, why_no_kernels is None, blocks, why_no_kernels, _memory_of(backend, device))


@contextlib.contextmanager
def planning_for(backend: Backend) -> Iterator[None]:
    """A context in which networks and batches are planned for this backend, whether or not the machine has one.

    Outside it, a plan follows the device that holds the weights, or else the default device. A plan for the compiled
    kernels runs only on a CPU. Any other gives the same results on every device, but is fast only on its own.

    Args:
        backend: "cpu", "gpu" or "tpu".

    Raises:
        ValueError: for any other backend.

    Cost: none.

    Examples:
        >>> with jres.planning_for("gpu"):
        ...     net = jres.Network(jres.grid_complex((4, 4)), 1)
        >>> "planned_for='gpu'" in repr(net)
        True
    """
    check_option("backend", backend, Backend)
    token = _chosen_backend.set(backend)
    try:
        yield
    finally:
        _chosen_backend.reset(token)


@contextlib.contextmanager
def planning_like(policy: Policy) -> Iterator[None]:
    """For a quantity that plans a network of its own. That must suit the same device as the caller's network."""
    token = _inherited.set(policy)
    try:
        yield
    finally:
        _inherited.reset(token)


def host_memory() -> float:
    """Physical memory in bytes, or 16 GB where the system does not say. A container's limit counts if it is lower."""
    try:
        physical = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError):
        physical = 16e9
    limits = (_text_of(file).strip() for file in _container_files("memory", "memory.max", "memory.limit_in_bytes"))
    return min([physical, *(float(limit) for limit in limits if limit.isdigit())])  # No limit reads "max".


def usable_cores() -> int:
    """Those that the process may run on, or fewer if a container's quota pays for fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for file in _container_files("cpu", "cpu.max", "cpu.cfs_quota_us"):
        match (_text_of(file) + " " + _text_of(file.with_name("cpu.cfs_period_us"))).split():
            case [quota, period] if quota.isdigit():  # No limit reads "max" or −1.
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _container_files(controller: str, name: str, first_version_name: str) -> Iterator[Path]:
    """Those of this process's control groups, and of every group above them. Linux has two versions of the files."""
    for line in _text_of(_OWN_CGROUPS).splitlines() or ["0::/", f"0:{controller}:/"]:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            yield _CGROUPS / controller / folder / first_version_name if controllers else _CGROUPS / folder / name


def _text_of(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


def _memory_of(backend: str, device: Any) -> float | None:
    """The bytes that the accelerator may use: this device if it is of that backend, and otherwise the first that is."""
    if backend == "cpu":
        return None
    if device.platform != backend:
        device = next((other for other in jax.local_devices() if other.platform == backend), None)
    statistics = None if device is None else device.memory_stats()
    return float(statistics["bytes_limit"]) if statistics and "bytes_limit" in statistics else None


def _device_of(weights: Any) -> Any:
    if isinstance(weights, jax.Array) and not is_traced(weights):
        return next(iter(weights.devices()))
    return _default_device()


def _default_device() -> Any:
    default = jax.default_device.value  # None, a device, or the name of a backend.
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)[0]
    return default
