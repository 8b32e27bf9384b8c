"""Which attribute of the edges is the weight, in the same words for every format that has attributes."""

from collections.abc import Collection, Iterable
from typing import Any

from ...records import notice
from .grid import Options
from .names import key, weight_columns

_IDENTIFIERS = frozenset({"id", "key", "networkxkey", "edgeid"})
_MOST_SHOWN = 20


def listed(names: Iterable[Any]) -> str:
    return ", ".join(sorted(str(name)[:60] for name in names)[:_MOST_SHOWN]) or "none"


def check_weight_attribute(options: Options, known: Collection[str]) -> None:
    """The attribute that the caller names must exist. Programs pass "weight" for any file, so that may be a notice."""
    if not isinstance(options.weights, bool | None) and options.weights not in known:
        problem = f"no edge has the attribute {options.weights!r} to take weights from. Theirs are: {listed(known)}."
        if options.weights != "weight":
            raise ValueError(problem)
        options.without_effect(problem)


def other_weights(taken: str | None, numeric: Iterable[str]) -> None:
    """Name the attributes with numbers that might have been meant as the weight."""
    others = sorted(name for name in numeric if name != taken and key(name) not in _IDENTIFIERS)
    if taken is None and others:
        notice(f"Ignored the attributes {listed(others)}; the option `weights` names one.")
    # A single letter is too weak a sign, and the command writes each edge's resistance beside its weight.
    rivals = [others[i] for i in weight_columns(others) if len(others[i]) > 1]
    if taken is not None and rivals and (taken, rivals) != ("weight", ["resistance"]):
        notice(f"Took the attribute {taken} for weights, and ignored {listed(rivals)}; the option `weights` names one.")
