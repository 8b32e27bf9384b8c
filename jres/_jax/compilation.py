"""`jit` for the programs that eager calls compile. Most run once, and a loop over networks can make thousands."""

import dataclasses
import enum
import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax

from .._forks import refuse_forked_process
from .calls import is_eager
from .mapped import on_automatic_axes

Result = TypeVar("Result")

_MOST_PROGRAMS = 200
_MOST_NEW_MAPS = 20_000
"""A program holds from 50 memory maps to many hundreds, so a limit on programs alone would not be safe."""
_FIRST_JAX_WITHOUT_OLD_EMITTERS = (0, 11)


class Effort(enum.Enum):
    """How hard the compiler works on an eager call. Under a transformation `jit` takes no options."""

    FULL = enum.auto()
    LIGHT = enum.auto()
    """XLA's older code generator, where there is one. It compiles in half the time, to somewhat slower code."""
    LEAST = enum.auto()
    """No optimisation by LLVM either, which saves another third. Loops run several times as long."""

    @property
    def compiler_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self is not Effort.FULL and jax.__version_info__ < _FIRST_JAX_WITHOUT_OLD_EMITTERS:
            options["xla_cpu_use_fusion_emitters"] = False
        if self is Effort.LEAST:
            options["xla_backend_optimization_level"] = 0
        return options


def map_count() -> int:
    """The memory maps of this process, or 0 where the system does not list them."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0


class _Programs:
    """Each compiled program holds memory maps, of which Linux allows a process about 65,000. XLA crashes past that."""

    def __init__(self) -> None:
        self.functions: list[Any] = []
        self.count = 0
        self.count_at_last_check = 0
        # Only growth counts. Maps that the rest of the process holds would otherwise make us drop again and again.
        self.fewest_maps = map_count()

    def drop_if_many(self) -> None:
        if self.count == self.count_at_last_check:  # Listing the maps would take longer than a small call.
            return
        self.count_at_last_check = self.count
        maps = map_count()
        self.fewest_maps = min(self.fewest_maps, maps)
        if self.count > _MOST_PROGRAMS or maps - self.fewest_maps > _MOST_NEW_MAPS:
            self._drop()

    def _drop(self) -> None:
        for function in self.functions:
            function.clear_cache()
        gc.collect()  # A program that lies in a cycle of references keeps its maps until then.
        self.count = self.count_at_last_check = 0
        self.fewest_maps = map_count()


_programs = _Programs()


def bounded_jit(
    function: Callable[..., Result], *, effort: Effort = Effort.FULL, **options: Any
) -> Callable[..., Result]:
    """`jax.jit`, except that all such functions drop their programs once they have many between them."""

    @functools.wraps(function)
    def counted(*args: Any, **kwargs: Any) -> Result:
        _programs.count += 1  # This runs once for each trace.
        return function(*args, **kwargs)

    when_traced = jax.jit(counted, **options)
    compiler_options = effort.compiler_options
    when_eager = jax.jit(counted, compiler_options=compiler_options, **options) if compiler_options else when_traced
    _programs.functions += [when_traced, when_eager]

    @functools.wraps(function)
    def compiled(*args: Any, **kwargs: Any) -> Result:
        refuse_forked_process()
        _programs.drop_if_many()
        chosen = when_eager if is_eager() else when_traced
        return chosen(*args, **kwargs)

    return compiled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Filtered:
    """A pytree's leaves, in two lists. Each has None where the other has the leaf.

    Every call makes two of these. Equinox's modules and its `partition` would take longer than a small program does.
    """

    arrays: list[Any]
    others: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    structure: Any = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(tree: Any) -> "_Filtered":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        others = tuple(leaf if array is None else None for leaf, array in zip(leaves, arrays))
        return _Filtered(arrays, others, structure)

    def tree(self) -> Any:
        leaves = [other if array is None else array for array, other in zip(self.arrays, self.others)]
        return self.structure.unflatten(leaves)


def filtered_jit(function: Callable[..., Result], *, effort: Effort = Effort.FULL) -> Callable[..., Result]:
    """`bounded_jit`, where each leaf that is no array is static. Equinox's `filter_jit` cannot drop its programs."""

    def on_arrays(arguments: _Filtered) -> _Filtered:
        args, kwargs = arguments.tree()
        return _Filtered.of(function(*args, **kwargs))

    on_arrays.__name__ = function.__name__  # Profiles and logs show this name.
    compiled = bounded_jit(on_arrays, effort=effort)

    @functools.wraps(function)
    def filtered(*args: Any, **kwargs: Any) -> Result:
        arguments = _Filtered.of((args, kwargs))
        return on_automatic_axes(compiled, arguments, deciding=arguments).tree()

    return filtered
