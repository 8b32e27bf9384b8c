"""The shared library: where it is, whether XLA takes it, and whether it gives a known result."""

import concurrent.futures
import ctypes
import enum
import functools
import importlib.metadata
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

_INTERFACE_VERSION = 4
"""As in `host.cc`."""
_TARGET = f"jres_kernel_{_INTERFACE_VERSION}"
"""JAX's cache of compiled programs knows the library only by this name."""
_REINSTALL = "install jres again, with GCC or Clang at hand"


class Operation(enum.IntEnum):
    """As in `call.h`."""

    FACTOR = 0
    INVERT = 1
    SOLVE_LOWER = 2
    SOLVE_UPPER = 3
    FLOW = 4
    PIVOTS = 5
    ALL_PAIRS = 6
    INVERT_IN_COEFFICIENTS = 7
    LOSSES = 8
    COMPONENTS = 9
    FOLD = 10
    UNFOLD = 11
    DIFFERENCES = 12


class Given(enum.IntEnum):
    """What a kernel is given to know the pattern by. As in `call.h`."""

    TREE = 0
    """The table of `tree.h`, which was made once."""
    CELLS = 1
    """The rows of each cell, which are eliminated in the order of their numbers. Each call finds the fill."""
    UNORDERED_CELLS = 2
    """The same, and each call finds an order too."""


class Options(NamedTuple):
    """The fields of `Options` in `call.h`, but for the last."""

    operation: Operation
    is_ldl: bool
    given: Given
    rows: int
    cells: int
    cell_width: int
    most_entries: int
    wanted_bits: int = 0
    least_bits: int = 0


class _UnavailableError(Exception):
    """Its message says why."""


def why_off() -> str | None:
    """Why a network that is planned now for a CPU gets no kernels, or None if it does get them.

    Raises:
        RuntimeError: if they are missing although JRES_NATIVE_LOOPS=1 asks for them.
    """
    setting = os.environ.get("JRES_NATIVE_LOOPS", "")
    if setting not in ("", "0", "1"):
        raise ValueError(
            f"The environment variable JRES_NATIVE_LOOPS is {setting!r}. Set it to 0 for plain JAX, "
            "to 1 to insist on the compiled kernels, or unset it."
        )
    if setting == "0":
        return "JRES_NATIVE_LOOPS is 0"
    loaded = _load_once()
    if not isinstance(loaded, str):
        return None
    if setting == "1":
        raise RuntimeError(f"JRES_NATIVE_LOOPS=1 asks for the compiled kernels, but {loaded}.")
    return loaded


def library() -> ctypes.CDLL:
    """For a network that has been planned for the kernels, perhaps by another process."""
    loaded = _load_once()
    if isinstance(loaded, str):
        raise RuntimeError(
            f"This network was planned for the compiled kernels, but here {loaded}. "
            "Plan it again in this process, with net.replan(), or build the network or the batch here."
        )
    return loaded


def call(options: Options, parts: int, result_types: list[Any], *operands: Array) -> list[Array]:
    """The function of a `Foreign` routine."""
    library()
    return call_target(_TARGET, [*options, parts], result_types, *operands)


def call_target(name: str, options: Sequence[int], result_types: list[Any], *operands: Array) -> list[Array]:
    # `jax.export` refuses the call, and shows its attributes when it does. So one of them names the cure.
    cure = "Plan the network under JRES_NATIVE_LOOPS=0, and keep that set while you export."
    target = jax.ffi.ffi_call(name, result_types)
    return list(target(*operands, options=np.array(options, np.int64), to_export=cure))


@functools.cache
def _load_once() -> ctypes.CDLL | str:
    """The library, or why there is none."""
    try:
        loaded = _opened(level=_opened(level=0).jres_processor_level())
        in_new_thread(_register_and_check, loaded)
    except _UnavailableError as error:
        return str(error)
    return loaded


def in_new_thread(check: Callable[[ctypes.CDLL], None], loaded: ctypes.CDLL) -> None:
    """There it is outside any transformation, mesh or other context of the caller's. Its errors are raised here."""
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        thread.submit(check, loaded).result()


def folder() -> Path:
    """That of the installation. The sources may lie elsewhere, in a checkout."""
    try:
        return Path(str(importlib.metadata.distribution("jres").locate_file("jres/_kernels")))
    except importlib.metadata.PackageNotFoundError:
        return Path(__file__).parent


def _opened(level: int) -> ctypes.CDLL:
    path = folder() / f"libkernels_{level}.so"
    if not path.exists():
        raise _UnavailableError(f"they were not built: {_REINSTALL}")
    try:
        opened = ctypes.CDLL(str(path))
        version = opened.jres_interface_version()
    except (OSError, AttributeError) as error:
        raise _UnavailableError(f"they cannot be loaded ({error}): {_REINSTALL}") from error
    if version != _INTERFACE_VERSION:
        raise _UnavailableError(f"they were built from other sources: {_REINSTALL}")
    return opened


def _register_and_check(loaded: ctypes.CDLL) -> None:
    try:
        # If XLA refuses a target before its backend has started, that fails to start. Afterwards it only raises.
        device = jax.local_devices(backend="cpu")[0]
        jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(loaded.jres_kernel), platform="cpu")
        resistances = _resistances_of_a_triangle(device)
    except (RuntimeError, ValueError) as error:
        first_line = str(error).partition("\n")[0]
        raise _UnavailableError(f"JAX {jax.__version__} refuses them ({first_line}): {_REINSTALL}") from error
    if not np.allclose(resistances, np.array([5, 4, 3]) / 11, rtol=1e-5, atol=0):
        raise _UnavailableError(f"they give a wrong result: {_REINSTALL}")


def _resistances_of_a_triangle(device: Any) -> np.ndarray:
    """With the conductances 1, 2 and 3."""
    options = Options(Operation.INVERT, False, Given.CELLS, rows=3, cells=3, cell_width=2, most_entries=9)
    ends = jax.device_put(np.array([[0, 1, 1, 2, 0, 2]], np.int32), device)
    weights = jax.device_put(np.array([[1, 2, 3]], np.float32), device)
    invert = functools.partial(
        call_target, _TARGET, [*options, 1], [jax.ShapeDtypeStruct(weights.shape, weights.dtype)]
    )
    (resistances,) = jax.jit(invert)(ends, weights)
    return jax.device_get(resistances)
