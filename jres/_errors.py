"""Warnings, limits and the checks that every layer shares."""

import importlib
import math
import sys
import warnings
from numbers import Integral, Real
from types import ModuleType
from typing import Any, get_args

MAX_DENSE_ENTRIES = 2**28


class AccuracyWarning(UserWarning):
    """A result may miss the promised accuracy. The message names the cure."""


class InputWarning(UserWarning):
    """Part of the input was merged, dropped or reinterpreted. The message says which."""


class TooLargeError(ValueError):
    """The work is past a stated limit."""


def check_dense(shape: tuple[int, ...], what: str, cure: str) -> None:
    """Refuse a dense array past the limit, before it is allocated."""
    if (entries := math.prod(shape)) > MAX_DENSE_ENTRIES:
        raise TooLargeError(
            f"{what} needs a dense {' x '.join(f'{n:,}' for n in shape)} array ({entries * 8 / 1e9:,.1f} GB "
            f"in float64), past the limit of {MAX_DENSE_ENTRIES:,} entries. {cure}"
        )


def check_option(name: str, value: Any, literal: Any) -> None:
    """Refuse a value that the `Literal` type does not list."""
    if value not in (options := get_args(literal)):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def check_positive(name: str, value: Any, *, integer: bool = False, below: float = math.inf) -> None:
    """Refuse a plain number that is not strictly between 0 and `below`."""
    if not isinstance(value, Integral if integer else Real) or not 0 < float(value) < below:
        bound = f" below {below}" if below < math.inf else ""
        raise ValueError(f"{name} must be a positive {'integer' if integer else 'number'}{bound}, not {value!r}.")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside jres."""
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("jres.", "jaxtyping.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, from the extra '{extra}'. Run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a checkout of jres.'
        ) from error
