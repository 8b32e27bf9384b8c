"""The CUDA kernel, which takes each small member as a dense block in the shared memory of a card.

The matrix is M = Σ w c cᵀ, as in `calls`. These functions work under `vmap` and on a sharded batch, and have no
derivatives of their own. The kernel is optional, and is checked against plain JAX when it is first needed.
"""

import ctypes
import enum
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Int32

from .._errors import warn
from .._jax.foreign import Foreign
from .._jax.routines import run_routine
from . import library

Terms = Float[Array, " cells"]
ByRow = Float[Array, " rows"]
Result = TypeVar("Result")

_VERSION = 2
"""As in `binding.h`."""
_TARGET = f"jres_block_{_VERSION}"
_PLATFORM = "cuda"
"""The tests set it to "cpu", where `stand_in.cc` takes the same steps."""
_MOST_CELL_VISITS = 2**28
"""Each block of a member reads all its cells."""
_CHECKED_TOLERANCE = 1e-3


class _Operation(enum.IntEnum):
    """As in `request.h`."""

    INVERT = 0
    TANGENT = 1
    LOG_PIVOTS = 2
    COMPONENTS = 3


class _Options(NamedTuple):
    operation: _Operation
    is_ldl: bool
    count: int  # type: ignore[assignment]
    order: int
    width: int


class Blocks(eqx.Module):
    """All that is constant in M. Its rows are cut into `count` blocks of one order, and no cell touches two."""

    cell_rows: Int32[Any, "cells width"]
    """Any row that lies in no block is padding."""
    coefficients: Float[Array, "cells width"] | None
    """A graph has None, and takes the rule without subtraction."""
    count: int = eqx.field(static=True)
    order: int = eqx.field(static=True)

    def fit(self, dtype: DTypeLike) -> bool:
        """Whether this process has the kernel, and it serves blocks of this size."""
        return self.order <= largest_order(dtype) and 0 < self.count * len(self.cell_rows) <= _MOST_CELL_VISITS

    def invert(self, terms: Terms) -> Terms:
        """The gradient of log det M in the terms."""
        return self._inverted(terms)[0]

    def row_conditions(self, terms: Terms) -> ByRow:
        """M_ii (M⁻¹)_ii, for anything but a graph. It comes from the same call as `invert`."""
        return self._inverted(terms)[1]

    def tangent(self, terms: Terms, direction: Terms) -> Terms:
        """The derivative of `invert`."""
        return self._run(_Operation.TANGENT, [terms, direction], [terms.shape])[0]

    def log_determinant(self, terms: Terms) -> Float[Array, ""]:
        """Σ log d over the pivots that are not 0."""
        return self._run(_Operation.LOG_PIVOTS, [terms], [self._by_row])[0].sum()

    def components(self, terms: Terms) -> Int32[Array, " rows"]:
        """The least vertex that each can reach along edges whose weight is not 0."""
        return self._run(_Operation.COMPONENTS, [terms], [self._by_row], np.int32)[0]

    @property
    def _by_row(self) -> tuple[int]:
        return (self.count * self.order,)

    def _inverted(self, terms: Terms) -> list[Array]:
        shapes = [terms.shape] if self.coefficients is None else [terms.shape, self._by_row]
        return self._run(_Operation.INVERT, [terms], shapes)

    def _run(
        self, operation: _Operation, arrays: list[Array], shapes: Sequence[tuple[int, ...]], dtype: Any = None
    ) -> list[Array]:
        is_ldl = self.coefficients is not None
        options = _Options(operation, is_ldl, self.count, self.order, self.cell_rows.shape[1])
        tables = [jnp.asarray(table) for table in (self.cell_rows, self.coefficients) if table is not None]
        result_dtype = np.dtype(dtype or arrays[0].dtype)
        elsewhere = "This program holds the CUDA kernel, and so cannot be lowered for another platform too."
        routine = Foreign(_call, options, len(tables), tuple(shapes), result_dtype, elsewhere, _PLATFORM)
        return run_routine(routine, tables, arrays)


def are_on() -> bool:
    """Whether a network that is planned now for a GPU gets the kernel."""
    return os.environ.get("JRES_NATIVE_LOOPS") != "0" and _load_once() is not None


def largest_order(dtype: DTypeLike) -> int:
    """The most rows of a block, or 0 without the kernel."""
    loaded = _load_once()
    return 0 if loaded is None else int(loaded.jres_largest_block(np.dtype(dtype).itemsize))


def on_card(kernel: Callable[[], Result], elsewhere: Callable[[], Result]) -> Result:
    """The choice is made when the program is lowered. So it needs no branch, and a plan still runs on any device."""
    return lax.platform_dependent(default=elsewhere, **{_PLATFORM: kernel})


def _call(options: _Options, _parts: int, result_types: list[Any], *operands: Array) -> list[Array]:
    return library.call_target(_TARGET, options, result_types, *operands)


def _path() -> Path:
    return library.folder() / f"libblocks_{_PLATFORM}.so"


@functools.cache
def _load_once() -> ctypes.CDLL | None:
    path = _path()
    if not path.exists():
        return None
    try:
        loaded = ctypes.CDLL(str(path))
        if loaded.jres_block_version() != _VERSION:
            raise OSError("it was built from other sources")
        library.in_new_thread(_register_and_check, loaded)
    except (OSError, AttributeError, RuntimeError, ValueError) as error:
        first_line = str(error).partition("\n")[0]
        warn(f"jres cannot use its CUDA kernel ({first_line}), and takes plain JAX.", RuntimeWarning)
        return None
    return loaded


def _register_and_check(loaded: ctypes.CDLL) -> None:
    """Without a card there is nothing to check, and a program for one can still be compiled."""
    jax.devices()  # If XLA refuses a target before its backend has started, that fails to start.
    platform = "cpu" if _PLATFORM == "cpu" else "CUDA"
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(loaded.jres_block), platform=platform)
    try:
        device = jax.local_devices(backend=_PLATFORM)[0]
    except RuntimeError:
        return
    # The largest blocks show that the card has the shared memory.
    for dtype, is_graph in ((np.float32, True), (np.float64, False)):
        order = loaded.jres_largest_block(np.dtype(dtype).itemsize)
        with jax.enable_x64(dtype is np.float64), jax.default_device(device):
            both_ways = jax.jit(_both_ways, static_argnums=(0, 1, 2))(order, dtype, is_graph)
        for found, expected in jax.device_get(both_ways):
            if not np.allclose(found, expected, rtol=0, atol=_CHECKED_TOLERANCE * np.abs(expected).max()):
                raise ValueError(f"on {device.device_kind} it differs from plain JAX")


def _both_ways(order: int, dtype: Any, is_graph: bool) -> list[tuple[Array, Array]]:
    """Each result of the kernel beside that of a library, for a ring with chords or a like matrix of full rank."""
    rows = np.tile(np.arange(order), 3)
    steps = np.repeat([1, 5, 17], order)
    ends = np.column_stack([rows, (rows + steps) % order]).astype(np.int32)
    coefficients = np.tile(np.array([1, -1 if is_graph else 2], dtype), (len(ends), 1))
    terms, direction = (jnp.asarray(1.5 + np.sin(k * np.arange(len(ends))), dtype) for k in (1, 2))
    blocks = Blocks(jnp.asarray(ends), None if is_graph else jnp.asarray(coefficients), count=1, order=order)

    columns = np.zeros((order, len(ends)), dtype)
    columns[ends, np.arange(len(ends))[:, None]] = coefficients
    columns = columns[1:] if is_graph else columns  # That vertex is the ground.

    def log_determinant(terms: Terms) -> Array:
        gram = jnp.matmul(columns * terms[None], columns.T, precision="highest")
        return jnp.linalg.slogdet(gram)[1]

    with jax.default_matmul_precision("highest"):
        gradient, tangent = jax.jvp(jax.grad(log_determinant), (terms,), (direction,))
    pairs = [
        (blocks.log_determinant(terms), log_determinant(terms)),
        (blocks.invert(terms), gradient),
        (blocks.tangent(terms, direction), tangent),
    ]
    if is_graph:  # The chords of five steps alone leave as many rings as 5 and the order have in common.
        labels = blocks.components(jnp.where(steps == 5, terms, 0))
        pairs.append((labels, jnp.arange(order) % np.gcd(5, order)))
    return pairs
