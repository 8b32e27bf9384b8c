"""`jit` for the programs that eager calls compile. Most run once, and a loop over networks can make thousands."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

from .calls import is_eager

Result = TypeVar("Result")

_MOST_PROGRAMS = 200
_FIRST_JAX_WITHOUT_OLD_EMITTERS = (0, 11)

_QUICK_COMPILATION: dict[str, bool] = {}
"""Options for the compiler. XLA's older code generator compiles in half the time, to somewhat slower code."""
if jax.__version_info__ < _FIRST_JAX_WITHOUT_OLD_EMITTERS:
    _QUICK_COMPILATION["xla_cpu_use_fusion_emitters"] = False


class _Programs:
    """Each compiled program holds memory maps, of which Linux allows a process about 65,000. XLA crashes past that."""

    def __init__(self) -> None:
        self.functions: list[Any] = []
        self.count = 0

    def drop_if_many(self) -> None:
        if self.count > _MOST_PROGRAMS:
            self.count = 0
            for function in self.functions:
                function.clear_cache()


_programs = _Programs()


def bounded_jit(function: Callable[..., Result], *, quick: bool = False, **options: Any) -> Callable[..., Result]:
    """`jax.jit`, except that all such functions drop their programs once they have many between them.

    With `quick`, an eager call trades speed for a shorter compilation. Under a transformation `jit` takes no options.
    """

    @functools.wraps(function)
    def counted(*args: Any, **kwargs: Any) -> Result:
        _programs.count += 1  # This runs once for each trace.
        return function(*args, **kwargs)

    when_traced = jax.jit(counted, **options)
    when_eager = jax.jit(counted, compiler_options=_QUICK_COMPILATION, **options) if quick else when_traced
    _programs.functions += [when_traced, when_eager]

    @functools.wraps(function)
    def compiled(*args: Any, **kwargs: Any) -> Result:
        if not is_eager():
            return when_traced(*args, **kwargs)
        _programs.drop_if_many()
        return when_eager(*args, **kwargs)

    return compiled


class _Filtered(eqx.Module):
    """A pytree's leaves, in two lists. Each has None where the other has the leaf."""

    arrays: list[Any]
    others: tuple[Any, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    @staticmethod
    def of(tree: Any) -> "_Filtered":
        leaves, structure = jax.tree.flatten(tree)
        arrays, others = eqx.partition(leaves, eqx.is_array)
        return _Filtered(arrays, tuple(others), structure)

    def tree(self) -> Any:
        return self.structure.unflatten(eqx.combine(self.arrays, list(self.others)))


def filtered_jit(function: Callable[..., Result], *, quick: bool = True) -> Callable[..., Result]:
    """`bounded_jit`, where each leaf that is no array is static. Equinox's `filter_jit` cannot drop its programs."""

    def on_arrays(arguments: _Filtered) -> _Filtered:
        args, kwargs = arguments.tree()
        return _Filtered.of(function(*args, **kwargs))

    on_arrays.__name__ = function.__name__  # Profiles and logs show this name.
    compiled = bounded_jit(on_arrays, quick=quick)

    @functools.wraps(function)
    def filtered(*args: Any, **kwargs: Any) -> Result:
        return compiled(_Filtered.of((args, kwargs))).tree()

    return filtered
