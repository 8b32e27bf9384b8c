"""Quick compilation, for eager calls on small problems. They mostly run once, and spend their time compiling."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

from .calls import is_eager

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_FIRST_JAX_WITHOUT_OLD_EMITTERS = (0, 11)

QUICK_COMPILATION: dict[str, bool] = {}
"""Options for the compiler. XLA's older code generator compiles in half the time."""
if jax.__version_info__ < _FIRST_JAX_WITHOUT_OLD_EMITTERS:
    QUICK_COMPILATION["xla_cpu_use_fusion_emitters"] = False


def quick_jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`filter_jit`, with quick compilation where the call is eager. Under a transformation `jit` takes no options."""
    filter_jit: Any = eqx.filter_jit
    usual = filter_jit(function)
    quick = filter_jit(function, compiler_options=QUICK_COMPILATION)

    @functools.wraps(function)
    def compiled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return (quick if is_eager() else usual)(*args, **kwargs)

    return compiled
